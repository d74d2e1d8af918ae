"""The pattern of an LU of 2×2 blocks, one for each node and each edge of a graph.

The order is fixed beforehand and there is no pivoting between nodes, so the list of updates is
worked out once and serves any values. Block ``i`` is node i's diagonal; L's follow, then U's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .arrays import Ints, runs
from .graph import Graph
from .laplacian import Laplacian


@dataclass(frozen=True, eq=False)
class BlockPattern:
    """Entry k of L lies in row ``target[k]`` and column ``source[k]``, and that of U opposite."""

    #: The nodes in the order of their elimination, and where each one's entries start.
    order: Ints
    starts: Ints
    source: Ints
    target: Ints

    @classmethod
    def of(cls, graph: Graph, grounds: Ints) -> Self:
        """The grounded nodes have no unknowns, and so no blocks beside their diagonal."""
        factors = Laplacian(graph, grounds).factors(np.ones(graph.edge_count))
        assert factors is not None
        lower, order = factors[0], np.asarray(factors[2], dtype=np.int32)
        starts = lower.indptr.astype(np.int32)
        return cls(order, starts, np.repeat(order, np.diff(starts)), order[lower.indices])

    @cached_property
    def places(self) -> tuple[Ints, Ints]:
        """The row and the column of each block."""
        nodes = np.arange(len(self.order), dtype=np.int32)
        return np.r_[nodes, self.target, self.source], np.r_[nodes, self.source, self.target]

    @property
    def block_count(self) -> int:
        """There is one to spare, for the entries that the pattern lacks."""
        return len(self.places[0]) + 1

    def blocks_at(self, rows: Ints, columns: Ints) -> Ints:
        keys, by_key = self._keys
        wanted = rows.astype(np.int64) * len(self.order) + columns
        at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[at] == wanted, by_key[at], len(keys)).astype(np.int32)

    @cached_property
    def updates(self) -> Ints:
        """For each pivot, each of its entries of L and each of U: the block that they change."""
        lengths = np.diff(self.starts)
        partners, first = np.repeat(lengths, lengths), np.repeat(self.starts[:-1], lengths)
        return self.blocks_at(np.repeat(self.target, partners), self.target[runs(first, partners)])

    @cached_property
    def _keys(self) -> tuple[Ints, Ints]:
        keys = self.places[0].astype(np.int64) * len(self.order) + self.places[1]
        by_key = np.argsort(keys)
        return keys[by_key], by_key
