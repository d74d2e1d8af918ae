import numpy as np
import pytest
from hypothesis import assume, given, settings
from scipy.optimize import minimize
from support.graphs import (
    check_cut,
    check_state,
    largest_fitting_factor,
    random_grid,
    ring,
    scaled,
    seeds,
)

import gridsync_plugin as gs
from gridsync_plugin.solvers.sine import newton

SIX_RING_LIMIT = 1 + np.sin(np.pi / 10)


def six_ring(transfer):
    return ring(6, [transfer, -transfer, 0, 0, 0, 0])


def printed_problem(grid, linear_term=0.0):
    """Minimise the paper's objective over the flows, with a general-purpose solver."""
    capacity, incidence = grid.capacity.to_numpy(), grid.incidence.toarray()[1:]
    injection = grid.injection.to_numpy()[1:]

    def objective(flow):
        angle = np.arcsin(flow / capacity)
        value = flow * angle + np.sqrt(capacity**2 - flow**2) - capacity + linear_term * flow
        return value.sum(), angle + linear_term

    return minimize(
        objective,
        np.zeros(len(capacity)),
        jac=True,
        method="SLSQP",
        bounds=list(zip(-capacity, capacity, strict=True)),
        constraints={
            "type": "eq",
            "fun": lambda flow: incidence @ flow - injection,
            "jac": lambda flow: incidence,
        },
        options={"ftol": 1e-14, "maxiter": 500},
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_state_is_the_optimum_of_the_printed_problem(seed):
    grid = random_grid(seed)
    grid = scaled(grid, 0.8 * largest_fitting_factor(grid))
    state, optimum = gs.solve(grid), printed_problem(grid)
    saturated = grid.edges[np.abs(optimum.x) > (1 - 1e-7) * grid.capacity.to_numpy()]
    assert list(state.critical_edges) == list(saturated)
    if saturated.empty:
        np.testing.assert_allclose(state.flow, optimum.x, atol=1e-5)
        assert state.energy == pytest.approx(optimum.fun, rel=1e-8)


def test_a_wound_state_is_the_optimum_with_the_papers_linear_term():
    grid = ring(9, 0.05 * (np.arange(9) - 4), capacity=np.linspace(1, 1.5, 9))
    optimum = printed_problem(grid, linear_term=-2 * np.pi * np.eye(9)[0])
    flows = [gs.solve(grid, winding=[turn]).flow for turn in (1, -1)]
    assert min(np.abs(flow - optimum.x).max() for flow in flows) < 1e-5


@settings(max_examples=300)
@given(seeds)
def test_every_verdict_stands_on_its_own(seed):
    grid = random_grid(seed, load=3.0 ** (seed % 4 - 1), shift=seed % 3, decades=1 + seed % 5)
    state = gs.solve(grid)
    assert state.certified
    assert (state.verdict == "infeasible") == (largest_fitting_factor(grid) < 1)
    if state.verdict == "normal":
        check_state(state)
    elif state.verdict == "infeasible":
        check_cut(state)
    else:
        assert state.verdict == "no_state"
        assert len(state.critical_edges)
        assert state.flow.isna().all()


@given(seeds)
def test_a_millionth_decides_whether_a_flow_fits(seed):
    grid = random_grid(seed, decades=1 + seed % 4)
    limit = largest_fitting_factor(grid)
    below, above = (gs.solve(scaled(grid, limit * (1 + side))) for side in (-1e-6, 1e-6))
    assert above.verdict == "infeasible"
    check_cut(above)
    assert below.verdict in ("normal", "no_state")
    if below.solved:
        check_state(below)


@pytest.mark.parametrize(
    ("transfer", "verdict"),
    [
        (SIX_RING_LIMIT - 1e-6, "normal"),
        (SIX_RING_LIMIT, "boundary"),
        (SIX_RING_LIMIT + 1e-6, "no_state"),
        (2 - 1e-6, "no_state"),
        (2 + 1e-6, "infeasible"),
    ],
)
def test_the_six_ring_loses_its_state_at_the_closed_form(transfer, verdict):
    state = gs.solve(six_ring(transfer))
    assert state.verdict == verdict
    if verdict in ("boundary", "no_state"):
        assert list(state.critical_edges) == [(0, 1)]


@pytest.mark.parametrize(
    ("power", "verdict"), [(1 - 1e-6, "normal"), (1, "boundary"), (1 + 1e-6, "infeasible")]
)
def test_a_bridge_carries_exactly_its_capacity(power, verdict):
    state = gs.solve(gs.Grid.from_edges([(0, 1)], 7.0, [7 * power, -7 * power]))
    assert state.verdict == verdict


@pytest.mark.parametrize(("turns", "verdict"), [(1, "normal"), (2, "boundary"), (3, "no_state")])
def test_a_ring_winds_evenly(turns, verdict):
    state = gs.solve(ring(8), winding=[turns])
    assert state.verdict == verdict
    if state.solved:
        np.testing.assert_allclose(state.edge_angle.abs(), turns * np.pi / 4, atol=1e-7)


def test_an_iteration_limit_proves_nothing(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    state = gs.solve(six_ring(SIX_RING_LIMIT - 1e-3))
    assert (state.verdict, state.certified) == ("undecided", False)
    assert "stopped" in state.message


def test_islands_lone_nodes_and_self_loops():
    edges = [("a", "b"), ("b", "b"), ("c", "d"), ("b", "c")]
    injection = {"a": 1, "b": -1, "c": -2, "d": 2, "lone": 0}
    state = gs.solve(gs.Grid.from_edges(edges, [2, 5, 4, 0], injection, [0, 0.1, 0, 0]))
    np.testing.assert_allclose(state.flow, [1, -5 * np.sin(0.1), -2, 0])
    assert state.angle["lone"] == 0


def test_a_grid_of_one_node_is_normal():
    assert gs.solve(gs.Grid.from_edges([], 1.0, {"a": 0.0})).verdict == "normal"


def test_several_fixed_angles_all_hold():
    fixed = {0: 0.2, 2: -0.1}
    state = gs.solve(gs.Grid.from_edges([(0, 1), (1, 2)], 10, [0, -1, 0], fixed_angle=fixed))
    assert state.angle[[0, 2]].tolist() == pytest.approx([0.2, -0.1])
    np.testing.assert_allclose(state.flow, 10 * np.sin(-np.diff(state.angle)))
    assert state.injection[1] == pytest.approx(-1)


@pytest.mark.parametrize("degrees", [(150, 150), (330, -30), (180, -180), (750, 30)])
def test_vector_groups_are_healthy_however_they_are_spelled(degrees):
    state = gs.solve(gs.Grid.from_edges([(0, 1), (0, 1)], 2, [1, -1], np.radians(degrees)))
    np.testing.assert_allclose(state.flow, 0.5)
    check_state(state)


def test_a_coupler_carries_what_kirchhoff_leaves():
    with pytest.warns(gs.GridSyncWarning, match="edge 1–2"):
        grid = gs.Grid.from_edges([(0, 1), (1, 2), (0, 2)], [1, np.inf, 3], [2, -2, 0])
    state = gs.solve(grid)
    np.testing.assert_allclose(state.flow, [0.5, -1.5, 1.5])
    assert state.angle[1] == state.angle[2]


@pytest.mark.filterwarnings("ignore:Infinite capacity")
def test_a_loop_of_couplers_is_refused():
    with pytest.raises(gs.ModelError, match="closes a loop"):
        ring(3, capacity=np.inf)


@given(seeds)
def test_series_capacitors_are_solved_and_certified(seed):
    grid = random_grid(seed, shift=0.1, negative=2)
    state = gs.solve(scaled(grid, 0.4 * largest_fitting_factor(grid)))
    check_state(state)
    assert state.certified
    negative = state.edge_angle[grid.capacity < 0]
    assert np.degrees(negative.abs().max()) <= state.certified_angle_degree


@given(seeds)
def test_the_certificate_implies_a_convex_flow_problem(seed):
    rng = np.random.default_rng(seed)
    grid = ring(4, 0.1 * np.array([1, -1, 1, -1]), rng.uniform(1, 3, 4) * rng.choice([1, 1, -1], 4))
    state = gs.solve(grid)
    assume(state.verdict == "normal")
    capacity = grid.capacity.to_numpy()
    angle = np.radians(state.certified_angle_degree) if state.certified else state.edge_angle
    curvature = np.where(capacity > 0, 1 / capacity, 1 / (capacity * np.cos(angle))).sum()
    assert (curvature > 0) == state.certified


def test_a_cut_counts_a_negative_capacity_by_its_size():
    state = gs.solve(gs.Grid.from_edges([(0, 1), (0, 1)], [3, -1], [4.5, -4.5]))
    assert state.cut.capacity_mw == 4
    check_cut(state)


@settings(max_examples=300)
@given(seeds)
def test_negative_edges_never_hide_a_state_behind_a_proof(seed):
    """Build the injections from a known normal state, which no verdict may then deny."""
    rng = np.random.default_rng(seed)
    grid = random_grid(seed, size=5)
    capacity = grid.capacity.to_numpy() * rng.choice([1, 1, -1], len(grid.edges))
    delta = grid.incidence.T @ rng.normal(size=5)
    delta *= rng.uniform(0.5, 1.55) / np.abs(delta).max()
    edges = [edge[:2] for edge in grid.edges]
    state = gs.solve(
        gs.Grid.from_edges(edges, capacity, grid.incidence @ (capacity * np.sin(delta)))
    )
    assert state.verdict in ("normal", "undecided")
    if np.degrees(np.abs(delta[capacity < 0]).max(initial=0)) < state.certified_angle_degree:
        np.testing.assert_allclose(state.edge_angle, delta, atol=1e-7)


def opposed_paths(length):
    """Two paths that pull against each other carry at most 0.2 between their ends."""
    return ring(2 * length, {0: 0.5, length: -0.5}, np.repeat([1, -1.2], length))


def test_a_small_non_convex_failure_is_proved():
    grid = opposed_paths(2)
    assert (gs.solve(grid).verdict, gs.solve(grid).certified) == ("no_state", True)
    check_state(gs.solve(scaled(grid, 0.39)))


def test_a_large_non_convex_failure_stays_undecided():
    state = gs.solve(opposed_paths(40))
    assert (state.verdict, state.certified) == ("undecided", False)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"method": "newton"}, "Unknown method"),
        ({"winding": [0, 0]}, "each of the 1 cycles"),
        ({"winding": [0.5]}, "whole numbers"),
        ({"step_size": 1.0}, "gradient"),
    ],
)
def test_bad_arguments_are_named(options, told):
    with pytest.raises(gs.ModelError, match=told):
        gs.solve(ring(5), **options)


@pytest.mark.parametrize("strong", [1e10, 1e13, 1e16, 1e18])
def test_rounding_on_an_enormous_capacity_never_passes_for_a_state(strong):
    grid = gs.Grid.from_edges(
        [(0, 1), (1, 2), (2, 0), (2, 3)], [strong, 1, 1, strong], [1, 0, 0, -1]
    )
    state = gs.solve(grid)
    if strong > 1e13:
        assert (state.verdict, "ideal couplers" in state.message) == ("undecided", True)
    else:
        np.testing.assert_allclose(state.flow, [0.5, 0.5, -0.5, 1], atol=1e-9)


def test_a_state_tells_how_it_was_reached():
    grid = gs.read_case("case118.m")
    state = gs.solve(grid)
    left_mw = (grid.incidence @ state.flow - grid.injection).abs().max()
    assert 1 <= state.iterations <= 10
    assert state.residual_mw == pytest.approx(left_mw, abs=1e-9)
    assert gs.solve(grid, method="linear").iterations == 0
    assert gs.solve(grid.with_injection(0.01 * grid.injection)).iterations < state.iterations
    assert np.isnan(gs.solve("case145.m").residual_mw)
