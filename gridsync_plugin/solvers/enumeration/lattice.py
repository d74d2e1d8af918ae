"""Lists the winding vectors of a region that its linearised equations allow.

With each curve in a band around its chord, every flow is linear in the windings, give or take
the bands. The flows' ranges thus cut a polytope out of the box, which holds far fewer vectors.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from ...linalg.arrays import Floats, Ints
from .chains import Chains
from .pruning import Region, row_rounding

#: The matrices are dense.
_MOST_CHAINS = 1000
#: Listing is given up once the partial vectors, times the constraints on them, pass this.
_MOST_PARTIAL_SUMS = 1_500_000


class Lattice:
    def __init__(self, chains: Chains) -> None:
        self._chains = chains

    def windings(self, region: Region, most: int) -> Ints | None:
        """Return a row for each vector that may hold a state, or None if there are too many."""
        chains = self._chains
        lower, upper = region.box[:, chains.count :].astype(int)
        matrix, least, greatest = self._polytope(region)
        least, greatest = least - matrix @ lower, greatest - matrix @ lower
        # The weightiest windings go first, so that the others can make up for the least.
        spans = matrix * (upper - lower)
        order = np.argsort(-(np.abs(spans) / (greatest - least)[:, None]).sum(axis=0))
        order = order[(upper > lower)[order]]
        rest = np.array([spans.clip(max=0).sum(axis=1), spans.clip(min=0).sum(axis=1)])
        binds = (rest[0] < least) | (rest[1] > greatest)
        matrix, spans, least, greatest = (each[binds] for each in (matrix, spans, least, greatest))
        rest = rest[:, binds]
        if (rest[0] > greatest).any() or (rest[1] < least).any():
            return np.empty((0, len(lower)), dtype=int)

        sums, turns = np.zeros((1, len(matrix))), np.zeros((1, 0), dtype=np.int16)
        for cycle in order:
            steps = np.arange(upper[cycle] - lower[cycle] + 1, dtype=np.int16)
            if len(sums) * len(steps) * max(len(matrix), 30) > _MOST_PARTIAL_SUMS:
                return None
            rest -= spans[:, cycle].clip(max=0), spans[:, cycle].clip(min=0)
            grown = sums[:, None] + steps[:, None] * matrix[:, cycle]
            fits = ((grown <= greatest - rest[0]) & (grown >= least - rest[1])).all(axis=2)
            parent, step = np.nonzero(fits)
            sums, turns = grown[fits], np.column_stack([turns[parent], steps[step]])
        if len(turns) > most:
            return None
        windings = np.tile(lower, (len(turns), 1))
        windings[:, order] += turns
        return windings

    def _polytope(self, region: Region) -> tuple[Floats, Floats, Floats]:
        """Return M, and bounds on M z. The inverse only suggests the sums, which are checked."""
        chains = self._chains
        count, nothing = chains.count, (np.empty((0, len(chains.cycles))), np.empty(0), np.empty(0))
        if count > _MOST_CHAINS:
            return nothing
        rows, equations = self._independent
        slope = region.bands(np.arange(count))[0]
        try:
            inverse = np.linalg.inv(equations[:, :count] + equations[:, -count:] * slope)
        except np.linalg.LinAlgError:
            return nothing
        a, matrix, b = np.split(inverse @ chains.equations[rows], [count, -count], axis=1)
        total = inverse @ chains.right_side[rows]
        rounding = np.abs(inverse) @ row_rounding(chains)[rows]
        least, greatest = region.extents(a, b)
        is_sound = np.isfinite(total + rounding + least + greatest)
        bounds = total - greatest - rounding, total - least + rounding
        return matrix[is_sound], bounds[0][is_sound], bounds[1][is_sound]

    @cached_property
    def _independent(self) -> tuple[Ints, Floats]:
        """As many equations as there are chains. Kirchhoff's nodal law has some to spare."""
        chains = self._chains
        equations, cycle_count = chains.equations.toarray(), len(chains.cycles)
        nodal_count = len(equations) - cycle_count
        rows = np.arange(nodal_count, len(equations))
        if chains.count > cycle_count:
            pattern = np.sign(equations[:nodal_count, : chains.count]).T
            pivots = scipy.linalg.qr(pattern, mode="r", pivoting=True)[1]
            rows = np.append(pivots[: chains.count - cycle_count], rows)
        return rows, equations[rows]
