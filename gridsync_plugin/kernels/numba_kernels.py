"""The kernels of `numpy_kernels`, compiled. Their docstrings stand there."""

from collections.abc import Callable
from math import factorial
from typing import Any
from weakref import WeakKeyDictionary

import numba
import numpy as np
from numba.extending import register_jitable

from ..grid.coupling import SINE_TERMS
from ..grid.ratings import Ratings
from ..linalg.arrays import RIGHT_ANGLE, Complexes, Floats, Ints
from ..linalg.graph import Graph
from ..linalg.laplacian import Laplacian
from . import numpy_kernels
from .branch_equations import (
    AcEdges,
    SineEdges,
    angle_losses,
    arcsine,
    clipped,
    end_powers,
    sine_form,
    square_root,
)
from .simd import WIDTH, all_under, groups, if_greater, load, row_of, store

__all__ = [
    "ac_mismatch", "advance", "correct", "inject", "linearise", "peaks", "sine_mismatch",
    "sine_shares", "solver", "thermal_loading", "threads",
]  # fmt: skip

#: numba's cache on disk sees only changes to this file. So a test ties this to those it inlines.
INLINED_SOURCES = "58556a86dd47"

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
inlined = register_jitable(forceinline=True, error_model="numpy")
for _formula in (arcsine, angle_losses, end_powers, sine_form):
    inlined(_formula)
_SINE_TERMS = SINE_TERMS[::-1]
_VERSINE_TERMS = tuple((-1) ** order / factorial(2 * order + 2) for order in range(10))[::-1]
#: Nearly all edges stay under this, where half the terms are exact to the last digit.
_SMALL_ANGLE, _SHORT_SINE, _SHORT_VERSINE = 0.25, _SINE_TERMS[-6:], _VERSINE_TERMS[-6:]


_solvers: WeakKeyDictionary[Laplacian, tuple[Floats, Any]] = WeakKeyDictionary()


def threads() -> int:
    return numba.config.NUMBA_NUM_THREADS


def solver(laplacian: Laplacian, weights: Floats) -> Callable[[Floats], None]:
    kept = _solvers.get(laplacian)
    if kept is None or kept[0] is not weights:
        factors = laplacian.factors(weights)
        if factors is None:
            return numpy_kernels.solver(laplacian, weights)
        lower, pivots, order = factors
        # The factors name nodes directly, so that no array of scenarios is ever permuted.
        sources, targets = np.repeat(order, np.diff(lower.indptr)), order[lower.indices]
        inverse_pivots = np.empty(len(order))
        inverse_pivots[order] = 1 / pivots
        inverse_pivots[laplacian.grounds] = 0.0
        places = sources.astype(np.int32), targets.astype(np.int32)
        kept = _solvers[laplacian] = weights, (*places, lower.data.copy(), inverse_pivots)
    return lambda values: _substitute(*kept[1], *as_rows(values))


def sine_mismatch(edges: SineEdges, angle: Floats, out: Floats) -> None:
    _take_flows_out(_arrays(edges), edges.loss_ratios, *as_rows(angle, out))


def sine_shares(
    edges: SineEdges, angle: Floats, shares: Floats, end_losses_mw: Floats | None
) -> None:
    _shares(_arrays(edges), edges.loss_ratios, angle, shares, end_losses_mw)


def inject(
    infeed_mw: Floats, infeed_mvar: Floats, shunt_mva: Complexes, voltage_pu: Floats, out: Floats
) -> None:
    infeed_mvar = (
        infeed_mvar[:, 0] if infeed_mvar.shape[1] == 1 else np.ascontiguousarray(infeed_mvar)
    )
    _inject(
        shunt_mva.real,
        shunt_mva.imag,
        infeed_mvar,
        *as_rows(np.ascontiguousarray(infeed_mw), voltage_pu, out),
    )


def ac_mismatch(edges: AcEdges, angle: Floats, voltage_pu: Floats, out: Floats) -> None:
    _take_powers_out(_arrays(edges), edges.loss_ratios, *as_rows(angle, voltage_pu, out, out), None)


def linearise(
    edges: AcEdges, angle: Floats, voltage_pu: Floats, by_edge: Floats, left_mw: Floats, out: Floats
) -> None:
    arrays = as_rows(angle, voltage_pu, left_mw, out, by_edge.reshape(-1, by_edge.shape[-1]))
    _take_powers_out(_arrays(edges), edges.loss_ratios, *arrays)


def correct(step: Floats, responses: Floats, amounts: Floats) -> None:
    if step.shape[1] % WIDTH:
        numpy_kernels.correct(step, responses, amounts)
        return
    rows = responses.reshape(-1, step.shape[1])
    _advance(None, step, rows, np.ascontiguousarray(amounts), step)


def advance(
    angle: Floats, step: Floats, responses: Floats, amounts: Floats, refill: Floats
) -> Floats:
    rows = responses.reshape(-1, angle.shape[1])
    return _advance(angle, step, rows, np.ascontiguousarray(amounts), refill)[0]


