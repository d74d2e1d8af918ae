"""The kernels of `numpy_ac`, compiled. Their docstrings stand there."""

from typing import Any

import numpy as np

from ..grid.ratings import Ratings
from ..linalg.arrays import Floats, Ints
from ..linalg.block_lu import BlockPattern
from ..linalg.graph import Graph
from .branch_equations import clipped, square_root
from .numba_kernels import add, as_rows, inlined, kernel, sine_and_versine, subtract
from .numpy_ac import LONGEST_STEP, Ybus
from .simd import groups, if_greater, load, rounded, row_of, store

__all__ = [
    "current_loading", "factorise", "jacobian", "move", "power_mismatch", "substitute",
    "worst_mismatch",
]  # fmt: skip

#: numba's cache on disk sees only changes to this file. So a test ties this to those it inlines.
INLINED_SOURCES = "02d8b8dbe901"


def move(
    polar: Floats, step: Floats | None, rectangular: Floats, length: Floats | float = 1.0
) -> None:
    lengths, own = np.full((1, polar.shape[1]), length), polar if step is None else step
    _move(*as_rows(polar, rectangular, own, lengths), step is not None)


def power_mismatch(ybus: Ybus, rectangular: Floats, schedule_mva: Floats, out: Floats) -> None:
    matrix = ybus.matrix
    _mismatch(matrix.indptr, matrix.indices, ybus.entries, *as_rows(rectangular, schedule_mva, out))


def worst_mismatch(mismatch: Floats, is_equation: Floats, scale: Floats) -> Floats:
    worst = np.zeros((1, mismatch.shape[1]))
    _worst(scale, *as_rows(mismatch, is_equation, worst))
    return worst[0]


def jacobian(ybus: Ybus, rectangular: Floats, blocks: Floats) -> None:
    matrix = ybus.matrix
    blocks.fill(0.0)
    _jacobian(
        matrix.indptr, matrix.indices, ybus.entries, ybus.blocks, *as_rows(rectangular, blocks)
    )


def factorise(pattern: BlockPattern, blocks: Floats, is_equation: Floats) -> tuple[Any, Floats]:
    sign, arrays = np.ones((1, blocks.shape[1])), (pattern.order, pattern.starts, pattern.updates)
    _factorise(*arrays, pattern.places[0], *as_rows(blocks, is_equation, sign))
    return blocks, sign[0]


def substitute(pattern: BlockPattern, factors: Any, values: Floats) -> None:
    _substitute(pattern.source, pattern.target, *as_rows(factors, values))


def current_loading(
    graph: Graph,
    two_ports: Floats,
    ratings: Ratings,
    polar: Floats,
    rectangular: Floats,
    out: Floats,
) -> None:
    limits = ratings.percent_per_mva(False), ratings.is_current
    _loading(graph.start, graph.end, two_ports, *limits, *as_rows(polar, rectangular, out))


