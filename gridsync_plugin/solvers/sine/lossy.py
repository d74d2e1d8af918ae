"""The losses at the branches' ends count as loads, and are iterated with the flows."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid.equations import Point, Problem
from ...grid.model import Grid
from ...grid.state import Verdict
from ...grid.topology import Topology
from ...kernels.branch_equations import sine_edges
from ...kernels.numpy_kernels import sine_terms
from ...linalg.arrays import RIGHT_ANGLE, Floats
from ...proofs.certificates import Finding, classify
from ...proofs.convexity import is_in_convex_region
from ...proofs.cuts import flow_limits_mw, violated_cut
from ...proofs.lossy_cuts import proof_by_cut, proof_of_shortage
from .decision import certify, preferred
from .newton import minimise

UNSETTLED = "The losses did not settle, so the grid may be unable to supply them."
#: For a start, the losses are taken to be at most this share of the generation.
MOST_LOSS_SHARE = 0.05
_MOST_ROUNDS = 100
_REMEMBERED_ROUNDS = 6
#: The losses have settled when none moves by more than this share of the flows at its node.
_TOLERANCE = 1e-12


def losses_at(topology: Topology, delta: Floats) -> Floats:
    """Return what each edge loses at both ends, given the edge angles of the solver graph.

    Angles past 90° belong to the continued problem only, and lose no more than 90° does.
    """
    inside = delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE)
    varying_mw = sine_terms(sine_edges(topology, 0 * delta), inside[:, None])[1]
    assert varying_mw is not None
    spread = topology.bus_merge.edge_values
    return topology.constant_losses_mw + np.array([spread(each[:, 0]) for each in varying_mw])


def net_of_losses(grid: Grid, problem: Problem, node_losses_mw: Floats) -> Problem:
    """Return the lossless problem whose injections are net of these losses."""
    left_mw = grid.dispatch.balance(grid.dispatch.scheduled_mw - node_losses_mw)
    return replace(problem, injection_mw=grid.topology.bus_merge.merged_injection(left_mw))


def settle_losses(
    grid: Grid,
    problem: Problem,
    find: Callable[[Problem, Floats | None], Point],
    start: Floats | None = None,
) -> tuple[Problem, Point, Floats, bool]:
    """Solve the convex problem, update the losses, and repeat: slow, but it needs no good start.

    Return the last problem, its solution, the losses at it, and whether they settled.
    """
    topology, merged = grid.topology, problem.solver_graph
    end_losses_mw = topology.constant_losses_mw
    if start is not None:
        end_losses_mw = losses_at(topology, merged.graph.across(start) - problem.shift)
    assumed_mw, iterations = topology.node_losses_mw(end_losses_mw), 0
    history: list[tuple[Floats, Floats]] = []
    for _ in range(_MOST_ROUNDS):
        problem = net_of_losses(grid, problem, assumed_mw)
        point = find(problem, start)
        point = replace(point, iterations=(iterations := iterations + max(1, point.iterations)))
        end_losses_mw = losses_at(topology, point.delta)
        found_mw = topology.node_losses_mw(end_losses_mw)
        if not point.converged:
            break
        carried_mw = np.abs(topology.bus_merge.edge_values(point.flow_mw)) + np.abs(end_losses_mw)
        allowed_mw = _TOLERANCE * (topology.node_losses_mw(carried_mw) + merged.weakest_mw)
        if (np.abs(found_mw - assumed_mw) <= allowed_mw).all():
            return problem, point, end_losses_mw, True
        history = [*history[-_REMEMBERED_ROUNDS:], (found_mw, found_mw - assumed_mw)]
        assumed_mw, start = _extrapolate(history), point.angle
    return problem, point, end_losses_mw, False


def _extrapolate(history: list[tuple[Floats, Floats]]) -> Floats:
    """Anderson's mixing: combine the last rounds so that their errors cancel best."""
    found_mw, error_mw = (np.array(column).T for column in zip(*history, strict=True))
    mix = np.linalg.lstsq(np.diff(error_mw), error_mw[:, -1], rcond=1e-10)[0]
    return found_mw[:, -1] - np.diff(found_mw) @ mix


class LossyOutcome(NamedTuple):
    #: The lossless problem with the losses as loads.
    problem: Problem
    point: Point
    finding: Finding
    end_losses_mw: Floats


def decide_with_losses(
    grid: Grid, problem: Problem, quick: tuple[Floats, int] | None
) -> LossyOutcome:
    """``quick`` holds the angles that Broyden's method found, if any, and its steps."""
    topology, merged = grid.topology, problem.solver_graph
    start, iterations = quick or (None, 0)
    if start is not None:
        end_losses_mw = losses_at(topology, merged.graph.across(start) - problem.shift)
        frozen = net_of_losses(grid, problem, topology.node_losses_mw(end_losses_mw))
        point = replace(frozen.at(start, iterations), converged=True)
        if frozen.overshoot(point).max(initial=-1) < 0:
            finding = certify(frozen, point)
            if finding.verdict is Verdict.NORMAL and is_in_convex_region(merged, point.delta):
                return LossyOutcome(frozen, point, finding, end_losses_mw)

    least = net_of_losses(grid, problem, topology.node_losses_mw(topology.constant_losses_mw))
    point = minimise(least)
    cut = violated_cut(merged, least.injection_mw, flow_limits_mw(merged), point.flow_mw, 0.0)
    if proof := proof_by_cut(grid, cut) or proof_of_shortage(grid, least):
        return LossyOutcome(least, point, proof, topology.constant_losses_mw)

    frozen, point, end_losses_mw, settled = settle_losses(grid, problem, _preferred_point, start)
    point = replace(point, iterations=iterations + point.iterations)
    finding = certify(frozen, point)
    if not (settled and finding.verdict in (Verdict.NORMAL, Verdict.BOUNDARY)):
        proof = proof_by_cut(grid, finding.bottleneck)
        finding = proof or _undecided(finding, end_losses_mw, settled)
    return LossyOutcome(frozen, point, finding, end_losses_mw)


def _preferred_point(problem: Problem, start: Floats | None) -> Point:
    point = minimise(problem, start)
    if not len(problem.solver_graph.negative_edges):
        return point
    return preferred(problem, point, classify(problem, point))[0]


def _undecided(frozen: Finding, end_losses_mw: Floats, settled: bool) -> Finding:
    if not settled:
        return Finding(Verdict.UNDECIDED, reason=UNSETTLED)
    if frozen.verdict is Verdict.UNDECIDED:
        return frozen
    reason = (
        f"No normal state was found. There is none with the {end_losses_mw.sum():,.5g} MW of "
        "losses that the iteration reached, but that does not prove it for other losses."
    )
    return Finding(Verdict.UNDECIDED, limiting=frozen.limiting, reason=reason)
