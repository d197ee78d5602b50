"""The Python blocks of each page run in order, in one namespace."""

import doctest
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest
from matplotlib import pyplot

import jacsketch_sparse
from support.data import make

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs_and_the_links_lead_somewhere(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    X, y = make(n=60, d=20)
    texts = [" ".join(f"word{j}" for j in row.indices) for row in X]
    given = {} if page.name == "README.md" else {"X": X, "y": y, "texts": texts}
    namespace = {"__name__": "__main__", **given}
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, namespace)
    pyplot.close("all")


@pytest.mark.parametrize(
    "name",
    [
        m.name
        for m in pkgutil.walk_packages(jacsketch_sparse.__path__, "jacsketch_sparse.")
        if "_kernels" not in m.name
    ],
)
def test_the_examples_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not doctest.testmod(import_module(name)).failed
    pyplot.close("all")
