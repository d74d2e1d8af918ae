"""Damped Newton on the dual of the paper's problem, whose variables are the angles.

With the coupling continued as in `Problem`, and positive capacities, the dual is strictly convex
and unconstrained. So it has exactly one minimiser, which Newton finds from anywhere.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ...grid.coupling import SINE
from ...grid.equations import SMALL_STEP, STEP_TOLERANCE, Point, Problem
from ...linalg.arrays import RIGHT_ANGLE, Floats, dot, largest
from ...proofs.convexity import convex_angle

#: Near 90° angles are ill-determined, and a Newton step is judged by its change in loading.
_LOADING_TOLERANCE = 2e-15
#: Steps under this size that keep failing to shrink are rounding, and end the iteration too.
_NOISE_STEP = 1e-6
_MOST_STALLS = 4
#: Old factors serve for as long as each step is at most this share of the one before.
_CONTRACTION = 0.2
_MOST_STEPS = 200
#: On a saddle, Newton converges soon or wanders.
_MOST_STEPS_ON_A_SADDLE = 50


@np.errstate(all="ignore")  # Overflow ends in a point that has not converged.
def minimise(problem: Problem, start: Floats | None = None) -> Point:
    """Solve the continued equations, from the DC angles unless a start is given."""
    merged = problem.solver_graph
    weights = merged.capacity_mw
    point = problem.at(
        merged.linear_angle(problem.injection_mw, problem.shift) if start is None else start
    )
    if not np.isfinite(point.angle).all():  # Negative capacities can make DC singular.
        point = problem.at(np.zeros(merged.graph.node_count))
    allowed = SMALL_STEP if problem.coupling is SINE and start is None else 0.0

    is_saddle, smallest, stalls = len(merged.negative_edges) > 0, np.inf, 0

    for _ in range(min(_MOST_STEPS, _MOST_STEPS_ON_A_SADDLE) if is_saddle else _MOST_STEPS):
        if allowed:
            point = _chord_steps(problem, point, weights, allowed)
            if point.converged:
                break
        slope = problem.slope(point.delta)
        weights = merged.capacity_mw * slope
        step = merged.laplacian.solve(weights, point.mismatch_mw)
        change = merged.graph.across(step)
        size = largest(change)
        if not np.isfinite(size):
            return replace(point, converged=not point.mismatch_mw.any())
        if size <= STEP_TOLERANCE or (
            size < 1e-5 and largest(slope * change) <= _LOADING_TOLERANCE
        ):
            return replace(problem.nudged(point, step, change), converged=True)
        stalls += 0.9 * smallest <= size <= _NOISE_STEP * max(1.0, largest(point.delta))
        if stalls == _MOST_STALLS:
            return replace(point, converged=True)
        smallest = min(smallest, size)
        search = _reduce_mismatch if is_saddle else _descend
        point = search(problem, point, step)
        allowed = _CONTRACTION * size if size <= SMALL_STEP else 0.0
    return point


def _chord_steps(problem: Problem, point: Point, weights: Floats, allowed: float) -> Point:
    """Step on an old Jacobian, sharpened by symmetric rank-one updates, while that converges fast.

    Such steps are known to go downhill only while they are small and shrinking.
    """
    updates: list[tuple[Floats, float]] = []
    before_mw = None
    while True:
        mismatch_mw = point.mismatch_mw
        step = problem.solver_graph.laplacian.solve(weights, mismatch_mw)
        for direction, curvature in updates:
            step += direction * (dot(direction, mismatch_mw) / curvature)
        if before_mw is not None:
            fall = dot(step, mismatch_mw)
            curvature = dot(step, before_mw) - fall
            if abs(fall) < abs(curvature):
                updates.append((step, curvature))
                step = step * (1 + fall / curvature)
        change = problem.solver_graph.graph.across(step)
        size = largest(change)
        if not size <= allowed:
            return point
        trial = problem.nudged(point, step, change)
        if size <= STEP_TOLERANCE:
            return replace(trial, converged=True)
        point, before_mw, allowed = trial, mismatch_mw, _CONTRACTION * size


def _descend(problem: Problem, point: Point, step: Floats) -> Point:
    trial = cache(lambda length: problem.after(point, length * step))
    first_fall = dot(point.mismatch_mw, step)
    return trial(_step_length(lambda length: dot(trial(length).mismatch_mw, step), first_fall))


def _step_length(fall_at: Callable[[float], float], first_fall: float) -> float:
    """Bisect to near the lowest point of a convex function along a step, by its slope alone."""
    short, long, length = 0.0, 1.0, 1.0
    for _ in range(60):
        fall = fall_at(length)
        if abs(fall) <= 0.3 * abs(first_fall) or (fall >= 0 and length == 1.0):
            break
        short, long = (length, long) if fall > 0 else (short, length)
        length = (short + long) / 2
    return length


def _reduce_mismatch(problem: Problem, point: Point, step: Floats) -> Point:
    """Backtrack on the mismatch, since negative capacities make the dual a saddle."""
    merged = problem.solver_graph

    def size(candidate: Point) -> float:
        return float(candidate.mismatch_mw @ (candidate.mismatch_mw / merged.stiffness_mw))

    length = min(1.0, (1 + largest(point.delta)) / largest(merged.graph.across(step)))
    for _ in range(8):
        trial = problem.after(point, length * step)
        if size(trial) < size(point):
            break
        length /= 2
    return trial


@np.errstate(all="ignore")
def convex_start(problem: Problem) -> Floats:
    """Return angles near the state in the convex region, if there is one.

    In the angles the problem is a saddle, on which Newton can stray. In the flows it is convex
    once each arcsine is continued by its tangent at γ, so there Newton arrives from anywhere.
    """
    merged, graph = problem.solver_graph, problem.solver_graph.graph
    capacity_mw = merged.capacity_mw
    knee = np.where(capacity_mw < 0, convex_angle(merged), RIGHT_ANGLE - 1e-3)
    knee_share = merged.on_sine_edges(np.sin(knee))

    def needed(flow_mw: Floats) -> tuple[Floats, Floats]:
        share = flow_mw / capacity_mw
        inside = share.clip(-knee_share, knee_share)
        slope = np.sqrt(1 - inside**2)
        return np.arcsin(inside) + (share - inside) / slope, slope

    def fall_at(length: float) -> float:
        return float((delta + gap - needed(flow_mw + length * step_mw)[0]) @ step_mw)

    flow_mw: Floats = np.zeros(graph.edge_count)
    for count in range(60):
        delta, slope = needed(flow_mw)
        weights, drop = capacity_mw * slope, delta + problem.shift
        left_mw = problem.injection_mw + graph.outflow(weights * drop - flow_mw)
        angle = merged.laplacian.solve(weights, left_mw)
        gap = graph.across(angle) - drop
        if not largest(gap) > 1e-7:
            break
        step_mw = weights * gap
        # The first step only makes the flows balance.
        flow_mw = flow_mw + (_step_length(fall_at, dot(gap, step_mw)) if count else 1.0) * step_mw
    return angle
