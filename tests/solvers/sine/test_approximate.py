import numpy as np
import pytest
from hypothesis import assume, given
from scipy.linalg import null_space
from support.graphs import library_case, random_grid, ring, scaled, seeds

import gridsync_plugin as gs


def errors_mw(grid, **options):
    return gs.solve(grid, **options).flow - gs.solve(grid).flow


@given(seeds)
def test_the_correction_is_the_papers_formula_in_cycle_space(seed):
    grid = random_grid(seed, load=0.5, shift=0.2)
    capacity, linear = grid.capacity.to_numpy(), gs.solve(grid, method="linear").flow.to_numpy()
    assume(np.abs(linear / capacity).max() < 0.99)
    cycles = null_space(grid.incidence.toarray())
    hessian = cycles.T / np.sqrt(capacity**2 - linear**2) @ cycles
    slope = cycles.T @ (np.arcsin(linear / capacity) + grid.shift.to_numpy())
    state = gs.solve(grid, method="corrected")
    assert state.verdict == "approximate"
    np.testing.assert_allclose(
        state.flow, linear - cycles @ np.linalg.solve(hessian, slope), atol=1e-9
    )


@pytest.mark.parametrize(("factor", "decades"), [(1, 6), (19, 2)])
def test_the_correction_gains_decades_on_case30(factor, decades):
    grid = scaled(library_case("case30"), factor)
    linear, corrected = (
        errors_mw(grid, method=name).abs().median() for name in ("linear", "corrected")
    )
    assert corrected < linear / 10**decades


def test_the_gradient_step_leaves_under_a_hundredth_on_case30():
    grid = scaled(library_case("case30"), 10)
    linear = np.linalg.norm(errors_mw(grid, method="linear"))
    assert np.linalg.norm(errors_mw(grid, method="gradient")) < 0.01 * linear
    assert np.linalg.norm(errors_mw(grid, method="gradient", step_size=0.0)) == pytest.approx(
        linear
    )


@pytest.mark.parametrize("method", ["corrected", "gradient"])
def test_beyond_capacity_they_are_undefined(method):
    state = gs.solve(ring(6, [1.25, -1.25, 0, 0, 0, 0]), method=method)
    assert (state.verdict, list(state.critical_edges)) == ("undecided", [(0, 1)])
    assert "undefined" in state.message
