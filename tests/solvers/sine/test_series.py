from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from support.graphs import library_case, mixed_injections, random_grid, ring, tangled_grid

import gridsync_plugin as gs
from gridsync_plugin.solvers.sine.batched import BatchedSolver
from gridsync_plugin.solvers.sine.model import SineModel

pytestmark = pytest.mark.usefixtures("kernels")


def assert_as_solve(grid, injections, method="exact"):
    result = gs.solve_series(grid, injections, method=method)
    for row, injection in enumerate(injections):
        state = gs.solve(grid.with_injection(injection), method=method)
        assert result.verdict[row] == state.verdict
        np.testing.assert_allclose(result.angle.loc[row], state.angle, atol=1e-9, rtol=0)
        np.testing.assert_allclose(result.flow.loc[row], state.flow, atol=1e-6, rtol=0)
    return set(result.verdict)


@pytest.mark.parametrize("seed", range(6))
def test_a_mixed_batch_equals_separate_solves(seed):
    grid = random_grid(seed, shift=0.2 * (seed % 2), negative=seed // 4, size=12)
    assert {"normal", "infeasible"} <= assert_as_solve(grid, mixed_injections(grid, seed))


def test_every_verdict_of_the_six_ring():
    transfers = [0.1, 1.2, 1.309, 1 + np.sin(np.pi / 10), 1.5, 2.5]
    found = assert_as_solve(ring(6), np.outer(transfers, [1, -1, 0, 0, 0, 0]))
    assert found == {"normal", "boundary", "no_state", "infeasible"}


@pytest.mark.parametrize("method", ["exact", "linear", "corrected"])
def test_couplers_islands_and_fixed_angles(method):
    grid = tangled_grid()
    injections = np.random.default_rng(0).normal(0, 1.5, (40, len(grid.nodes)))
    assert_as_solve(grid, injections, method)


@pytest.mark.parametrize("options", [{}, {"losses": True}, {"distributed_slack": True}])
def test_a_library_case(options):
    grid = library_case("case300", **options)
    assert_as_solve(grid, np.outer(np.linspace(0.5, 3, 8), grid.injection))


def test_easy_snapshots_never_reach_the_full_solver(monkeypatch, kernels):
    grid = library_case("case1354pegase")
    monkeypatch.setattr(SineModel, "solve_one", None)
    assert gs.solve_series(grid, np.outer(np.linspace(0.5, 1.2, 400), grid.injection)).converged
    is_compiled = BatchedSolver.near(grid, 400, "exact").kernels.WIDTH > 1
    assert is_compiled == (kernels == "compiled" and bool(find_spec("numba")))


def test_a_frame_keeps_its_labels_in_any_column_order():
    grid = gs.Grid.from_edges([("a", "b")], 10.0, 0.0)
    injections = pd.DataFrame({"b": [-5.0, -20.0], "a": [5.0, 20.0]}, ["noon", "dusk"])
    result = gs.solve_series(grid, injections)
    injections[:] = 0.0
    assert result.flow.loc["noon", ("a", "b")] == pytest.approx(5)
    assert result.state("dusk").cut.demand_mw == result.state().cut.demand_mw == 20
    assert "No result for dusk" in repr(result)


@pytest.mark.parametrize(
    ("injections", "told"),
    [
        (pd.DataFrame({0: [1.0]}), "lack a column for node 1"),
        (pd.DataFrame({0: [1.0], 1: [-1.0], 7: [0.0]}), "names 7"),
        ([[1, -1], [np.nan, 0]], "node 0 is not a finite number in snapshot 1"),
        ([[1, -1], [2, 0]], "sum to 2 MW in snapshot 1"),
        ([1, -1], "shape"),
    ],
)
def test_bad_injections_are_named(injections, told):
    with pytest.raises(gs.ModelError, match=told):
        gs.solve_series(gs.Grid.from_edges([(0, 1)], 10.0, 0.0), injections)
