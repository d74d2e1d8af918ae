"""Everything about a grid but its injections."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.arrays import Floats, gathering, sum_by
from .bus_merge import BusMerge
from .losses import Losses
from .ratings import Ratings
from .solver_graph import SolverGraph
from .wiring import Wiring


@dataclass(frozen=True, eq=False)
class Topology(Wiring):
    """Shared by grids that differ only in their injections, and with it their factorisation."""

    losses: Losses | None = None
    #: The magnitudes that K was made with. None is 1 pu throughout.
    voltage_pu: Floats | None = None
    #: Thermal ratings, at those magnitudes.
    ratings: Ratings | None = None
    #: Returns x and y by node, with NaN where unknown. Only plots pay for reading them.
    coordinates: Callable[[], Floats] | None = None

    @cached_property
    def rating_mw(self) -> Floats | None:
        """The lossless flow at which each edge's loading is 100 %, or NaN."""
        return None if self.ratings is None else self.ratings.lossless_mw

    def loading_percent(
        self, flow_mw: Floats, draws_mw: Floats | None = None, share: Floats | None = None
    ) -> Floats:
        """Return the thermal loading that real flows cause. Edges run along the last axis."""
        if self.ratings is None:
            return np.full(flow_mw.shape, np.nan)
        if draws_mw is None:
            return self.ratings.loading_percent(flow_mw, share=share)
        ends_mw = flow_mw + draws_mw[..., 0, :], flow_mw - draws_mw[..., 1, :]
        return self.ratings.loading_percent(*ends_mw, share=share)

    @cached_property
    def bus_merge(self) -> BusMerge:
        return BusMerge(self)

    @property
    def solver_graph(self) -> SolverGraph:
        return self.bus_merge.solver_graph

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
