"""A short, integral and deterministic cycle basis."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..linalg.arrays import Floats, Ints, first_of_each
from ..linalg.graph import Graph

#: Chords that close a short cycle go first, since each one offers later cycles a shortcut.
_LENGTH_LIMITS = (3, 4, 5, 6, 8, 11, 16, None)

_Neighbours = list[dict[int, int]]


class CycleBasis:
    """Cycles as the rows of a sparse matrix of ±1 over the edges.

    Edges are added to a spanning tree one at a time, and each closes the shortest cycle that
    it can. No earlier cycle holds that edge, so the matrix is unit triangular on those
    ``chords``. Hence the basis is integral: every winding vector of whole numbers can be built
    from whole turns on the chords. A minimum basis over GF(2) gives no such promise.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        keys, first, pair = np.unique(graph.pair_key, return_index=True, return_inverse=True)
        self._keys, self._first_of_pair = keys, first
        edges = np.arange(graph.edge_count)
        is_loop = graph.start == graph.end
        is_simple = (first[pair] == edges) & ~is_loop

        parent = self._breadth_first_parents()
        in_tree = (parent[graph.start] == graph.end) | (parent[graph.end] == graph.start)
        # Dense graphs consist almost wholly of such triangles, so these skip the search.
        is_triangle = is_simple & (parent[graph.start] == parent[graph.end])
        searched, paths = self._close_chords(
            edges[is_simple & (in_tree | is_triangle)], edges[is_simple & ~in_tree & ~is_triangle]
        )

        loops, repeats = edges[is_loop], edges[~is_simple & ~is_loop]
        triangles = edges[is_triangle]
        self.chords: Ints = np.concatenate([loops, triangles, searched, repeats])
        start, end = graph.start, graph.end
        # Each cycle is its chord, then the path from the chord's end back to its start.
        self._paths = np.concatenate(
            [
                end[loops],
                np.column_stack([end[triangles], parent[end[triangles]], start[triangles]]).ravel(),
                np.array([node for path in paths for node in path], dtype=np.intp),
                np.column_stack([end[repeats], start[repeats]]).ravel(),
            ]
        )
        self.lengths: Ints = np.concatenate(
            [
                np.repeat([1, 3], [len(loops), len(triangles)]),
                np.array([len(path) for path in paths], dtype=np.intp),
                np.full(len(repeats), 2),
            ]
        )

    def __len__(self) -> int:
        return len(self.chords)

    @cached_property
    def walks(self) -> tuple[Ints, Ints, Ints]:
        """The cycle, the edge and the direction of every step, in walking order."""
        cycle = np.repeat(np.arange(len(self)), self.lengths)
        is_path = np.ones(len(cycle), dtype=bool)
        is_path[np.cumsum(self.lengths) - self.lengths] = False
        steps = Graph(self._graph.node_count, np.roll(self._paths, 1), self._paths).keep(is_path)
        edge = self.chords[cycle]
        edge[is_path] = self._first_of_pair[np.searchsorted(self._keys, steps.pair_key)]
        return cycle, edge, np.where(self._graph.end[edge] == self._paths, 1, -1)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Cᵀ, with a row for each cycle."""
        cycle, edge, direction = self.walks
        return sparse.csr_array(
            (direction.astype(float), (cycle.astype(np.int32), edge.astype(np.int32))),
            shape=(len(self), self._graph.edge_count),
        )

    def turns_for(self, winding: Ints) -> Floats:
        """Return whole numbers k on the edges with Cᵀk = winding."""
        return turns_on_chords(self.matrix, self.chords, winding)

    def _breadth_first_parents(self) -> Ints:
        graph = self._graph
        degree = graph.sum_at_ends(np.ones(graph.edge_count))
        by_degree = np.argsort(-degree, kind="stable")
        hubs = by_degree[first_of_each(graph.component[by_degree])]
        return graph.rooted_search(csgraph.breadth_first_order, hubs)[1]

    def _close_chords(self, placed: Ints, waiting: Ints) -> tuple[Ints, list[list[int]]]:
        closed: list[int] = []
        paths: list[list[int]] = []
        if len(waiting):
            start, end = self._graph.start.tolist(), self._graph.end.tolist()
            neighbours: _Neighbours = [{} for _ in range(self._graph.node_count)]
            for edge in placed.tolist():
                neighbours[start[edge]][end[edge]] = neighbours[end[edge]][start[edge]] = edge
            queue = waiting.tolist()
            for limit in _LENGTH_LIMITS:
                deferred = []
                for edge in queue:
                    path = _shortest_path(neighbours, end[edge], start[edge], limit)
                    if path is None:
                        deferred.append(edge)
                        continue
                    closed.append(edge)
                    paths.append(path)
                    neighbours[start[edge]][end[edge]] = neighbours[end[edge]][start[edge]] = edge
                queue = deferred
        return np.array(closed, dtype=np.intp), paths


def turns_on_chords(cycles: sparse.csr_array, chords: Ints, winding: Ints) -> Floats:
    """Solve the triangular system by sweeps, of which real grids need only a few."""
    turns = np.zeros((cycles.shape[1], *winding.shape[1:]))
    while (missing := winding - cycles @ turns).any():
        turns[chords] += missing
    return turns


def _shortest_path(
    neighbours: _Neighbours, source: int, target: int, most_nodes: int | None
) -> list[int] | None:
    """Search from both ends at once, always growing the smaller front."""
    came_from: tuple[dict[int, int], dict[int, int]] = ({source: -1}, {target: -1})
    fronts = [[source], [target]]
    for _ in range((most_nodes or len(neighbours)) - 1):
        side = int(len(fronts[1]) < len(fronts[0]))
        seen, other, grown = came_from[side], came_from[1 - side], []
        for node in fronts[side]:
            for neighbour in neighbours[node]:
                if neighbour not in seen:
                    seen[neighbour] = node
                    if neighbour in other:
                        to_source, to_target = (_trace(tree, neighbour) for tree in came_from)
                        return to_source[::-1] + to_target[1:]
                    grown.append(neighbour)
        fronts[side] = grown
    return None


def _trace(came_from: dict[int, int], node: int) -> list[int]:
    path = []
    while node >= 0:
        path.append(node)
        node = came_from[node]
    return path