@inlined
def _pair(array: Floats, node: Any, at: Any) -> tuple[Any, Any]:
    return load(array, node, at), load(array, len(array) // 2 + node, at)


@inlined
def _block(blocks: Floats, block: Any, at: Any) -> tuple[Any, Any, Any, Any]:
    row = 4 * block
    top = load(blocks, row, at), load(blocks, row + 1, at)
    return top[0], top[1], load(blocks, row + 2, at), load(blocks, row + 3, at)


@inlined
def _put(blocks: Floats, block: Any, at: Any, values: Any) -> None:
    store(blocks, 4 * block, at, values[0])
    store(blocks, 4 * block + 1, at, values[1])
    store(blocks, 4 * block + 2, at, values[2])
    store(blocks, 4 * block + 3, at, values[3])


@inlined
def _product(left: Any, right: Any) -> tuple[Any, Any, Any, Any]:
    (a, b, c, d), (e, f, g, h) = left, right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


@inlined
def _eliminate(blocks: Floats, block: Any, values: Floats, known: Any, node: Any, at: Any) -> None:
    (a, b, c, d), (x, y) = _block(blocks, block, at), _pair(values, known, at)
    subtract(values, node, at, a * x + b * y)
    subtract(values, len(values) // 2 + node, at, c * x + d * y)


@kernel
def _move(polar: Floats, rectangular: Floats, step: Floats, lengths: Floats, steps: bool) -> None:
    size = len(polar) // 2
    for at in groups(polar):
        length = load(lengths, 0, at)
        for node in range(size):
            angle, magnitude = _pair(polar, node, at)
            if steps:
                turn, rise = _pair(step, node, at)
                angle = angle + length * turn
                magnitude = magnitude + magnitude * clipped(length * rise, LONGEST_STEP)
                store(polar, node, at, angle)
                store(polar, size + node, at, magnitude)
            half = 0.5 * angle
            sine, versine = sine_and_versine(half - np.pi * rounded(half * (1 / np.pi)))
            twice = 2.0 * magnitude * sine
            store(rectangular, node, at, magnitude - twice * sine)
            store(rectangular, size + node, at, twice - twice * versine)


@kernel
def _mismatch(
    starts: Ints, columns: Ints, entries: Floats, voltage: Floats, schedule: Floats, out: Floats
) -> None:
    size = len(starts) - 1
    for at in groups(voltage):
        for node in range(size):
            e, f = _pair(voltage, node, at)
            real = imaginary = 0.0 * e
            for entry in range(starts[node], starts[node + 1]):
                (g, b), (x, y) = row_of(entries, entry, 2), _pair(voltage, columns[entry], at)
                real, imaginary = real + (g * x - b * y), imaginary + (g * y + b * x)
            p, q = _pair(schedule, node, at)
            store(out, node, at, p - (e * real + f * imaginary))
            store(out, size + node, at, q - (f * real - e * imaginary))


@kernel
def _worst(scale: Floats, mismatch: Floats, is_equation: Floats, worst: Floats) -> None:
    for at in groups(mismatch):
        largest = not_finite = load(worst, 0, at)
        for row in range(len(mismatch)):
            value = load(mismatch, row, at) * load(is_equation, row, at)
            store(mismatch, row, at, value)
            size = abs(value) * scale[row]
            largest, not_finite = if_greater(size, largest, size, largest), not_finite + 0.0 * size
        store(worst, 0, at, largest + not_finite)


@kernel
def _jacobian(
    starts: Ints, columns: Ints, entries: Floats, places: Ints, voltage: Floats, blocks: Floats
) -> None:
    for at in groups(voltage):
        for node in range(len(starts) - 1):
            e, f = _pair(voltage, node, at)
            total_p = total_q = 0.0 * e
            for entry in range(starts[node], starts[node + 1]):
                (g, b), (x, y) = row_of(entries, entry, 2), _pair(voltage, columns[entry], at)
                real, imaginary = g * x - b * y, g * y + b * x
                p, q = e * real + f * imaginary, f * real - e * imaginary
                _put(blocks, places[entry], at, (q, p, 0.0 - p, q))
                total_p, total_q = total_p + p, total_q + q
            subtract(blocks, 4 * node, at, total_q)
            add(blocks, 4 * node + 1, at, total_p)
            add(blocks, 4 * node + 2, at, total_p)
            add(blocks, 4 * node + 3, at, total_q)


@kernel
def _factorise(
    order: Ints, starts: Ints, updates: Ints, rows: Ints, blocks: Floats, mask: Floats, sign: Floats
) -> None:
    """Leave the inverse pivots, L with a unit diagonal, and U with one."""
    size, count = len(order), starts[-1]
    for at in groups(blocks):
        for block in range(len(rows)):
            (a, b, c, d), (p, q) = _block(blocks, block, at), _pair(mask, rows[block], at)
            one = 1.0 if block < size else 0.0
            _put(
                blocks, block, at, (a * p + one * (1.0 - p), b * p, c * q, d * q + one * (1.0 - q))
            )
        update, signs = 0, load(sign, 0, at)
        for turn in range(size):
            a, b, c, d = _block(blocks, order[turn], at)
            scale = 1.0 / (a * d - b * c)
            signs = if_greater(scale, 0.0, signs, 0.0 - signs)
            inverse = d * scale, 0.0 - b * scale, 0.0 - c * scale, a * scale
            _put(blocks, order[turn], at, inverse)
            first, last = size + starts[turn], size + starts[turn + 1]
            for lower in range(first, last):
                factor = _product(_block(blocks, lower, at), inverse)
                _put(blocks, lower, at, factor)
                for upper in range(count + first, count + last):
                    a, b, c, d = _block(blocks, updates[update], at)
                    e, f, g, h = _product(factor, _block(blocks, upper, at))
                    _put(blocks, updates[update], at, (a - e, b - f, c - g, d - h))
                    update += 1
            for upper in range(count + first, count + last):
                _put(blocks, upper, at, _product(inverse, _block(blocks, upper, at)))
        store(sign, 0, at, signs)


@kernel
def _substitute(source: Ints, target: Ints, blocks: Floats, values: Floats) -> None:
    size, count = len(values) // 2, len(source)
    for at in groups(values):
        for entry in range(count):
            _eliminate(blocks, size + entry, values, source[entry], target[entry], at)
        for node in range(size):
            (a, b, c, d), (x, y) = _block(blocks, node, at), _pair(values, node, at)
            store(values, node, at, a * x + b * y)
            store(values, size + node, at, c * x + d * y)
        for entry in range(count - 1, -1, -1):
            _eliminate(blocks, size + count + entry, values, target[entry], source[entry], at)


@inlined
def _size(g: Any, b: Any, h: Any, c: Any, near: Any, far: Any) -> Any:
    real = g * near[0] - b * near[1] + (h * far[0] - c * far[1])
    imaginary = g * near[1] + b * near[0] + (h * far[1] + c * far[0])
    return real * real + imaginary * imaginary


@kernel
def _loading(
    start: Ints, end: Ints, ports: Floats, per_mva: Floats, is_current: Any,
    polar: Floats, voltage: Floats, out: Floats,
) -> None:  # fmt: skip
    for at in groups(out):
        for edge in range(len(start)):
            y = row_of(ports, edge, 8)
            near = _pair(voltage, start[edge], at)
            far = _pair(voltage, end[edge], at)
            first = _size(y[0], y[1], y[2], y[3], near, far) * per_mva[0, edge] ** 2
            second = _size(y[4], y[5], y[6], y[7], near, far) * per_mva[1, edge] ** 2
            if not is_current[edge]:
                here, there = _pair(polar, start[edge], at)[1], _pair(polar, end[edge], at)[1]
                first, second = first * here * here, second * there * there
            # An end without a rating is NaN, and gives way to the other.
            if per_mva[1, edge] == per_mva[1, edge]:
                first = if_greater(first, second, first, second)
            store(out, edge, at, square_root(first))
