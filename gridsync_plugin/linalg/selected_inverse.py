"""The entries of the grounded Laplacian's inverse that lie on the graph, without the others."""

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints, members_of_each, sum_by
from .laplacian import Laplacian


def inverse_entries(laplacian: Laplacian, weights: Floats) -> tuple[Floats, Floats]:
    """Return the entry at each node, and that between the ends of each edge."""
    graph, size = laplacian.graph, laplacian.graph.node_count
    factors = laplacian.factors(weights)
    # The recursion costs the squares of the column lengths, so dense factors are better solved.
    if factors is None or 30 * (np.diff(factors[0].indptr) ** 2.0).sum() > size * factors[0].nnz:
        return _by_solves(laplacian, weights)
    lower, pivots, order = factors
    keys, entries = _takahashi(lower, pivots)
    is_free = np.ones(size, dtype=bool)
    is_free[laplacian.grounds] = False
    place = np.argsort(order)

    def at(rows: Ints, columns: Ints) -> Floats:
        found = np.searchsorted(keys, _key(place[rows], place[columns], size))
        return entries.take(found, mode="clip") * (is_free[rows] & is_free[columns])

    return at(np.arange(size), np.arange(size)), at(graph.start, graph.end)


def _key(rows: Ints, columns: Ints, size: int) -> Ints:
    return np.minimum(rows, columns).astype(np.int64) * size + np.maximum(rows, columns)


def _takahashi(lower: sparse.csc_matrix, pivots: Floats) -> tuple[Ints, Floats]:
    """Fill in the inverse on the pattern of L, a level of the elimination tree at a time."""
    size, lengths = len(pivots), np.diff(lower.indptr)
    lower.sort_indices()
    nodes = np.arange(size)
    column = np.repeat(nodes, lengths)
    # Each column's diagonal entry stands just before its others.
    diagonal, slot = lower.indptr[:-1] + nodes, np.arange(lower.nnz) + column + 1
    keys, entries = np.empty(lower.nnz + size, dtype=np.int64), np.zeros(lower.nnz + size)
    keys[diagonal], keys[slot] = _key(nodes, nodes, size), _key(lower.indices, column, size)
    entries[diagonal] = 1 / pivots

    ancestor, depth = nodes.copy(), (lengths > 0).astype(np.intp)
    ancestor[lengths > 0] = lower.indices[lower.indptr[:-1][lengths > 0]]
    while depth[ancestor].any():
        depth, ancestor = depth + depth[ancestor], ancestor[ancestor]

    for level in members_of_each(depth[column]):
        partners = lengths[column[level]]
        own = np.repeat(np.arange(len(level)), partners)
        offset = lower.indptr[column[level]] - (np.cumsum(partners) - partners)
        other = np.arange(len(own)) + offset[own]
        known = np.searchsorted(keys, _key(lower.indices[level[own]], lower.indices[other], size))
        found = -sum_by(own, entries[known] * lower.data[other], len(level))
        entries[slot[level]] = found
        np.subtract.at(entries, diagonal[column[level]], lower.data[level] * found)
    return keys, entries


def _by_solves(laplacian: Laplacian, weights: Floats) -> tuple[Floats, Floats]:
    graph = laplacian.graph
    at_node, at_edge = np.zeros(graph.node_count), np.zeros(graph.edge_count)
    order = np.argsort(graph.start, kind="stable")
    bounds = np.searchsorted(graph.start[order], np.arange(graph.node_count + 1))
    for node in range(graph.node_count):
        column = laplacian.solve(weights, 1.0 * (np.arange(graph.node_count) == node))
        edges = order[bounds[node] : bounds[node + 1]]
        at_node[node], at_edge[edges] = column[node], column[graph.end[edges]]
    return at_node, at_edge
