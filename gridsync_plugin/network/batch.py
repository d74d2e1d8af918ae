"""Scenarios as data: the snapshots of one topology, and what is out in each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..grid.ac_data import BusSchedule
from ..grid.model import Grid
from ..linalg.arrays import Bools, Floats, Ints
from .circuit import Circuit
from .controls import Controls
from .model import HostSolver

Method = Literal["exact", "linear", "corrected", "gradient"]
_SNAPSHOTS_SAMPLED = 64


@dataclass(frozen=True, eq=False)
class AcSetup:
    """What the exact AC equations need beyond a grid with estimated voltages. See `Network`."""

    circuit: Circuit
    enforces_limits: bool
    solve_by_host: HostSolver | None = None


@dataclass(frozen=True, eq=False)
class Batch:
    """Injections for one grid. Every array has a row for each snapshot."""

    grid: Grid
    snapshots: pd.Index
    scheduled_mw: Floats
    #: Slack weights that change with the snapshot, in place of the grid's own.
    slack_weight: Floats | None = None
    #: The host's total load, which the net injections understate.
    demand_mw: Floats | None = None
    #: Where these snapshots stand in the network that they were built from.
    rows: Ints | None = None
    #: False for a host without snapshots, whose one row has no name.
    has_labels: bool = True
    #: Why these snapshots cannot be put to the solver, if they cannot.
    obstacle: str = ""
    #: By edge: the part of its rating that is available. None is all.
    rating_share: Floats | None = None
    #: In place of the grid's own, which else holds for all snapshots.
    reactive: BusSchedule | None = None
    #: Where they stand among all snapshots of the call. None is in their own order.
    positions: Ints | None = None
    #: With ``model="ac"``.
    ac: AcSetup | None = None
    controls: Controls | None = None

    @classmethod
    def of(cls, grid: Grid) -> Batch:
        """Return the batch of a grid's own injections."""
        snapshots = pd.RangeIndex(1, name="snapshot")
        return cls(grid, snapshots, grid.dispatch.scheduled_mw[None], has_labels=False)

    @property
    def step_numbers(self) -> Ints:
        return np.arange(len(self.snapshots)) if self.positions is None else self.positions

    @property
    def schedule(self) -> BusSchedule | None:
        return self.reactive or self.grid.dispatch.reactive

    @property
    def available_rating(self) -> Floats | None:
        return self.grid.dispatch.rating_share if self.rating_share is None else self.rating_share

    def grid_at(self, row: int) -> Grid:
        dispatch = self.grid.dispatch
        weight = dispatch.slack_weight if self.slack_weight is None else self.slack_weight[row]
        share = dispatch.rating_share if self.rating_share is None else self.rating_share[row]
        dispatch = replace(
            dispatch,
            scheduled_mw=self.scheduled_mw[row].copy(),
            slack_weight=weight,
            rating_share=share,
            reactive=self.reactive.part([row]) if self.reactive else dispatch.reactive,
        )
        snapshot = self.snapshots[row] if self.has_labels else self.grid.snapshot
        return replace(self.grid, dispatch=dispatch, snapshot=snapshot)

    def part(self, rows: slice | Ints) -> Batch:
        by_snapshot = {
            name: values[rows]
            for name in ("scheduled_mw", "slack_weight", "demand_mw", "rows", "rating_share")
            if (values := getattr(self, name)) is not None
        }
        return replace(
            self,
            snapshots=self.snapshots[rows],
            reactive=self.reactive and self.reactive.part(rows),
            positions=self.step_numbers[rows],
            controls=self.controls and self.controls.part(rows),
            **by_snapshot,
        )

    def typical(self) -> Batch:
        """Return the mean of some evenly spaced snapshots, as a batch of one."""
        sample = self.part(slice(None, None, -(-len(self.snapshots) // _SNAPSHOTS_SAMPLED)))
        weight = None if sample.slack_weight is None else sample.slack_weight.mean(axis=0)[None]
        return replace(
            sample.part(slice(1)),
            scheduled_mw=sample.scheduled_mw.mean(axis=0)[None],
            slack_weight=weight,
            reactive=sample.reactive and sample.reactive.mean(),
        )

    def slack_share(self, is_live: Bools | None = None) -> Floats | None:
        """Return nodes × scenarios, or None if the fixed angles take it all."""
        weight = self.grid.dispatch.slack_weight if self.slack_weight is None else self.slack_weight
        if weight is None:
            return None
        weight = np.atleast_2d(weight).T
        return self.grid.topology.slack_share(weight if is_live is None else weight * is_live)

    def injection_mw(self) -> Floats:
        """Return the injections after the slack has balanced them."""
        if self.slack_weight is None:
            return self.grid.dispatch.balance(self.scheduled_mw.T).T
        topology = self.grid.topology
        surplus_mw = topology.island_sum(self.scheduled_mw.T)[topology.island]
        return self.scheduled_mw - (topology.slack_share(self.slack_weight.T) * surplus_mw).T


class Outage(NamedTuple):
    """The numbers of the edges that fail together, and of the nodes that this cuts off."""

    edges: tuple[int, ...]
    dead_nodes: Ints = np.empty(0, dtype=np.intp)
