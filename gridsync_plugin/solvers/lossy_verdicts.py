"""What can be claimed with losses, whose equations are not convex.

A state is checked against the lossy equations. The lack of one is claimed only by a cut that
holds whatever the angles, and so whatever the losses are.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..grid.model import Grid
from ..grid.state import Verdict
from ..linalg.arrays import RIGHT_ANGLE, Bools, Floats
from .certificates import BOUNDARY_TOLERANCE, Finding, certify, classify
from .convexity import is_in_convex_region
from .cuts import Bottleneck, flow_limits_mw, starved_piece, violated_cut
from .decision import preferred
from .lossy import (
    UNSETTLED,
    constant_draws_mw,
    draws_at,
    settle_losses,
    sine_edges,
    with_draws,
)
from .newton import Point, Problem, minimise


class LossyOutcome(NamedTuple):
    #: The lossless problem with the draws as injections.
    problem: Problem
    point: Point
    finding: Finding
    draws_mw: Floats


def decide_with_losses(
    grid: Grid, problem: Problem, quick: tuple[Floats, int] | None
) -> LossyOutcome:
    """``quick`` holds the angles that Broyden's method found, if any, and its steps."""
    topology, merged = grid.topology, problem.solver_graph
    start, iterations = quick or (None, 0)
    if start is not None:
        draws_mw = draws_at(topology, merged.graph.across(start) - problem.shift)
        frozen = with_draws(grid, problem, topology.node_draws_mw(draws_mw))
        point = replace(frozen.at(start, iterations), converged=True)
        if frozen.overshoot(point).max(initial=-1) < 0:
            finding = certify(frozen, point)
            if finding.verdict is Verdict.NORMAL and is_in_convex_region(merged, point.delta):
                return LossyOutcome(frozen, point, finding, draws_mw)

    least = with_draws(grid, problem, topology.node_draws_mw(constant_draws_mw(topology)))
    point = minimise(least)
    cut = violated_cut(merged, least.injection_mw, flow_limits_mw(merged), point.flow_mw, 0.0)
    if proof := _proof_by(grid, cut) or _proof_of_starving(grid, least):
        return LossyOutcome(least, point, proof, constant_draws_mw(topology))

    frozen, point, draws_mw, settled = settle_losses(grid, problem, _preferred_point, start)
    point = replace(point, iterations=iterations + point.iterations)
    finding = certify(frozen, point)
    if not (settled and finding.verdict in (Verdict.NORMAL, Verdict.BOUNDARY)):
        finding = _proof_by(grid, finding.bottleneck) or _undecided(finding, draws_mw, settled)
    return LossyOutcome(frozen, point, finding, draws_mw)


def _preferred_point(problem: Problem, start: Floats | None) -> Point:
    point = minimise(problem, start)
    if not len(problem.solver_graph.negative_edges):
        return point
    return preferred(problem, point, classify(problem, point))[0]


def _undecided(frozen: Finding, draws_mw: Floats, settled: bool) -> Finding:
    if not settled:
        return Finding(Verdict.UNDECIDED, reason=UNSETTLED)
    if frozen.verdict is Verdict.UNDECIDED:
        return frozen
    reason = (
        f"No normal state was found. There is none with the {draws_mw.sum():,.5g} MW of losses "
        "that the iteration reached, but that does not prove it for other losses."
    )
    return Finding(Verdict.UNDECIDED, limiting=frozen.limiting, reason=reason)


def _proof_by(grid: Grid, cut: Bottleneck | None) -> Finding | None:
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


def _proof_of_starving(grid: Grid, least: Problem) -> Finding | None:
    """An edge delivers less than its capacity, since half of its loss is drawn where it arrives."""
    merged, ratios = least.solver_graph, sine_edges(grid.topology).loss_ratios
    assert ratios is not None
    ratio = np.sign(merged.capacity_mw) * ratios[:, :2].mean(axis=1)
    limit_mw = flow_limits_mw(merged) * (np.hypot(1, ratio) - ratio)
    side = starved_piece(merged, least.injection_mw, limit_mw, _takes_slack(grid))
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
    their constant draws. That lies within ``v ± √(a² + v²)``.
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
    drawn_mw = topology.node_draws_mw(constant_draws_mw(topology))[nodes]
    surplus_mw = math.fsum([*grid.dispatch.scheduled_mw[nodes], *-drawn_mw])

    along_mw, radius_mw = np.sign(surplus_mw) * even_mw, np.hypot(odd_mw, even_mw)
    # Where the two nearly cancel, their sum is written so that it keeps its digits.
    small_mw = odd_mw**2 / np.maximum(radius_mw - along_mw, np.finfo(float).tiny)
    most_mw = math.fsum(np.where(along_mw < 0, small_mw, radius_mw + along_mw))
    border = at_start != at_end
    demand_mw = abs(surplus_mw) / (1 + BOUNDARY_TOLERANCE)
    demand_mw -= 1e-14 * np.abs(drawn_mw).sum()
    # The plain sum of K is easier to check, so it is quoted wherever it is enough.
    for capacity_mw in (max(most_mw, math.fsum(np.abs(edges.capacity_mw[border]))), most_mw):
        if 0 < capacity_mw < demand_mw:
            return Bottleneck(side, surplus_mw, capacity_mw)
    return None
