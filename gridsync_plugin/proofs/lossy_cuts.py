"""What can be claimed with losses, whose equations are not convex.

A state is checked against the lossy equations. The lack of one is claimed only by a cut that
holds whatever the angles, and so whatever the losses are.
"""

import math

import numpy as np

from ..grid.equations import Problem
from ..grid.model import Grid
from ..grid.state import Verdict
from ..kernels.branch_equations import sine_edges
from ..linalg.arrays import RIGHT_ANGLE, Bools
from .certificates import BOUNDARY_TOLERANCE, Finding
from .cuts import Bottleneck, flow_limits_mw, undersupplied_piece


def proof_by_cut(grid: Grid, cut: Bottleneck | None) -> Finding | None:
    """Check a suggested cut, from whichever side of it has no part in the slack."""
    if cut is None:
        return None
    merged = grid.topology.solver_graph
    takes_slack = _takes_slack(grid)
    island = merged.graph.component == merged.graph.component[cut.inside.argmax()]
    for side in (cut.inside, island & ~cut.inside):
        if not takes_slack[side].any() and (proof := _proof_on(grid, side)):
            return proof
    return None


def proof_of_shortage(grid: Grid, least: Problem) -> Finding | None:
    """An edge delivers less than its capacity, since half of its loss counts where it arrives."""
    merged, ratios = least.solver_graph, sine_edges(grid.topology).loss_ratios
    assert ratios is not None
    ratio = np.sign(merged.capacity_mw) * ratios[:, :2].mean(axis=1)
    limit_mw = flow_limits_mw(merged) * (np.hypot(1, ratio) - ratio)
    side = undersupplied_piece(merged, least.injection_mw, limit_mw, _takes_slack(grid))
    return None if side is None else _proof_on(grid, side)


def _proof_on(grid: Grid, side: Bools) -> Finding | None:
    if (cut := _violation(grid, side)) is None:
        return None
    return Finding(Verdict.INFEASIBLE, RIGHT_ANGLE, cut.crossing(grid.topology.solver_graph), cut)


def _takes_slack(grid: Grid) -> Bools:
    return grid.topology.bus_merge.merged_injection(np.abs(grid.dispatch.slack_share)) > 0


def _violation(grid: Grid, side: Bools) -> Bottleneck | None:
    """Bound what the side's nodes can feed into their edges, at any angles at all.

    Together, the ends of one edge that lie on the side take ``a sin δ + v (1 − cos δ)`` beyond
    their constant losses. That lies within ``v ± √(a² + v²)``.
    """
    topology, edges = grid.topology, sine_edges(grid.topology)
    assert edges.loss_ratios is not None
    at_start, at_end = side[edges.graph.start], side[edges.graph.end]
    if (edges.is_linear & (at_start != at_end)).any():
        return None
    start_ratio, end_ratio, asymmetry = edges.loss_ratios.T
    odd_mw = edges.capacity_mw * (at_start - at_end * (1 - asymmetry))
    even_mw = edges.capacity_mw * (at_start * start_ratio + at_end * end_ratio)
    nodes = side[topology.bus_merge.group]
    lost_mw = topology.node_losses_mw(topology.constant_losses_mw)[nodes]
    surplus_mw = math.fsum([*grid.dispatch.scheduled_mw[nodes], *-lost_mw])

    along_mw, radius_mw = np.sign(surplus_mw) * even_mw, np.hypot(odd_mw, even_mw)
    # Where the two nearly cancel, their sum is written so that it keeps its digits.
    small_mw = odd_mw**2 / np.maximum(radius_mw - along_mw, np.finfo(float).tiny)
    most_mw = math.fsum(np.where(along_mw < 0, small_mw, radius_mw + along_mw))
    border = at_start != at_end
    demand_mw = abs(surplus_mw) / (1 + BOUNDARY_TOLERANCE)
    demand_mw -= 1e-14 * np.abs(lost_mw).sum()
    # The plain sum of K is easier to check, so it is quoted wherever it is enough.
    for capacity_mw in (max(most_mw, math.fsum(np.abs(edges.capacity_mw[border]))), most_mw):
        if 0 < capacity_mw < demand_mw:
            return Bottleneck(side, surplus_mw, capacity_mw)
    return None
