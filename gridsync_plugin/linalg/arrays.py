"""Array types and the few array helpers that every layer needs."""

import math
import threading
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

RIGHT_ANGLE = np.pi / 2
TURN = 2 * np.pi
EPSILON = float(np.finfo(float).eps)

_Array = TypeVar("_Array", bound=NDArray[Any])
_CACHE_LINE_BYTES = 64


def read_only(array: _Array) -> _Array:
    """Return a view that refuses writes."""
    view = array.view()
    view.flags.writeable = False
    return view


def wrap(angle: Floats) -> Floats:
    """Take whole turns out, leaving ±π."""
    return angle - TURN * np.round(angle / TURN)


def largest(values: Floats) -> float:
    """Return the largest magnitude: 0 of nothing, NaN if there is a NaN."""
    return abs(float(max(values.max(initial=0.0), -values.min(initial=0.0))))


def dot(first: Floats, second: Floats) -> float:
    """Return the scalar product. On long arrays BLAS would start threads, to no gain."""
    return float(first @ second if len(first) <= 10_000 else np.einsum("i,i", first, second))


def whole_rows(count: int, width: int) -> int:
    """Round a count up to a multiple of the width."""
    return -(-count // width) * width


def sum_by(group: Ints, values: Floats, group_count: int) -> Floats:
    """Add up the values of each group."""
    return np.bincount(group, values, group_count).astype(float, copy=False)


def coarse_and_fine(*arrays: Floats) -> list[tuple[Floats, Floats]]:
    """Split values so that any sum of the coarse parts is exact, and the fine parts are tiny.

    Adding up the two apart keeps a small difference of large numbers (Rump, Ogita and Oishi).
    """
    total = sum(float(np.abs(values).sum()) for values in arrays)
    pivot = np.ldexp(8.0, np.frexp(total)[1])
    coarse = [(values + pivot) - pivot for values in arrays]
    return [(part, values - part) for part, values in zip(coarse, arrays, strict=True)]


def gathering(group: Ints) -> sparse.csc_array:
    """Return the matrix that adds up the rows of each group."""
    return sparse.csc_array((np.ones(len(group)), group, np.arange(len(group) + 1)))


def runs(starts: Ints, lengths: Ints) -> Ints:
    """Join the ranges of these starts and lengths."""
    return np.arange(lengths.sum()) + (starts - np.cumsum(lengths) + lengths).repeat(lengths)


def first_of_each(group: Ints) -> Ints:
    """Return where each group first appears, in the order of the groups' numbers."""
    return np.unique(group, return_index=True)[1]


def members_of_each(group: Ints) -> list[Ints]:
    """Return the positions that hold each group's number, in the order of those numbers."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(group) else []


def alike_rows(values: Floats) -> list[Ints]:
    """Group the rows that are equal, in the order in which each first appears."""
    varying = values[:, (values != values[:1]).any(axis=0)]
    if not varying.size:
        return [np.arange(len(values))]
    groups = members_of_each(np.unique(varying, axis=0, return_inverse=True)[1].ravel())
    return sorted(groups, key=lambda rows: int(rows[0]))


class Workspace(threading.local):
    """Memory that one thread reuses. Fresh pages cost as much as the arithmetic on them."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, ()

    def array(self, name: str, *shape: int) -> Floats:
        """Return the array of that name, with whatever it held. It starts on a cache line."""
        arrays, size = vars(self), math.prod(shape)
        if name not in arrays or len(arrays[name]) < size:
            memory = np.empty(size + _CACHE_LINE_BYTES // 8)
            arrays[name] = memory[-memory.ctypes.data % _CACHE_LINE_BYTES // 8 :]
        return arrays[name][:size].reshape(shape)

    def filled(self, name: str, values: Floats | float, *shape: int) -> Floats:
        array = self.array(name, *shape)
        array[...] = values
        return array
