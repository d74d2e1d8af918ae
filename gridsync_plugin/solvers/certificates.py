"""Turns the end of an iteration into a verdict, and claims only what that point proves."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..grid.coupling import SINE
from ..grid.state import Verdict
from ..linalg.arrays import Bools, Floats, Ints, largest
from . import convexity
from .cuts import Bottleneck, flow_limits_mw, tightest_piece, violated_cut
from .newton import Point, Problem, minimise

#: ``boundary`` is an edge this close to 90°, in radians, or a cut this close to full.
BOUNDARY_TOLERANCE = 1e-8
#: Up to this far past 90°, a point that proves nothing else still solves the equations.
_UNPROVED_OVERSHOOT = 1e-6
#: A state balances each node to this share of the capacities that meet there.
_MISMATCH_TOLERANCE = 1e-9
#: And to this share of the largest flow.
_ROUNDING_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Finding:
    """A verdict on a solver graph, before it is put into the user's names."""

    verdict: Verdict
    #: The angle within which negative edges must stay for the claim to hold; NaN for no claim.
    certified_angle: float = np.nan
    limiting: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    bottleneck: Bottleneck | None = None
    reason: str = ""


def certify(problem: Problem, point: Point) -> Finding:
    """Return the verdict, with the cut or the limiting edges if there is no state."""
    merged = problem.solver_graph
    verdict = classify(problem, point)
    if verdict is Verdict.NORMAL:
        return Finding(verdict, _certified_angle(problem, point))
    limit_mw = flow_limits_mw(merged, problem.coupling.peak)
    bottleneck = violated_cut(
        merged, problem.injection_mw, limit_mw, point.flow_mw, BOUNDARY_TOLERANCE / 2
    )
    if bottleneck is not None:
        crossing = bottleneck.crossing(merged)
        return Finding(Verdict.INFEASIBLE, problem.coupling.limit, crossing, bottleneck)
    if verdict is Verdict.BOUNDARY:
        limiting = np.flatnonzero(_is_full(problem, point))
        return Finding(verdict, _certified_angle(problem, point), limiting)
    if verdict is Verdict.NO_STATE:
        return Finding(verdict, problem.coupling.limit, _saturated_edges(problem, point))
    return _undecided(problem, point)


def classify(problem: Problem, point: Point) -> Verdict:
    """Tell normal, boundary, no normal state (whether or not a flow fits) and undecided apart."""
    overshoot = problem.overshoot(point)
    worst = overshoot.max(initial=-np.inf)
    if worst > BOUNDARY_TOLERANCE and _proves_absence(problem, point, overshoot):
        return Verdict.NO_STATE
    if not _solves_equations(problem, point) or worst > _UNPROVED_OVERSHOOT:
        return Verdict.UNDECIDED
    if worst >= -BOUNDARY_TOLERANCE:
        return Verdict.BOUNDARY
    if worst > -1e-2:
        # The sine is flat at 90°, so a full cut shows in the flows long before in the angles.
        limit_mw = flow_limits_mw(problem.solver_graph, problem.coupling.peak)
        piece = tightest_piece(
            problem.solver_graph, problem.injection_mw, limit_mw, _is_full(problem, point)
        )
        if piece is not None and piece.ratio >= 1 - BOUNDARY_TOLERANCE:
            return Verdict.BOUNDARY
    return Verdict.NORMAL


def _is_full(problem: Problem, point: Point) -> Bools:
    limit_mw = flow_limits_mw(problem.solver_graph, problem.coupling.peak)
    is_flat_out = np.abs(point.flow_mw) >= (1 - BOUNDARY_TOLERANCE) * limit_mw
    return is_flat_out | (problem.overshoot(point) >= -BOUNDARY_TOLERANCE)


def _solves_equations(problem: Problem, point: Point) -> bool:
    merged, mismatch_mw = problem.solver_graph, np.abs(point.mismatch_mw)
    if not (point.converged and (mismatch_mw <= _MISMATCH_TOLERANCE * merged.stiffness_mw).all()):
        return False
    # On an enormous capacity, the last digit of an angle can be worth more than the whole flow.
    worst_mw = largest(mismatch_mw)
    if worst_mw <= _ROUNDING_TOLERANCE * largest(point.flow_mw):
        return True
    return worst_mw <= _MISMATCH_TOLERANCE * merged.weak_capacity_mw


def _proves_absence(problem: Problem, point: Point, overshoot: Floats) -> bool:
    merged = problem.solver_graph
    # The minimiser's flows differ from these by a flow without cycles that carries the
    # mismatch, so on no edge by more than its total.
    doubt_mw = np.abs(point.mismatch_mw).sum() + 1e-15 * np.abs(point.flow_mw).sum()
    is_past = np.abs(merged.capacity_mw) * problem.tail_slope * overshoot > doubt_mw
    is_past &= overshoot > BOUNDARY_TOLERANCE
    if not len(merged.negative_edges):
        return bool(is_past.any())
    # Blocks do not affect each other, so one that is convex and overshoots is proof enough.
    block = merged.graph.block
    if (is_past & ~np.isin(block, block[merged.negative_edges])).any():
        return True
    if problem.coupling is not SINE or not _solves_equations(problem, point):
        return False
    reach = np.maximum(
        convexity.reachable_angles(merged, problem.injection_mw), np.abs(point.delta)
    )
    return any(
        convexity.is_convex(merged, reach, block == number)
        for number in np.unique(block[is_past & (overshoot > _UNPROVED_OVERSHOOT)])
    )


def _certified_angle(problem: Problem, point: Point) -> float:
    if not len(problem.solver_graph.negative_edges):
        return problem.coupling.limit
    if problem.coupling is not SINE:
        return np.nan
    return convexity.certified_angle(problem.solver_graph, point.delta)


def _saturated_edges(problem: Problem, point: Point) -> Ints:
    """Flatten the tail until the minimiser is that of the paper's constrained problem."""
    for tail_slope in (1e-2, 1e-4, 1e-6):
        flatter = minimise(replace(problem, tail_slope=tail_slope), point.angle)
        if not flatter.converged or problem.overshoot(flatter).max() <= 0:
            break
        point = flatter
    return np.flatnonzero(problem.overshoot(point) > 0)


def _undecided(problem: Problem, point: Point) -> Finding:
    if not _solves_equations(problem, point):
        left_mw = largest(point.mismatch_mw)
        cause = ""
        if problem.solver_graph.is_ill_scaled:
            cause = "; rounding swamps the strongest branches, so make them ideal couplers"
        elif len(problem.solver_graph.negative_edges):
            cause = "; negative reactances make the problem non-convex"
        reason = f"A flow fits, but the iteration stopped with {left_mw:.3g} MW unbalanced{cause}."
        return Finding(Verdict.UNDECIDED, reason=reason)
    gamma = _certified_angle(problem, point)
    if not len(problem.solver_graph.negative_edges):
        reason = "A flow fits, but rounding hides whether there is a normal state."
    elif np.isnan(gamma):
        reason = (
            "A flow fits and no normal state was found, but negative reactances make the "
            "problem non-convex here, so one may exist."
        )
    else:
        reason = (
            "A flow fits, but no normal state of this winding vector keeps the negative "
            f"reactances within {np.degrees(gamma):.4g}°. Beyond that nothing is proved."
        )
    limiting = np.flatnonzero(problem.overshoot(point) > 0)
    return Finding(Verdict.UNDECIDED, limiting=limiting, reason=reason)
