"""A block as chains of edges in series, each with a curve from its flow to its angle.

The unknowns are x = (g, z, Δ): each chain's flow beyond the base flow, the windings, and the sum
of each chain's angles. They obey linear equations, and each (g, Δ) lies on its chain's curve.
A box is two rows, of lower and upper bounds on (g, z).
"""

import numpy as np
from scipy import sparse

from ..linalg.arrays import TURN, Floats, Ints, first_of_each, runs, sum_by
from .blocks import MARGIN, Block

#: Curves are tabulated most densely at their ends, where they are steep.
_SPACING = np.sin(np.linspace(0, np.pi / 2, 17)) ** 2


class Chains:
    def __init__(self, block: Block) -> None:
        merged, graph = block.problem.solver_graph, block.problem.solver_graph.graph
        # Parallel edges of equal shift have equal angles, and act as one member of a chain.
        _, first, pair = np.unique(graph.pair_key, return_index=True, return_inverse=True)
        twin, own = first[pair], np.arange(graph.edge_count)
        direction = np.where(graph.start == graph.start[twin], 1, -1)
        is_alike = direction * merged.shift == merged.shift[twin]
        is_alike &= merged.capacity_mw * merged.capacity_mw[twin] > 0
        members, member_of_edge = np.unique(np.where(is_alike, twin, own), return_inverse=True)
        #: The block's cycles that do more than go around two such edges.
        self.cycles: Ints = np.flatnonzero(np.isin(block.chords, members))
        chain, sign = _series_classes(block.cycles[self.cycles][:, members].tocsc())
        order = np.argsort(chain, kind="stable")
        members, self._chain, self._sign = members[order], chain[order], sign[order]
        self._member_of_edge = np.argsort(order)[member_of_edge]
        #: How many members each chain has.
        self.lengths: Ints = np.bincount(chain)
        self.count, self._starts = len(self.lengths), first_of_each(self._chain)

        capacity_mw = sum_by(self._member_of_edge, merged.capacity_mw, 0)
        along_mw = np.where(is_alike, direction, 1) * block.base_flow_mw
        self._base_loading = sum_by(self._member_of_edge, along_mw, 0) / capacity_mw
        limit = np.full(len(members), np.inf)
        np.minimum.at(limit, self._member_of_edge, block.reach)
        most_loading = np.sin(limit) + 1e-11 * (1 + np.abs(self._base_loading))
        # Flows count in units of the most that the chain can carry, so that all are near 1.
        unit_mw = np.minimum.reduceat(np.abs(capacity_mw) * most_loading, self._starts)
        self._loading_per_flow = self._sign * unit_mw[self._chain] / capacity_mw
        signs = np.add.reduceat(np.sign(capacity_mw), self._starts)
        self._is_monotone = np.abs(signs) == self.lengths

        ends = (np.array([[-1], [1]]) * most_loading - self._base_loading) / self._loading_per_flow
        lowest = np.maximum.reduceat(ends.min(axis=0), self._starts)
        highest = np.minimum.reduceat(ends.max(axis=0), self._starts)
        #: The box that holds every state.
        self.box: Floats = np.hstack([[lowest, highest], block.winding_range[:, self.cycles]])
        #: A bound on the size of each unknown.
        self.scale: Floats = 1 + np.append(np.abs(self.box).max(axis=0), self.lengths * np.pi / 2)
        self.equations, self.right_side = self._kirchhoff(block, members, unit_mw)

    def _kirchhoff(
        self, block: Block, members: Ints, unit_mw: Floats
    ) -> tuple[sparse.csr_array, Floats]:
        merged = block.problem.solver_graph
        flows = sparse.csr_array((self._sign * unit_mw[self._chain], (members, self._chain)))
        nodal = (merged.graph.incidence[:, : flows.shape[0]] @ flows).tocsr()
        nodal.eliminate_zeros()
        nodal = nodal[np.flatnonzero(np.diff(nodal.indptr))]
        nodal.data /= np.repeat(abs(nodal).sum(axis=1), np.diff(nodal.indptr))
        cycles = block.cycles[self.cycles]
        around = cycles[:, members[self._starts]] @ sparse.diags_array(self._sign[self._starts])
        turns = sparse.csr_array(-TURN * sparse.identity(len(self.cycles)))
        equations = sparse.block_array([[nodal, None, None], [None, turns, around]], format="csr")
        return equations, np.append(np.zeros(nodal.shape[0]), -(cycles @ merged.shift))

    @property
    def first_angle(self) -> int:
        """The number of the first Δ among the unknowns."""
        return self.box.shape[1]

    @property
    def around(self) -> sparse.csr_array:
        """Cycles × chains: 1 where the cycle holds the chain."""
        return abs(self.equations[len(self.right_side) - len(self.cycles) :, self.first_angle :])

    def curves(self, box: Floats, chains: Ints) -> Floats:
        """Tabulate some curves within a box, as (g, Δ, error in g, error in Δ) × chains × points.

        Beside each point, the curve is within the one error of the polygon along g, and within
        the other along Δ. The first is NaN for a curve that may turn back.
        """
        lengths, table = self.lengths[chains], np.empty((4, len(chains), len(_SPACING)))
        member, starts = runs(self._starts[chains], lengths), np.cumsum(lengths) - lengths
        lower, upper = box[:, chains, None]
        flow = table[0] = lower + (upper - lower) * _SPACING
        loading = self._loading(member, flow.repeat(lengths, axis=0))
        angle = np.arcsin(loading)
        table[1] = np.add.reduceat(self._sign[member, None] * angle, starts)

        # A sine is within h² max|sin| / 8 of a chord of length h.
        rise, run = np.abs(angle[:, 1:] - angle[:, :-1]), np.abs(loading[:, 1:] - loading[:, :-1])
        size = np.abs(loading)
        sag = rise * rise / 8 * np.maximum(size[:, 1:], size[:, :-1])
        errors = np.empty((2, len(chains), len(_SPACING) - 1))
        errors[1] = np.add.reduceat(rise * sag / (run + 1e-300), starts)
        steps = np.abs(table[:2, :, 1:] - table[:2, :, :-1])
        errors[0] = errors[1] * steps[0] / (steps[1] + 1e-100)
        errors[0, ~self._is_monotone[chains]] = np.nan
        table[2:, :, 1:], table[2:, :, 0] = errors, 0.0
        np.maximum(table[2:, :, :-1], errors, out=table[2:, :, :-1])
        return table

    def reach(self, box: Floats) -> Floats:
        """Return the largest angle that each edge of the block has anywhere in a box."""
        loading = np.abs(self._loading(np.arange(len(self._chain)), box.T[self._chain]))
        return np.arcsin(loading.max(axis=1))[self._member_of_edge] + MARGIN

    def open_windings(self, box: Floats) -> Ints:
        """Return the unknowns of the windings that a box leaves a choice in."""
        return self.count + np.flatnonzero(box[0, self.count :] < box[1, self.count :])

    def chain_of(self, edges: Ints) -> Ints:
        return self._chain[self._member_of_edge[edges]]

    def _loading(self, member: Ints, flow: Floats) -> Floats:
        loading = self._base_loading[member, None] + self._loading_per_flow[member, None] * flow
        return np.minimum(np.maximum(loading, -1.0), 1.0)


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
