"""The DC power flow, and the paper's two closed-form improvements on it."""

from dataclasses import replace

import numpy as np

from ...grid.equations import Point, Problem
from ...linalg.arrays import Floats, largest


def linear(problem: Problem, angle: Floats | None = None) -> Point:
    """Return the DC power flow. It has not converged if its matrix is singular."""
    merged = problem.solver_graph
    if angle is None and merged.is_stiff:
        return refined_linear(problem)[0]
    if angle is None:
        angle = merged.linear_angle(problem.injection_mw, problem.shift)
    delta = merged.graph.across(angle) - problem.shift
    return _point(problem, angle, merged.capacity_mw * delta)


@np.errstate(all="ignore")
def refined_linear(problem: Problem) -> tuple[Point, Floats]:
    """Return the DC power flow to the last digit, and the error left in each edge's angle."""
    merged = problem.solver_graph
    angle, delta, error = merged.laplacian.refined(
        merged.capacity_mw, problem.injection_mw, problem.shift
    )
    return replace(_point(problem, angle, merged.capacity_mw * delta), delta=delta), error


def corrected(problem: Problem, dc: Point | None = None) -> Point:
    """Take one Newton step in the flows: the paper's correction of the DC flow."""
    dc = dc or linear(problem)
    if not is_within_capacity(problem, dc):
        return replace(dc, converged=False)
    angle, change_mw = _projected_step(problem, dc, _tangent_weights(problem, dc))
    return _point(problem, angle, dc.flow_mw + change_mw, 1)


def gradient(problem: Problem, step_size: float | None = None) -> Point:
    """Take the step −γ Π_cycle K ∇F of the paper's "Gradient descent", from DC.

    By default γ minimises F's quadratic model.
    """
    dc = linear(problem)
    if not is_within_capacity(problem, dc):
        return replace(dc, converged=False)
    capacity_mw = problem.solver_graph.capacity_mw
    angle, change_mw = _projected_step(problem, dc, capacity_mw)
    if step_size is None:
        fall = float(change_mw @ (change_mw / capacity_mw))
        curvature = float(change_mw @ (change_mw / _tangent_weights(problem, dc)))
        step_size = min(1.0, fall / curvature) if fall > 0 and curvature > 0 else 1.0
    return _point(problem, angle, dc.flow_mw + step_size * change_mw, 1)


def is_within_capacity(problem: Problem, dc: Point) -> bool:
    return dc.converged and largest(problem.solver_graph.on_sine_edges(dc.delta)) < 1


def needed_angle(problem: Problem, dc: Point) -> Floats:
    """Return ∇F at the DC flows: the angle that each edge needs to carry its DC flow."""
    loading = problem.solver_graph.on_sine_edges(dc.delta)
    return dc.delta + (np.arcsin(loading) - loading)


def _tangent_weights(problem: Problem, dc: Point) -> Floats:
    merged = problem.solver_graph
    return merged.capacity_mw * np.sqrt(1 - merged.on_sine_edges(dc.delta) ** 2)


def _projected_step(problem: Problem, dc: Point, weights: Floats) -> tuple[Floats, Floats]:
    """Return the angles that best fit the needed ones, and the cycle flow that closes the gap."""
    merged = problem.solver_graph
    gap = needed_angle(problem, dc) - dc.delta
    fitted = merged.laplacian.solve(weights, merged.graph.incidence @ (weights * gap))
    return dc.angle + fitted, weights * (merged.graph.across(fitted) - gap)


def _point(problem: Problem, angle: Floats, flow_mw: Floats, iterations: int = 0) -> Point:
    merged = problem.solver_graph
    mismatch_mw = problem.injection_mw - merged.graph.incidence @ flow_mw
    mismatch_mw[merged.grounds] = 0.0
    delta = merged.graph.across(angle) - problem.shift
    return Point(angle, delta, flow_mw, mismatch_mw, bool(np.isfinite(angle).all()), iterations)
