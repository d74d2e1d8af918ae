import numpy as np
import pytest
from hypothesis import assume, given, settings
from support.graphs import (
    largest_fitting_factor,
    library_case,
    random_grid,
    ring,
    scaled,
    seeds,
    tangled_grid,
)

import gridsync_plugin as gs
from gridsync_plugin.grid.equations import Problem


def loaded(seed, **options):
    grid = random_grid(seed, decades=1 + seed % 3, **options)
    return scaled(grid, (0.2 + 0.0079 * (seed % 101)) * largest_fitting_factor(grid))


def error_norm(grid, error_mw):
    return np.sqrt((error_mw**2 / grid.capacity).sum())


def check_bounds(grid):
    bounds, state = gs.dc_error_bounds(grid), gs.solve(grid)
    assert state.verdict == "normal" or not bounds.proves_normal_state
    assert bounds.projected_bound <= bounds.norm_bound
    if state.solved:
        table = bounds.branches
        assert ((state.flow - table["linear_mw"]).abs() <= table["bound_mw"] + 1e-9).all()
        assert state.flow.between(table["lower_mw"] - 1e-9, table["upper_mw"] + 1e-9).all()
    return bounds, state


@settings(max_examples=400)
@given(seeds)
def test_no_bound_is_ever_broken(seed):
    grid = loaded(seed, shift=0.4 * (seed % 2), negative=seed // 2 % 3)
    bounds, state = check_bounds(grid)
    if state.solved and (grid.capacity > 0).all():
        error = error_norm(grid, state.flow - bounds.branches["linear_mw"])
        assert error <= bounds.projected_bound + 1e-9


@settings(max_examples=200)
@given(seeds)
def test_bounds_hold_or_abstain_with_any_signs(seed):
    rng, grid = np.random.default_rng(seed), random_grid(seed, size=5)
    capacity = grid.capacity.to_numpy() * rng.choice([1, 1, 1, -3], len(grid.edges))
    check_bounds(gs.Grid.from_edges([edge[:2] for edge in grid.edges], capacity, grid.injection))


def test_bounds_cover_couplers_and_fixed_angles():
    assert check_bounds(tangled_grid())[0].proves_normal_state


@pytest.mark.parametrize("name", ["case300", "case3120sp"])
def test_library_cases_with_negative_reactances_need_no_nonlinear_solve(name, monkeypatch):
    grid = library_case(name)
    check_bounds(grid)
    monkeypatch.setattr(Problem, "at", None)
    assert gs.dc_error_bounds(grid).proves_normal_state
    assert "not against AC" in repr(gs.dc_error_bounds(grid))


@given(seeds)
def test_the_bounds_are_the_papers_formulas(seed):
    grid = loaded(seed)
    bounds, capacity, incidence = (
        gs.dc_error_bounds(grid),
        grid.capacity.to_numpy(),
        grid.incidence.toarray(),
    )
    assume(np.isfinite(bounds.norm_bound))
    transfer = incidence.T @ np.linalg.pinv(incidence * capacity @ incidence.T, 1e-12) @ incidence
    loading = bounds.branches["linear_mw"].to_numpy() / capacity
    zeta = capacity * (np.arcsin(loading) - loading)
    projected = error_norm(grid, zeta - capacity * (transfer @ zeta))
    assert bounds.norm_bound == pytest.approx(error_norm(grid, zeta))
    assert bounds.projected_bound == pytest.approx(projected, abs=1e-9)
    np.testing.assert_allclose(gs.resistance_distance(grid), transfer.diagonal(), rtol=1e-8)
    leverage = (capacity * (1 - capacity * transfer.diagonal())).clip(min=0)
    np.testing.assert_allclose(
        bounds.branches["bound_mw"], np.sqrt(leverage) * projected, rtol=1e-4, atol=1e-4
    )


@pytest.mark.parametrize(("factor", "ratio"), [(1, "1.0005"), (10, "1.05"), (19, "1.27")])
def test_the_projected_bound_is_nearly_tight_on_case30(factor, ratio):
    grid = scaled(library_case("case30"), factor)
    bounds, state = check_bounds(grid)
    error_mw = state.flow - bounds.branches["linear_mw"]
    found = bounds.projected_bound / error_norm(grid, error_mw)
    assert f"{found:.{len(ratio) - 2}f}" == ratio
    if factor <= 10:
        assert (bounds.branches["direction"] == np.sign(error_mw.round(10))).all()


def test_beyond_capacity_nothing_is_bounded():
    bounds = gs.dc_error_bounds(ring(6, [1.25, -1.25, 0, 0, 0, 0]))
    assert (bounds.norm_bound, bounds.proves_normal_state) == (np.inf, False)
    assert "past its capacity" in repr(bounds)


@pytest.mark.parametrize("name", ["case300", "case_ACTIVSg500"])
def test_sparse_resistance_distances_equal_single_solves(name):
    grid = library_case(name)
    ends = grid.incidence.toarray().T
    pairs = [(grid.nodes[row.argmax()], grid.nodes[row.argmin()]) for row in ends]
    np.testing.assert_allclose(
        gs.resistance_distance(grid), gs.resistance_distance(grid, pairs), rtol=1e-7
    )


@given(seeds)
def test_helmholtz_splits_orthogonally(seed):
    grid = random_grid(seed)
    parts = gs.helmholtz(grid, np.random.default_rng(seed).normal(size=len(grid.edges)))
    np.testing.assert_allclose(grid.incidence @ parts["cycle"], 0, atol=1e-10)
    dc = gs.solve(grid.with_injection(grid.incidence @ parts.sum(axis=1)), method="linear")
    np.testing.assert_allclose(parts["directed"], dc.flow, atol=1e-10)
    assert (parts.prod(axis=1) / grid.capacity).sum() == pytest.approx(0, abs=1e-10)
    leverage = grid.capacity * (1 - grid.capacity * gs.resistance_distance(grid))
    assert (parts["cycle"] ** 2 <= leverage * error_norm(grid, parts["cycle"]) ** 2 + 1e-10).all()


@given(seeds)
def test_the_sine_flow_has_less_heavy_loading_and_even_cycles(seed):
    grid = loaded(seed)
    state, dc = gs.solve(grid), gs.solve(grid, method="linear")
    assume(state.solved and dc.loading.max() < 1)
    heavy = [grid.capacity @ gs.heavy_loading_indicator(each.loading) for each in (state, dc)]
    assert heavy[0] <= heavy[1] + 1e-9
    for each in (state, dc):
        ratios = gs.cycle_loading_ratios(each)
        np.testing.assert_allclose(ratios["bound"], ratios["length"] - 1, atol=1e-6)
        assert (ratios["ratio"].dropna() <= ratios["bound"].dropna() + 1e-9).all()


def test_the_indicator_and_the_ratio_at_their_extremes():
    assert gs.heavy_loading_indicator(1.0) == pytest.approx(1)
    assert 0.039 < gs.heavy_loading_indicator(0.5) < 0.04
    ratios = gs.cycle_loading_ratios(gs.solve(ring(6, [1, -1, 0, 0, 0, 0])))
    assert ratios.loc[0].tolist() == pytest.approx([6, 5, 5])


@pytest.mark.parametrize("capacity", [100, -100])
def test_an_edge_between_fixed_angles_has_its_error_bounded(capacity):
    edges, fixed = [(0, 1), (1, 2), (0, 2)], {0: 0, 2: 0.5}
    bounds, state = check_bounds(
        gs.Grid.from_edges(edges, [100, 100, capacity], [0, -10, 0], fixed_angle=fixed)
    )
    assert (
        bounds.branches["direction"][0, 2]
        == np.sign(state.flow - bounds.branches["linear_mw"])[0, 2]
    )
