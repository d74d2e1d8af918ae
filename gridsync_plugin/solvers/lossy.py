"""Losses: the draws at the branches' ends count as injections, and are iterated with the flows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..grid.model import Grid
from ..grid.topology import Topology
from ..linalg.arrays import RIGHT_ANGLE, Floats
from .kernels.branch_equations import SineEdges
from .kernels.numpy_kernels import sine_terms
from .newton import Point, Problem

UNSETTLED = "The losses did not settle, so the grid may be unable to supply them."
#: For a start, the losses are taken to be at most this share of the generation.
MOST_LOSS_SHARE = 0.05
_MOST_ROUNDS = 100
_REMEMBERED_ROUNDS = 6
#: The draws have settled when none moves by more than this share of the flows at its node.
_TOLERANCE = 1e-12


def sine_edges(topology: Topology, shift: Floats | None = None, linear: bool = False) -> SineEdges:
    """Describe the solver graph to the kernels. ``linear`` makes it a DC power flow."""
    merged, kept, losses = topology.solver_graph, topology.bus_merge.edges, topology.losses
    at = slice(None) if len(kept) == len(topology.edges) else kept
    ratios = losses.ratios[at] if losses else None
    is_linear = topology.is_linear[at] | linear
    shift = merged.shift if shift is None else shift
    return SineEdges(merged.graph, is_linear, merged.capacity_mw, shift, ratios)


def constant_draws_mw(topology: Topology) -> Floats:
    assert topology.losses is not None
    return topology.losses.constant_mw * (topology.capacity_mw != 0)


def draws_at(topology: Topology, delta: Floats) -> Floats:
    """Return what each edge draws at both ends, given the edge angles of the solver graph.

    Angles past 90° belong to the continued problem only, and draw no more than 90° does.
    """
    varying_mw = sine_terms(
        sine_edges(topology, 0 * delta), delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE)[:, None]
    )[1]
    assert varying_mw is not None
    spread = topology.bus_merge.edge_values
    return constant_draws_mw(topology) + np.array([spread(each[:, 0]) for each in varying_mw])


def with_draws(grid: Grid, problem: Problem, node_draws_mw: Floats) -> Problem:
    """Return the lossless problem whose injections are those that these draws leave."""
    left_mw = grid.dispatch.balance(grid.dispatch.scheduled_mw - node_draws_mw)
    return replace(problem, injection_mw=grid.topology.bus_merge.merged_injection(left_mw))


def settle_losses(
    grid: Grid,
    problem: Problem,
    find: Callable[[Problem, Floats | None], Point],
    start: Floats | None = None,
) -> tuple[Problem, Point, Floats, bool]:
    """Solve the convex problem, update the draws, and repeat: slow, but it needs no good start.

    Return the last problem, its solution, the draws at it, and whether they settled.
    """
    topology, merged = grid.topology, problem.solver_graph
    draws_mw = constant_draws_mw(topology)
    if start is not None:
        draws_mw = draws_at(topology, merged.graph.across(start) - problem.shift)
    assumed_mw, iterations = topology.node_draws_mw(draws_mw), 0
    history: list[tuple[Floats, Floats]] = []
    for _ in range(_MOST_ROUNDS):
        problem = with_draws(grid, problem, assumed_mw)
        point = find(problem, start)
        point = replace(point, iterations=(iterations := iterations + max(1, point.iterations)))
        draws_mw = draws_at(topology, point.delta)
        found_mw = topology.node_draws_mw(draws_mw)
        if not point.converged:
            break
        carried_mw = np.abs(topology.bus_merge.edge_values(point.flow_mw)) + np.abs(draws_mw)
        allowed_mw = _TOLERANCE * (topology.node_draws_mw(carried_mw) + merged.weakest_mw)
        if (np.abs(found_mw - assumed_mw) <= allowed_mw).all():
            return problem, point, draws_mw, True
        history = [*history[-_REMEMBERED_ROUNDS:], (found_mw, found_mw - assumed_mw)]
        assumed_mw, start = _extrapolate(history), point.angle
    return problem, point, draws_mw, False


def _extrapolate(history: list[tuple[Floats, Floats]]) -> Floats:
    """Anderson's mixing: combine the last rounds so that their errors cancel best."""
    found_mw, error_mw = (np.array(column).T for column in zip(*history, strict=True))
    mix = np.linalg.lstsq(np.diff(error_mw), error_mw[:, -1], rcond=1e-10)[0]
    return found_mw[:, -1] - np.diff(found_mw) @ mix
