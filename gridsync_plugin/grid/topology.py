"""Everything about a grid but its injections."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..linalg.arrays import Floats, gathering
from .ac_data import Losses, PiBranches, ReactiveFlows
from .bus_merge import BusMerge, Wiring
from .ratings import Ratings
from .solver_graph import SolverGraph
from .voltage_band import VoltageBand


@dataclass(frozen=True, eq=False)
class Topology(Wiring):
    """Shared by grids that differ only in their injections, and with it their factorisation."""

    losses: Losses | None = None
    #: The magnitudes that K was made with. None is 1 pu throughout.
    voltage_pu: Floats | None = None
    #: For estimated voltages: what the estimate needs before it is made, and what it has found.
    ac_branches: PiBranches | None = None
    reactive_flows: ReactiveFlows | None = None
    #: Thermal ratings, at those magnitudes.
    ratings: Ratings | None = None
    #: Only where the voltages are a result.
    band: VoltageBand | None = None
    #: By edge, for plots.
    length_km: Floats | None = None
    #: Returns x and y by node, with NaN where unknown. Only plots pay for reading them.
    coordinates: Callable[[], Floats] | None = None

    @cached_property
    def rating_mw(self) -> Floats | None:
        """The lossless flow at which each edge's loading is 100 %, or NaN."""
        return None if self.ratings is None else self.ratings.lossless_mw

    @cached_property
    def is_rated(self) -> bool:
        return self.ratings is not None and not np.isnan(self.ratings.mva).all()

    @property
    def limit_percent(self) -> Floats | float:
        """By edge: the loading over which it is overloaded with nothing out."""
        return self.ratings.limit_percent if self.ratings else 100.0

    @cached_property
    def percent_at_capacity(self) -> Floats:
        """The thermal loading of each edge at a lossless flow of K, or 0 without a rating."""
        return np.nan_to_num(self.loading_percent(self.capacity_mw))

    def loading_percent(
        self,
        flow_mw: Floats,
        end_losses_mw: Floats | None = None,
        share: Floats | None = None,
        estimate: tuple[Floats, Floats] | None = None,
    ) -> Floats:
        """Return the thermal loading. Nodes and edges run along the last axis.

        ``estimate`` holds the magnitudes and the Mvar into both ends, if they are not our own.
        """
        if self.ratings is None:
            return np.full(flow_mw.shape, np.nan)
        if end_losses_mw is None:
            return self.ratings.loading_percent(flow_mw, share=share)
        ends_mva = [flow_mw + end_losses_mw[..., 0, :], flow_mw - end_losses_mw[..., 1, :]]
        if estimate is None and self.reactive_flows and self.voltage_pu is not None:
            estimate = self.voltage_pu, self.reactive_flows.into_ends_mvar
        ends_pu = None
        if estimate is not None:
            voltage_pu, ends_mvar = estimate
            ends_pu = voltage_pu.T[self.graph.start].T, voltage_pu.T[self.graph.end].T
            ends_mva = [np.sqrt(ends_mva[end] ** 2 + ends_mvar[..., end, :] ** 2) for end in (0, 1)]
        return self.ratings.loading_percent(ends_mva[0], ends_mva[1], ends_pu, share)

    def reweighted(self, capacity_mw: Floats, lead: Floats, **changes: Any) -> Self:
        """Return this with other capacities and with shifts less ``lead``, on the same ordering.

        No edge may open, close, or become a coupler, and z = 0 keeps its meaning.
        """
        other = replace(self, capacity_mw=capacity_mw, shift=self.shift - lead, **changes)
        merge, merged = copy.copy(self.bus_merge), self.solver_graph
        merge.solver_graph = replace(
            merged, capacity_mw=capacity_mw[merge.edges], shift=merged.shift - lead[merge.edges]
        )
        vars(merge.solver_graph)["laplacian"] = merged.laplacian
        cached = ("island", "references", "reference_share", "_island_members")
        vars(other).update({name: getattr(self, name) for name in cached}, bus_merge=merge)
        return other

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

    @cached_property
    def reference_share(self) -> Floats:
        """The slack without weights: each island's reference takes all."""
        return self.slack_share(np.zeros(len(self.nodes)))

    def slack_share(self, weight: Floats) -> Floats:
        """Scale weights to sum to 1 in each island. Without any, its reference takes all."""
        total = self.island_sum(weight)
        unweighted = np.abs(total) <= 1e-12 * self.island_sum(np.abs(weight))
        share = weight / np.where(unweighted, np.inf, total)[self.island]
        share[self.references] += unweighted
        return share

    def node_losses_mw(self, end_losses_mw: Floats) -> Floats:
        """Add up, by node, what the edges lose at their starts and ends."""
        return self.graph.at_ends(*end_losses_mw)

    @cached_property
    def constant_losses_mw(self) -> Floats:
        """The losses at both ends of each closed edge that do not depend on its angle."""
        assert self.losses is not None
        return self.losses.constant_mw * (self.capacity_mw != 0)
