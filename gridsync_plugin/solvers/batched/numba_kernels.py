"""The batched arithmetic in numba. Inner loops run across scenarios, and so vectorise."""

from typing import Any

import numba
import numpy as np

from ...grid.coupling import SINE_TERMS
from ...grid.solver_graph import SolverGraph
from ...linalg.arrays import RIGHT_ANGLE, Floats, Ints
from .numpy_kernels import NumpyKernels

_kernel = numba.njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
_SINE_TERMS = SINE_TERMS[::-1]


class NumbaKernels(NumpyKernels):
    def __init__(self, merged: SolverGraph, shift: Floats, weights: Floats, factors: Any) -> None:
        super().__init__(merged, shift, weights)
        lower, pivots, order = factors
        is_linear = np.zeros(len(shift), dtype=bool)
        is_linear[merged.linear_edges] = True
        ends = (_indices(merged.graph.start), _indices(merged.graph.end))
        self._edges = (*ends, np.array(shift, dtype=float), is_linear)
        self._capacity_mw = np.array(merged.capacity_mw, dtype=float)
        inverse_pivots = np.where(np.isin(order, merged.grounds), 0.0, 1 / pivots)
        # The factors name nodes directly, so that no array of scenarios is ever permuted.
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
        for scenario in range(angle.shape[1]):
            delta = angle[here, scenario] - angle[there, scenario] - own
            out[edge, scenario] = delta if linear else _sine(delta)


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
        for scenario in range(angle.shape[1]):
            delta = angle[here, scenario] - angle[there, scenario] - own
            flow = capacity * (delta if linear else _sine(delta))
            out[here, scenario] -= flow
            out[there, scenario] += flow


@_kernel
def _substitute(
    order: Ints, bounds: Ints, rows: Ints, entries: Floats, inverse_pivots: Floats, values: Floats
) -> None:
    scenarios = values.shape[1]
    for column in range(len(order)):
        node = order[column]
        for slot in range(bounds[column], bounds[column + 1]):
            row, entry = rows[slot], entries[slot]
            for scenario in range(scenarios):
                values[row, scenario] -= entry * values[node, scenario]
    for column in range(len(order) - 1, -1, -1):
        node, inverse = order[column], inverse_pivots[column]
        for scenario in range(scenarios):
            values[node, scenario] *= inverse
        for slot in range(bounds[column], bounds[column + 1]):
            row, entry = rows[slot], entries[slot]
            for scenario in range(scenarios):
                values[node, scenario] -= entry * values[row, scenario]


@_kernel
def _advance(angle: Floats, step: Floats, extra: Floats, amounts: Floats) -> Floats:
    scenarios = angle.shape[1]
    largest = np.zeros(scenarios)
    for node in range(len(angle)):
        for rank in range(len(extra)):
            for scenario in range(scenarios):
                step[node, scenario] += amounts[rank, scenario] * extra[rank, node, scenario]
        for scenario in range(scenarios):
            angle[node, scenario] += step[node, scenario]
            size = abs(step[node, scenario])
            # Written so that NaN counts as large.
            largest[scenario] = (
                largest[scenario] if size <= largest[scenario] else size if size < 1e9 else 1e9
            )
    return largest


@_kernel
def _peaks(values: Floats, scale: Floats) -> tuple[Floats, Ints]:
    scenarios = values.shape[1]
    largest, where = np.zeros(scenarios), np.zeros(scenarios, dtype=np.int64)
    for row in range(len(values)):
        factor = scale[row]
        for scenario in range(scenarios):
            size = abs(values[row, scenario]) * factor
            where[scenario] = row if size > largest[scenario] else where[scenario]
            largest[scenario] = max(size, largest[scenario])
    return largest, where
