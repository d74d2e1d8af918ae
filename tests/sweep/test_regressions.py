"""Cases on which a claim was once false, each with its right value."""

import numpy as np
import pytest

import gridsync_plugin as gs
from sweep.claims import Ledger
from sweep.run import audit_seed

SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0)]


@pytest.mark.parametrize("last", [700, -700])
def test_a_stiff_edge_keeps_its_digits_beside_shifts(last):
    grid = gs.Grid.from_edges(SQUARE, [90, 1e10, 90, last], [0, 0.02, -0.02, 0], [0.4, 0, -0.4, 0])
    states = gs.normal_states(grid)
    assert (states.count, states.complete) == (1, True)
    assert states[0].flow.tolist() == pytest.approx([0, 0.02, 0, 0], abs=1e-9)


@pytest.mark.parametrize(("mw", "verdict"), [(2 - 4e-7, "normal"), (2 + 4e-7, "infeasible")])
def test_a_weak_line_is_judged_by_itself_beside_an_enormous_flow(mw, verdict):
    grid = gs.Grid.from_edges(
        [(0, 1), (1, 2)], [1e10, 2], [8e9, -8e9 + mw, -mw], fixed_angle={0: 0}
    )
    assert gs.solve(grid).verdict == verdict


@pytest.mark.parametrize("lines", [1, 2, 3])
def test_a_nearly_full_cut_holds_a_normal_state_on_any_number_of_lines(lines):
    grid = gs.Grid.from_edges([(0, 1)] * lines, 60 / lines, [60 - 1e-7, 1e-7 - 60])
    assert [state.verdict for state in gs.normal_states(grid)] == ["normal"]


def test_shifts_that_add_up_only_after_an_outage_give_the_verdict_of_solve():
    edges = [(1 + n, 1 + (n + 1) % 6) for n in range(6)] + [(0, 1 + n) for n in range(6)]
    injection, shift = {1: 70, 2: -70}, [0.6] * 6 + [0] * 6
    table = gs.screen_outages(gs.Grid.from_edges(edges, 100, injection, shift), outages=[edges[7:]])
    left = gs.solve(gs.Grid.from_edges(edges, [100] * 7 + [0] * 5, injection, shift))
    assert table["verdict"].tolist() == [left.verdict]


def test_a_split_between_two_slacks_is_seen_beside_an_island_without_one():
    grid = gs.Grid.from_edges([(0, 1), (2, 3)], 10, [1, -1, 0, 0], fixed_angle={2: 0, 3: 0.1})
    assert gs.screen_outages(grid)["verdict"].tolist() == ["islanded", "islanded"]


def test_the_cut_factor_is_found_across_nine_decades():
    edges, injection = [(0, 1), (2, 3), (0, 2), (1, 3)], [-0.7, 0, 3e8 + 0.7, -3e8]
    grid = gs.Grid.from_edges(edges, [2e9, 2e9, 1, 1.1], injection, fixed_angle={0: 0.0})
    assert gs.sync_margin(grid).cut_factor == pytest.approx(3, rel=1e-6)


def test_the_norm_bound_is_in_the_norm_of_the_capacities():
    grid = gs.Grid.from_edges([(0, 1), (1, 2), (2, 0)], [-125, 900, 100], [-55, -400, 455])
    bounds = gs.dc_error_bounds(grid)
    error_mw = gs.solve(grid).flow - bounds.branches["linear_mw"]
    assert np.sqrt((error_mw**2 / grid.capacity).sum()) <= bounds.projected_bound < np.inf


def test_a_margin_with_losses_says_that_its_cut_ignores_them():
    assert "Without losses, no flow fits" in gs.sync_margin("case14.m", losses=True).message


def test_bounds_hold_on_stiff_twins_behind_a_weak_edge_and_beside_negative_bridges():
    ledger = Ledger()
    audit_seed(11403, ledger)
    assert ledger.false == []
    assert ledger.claims["range of a flow"]


def test_equal_shifts_on_stiff_twins_that_nearly_cancel_drive_no_flow():
    edges, capacity = [(0, 1), (1, 2), (2, 3), (3, 2)], [1, 1, -1.004e10, 1e10]
    grid = gs.Grid.from_edges(edges, capacity, {0: -0.01, 3: 0.01}, [2.3, 1.9, 0.7, -0.7])
    bounds, true_mw = gs.dc_error_bounds(grid).branches, [-0.01, -0.01, -2.51, -2.5]
    assert gs.solve(grid).flow.tolist() == pytest.approx(true_mw, abs=1e-8)
    assert ((bounds["lower_mw"] - 1e-9 <= true_mw) & (true_mw <= bounds["upper_mw"] + 1e-9)).all()


def test_a_continuum_of_states_is_incomplete_and_lists_only_states():
    edges = [(0, 1), (0, 2), (0, 2), (2, 3), (3, 4), (4, 2)]
    grid = gs.Grid.from_edges(edges, [1e10, 50, -50, 1, 2, 3], [70, -70, 0.3, -0.3, 0])
    with pytest.warns(gs.GridSyncWarning, match="Incomplete"):
        states = gs.normal_states(grid)
    assert {state.verdict for state in states} == {"normal"}


def twins(capacity, shift, share):
    """Two parallel edges add up to one sine, whose peak is a fold at under 90° on both."""
    mw = share * abs(100 + capacity * np.exp(1j * shift))
    return gs.Grid.from_edges([(0, 1), (0, 1)], [100, capacity], [mw, -mw], [0, shift])


@pytest.mark.parametrize(("capacity", "shift"), [(-80, 0.5), (-130, 0.5), (-90, 0.3)])
def test_no_state_is_claimed_just_past_a_fold(capacity, shift):
    for excess in (1e-14, 1e-13, 1e-12):
        grid = twins(capacity, shift, 1 + excess)
        assert gs.solve(grid).verdict in ("undecided", "no_state")
        assert gs.solve_series(grid, [grid.injection] * 3).verdict[0] in ("undecided", "no_state")
    assert gs.solve(twins(capacity, shift, 1 - 1e-11)).verdict == "normal"
    assert gs.solve(twins(capacity, shift, 1 + 1e-8)).verdict == "no_state"


@pytest.mark.parametrize(
    ("past", "verdict"), [(-4e-7, "normal"), (0, "boundary"), (4e-8, "no_state")]
)
def test_a_negative_edge_at_a_right_angle_is_judged_by_the_sine_itself(past, verdict):
    delta = np.pi / 2 + past
    mw = 500 * np.sin(delta - 0.05) - 100 * np.sin(delta)
    grid = gs.Grid.from_edges([(0, 1), (0, 1)], [500, -100], [mw, -mw], [0.05, 0])
    assert gs.solve(grid).verdict == verdict


def test_a_state_that_is_normal_in_its_block_but_boundary_in_the_grid_is_not_listed():
    ledger = Ledger()
    audit_seed(30360, ledger)
    assert ledger.false == []
    assert ledger.claims["boundary"]
