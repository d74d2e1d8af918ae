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
_ENOUGH_PLACES = 100
_MOST_NODES_RELAXED = 600


def node_positions(topology: Topology | Circuit) -> Floats:
    """Return x and y by node: the host's own if it has them, else from the graph's distances."""
    graph, given = topology.graph, _given(topology)
    is_known = np.isfinite(given.sum(axis=1))
    is_anchored = np.isin(graph.component, graph.component[is_known])
    positions = np.where(is_known[:, None], given, 0.0)
    if (is_anchored & ~is_known).any():
        # A node without a place goes to the middle of its neighbours.
        pull = -graph.incidence @ graph.across(positions)
        laplacian = Laplacian(graph, np.flatnonzero(is_known | ~is_anchored))
        positions += laplacian.solve_many(np.ones(graph.edge_count), pull)
    if is_anchored.all():
        return positions
    islands = [nodes for nodes in members_of_each(graph.component) if not is_anchored[nodes[0]]]
    islands.sort(key=len, reverse=True)
    loose = _shelved([_embed(graph, nodes) for nodes in islands])
    if is_anchored.any():  # Islands without any place go beside the others.
        low, high = positions[is_anchored].min(axis=0), positions[is_anchored].max(axis=0)
        size = (high - low).max()
        loose *= size * np.sqrt(len(loose) / graph.node_count) / max(np.ptp(loose, axis=0).max(), 1)
        loose += [high[0] + 0.1 * size, high[1]]
    positions[np.concatenate(islands)] = loose
    return positions


def stretch_of(topology: Topology | Circuit) -> float:
    """Return how much longer a unit of y is than one of x: over 1 for what looks like degrees."""
    given = _given(topology)
    x, y = given[np.isfinite(given.sum(axis=1))].T
    is_on_earth = len(x) and np.abs(x).max() <= 180 and np.abs(y).max() <= 80
    return float(1 / np.cos(np.radians(y.mean()))) if is_on_earth and np.abs(y).min() > 15 else 1.0


def _given(topology: Topology | Circuit) -> Floats:
    """Return the host's coordinates, with NaN where they are unknown or of no use."""
    unknown = np.full((topology.graph.node_count, 2), np.nan)
    given = topology.coordinates() if topology.coordinates else unknown
    is_known = np.isfinite(given.sum(axis=1))
    # PyPSA puts a bus without a place at (0, 0), which is then far from all others.
    others = given[is_known & given.any(axis=1)]
    if len(others) > 2 and np.hypot(*others.T).min() > np.ptp(others, axis=0).max():
        is_known &= given.any(axis=1)
    if len(np.unique(given[is_known], axis=0)) <= min(len(given) / 4 + 1, _ENOUGH_PLACES):
        return unknown
    return np.where(is_known[:, None], given, np.nan)


def _shelved(parts: list[Floats]) -> Floats:
    """Set the islands in rows that run down from the origin, so that many fill a page."""
    sizes = np.array([np.ptp(part, axis=0) + 2 for part in parts])
    width = max(1.3 * np.sqrt(sizes.prod(axis=1).sum()), 1.3 * sizes[0, 0])
    left = top = bottom = 0.0
    placed = []
    for part, size in zip(parts, sizes, strict=True):
        if left + size[0] > width:
            left, top = 0.0, bottom
        placed.append(part + np.array([left - part[:, 0].min(), top - part[:, 1].max()]))
        left, bottom = left + size[0], min(bottom, top - size[1])
    return np.vstack(placed)


def _embed(graph: Graph, nodes: Ints) -> Floats:
    """Scale the hops to a few far-flung pivots into the plane, and relax a small graph further."""
    if len(nodes) < 3:
        return np.column_stack([np.arange(len(nodes)), np.zeros(len(nodes))])
    adjacency = graph.adjacency()[nodes][:, nodes]

    def hops(sources: int | None) -> Floats:
        return csgraph.shortest_path(adjacency, directed=False, unweighted=True, indices=sources)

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
