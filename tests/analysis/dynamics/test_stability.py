import numpy as np
import pytest
from hypothesis import given, settings
from support.graphs import (
    from_digits,
    largest_fitting_factor,
    library_case,
    random_grid,
    ring,
    scaled,
    seeds,
)

import gridsync_plugin as gs


def dense_eigenvalues(grid, angle):
    incidence = grid.incidence.toarray()
    weights = grid.capacity.to_numpy() * np.cos(incidence.T @ angle - grid.shift.to_numpy())
    return np.linalg.eigvalsh(incidence * weights @ incidence.T)


@pytest.mark.parametrize(("size", "turns"), [(5, 1), (12, 2), (500, 0), (500, 100)])
def test_a_wound_ring_has_the_closed_form_eigenvalue(size, turns):
    result = gs.stability(gs.solve(ring(size), winding=[turns]))
    expected = np.cos(2 * np.pi * turns / size) * (2 - 2 * np.cos(2 * np.pi / size))
    assert result.stable
    assert result.eigenvalue == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["case300", "case_ACTIVSg500"])
def test_the_sparse_path_agrees_with_a_dense_solver(name):
    state = gs.solve(library_case(name))
    values = dense_eigenvalues(state.grid, state.angle.to_numpy())
    expected = np.delete(values, np.abs(values).argmin())[0]
    result = gs.stability(state)
    assert result.eigenvalue == pytest.approx(expected, rel=1e-7)
    assert result.stable == (expected > 0)
    assert ("negative reactance" in repr(result)) == (name == "case300")


def test_the_published_states_beyond_90_degrees_are_stable():
    grid = from_digits("01 12 23 34 45 56 60 05 02 57 27")
    for sign in (1, -1):
        angle = sign * 2 * np.pi / 7 * np.array([0, 1, 2, 3, 4, 5, 6, 3.5])
        # The seven-ring winds once, which leaves 102.86° on two chords.
        start = angle.copy()
        for _ in range(4000):
            start -= 0.1 * grid.incidence @ np.sin(grid.incidence.T @ start)
        delta = np.angle(np.exp(1j * (grid.incidence.T @ start)), deg=True)
        assert np.abs(delta).max() == pytest.approx(102.86, abs=0.005)
        assert gs.stability(grid, start).stable


def test_a_bifurcation_point_is_not_stable():
    result = gs.stability(gs.solve(gs.Grid.from_edges([(0, 1)], 1.0, [1, -1])))
    assert (result.stable, repr(result)[:8]) == (False, "Marginal")


def test_angles_that_solve_nothing_get_a_warning():
    with pytest.warns(gs.GridSyncWarning, match="no equilibrium"):
        gs.stability(ring(3), [0, 0.5, 0])


def test_only_a_true_state_can_be_tested():
    for state in (gs.solve(ring(4), winding=[2]), gs.solve(ring(4), method="linear"), ring(4)):
        with pytest.raises(gs.ModelError):
            gs.stability(state)


@pytest.mark.parametrize("damping", [0.0, 20.0, [20.0, 0.0, 1e-9]])
def test_two_machines_swing_at_the_closed_form_frequency(damping):
    grid = gs.Grid.from_edges([(0, 1), (1, 2)], 400.0, 0.0)
    damping = {0: damping, 2: damping} if np.isscalar(damping) else damping
    modes = gs.stability(gs.solve(grid), inertia={0: 5.0, 2: 5.0}, damping=damping).modes
    mass, (first, second) = 10 / np.pi, (damping[node] / np.pi for node in (0, 2))
    roots = np.roots(np.polysub(np.polymul([mass, first, 200], [mass, second, 200]), [200**2]))
    assert modes["eigenvalue"].tolist() == pytest.approx([roots[roots.imag.argmax()]])


@settings(max_examples=5)
@given(seeds)
@pytest.mark.parametrize(
    "options",
    [
        {"dynamics": "kuramoto"},
        {"dynamics": "swing", "inertia": 0.5, "damping": 2.0},
        {"dynamics": "structure_preserving", "inertia": 0.5, "damping": 2.0},
    ],
)
def test_a_perturbed_state_returns(options, seed):
    grid = random_grid(seed, shift=0.2, size=6)
    state = gs.solve(scaled(grid, 0.4 * largest_fitting_factor(grid)))
    push = np.random.default_rng(seed).normal(0, 0.1, 6)
    trajectory = gs.simulate(state, push, duration_s=60, **options)
    np.testing.assert_allclose(trajectory.angle.iloc[0], state.angle + push)
    assert trajectory.deviation.iloc[-1] < 1e-5 * trajectory.deviation.iloc[0]


def test_the_swing_has_the_period_of_its_mode():
    state = gs.solve(gs.Grid.from_edges([(0, 1)], 200.0, [100, -100]))
    period_s = 1 / gs.stability(state, inertia=4.0).modes["frequency_hz"][0]
    angle = gs.simulate(state, {0: 1e-3}, inertia=4.0, duration_s=period_s, samples=3).angle
    np.testing.assert_allclose(angle[0] - angle[1] - np.pi / 6, [1e-3, -1e-3, 1e-3], rtol=1e-3)


def test_a_wound_state_survives_a_nudge_but_not_a_blow():
    state = gs.solve(ring(5), winding=[1])
    assert gs.simulate(state, {0: 0.1}, duration_s=60).deviation.iloc[-1] < 1e-6
    assert gs.simulate(state, {0: 2.5, 1: -1}, duration_s=60).deviation.iloc[-1] > 1


def test_dynamics_that_lack_data_say_where():
    with pytest.raises(gs.ModelError, match="need inertia at node 1 and node 2"):
        gs.simulate(gs.solve(ring(3)), 0.1, dynamics="swing", inertia={0: 1.0})
