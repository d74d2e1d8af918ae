"""Woodbury's identity: takes edges out of a factorised Laplacian, other ones in each column."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Bools, Floats, Ints
from .graph import Graph


@dataclass(frozen=True, eq=False)
class Woodbury:
    """Arrays have a row for each rank. Columns that lack fewer edges are padded."""

    graph: Graph
    edges: Ints
    is_real: Bools
    #: The potentials of a unit transfer across each removed edge: ranks × nodes × columns.
    responses: Floats
    #: Columns × ranks × ranks: from the drop that a solve opens, to the transfers that undo it.
    gains: Floats

    @classmethod
    def of(
        cls,
        graph: Graph,
        weights: Floats,
        solve: Callable[[Floats], None],
        edges: Ints,
        is_real: Bools,
        responses: Floats,
    ) -> Self:
        """``solve`` works in place, and ``responses`` is the memory for that field."""
        columns = np.arange(edges.shape[1])
        responses.fill(0.0)
        for response, edge in zip(responses, edges, strict=True):
            response[graph.start[edge], columns] = 1.0
            response[graph.end[edge], columns] -= 1.0
            solve(response)
        opened = responses[:, graph.start[edges], columns] - responses[:, graph.end[edges], columns]
        weights = (weights[edges] * is_real).T[:, :, None]
        matrix = np.eye(len(edges)) - weights * opened.T
        # A singular column is left to stall, where the inverse would raise for all.
        matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.eye(len(edges))
        return cls(
            graph, edges, is_real, responses, np.linalg.inv(matrix) * weights.transpose(0, 2, 1)
        )

    def across(self, potential: Floats) -> Floats:
        """Return each column's drop across its own removed edges."""
        graph, edges, columns = self.graph, self.edges, np.arange(self.edges.shape[1])
        return potential[graph.start[edges], columns] - potential[graph.end[edges], columns]

    def amounts(self, drop: Floats) -> Floats:
        """Return how much of each response to add to a solution with these drops."""
        return np.einsum("lrs,sl->rl", self.gains, drop)

    def part(self, columns: Ints) -> Self:
        edges, is_real = self.edges[:, columns], self.is_real[:, columns]
        responses = self.responses.take(columns, axis=2)
        return type(self)(self.graph, edges, is_real, responses, self.gains[columns])
