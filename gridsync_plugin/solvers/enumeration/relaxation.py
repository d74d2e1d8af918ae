"""The linear program: the equations, with each curve replaced by a polygon around it."""

import highspy
import numpy as np
from scipy import sparse

from ...linalg.arrays import Floats
from .clock import Clock
from .pruning import Pruner

_Status = highspy.HighsModelStatus
#: Each polygon's sides are parallel to the chords between these shares of the curve's points.
_CHORDS = [(0, 1), (0.3, 0.7), (0.05, 0.95), (0.7, 1), (0, 0.3)]
_STEPS_BETWEEN_CLOCK_CHECKS = 1000


class Relaxation:
    """The sides keep their slopes, so a new box changes only bounds and the basis stays warm."""

    def __init__(self, pruner: Pruner) -> None:
        self._pruner, curves, chains = pruner, pruner.curves, pruner.chains
        begin, end = np.rint(np.array(_CHORDS) * (curves.flow.shape[1] - 1)).astype(int).T
        run = curves.flow[:, end] - curves.flow[:, begin]
        slope = (curves.angle[:, end] - curves.angle[:, begin]) / np.maximum(run, 1e-6)
        height = curves.angle[:, None] - slope[:, :, None] * curves.flow[:, None]
        # A side is left out where the one before it is as good, as on a nearly straight curve.
        bend = np.abs(np.diff(slope, prepend=np.inf)) * np.ptp(curves.flow, axis=1)[:, None]
        self._chain, side = np.nonzero(bend > 0.03)
        height = height[self._chain, side]
        self._low, self._high = np.sort([height[:, :-1], height[:, 1:]], axis=0)
        self._error = curves.error[self._chain]

        rows, equation_count = np.arange(len(side)), len(chains.right_side)
        sides = sparse.csr_array(
            (
                np.append(-slope[self._chain, side], np.ones(len(rows))),
                (np.tile(rows, 2), np.append(self._chain, self._chain + chains.count)),
            ),
            shape=(len(rows), chains.box.shape[1]),
        )
        matrix = sparse.vstack([chains.equations, sides], format="csr")
        self._side_rows = (equation_count + rows).astype(np.int32)
        self._columns = np.arange(matrix.shape[1], dtype=np.int32)
        self._objective = 0

        self._highs = highspy.Highs()
        for option, value in {
            "output_flag": False,
            "presolve": "off",
            "simplex_strategy": 1,
            "simplex_scale_strategy": 0,
            "simplex_dual_edge_weight_strategy": 1,
            "simplex_iteration_limit": _STEPS_BETWEEN_CLOCK_CHECKS,
        }.items():
            self._highs.setOptionValue(option, value)
        bounds = np.append(chains.right_side, np.zeros(len(rows)))
        self._highs.addVars(len(self._columns), *chains.box)
        self._highs.addRows(
            len(bounds), bounds, bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def _enter(self, box: Floats) -> None:
        is_live = self._pruner.segments_in(box)[self._chain]
        lower = self._low.min(axis=1, where=is_live, initial=np.inf) - self._error
        upper = self._high.max(axis=1, where=is_live, initial=-np.inf) + self._error
        self._highs.changeColsBounds(len(self._columns), self._columns, box[0], box[1])
        self._highs.changeRowsBounds(len(lower), self._side_rows, lower, upper)

    def push(
        self, box: Floats, unknown: int, direction: float, clock: Clock
    ) -> tuple[Floats | None, Floats | None]:
        """Move one unknown as far as it goes. Return the point, if any, and the multipliers."""
        highs, count = self._highs, len(self._pruner.chains.right_side)
        self._enter(box)
        highs.changeColCost(self._objective, 0.0)
        highs.changeColCost(unknown, -direction)
        self._objective = unknown
        for _ in range(1000):
            highs.run()
            if highs.getModelStatus() != _Status.kIterationLimit or clock.has_run_out():
                break
        if highs.getModelStatus() == _Status.kOptimal:
            solution = highs.getSolution()
            return np.array(solution.col_value), np.array(solution.row_dual[:count])
        if highs.getModelStatus() == _Status.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            if has_ray:
                return None, ray[:count]
        highs.clearSolver()
        return None, None
