"""Many snapshots of one grid."""

from typing import Any

from .batch import Batch, Solution
from .single import Method


def solve_batch(batch: Batch, method: Method = "exact", winding: Any = None) -> Solution:
    solution = Solution.empty(batch, method, winding)
    for row in range(len(batch.snapshots)):
        solution.store(row, solution.state(row))
    return solution
