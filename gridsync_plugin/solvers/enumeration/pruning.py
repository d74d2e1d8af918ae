"""Shrinks a box without losing any state in it.

Everything that the search discards is discarded here, by sums of the equations that are
checked against the chains' curves and rounded outwards. A linear program only suggests which
sums to try, so none of its tolerances can cost a state.
"""

import numpy as np

from ...linalg.arrays import Bools, Floats
from .chains import Chains, Curves

#: Sums are widened by this share of their terms' size.
_ROUNDING = 1e-9


class Pruner:
    """Its methods shrink a box in place, and return False if no state is left in it."""

    def __init__(self, chains: Chains, curves: Curves) -> None:
        self.chains, self.curves = chains, curves
        count = chains.count
        self.flows, self.angles = slice(count), slice(count, 2 * count)
        self.windings = slice(2 * count, None)
        self._rows = np.arange(count)
        self._columns = chains.equations.tocsc()
        self._transposed = self._columns.T
        self._sizes = abs(chains.equations)
        self._used = np.flatnonzero(np.diff(self._columns.indptr))
        ends = np.sort([curves.angle[:, :-1], curves.angle[:, 1:]], axis=0)
        self._least_angle, self._most_angle = (
            ends[0] - curves.error[:, None],
            ends[1] + curves.error[:, None],
        )
        self._scale = 1 + np.abs(chains.box).max(axis=0)
        self._row_rounding = _ROUNDING * (self._sizes @ self._scale + np.abs(chains.right_side))

    def propagate(self, box: Floats, rounds: int) -> bool:
        """Apply each equation by itself, and the curves, until little changes."""
        columns, equations = self._columns, self.chains.equations
        for _ in range(rounds):
            width = box[1] - box[0]
            middle = (box[0] + box[1]) / 2
            miss = self.chains.right_side - equations @ middle
            room = self._sizes @ width / 2 + self._row_rounding
            if (np.abs(miss) > room).any():
                return False
            # What an unknown must make up, and how much of that the others can take over.
            needed = miss[columns.indices] / columns.data
            spare = room[columns.indices] / np.abs(columns.data)
            starts, used = columns.indptr[self._used], self._used
            lower = box[1, used] + np.maximum.reduceat(needed - spare, starts)
            upper = box[0, used] + np.minimum.reduceat(needed + spare, starts)
            box[0, used] = np.maximum(box[0, used], lower)
            box[1, used] = np.minimum(box[1, used], upper)
            if not self._settle(box, self.segments_in(box)):
                return False
            if (box[1] - box[0] >= 0.9 * width).all():
                break
        return True

    def combine(self, box: Floats, multipliers: Floats) -> bool:
        """Apply one weighted sum of the equations."""
        curves, windings = self.curves, box[:, self.windings]
        weight = self._transposed @ multipliers
        is_live = self.segments_in(box)
        if not is_live.any(axis=1).all():
            return False
        at_points = (
            weight[self.flows, None] * curves.flow + weight[self.angles, None] * curves.angle
        )
        low = np.where(is_live, np.minimum(at_points[:, :-1], at_points[:, 1:]), np.inf)
        high = np.where(is_live, np.maximum(at_points[:, :-1], at_points[:, 1:]), -np.inf)
        least, most = low.min(axis=1), high.max(axis=1)
        turns = np.sort(weight[self.windings] * windings, axis=0)
        doubt = (
            np.abs(weight[self.angles]) @ curves.error + np.abs(multipliers) @ self._row_rounding
        )
        target = multipliers @ self.chains.right_side
        can_rise = target - least.sum() - turns[0].sum() + doubt
        can_fall = most.sum() + turns[1].sum() - target + doubt
        if can_rise < 0 or can_fall < 0:
            return False
        is_live &= (low <= (least + can_rise)[:, None]) & (high >= (most - can_fall)[:, None])
        counts = np.abs(weight[self.windings]) > 1e-9
        allowed = np.array([turns[1] - can_fall, turns[0] + can_rise])[:, counts]
        allowed = np.sort(allowed / weight[self.windings][counts], axis=0)
        windings[0, counts] = np.maximum(windings[0, counts], allowed[0])
        windings[1, counts] = np.minimum(windings[1, counts], allowed[1])
        return self._settle(box, is_live)

    def segments_in(self, box: Floats) -> Bools:
        flow, (lower, upper) = self.curves.flow, box[:, :, None]
        is_live = (flow[:, 1:] >= lower[self.flows]) & (flow[:, :-1] <= upper[self.flows])
        is_live &= self._most_angle >= lower[self.angles]
        is_live &= self._least_angle <= upper[self.angles]
        return is_live

    def _settle(self, box: Floats, is_live: Bools) -> bool:
        """Fit the box to the segments that are left, and to whole windings."""
        flow = self.curves.flow
        first, last = is_live.argmax(axis=1), is_live.shape[1] - is_live[:, ::-1].argmax(axis=1)
        lower = [
            flow[self._rows, first],
            self._least_angle.min(axis=1, where=is_live, initial=np.inf),
            np.ceil(box[0, self.windings] - _ROUNDING),
        ]
        upper = [
            flow[self._rows, last],
            self._most_angle.max(axis=1, where=is_live, initial=-np.inf),
            np.floor(box[1, self.windings] + _ROUNDING),
        ]
        box[:, self.windings] = lower[2], upper[2]
        np.maximum(box[0], np.concatenate(lower), out=box[0])
        np.minimum(box[1], np.concatenate(upper), out=box[1])
        return bool((box[0] <= box[1]).all())
