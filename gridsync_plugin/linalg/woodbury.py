"""Woodbury's identity: takes edges out of a factorised Laplacian, other ones in each column."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Woodbury:
    #: The nodes at both ends of the removed edges: 2 × ranks × columns.
    ends: Ints
    #: The potentials of a unit transfer across each of them: ranks × nodes × columns.
    responses: Floats
    #: Columns × ranks × ranks: from the drop that a solve opens, to the transfers that undo it.
    gains: Floats

    @classmethod
    def of(
        cls, solve: Callable[[Floats], None], ends: Ints, weights: Floats, responses: Floats
    ) -> Self:
        """``weights`` is columns × ranks × ranks: 0 pads, and a negative weight adds an edge.

        ``solve`` works in place, and ``responses`` is the memory for that field.
        """
        (start, end), columns = ends, np.arange(ends.shape[2])
        responses.fill(0.0)
        for rank, response in enumerate(responses):
            response[start[rank], columns] = 1.0
            response[end[rank], columns] -= 1.0
            solve(response)
        opened = (responses[:, start, columns] - responses[:, end, columns]).T
        matrix = np.eye(len(start)) - weights @ opened
        # A singular column gets no gains but NaN, where the solve would raise for all.
        is_singular = ~(np.abs(np.linalg.det(matrix)) > 0)
        matrix[is_singular] = np.eye(len(start))
        gains = np.linalg.solve(matrix, weights)
        gains[is_singular] = np.nan
        return cls(ends, responses, gains)

    def amounts(self, potential: Floats) -> Floats:
        """Return how much of each response to add to a solution of the whole Laplacian."""
        at_start, at_end = potential[self.ends, np.arange(self.ends.shape[2])]
        return np.einsum("crs,sc->rc", self.gains, at_start - at_end)

    def amounts_after(self, transfers: Floats) -> Floats:
        """Do as `amounts` for the solution that these amounts of the responses make up."""
        at_start, at_end = np.moveaxis(
            self.responses[:, self.ends, np.arange(self.ends.shape[2])], 1, 0
        )
        return np.einsum("crs,tsc,tc->rc", self.gains, at_start - at_end, transfers)

    def part(self, columns: Ints) -> Self:
        responses = self.responses.take(columns, axis=2)
        return type(self)(self.ends[..., columns], responses, self.gains[columns])
