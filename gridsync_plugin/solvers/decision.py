"""Looks further where negative capacities leave Newton's first answer open.

The state in the convex region comes first, so that every path returns the same one. Failing
that, each block is settled by itself, and a small one exhaustively.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..grid.coupling import SINE
from ..grid.state import Verdict
from ..linalg.arrays import RIGHT_ANGLE, Floats, Ints, largest, members_of_each
from .certificates import Finding, certify, classify
from .convexity import convex_angle, convex_start, is_in_convex_region
from .newton import Point, Problem, minimise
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
    if verdict in (Verdict.UNDECIDED, Verdict.BOUNDARY) and len(
        problem.solver_graph.negative_edges
    ):
        solutions = all_solutions(problem)
        if solutions.points:
            return min(solutions.points, key=lambda each: largest(each.delta))
        if solutions.complete and verdict is Verdict.UNDECIDED:
            return Verdict.NO_STATE
    return point if verdict in (Verdict.NORMAL, Verdict.BOUNDARY) else verdict
