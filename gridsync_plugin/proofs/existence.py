"""Proves that a solution lies beside a point, where convexity does not.

With negative capacities two solutions can meet and vanish, and just past that fold a point still
balances almost exactly. Eigenvalues rise with the weights, so if two Laplacians have the same
inertia, all between them are regular. With a margin of μ|K| on either side, each of those is μ away
from singular in the norm of |K|, and a mismatch m is made up within m/μ (Hadamard's theorem).
"""

import numpy as np

from ..grid.coupling import SINE
from ..grid.equations import Point, Problem
from ..grid.solver_graph import SolverGraph
from ..linalg.arrays import EPSILON, Floats, Ints, largest, members_of_each
from .convexity import is_convex, is_in_convex_region
from .enclosure import FLOW_ROUNDING, MOST_DOUBT, along_stiffest_tree, angle_drift

#: A point this far inside the convex region, in radians, is not beside a fold on its border.
_INSIDE = 1e-3


@np.errstate(all="ignore")
def has_solution_beside(problem: Problem, point: Point, widest: float) -> bool:
    """Tell whether each block with negative edges has a solution there, with no |δ| over widest."""
    merged, graph = problem.solver_graph, problem.solver_graph.graph
    if not len(merged.negative_edges) or problem.coupling is not SINE:
        return True
    reach = np.abs(point.delta) + _INSIDE
    if is_in_convex_region(merged, reach):
        return True
    mismatch_mw = graph.imbalance(problem.injection_mw, point.flow_mw)
    missing_mw = along_stiffest_tree(merged, np.abs(merged.capacity_mw), mismatch_mw)
    own = np.array([point.delta, angle_drift(problem, point), point.flow_mw, missing_mw])
    mixed = np.flatnonzero(merged.in_mixed_block)
    blocks = [mixed[members] for members in members_of_each(graph.block[mixed])]

    def holds(edges: Ints) -> bool:
        part = merged.part(edges)
        return _is_solvable(part, widest, *own[:, edges]) or is_convex(part, reach[edges])

    # All at once is quicker, but one by one is sharper.
    return (len(blocks) > 1 and holds(mixed)) or all(map(holds, blocks))


def _is_solvable(
    block: SolverGraph,
    widest: float,
    delta: Floats,
    drift: Floats,
    flow_mw: Floats,
    missing_mw: Floats,
) -> bool:
    """The block balances when ``missing_mw`` is added to its flows."""
    graph, capacity_mw, size_mw = block.graph, block.capacity_mw, np.abs(block.capacity_mw)
    is_idle = not (missing_mw.any() or graph.outflow(flow_mw).any())
    if is_idle and largest(block.on_sine_edges(delta)) <= widest:
        return True  # Capacities that cancel have solutions that are not isolated.

    def lack_mw(delta: Floats) -> Floats:
        share = np.sin(delta)
        share[block.linear_edges] = delta[block.linear_edges]
        return graph.outflow(flow_mw - capacity_mw * share + missing_mw)

    # One step on the true sine takes out the iteration's tolerance, and its tail past 90°.
    weights = capacity_mw * block.on_sine_edges(np.cos(delta), 1.0)
    change = graph.across(block.laplacian.solve(weights, lack_mw(delta)))
    if largest(change) <= MOST_DOUBT:
        delta = delta + change
    drift = drift + EPSILON * np.abs(delta)
    error_mw = np.abs(along_stiffest_tree(block, size_mw, lack_mw(delta)))
    error_mw += FLOW_ROUNDING * np.abs(flow_mw) + size_mw * drift
    error = np.sqrt((error_mw**2 / size_mw).sum() / size_mw)
    room = np.minimum(widest - block.on_sine_edges(np.abs(delta)), MOST_DOUBT) - drift
    if not (room > 0).all():
        return False
    # The smallest μ that keeps the error within the angle margin, and how far the slopes move.
    margin = max(np.sqrt(error.max()), (error / room).max(), FLOW_ROUNDING)
    weights = capacity_mw * block.on_sine_edges(np.cos(delta), 1.0)
    swing_mw = size_mw * (margin + error / margin + drift)
    negative = block.laplacian.proved_negative_eigenvalues(weights + swing_mw)
    positive = block.laplacian.proved_negative_eigenvalues(swing_mw - weights)
    return negative + positive == graph.node_count - len(block.grounds)
