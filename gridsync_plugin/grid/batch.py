"""Snapshots that share one topology, and their solutions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..linalg.arrays import Floats, Ints
from .model import Grid
from .reactive import ReactiveSchedule
from .state import State, Verdict, loading_of

Method = Literal["exact", "linear", "corrected", "gradient"]
_SNAPSHOTS_SAMPLED = 64
_VALUES_IN_CACHE = 50_000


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
    reactive: ReactiveSchedule | None = None

    @classmethod
    def of(cls, grid: Grid) -> Batch:
        """Return the batch of a grid's own injections."""
        snapshots = pd.RangeIndex(1, name="snapshot")
        return cls(grid, snapshots, grid.dispatch.scheduled_mw[None], has_labels=False)

    def grid_at(self, row: int) -> Grid:
        dispatch = self.grid.dispatch
        weight = dispatch.slack_weight if self.slack_weight is None else self.slack_weight[row]
        share = dispatch.rating_share if self.rating_share is None else self.rating_share[row]
        scheduled_mw = self.scheduled_mw[row].copy()
        reactive = self.reactive.part([row]) if self.reactive else dispatch.reactive
        dispatch = replace(
            dispatch,
            scheduled_mw=scheduled_mw,
            slack_weight=weight,
            rating_share=share,
            reactive=reactive,
        )
        snapshot = self.snapshots[row] if self.has_labels else self.grid.snapshot
        return replace(self.grid, dispatch=dispatch, snapshot=snapshot)

    def part(self, rows: slice | Ints) -> Batch:
        weight = None if self.slack_weight is None else self.slack_weight[rows]
        share = None if self.rating_share is None else self.rating_share[rows]
        return Batch(
            self.grid,
            self.snapshots[rows],
            self.scheduled_mw[rows],
            weight,
            has_labels=self.has_labels,
            rating_share=share,
            reactive=self.reactive and self.reactive.part(rows),
        )

    def typical(self) -> Grid:
        """Return the grid with the mean of some evenly spaced snapshots."""
        sample = self.part(slice(None, None, -(-len(self.snapshots) // _SNAPSHOTS_SAMPLED)))
        weight = None if sample.slack_weight is None else sample.slack_weight.mean(axis=0)[None]
        reactive = sample.reactive and sample.reactive.mean()
        mean_mw = sample.scheduled_mw.mean(axis=0)[None]
        return replace(
            sample, scheduled_mw=mean_mw, slack_weight=weight, reactive=reactive
        ).grid_at(0)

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
    #: If the voltages are estimated: snapshots × nodes, and then as in `ReactiveFlows`.
    voltage_pu: Floats | None = None
    into_ends_mvar: Floats | None = None
    mismatch_pu: Floats | None = None
    method: Method = "exact"
    winding: Any = None
    #: The state of a batch of one, which is not worth solving twice.
    only_state: State | None = None

    @classmethod
    def empty(cls, batch: Batch, method: Method = "exact", winding: Any = None) -> Solution:
        count, topology = len(batch.snapshots), batch.grid.topology
        by_node, by_edge = len(topology.nodes), len(topology.edges)
        shapes: list[tuple[int, ...]] = [(by_node,), (by_edge,)]
        shapes += [(2, by_edge)] * (topology.losses is not None)
        shapes += [(by_node,), (2, by_edge), ()] * (topology.ac_branches is not None)
        # Snapshots lie side by side, as in the kernels and as pandas keeps its columns.
        arrays: list[Any] = [np.moveaxis(np.empty((*shape, count)), -1, 0) for shape in shapes]
        verdicts = np.empty(count, dtype=object)
        verdicts.fill(Verdict.UNDECIDED)
        return replace(cls(batch, verdicts, *arrays), method=method, winding=winding)

    def part(self, rows: slice) -> Solution:
        """Return a view of some snapshots."""
        part = Solution(self.batch.part(rows), *(array[rows] for array in self.arrays()))
        part.method, part.winding = self.method, self.winding
        return part

    def arrays(self) -> list[Any]:
        estimate = (self.voltage_pu, self.into_ends_mvar, self.mismatch_pu)
        arrays = (self.verdicts, self.angle, self.flow_mw, self.draws_mw, *estimate)
        return [array for array in arrays if array is not None]

    def store(self, row: int, state: State) -> None:
        topology, arrays = state.grid.topology, state.arrays
        found: list[Any] = [arrays.angle, arrays.flow_mw, arrays.draws_mw, topology.voltage_pu]
        if flows := topology.reactive_flows:
            found += [flows.into_ends_mvar, flows.mismatch_pu]
        self.verdicts[row] = state.verdict
        for number, array in enumerate(self.arrays()[1:]):
            array[row] = found[number] if state.solved else np.nan
        if len(self.verdicts) == 1:
            self.only_state = state

    def used_voltage_pu(self) -> Floats:
        """Return the magnitudes that the model used, as snapshots × nodes."""
        fixed_pu = self.batch.grid.topology.voltage_pu
        used_pu = self.voltage_pu if fixed_pu is None else fixed_pu
        return np.broadcast_to(1.0 if used_pu is None else used_pu, self.angle.shape)

    def fed(self) -> tuple[Floats, Floats | None]:
        """Return the scheduled MW and Mvar, with shunts and loads at the voltages used."""
        schedule = self.batch.reactive or self.batch.grid.dispatch.reactive
        if schedule is None or self.voltage_pu is None:
            return self.batch.scheduled_mw, None
        fed_mw, fed_mvar = schedule.fed(self.batch.scheduled_mw.T, self.voltage_pu.T)
        return fed_mw.T, fed_mvar.T

    def controlled_mvar(self) -> Floats:
        """Return what the voltage control at each node supplies, with estimated voltages."""
        topology, fed_mvar = self.batch.grid.topology, self.fed()[1]
        if self.into_ends_mvar is None or fed_mvar is None or topology.ac_branches is None:
            return np.zeros(self.angle.shape)
        carried_mvar = topology.graph.at_ends(*self.into_ends_mvar.transpose(1, 2, 0)).T
        return (carried_mvar - fed_mvar) * topology.ac_branches.holds_voltage

    def end_flows_mw(self) -> tuple[Floats, Floats]:
        """Return the power into each edge at its start, and at its end."""
        if self.draws_mw is None:
            return self.flow_mw, -self.flow_mw
        return self.flow_mw + self.draws_mw[:, 0], self.draws_mw[:, 1] - self.flow_mw

    def sync_loading(self) -> Floats:
        """Return |f/K|, as snapshots × edges."""
        loading, graph = loading_of(self.batch.grid, self.flow_mw), self.batch.grid.topology.graph
        if self.voltage_pu is not None:  # The grid's own K is for 1 pu.
            loading /= self.voltage_pu[:, graph.start] * self.voltage_pu[:, graph.end]
        return loading

    def loading_percent(self) -> Floats:
        """Return the thermal loading, as snapshots × edges."""
        topology, percent = self.batch.grid.topology, np.empty(self.flow_mw.shape, order="F")
        step = max(64, _VALUES_IN_CACHE // max(1, len(topology.edges)))
        for first in range(0, len(percent), step):
            part = self.part(rows := slice(first, first + step))
            share = part.batch.rating_share
            share = self.batch.grid.dispatch.rating_share if share is None else share
            estimate: Any = (
                None if part.voltage_pu is None else (part.voltage_pu, part.into_ends_mvar)
            )
            percent[rows] = topology.loading_percent(part.flow_mw, part.draws_mw, share, estimate)
        return percent

    def slack_mw(self, nodes: Ints) -> Floats:
        """Return what these nodes supply beyond their schedule, and 0 for the others."""
        topology, scheduled_mw = self.batch.grid.topology, self.fed()[0]
        incidence = topology.graph.incidence[nodes]
        edges = np.unique(incidence.indices)
        supplied_mw = (incidence[:, edges] @ self.flow_mw[:, edges].T).T
        if self.draws_mw is not None:
            supplied_mw += topology.node_draws_mw(self.draws_mw.transpose(1, 2, 0))[nodes].T
        slack_mw = np.zeros(scheduled_mw.shape)
        slack_mw[:, nodes] = supplied_mw - scheduled_mw[:, nodes]
        return slack_mw
