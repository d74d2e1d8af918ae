"""Every normal state of a grid."""

import math
from collections.abc import Hashable
from numbers import Integral, Real
from typing import Any, Unpack

import numpy as np

from ...adapters.inputs import GridSource, to_grid
from ...errors import ModelError, warn
from ...grid.model import Grid, redispatched
from ...grid.normal_states import NormalStates
from ...grid.solver_graph import SolverGraph
from ...grid.state import State, Verdict
from ...labels import at_snapshot, counted
from ...linalg.arrays import largest
from ...network.options import ModelOptions
from ...parallel import Executor, worker_count
from ..certificates import BOUNDARY_TOLERANCE
from ..convexity import convex_angle
from ..single import pose, solve
from .blocks import split
from .driver import MOST_EDGES_SEARCHED, Enumeration


def normal_states(
    grid: GridSource,
    *,
    max_angle_degree: float = 90,
    max_states: int = 1000,
    time_limit_s: float | None = 60,
    executor: Executor | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> NormalStates:
    """Find every normal state, and prove that there is no other.

    Parameters
    ----------
    grid, snapshot, **model
        As in `to_grid`.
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
    grid = to_grid(grid, snapshot=snapshot, **model)
    _check_limits(max_angle_degree, max_states, time_limit_s)
    worker_count(executor)
    merged, limit = grid.topology.solver_graph, math.radians(max_angle_degree)
    _refuse_loops_through_converters(grid, merged)
    within = "" if max_angle_degree == 90 else f" within {max_angle_degree:g}°"
    within += at_snapshot(grid.snapshot)
    usual = solve(grid)
    if usual.verdict is Verdict.INFEASIBLE and usual.certified:
        return NormalStates(grid, [], 0, True, f"No normal state{within}. {usual.message}", solve)

    blocks, fixed_delta = split(pose(_with_frozen_losses(usual)), limit)
    is_too_wide = np.abs(fixed_delta) >= limit - BOUNDARY_TOLERANCE
    if is_too_wide.any():
        edges = grid.topology.names.edges(grid.edges[grid.topology.bus_merge.edges[is_too_wide]])
        message = f"No normal state{within}: no winding relieves {edges}."
        return _reported(NormalStates(grid, [], 0, grid.topology.losses is None, message, solve))

    enumeration, stopped = Enumeration(blocks, limit, max_states), "The time limit was reached"
    try:
        enumeration.run(math.inf if time_limit_s is None else time_limit_s, executor)
    except KeyboardInterrupt:
        stopped = "The search was interrupted"
    windings, count = enumeration.lowest_windings(merged.cycle_count, max_states), enumeration.count
    gaps = [] if enumeration.is_proved_empty else _gaps(enumeration, merged, stopped)
    if grid.topology.losses is not None:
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
    solves = 1 + sum(tally.solves for tally in enumeration.tallies)
    return _reported(
        NormalStates(grid, windings, count, not gaps, "\n".join(sentences), solve, solves)
    )


def counts(state: State, max_angle_degree: float) -> bool:
    """Tell whether a search within this angle would count the state."""
    widest = largest(state.arrays.delta[~state.grid.topology.is_linear])
    limit = math.radians(max_angle_degree)
    return state.verdict is Verdict.NORMAL and widest < limit - BOUNDARY_TOLERANCE


def _reported(states: NormalStates) -> NormalStates:
    if not states.complete or states.count > len(states):
        warn(states.message)
    return states


def _gaps(enumeration: Enumeration, merged: SolverGraph, stopped: str) -> list[str]:
    gaps = []
    if volume := enumeration.open_volume:
        left = f"{volume:,}" if volume < 10**9 else f"10^{math.ceil(math.log10(volume))}"
        if np.bincount(merged.graph.block).max() > MOST_EDGES_SEARCHED:
            stopped = f"A block of over {MOST_EDGES_SEARCHED:,} edges is too large to search"
        gaps.append(
            f"{stopped}, with up to {left} winding vectors left. Lower max_angle_degree, or "
            "raise time_limit_s."
        )
    if enumeration.unsettled:
        gap = f"For {counted(enumeration.unsettled, 'winding vector')}, no proof was found"
        if len(merged.negative_edges):
            gamma = np.degrees(convex_angle(merged))
            gap += ": negative reactances make the problem non-convex"
            gap += "" if np.isnan(gamma) else f" once one of them passes {gamma:.4g}°"
        gaps.append(f"{gap}. Further states may lie there.")
    return gaps


def _with_frozen_losses(usual: State) -> Grid:
    grid = usual.grid
    if usual.arrays.draws_mw is None:
        return grid
    return redispatched(
        grid,
        scheduled_mw=grid.dispatch.scheduled_mw
        - grid.topology.node_draws_mw(usual.arrays.draws_mw),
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


def _refuse_loops_through_converters(grid: Grid, merged: SolverGraph) -> None:
    if not len(merged.linear_edges):
        return
    block = merged.graph.block
    shared = merged.linear_edges[
        np.isin(block[merged.linear_edges], np.delete(block, merged.linear_edges))
    ]
    if len(shared):
        edges = grid.topology.names.edges(grid.edges[grid.topology.bus_merge.edges[shared]])
        raise ModelError(
            f"{edges} close a loop with AC branches, in which windings have no meaning. Give all "
            "converters of a DC grid but one a power set point."
        )
