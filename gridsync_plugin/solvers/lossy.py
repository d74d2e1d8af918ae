"""Losses as injections: solve the convex problem, update the draws, and repeat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..grid.losses import Losses
from ..grid.model import Grid
from ..linalg.arrays import RIGHT_ANGLE, Floats, largest
from .newton import Point, Problem

_MOST_ROUNDS = 100
_REMEMBERED_ROUNDS = 6
#: The draws have settled when none moves by more than this share of the largest flow.
_TOLERANCE = 1e-12


def settle_losses(
    grid: Grid, losses: Losses, problem: Problem, find: Callable[[Problem, Floats | None], Point]
) -> tuple[Problem, Point, Floats, bool]:
    """Return the last problem, its solution, the draws at it, and whether they settled."""
    topology, bus_merge = grid.topology, grid.topology.bus_merge
    assumed_mw = topology.node_draws_mw(losses.draws_mw(np.zeros(len(grid.edges))))
    rounding_mw = 1e-14 * largest(losses.constant_mw)
    history: list[tuple[Floats, Floats]] = []
    start, iterations = None, 0
    for _ in range(_MOST_ROUNDS):
        injection_mw = bus_merge.merged_injection(
            grid.dispatch.balance(grid.dispatch.scheduled_mw - assumed_mw)
        )
        problem = replace(problem, injection_mw=injection_mw)
        point = find(problem, start)
        point = replace(point, iterations=(iterations := iterations + max(1, point.iterations)))
        # Angles past 90° belong to the continued problem only, and draw no more than 90° does.
        draws_mw = losses.draws_mw(
            bus_merge.edge_values(point.delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE))
        )
        found_mw = topology.node_draws_mw(draws_mw)
        if not point.converged:
            break
        if largest(found_mw - assumed_mw) <= _TOLERANCE * largest(point.flow_mw) + rounding_mw:
            return problem, point, draws_mw, True
        history = [*history[-_REMEMBERED_ROUNDS:], (found_mw, found_mw - assumed_mw)]
        assumed_mw, start = _extrapolate(history), point.angle
    return problem, point, draws_mw, False


def _extrapolate(history: list[tuple[Floats, Floats]]) -> Floats:
    """Anderson's mixing: combine the last rounds so that their errors cancel best."""
    found_mw, error_mw = (np.array(column).T for column in zip(*history, strict=True))
    mix = np.linalg.lstsq(np.diff(error_mw), error_mw[:, -1], rcond=1e-10)[0]
    return found_mw[:, -1] - np.diff(found_mw) @ mix
