"""How far the exact solution can be from a point, edge by edge.

Send the mismatch along the stiffest spanning tree. The flows then balance, and solve exactly the
problem whose shifts differ by the angle that this takes on each edge. Where flows rise with
angles, a change of one shift moves no angle by more than itself, and none outside its block.
So an error counts in radians where it arises, and a large flow elsewhere hides nothing.
"""

import numpy as np

from ..grid.equations import Point, Problem
from ..grid.solver_graph import SolverGraph
from ..linalg.arrays import EPSILON, Floats, sum_by
from ..linalg.graph import Forest

#: A point stands for a solution only if no edge's angle is in doubt by more than this.
MOST_DOUBT = 1e-6
#: The relative error of a flow that is worked out from its angle.
FLOW_ROUNDING = 4 * EPSILON


@np.errstate(all="ignore")
def angle_doubt(problem: Problem, point: Point) -> Floats:
    """Bound each edge angle's error. In a block with negative edges, it is to first order."""
    merged, graph = problem.solver_graph, problem.solver_graph.graph
    if not np.isfinite(point.flow_mw).all():
        return np.full(graph.edge_count, np.inf)
    slope, size_mw = problem.slope(point.delta), np.abs(merged.capacity_mw)
    mismatch_mw = graph.imbalance(problem.injection_mw, point.flow_mw)
    missing_mw = FLOW_ROUNDING * np.abs(point.flow_mw)
    missing_mw += np.abs(along_stiffest_tree(merged, size_mw * slope, mismatch_mw))
    missing = np.divide(missing_mw, size_mw, out=np.zeros(len(slope)), where=missing_mw > 0)

    shift_error = _angle_to_carry(problem, point.delta, missing, slope)
    shift_error += angle_drift(problem, point)
    doubt = sum_by(graph.block, shift_error, 0)[graph.block]
    if merged.in_mixed_block.any():
        doubt += np.where(merged.in_mixed_block, _magnified(problem, point, mismatch_mw, slope), 0)
    return np.where(np.isnan(doubt), np.inf, doubt)


def along_stiffest_tree(merged: SolverGraph, stiffness_mw: Floats, injection_mw: Floats) -> Floats:
    """Return the flow on a spanning tree that carries the injections to the grounded nodes."""
    flow_mw, tree = np.zeros(len(stiffness_mw)), merged.graph.spanning_edges(-stiffness_mw)
    if len(tree):
        flow_mw[tree] = Forest(merged.graph.keep(tree), merged.grounds).flow(injection_mw)
    return flow_mw


def angle_drift(problem: Problem, point: Point) -> Floats:
    """Bound how far each edge's angle is from the one that its nodes' angles give."""
    graph = problem.solver_graph.graph
    drift = np.abs(graph.across(point.angle) - problem.shift - point.delta)
    return drift + EPSILON * (np.abs(point.angle[graph.start]) + np.abs(point.angle[graph.end]))


def _angle_to_carry(problem: Problem, delta: Floats, missing: Floats, slope: Floats) -> Floats:
    """Return a change of angle that moves f/K by at least so much, in either direction."""
    share = problem.share(delta)
    change = np.minimum(2 * missing / slope, np.sqrt(missing)) + 2 * EPSILON * np.abs(delta)
    for _ in range(64):
        moved = np.minimum(
            problem.share(delta + change) - share, share - problem.share(delta - change)
        )
        is_short = moved < missing
        if not is_short.any():
            break
        change[is_short] *= 2
    return np.where(is_short, np.inf, change)


def _magnified(problem: Problem, point: Point, mismatch_mw: Floats, slope: Floats) -> Floats:
    """Capacities that cancel magnify errors. The Newton steps of the errors show by how much."""
    merged, graph = problem.solver_graph, problem.solver_graph.graph
    weights = merged.capacity_mw * slope
    uneven = np.cos(2.4 * np.arange(graph.edge_count))
    rounding_mw = graph.outflow(FLOW_ROUNDING * uneven * point.flow_mw)
    steps = merged.laplacian.solve_many(weights, np.column_stack([mismatch_mw, rounding_mw]))
    return 2 * np.abs(graph.across(steps)).sum(axis=1)
