import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from support.graphs import (
    largest_fitting_factor,
    library_case,
    random_grid,
    ring,
    scaled,
    tangled_grid,
)

import gridsync_plugin as gs
from gridsync_plugin.network.batch import Outage
from gridsync_plugin.solvers.sine.model import outaged

pytestmark = pytest.mark.usefixtures("kernels")


def rebuilt(grid, removed):
    kept = np.delete(np.arange(len(grid.edges)), removed)
    edges = [grid.edges[edge][:2] for edge in kept]
    values = (
        grid.capacity.iloc[kept].to_numpy(),
        grid.injection.to_numpy(),
        grid.shift.iloc[kept].to_numpy(),
    )
    return gs.Grid.from_edges(edges, *values, fixed_angle={0: 0.0})


def islands(grid, removed=()):
    incidence = grid.incidence[:, np.delete(np.arange(len(grid.edges)), removed)]
    return connected_components(incidence @ incidence.T)[1]


def assert_row_is(row, state):
    assert row["verdict"] == state.verdict
    assert isinstance(row["cut"], gs.Cut) == (state.cut is not None)
    if state.solved:
        assert row["max_loading"] == pytest.approx(state.loading.max(), abs=1e-9)
        widest = state.edge_angle.abs().max()
        assert np.radians(row["max_angle_degree"]) == pytest.approx(widest, abs=1e-8)
    else:
        assert np.isnan(row["max_loading"])


@pytest.mark.parametrize("method", ["exact", "corrected", "linear"])
def test_single_and_double_outages_equal_separate_solves(method):
    verdicts = set()
    for seed in range(6):
        grid = random_grid(seed, shift=0.1 * (seed % 2), negative=seed // 5, size=7)
        grid = scaled(grid, [0.3, 0.6, 0.9][seed % 3] * largest_fitting_factor(grid))
        numbers = range(len(grid.edges))
        outages = [*zip(numbers), *itertools.combinations(numbers, 2)]
        named = [[grid.edges[edge] for edge in outage] for outage in outages]
        table = gs.screen_outages(grid, outages=named, method=method)
        verdicts |= set(table["verdict"])
        for outage, (_, row) in zip(outages, table.iterrows(), strict=True):
            cut_off = islands(grid, list(outage)) != 0
            if cut_off.any():
                assert (row["verdict"], set(row["cut"].nodes)) == (
                    "islanded",
                    set(grid.nodes[cut_off]),
                )
                assert row["cut_off_mw"] == pytest.approx(
                    abs(grid.injection[cut_off].sum()), abs=1e-8
                )
            else:
                assert_row_is(row, gs.solve(rebuilt(grid, list(outage)), method=method))
    assert verdicts >= (
        {"normal", "infeasible", "islanded"} if method == "exact" else {"approximate"}
    )


@pytest.mark.parametrize("power", [1 - 1e-6, 1.0, 1 + 1e-6])
def test_outages_at_the_limit(power):
    grid = ring(4, [power, -power, 0, 0], capacity=[2, 1, 1.5, 3])
    table = gs.screen_outages(grid)
    for edge in range(4):
        assert_row_is(table.iloc[edge], gs.solve(rebuilt(grid, [edge])))
    assert (
        table["verdict"].iloc[0]
        == {-1: "normal", 0: "boundary", 1: "infeasible"}[np.sign(power - 1)]
    )


def test_no_odd_edge_vanishes_from_the_table():
    grid = tangled_grid()
    table = gs.screen_outages(grid)
    assert table.index.equals(grid.edges)
    assert table["verdict"].iloc[8] == "islanded"
    for edge in np.delete(np.arange(len(table)), 8):
        assert_row_is(table.iloc[edge], gs.solve(tangled_grid([edge])))


@pytest.mark.parametrize("options", [{}, {"losses": True}, {"voltage": "estimated"}])
@pytest.mark.filterwarnings("ignore:Do not trust")
def test_a_library_case_with_its_ratings(options):
    grid = library_case("case24_ieee_rts", **options)
    table = gs.screen_outages(grid)
    assert table.index[table["verdict"] == "islanded"].tolist() == [("branch", 11)]
    for edge in np.flatnonzero(table["verdict"] != "islanded"):
        state, row = gs.solve(outaged(grid, Outage((edge,)))), table.iloc[edge]
        assert_row_is(row, state)
        assert state.flow.iloc[edge] == 0
        thermal = state.loading_percent / 100
        assert row["max_thermal_loading"] == pytest.approx(thermal.max())
        assert thermal[row["max_thermal_edge"]] == pytest.approx(thermal.max())
        assert state.loading[row["max_angle_edge"]] == pytest.approx(row["max_loading"])


def test_easy_outages_never_leave_the_batches(monkeypatch):
    monkeypatch.setattr("gridsync_plugin.solvers.sine.model.minimise", None)
    assert set(gs.screen_outages(library_case("case118"))["verdict"]) == {"normal", "islanded"}


def test_the_users_list_keeps_its_order_and_repeats():
    outages = [(2, 3), (0, 1), (2, 3)]
    assert gs.screen_outages(ring(4), outages=outages).index.tolist() == outages
    assert gs.screen_outages(ring(4), outages=[]).empty
    with pytest.raises(gs.ModelError, match=r"\(0, 2\) is not an edge"):
        gs.screen_outages(ring(4), outages=[(0, 2)])
