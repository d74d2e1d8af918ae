"""The convexity test for grids with negative reactances.

Weigh positive edges by K and negative ones by K cos γ. If that Laplacian is regular and has
one negative eigenvalue for each negative edge, the flow problem is strictly convex wherever
the negative edges stay within γ, and so has at most one solution there.
"""

from bisect import bisect_left

import numpy as np

from ..grid.solver_graph import SolverGraph
from ..linalg.arrays import RIGHT_ANGLE, Bools, Floats, largest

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
    is_usual = needed <= _USUAL_ANGLE and _passes(merged, _USUAL_ANGLE)
    return is_usual or needed <= convex_angle(merged)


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
