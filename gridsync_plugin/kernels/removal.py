"""The edges that each scenario lacks, and the nodes that it loses with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..linalg.arrays import Bools, Floats, Ints
from ..linalg.graph import Graph
from ..linalg.woodbury import Woodbury
from ..network.batch import Outage


@dataclass(frozen=True, eq=False)
class Removal:
    """The kernels work on the whole graph. This undoes their work on the edges that are out."""

    graph: Graph
    #: Ranks × scenarios. A scenario that lacks fewer edges is padded with ones that are not real.
    edges: Ints
    is_real: Bools
    #: Nodes × scenarios: whether it is still supplied. None if all are.
    is_live: Bools | None = None

    @classmethod
    def of(cls, graph: Graph, outages: Sequence[Outage], width: int, padding: int = 0) -> Self:
        """Repeat the outages until there are so many scenarios."""
        outages = [outages[column % len(outages)] for column in range(width)]
        rank = max(1, *(len(outage.edges) for outage in outages))
        edges = np.array([each.edges + (-1,) * (rank - len(each.edges)) for each in outages]).T
        is_live = None
        if any(len(outage.dead_nodes) for outage in outages):
            is_live = np.ones((graph.node_count, width), dtype=bool)
            for column, outage in enumerate(outages):
                is_live[outage.dead_nodes, column] = False
        return cls(graph, np.where(edges < 0, padding, edges), edges >= 0, is_live)

    @cached_property
    def ends(self) -> Ints:
        """2 × ranks × scenarios."""
        return np.array([self.graph.start[self.edges], self.graph.end[self.edges]])

    @cached_property
    def columns(self) -> Ints:
        return np.arange(self.edges.shape[1])

    def part(self, columns: Ints) -> Self:
        is_live = None if self.is_live is None else self.is_live[:, columns]
        return type(self)(self.graph, self.edges[:, columns], self.is_real[:, columns], is_live)

    def of_edges(self, values: Floats) -> Floats:
        """Pick the removed edges from an array by edge, or of edges × scenarios."""
        if values.ndim == 1 or values.shape[1] == 1:
            return values.ravel()[self.edges]
        return values[self.edges, self.columns]

    def add_back(self, at_start: Floats, at_end: Floats, by_node: Floats) -> None:
        """Add values at the removed edges' ends, and blank the nodes without supply."""
        for nodes, values in zip(self.ends, (at_start, at_end), strict=True):
            for rank, is_real in enumerate(self.is_real):
                by_node[nodes[rank], self.columns] += np.where(is_real, values[rank], 0.0)
        if self.is_live is not None:
            np.copyto(by_node, 0.0, where=~self.is_live)

    def blank(self, by_edge: Floats) -> None:
        """Set the edges that carry nothing to 0, in an array of edges × scenarios."""
        by_edge[self.edges[self.is_real], np.nonzero(self.is_real)[1]] = 0.0
        if self.is_live is not None:
            np.copyto(by_edge, 0.0, where=~self.is_live[self.graph.start])

    def woodbury(
        self,
        solve: Callable[[Floats], None],
        blocks: Floats,
        ground: int,
        room: Callable[[int], Floats],
    ) -> Woodbury:
        """``blocks`` holds each edge's weight, as a matrix over the kinds of unknown at a node.

        A part without supply is tied to the ground, which keeps the matrix regular.
        """
        ends, weights = self.ends, blocks[self.edges] * self.is_real[..., None, None]
        if self.is_live is not None:
            is_dead = ~self.is_live[ends, self.columns] & self.is_real
            # An edge that has lost both its ends needs a tie at each.
            count = 2 if is_dead.all(axis=0).any() else 1
            order = np.argsort(~is_dead, axis=0, kind="stable")[:count]
            tied, is_tied = (np.take_along_axis(each, order, axis=0) for each in (ends, is_dead))
            tied = tied.reshape(-1, len(self.columns))
            signs = np.diag([-1.0, 1.0][: blocks.shape[1]])
            sizes = np.abs(weights).max(axis=(2, 3)) * is_tied
            ends = np.concatenate([ends, [tied, np.full(tied.shape, ground)]], axis=1)
            weights = np.concatenate([weights, sizes.reshape(tied.shape)[..., None, None] * signs])
        kinds, ranks = blocks.shape[1], len(weights)
        ends = ends[:, :, None] + self.graph.node_count * np.arange(kinds)[:, None]
        diagonal = np.einsum("rcij,rs->crisj", weights, np.eye(ranks))
        size = ranks * kinds
        return Woodbury.of(
            solve, ends.reshape(2, size, -1), diagonal.reshape(-1, size, size), room(size)
        )
