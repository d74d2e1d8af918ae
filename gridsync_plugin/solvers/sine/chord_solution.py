"""The results of one block of the chord iteration. Most are worked out only on demand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...grid.state import Verdict
from ...kernels.choice import Kernels
from ...linalg.arrays import Floats, Ints, Workspace
from ...network.batch import Batch
from ...network.solution import Solution
from .estimate import Estimate


@dataclass(eq=False)
class ChordSolution(Solution):
    """The fields are the solver's own arrays: scenarios run along the last axis, and are padded."""

    batch: Batch
    verdicts: Any
    kernels: Kernels
    workspace: Workspace
    #: On the solver graph: the angles, K, f/K, and the highest |f/K| with its edge.
    merged_angle: Floats
    capacity_mw: Floats
    shares: Floats
    peak: tuple[Floats, Ints]
    #: By node of the grid: the injections less the constant losses.
    injection_mw: Floats
    slack_share: Floats | None
    #: (start, end) × edges × scenarios: all losses, and those that go with the angle.
    losses_mw: Floats | None
    varying_losses_mw: Floats | None
    estimate: Estimate | None

    def __post_init__(self) -> None:
        if self.losses_mw is not None:
            self.end_losses_mw = self._by_scenario(self.losses_mw)
        for name in ("voltage_pu", "into_ends_mvar", "mismatch_pu") if self.estimate else ():
            setattr(self, name, self._by_scenario(getattr(self.estimate, name)))

    @cached_property
    def angle(self) -> Floats:  # type: ignore[override]
        return self._by_scenario(self.batch.grid.topology.bus_merge.node_angle(self.merged_angle))

    @cached_property
    def flow_mw(self) -> Floats:  # type: ignore[override]
        return self._by_scenario(self._flow_mw)

    def loading_percent(self) -> Floats:
        return self._by_scenario(self._percent)

    def highest_loading(self) -> tuple[Floats, Ints]:
        topology, share = self.batch.grid.topology, self.batch.available_rating
        kept = topology.bus_merge.edges
        is_plain = self.losses_mw is None and share is None and len(kept) == len(topology.edges)
        if is_plain and "_flow_mw" not in vars(self):
            # Without losses, the loading is in proportion to f/K.
            percent, edge = self.kernels.peaks(self.shares, topology.percent_at_capacity)
        else:
            percent, edge = self.kernels.peaks(self._percent, np.ones(len(self._percent)))
        return self._by_scenario(percent), self._by_scenario(edge)

    def widest(self) -> tuple[Floats, Floats, Ints]:
        share, edge = map(self._by_scenario, self.peak)
        angle = np.where(self.verdicts == Verdict.APPROXIMATE, share, np.arcsin(share))
        return share, angle, self.batch.grid.topology.bus_merge.edges[edge]

    @cached_property
    def _flow_mw(self) -> Floats:
        """By edge of the grid. Overwrites ``shares``."""
        topology, flow_mw, left_mw = self.batch.grid.topology, self.shares, self.injection_mw
        flow_mw *= self.capacity_mw if self.capacity_mw.ndim == 2 else self.capacity_mw[:, None]
        if self.varying_losses_mw is not None:  # Couplers carry what the other edges leave.
            left_mw = left_mw - topology.node_losses_mw(self.varying_losses_mw)
        if self.slack_share is not None and np.isinf(topology.capacity_mw).any():
            left_mw = left_mw - self.slack_share * topology.island_sum(left_mw)[topology.island]
        return topology.bus_merge.edge_flow(flow_mw, left_mw)

    @cached_property
    def _percent(self) -> Floats:
        topology, found = self.batch.grid.topology, self.estimate
        if topology.ratings is None:
            return self.workspace.filled("loading", np.nan, *self._flow_mw.shape)
        percent = self.workspace.array("loading", *self._flow_mw.shape)
        estimate = (found.into_ends_mvar, found.voltage_pu) if found else (None, None)
        self.kernels.thermal_loading(
            topology.graph, topology.ratings, self._flow_mw, self.losses_mw, *estimate, percent
        )
        if (share := self.batch.available_rating) is not None:
            percent /= np.resize(share, percent.shape[::-1]).T
        return percent

    def _by_scenario(self, values: Any) -> Any:
        return np.moveaxis(values[..., : len(self.verdicts)], -1, 0)
