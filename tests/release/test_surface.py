"""A program written against a release keeps working: the surface only ever grows."""

import json
from pathlib import Path

import pytest
from release import surface

import gridsync_plugin as gs
from gridsync_plugin.cli import main

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("version_*/surface.json"))
}


@pytest.fixture(scope="module")
def today():
    pytest.importorskip("pypsa")
    return surface.describe()


def lost(old, new, path=""):
    if not isinstance(old, dict):
        return [f"{path}: {item}" for item in old if item not in new]
    return [item for key in old for item in lost(old[key], new.get(key, {}), f"{path}/{key}")]


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_released_is_gone(release, today):
    assert lost({**RELEASES[release], "calls": {}}, today) == []


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key in RELEASES for name in RELEASES[key]["calls"]]
)
def test_parameters_keep_their_names_places_and_defaults(release, name, today):
    old, new = RELEASES[release]["calls"][name], today["calls"][name]
    by_place = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert [each[:2] for each in new[: len(by_place)]] == [each[:2] for each in by_place]
    defaults = {own: default for own, _, default in new}
    for own, _, default in old:
        assert default in (None, defaults[own]), own
    added = [each for each in new if each[0] not in [own for own, _, _ in old]]
    assert all(default is not None or kind == "VAR_KEYWORD" for _, kind, default in added)


def test_a_grid_goes_by_its_keyword():
    grid = gs.Grid.from_edges(surface.RING, 1.0, 0.0)
    assert gs.solve(grid=grid).verdict == "normal"
    assert gs.normal_states(grid=grid).count == 3
    assert gs.solve_series(grid=grid, injections=[[0] * 6]).converged


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("flow case9.m", 0),
        ("diagnose case9.m", 0),
        ("contingencies case9.m", 0),
        ("flow nowhere.m", 2),
        ("flow case145.m", 3),
        ("flow case145.m --method corrected", 4),
    ],
)
def test_exit_codes(line, code):
    assert main(line.split()) == code


def test_the_keys_of_a_cut():
    cut = json.loads(surface.printed("flow", "case145.m", "--json"))["cut"]
    assert set(cut) >= {"nodes", "demand_mw", "capacity_mw"}
