import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from support.graphs import (
    brute_force_states,
    check_state,
    from_digits,
    library_case,
    pruning_everything,
    random_grid,
    ring,
    seeds,
    windings,
)

import gridsync_plugin as gs
from gridsync_plugin.enumeration import branch_and_prune, lattice, tightening


@pytest.mark.parametrize("size", range(3, 22))
def test_rings_have_the_published_count(size):
    states = gs.normal_states(ring(size))
    assert (states.count, len(states), states.complete) == (1 + 2 * ((size - 1) // 4),) * 2 + (
        True,
    )


@pytest.mark.parametrize(
    ("edges", "count"),
    [
        ("01 12 23 34 40 05 56 67 71", 5),
        ("01 12 23 34 40 05 56 67 78 81", 7),
        ("01 12 23 34 45 56 60 05 02 57 27", 1),
    ],
)
def test_small_graphs_have_the_published_count(edges, count):
    states = gs.normal_states(from_digits(edges))
    assert (states.count, states.complete) == (count, True)
    if count == 7:
        assert states.to_frame()["max_angle_degree"].max() == pytest.approx(89.34, abs=0.005)


@pytest.mark.parametrize(
    ("name", "degrees", "count"),
    [
        ("case9", 90, 1),
        ("case14", 90, 1),
        ("case24_ieee_rts", 90, 1),
        ("case30", 90, 2),
        ("case39", 90, 1),
        ("case118", 90, 1),
        ("case300", 90, 2),
        ("case_ACTIVSg200", 60, 42),
    ],
)
def test_library_cases_have_the_known_count(name, degrees, count):
    states = gs.normal_states(library_case(name), max_angle_degree=degrees)
    assert (states.count, states.complete, len(windings(states))) == (count, True, count)
    for state in states:
        check_state(state)
    assert states.to_frame()["energy"].is_monotonic_increasing


def test_the_ways_of_a_national_grid_lose_no_state(monkeypatch):
    monkeypatch.setattr(lattice, "_MOST_WATCHED", 30)
    monkeypatch.setattr(tightening, "_WIDE_PATCH", (4, 40))
    monkeypatch.setattr(branch_and_prune, "_FEW_FOR_THE_SIEVE", 50)
    states = gs.normal_states(library_case("case_ACTIVSg200"), max_angle_degree=60)
    assert (states.count, states.complete) == (42, True)


def test_the_second_state_of_case30():
    frame = gs.normal_states(library_case("case30")).to_frame()
    assert frame["max_angle_degree"][1] == pytest.approx(87.5, abs=0.05)
    assert frame["circulating_mw"][0] < 0.1 < 100 < frame["circulating_mw"][1]


def loopy_grid(seed, negative=0):
    options = {"load": 0.15 * (seed % 3), "shift": [0, 0.5, 3][seed % 7 % 3], "decades": 0.3}
    return random_grid(seed, size=10 + seed % 17, reach=2, negative=negative, **options)


@settings(max_examples=120)
@given(seeds)
def test_the_search_finds_what_brute_force_finds(seed):
    grid, degrees = loopy_grid(seed), [90, 90, 65][seed % 11 % 3]
    with pruning_everything(seed % 13 % 3):
        states = gs.normal_states(grid, max_angle_degree=degrees)
    assert states.complete
    assert windings(states) == windings(brute_force_states(grid, degrees))
    assert states.count == len(states)


@settings(max_examples=40)
@given(seeds)
@pytest.mark.filterwarnings("ignore:Incomplete")
def test_series_capacitors_lose_no_state(seed):
    grid = loopy_grid(seed, negative=1)
    states = gs.normal_states(grid)
    assert windings(states) == windings(brute_force_states(grid))
    assert states.complete or "negative reactances" in states.message


def test_a_compensated_line_still_gets_a_proof():
    assert gs.normal_states(ring(9, capacity=[1] * 8 + [-4])).complete


def test_all_states_of_one_winding_are_listed():
    # f = 0 solves it, and so do both roots of 2 arcsin(f) = arcsin(f / 0.51).
    states = gs.normal_states(ring(3, capacity=[1, 1, -0.51]))
    assert (states.count, states.complete, windings(states)) == (3, True, {(0,)})
    root = np.sqrt(1 - 1 / 1.02**2)
    assert sorted(state.flow.iloc[0] for state in states) == pytest.approx([-root, 0, root])
    assert sorted(map(len, states.to_frame()["loop"])) == [0, 3, 3]


def test_a_large_non_convex_block_is_never_called_complete():
    with pytest.warns(gs.GridSyncWarning, match="negative reactances"):
        assert not gs.normal_states(
            ring(70, capacity=[69] * 69 + [-1.02]), max_angle_degree=80
        ).complete


@settings(max_examples=25)
@given(seeds)
def test_numbering_and_direction_do_not_matter(seed):
    rng, grid = np.random.default_rng(seed), loopy_grid(seed)
    number, order = rng.permutation(len(grid.nodes)), rng.permutation(len(grid.edges))
    sign = rng.choice([1, -1], len(order))
    edges = [
        number[list(grid.edges[edge][:2])][::way] for edge, way in zip(order, sign, strict=True)
    ]
    injection = grid.injection.to_numpy()[np.argsort(number)]
    shift = sign * grid.shift.to_numpy()[order]
    other = gs.Grid.from_edges(edges, grid.capacity.to_numpy()[order], injection, shift)
    expected = [sign * state.flow.to_numpy()[order] for state in gs.normal_states(grid)]
    found = [state.flow.to_numpy() for state in gs.normal_states(other)]
    assert len(found) == len(expected)
    for flow in found:
        assert min(np.abs(flow - each).max() for each in expected) < 1e-7


def test_a_grid_can_have_states_but_none_at_zero():
    grid = ring(12, [1.5, -1.5] + [0] * 10)
    assert gs.solve(grid).verdict == "no_state"
    states = gs.normal_states(grid)
    assert states.count == len(brute_force_states(grid)) > 0
    assert all(state.winding.any() for state in states)


@pytest.mark.parametrize(("transfer", "told"), [(1.9, "ruled out"), (2.5, "No flow fits")])
def test_a_grid_without_a_state_says_why(transfer, told):
    states = gs.normal_states(ring(4, [transfer, -transfer, 0, 0]))
    assert (list(states), states.count, states.complete) == ([], 0, True)
    assert told in repr(states)
    assert states.to_frame().empty


def test_a_bridge_beyond_the_angle_rules_all_out():
    states = gs.normal_states(gs.Grid.from_edges([(0, 1)], 1, [0.6, -0.6]), max_angle_degree=30)
    assert (states.count, states.complete) == (0, True)
    assert "edge 0–1" in states.message


def test_blocks_are_counted_without_listing_them():
    edges = [(4 * n + a, 4 * n + (a + 1) % 5) for n in range(50) for a in range(5)]
    grid = gs.Grid.from_edges(edges, np.repeat(np.arange(1.0, 51), 5), 0.0)
    with pytest.warns(gs.GridSyncWarning, match="max_states"):
        states = gs.normal_states(grid, max_states=9)
    assert (states.count, len(states), states.complete) == (3**50, 9, True)
    lowest = states.to_frame()["energy"] / states[1].energy
    np.testing.assert_allclose(lowest, [0, 1, 1, 2, 2, 3, 3, 3, 3], atol=1e-9)


def test_islands_multiply_and_fixed_angles_close_a_cycle():
    path = [(node, node + 1) for node in range(5)]
    pentagon = [(10 + node, 10 + (node + 1) % 5) for node in range(5)]
    grid = gs.Grid.from_edges(path + pentagon, 1.0, 0.0, fixed_angle={0: 0.0, 5: 0.1})
    assert gs.normal_states(grid).count == 9


def test_a_complete_graph_has_one_candidate(monkeypatch):
    monkeypatch.setattr(branch_and_prune.BranchAndPrune, "explore", None)  # No search is needed.
    states = gs.normal_states(gs.Grid.from_edges(itertools.combinations(range(150), 2), 1.0, 0.0))
    assert (states.count, states.complete) == (1, True)


def test_out_of_time_it_has_the_usual_state_and_says_what_is_left():
    with pytest.warns(gs.GridSyncWarning, match="time limit.*winding vectors left"):
        states = gs.normal_states(library_case("case_ACTIVSg200"), time_limit_s=0)
    assert (states.count, states.complete, states[0].winding.any()) == (1, False, False)


def test_an_interruption_returns_small_windings(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(branch_and_prune.BranchAndPrune, "explore", interrupt)
    with pytest.warns(gs.GridSyncWarning, match="interrupted"):
        states = gs.normal_states(library_case("case_ACTIVSg200"), max_states=20)
    assert (len(states), states.complete, states[0].winding.any()) == (20, False, False)
    assert max(np.abs(state.winding).sum() for state in states) <= 3


def test_the_cycles_explain_the_winding():
    state = gs.normal_states(library_case("case30"))[1]
    for cycle, turns in zip(gs.cycle_basis(state.grid), state.winding, strict=True):
        assert cycle.directions @ state.edge_angle[cycle.edges] == pytest.approx(
            2 * np.pi * turns, abs=1e-9
        )
        assert len(cycle.nodes) == len(cycle.edges)


@pytest.mark.parametrize(
    "options",
    [
        {"max_angle_degree": 120},
        {"max_loading_percent": 0},
        {"max_loading_percent": np.nan},
        {"max_states": 0},
        {"time_limit_s": -1},
        {"executor": 4},
    ],
)
def test_bad_limits_are_named(options):
    with pytest.raises(gs.ModelError, match=next(iter(options))):
        gs.normal_states(ring(5), **options)
