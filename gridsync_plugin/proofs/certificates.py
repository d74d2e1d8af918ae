"""The one place where a verdict is checked. It claims only what a point proves.

By the paper's theorems in "Solutions by convex optimization", a winding vector has a normal state
exactly if the minimiser of its convex problem lies inside the limits.
`classify` judges one point, and the two `is_clearly` tests let batches decide a subset of the same.
"""

from dataclasses import dataclass, field

import numpy as np

from ..grid.coupling import SINE
from ..grid.equations import STEP_TOLERANCE, Point, Problem
from ..grid.solver_graph import SolverGraph
from ..grid.state import Verdict
from ..linalg.arrays import Bools, Floats, Ints, largest
from . import convexity
from .cuts import Bottleneck, flow_limits_mw
from .enclosure import MOST_DOUBT, angle_doubt
from .existence import has_solution_beside

#: ``boundary`` is an edge this close to 90°, in radians, or a cut overfull by less than this.
BOUNDARY_TOLERANCE = 1e-8
#: An edge this far from 90°, in radians, keeps a reserve that rounding cannot use up.
_CLEARANCE = 0.05
#: A state balances each node to this share of the flows that meet there,
_MISMATCH_TOLERANCE = 1e-9
#: plus this share of the weakest capacity.
_NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Finding:
    """A verdict on a solver graph, before it is put into the user's names."""

    verdict: Verdict
    #: The angle within which negative edges must stay for the claim to hold; NaN for no claim.
    certified_angle: float = np.nan
    limiting: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    bottleneck: Bottleneck | None = None
    reason: str = ""


def is_clearly_normal(
    merged: SolverGraph, last_move: Floats, loading: Floats, negative_shares: Floats
) -> Bools:
    """Tell which scenarios of a fast path have the state that `solve` finds.

    All others must go to the full solver. Scenarios run along the last axis: ``last_move`` is
    the largest move of a node's angle in the last step, ``loading`` the highest |f/K| of a sine
    edge, and ``negative_shares`` holds f/K on ``merged.negative_edges``. The graph may be the one
    before an outage, since what is convex stays so when edges are taken out.
    """
    # The flows of the last step make up the mismatch, and change no loading by over twice its size.
    is_clear = (2 * last_move <= STEP_TOLERANCE) & (loading < np.cos(_CLEARANCE))
    if len(merged.negative_edges):
        is_clear &= np.abs(negative_shares).max(axis=0) < np.sin(convexity.convex_angle(merged))
    return is_clear & (not merged.is_ill_scaled)


def is_clearly_past(
    merged: SolverGraph, flow_mw: Floats, mismatch_mw: Floats, most_mw: Floats
) -> Bools:
    """Tell which rough solutions of the continued equations prove that a flow passes its most.

    Scenarios run along the last axis. With positive capacities, the exact flows differ from
    these by a flow without cycles that carries the mismatch, so on no edge by more than its total.
    """
    excess_mw = (np.abs(flow_mw).T - most_mw - _NEGLIGIBLE_SHARE * merged.capacity_mw).T
    doubt_mw = np.abs(mismatch_mw).sum(axis=0) + 1e-13 * np.abs(flow_mw).sum(axis=0)
    return (excess_mw.max(axis=0, initial=0.0) > doubt_mw) & (not len(merged.negative_edges))


def classify(problem: Problem, point: Point) -> Verdict:
    """Tell normal, boundary, no normal state (whether or not a flow fits) and undecided apart."""
    verdict = _by_the_angles(problem, point)
    if verdict in (Verdict.NORMAL, Verdict.BOUNDARY):
        widest = problem.coupling.limit + BOUNDARY_TOLERANCE * (verdict is Verdict.BOUNDARY)
        if not has_solution_beside(problem, point, widest):
            return Verdict.UNDECIDED
    return verdict


def is_past_the_limit(problem: Problem, point: Point) -> bool:
    """Whether the point stands for a solution of the continued equations that is no state."""
    doubt = largest(angle_doubt(problem, point))
    return doubt <= MOST_DOUBT and problem.overshoot(point).max(initial=-np.inf) > doubt


def _by_the_angles(problem: Problem, point: Point) -> Verdict:
    merged, overshoot = problem.solver_graph, problem.overshoot(point)
    worst = overshoot.max(initial=-np.inf)
    # A mismatch that is small beside the weakest edge settles most cases without a closer look.
    if problem.coupling is SINE and worst < -_CLEARANCE and point.converged:
        if np.abs(point.mismatch_mw).sum() <= _NEGLIGIBLE_SHARE * merged.weakest_mw:
            return Verdict.NORMAL
    elif worst > MOST_DOUBT:
        limit_mw = flow_limits_mw(merged, problem.coupling.peak)
        if is_clearly_past(merged, point.flow_mw, point.mismatch_mw, limit_mw):
            return Verdict.NO_STATE

    doubt = angle_doubt(problem, point)
    is_past = overshoot - doubt > BOUNDARY_TOLERANCE
    if is_past.any() and _proves_absence(problem, point, is_past, doubt):
        return Verdict.NO_STATE
    if not (is_balanced(problem, point) and largest(doubt) <= MOST_DOUBT) or is_past.any():
        return Verdict.UNDECIDED
    return Verdict.NORMAL if (overshoot + doubt < -BOUNDARY_TOLERANCE).all() else Verdict.BOUNDARY


def is_balanced(problem: Problem, point: Point) -> bool:
    merged = problem.solver_graph
    allowed_mw = _MISMATCH_TOLERANCE * merged.graph.sum_at_ends(np.abs(point.flow_mw))
    allowed_mw += _NEGLIGIBLE_SHARE * merged.weakest_mw
    return point.converged and bool((np.abs(point.mismatch_mw) <= allowed_mw).all())


def _proves_absence(problem: Problem, point: Point, is_past: Bools, doubt: Floats) -> bool:
    """Blocks do not affect each other, so one that is convex and overshoots is proof enough."""
    merged = problem.solver_graph
    if (is_past & ~merged.in_mixed_block).any():
        return True
    if problem.coupling is not SINE or not is_balanced(problem, point):
        return False
    reach = convexity.reachable_angles(merged, problem.injection_mw)
    reach = np.maximum(reach, np.abs(point.delta) + doubt)
    block = merged.graph.block
    return any(
        convexity.is_convex(merged, reach, block == number)
        for number in np.unique(block[is_past & (doubt <= MOST_DOUBT)])
    )
