"""Runs the examples of the manual and of the docstrings."""

import doctest
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def skip_without_hosts(code):
    for host in re.findall(r"(?:import|from) (pandapower|pypsa|simbench)", code):
        pytest.importorskip(host)


def examples_in(text, name, names):
    return doctest.DocTestParser().get_doctest(text, names, name, name, 0)


def assert_passes(examples):
    from matplotlib import pyplot

    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    pyplot.close("all")
    assert outcome.attempted > 0
    assert outcome.failed == 0
