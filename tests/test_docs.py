"""Runs the code of the manual and of the examples."""

import re
import shlex

import pytest
from support.manual import ROOT, assert_passes, examples_in, skip_without_hosts

from gridsync_plugin.cli import main

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    """Return the page's commands on a bundled case, each with the exit code that it tells of."""
    lines = re.findall(r"(?m)^gridsync (\w+ case.*)", "".join(blocks(page, "(?:sh|text)")))
    return [
        (shlex.split(line, comments=True), int("".join(re.findall(r"exit code (\d)", line)) or 0))
        for line in lines
    ]


@pytest.mark.filterwarnings("ignore:Snapshots without a state")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.name
)
def test_the_manual_shows_real_output(page, tmp_path, monkeypatch):
    code = "\n".join(blocks(page, "pycon"))
    skip_without_hosts(code)
    monkeypatch.chdir(tmp_path)
    assert_passes(examples_in(code, page.name, {}))


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_the_manuals_commands_run(page, tmp_path, monkeypatch):
    pytest.importorskip("pandapower")
    monkeypatch.chdir(tmp_path)
    for arguments, exit_code in commands(page):
        assert main(arguments) == exit_code, arguments


def test_no_page_has_python_that_is_not_run():
    assert [page.name for page in PAGES if blocks(page, "python")] == []


def test_every_link_leads_somewhere():
    """The site's strict build checks the anchors too."""
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
