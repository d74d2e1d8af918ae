"""Solves many winding vectors of a block roughly and at once, to drop the clear failures."""

from functools import cached_property

import numpy as np

from ..grid.coupling import sine
from ..grid.cycle_basis import turns_on_chords
from ..linalg.arrays import RIGHT_ANGLE, TURN, Floats, Ints
from ..linalg.laplacian import laplacian_matrix
from ..proofs.certificates import is_clearly_past
from .blocks import Block

#: The inverse Laplacian is dense.
_MOST_NODES = 1500
_FEWEST_WINDINGS = 3
_VALUES_IN_CACHE = 30_000
_MOST_STEPS = 40
#: Each step repeats this share of the one before, which speeds up edges near 90°.
_MOMENTUM = 0.3


class Sieve:
    def __init__(self, block: Block) -> None:
        self._block, self._merged = block, block.problem.solver_graph

    @property
    def serves(self) -> bool:
        merged = self._merged
        is_plain = not (len(merged.negative_edges) or merged.is_stiff)
        return is_plain and merged.graph.node_count <= _MOST_NODES

    def passed(self, windings: Ints) -> Ints:
        """Return the rows that may hold a state."""
        if len(windings) < _FEWEST_WINDINGS or not self.serves:
            return windings
        width = max(32, _VALUES_IN_CACHE // self._merged.graph.edge_count)
        batches = np.split(windings, range(width, len(windings), width))
        return np.concatenate([self._sift(batch) for batch in batches])

    def _sift(self, windings: Ints) -> Ints:
        """Run the chord iteration on the continued equations, with a column for each vector."""
        block, merged, graph = self._block, self._merged, self._merged.graph
        capacity_mw, injection_mw = merged.capacity_mw[:, None], block.problem.injection_mw[:, None]
        turns = turns_on_chords(block.cycles, block.chords, windings.T)
        shift = block.problem.shift[:, None] - TURN * turns
        angle = self._inverse @ (injection_mw + graph.outflow(capacity_mw * shift))
        step, most_mw = np.zeros(angle.shape), merged.capacity_mw * np.sin(block.widest)
        for count in range(_MOST_STEPS):
            delta = graph.across(angle) - shift
            inside = delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE)
            flow_mw = capacity_mw * (sine(inside, RIGHT_ANGLE) + (delta - inside))
            mismatch_mw = injection_mw - graph.outflow(flow_mw)
            mismatch_mw[merged.grounds] = 0.0
            if count % 3 == 0 and count:
                live = np.flatnonzero(~is_clearly_past(merged, flow_mw, mismatch_mw, most_mw))
                windings = windings[live]
                angle, step, shift, mismatch_mw = (
                    each.take(live, axis=1) for each in (angle, step, shift, mismatch_mw)
                )
                if len(live) < 2:
                    break
            step = self._inverse @ mismatch_mw + _MOMENTUM * step
            angle += step
        return windings

    @cached_property
    def _inverse(self) -> Floats:
        merged = self._merged
        free = np.ix_(*[np.delete(np.arange(merged.graph.node_count), merged.grounds)] * 2)
        inverse = np.zeros((merged.graph.node_count,) * 2)
        inverse[free] = np.linalg.inv(
            laplacian_matrix(merged.graph, merged.capacity_mw).toarray()[free]
        )
        return inverse
