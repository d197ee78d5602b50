import ctypes
import sys
from types import SimpleNamespace

import pytest

from jacsketch_sparse._utils import memory


@pytest.mark.parametrize(
    ("line", "parent", "name"),
    [("0::/a/b", "a", "memory.max"), ("4:cpu,memory:/a/b", "memory/a", "memory.limit_in_bytes")],
)
def test_the_limit_of_an_enclosing_control_group_counts(line, parent, name, tmp_path):
    group = tmp_path / "sys/fs/cgroup" / parent
    for path, text in {
        tmp_path / "proc/self/cgroup": f"7:pids:/other\n{line}\n",
        group / name: "1000\n",
        group / "b" / name: "max\n",
    }.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert list(memory._cgroup_limits(tmp_path)) == [1000]


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        status[1] = 2**33
        return status[0] == ctypes.sizeof(status)

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert memory._physical_memory() == 2**33
