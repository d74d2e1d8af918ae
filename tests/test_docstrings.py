"""The docstrings are the reference, so each must be whole, and its examples must hold."""

import inspect
import re
from enum import Enum
from functools import cached_property
from operator import attrgetter

import numpy as np
import pytest
from support.manual import ROOT, assert_passes, examples_in, skip_without_hosts

import gridsync_plugin as gs

REFERENCE = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
#: By name: the arguments, the source file and the rest of the row.
ROWS = {
    name: rest
    for name, *rest in re.findall(r"(?m)^\| \[`([\w.]+)(.*?)`\]\((.*?)\) \|(.*)", REFERENCE)
}
METHODS = [f"{name}.{own}" for name in ROWS for own in re.findall(r"`(\w+)\(", ROWS[name][2])]
ITEMS = {name: attrgetter(name)(gs) for name in [*ROWS, *METHODS]}
CALLS = [name for name, item in ITEMS.items() if inspect.isroutine(item)]
INPUTS = ["ModelOptions", "Coupling"]
RESULTS = [
    name
    for name, item in ITEMS.items()
    if inspect.isclass(item) and not issubclass(item, Exception | Enum) and name not in INPUTS
]
PUBLISHED = """run_convex_pf run_all_normal_states solve normal_states screen_outages diagnose_ac
dc_error_bounds sync_margin stability simulate cycle_basis helmholtz resistance_distance
heavy_loading_indicator cycle_loading_ratios ModelOptions"""


def sections(item):
    _, *parts = re.split(r"(?m)^(\w+)\n-+\n", inspect.getdoc(item))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """Return the names in a section that have a text under them."""
    return re.findall(r"\w+", " ".join(re.findall(r"(?m)^(\S.*)\n {4}\S", section)))


def parameters(item):
    if item is gs.ModelOptions:
        return list(item.__annotations__)
    return [name for name in inspect.signature(item).parameters if name != "self"]


def test_the_reference_leads_to_every_public_name():
    assert {name for name in ROWS if "." not in name} == set(gs.__all__)
    for name, (arguments, source, _) in ROWS.items():
        assert inspect.getsourcefile(ITEMS[name]).replace("\\", "/").endswith(source[2:]), name
        if name in CALLS:
            assert re.findall(r"\w+", arguments) == parameters(ITEMS[name]), name
    assert re.findall(r"`(\w+)`", ROWS["ModelOptions"][2]) == parameters(gs.ModelOptions)


@pytest.mark.parametrize("name", CALLS + INPUTS)
def test_a_docstring_tells_the_whole_contract(name):
    found, arguments = sections(ITEMS[name]), parameters(ITEMS[name])
    assert sorted(described(found.get("Parameters", ""))) == sorted(arguments)
    assert ">>>" in found["Examples"]
    if name in CALLS:
        assert found["Returns"].strip()
    if name in CALLS and arguments:
        errors = described(found["Raises"])
        assert errors
        assert set(errors) <= {*gs.__all__, "ImportError"}
    if name in PUBLISHED.split():
        assert found["References"].strip()


@pytest.mark.parametrize("name", RESULTS)
def test_the_listed_attributes_and_no_others_are_described(name):
    result = ITEMS[name]
    listed = set(re.findall(r"`([a-z_]+)`", ROWS[name][2]))
    properties = {
        own
        for own, member in vars(result).items()
        if own in listed and isinstance(member, property | cached_property) and member.__doc__
    }
    fields = set(described(sections(result).get("Attributes", "")))
    assert fields | properties == listed
    assert fields <= {*dir(result), *parameters(result)}


@pytest.mark.parametrize("name", [name for name in ITEMS if ">>>" in ITEMS[name].__doc__])
def test_the_examples_show_real_output(name):
    text, names = inspect.getdoc(ITEMS[name]), {own: getattr(gs, own) for own in gs.__all__}
    skip_without_hosts(text)
    assert_passes(examples_in(text, name, names | {"np": np}))
