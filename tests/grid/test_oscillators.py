import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from support.graphs import ring

import gridsync_plugin as gs

COUPLING = np.array([[0, 2, 1], [2, 0, 0], [1, 0, 0.0]])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame])
def test_the_locked_state_is_where_the_kuramoto_model_ends(form):
    natural = np.array([5.0, 5.9, 4.4])
    grid = gs.Grid.from_matrix(form(COUPLING), natural)

    def rate(_, angle):
        return natural - (COUPLING * np.sin(angle[:, None] - angle)).sum(axis=1)

    end = solve_ivp(rate, (0, 60), np.zeros(3), rtol=1e-11, atol=1e-11).y[:, -1]
    np.testing.assert_allclose(gs.solve(grid).angle, end - end[0], atol=1e-7)
    np.testing.assert_allclose(rate(0, end), grid.common_frequency, atol=1e-7)


def test_a_graph_brings_its_labels_and_attributes():
    graph = nx.MultiGraph()
    graph.add_nodes_from([((0, 0), {"omega": 3.0}), ((0, 1), {"omega": 1.0})])
    graph.add_weighted_edges_from([((0, 0), (0, 1), 0.5), ((0, 0), (0, 1), 1.5)])
    grid = gs.Grid.from_networkx(graph)
    assert grid.common_frequency == 2
    assert gs.solve(grid).angle[(0, 1)] == pytest.approx(-np.pi / 6)


def test_islands_of_different_frequency_have_no_common_one():
    with pytest.warns(gs.GridSyncWarning, match="cannot synchronise"):
        assert np.isnan(gs.Grid.from_matrix(np.zeros((2, 2)), [1, 2]).common_frequency)


def test_couplings_that_are_not_symmetric_are_refused():
    with pytest.raises(gs.ModelError, match=r"K\[0, 1\] and K\[1, 0\]"):
        gs.Grid.from_matrix([[0, 1], [2, 0]], 0)
    with pytest.raises(gs.ModelError, match="undirected"):
        gs.Grid.from_networkx(nx.DiGraph([(0, 1)]))


def test_a_coupling_of_the_users_own():
    grid = ring(4, [1.2, 0, -1.0, -0.2], capacity=[1, 2, 3, 1])
    state = gs.solve(grid, coupling=np.tanh)
    flow = grid.capacity * np.tanh(grid.incidence.T @ state.angle)
    np.testing.assert_allclose(grid.incidence @ flow, grid.injection, atol=1e-10)
    share = state.flow / grid.capacity
    primitive = share * np.arctanh(share) + np.log(1 - share**2) / 2
    assert state.energy == pytest.approx(grid.capacity @ primitive)
    assert gs.stability(state).stable


def test_the_cut_of_a_general_coupling_uses_its_peak():
    grid = gs.Grid.from_edges([(0, 1)], 1.0, [0.95, -0.95])
    assert gs.solve(grid, coupling=np.tanh).cut.capacity_mw == pytest.approx(np.tanh(np.pi / 2))
    assert gs.solve(grid, coupling=gs.Coupling(np.tanh, limit=3.0)).verdict == "normal"


@pytest.mark.parametrize(
    ("function", "told"), [(np.exp, "odd"), (lambda x: np.sin(2 * x), "increasing")]
)
def test_a_coupling_must_be_odd_and_increasing(function, told):
    with pytest.raises(gs.ModelError, match=told):
        gs.solve(ring(3), coupling=function)
