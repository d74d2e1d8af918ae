"""The basis cycles, and the loop of a loop flow, in the user's names."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..labels import Names
from ..linalg.arrays import Floats, Ints, sum_by
from ..linalg.graph import Graph
from .html import Printed
from .model import Grid


@dataclass(frozen=True, eq=False, repr=False)
class Cycle(Printed):
    """A closed walk. Its winding is the sum of direction × (edge angle + shift), over 2π.

    Attributes
    ----------
    nodes, edges
        Their labels, in walking order.
    directions
        By edge: +1 where the walk runs along it, and −1 against it.
    """

    nodes: pd.Index
    edges: pd.Index
    directions: Ints
    _names: Names

    def __repr__(self) -> str:
        return (
            f"Cycle through {', '.join(map(self._names.node, self.nodes))}, "
            f"over {', '.join(map(self._names.edge, self.edges))}."
        )


def labelled_cycles(grid: Grid) -> list[Cycle]:
    basis = grid.topology.solver_graph.cycles
    _, edge, direction = basis.walks
    stops = np.cumsum(basis.lengths)
    return [
        _labelled(grid, edge[steps], direction[steps])
        for steps in map(slice, stops - basis.lengths, stops)
    ]


def strongest_loop(grid: Grid, circulation_mw: Floats) -> Cycle | None:
    """Return the loop around which the most power circulates, given a flow on the solver graph.

    That is the directed cycle whose smallest flow is the largest. Parallel edges count as one,
    and go by the one that carries the most.
    """
    graph = grid.topology.solver_graph.graph
    by_size = np.argsort(-np.abs(circulation_mw), kind="stable")
    _, first, pair = np.unique(graph.pair_key[by_size], return_index=True, return_inverse=True)
    edge = by_size[first]
    along = np.where(graph.start[by_size] == graph.start[edge][pair], 1, -1)
    flow_mw = sum_by(pair, along * circulation_mw[by_size], len(edge))
    order = np.argsort(-np.abs(flow_mw), kind="stable")
    order = order[((flow_mw != 0) & (graph.start != graph.end)[edge])[order]]
    edge, direction = edge[order], np.where(flow_mw[order] > 0, 1, -1)
    ends = np.array([graph.start[edge], graph.end[edge]])
    tail, head = np.where(direction > 0, ends, ends[::-1])

    def strongest(count: int) -> sparse.csr_array:
        arcs = Graph(graph.node_count, tail[:count], head[:count])
        return arcs.adjacency(np.arange(1.0, count + 1))

    def has_cycle(last: int) -> bool:
        pieces = csgraph.connected_components(strongest(last + 1), connection="strong")[0]
        return bool(pieces < graph.node_count)

    closing = bisect_left(range(len(edge)), True, key=has_cycle)
    if closing == len(edge):
        return None
    arcs = strongest(closing)
    before = csgraph.breadth_first_order(arcs, head[closing])[1]
    path = [tail[closing]]
    while path[-1] != head[closing]:
        path.append(before[path[-1]])
    steps = np.append(closing, arcs[path[:0:-1], path[-2::-1]].astype(np.intp) - 1)
    return _labelled(grid, edge[steps], direction[steps])


def _labelled(grid: Grid, merged_edges: Ints, directions: Ints) -> Cycle:
    topology = grid.topology
    edges = topology.bus_merge.edges[merged_edges]
    ends = np.column_stack([topology.graph.start[edges], topology.graph.end[edges]])
    ends = np.where(directions[:, None] > 0, ends, ends[:, ::-1])
    return Cycle(grid.nodes[pd.unique(ends.ravel())], grid.edges[edges], directions, topology.names)