def thermal_loading(
    graph: Graph,
    ratings: Ratings,
    flow_mw: Floats,
    end_losses_mw: Floats | None,
    into_ends_mvar: Floats | None,
    voltage_pu: Floats | None,
    out: Floats,
) -> None:
    per_mva = ratings.percent_per_mva(at_own_voltages=voltage_pu is None)
    by_end = (
        None if each is None else each.reshape(-1, out.shape[1])
        for each in (end_losses_mw, into_ends_mvar)
    )
    _thermal_loading(
        graph.start, graph.end, per_mva, ratings.is_current, flow_mw, *by_end, voltage_pu, out
    )


def peaks(values: Floats, scale: Floats) -> tuple[Floats, Ints]:
    if values.shape[1] == 1:
        return numpy_kernels.peaks(values, scale)
    largest, row = _peaks(values, scale)
    return largest, row.astype(np.intp)


def _arrays(edges: SineEdges | AcEdges) -> tuple[Any, ...]:
    """The loss ratios go by themselves, since numba prunes on an argument that is None."""
    return edges.graph.start, edges.graph.end, *edges[1:-1]


def as_rows(*arrays: Floats) -> list[Floats]:
    """A single scenario goes without its axis."""
    if any(array.shape[1] % WIDTH and array.shape[1] > 1 for array in arrays):
        raise ValueError(f"The scenarios must come in rows of {WIDTH}.")
    return [array[:, 0] if array.shape[1] == 1 else array for array in arrays]


@inlined
def _series(terms: Any, square: Any) -> Any:
    total = square * terms[0] + terms[1]
    for order in range(2, len(terms)):
        total = total * square + terms[order]
    return total


@inlined
def sine_and_versine(delta: Any) -> tuple[Any, Any]:
    square = delta * delta
    if all_under(square, _SMALL_ANGLE**2):
        return delta * _series(_SHORT_SINE, square), square * _series(_SHORT_VERSINE, square)
    delta = clipped(delta, RIGHT_ANGLE)
    square = delta * delta
    return delta * _series(_SINE_TERMS, square), square * _series(_VERSINE_TERMS, square)


@inlined
def add(array: Floats, row: Any, column: Any, value: Any) -> None:
    store(array, row, column, load(array, row, column) + value)


@inlined
def subtract(array: Floats, row: Any, column: Any, value: Any) -> None:
    store(array, row, column, load(array, row, column) - value)


@kernel
def _take_flows_out(edges: Any, loss_ratios: Any, angle: Floats, out: Floats) -> None:
    start, end, is_linear, capacity_mw, shift = edges
    for at in groups(angle):
        for edge in range(len(start)):
            here, there = start[edge], end[edge]
            delta = load(angle, here, at) - load(angle, there, at) - load(shift, edge, at)
            sine, versine = sine_and_versine(delta)
            capacity = load(capacity_mw, edge, at)
            flow = capacity * (delta if is_linear[edge] else sine)
            if loss_ratios is None:
                subtract(out, here, at, flow)
                add(out, there, at, flow)
            else:
                at_start, at_end = angle_losses(
                    capacity, flow, versine, row_of(loss_ratios, edge, 3)
                )
                subtract(out, here, at, at_start + flow)
                subtract(out, there, at, at_end - flow)


@kernel
def _shares(
    edges: Any, loss_ratios: Any, angle: Floats, shares: Floats, end_losses_mw: Any
) -> None:
    start, end, is_linear, capacity_mw, shift = edges
    if end_losses_mw is not None:
        start_mw, end_mw = end_losses_mw[0], end_losses_mw[1]
    for at in groups(angle):
        for edge in range(len(start)):
            delta = load(angle, start[edge], at) - load(angle, end[edge], at)
            delta = delta - load(shift, edge, at)
            sine, versine = sine_and_versine(delta)
            share = delta if is_linear[edge] else sine
            store(shares, edge, at, share)
            if end_losses_mw is not None:
                capacity = load(capacity_mw, edge, at)
                at_start, at_end = angle_losses(
                    capacity, capacity * share, versine, row_of(loss_ratios, edge, 3)
                )
                add(start_mw, edge, at, at_start)
                add(end_mw, edge, at, at_end)


