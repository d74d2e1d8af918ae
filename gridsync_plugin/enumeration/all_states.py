"""Every normal state of a grid."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import ModelError, warn
from ..grid.equations import Point, pose
from ..grid.model import Grid, redispatched
from ..grid.normal_states import NormalStates
from ..grid.solver_graph import SolverGraph
from ..grid.state import State, Verdict
from ..labels import at_snapshot, counted
from ..linalg.arrays import Ints
from ..parallel import Executor, worker_count
from ..proofs.convexity import convex_angle
from ..solvers.sine.decision import BlockState, by_blocks, certify
from ..solvers.sine.estimate import at_estimated_voltages
from ..solvers.sine.messages import to_state
from ..solvers.sine.newton import minimise
from ..solvers.sine.single import solve_and_warn
from .blocks import split
from .driver import MOST_EDGES_SEARCHED, Enumeration
from .leaves import is_near_the_limit
from .limits import Limits


def search_states(
    grid: Grid,
    limits: Limits,
    max_states: int,
    time_limit_s: float | None,
    executor: Executor | None,
) -> NormalStates:
    """Solve the paper's convex problem for every winding vector that cannot be ruled out."""
    grid = at_estimated_voltages(grid)[0]
    _check_effort(max_states, time_limit_s)
    worker_count(executor)
    topology, merged = grid.topology, grid.topology.solver_graph
    _refuse_loops_through_converters(grid, merged)
    within, on_ratings = f"{limits}{at_snapshot(grid.snapshot)}", limits.note_on_ratings(grid)
    usual = solve_and_warn(grid)
    if usual.verdict is Verdict.INFEASIBLE and usual.certified:
        return NormalStates(grid, [], 0, True, f"No normal state{within}. {usual.message}")

    problem, widest = pose(_with_frozen_losses(usual)), limits.widest(usual.grid)
    blocks, fixed_delta = split(problem, widest)
    is_too_wide = np.abs(fixed_delta) > widest
    if is_too_wide.any():
        edges = topology.names.edges(grid.edges[topology.bus_merge.edges[is_too_wide]])
        message = _text(f"No normal state{within}: no winding relieves {edges}.", on_ratings)
        return _reported(NormalStates(grid, [], 0, topology.losses is None, message))

    enumeration, stopped = Enumeration(blocks, max_states), "The time limit was reached"
    try:
        enumeration.run(math.inf if time_limit_s is None else time_limit_s, executor)
    except KeyboardInterrupt:
        stopped = "The search was interrupted"
    gaps = [] if enumeration.is_proved_empty else _gaps(enumeration, merged, stopped)
    checks_all = is_near_the_limit(merged.on_sine_edges(fixed_delta))
    listed, count, gap = _listed(grid, enumeration, limits, max_states, checks_all)
    gaps += [gap] * bool(gap)

    found = counted(count, "normal state") + within
    sentences = [f"Incomplete: {found} found.", *gaps] if gaps else [f"Exactly {found}."]
    if not (count or gaps):
        sentences = [f"No normal state{within}: every winding vector is ruled out."]
    if limits.max_loading_percent is not None and not gaps:
        on_ratings = f"The search is complete within these limits only. {on_ratings}".strip()
    sentences.append(on_ratings)
    if not count:
        sentences.append(f"At z = 0 the verdict is {usual!r}")
    if count > len(listed):
        sentences.append(f"max_states lists only the {len(listed):,} of lowest energy.")
    usual_mw = usual.arrays.flow_mw[topology.bus_merge.edges]
    if listed and not usual.solved:
        usual_mw = minimise(problem).flow_mw
    return _reported(NormalStates(grid, listed, count, not gaps, _text(*sentences), usual_mw))


def _listed(
    grid: Grid, enumeration: Enumeration, limits: Limits, max_states: int, checks_all: bool
) -> tuple[list[Callable[[], State]], int, str]:
    """Return what makes each listed state, the count, and what keeps that from being a proof."""
    topology, count = grid.topology, enumeration.count
    lowest = enumeration.lowest(topology.solver_graph.cycle_count, max_states)
    listed: list[Callable[[], State]]
    if topology.losses is not None:
        windings = {winding.tobytes(): winding for winding, _ in lowest}.values()
        listed = [partial(solve_and_warn, grid, winding=winding) for winding in windings]
        gap = "With losses, only the windings that hold for those of z = 0 were tried."
    else:
        listed = [partial(_state, grid, winding, known) for winding, known in lowest]
        verdicts = {
            make().verdict
            for make, (_, known) in zip(listed, lowest, strict=True)
            if known or checks_all
        }
        if verdicts - {Verdict.NORMAL}:
            # A boundary state does not count, so none is missing for it.
            is_settled = verdicts <= {Verdict.NORMAL, Verdict.BOUNDARY} and count == len(listed)
            gap = "Some solutions of single blocks did not hold up in the whole grid."
            gap *= not is_settled
        elif (limits.is_rated(grid) & np.isinf(topology.capacity_mw)).any():
            # A coupler's flow depends on all the blocks around it, so it is checked by state.
            gap = "Couplers have ratings, checked in the listed states only; raise max_states."
            gap *= count > len(listed)
        else:
            return listed, count, ""
    energy = {make: state.energy for make in listed if limits.admits(state := make())}
    return sorted(energy, key=energy.__getitem__), len(energy), gap


def _state(grid: Grid, winding: Ints, known: list[BlockState]) -> State:
    """With negative edges, a winding vector alone may lead to another state, or to none."""
    if grid.topology.solver_graph.in_mixed_block.any():
        problem = pose(grid, winding)
        point = by_blocks(problem, known)
        if isinstance(point, Point):
            return to_state(grid, problem, point, certify(problem, point), winding.astype(np.int64))
    return solve_and_warn(grid, winding=winding)


def _text(*sentences: str) -> str:
    return "\n".join(filter(None, sentences))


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
            f"{stopped}, with up to {left} winding vectors left. Lower max_angle_degree or "
            "max_loading_percent, or raise time_limit_s."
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
    if usual.arrays.end_losses_mw is None:
        return grid
    losses_mw = grid.topology.node_losses_mw(usual.arrays.end_losses_mw)
    return redispatched(grid, scheduled_mw=grid.dispatch.scheduled_mw - losses_mw)


def _check_effort(max_states: Any, time_limit_s: Any) -> None:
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
