"""Memory that one thread reuses from block to block. Fresh pages cost as much as the arithmetic."""

import math
import threading
from typing import Any

import numpy as np

from ...linalg.arrays import Floats

_CACHE_LINE_BYTES = 64


class Workspace(threading.local):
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
