"""Runs the code of the manual, of the docstrings and of the examples."""

import doctest
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gridsync_plugin as gs
from gridsync_plugin.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = {name: getattr(gs, name) for name in gs.__all__}


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def skip_without_hosts(code):
    for host in re.findall(r"import (pandapower|pypsa)", code):
        pytest.importorskip(host)


def assert_passes(tests):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    outcomes = [runner.run(test) for test in tests]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


@pytest.mark.filterwarnings("ignore:Snapshots without a state")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.name
)
def test_the_manual_shows_real_output(page):
    code = "\n".join(blocks(page, "pycon"))
    skip_without_hosts(code)
    assert_passes([doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)])


def test_the_docstrings_show_real_output():
    finder = doctest.DocTestFinder()
    assert_passes(
        [
            test
            for name, item in PUBLIC.items()
            for test in finder.find(item, name, globs=PUBLIC | {"np": np})
        ]
    )


def test_the_manuals_commands_run(tmp_path, monkeypatch):
    pytest.importorskip("pandapower")
    monkeypatch.chdir(tmp_path)
    lines = blocks(ROOT / "docs/studies.md", "sh")[0].splitlines()
    assert [main(shlex.split(line)[1:]) for line in lines] == [0] * 7


def test_the_reference_has_every_name_and_argument():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name, item in PUBLIC.items():
        assert f"`{name}" in text
        if inspect.isfunction(item):
            listed = re.search(rf"`{name}\((.*?)\)`", text)[1]
            assert re.findall(r"\w+", listed) == list(inspect.signature(item).parameters), name


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.parametrize(
    ("script", "arguments", "told"),
    [
        ("first_flow.py", [], "740 MW must leave bus 12 over line 15"),
        ("second_state.py", [], "Exactly 2 normal states"),
        ("classical_model.py", [], "13.415"),
        ("oscillators.py", [], "Winding -2"),
        ("paper_figures.py", ["--samples", "20"], "0.0 % for N = 4"),
    ],
)
def test_the_examples_run(script, arguments, told, tmp_path):
    path = ROOT / "examples" / script
    skip_without_hosts(path.read_text(encoding="utf-8"))
    command = [sys.executable, "-X", "utf8", path, *arguments]
    assert told in subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")
