import numpy as np
import pytest
from hypothesis import given, settings
from support.graphs import largest_fitting_factor, library_case, random_grid, ring, scaled, seeds

import gridsync_plugin as gs


@pytest.mark.parametrize("transfer", [0.5, 1.6, 40.0])
def test_the_six_ring_has_the_closed_forms(transfer):
    margin = gs.sync_margin(ring(6, [transfer, -transfer, 0, 0, 0, 0]))
    found = [margin.factor, margin.cut_factor, margin.linear_factor]
    assert found == pytest.approx(np.array([1 + np.sin(np.pi / 10), 2, 1.2]) / transfer, rel=1e-7)
    assert (list(margin.critical_edges), margin.certified) == ([(0, 1)], True)
    assert ("would fit" in repr(margin)) == (transfer > 1.4)


def test_a_bridge_limits_case30():
    margin = gs.sync_margin(library_case("case30"))
    assert margin.factor == margin.cut_factor == pytest.approx(19.3, abs=0.01)
    assert list(margin.critical_edges) == [("branch", 16)]


@settings(max_examples=40)
@given(seeds)
def test_the_verdict_changes_within_a_millionth_of_the_factor(seed):
    grid = random_grid(seed, load=4.0 ** (seed % 3 - 1), shift=0.3 * (seed % 2), decades=2)
    margin = gs.sync_margin(grid)
    assert margin.cut_factor == pytest.approx(largest_fitting_factor(grid), rel=1e-7)
    assert gs.solve(scaled(grid, margin.factor * (1 - 1e-6))).verdict == "normal"
    assert not gs.solve(scaled(grid, margin.factor * (1 + 1e-6))).solved
    assert len(margin.critical_edges)
    assert gs.solve(
        scaled(grid, margin.linear_factor), method="linear"
    ).loading.max() == pytest.approx(1)


def test_a_transfer_adds_to_the_present_injections():
    grid = gs.Grid.from_edges([("a", "b"), ("b", "c")], [900, 500], {"a": 100, "c": -100})
    margin = gs.sync_margin(grid, direction={"c": 10, "b": -10})
    assert [margin.factor, margin.cut_factor, margin.linear_factor] == pytest.approx([60] * 3)
    assert list(margin.critical_edges) == [("b", "c")]
    with pytest.raises(gs.ModelError, match="sum to 10 MW"):
        gs.sync_margin(grid, direction={"c": 10})


def test_grids_with_nothing_to_scale_or_nothing_to_lose():
    assert gs.sync_margin(ring(4)).factor == np.inf
    margin = gs.sync_margin(ring(4, [3, -3, 0, 0]), direction={2: 1, 3: -1})
    assert np.isnan(margin.factor)
    assert "no normal state to start from" in repr(margin)


def test_a_margin_with_losses_claims_no_proof():
    grid = library_case("case14", losses=True)
    margin = gs.sync_margin(grid)
    assert not margin.certified
    assert gs.solve(margin.ray.at(margin.factor * (1 - 1e-6))).verdict == "normal"
    assert margin.factor < gs.sync_margin(library_case("case14")).factor


def test_a_millionth_past_a_cut_is_infeasible_beside_negative_edges():
    grid = gs.Grid.from_edges([(0, 1), (1, 2), (0, 2), (2, 3)], [9, -30, 9, 1], [1, 0, 0, -1])
    assert gs.solve(scaled(grid, 1 + 1e-7)).verdict == "infeasible"


def test_an_undecided_start_is_not_taken_for_the_limit():
    grid = ring(5, [-0.93, 1, -0.99, 0.96, -0.04], [4.55, 5.86, -1.286, 6.28, 9.31])
    assert gs.sync_margin(grid).factor == pytest.approx(
        gs.sync_margin(scaled(grid, 0.5)).factor / 2
    )


def test_a_state_that_exists_only_between_no_load_and_full_load():
    grid = gs.Grid.from_edges([(0, 1), (0, 1)], [1, 5], [20, -20], [0, -2.0])
    assert gs.sync_margin(grid).factor == pytest.approx((5 + np.sin(np.pi / 2 - 2)) / 20)
