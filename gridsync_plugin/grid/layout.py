"""Everything about a grid but its injections."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .arrays import Bools, Floats, Ints, first_of_each, gathering, sum_by
from .errors import ModelError
from .graph import Graph
from .losses import Losses
from .naming import Names
from .reduction import Reduction


@dataclass(frozen=True, eq=False)
class Layout:
    """Shared by grids that differ only in their injections, and with it their factorisation."""

    nodes: pd.Index
    edges: pd.Index
    graph: Graph
    #: K. Zero is an open edge, and infinity an ideal coupler.
    capacity_mw: Floats
    shift: Floats
    #: NaN at the nodes whose angle is free.
    fixed_angle: Floats
    is_linear: Bools
    names: Names = field(default_factory=Names)
    losses: Losses | None = None
    #: Thermal ratings, with NaN where there is none.
    rating_mw: Floats | None = None
    #: Returns x and y by node, with NaN where unknown. Only plots pay for reading them.
    coordinates: Callable[[], Floats] | None = None

    def __post_init__(self) -> None:
        if not len(self.nodes):
            raise ModelError("The grid is empty; give it at least one node.")
        for quantity, is_bad in [
            ("capacity", np.isnan(self.capacity_mw)),
            ("phase shift", ~np.isfinite(self.shift)),
        ]:
            if is_bad.any():
                raise ModelError(
                    f"The {quantity} of {self.names.edges(self.edges[is_bad])} is not a finite "
                    "number. Correct the data behind it."
                )

    @cached_property
    def island(self) -> Ints:
        """The number of each node's island."""
        return self.graph.keep(self.capacity_mw != 0).component

    @cached_property
    def references(self) -> Ints:
        """Each island's first node with a fixed angle, or else its first node."""
        fixed_first = np.argsort(np.isnan(self.fixed_angle), kind="stable")
        return fixed_first[first_of_each(self.island[fixed_first])]

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction(self)

    @cached_property
    def _island_members(self) -> sparse.csc_array:
        return gathering(self.island)

    def island_sum(self, values: Floats) -> Floats:
        """Add up each island's values. Nodes run along the first axis."""
        return self._island_members @ values

    def slack_share(self, weight: Floats) -> Floats:
        """Scale weights to sum to 1 in each island. Without any, its reference takes all."""
        total = self.island_sum(weight)
        unweighted = np.abs(total) <= 1e-12 * self.island_sum(np.abs(weight))
        share = weight / np.where(unweighted, np.inf, total)[self.island]
        share[self.references] += unweighted
        return share

    def node_draws_mw(self, draws_mw: Floats) -> Floats:
        """Add up, by node, what the edges draw at their starts and ends."""
        ends = np.concatenate([self.graph.start, self.graph.end])
        return sum_by(ends, draws_mw.ravel(), len(self.nodes))
