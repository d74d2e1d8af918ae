"""What docs/architecture.md claims, beyond the contracts of import-linter."""

import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from support.manual import ROOT

import gridsync_plugin as gs

SOURCES = {
    path.relative_to(Path(gs.__file__).parent).as_posix(): path.read_text("utf-8")
    for path in Path(gs.__file__).parent.rglob("*.py")
}


@pytest.mark.parametrize(
    ("call", "callers"),
    [
        (r"\bpp\.runpp\(", {"adapters/pandapower/ac.py": 1}),
        (r"\bisland\.pf\(|scratch\.pf\(", {"adapters/pypsa/ac.py": 2}),
        (r"ThreadPoolExecutor\(", {"solvers/driver.py": 1}),
        (r"model\.solve_(block|one)\(", {"solvers/driver.py": 2}),
    ],
)
def test_there_is_one_place_for_each_mechanism(call, callers):
    found = {name: len(re.findall(call, text)) for name, text in SOURCES.items()}
    assert {name: count for name, count in found.items() if count} == callers


def test_no_two_classes_share_a_name():
    nodes = (node for text in SOURCES.values() for node in ast.parse(text).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_every_file_that_the_page_names_exists():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", page):
        assert any(f"/{name}" in f"/{path}" for path in SOURCES) or (ROOT / name).exists(), name


def test_the_import_loads_no_host_no_matplotlib_and_no_numba():
    code = "import sys, gridsync_plugin as gs; gs.solve; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandapower", "pypsa", "matplotlib", "numba"} & set(loaded)
