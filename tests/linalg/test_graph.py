import networkx as nx
import numpy as np
from hypothesis import given
from support.graphs import random_edges, seeds

from gridsync_plugin.grid.cycle_basis import CycleBasis
from gridsync_plugin.linalg.graph import Graph
from gridsync_plugin.linalg.laplacian import Laplacian


def multigraph(seed):
    """With self-loops, parallel edges, islands and lone nodes."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 25)
    return Graph(size, *rng.integers(size, size=(2, rng.integers(1, 2 * size))))


@given(seeds)
def test_blocks_are_those_of_networkx(seed):
    graph = multigraph(seed)
    pairs = [frozenset(pair) for pair in zip(graph.start, graph.end, strict=True)]
    simple = nx.Graph([tuple(pair) for pair in pairs if len(pair) == 2])
    expected = {
        frozenset(map(frozenset, edges)) for edges in nx.biconnected_component_edges(simple)
    }
    found = {
        frozenset(pairs[edge] for edge in np.flatnonzero(graph.block == number))
        for number in graph.block[graph.start != graph.end]
    }
    assert found == expected


@given(seeds)
def test_the_cycle_basis_is_complete_and_integral(seed):
    graph = multigraph(seed)
    basis = CycleBasis(graph)
    cycles = basis.matrix.toarray()
    assert len(cycles) == graph.edge_count - graph.node_count + len(set(graph.component))
    assert not (graph.incidence @ cycles.T).any()
    winding = np.random.default_rng(seed).integers(-3, 4, len(cycles))
    turns = basis.turns_for(winding)
    assert (turns == np.round(turns)).all()
    assert (cycles @ turns == winding).all()


def test_cycles_are_about_as_short_as_a_minimum_basis():
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 12))
    assert CycleBasis(Graph(144, *np.array(lattice.edges).T)).lengths.mean() < 4.2


@given(seeds)
def test_the_laplacian_solves_and_counts_negative_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    graph = Graph(8, *np.array(random_edges(rng, 8, 5)).T)
    weights, injection = rng.normal(1, 1, graph.edge_count), rng.normal(size=8)
    incidence = graph.incidence.toarray()[1:]
    matrix = incidence * weights @ incidence.T
    laplacian = Laplacian(graph, np.array([0]))
    expected = np.linalg.solve(matrix, injection[1:])
    np.testing.assert_allclose(laplacian.solve(weights, injection)[1:], expected, rtol=1e-6)
    assert laplacian.negative_eigenvalue_count(weights) == (np.linalg.eigvalsh(matrix) < 0).sum()


def test_a_zero_pivot_falls_back_to_pivoting():
    graph = Graph(3, np.array([0, 1, 2]), np.array([1, 2, 0]))
    angle = Laplacian(graph, np.array([0])).solve(np.array([1.0, -1.0, 1.0]), np.array([0, 1.0, 2]))
    np.testing.assert_allclose(angle, [0, 2, 1])