@kernel
def _take_powers_out(
    branches: Any,
    loss_ratios: Floats,
    angle: Floats,
    voltage_pu: Floats,
    left_mw: Floats,
    out: Floats,
    by_edge: Any,
) -> None:
    start, end, shift, admittances, reactance = branches
    nodes, edges = len(angle), len(start)
    for at in groups(angle):
        for edge in range(edges):
            here, there, own = start[edge], end[edge], row_of(admittances, edge, 10)
            sine, versine = sine_and_versine(
                load(angle, here, at) - load(angle, there, at) - shift[edge]
            )
            start_pu, end_pu = load(voltage_pu, here, at), load(voltage_pu, there, at)
            start_mw, start_mvar, end_mw, end_mvar = end_powers(
                start_pu, end_pu, sine, versine, own
            )
            subtract(out, here, at, start_mw)
            subtract(out, there, at, end_mw)
            add(out, nodes + here, at, start_mvar)
            add(out, nodes + there, at, end_mvar)
            if by_edge is not None:
                capacity, lead, flow, versine = sine_form(
                    start_pu, end_pu, sine, own, reactance[edge]
                )
                at_start, at_end = angle_losses(
                    capacity, flow, versine, row_of(loss_ratios, edge, 3)
                )
                start_mw, end_mw = start_mw - flow - at_start, end_mw + flow - at_end
                store(by_edge, edge, at, capacity)
                store(by_edge, edges + edge, at, shift[edge] - lead)
                store(by_edge, 2 * edges + edge, at, start_mw)
                store(by_edge, 3 * edges + edge, at, end_mw)
                store(by_edge, 4 * edges + edge, at, start_mvar)
                store(by_edge, 5 * edges + edge, at, end_mvar)
                subtract(left_mw, here, at, start_mw)
                subtract(left_mw, there, at, end_mw)


@kernel
def _inject(
    conductance: Floats,
    susceptance: Floats,
    infeed_mvar: Floats,
    infeed_mw: Floats,
    voltage_pu: Floats,
    out: Floats,
) -> None:
    for at in groups(out):
        for node in range(len(voltage_pu)):
            square = load(voltage_pu, node, at) * load(voltage_pu, node, at)
            store(out, node, at, load(infeed_mw, node, at) - conductance[node] * (square - 1.0))
            store(
                out,
                len(voltage_pu) + node,
                at,
                0.0 - susceptance[node] * square - load(infeed_mvar, node, at),
            )


@kernel
def _thermal_loading(
    start: Ints,
    end: Ints,
    per_mva: Floats,
    is_current: Any,
    flow_mw: Floats,
    end_losses_mw: Any,
    ends_mvar: Any,
    voltage_pu: Any,
    out: Floats,
) -> None:
    edges = len(start)
    for at in groups(out):
        for edge in range(edges):
            first = second = load(flow_mw, edge, at)
            if end_losses_mw is not None:
                first = first + load(end_losses_mw, edge, at)
                second = second - load(end_losses_mw, edges + edge, at)
            if ends_mvar is not None:
                near, far = load(ends_mvar, edge, at), load(ends_mvar, edges + edge, at)
                first = square_root(first * first + near * near)
                second = square_root(second * second + far * far)
            first, second = abs(first) * per_mva[0, edge], abs(second) * per_mva[1, edge]
            if voltage_pu is not None:  # noqa: SIM102 - numba prunes only a plain test for None
                if is_current[edge]:
                    first = first / load(voltage_pu, start[edge], at)
                    second = second / load(voltage_pu, end[edge], at)
            # An end without a rating is NaN, and gives way to the other.
            is_rated = per_mva[1, edge] == per_mva[1, edge]
            store(out, edge, at, if_greater(first, second, first, second) if is_rated else first)


@kernel
def _substitute(
    sources: Ints, targets: Ints, entries: Floats, inverse_pivots: Floats, values: Floats
) -> None:
    """One flat loop over the entries: a loop for each column would mispredict its length."""
    for at in groups(values):
        for slot in range(len(entries)):
            subtract(values, targets[slot], at, entries[slot] * load(values, sources[slot], at))
        for node in range(len(inverse_pivots)):
            store(values, node, at, inverse_pivots[node] * load(values, node, at))
        for slot in range(len(entries) - 1, -1, -1):
            subtract(values, sources[slot], at, entries[slot] * load(values, targets[slot], at))


@kernel
def _advance(
    angle: Any, step: Floats, responses: Floats, amounts: Floats, refill: Floats
) -> Floats:
    moves = np.zeros((1, step.shape[1]))
    for at in groups(step):
        largest = not_finite = load(moves, 0, at)
        for node in range(len(step)):
            move = load(step, node, at)
            for rank in range(len(amounts)):
                move = move + load(amounts, rank, at) * load(responses, rank * len(step) + node, at)
            if angle is None:
                store(step, node, at, move)
            else:
                add(angle, node, at, move)
                store(step, node, at, load(refill, node, at))
            largest = if_greater(abs(move), largest, abs(move), largest)
            not_finite = not_finite + 0.0 * move
        store(moves, 0, at, largest + not_finite)
    return moves


@kernel
def _peaks(values: Floats, scale: Floats) -> Floats:
    found = np.zeros((2, values.shape[1]))
    for at in groups(values):
        largest = where = load(found, 0, at)
        for row in range(len(values)):
            size = abs(load(values, row, at)) * scale[row]
            where = if_greater(size, largest, float(row), where)
            largest = if_greater(size, largest, size, largest)
        store(found, 0, at, largest)
        store(found, 1, at, where)
    return found
