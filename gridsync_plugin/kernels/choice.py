"""Which kernels to use: compiled ones only where they repay their loading, and work."""

import sys
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

from ..errors import warn
from ..grid.topology import Topology
from . import numpy_ac, numpy_kernels

#: Edges × scenarios below which numpy is done before numba would have loaded.
WORK_WORTH_COMPILING = 3_000_000
#: What numpy spends on each scenario whatever its size.
_OVERHEAD_IN_EDGES = 100
#: On fewer edges a single solve spends its time in Python, not in the arithmetic.
_FEWEST_EDGES_COMPILED_SINGLY = 1000

#: A namespace with the functions of `numpy_kernels` and `numpy_ac`.
Kernels = Any
NUMPY = SimpleNamespace(**vars(numpy_kernels) | vars(numpy_ac))

_failures: list[Exception] = []
_solve_counts: WeakKeyDictionary[Topology, int] = WeakKeyDictionary()


def is_worth_compiling(topology: Topology, scenario_count: int) -> bool:
    passes = 1 + (topology.losses is not None) + 2 * (topology.ac_branches is not None)
    work = scenario_count * (len(topology.edges) + _OVERHEAD_IN_EDGES) * passes
    is_loaded = f"{__package__}.numba_kernels" in sys.modules
    return work >= (WORK_WORTH_COMPILING / 100 if is_loaded else WORK_WORTH_COMPILING)


def kernels_of_kind(compiled: bool) -> Kernels:
    if not compiled or _failures or not find_spec("numba"):
        return NUMPY
    try:
        return _guarded_kernels()
    except Exception as error:  # They rest on numba's internals, and on a folder for its cache.
        _give_up(error)
        return NUMPY


@cache
def _guarded_kernels() -> Kernels:
    """Each kernel compiles at its first call. That can fail, but before it changes any array."""
    from numba import config

    if config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    from . import numba_ac, numba_kernels

    def guarded(fast: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                result = (plain if _failures else fast)(*arguments)
            except Exception as error:
                result = plain(*arguments)  # If this raises too, numba is not to blame.
                _give_up(error)
            return guarded(result, plain(*arguments)) if callable(result) else result

        return call

    fast, plain = vars(numba_kernels) | vars(numba_ac), vars(NUMPY)
    names = [*numba_kernels.__all__, *numba_ac.__all__]
    own = {name: guarded(fast[name], plain[name]) for name in names}
    return SimpleNamespace(WIDTH=fast["WIDTH"], **own)


def _give_up(error: Exception) -> None:
    _failures.append(error)
    if _failures[0] is error:
        cause = " ".join(str(error).split())[:200]
        warn(
            f"The compiled kernels cannot be used ({type(error).__name__}: {cause}), so numpy "
            "stands in. The results are the same, but large batches take longer."
        )


def kernels_for_one(topology: Topology) -> Kernels:
    """Turn to compiled kernels once a grid has been solved often. A first solve never waits."""
    if len(topology.edges) < _FEWEST_EDGES_COMPILED_SINGLY and WORK_WORTH_COMPILING:
        return NUMPY
    count = _solve_counts[topology] = _solve_counts.get(topology, 0) + 1
    # A single solve costs several times its share of a batch, and most of the wait is the import.
    weight = 40 if "numba" in sys.modules else 4
    return kernels_of_kind(count > 3 and is_worth_compiling(topology, weight * count))
