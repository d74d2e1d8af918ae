"""Where to draw each node."""

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from ..grid.topology import Topology
from ..linalg.arrays import Floats, Ints, members_of_each
from ..linalg.graph import Graph
from ..linalg.laplacian import Laplacian
from ..network.circuit import Circuit

_PIVOTS = 40
_MOST_NODES_RELAXED = 600


def node_positions(topology: Topology | Circuit) -> Floats:
    """Return x and y by node: the host's own if it has them, else from the graph's distances."""
    graph = topology.graph
    given = (
        topology.coordinates() if topology.coordinates else np.full((graph.node_count, 2), np.nan)
    )
    is_known = np.isfinite(given.sum(axis=1))
    is_anchored = np.isin(graph.component, graph.component[is_known]).all()
    if is_anchored and len(np.unique(given[is_known], axis=0)) > graph.node_count / 4 + 1:
        # A node without a place goes to the middle of its neighbours.
        known = np.where(is_known[:, None], given, 0.0)
        pull = -graph.incidence @ graph.across(known)
        laplacian = Laplacian(graph, np.flatnonzero(is_known))
        return known + laplacian.solve_many(np.ones(graph.edge_count), pull)
    positions, left = np.zeros((graph.node_count, 2)), 0.0
    for nodes in members_of_each(graph.component):
        part = _embed(graph, nodes)
        positions[nodes] = part + np.array([left - part[:, 0].min(), 0.0])
        left = positions[nodes, 0].max() + 2
    return positions


def _embed(graph: Graph, nodes: Ints) -> Floats:
    """Scale the hops to a few far-flung pivots into the plane, and relax a small graph further."""
    adjacency = graph.adjacency()[nodes][:, nodes]

    def hops(sources: int | None) -> Floats:
        return csgraph.shortest_path(adjacency, directed=False, unweighted=True, indices=sources)

    if len(nodes) < 3:
        return np.column_stack([np.arange(len(nodes)), np.zeros(len(nodes))])
    rows = [hops(0)]
    while len(rows) < min(_PIVOTS, len(nodes)):
        rows.append(hops(int(np.min(rows, axis=0).argmax())))
    squares = np.array(rows) ** 2
    squares -= squares.mean(axis=0)
    _, sizes, axes = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    positions = axes[:2].T * np.sqrt(sizes[:2])
    positions *= rows[0].max() / np.ptp(positions, axis=0).max()
    if len(nodes) > _MOST_NODES_RELAXED:
        return positions
    positions += np.random.default_rng(0).normal(0, 0.05, positions.shape)  # Parts twins.
    wanted = hops(None)
    weight = np.divide(1, wanted**2, out=np.zeros(wanted.shape), where=wanted > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(100):
        push = weight * wanted / np.maximum(cdist(positions, positions), 1e-9)
        positions = inverse @ (push.sum(axis=1)[:, None] * positions - push @ positions)
    return positions
