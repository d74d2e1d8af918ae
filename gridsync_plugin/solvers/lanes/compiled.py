"""The arithmetic of the lanes in numba. Every inner loop runs across lanes, and so vectorises."""

from typing import Any

import numba
import numpy as np

from ...grid.arrays import RIGHT_ANGLE, Floats, Ints
from ...grid.core import Core
from ...grid.coupling import SINE_TERMS
from .plain import PlainKernels

_kernel = numba.njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
_SINE_TERMS = SINE_TERMS[::-1]


class CompiledKernels(PlainKernels):
    def __init__(self, core: Core, shift: Floats, weights: Floats, factors: Any) -> None:
        super().__init__(core, shift, weights)
        lower, pivots, order = factors
        is_linear = np.zeros(len(shift), dtype=bool)
        is_linear[core.linear_edges] = True
        ends = (_indices(core.graph.start), _indices(core.graph.end))
        self._edges = (*ends, np.array(shift, dtype=float), is_linear)
        self._capacity_mw = np.array(core.capacity_mw, dtype=float)
        inverse_pivots = np.where(np.isin(order, core.grounds), 0.0, 1 / pivots)
        # The factors name nodes directly, so that no array of lanes is ever permuted.
        columns = (_indices(lower.indptr), _indices(order[lower.indices]), lower.data.copy())
        self._factors = (_indices(order), *columns, inverse_pivots)

    def shares(self, angle: Floats, out: Floats) -> None:
        _shares(*self._edges, angle, out)

    def mismatch(self, angle: Floats, injection_mw: Floats, out: Floats) -> None:
        out[:] = injection_mw
        _take_flows_out(*self._edges, self._capacity_mw, angle, out)

    def solve(self, values: Floats) -> None:
        _substitute(*self._factors, values)

    def advance(self, angle: Floats, step: Floats, extra: Floats, amounts: Floats) -> Floats:
        return _advance(angle, step, extra, np.ascontiguousarray(amounts))

    def peaks(self, values: Floats, scale: Floats) -> tuple[Floats, Ints]:
        return _peaks(values, scale)


def _indices(values: Ints) -> Ints:
    """Unsigned, they spare each access the test for a negative index."""
    return values.astype(np.uint32)


@_kernel
def _sine(delta: float) -> float:
    delta = min(max(delta, -RIGHT_ANGLE), RIGHT_ANGLE)
    total = 0.0
    for term in _SINE_TERMS:
        total = total * (delta * delta) + term
    return total * delta


@_kernel
def _shares(
    start: Ints, end: Ints, shift: Floats, is_linear: Any, angle: Floats, out: Floats
) -> None:
    for edge in range(len(start)):
        here, there, own, linear = start[edge], end[edge], shift[edge], is_linear[edge]
        for lane in range(angle.shape[1]):
            delta = angle[here, lane] - angle[there, lane] - own
            out[edge, lane] = delta if linear else _sine(delta)


@_kernel
def _take_flows_out(
    start: Ints,
    end: Ints,
    shift: Floats,
    is_linear: Any,
    capacity_mw: Floats,
    angle: Floats,
    out: Floats,
) -> None:
    for edge in range(len(start)):
        here, there, own, linear = start[edge], end[edge], shift[edge], is_linear[edge]
        capacity = capacity_mw[edge]
        for lane in range(angle.shape[1]):
            delta = angle[here, lane] - angle[there, lane] - own
            flow = capacity * (delta if linear else _sine(delta))
            out[here, lane] -= flow
            out[there, lane] += flow


@_kernel
def _substitute(
    order: Ints, bounds: Ints, rows: Ints, entries: Floats, inverse_pivots: Floats, values: Floats
) -> None:
    lanes = values.shape[1]
    for column in range(len(order)):
        node = order[column]
        for slot in range(bounds[column], bounds[column + 1]):
            row, entry = rows[slot], entries[slot]
            for lane in range(lanes):
                values[row, lane] -= entry * values[node, lane]
    for column in range(len(order) - 1, -1, -1):
        node, inverse = order[column], inverse_pivots[column]
        for lane in range(lanes):
            values[node, lane] *= inverse
        for slot in range(bounds[column], bounds[column + 1]):
            row, entry = rows[slot], entries[slot]
            for lane in range(lanes):
                values[node, lane] -= entry * values[row, lane]


@_kernel
def _advance(angle: Floats, step: Floats, extra: Floats, amounts: Floats) -> Floats:
    lanes = angle.shape[1]
    largest = np.zeros(lanes)
    for node in range(len(angle)):
        for rank in range(len(extra)):
            for lane in range(lanes):
                step[node, lane] += amounts[rank, lane] * extra[rank, node, lane]
        for lane in range(lanes):
            angle[node, lane] += step[node, lane]
            size = abs(step[node, lane])
            # Written so that NaN counts as large.
            largest[lane] = largest[lane] if size <= largest[lane] else size if size < 1e9 else 1e9
    return largest


@_kernel
def _peaks(values: Floats, scale: Floats) -> tuple[Floats, Ints]:
    lanes = values.shape[1]
    largest, where = np.zeros(lanes), np.zeros(lanes, dtype=np.int64)
    for row in range(len(values)):
        factor = scale[row]
        for lane in range(lanes):
            size = abs(values[row, lane]) * factor
            where[lane] = row if size > largest[lane] else where[lane]
            largest[lane] = max(size, largest[lane])
    return largest, where
