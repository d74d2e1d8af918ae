"""Lists the winding vectors of a region that its linearised equations allow.

With each curve in a band around its chord, every flow is linear in the windings, give or take
the bands. The flows' ranges thus cut a polytope out of the box, which holds far fewer vectors.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..linalg.arrays import Floats, Ints
from .chains import Chains
from .pruning import Region, row_rounding

#: Each watched flow costs a dense row. In larger blocks, only those of open cycles are watched.
_MOST_WATCHED = 700
#: Listing is given up once the partial vectors, times the constraints on them, pass this.
_MOST_PARTIAL_SUMS = 1_500_000


class Lattice:
    def __init__(self, chains: Chains) -> None:
        self._chains, self._rounding = chains, row_rounding(chains)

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
        """Return M, and bounds on M z. The solve only suggests the sums, which are checked."""
        chains, count, equations = self._chains, self._chains.count, self._chains.equations
        watched = np.arange(count)
        if count > _MOST_WATCHED:
            open_cycles = chains.around[chains.open_windings(region.box) - count]
            watched = np.unique(open_cycles.indices)[:_MOST_WATCHED]
        slope = sparse.diags_array(region.bands(np.arange(count))[0])
        jacobian = equations[:, :count] + equations[:, -count:] @ slope
        row_scale = sparse.diags_array(1 / (abs(jacobian).sum(axis=1) + 1e-12))
        jacobian = row_scale @ jacobian
        # The nodal law has equations to spare, so the rows of the inverse come by least squares.
        try:
            factors = splu((jacobian.T @ jacobian).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:
            return np.empty((0, len(chains.cycles))), np.empty(0), np.empty(0)
        picks = 1.0 * (np.arange(count)[:, None] == watched)
        multipliers = (row_scale @ jacobian) @ factors.solve(picks)
        a, matrix, b = np.split((equations.T @ multipliers).T, [count, -count], axis=1)
        total, rounding = chains.right_side @ multipliers, self._rounding @ np.abs(multipliers)
        least, greatest = region.extents(a, b, watched)
        is_sound = np.isfinite(total + rounding + least + greatest)
        bounds = total - greatest - rounding, total - least + rounding
        return matrix[is_sound], bounds[0][is_sound], bounds[1][is_sound]
