"""Damped Newton on the dual of the paper's problem, whose variables are the angles.

Past its limit the coupling is continued as a rising straight line. With positive capacities
the dual is then strictly convex and unconstrained, so it has exactly one minimiser, which
Newton finds from anywhere. A normal state exists if and only if that minimiser is one.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..grid.coupling import SINE, Coupling, sine
from ..grid.solver_graph import SolverGraph
from ..linalg.arrays import Floats, dot, largest

#: Iteration ends at a step that moves no edge's angle by more than this, in radians.
STEP_TOLERANCE = 1e-10
#: Near 90° angles are ill-determined, and a Newton step is judged by its change in loading.
_LOADING_TOLERANCE = 2e-15
#: Steps under this size that keep failing to shrink are rounding, and end the iteration too.
_NOISE_STEP = 1e-6
_MOST_STALLS = 4
#: Old factors serve for as long as each step is at most this share of the one before.
_CONTRACTION = 0.2
_SAFE_STEP = 0.05
_SMALLEST_SLOPE = 1e-9
_MOST_STEPS = 200
#: On a saddle, Newton converges soon or wanders.
_MOST_STEPS_ON_A_SADDLE = 50


@dataclass(frozen=True, eq=False)
class Point:
    """Angles on a solver graph, with the edge angles and flows that go with them."""

    angle: Floats
    delta: Floats
    flow_mw: Floats
    #: Injection less outflow, with 0 at the grounded nodes.
    mismatch_mw: Floats
    converged: bool = False
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Problem:
    """The equations for one solver graph, one set of injections and one winding vector."""

    solver_graph: SolverGraph
    injection_mw: Floats
    #: The solver graph's shifts, less the whole turns of the winding vector.
    shift: Floats
    coupling: Coupling = SINE
    #: The slope of the line that continues the coupling.
    tail_slope: float = 1.0

    def at(self, angle: Floats, iterations: int = 0) -> Point:
        delta = self.solver_graph.graph.across(angle)
        delta -= self.shift
        return self._point(angle, delta, iterations)

    def after(self, point: Point, step: Floats) -> Point:
        change = self.solver_graph.graph.across(step)
        if largest(change) <= _SAFE_STEP:
            return self.nudged(point, step, change)
        return self.at(point.angle + step, point.iterations + 1)

    def nudged(self, point: Point, step: Floats, change: Floats) -> Point:
        """Add a small step to the edge angles themselves.

        A stiff edge's angle has digits that the difference of its nodes' angles cannot hold.
        """
        return self._point(point.angle + step, point.delta + change, point.iterations + 1)

    def _point(self, angle: Floats, delta: Floats, iterations: int) -> Point:
        flow_mw = self.solver_graph.capacity_mw * self.share(delta)
        mismatch_mw = self.solver_graph.mismatch_mw(self.injection_mw, flow_mw)
        return Point(angle, delta, flow_mw, mismatch_mw, iterations=iterations)

    def slope(self, delta: Floats) -> Floats:
        limit = self.coupling.limit
        slope = np.maximum(self.coupling.slope(delta.clip(-limit, limit)), _SMALLEST_SLOPE)
        slope[np.abs(delta) > limit] = self.tail_slope
        return self.solver_graph.on_sine_edges(slope, 1.0)

    def overshoot(self, point: Point) -> Floats:
        """Return how far each edge's angle lies past the limit; negative if it is normal."""
        return self.solver_graph.on_sine_edges(np.abs(point.delta)) - self.coupling.limit

    def share(self, delta: Floats) -> Floats:
        """Return f/K by the continued coupling."""
        limit = self.coupling.limit
        widest = largest(delta)
        if widest <= limit:
            share = sine(delta, widest) if self.coupling is SINE else self.coupling.function(delta)
        else:
            inside = delta.clip(-limit, limit)
            share = self.coupling.function(inside) + self.tail_slope * (delta - inside)
        if len(self.solver_graph.linear_edges):
            share[self.solver_graph.linear_edges] = delta[self.solver_graph.linear_edges]
        return share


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
    allowed = _SAFE_STEP if problem.coupling is SINE and start is None else 0.0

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
        allowed = _CONTRACTION * size if size <= _SAFE_STEP else 0.0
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
    """Go along the step to near the lowest point of the convex dual, using only its slope."""
    first_fall = point.mismatch_mw @ step
    short, long, length = 0.0, 1.0, 1.0
    for _ in range(60):
        trial = problem.after(point, length * step)
        fall = trial.mismatch_mw @ step
        if abs(fall) <= 0.3 * abs(first_fall) or (fall >= 0 and length == 1.0):
            break
        short, long = (length, long) if fall > 0 else (short, length)
        length = (short + long) / 2
    return trial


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
