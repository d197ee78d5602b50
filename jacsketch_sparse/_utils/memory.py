"""How much memory there is, and a refusal for what cannot fit in it."""

from __future__ import annotations

import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


@functools.cache
def capacity() -> float:
    """Return the bytes of the machine or its container, or infinity where that is unknown."""
    return min([_physical_memory(), *_cgroup_limits(Path("/"))])


def _physical_memory() -> float:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its size, then the physical memory
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the limits of this process's control groups and of all their ancestors."""
    groups = [Path()]
    with suppress(OSError, ValueError, IndexError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups += [Path(path.lstrip("/")), *Path(path.lstrip("/")).parents]
    for group in groups:
        for name in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(ValueError, OSError):  # "max" is no limit
                yield int((root / "sys/fs/cgroup" / name).read_text())


def require(n_bytes: float, purpose: str, advice: str) -> None:
    """Raise ``MemoryError`` if ``purpose`` needs more memory than there is."""
    if n_bytes > capacity():
        raise MemoryError(
            f"{purpose} needs about {n_bytes / 2**30:,.1f} GiB of memory, but this machine has "
            f"{capacity() / 2**30:,.1f} GiB. {advice}"
        )
