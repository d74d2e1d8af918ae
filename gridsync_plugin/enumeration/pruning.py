"""Shrinks a box without losing any state in it.

Everything that the search discards is discarded here, by sums of the equations that are
checked against the chains' curves and rounded outwards. A linear program only suggests which
sums to try, so none of its tolerances can cost a state.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..linalg.arrays import Bools, Floats, Ints, sum_by
from .blocks import MARGIN
from .chains import Chains

#: Sums are widened by this share of their terms' size.
_ROUNDING = 1e-9
#: A flow's range is narrowed only where that takes this share off, so that propagation ends.
_LEAST_GAIN = 0.004


@dataclass(frozen=True, eq=False)
class Sums:
    """Sparse rows of ``Σ (a g + b Δ) + Σ c z ≤ bound``, which every state obeys."""

    bound: Floats
    row: Ints
    chain: Ints
    a: Floats
    b: Floats
    turn_row: Ints
    #: The unknown of each c.
    winding: Ints
    c: Floats

    @classmethod
    def of(cls, chains: Chains, row: Ints, unknown: Ints, weight: Floats, bound: Floats) -> Self:
        """Take a matrix by its entries. The bound must allow for the rounding in making it."""
        is_turn = (unknown >= chains.count) & (unknown < chains.first_angle)
        is_angle = unknown >= chains.first_angle
        on_curve = (row * chains.count + unknown - is_angle * chains.first_angle)[~is_turn]
        keys, entry = np.unique(on_curve, return_inverse=True)
        own_row, chain = np.divmod(keys, chains.count)
        a, b = (sum_by(entry, (weight * on)[~is_turn], len(keys)) for on in (~is_angle, is_angle))
        bound = bound + MARGIN * sum_by(own_row, np.abs(b) * chains.lengths[chain], len(bound))
        return cls(bound, own_row, chain, a, b, row[is_turn], unknown[is_turn], weight[is_turn])

    def touching(self, is_changed: Bools) -> "Sums":
        """Keep the rows that hold one of these unknowns."""
        is_kept = np.zeros(len(self.bound), dtype=bool)
        is_kept[self.row[is_changed[self.chain]]] = True
        is_kept[self.turn_row[is_changed[self.winding]]] = True
        on, turn = np.flatnonzero(is_kept[self.row]), is_kept[self.turn_row]
        on_curves = self.row[on], self.chain[on], self.a[on], self.b[on]
        on_turns = self.turn_row[turn], self.winding[turn], self.c[turn]
        return Sums(np.where(is_kept, self.bound, np.inf), *on_curves, *on_turns)


def row_rounding(chains: Chains) -> Floats:
    """Return by how much a state may seem to miss each equation."""
    return _ROUNDING * (abs(chains.equations) @ chains.scale + np.abs(chains.right_side))


def single_equations(chains: Chains) -> Sums:
    """Return each equation as two inequalities."""
    entries, count = chains.equations.tocoo(), len(chains.right_side)
    return Sums.of(
        chains,
        np.append(entries.row, entries.row + count).astype(np.intp),
        np.tile(entries.col, 2).astype(np.intp),
        np.append(entries.data, -entries.data),
        np.append(chains.right_side, -chains.right_side) + np.tile(row_rounding(chains), 2),
    )


class Region:
    """A box with the curves within it. Methods return False if no state is left in it."""

    def __init__(self, chains: Chains, box: Floats) -> None:
        self.chains, self.box = chains, box.copy()
        self.curves = chains.curves(box, np.arange(chains.count))
        #: The unknowns whose bounds have moved since the caller last cleared this.
        self.is_changed: Bools = np.zeros(box.shape[1], dtype=bool)

    def apply(self, sums: Sums) -> bool:
        """Keep of each term what the least values of the others leave room for."""
        box, count = self.box, len(sums.bound)
        flow, angle, flow_error, angle_error = self.curves.take(sums.chain, axis=1)
        a, b = sums.a[:, None], sums.b[:, None]
        value, doubt = a * flow + b * angle, np.abs(b) * angle_error
        # The error in g bounds a term's least value, but says nothing at a given g.
        least = (value - np.fmin(np.abs(a) * flow_error, doubt)).min(axis=1)
        low = value - doubt
        far_end = (sums.c > 0).astype(np.intp)
        near = box[1 - far_end, sums.winding]
        room = sums.bound - sum_by(sums.row, least, count)
        room -= sum_by(sums.turn_row, sums.c * near, count)
        if (room < 0).any():
            return False

        new = box.copy()
        turns = np.floor(room[sums.turn_row] / np.abs(sums.c) + _ROUNDING)
        np.minimum.at(new[1], sums.winding, np.where(far_end, near + turns, np.inf))
        np.maximum.at(new[0], sums.winding, np.where(far_end, -np.inf, near - turns))
        most = least + room[sums.row]
        for side, narrow in ((0, np.maximum), (1, np.minimum)):
            cut = np.flatnonzero(low[:, -side] > most)
            inwards = slice(None, None, 1 - 2 * side)
            reached = _first_below(flow[cut, inwards], low[cut, inwards] - most[cut, None])
            narrow.at(new[side], sums.chain[cut], reached)
        if (new[0] > new[1]).any():
            return False
        self._move_to(new)
        return True

    def widths(self) -> Floats:
        """Return the range of each chain's angle, and a like measure for each winding."""
        angle, turns = self.curves[1], self.box[:, self.chains.count :]
        return np.append(np.abs(angle[:, -1] - angle[:, 0]), 2 * (turns[1] - turns[0]))

    def bands(self, chains: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the slope s of each curve's chord, and the least and greatest ``Δ − s g``."""
        flow, angle, flow_error, angle_error = self.curves.take(chains, axis=1)
        slope = (angle[:, -1:] - angle[:, :1]) / np.maximum(flow[:, -1:] - flow[:, :1], 1e-9)
        height, margin = angle - slope * flow, MARGIN * self.chains.lengths[chains]
        error = np.fmin(np.abs(slope) * flow_error, angle_error)
        return (
            slope[:, 0],
            (height - error).min(axis=1) - margin,
            (height + error).max(axis=1) + margin,
        )

    def extents(self, a: Floats, b: Floats, own: Ints) -> tuple[Floats, Floats]:
        """Bound ``Σ (a g + b Δ)`` by row: its own chain by the curve, and the rest by bands."""
        flow, angle, flow_error, angle_error = self.curves.take(own, axis=1)
        at = np.arange(len(own)), own
        own_a, own_b = a[at][:, None], b[at][:, None]
        value = own_a * flow + own_b * angle
        error = np.fmin(np.abs(own_a) * flow_error, np.abs(own_b) * angle_error)
        error += np.abs(own_b) * MARGIN * self.chains.lengths[own, None]
        slope, lowest, highest = self.bands(np.arange(self.chains.count))
        a, b, (lower, upper) = a + b * slope, b.copy(), self.box[:, : self.chains.count]
        a[at] = b[at] = 0.0
        middle = (a @ (upper + lower) + b @ (highest + lowest)) / 2
        radius = (np.abs(a) @ (upper - lower) + np.abs(b) @ (highest - lowest)) / 2
        least, greatest = (value - error).min(axis=1), (value + error).max(axis=1)
        return middle - radius + least, middle + radius + greatest

    def _move_to(self, new: Floats) -> None:
        moved = np.flatnonzero(new[1] - new[0] < (1 - _LEAST_GAIN) * (self.box[1] - self.box[0]))
        self.box[:, moved], self.is_changed[moved] = new[:, moved], True
        if len(chains := moved[moved < self.chains.count]):
            self.curves[:, chains] = self.chains.curves(self.box, chains)


def _first_below(place: Floats, excess: Floats) -> Floats:
    """Return where each polygon, which starts above 0, first comes down to it."""
    rows, first = np.arange(len(place)), (excess <= 0).argmax(axis=1)
    above, below = excess[rows, first - 1], excess[rows, first]
    start = place[rows, first - 1]
    return start + (place[rows, first] - start) * (above / (above - below))
