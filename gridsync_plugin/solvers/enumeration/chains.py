"""A block as chains of edges in series, each with a curve from its flow to its angle.

The unknowns are x = (g, Δ, z): each chain's flow beyond the base flow, the sum of its angles,
and the windings. They obey linear equations, and each (g, Δ) lies on its chain's curve.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...linalg.arrays import TURN, Floats, Ints, first_of_each, sum_by
from .blocks import MARGIN, Block

_SEGMENTS = 48


@dataclass(frozen=True, eq=False)
class Curves:
    """Each chain's curve lies within ``error`` radians of the polygon through these points."""

    flow: Floats
    angle: Floats
    error: Floats


class Chains:
    def __init__(self, block: Block) -> None:
        merged, graph = block.problem.solver_graph, block.problem.solver_graph.graph
        # Parallel edges of equal shift have equal angles, and act as one.
        _, first, pair = np.unique(graph.pair_key, return_index=True, return_inverse=True)
        twin, own = first[pair], np.arange(graph.edge_count)
        direction = np.where(graph.start == graph.start[twin], 1, -1)
        is_alike = np.abs(direction * merged.shift - merged.shift[twin]) < 1e-12
        is_alike &= merged.capacity_mw * merged.capacity_mw[twin] > 0
        members, self.member_of_edge = np.unique(np.where(is_alike, twin, own), return_inverse=True)
        capacity_mw = sum_by(self.member_of_edge, merged.capacity_mw, len(members))
        along_mw = np.where(is_alike, direction, 1) * block.base_flow_mw
        #: The block's cycles that do more than go around two such edges.
        self.cycles: Ints = np.flatnonzero(np.isin(block.chords, members))

        on_members = block.cycles[self.cycles][:, members].tocsc()
        self._chain, self._sign = _series_classes(on_members)
        self.count = int(self._chain.max()) + 1
        self._to_chain = sparse.csr_array((self._sign, (self._chain, np.arange(len(members)))))
        # Flows count in units of the chain's weakest edge, so that all unknowns are near 1.
        unit_mw = np.full(self.count, np.inf)
        np.minimum.at(unit_mw, self._chain, np.abs(capacity_mw))
        self._base_loading = sum_by(self.member_of_edge, along_mw, len(members)) / capacity_mw
        self._loading_per_flow = self._sign * unit_mw[self._chain] / capacity_mw

        kirchhoff = graph.incidence[:, members] @ self._to_chain.T @ sparse.diags_array(unit_mw)
        kirchhoff = kirchhoff.tocsr()
        kirchhoff.eliminate_zeros()
        kirchhoff = kirchhoff[np.flatnonzero(np.diff(kirchhoff.indptr))]
        kirchhoff.data /= np.repeat(abs(kirchhoff).sum(axis=1), np.diff(kirchhoff.indptr))
        leaders = first_of_each(self._chain)
        around = on_members[:, leaders] @ sparse.diags_array(self._sign[leaders])
        turns = sparse.csr_array(-TURN * sparse.identity(len(self.cycles)))
        self.equations = sparse.block_array(
            [[kirchhoff, None, None], [None, around, turns]], format="csr"
        )
        self.right_side = np.append(
            np.zeros(kirchhoff.shape[0]), -(block.cycles @ merged.shift)[self.cycles]
        )

        limit = np.full(len(members), np.inf)
        np.minimum.at(limit, self.member_of_edge, block.widest)
        most_loading = np.sin(limit) + 1e-11 * (1 + np.abs(self._base_loading))
        ends = (np.array([[-1], [1]]) * most_loading - self._base_loading) / self._loading_per_flow
        lowest, highest = np.full(self.count, -np.inf), np.full(self.count, np.inf)
        np.maximum.at(lowest, self._chain, ends.min(axis=0))
        np.minimum.at(highest, self._chain, ends.max(axis=0))
        self._lengths = np.bincount(self._chain)
        widest = sum_by(self._chain, limit + MARGIN, self.count)
        #: Rows of lower and upper bounds on x, which hold every state.
        self.box: Floats = np.hstack(
            [
                [lowest - 1e-10, highest + 1e-10],
                [-widest, widest],
                block.winding_range[:, self.cycles],
            ]
        )

    def curves(self, box: Floats) -> Curves:
        """Tabulate the curves within a box, most densely at their steep ends."""
        lower, upper = box[:, : self.count, None]
        flow = lower + (upper - lower) * np.sin(np.linspace(0, np.pi / 2, _SEGMENTS + 1)) ** 2
        loading = self._loading(flow)
        angle = np.arcsin(loading)
        run, rise = np.diff(loading), np.diff(angle)
        slope = np.maximum(np.divide(rise, run, out=np.ones(run.shape), where=run != 0), 1.0)
        # A chord is furthest from the arcsine where the two are parallel.
        ends = np.sort([loading[:, :-1], loading[:, 1:]], axis=0)
        parallel = (np.array([-1, 1])[:, None, None] * np.sqrt(1 - slope**-2.0)).clip(*ends)
        gap = np.arcsin(parallel) - angle[:, :-1] - slope * (parallel - loading[:, :-1])
        error = abs(self._to_chain) @ (np.abs(gap).max(axis=0) + MARGIN)
        return Curves(flow, self._to_chain @ angle, error.max(axis=1))

    def reach(self, box: Floats) -> Floats:
        """Return the largest angle that each edge of the block has anywhere in a box."""
        loading = np.abs(self._loading(box[:, : self.count].T)).max(axis=1)
        return np.arcsin(loading)[self.member_of_edge] + MARGIN

    def open_windings(self, box: Floats) -> Ints:
        """Return the unknowns of the windings that a box leaves a choice in."""
        first = 2 * self.count
        return first + np.flatnonzero(box[0, first:] < box[1, first:])

    def angle_widths(self, box: Floats) -> Floats:
        """Rank the chains by how much a polygon around their curves gives away."""
        return np.ptp(box[:, self.count : 2 * self.count], axis=0) / np.sqrt(self._lengths)

    def chain_of(self, edges: Ints) -> Ints:
        return self._chain[self.member_of_edge[edges]]

    def _loading(self, flow: Floats) -> Floats:
        loading = self._base_loading[:, None] + self._loading_per_flow[:, None] * flow[self._chain]
        return loading.clip(-1, 1)


def _series_classes(cycles: sparse.csc_array) -> tuple[Ints, Floats]:
    """Edges are in series if they lie on the same cycles. Return their class and direction."""
    cycles.sort_indices()
    classes: dict[bytes, int] = {}
    chain, sign = np.empty(cycles.shape[1], dtype=np.intp), np.ones(cycles.shape[1])
    for edge, (begin, stop) in enumerate(zip(cycles.indptr[:-1], cycles.indptr[1:], strict=True)):
        sign[edge] = cycles.data[begin] if stop > begin else 1.0
        key = ((cycles.indices[begin:stop] + 1) * cycles.data[begin:stop] * sign[edge]).tobytes()
        chain[edge] = classes.setdefault(key, len(classes))
    return chain, sign
