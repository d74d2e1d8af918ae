"""Whether any flow fits, and the cut that proves it if none does: "Solutions of the KCL"."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..grid.model import Grid
from ..grid.solver_graph import SolverGraph
from ..grid.state import Cut
from ..linalg.arrays import Bools, Floats, Ints, coarse_and_fine, sum_by
from ..linalg.graph import Graph

#: scipy's maximum flow counts in 32-bit integers. Each round routes what the last left over.
_UNITS = 2**29
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Bottleneck:
    """A cut of a solver graph, added up without rounding."""

    #: The side without the grounded node.
    inside: Bools
    surplus_mw: float
    capacity_mw: float

    @property
    def ratio(self) -> float:
        return abs(self.surplus_mw) / self.capacity_mw

    def crossing(self, merged: SolverGraph) -> Ints:
        return np.flatnonzero(self.inside[merged.graph.start] != self.inside[merged.graph.end])


def flow_limits_mw(merged: SolverGraph, peak: float = 1.0) -> Floats:
    """Return the most that each edge can carry at any angle."""
    return merged.on_sine_edges(peak * np.abs(merged.capacity_mw), np.inf)


def tightest_piece(
    merged: SolverGraph, injection_mw: Floats, limit_mw: Floats, severed: Bools
) -> Bottleneck | None:
    """Take the severed edges out, and return the piece that needs its border the most."""
    graph = merged.graph
    piece = graph.keep(~severed).component
    count = int(piece.max()) + 1
    border = piece[graph.start] != piece[graph.end]
    if not border.any():
        return None
    ends = np.concatenate([piece[graph.start[border]], piece[graph.end[border]]])
    capacity_mw = sum_by(ends, np.tile(limit_mw[border], 2), count)
    demand_mw = np.abs(_surplus_by_piece(merged, injection_mw, piece, count))
    ratio = np.divide(demand_mw, capacity_mw, out=np.full(count, -1.0), where=capacity_mw > 0)
    tightest = ratio.argmax()
    inside = piece == tightest
    if inside[merged.grounds].any():
        inside = ~inside & (graph.component == graph.component[inside.argmax()])
    return Bottleneck(inside, math.fsum(injection_mw[inside]), float(capacity_mw[tightest]))


def _surplus_by_piece(merged: SolverGraph, injection_mw: Floats, piece: Ints, count: int) -> Floats:
    """A grounded node balances its island exactly, whatever rounding has left in its injection."""
    island, surplus_mw = merged.graph.component, np.zeros(count)
    for part_mw in coarse_and_fine(injection_mw)[0]:
        part_mw[merged.grounds] -= sum_by(island, part_mw, 0)[island[merged.grounds]]
        surplus_mw += sum_by(piece, part_mw, count)
    return surplus_mw


def violated_cut(
    merged: SolverGraph, injection_mw: Floats, limit_mw: Floats, guess_mw: Floats, tolerance: float
) -> Bottleneck | None:
    """Return a cut whose demand exceeds ``1 + tolerance`` times its capacity, or None.

    The guess is clipped to the limits, and a maximum flow routes only what that leaves over.
    """
    graph, size = merged.graph, merged.graph.node_count
    pairs, pair = _pairs(graph)
    pair_limit_mw = sum_by(pair, limit_mw * (1 + tolerance), pairs.edge_count)
    guess_mw = np.nan_to_num(guess_mw, posinf=0, neginf=0)
    upward_mw = np.where(graph.start < graph.end, guess_mw, -guess_mw)
    flow_mw = sum_by(pair, upward_mw, pairs.edge_count).clip(-pair_limit_mw, pair_limit_mw)
    forward_mw, backward_mw = pair_limit_mw - flow_mw, pair_limit_mw + flow_mw
    # What is left is kept by itself, since the flows lack the digits to show a small remainder.
    left_mw = pairs.imbalance(injection_mw, flow_mw)

    for _ in range(_ROUNDS):
        left_mw = _surplus_by_piece(merged, left_mw, np.arange(size), size)
        if not np.abs(left_mw).sum() > 0.1 * tolerance * limit_mw.min(initial=np.inf):
            break
        moved_mw, reached = _route(pairs, left_mw, forward_mw, backward_mw)
        severed = reached[graph.start] != reached[graph.end]
        bottleneck = tightest_piece(merged, injection_mw, limit_mw, severed)
        if bottleneck is not None and bottleneck.ratio > 1 + tolerance:
            return bottleneck
        left_mw = pairs.imbalance(left_mw, moved_mw)
        forward_mw, backward_mw = forward_mw - moved_mw, backward_mw + moved_mw
    return None


def undersupplied_piece(
    merged: SolverGraph, injection_mw: Floats, limit_mw: Floats, is_slack: Bools
) -> Bools | None:
    """Suggest nodes that stay short, though slacks give any amount and surplus may spill."""
    graph = merged.graph
    deficit_mw = -injection_mw[~is_slack].clip(max=0).sum()
    if not 0 < deficit_mw < np.inf:
        return None
    pairs, pair = _pairs(graph)
    room_mw = sum_by(pair, limit_mw, pairs.edge_count)
    offered_mw = np.where(is_slack, 2 * deficit_mw, injection_mw)
    is_cut_off = ~_route(pairs, offered_mw, room_mw, room_mw)[1]
    is_border = is_cut_off[graph.start] != is_cut_off[graph.end]
    piece = graph.keep(~is_border).component
    short_mw = -injection_mw - graph.sum_at_ends(np.where(is_border, limit_mw, 0.0))
    lack_mw = sum_by(piece[is_cut_off], short_mw[is_cut_off], graph.node_count)
    return piece == lack_mw.argmax() if lack_mw.max() > 0 else None


def _pairs(graph: Graph) -> tuple[Graph, Ints]:
    """Return the graph with its parallel edges joined, and where each edge went."""
    keys, pair = np.unique(graph.pair_key, return_inverse=True)
    return Graph(graph.node_count, *np.divmod(keys, graph.node_count)), pair


def _route(
    pairs: Graph, left_mw: Floats, forward_mw: Floats, backward_mw: Floats
) -> tuple[Floats, Bools]:
    """Return a maximum flow from surplus to deficit, and the nodes that surplus still reaches."""
    size = pairs.node_count
    source, sink, nodes = size, size + 1, np.arange(size)
    unit_mw = np.abs(left_mw).sum() / _UNITS
    room_mw = np.concatenate([forward_mw, backward_mw, left_mw, -left_mw])
    tails = np.concatenate([pairs.start, pairs.end, np.full(size, source), nodes])
    heads = np.concatenate([pairs.end, pairs.start, nodes, np.full(size, sink)])
    units = (room_mw.clip(0, _UNITS * unit_mw) / unit_mw).astype(np.int32)
    used = (units > 0) & (tails != heads)
    room = sparse.csr_array(
        (units[used], (tails[used].astype(np.int32), heads[used].astype(np.int32))),
        shape=(size + 2, size + 2),
    )
    moved = sparse.csr_array(csgraph.maximum_flow(room, source, sink).flow)
    reached = np.zeros(size + 2, dtype=bool)
    reached[csgraph.breadth_first_order((room - moved) > 0, source, return_predecessors=False)] = 1
    return moved[pairs.start, pairs.end] * unit_mw, reached[:size]


def label_cut(grid: Grid, bottleneck: Bottleneck) -> Cut:
    """Put a cut of the solver graph into the user's names."""
    topology, names = grid.topology, grid.topology.names
    inside = bottleneck.inside[topology.bus_merge.group]
    outside = ~inside & (topology.island == topology.island[inside.argmax()])
    edges = grid.edges[topology.bus_merge.edges[bottleneck.crossing(topology.solver_graph)]]
    nodes = names.buses(grid.nodes[inside])
    exports = bottleneck.surplus_mw > 0

    told, sends = nodes, exports
    if outside.sum() < inside.sum():  # Name the smaller side.
        told, sends = names.buses(grid.nodes[outside]), not exports
    demand_mw, capacity_mw = abs(bottleneck.surplus_mw), bottleneck.capacity_mw
    digits = max(5, 2 - int(np.log10(bottleneck.ratio - 1)) + 1)
    text = (
        f"{demand_mw:,.{digits}g} MW must {'leave' if sends else 'reach'} {names.nodes(told)} "
        f"over {names.edges(edges)}, which can carry {capacity_mw:,.{digits}g} MW."
    )
    return Cut(nodes, edges, demand_mw, capacity_mw, exports, text)
