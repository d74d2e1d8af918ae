"""The linear program of a patch: its equations, with each curve replaced by a polygon around it."""

import threading

import highspy
import numpy as np

from ..linalg.arrays import Floats, Ints
from ..parallel import Clock
from .blocks import MARGIN
from .patches import Patch
from .pruning import Region, Sums

_Status = highspy.HighsModelStatus
#: Each polygon's sides are parallel to the chords between these points of the curve.
_CHORD_STARTS, _CHORD_ENDS = np.array([(0, 16), (5, 11), (1, 15), (11, 16), (0, 5)]).T
#: A side is left out unless it turns by this many radians, over the curve, from the one before.
_LEAST_BEND = 0.08
#: An angle is pushed only if that may gain this many radians.
_LEAST_GAIN = 0.05
_DUAL, _PRIMAL = 1, 4
_solvers = threading.local()


def best_sums(patch: Patch, region: Region, targets: Ints, clock: Clock) -> Sums:
    """Push each target to both its ends, and return the sums of equations that hold it there."""
    chains = region.chains
    highs, bounds = _program(patch, region)
    is_winding = targets >= chains.count
    columns = np.searchsorted(patch.unknowns, np.where(is_winding, 0, chains.first_angle) + targets)
    # An end that an earlier solution has reached cannot move, and needs no program.
    goal = np.array([[-1], [1]]) * bounds[:, columns] - np.where(is_winding, 1e-6, _LEAST_GAIN)
    is_wanted, found, count = np.ones(goal.shape, dtype=bool), [], len(patch.right_side)
    for side, direction in enumerate((-1.0, 1.0)):
        for number, column in enumerate(columns.tolist()):
            if not is_wanted[side, number] or clock.has_run_out():
                continue
            highs.changeColCost(column, -direction)
            highs.run()
            if highs.getModelStatus() != _Status.kOptimal:
                is_infeasible = highs.getModelStatus() == _Status.kInfeasible
                if is_infeasible and (ray := highs.getDualRay())[1]:
                    found += [ray[2][:count], -ray[2][:count]]
                return _summed(patch, region, found)
            solution = highs.getSolution()
            point = np.array(solution.col_value)[columns]
            if direction * point[number] < goal[side, number]:
                found.append(-np.array(solution.row_dual[:count]))
            is_wanted[0] &= -point < goal[0]
            is_wanted[1] &= point < goal[1]
            highs.changeColCost(column, 0.0)
            highs.setOptionValue("simplex_strategy", _PRIMAL)  # The point stays feasible.
    return _summed(patch, region, found)


def _summed(patch: Patch, region: Region, found: list[Floats]) -> Sums:
    multipliers = np.array(found).reshape(len(found), len(patch.right_side))
    weights = multipliers @ patch.equations
    bound = multipliers @ patch.right_side + np.abs(multipliers) @ patch.rounding
    is_tiny = np.abs(weights) < 1e-9
    bound += (np.abs(weights) * is_tiny) @ region.chains.scale[patch.unknowns]
    row, column = np.nonzero(~is_tiny)
    return Sums.of(region.chains, row, patch.unknowns[column], weights[row, column], bound)


def _program(patch: Patch, region: Region) -> tuple[highspy.Highs, Floats]:
    """Return the solver with the program in it, and the bounds on its columns."""
    flow, angle, flow_error, angle_error = region.curves.take(patch.chains, axis=1)
    margin = MARGIN * region.chains.lengths[patch.chains]
    bounds = np.hstack(
        [
            region.box[:, patch.unknowns[: -len(patch.chains)]],
            _extent(angle, angle_error * np.isnan(flow_error), margin),
        ]
    )
    run = flow[:, _CHORD_ENDS] - flow[:, _CHORD_STARTS]
    slope = (angle[:, _CHORD_ENDS] - angle[:, _CHORD_STARTS]) / np.maximum(run, 1e-6)
    is_side = np.ones(slope.shape, dtype=bool)
    is_side[:, 1:] = np.abs(slope[:, 1:] - slope[:, :-1]) * run[:, :1] > _LEAST_BEND
    chain, slope = np.nonzero(is_side)[0], slope[is_side][:, None]
    error = np.fmin(np.abs(slope) * flow_error[chain], angle_error[chain])
    sides = _extent(angle[chain] - slope * flow[chain], error, margin[chain])

    highs, equations = _solver(), patch.equations
    highs.addVars(bounds.shape[1], *bounds)
    first_angle = bounds.shape[1] - len(patch.chains)
    starts = np.append(equations.indptr[:-1], equations.nnz + 2 * np.arange(len(chain)))
    highs.addRows(
        len(patch.right_side) + len(chain),
        np.append(patch.right_side, sides[0]),
        np.append(patch.right_side, sides[1]),
        equations.nnz + 2 * len(chain),
        starts.astype(np.int32),
        np.append(equations.indices, chain[:, None] + [0, first_angle]).astype(np.int32),
        np.append(equations.data, np.hstack([-slope, np.ones(slope.shape)])),
    )
    return highs, bounds


def _extent(values: Floats, error: Floats, margin: Floats) -> Floats:
    return np.array([(values - error).min(axis=1) - margin, (values + error).max(axis=1) + margin])


def _solver() -> highspy.Highs:
    """Return this thread's solver, emptied. A new one costs more than a small program."""
    if not hasattr(_solvers, "highs"):
        _solvers.highs = highspy.Highs()
        for option, value in {
            "output_flag": False,
            "presolve": "off",
            "simplex_scale_strategy": 0,
            "simplex_dual_edge_weight_strategy": 1,
            "simplex_iteration_limit": 20_000,
            "dual_simplex_cost_perturbation_multiplier": 0.0,
            "primal_simplex_bound_perturbation_multiplier": 0.0,
        }.items():
            _solvers.highs.setOptionValue(option, value)
    _solvers.highs.clearModel()
    _solvers.highs.setOptionValue("simplex_strategy", _DUAL)
    return _solvers.highs
