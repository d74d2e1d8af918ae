"""Every normal state of a grid."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...grid.arrays import largest
from ...grid.core import Core
from ...grid.errors import ModelError, warn
from ...grid.model import Grid, require_grid
from ...grid.naming import at_snapshot, counted
from ...grid.state import State, Verdict
from ..convexity import convex_angle
from ..judge import BOUNDARY_TOLERANCE
from ..parallel import worker_count
from ..single import pose, solve
from .blocks import split
from .census import MOST_EDGES_SEARCHED, Census
from .result import NormalStates


def normal_states(
    grid: Grid,
    *,
    max_angle_degree: float = 90,
    max_states: int = 1000,
    time_limit_s: float | None = 60,
    executor: Any = None,
) -> NormalStates:
    """Find every normal state, and prove that there is no other.

    Parameters
    ----------
    grid
        From `to_grid` or a ``Grid.from_*`` method.
    max_angle_degree
        Only states with every edge angle under this count. A lower value is much faster.
    max_states
        How many to list. ``count`` includes the others.
    time_limit_s
        When to return what has been found, as Ctrl-C also does. None sets no limit.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the search among workers.

    Warns
    -----
    GridSyncWarning
        If the search is incomplete, or ``max_states`` cut the list.

    Notes
    -----
    Stable states that are not normal may exist too, and are not searched for.

    Examples
    --------
    >>> ring = Grid.from_edges([(node, (node + 1) % 5) for node in range(5)], 1.0, 0.0)
    >>> states = normal_states(ring)
    >>> states.count, states.complete
    (3, True)
    """
    require_grid(grid)
    _check_limits(max_angle_degree, max_states, time_limit_s)
    worker_count(executor)
    core, limit = grid._layout.reduction.core, math.radians(max_angle_degree)
    _refuse_loops_through_converters(grid, core)
    within = "" if max_angle_degree == 90 else f" within {max_angle_degree:g}°"
    within += at_snapshot(grid.snapshot)
    usual = solve(grid)
    if usual.verdict is Verdict.INFEASIBLE and usual.certified:
        return NormalStates(grid, [], 0, True, f"No normal state{within}. {usual.message}", 1)

    blocks, fixed_delta = split(pose(_with_frozen_losses(usual)), limit)
    is_too_wide = np.abs(fixed_delta) >= limit - BOUNDARY_TOLERANCE
    if is_too_wide.any():
        edges = grid._layout.names.edges(grid.edges[grid._layout.reduction.edges[is_too_wide]])
        message = f"No normal state{within}: no winding relieves {edges}."
        return _reported(NormalStates(grid, [], 0, grid._layout.losses is None, message, 1))

    census, stopped = Census(blocks, limit, max_states), "The time limit was reached"
    try:
        census.run(math.inf if time_limit_s is None else time_limit_s, executor)
    except KeyboardInterrupt:
        stopped = "The search was interrupted"
    windings, count = census.lowest_windings(core.cycle_count, max_states), census.count
    gaps = [] if census.is_proved_empty else _gaps(census, core, stopped)
    if grid._layout.losses is not None:
        states = [solve(grid, winding=winding) for winding in windings]
        states = sorted((s for s in states if counts(s, max_angle_degree)), key=lambda s: s.energy)
        windings, count = [state.winding for state in states], len(states)
        gaps.append("With losses, only the windings that hold for those of z = 0 were tried.")

    found = counted(count, "normal state") + within
    sentences = [f"Incomplete: {found} found.", *gaps] if gaps else [f"Exactly {found}."]
    if not count:
        if not gaps:
            sentences = [f"No normal state{within}: every winding vector is ruled out."]
        sentences.append(f"At z = 0 the verdict is {usual!r}")
    if count > len(windings):
        sentences.append(f"max_states lists only the {len(windings):,} of lowest energy.")
    solves = 1 + sum(tally.solves for tally in census.tallies)
    return _reported(NormalStates(grid, windings, count, not gaps, "\n".join(sentences), solves))


def counts(state: State, max_angle_degree: float) -> bool:
    """Tell whether a search within this angle would count the state."""
    widest = largest(state._delta[~state.grid._layout.is_linear])
    limit = math.radians(max_angle_degree)
    return state.verdict is Verdict.NORMAL and widest < limit - BOUNDARY_TOLERANCE


def _reported(states: NormalStates) -> NormalStates:
    if not states.complete or states.count > len(states):
        warn(states.message)
    return states


def _gaps(census: Census, core: Core, stopped: str) -> list[str]:
    gaps = []
    if volume := census.open_volume:
        left = f"{volume:,}" if volume < 10**9 else f"10^{math.ceil(math.log10(volume))}"
        if np.bincount(core.graph.block).max() > MOST_EDGES_SEARCHED:
            stopped = f"A block of over {MOST_EDGES_SEARCHED:,} edges is too large to search"
        gaps.append(
            f"{stopped}, with up to {left} winding vectors left. Lower max_angle_degree, or "
            "raise time_limit_s."
        )
    if census.unsettled:
        gap = f"For {counted(census.unsettled, 'winding vector')}, no proof was found"
        if len(core.negative_edges):
            gamma = np.degrees(convex_angle(core))
            gap += ": negative reactances make the problem non-convex"
            gap += "" if np.isnan(gamma) else f" once one of them passes {gamma:.4g}°"
        gaps.append(f"{gap}. Further states may lie there.")
    return gaps


def _with_frozen_losses(usual: State) -> Grid:
    grid = usual.grid
    if usual._draws_mw is None:
        return grid
    return replace(
        grid, _scheduled_mw=grid._scheduled_mw - grid._layout.node_draws_mw(usual._draws_mw)
    )


def _check_limits(max_angle_degree: Any, max_states: Any, time_limit_s: Any) -> None:
    if not (isinstance(max_angle_degree, Real) and 0 < float(max_angle_degree) <= 90):
        raise ModelError(f"max_angle_degree is {max_angle_degree!r}; give degrees in (0, 90].")
    if not (isinstance(max_states, Integral) and int(max_states) >= 1):
        raise ModelError(f"max_states is {max_states!r}; give a whole number from 1.")
    if time_limit_s is not None and not (
        isinstance(time_limit_s, Real) and float(time_limit_s) >= 0
    ):
        raise ModelError(f"time_limit_s is {time_limit_s!r}; give seconds, or None for no limit.")


def _refuse_loops_through_converters(grid: Grid, core: Core) -> None:
    if not len(core.linear_edges):
        return
    block = core.graph.block
    shared = core.linear_edges[
        np.isin(block[core.linear_edges], np.delete(block, core.linear_edges))
    ]
    if len(shared):
        edges = grid._layout.names.edges(grid.edges[grid._layout.reduction.edges[shared]])
        raise ModelError(
            f"{edges} close a loop with AC branches, in which windings have no meaning. Give all "
            "converters of a DC grid but one a power set point."
        )
