"""The results of scenarios that were solved side by side."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from ...grid.topology import Topology
from ...linalg.arrays import Bools, Floats, Ints
from ..estimate import Estimate
from ..kernels.removal import Removal
from ..kernels.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Block:
    """Scenarios run along the last axis, and may be padded. The next block reuses the arrays."""

    topology: Topology
    kernels: ModuleType
    workspace: Workspace
    #: The others are for the full solver, and their numbers mean nothing.
    is_accepted: Bools
    #: On the solver graph: the angles, K, f/K, and the highest |f/K| with its edge.
    merged_angle: Floats
    capacity_mw: Floats
    shares: Floats
    peak_share: Floats
    peak_edge: Ints
    #: By node of the grid: the injections that are left by the fixed draws.
    injection_mw: Floats
    slack_share: Floats | None
    #: (start, end) × edges × scenarios, if the model has losses.
    draws_mw: Floats | None
    varying_draws_mw: Floats | None
    estimate: Estimate | None
    removal: Removal | None

    @property
    def angle(self) -> Floats:
        return self.topology.bus_merge.node_angle(self.merged_angle)

    @cached_property
    def flow_mw(self) -> Floats:
        """By edge of the grid. This uses the shares up."""
        topology, flow_mw, left_mw = self.topology, self.shares, self.injection_mw
        flow_mw *= self.capacity_mw if self.capacity_mw.ndim == 2 else self.capacity_mw[:, None]
        if self.varying_draws_mw is not None:  # Couplers carry what the other edges leave.
            left_mw = left_mw - topology.node_draws_mw(self.varying_draws_mw)
        if self.slack_share is not None and np.isinf(topology.capacity_mw).any():
            left_mw = left_mw - self.slack_share * topology.island_sum(left_mw)[topology.island]
        return topology.bus_merge.edge_flow(flow_mw, left_mw)

    def loading_percent(self, rating_share: Floats | None) -> Floats:
        """Return the thermal loading. The share is by edge, or snapshots × edges."""
        topology, found = self.topology, self.estimate
        percent = self.workspace.array("loading", *self.flow_mw.shape)
        if topology.ratings is None:
            percent.fill(np.nan)
            return percent
        estimate = (found.into_ends_mvar, found.voltage_pu) if found else (None, None)
        self.kernels.thermal_loading(
            topology.graph, topology.ratings, self.flow_mw, self.draws_mw, *estimate, percent
        )
        if rating_share is not None:
            percent /= np.resize(rating_share, percent.shape[::-1]).T
        return percent
