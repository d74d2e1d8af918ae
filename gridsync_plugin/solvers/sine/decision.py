"""From Newton's answer to a verdict, with its cut or its limiting edges.

Negative capacities can leave that answer open. The state in the convex region then comes first,
so that every path returns the same one. Failing that, each block is settled by itself, and a
small one exhaustively.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...grid.coupling import SINE
from ...grid.equations import Point, Problem
from ...grid.state import Verdict
from ...linalg.arrays import RIGHT_ANGLE, Floats, Ints, largest, members_of_each
from ...proofs.certificates import (
    BOUNDARY_TOLERANCE,
    Finding,
    classify,
    is_balanced,
    is_past_the_limit,
)
from ...proofs.convexity import certified_angle, convex_angle, is_in_convex_region
from ...proofs.cuts import flow_limits_mw, violated_cut
from ...proofs.enclosure import MOST_DOUBT
from .newton import convex_start, minimise
from .parts import Parts
from .subdivision import all_solutions

#: The edges of a block, and their angles in one of its states.
BlockState = tuple[Ints, Floats]


def decide(problem: Problem, point: Point) -> tuple[Point, Finding]:
    """Return the verdict on a problem, and the point behind it, given Newton's first point."""
    finding = certify(problem, point)
    if not len(problem.solver_graph.negative_edges) or problem.coupling is not SINE:
        return point, finding
    if finding.verdict in (Verdict.INFEASIBLE, Verdict.NO_STATE):
        return point, finding
    better = preferred(problem, point, finding.verdict)[0]
    if better is not point:
        point, finding = better, certify(problem, better)
    if finding.verdict not in (Verdict.UNDECIDED, Verdict.BOUNDARY):
        return point, finding

    joined = by_blocks(problem)
    if joined is Verdict.NO_STATE and finding.verdict is Verdict.UNDECIDED:
        return point, Finding(Verdict.NO_STATE, RIGHT_ANGLE, finding.limiting)
    if isinstance(joined, Point) and classify(problem, joined) is not Verdict.UNDECIDED:
        return joined, certify(problem, joined)
    return point, finding


def preferred(problem: Problem, point: Point, verdict: Verdict) -> tuple[Point, Verdict]:
    """Return the state in the convex region if there is one, and else the better-proved point."""
    merged = problem.solver_graph
    if not len(merged.negative_edges) or verdict is Verdict.NO_STATE:
        return point, verdict
    if verdict is Verdict.NORMAL and is_in_convex_region(merged, point.delta):
        return point, verdict
    if np.isnan(convex_angle(merged)):
        return point, verdict
    other = minimise(problem, convex_start(problem))
    found = classify(problem, other)
    is_better = (found is Verdict.NORMAL and is_in_convex_region(merged, other.delta)) or (
        other.converged and verdict is Verdict.UNDECIDED
    )
    if not is_better:
        return point, verdict
    return replace(other, iterations=point.iterations + other.iterations), found


def by_blocks(problem: Problem, known: Sequence[BlockState] = ()) -> Point | Verdict:
    """Join a state of each block. Return ``no_state`` or ``undecided`` if a block gives none."""
    parts, solved, is_open = Parts(problem), list(known), False
    if largest(problem.solver_graph.on_sine_edges(parts.unmeshed_delta())) > RIGHT_ANGLE + 1e-6:
        return Verdict.NO_STATE
    for edges in _groups(problem, parts, known):
        found = _state_of_block(parts.problem_on(edges))
        if found is Verdict.NO_STATE:
            return found
        if isinstance(found, Point):
            solved.append((edges, found.delta))
        else:
            is_open = True
    return Verdict.UNDECIDED if is_open else parts.joined(solved)


def _groups(problem: Problem, parts: Parts, known: Sequence[BlockState]) -> Iterator[Ints]:
    """Yield the blocks without negative edges as one, and then each of the others."""
    merged, is_left = problem.solver_graph, parts.is_meshed.copy()
    for edges, _ in known:
        is_left[edges] = False
    left = np.flatnonzero(is_left)
    group = np.where(merged.in_mixed_block, merged.graph.block, -1)
    return (left[members] for members in members_of_each(group[left]))


def _state_of_block(problem: Problem) -> Point | Verdict:
    point = minimise(problem)
    point, verdict = preferred(problem, point, classify(problem, point))
    has_negatives = len(problem.solver_graph.negative_edges) > 0
    if verdict in (Verdict.UNDECIDED, Verdict.BOUNDARY) and has_negatives:
        solutions = all_solutions(problem)
        if solutions.points:
            return min(solutions.points, key=lambda each: largest(each.delta))
        if solutions.complete and verdict is Verdict.UNDECIDED:
            return Verdict.NO_STATE
    return point if verdict in (Verdict.NORMAL, Verdict.BOUNDARY) else verdict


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
        limiting = np.flatnonzero(problem.overshoot(point) >= -2 * MOST_DOUBT)
        return Finding(verdict, _certified_angle(problem, point), limiting)
    if verdict is Verdict.NO_STATE:
        return Finding(verdict, problem.coupling.limit, _saturated_edges(problem, point))
    return _undecided(problem, point)


def _certified_angle(problem: Problem, point: Point) -> float:
    if not len(problem.solver_graph.negative_edges):
        return problem.coupling.limit
    if problem.coupling is not SINE:
        return np.nan
    return certified_angle(problem.solver_graph, point.delta)


def _saturated_edges(problem: Problem, point: Point) -> Ints:
    """Flatten the tail until the minimiser is that of the paper's constrained problem."""
    for tail_slope in (1e-2, 1e-4, 1e-6):
        flatter = minimise(replace(problem, tail_slope=tail_slope), point.angle)
        if not flatter.converged or problem.overshoot(flatter).max() <= 0:
            break
        point = flatter
    return np.flatnonzero(problem.overshoot(point) > 0)


def _undecided(problem: Problem, point: Point) -> Finding:
    if not is_balanced(problem, point):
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
    elif np.isnan(gamma) or not is_past_the_limit(problem, point):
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
