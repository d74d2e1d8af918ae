"""The convexity test for grids with negative reactances.

Weigh positive edges by K and negative ones by K cos γ. If that Laplacian is regular and has
one negative eigenvalue for each negative edge, the flow problem is strictly convex wherever
the negative edges stay within γ, and so has at most one solution there.
"""

from bisect import bisect_left

import numpy as np

from ..grid.solver_graph import SolverGraph
from ..linalg.arrays import RIGHT_ANGLE, Bools, Floats, largest
from .newton import Problem

_TRIED_ANGLES = np.radians([1, 2, 5, 10, 15, 20, 30, 45, 60, 75, 85, 89]).tolist()
#: One test at this angle certifies nearly every real grid.
_USUAL_ANGLE = _TRIED_ANGLES[6]


def convex_weights(merged: SolverGraph, gamma: float | Floats) -> Floats:
    return np.where(merged.capacity_mw < 0, np.cos(gamma), 1.0) * merged.capacity_mw


def is_convex(merged: SolverGraph, gamma: float | Floats, among: Bools | None = None) -> bool:
    """Run the test, on the whole solver graph or on the whole blocks that ``among`` marks."""
    tested = merged.negative_edges
    weights = convex_weights(merged, gamma)
    if among is not None:
        tested = tested[among[tested]]
        weights = np.where(among, weights, np.abs(merged.capacity_mw))
    if not largest(np.broadcast_to(gamma, weights.shape)[tested]) < RIGHT_ANGLE:
        return False
    return not len(tested) or merged.laplacian.proved_negative_eigenvalues(weights) == len(tested)


def convex_angle(merged: SolverGraph) -> float:
    """Return a wide γ that passes the test: 90° without negative edges, NaN if none passes."""
    if not len(merged.negative_edges):
        return RIGHT_ANGLE
    passed = bisect_left(_TRIED_ANGLES, True, key=lambda gamma: not _passes(merged, gamma))
    return _TRIED_ANGLES[passed - 1] if passed else np.nan


def _passes(merged: SolverGraph, gamma: float) -> bool:
    if gamma not in merged.is_convex_within:
        merged.is_convex_within[gamma] = is_convex(merged, gamma)
    return merged.is_convex_within[gamma]


def is_in_convex_region(merged: SolverGraph, delta: Floats) -> bool:
    """Whether the negative edges stay within `convex_angle`."""
    needed = largest(delta[merged.negative_edges])
    return (needed <= _USUAL_ANGLE and _passes(merged, _USUAL_ANGLE)) or needed <= convex_angle(
        merged
    )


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

    flow_mw: Floats = np.zeros(graph.edge_count)
    for count in range(60):
        delta, slope = needed(flow_mw)
        weights, drop = capacity_mw * slope, delta + problem.shift
        left_mw = problem.injection_mw + graph.outflow(weights * drop - flow_mw)
        angle = merged.laplacian.solve(weights, left_mw)
        gap = graph.across(angle) - drop
        if not largest(gap) > 1e-7:
            break
        step_mw, short, long, length = weights * gap, 0.0, 1.0, 1.0
        # The first step only makes the flows balance.
        for _ in range(30 if count else 0):
            fall = (delta + gap - needed(flow_mw + length * step_mw)[0]) @ step_mw
            if fall >= 0 and (length == 1.0 or fall <= 0.3 * (gap @ step_mw)):
                break
            short, long = (length, long) if fall > 0 else (short, length)
            length = (short + long) / 2
        flow_mw = flow_mw + length * step_mw
    return angle


def certified_angle(merged: SolverGraph, delta: Floats) -> float:
    """Return a γ that passes the test and covers these edge angles, or NaN."""
    needed = largest(delta[merged.negative_edges])
    if needed <= _USUAL_ANGLE and _passes(merged, _USUAL_ANGLE):
        return _USUAL_ANGLE
    if needed <= convex_angle(merged):
        return convex_angle(merged)
    return needed if is_convex(merged, needed) else np.nan


def reachable_angles(merged: SolverGraph, injection_mw: Floats) -> Floats:
    """Bound each edge's angle in any normal state by what its neighbours can bring to it."""
    graph = merged.graph
    if len(merged.linear_edges):  # These bring any amount.
        return np.full(graph.edge_count, RIGHT_ANGLE)
    bound_mw = np.abs(merged.capacity_mw)
    for _ in range(6):
        at_node_mw = (graph.sum_at_ends(bound_mw) + np.abs(injection_mw)) * (1 + 1e-12)
        others_mw = np.minimum(at_node_mw[graph.start], at_node_mw[graph.end]) - bound_mw
        bound_mw = np.where(graph.start == graph.end, bound_mw, np.minimum(bound_mw, others_mw))
    return np.arcsin((bound_mw / np.abs(merged.capacity_mw)).clip(0, 1))
