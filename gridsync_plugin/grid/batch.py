"""Snapshots that share one topology, and their solutions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..linalg.arrays import Floats, Ints
from .model import Grid
from .state import State, Verdict

Method = Literal["exact", "linear", "corrected", "gradient"]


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

    def grid_at(self, row: int) -> Grid:
        dispatch = self.grid.dispatch
        weight = dispatch.slack_weight if self.slack_weight is None else self.slack_weight[row]
        share = dispatch.rating_share if self.rating_share is None else self.rating_share[row]
        scheduled_mw = self.scheduled_mw[row].copy()
        dispatch = replace(
            dispatch, scheduled_mw=scheduled_mw, slack_weight=weight, rating_share=share
        )
        snapshot = self.snapshots[row] if self.has_labels else self.grid.snapshot
        return replace(self.grid, dispatch=dispatch, snapshot=snapshot)

    def part(self, rows: slice) -> Batch:
        weight = None if self.slack_weight is None else self.slack_weight[rows]
        share = None if self.rating_share is None else self.rating_share[rows]
        return Batch(
            self.grid, self.snapshots[rows], self.scheduled_mw[rows], weight, rating_share=share
        )

    def injection_mw(self) -> Floats:
        """Return the injections after the slack has balanced them."""
        if self.slack_weight is None:
            return self.grid.dispatch.balance(self.scheduled_mw.T).T
        topology = self.grid.topology
        surplus_mw = topology.island_sum(self.scheduled_mw.T)[topology.island]
        return self.scheduled_mw - (topology.slack_share(self.slack_weight.T) * surplus_mw).T


@dataclass(eq=False)
class Solution:
    """The angles and flows of a batch, with NaN in the rows that have none."""

    batch: Batch
    verdicts: np.ndarray[Any, np.dtype[np.object_]]
    angle: Floats
    flow_mw: Floats
    #: Snapshots × (start, end) × edges, if the model has losses.
    draws_mw: Floats | None = None
    method: Method = "exact"
    winding: Any = None
    #: The state of a batch of one, which is not worth solving twice.
    only_state: State | None = None

    @classmethod
    def empty(cls, batch: Batch, method: Method = "exact", winding: Any = None) -> Solution:
        count, topology = len(batch.snapshots), batch.grid.topology
        return cls(
            batch,
            np.array([Verdict.UNDECIDED] * count, dtype=object),
            # Snapshots lie side by side, as in the chord iteration and as pandas keeps its columns.
            np.empty((count, len(topology.nodes)), order="F"),
            np.empty((count, len(topology.edges)), order="F"),
            None if topology.losses is None else np.empty((count, 2, len(topology.edges))),
            method,
            winding,
        )

    def part(self, rows: slice) -> Solution:
        """Return a view of some snapshots."""
        verdicts, angle, flow_mw, *draws_mw = (array[rows] for array in self.arrays())
        part = Solution(self.batch.part(rows), verdicts, angle, flow_mw, *draws_mw)
        return replace(part, method=self.method, winding=self.winding)

    def arrays(self) -> list[Any]:
        arrays = (self.verdicts, self.angle, self.flow_mw, self.draws_mw)
        return [array for array in arrays if array is not None]

    def store(self, row: int, state: State) -> None:
        self.verdicts[row] = state.verdict
        self.angle[row], self.flow_mw[row] = state.arrays.angle, state.arrays.flow_mw
        if self.draws_mw is not None:
            self.draws_mw[row] = np.nan if state.arrays.draws_mw is None else state.arrays.draws_mw
        if len(self.verdicts) == 1:
            self.only_state = state

    def end_flows_mw(self) -> tuple[Floats, Floats]:
        """Return the power into each edge at its start, and at its end."""
        if self.draws_mw is None:
            return self.flow_mw, -self.flow_mw
        return self.flow_mw + self.draws_mw[:, 0], self.draws_mw[:, 1] - self.flow_mw

    def loading_percent(self) -> Floats:
        """Return the thermal loading, as snapshots × edges."""
        grid, share = self.batch.grid, self.batch.rating_share
        share = grid.dispatch.rating_share if share is None else share
        return grid.topology.loading_percent(self.flow_mw, self.draws_mw, share)

    def slack_mw(self, nodes: Ints) -> Floats:
        """Return what these nodes supply beyond their schedule, and 0 for the others."""
        topology, scheduled_mw = self.batch.grid.topology, self.batch.scheduled_mw
        incidence = topology.graph.incidence[nodes]
        edges = np.unique(incidence.indices)
        supplied_mw = (incidence[:, edges] @ self.flow_mw[:, edges].T).T
        if self.draws_mw is not None:
            supplied_mw += np.array(
                [topology.node_draws_mw(draws)[nodes] for draws in self.draws_mw]
            )
        slack_mw = np.zeros(scheduled_mw.shape)
        slack_mw[:, nodes] = supplied_mw - scheduled_mw[:, nodes]
        return slack_mw
