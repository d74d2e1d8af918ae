"""Multigraphs as arrays of edge ends: components, spanning forests and blocks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from .arrays import Bools, Floats, Ints, coarse_and_fine, first_of_each


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge ``e`` runs from node ``start[e]`` to node ``end[e]``."""

    node_count: int
    start: Ints
    end: Ints

    @property
    def edge_count(self) -> int:
        return len(self.start)

    @property
    def ends(self) -> Ints:
        """A row of the starts, and a row of the ends."""
        return np.array([self.start, self.end])

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """E: +1 where an edge starts, −1 where it ends, and nothing for a self-loop."""
        return self._by_edge.tocsr()

    @cached_property
    def component(self) -> Ints:
        """The number of each node's connected component."""
        return csgraph.connected_components(self.adjacency(), directed=False)[1]

    @cached_property
    def pair_key(self) -> Ints:
        """A number that parallel edges share, whatever their direction."""
        low = np.minimum(self.start, self.end).astype(np.int64)
        return low * self.node_count + np.maximum(self.start, self.end)

    def adjacency(self, weights: Floats | None = None) -> sparse.csr_array:
        """Return the matrix with an entry at (start, end) for each edge."""
        return sparse.csr_array(
            (
                np.ones(self.edge_count) if weights is None else weights,
                (self.start.astype(np.int32), self.end.astype(np.int32)),
            ),
            shape=(self.node_count, self.node_count),
        )

    def keep(self, edges: Ints | Bools) -> "Graph":
        """Return the graph of all nodes and these edges."""
        if edges.dtype == bool and edges.all():
            return self
        return Graph(self.node_count, self.start[edges], self.end[edges])

    def joined_to(self, nodes: Ints | Bools) -> Bools:
        """Tell which nodes lie in a component with any of these."""
        return np.isin(self.component, self.component[nodes])

    def across(self, potential: Floats) -> Floats:
        """Return Eᵀθ. Nodes run along the first axis."""
        drop = potential.take(self.start, axis=0, mode="wrap")  # The fastest mode; none wraps.
        drop -= potential.take(self.end, axis=0, mode="wrap")
        return drop

    def outflow(self, flow: Floats) -> Floats:
        """Return E f."""
        return self._by_edge @ flow

    def imbalance(self, injection: Floats, flow: Floats) -> Floats:
        """Return p − E f, without the rounding of large terms that cancel."""
        supplied, carried = coarse_and_fine(injection, flow)
        return (supplied[0] - self.outflow(carried[0])) + (supplied[1] - self.outflow(carried[1]))

    @cached_property
    def _by_edge(self) -> sparse.csc_array:
        """Its columns are all of one length, which makes the product twice as fast."""
        is_proper = self.start != self.end
        nodes = np.column_stack([self.start, self.end])[is_proper].astype(np.int32).ravel()
        bounds = np.append(0, np.cumsum(2 * is_proper)).astype(np.int32)
        signs = np.tile([1.0, -1.0], len(nodes) // 2)
        return sparse.csc_array((signs, nodes, bounds), shape=(self.node_count, self.edge_count))

    def at_ends(self, at_start: Floats, at_end: Floats) -> Floats:
        """Add up, by node, one value at each edge's start and another at its end."""
        starts, ends = self._by_end
        total = starts @ at_start
        total += ends @ at_end
        return total

    @cached_property
    def _by_end(self) -> list[sparse.csc_array]:
        ones, bounds = np.ones(self.edge_count), np.arange(self.edge_count + 1, dtype=np.int32)
        shape = (self.node_count, self.edge_count)
        ends = (self.start.astype(np.int32), self.end.astype(np.int32))
        return [sparse.csc_array((ones, nodes, bounds), shape=shape) for nodes in ends]

    def sum_at_ends(self, values: Floats) -> Floats:
        """Add each edge's value to both of its nodes."""
        return self._unsigned @ values

    @cached_property
    def _unsigned(self) -> sparse.csc_array:
        matrix = self._by_edge
        return sparse.csc_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    def spanning_edges(self, cost: Floats | None = None) -> Ints:
        """Return the cheapest spanning forest. Ties go to the earlier edge."""
        order = np.arange(self.edge_count) if cost is None else np.argsort(cost, kind="stable")
        rank = first_of_each(self.pair_key[order])
        forest = csgraph.minimum_spanning_tree(self.keep(order[rank]).adjacency(rank + 1.0))
        return np.sort(order[forest.data.astype(np.intp) - 1])

    def potential(
        self, drop: Floats, cost: Floats | None = None, roots: Ints | None = None
    ) -> Floats:
        """Return the θ with Eᵀθ = drop on the cheapest spanning forest, and 0 at the roots."""
        tree = self.spanning_edges(cost)
        roots = first_of_each(self.component) if roots is None else roots
        return Forest(self.keep(tree), roots).potential(drop[tree])

    def rooted_search(self, search: Any, roots: Ints) -> tuple[Ints, Ints]:
        """Run a csgraph search from one root per component: visiting order and parents."""
        top = self.node_count
        joined = Graph(
            top + 1, np.append(self.start, np.full(len(roots), top)), np.append(self.end, roots)
        )
        one_way = joined.adjacency()
        order, parent = search((one_way + one_way.T).tocsr(), top, directed=True)
        return order[1:], np.where(parent[:top] == top, -1, parent[:top])

    @cached_property
    def block(self) -> Ints:
        """The number of each edge's biconnected block. A bridge or a self-loop is one alone."""
        order, parent = self.rooted_search(csgraph.depth_first_order, first_of_each(self.component))
        visit = np.argsort(order)
        deeper = np.where(visit[self.start] > visit[self.end], self.start, self.end)
        highest_reached = visit.copy()
        np.minimum.at(highest_reached, deeper, np.minimum(visit[self.start], visit[self.end]))

        children = order[parent[order] >= 0]
        reach, above = highest_reached.tolist(), parent.tolist()
        for node in children[::-1].tolist():
            reach[above[node]] = min(reach[above[node]], reach[node])
        # A subtree that reaches past its parent lies in the same block as the parent.
        tied = children[np.array(reach)[children] < visit[parent[children]]]
        label = Graph(self.node_count, tied, parent[tied]).component[deeper]
        own = self.node_count + np.arange(self.edge_count)
        return np.unique(np.where(self.start == self.end, own, label), return_inverse=True)[1]

    @property
    def is_bridge(self) -> Bools:
        return (np.bincount(self.block)[self.block] == 1) & (self.start != self.end)


class Forest:
    """Kirchhoff's laws on a graph without cycles, given one root in each tree."""

    def __init__(self, graph: Graph, roots: Ints) -> None:
        self._graph = graph
        self._below_root = np.ones(graph.node_count, dtype=bool)
        self._below_root[roots] = False

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        return splu(self._graph.incidence[self._below_root].tocsc(), relax=1, panel_size=1)

    def potential(self, drop: Floats) -> Floats:
        """Return the θ with Eᵀθ = drop that is 0 at the roots."""
        potential = np.zeros(self._graph.node_count)
        if drop.any():
            potential[self._below_root] = self._factors.solve(drop, trans="T")
        return potential

    def flow(self, injection: Floats) -> Floats:
        """Return the f with E f = injection off the roots. Nodes run along the first axis."""
        return self._factors.solve(injection[self._below_root])
