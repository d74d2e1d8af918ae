"""Which kernels to use: compiled ones only where they repay their loading."""

import sys
from contextlib import suppress
from types import ModuleType
from weakref import WeakKeyDictionary

from ...grid.topology import Topology
from . import numpy_kernels

#: Edges × scenarios below which numpy is done before numba would have loaded.
WORK_WORTH_COMPILING = 3_000_000
#: What numpy spends on each scenario whatever its size.
_OVERHEAD_IN_EDGES = 100
#: On fewer edges a single solve spends its time in Python, not in the arithmetic.
_FEWEST_EDGES_COMPILED_SINGLY = 1000

_solve_counts: WeakKeyDictionary[Topology, int] = WeakKeyDictionary()


def is_worth_compiling(topology: Topology, scenario_count: int) -> bool:
    passes = 1 + (topology.losses is not None) + 2 * (topology.ac_branches is not None)
    work = scenario_count * (len(topology.edges) + _OVERHEAD_IN_EDGES) * passes
    is_loaded = f"{__package__}.numba_kernels" in sys.modules
    return work >= (WORK_WORTH_COMPILING / 100 if is_loaded else WORK_WORTH_COMPILING)


def kernels_of_kind(compiled: bool) -> ModuleType:
    if compiled:
        with suppress(ImportError, RuntimeError):  # No numba, or nowhere to keep its cache.
            from . import numba_kernels

            return numba_kernels
    return numpy_kernels


def kernels_for_one(topology: Topology) -> ModuleType:
    """Turn to compiled kernels once a grid has been solved often. A first solve never waits."""
    if len(topology.edges) < _FEWEST_EDGES_COMPILED_SINGLY and WORK_WORTH_COMPILING:
        return numpy_kernels
    count = _solve_counts[topology] = _solve_counts.get(topology, 0) + 1
    # A single solve costs several times its share of a batch, and most of the wait is the import.
    weight = 40 if "numba" in sys.modules else 4
    return kernels_of_kind(count > 3 and is_worth_compiling(topology, weight * count))
