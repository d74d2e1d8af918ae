"""The results of many scenarios, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..grid.ac_data import ReactiveLimits
from ..grid.state import State, Verdict, loading_of
from ..linalg.arrays import Complexes, Floats, Ints, largest
from .batch import Batch
from .model import Network

_VALUES_IN_CACHE = 50_000


class Solution:
    """A row for each scenario, with NaN in those without a state.

    Scenarios lie side by side in memory, as in the kernels and as pandas keeps its columns.
    """

    angle: Floats
    flow_mw: Floats
    #: Scenarios × (start, end) × edges, if the model has losses.
    end_losses_mw: Floats | None = None
    #: If the voltages are estimated: scenarios × nodes, and then as in `ReactiveFlows`.
    voltage_pu: Floats | None = None
    into_ends_mvar: Floats | None = None
    mismatch_pu: Floats | None = None
    #: With `Controls`: scenarios × their settings.
    settings: Floats
    #: The state of a single scenario, which is not worth solving twice.
    only_state: State | None = None
    #: Solves a batch of one snapshot anew, which costs less than keeping every state.
    solve_again: Callable[[Batch], State]

    #: With ``model="ac"``: NaN with a solution, and else the highest factor on every P and Q
    #: at which one was found.
    factor: Floats | None = None
    #: What it is the solution of, where a host has read that.
    network: Network | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"network": None}

    def __init__(self, batch: Batch, verdicts: Any, **arrays: Any) -> None:
        """A batched solve gives the verdict None to what it leaves to the careful one."""
        self.batch, self.verdicts = batch, verdicts
        vars(self).update(arrays)

    @staticmethod
    def shapes(batch: Batch) -> dict[str, tuple[int, ...]]:
        """Return the arrays that the model fills, with their shapes in one scenario."""
        topology, nodes, edges = batch.grid.topology, len(batch.grid.nodes), len(batch.grid.edges)
        shapes: dict[str, tuple[int, ...]] = {"angle": (nodes,), "flow_mw": (edges,)}
        if topology.losses is not None:
            shapes["end_losses_mw"] = (2, edges)
        if topology.ac_branches is not None:
            shapes |= {"voltage_pu": (nodes,), "into_ends_mvar": (2, edges), "mismatch_pu": ()}
        return shapes

    @classmethod
    def empty(cls, batch: Batch) -> Self:
        count, arrays = len(batch.snapshots), {}
        for name, shape in cls.shapes(batch).items():
            kind = object if name == "reasons" else float
            arrays[name] = np.moveaxis(np.empty((*shape, count), kind), -1, 0)
        return cls(batch, np.empty(count, dtype=object), **arrays)

    @classmethod
    def of(cls, batch: Batch, state: State) -> Solution:
        """Return the solution of a batch of one snapshot."""
        topology, solution = state.grid.topology, cls.empty(batch)
        found = vars(state.arrays) | {"voltage_pu": topology.voltage_pu}
        found |= vars(topology.reactive_flows) if topology.reactive_flows else {}
        for name, array in solution.arrays().items():
            array[0] = found[name] if state.solved else np.nan
        if solution.mismatch_pu is not None and topology.reactive_flows:
            is_open = state.verdict is Verdict.UNDECIDED
            solution.mismatch_pu[0] = np.inf if is_open else found["mismatch_pu"]
        solution.verdicts[0], solution.only_state = state.verdict, state
        return solution

    def arrays(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in self.shapes(self.batch)}

    def part(self, rows: slice) -> Self:
        """Return a view of some snapshots."""
        arrays = {name: array[rows] for name, array in self.arrays().items()}
        part = type(self)(self.batch.part(rows), self.verdicts[rows], **arrays)
        vars(part).update({key: own for key, own in vars(self).items() if key == "solve_again"})
        return part

    def in_parts(self) -> Iterator[tuple[slice, Self]]:
        """Yield views of as many snapshots as fit the cache."""
        step = max(64, _VALUES_IN_CACHE // max(1, len(self.batch.grid.edges)))
        if len(self.verdicts) <= step or len(self.batch.snapshots) != len(self.verdicts):
            yield slice(None), self
            return
        for first in range(0, len(self.verdicts), step):
            yield (rows := slice(first, first + step)), self.part(rows)

    def state_at(self, row: int) -> State:
        return self.only_state or self.solve_again(self.batch.part(slice(row, row + 1)))

    def used_voltage_pu(self) -> Floats:
        """Return the magnitudes that the model used, as snapshots × nodes."""
        fixed_pu = self.batch.grid.topology.voltage_pu
        used_pu = self.voltage_pu if fixed_pu is None else fixed_pu
        return np.broadcast_to(1.0 if used_pu is None else used_pu, self.angle.shape)

    def phasor_pu(self) -> Complexes:
        return self.used_voltage_pu() * np.exp(1j * self.angle)

    def injection(self) -> tuple[Floats, Floats | None]:
        """Return the scheduled MW and Mvar, with shunts and loads at the voltages used."""
        schedule = self.batch.schedule
        if schedule is None or self.voltage_pu is None:
            return self.batch.scheduled_mw, None
        infeed_mw, infeed_mvar = schedule.injection(self.batch.scheduled_mw.T, self.voltage_pu.T)
        return infeed_mw.T, infeed_mvar.T

    def pv_mvar(self) -> Floats:
        """Return the Q that each PV bus and slack adds to its schedule."""
        schedule, scheduled_mvar = self.batch.schedule, self.injection()[1]
        assert schedule is not None
        assert scheduled_mvar is not None
        assert self.into_ends_mvar is not None
        graph = self.batch.grid.topology.graph
        carried_mvar = graph.at_ends(*self.into_ends_mvar.transpose(1, 2, 0)).T
        return (carried_mvar - scheduled_mvar) * schedule.is_pv

    def reactive_ranges(self) -> list[tuple[ReactiveLimits, Floats]]:
        """Return what `beyond_limits` needs, if there are limits and they are not enforced."""
        schedule, ac = self.batch.schedule, self.batch.ac
        limits = schedule.limits if schedule else None
        if not limits or np.isnan(limits.range_mvar).all() or (ac and ac.enforces_limits):
            return []
        lowest_mvar, highest_mvar = range_mvar = np.full((2, self.angle.shape[1]), np.nan)
        for _, part in self.in_parts():
            assert part.batch.schedule is not None
            mvar = part.batch.schedule.generated_mvar(part.pv_mvar())
            np.fmin(lowest_mvar, np.fmin.reduce(mvar), out=lowest_mvar)
            np.fmax(highest_mvar, np.fmax.reduce(mvar), out=highest_mvar)
        return [(limits, range_mvar)]

    def end_flows_mw(self) -> tuple[Floats, Floats]:
        """Return the power into each edge at its start, and at its end."""
        if self.end_losses_mw is None:
            return self.flow_mw, -self.flow_mw
        return self.flow_mw + self.end_losses_mw[:, 0], self.end_losses_mw[:, 1] - self.flow_mw

    def sync_loading(self) -> Floats:
        """Return |f/K|, as snapshots × edges."""
        loading, graph = loading_of(self.batch.grid, self.flow_mw), self.batch.grid.topology.graph
        if self.voltage_pu is not None:  # The grid's own K is for 1 pu.
            loading /= self.voltage_pu[:, graph.start] * self.voltage_pu[:, graph.end]
        return loading

    def loading_percent(self) -> Floats:
        """Return the thermal loading, as snapshots × edges."""
        topology = self.batch.grid.topology
        percent = np.empty((len(self.verdicts), len(self.batch.grid.edges)), order="F")
        for rows, part in self.in_parts():
            share = part.batch.available_rating
            estimate: Any = (
                None if part.voltage_pu is None else (part.voltage_pu, part.into_ends_mvar)
            )
            percent[rows] = topology.loading_percent(
                part.flow_mw, part.end_losses_mw, share, estimate
            )
        return percent

    def highest_loading(self) -> tuple[Floats, Ints]:
        """Return each scenario's highest thermal loading in percent, and its edge."""
        percent = np.nan_to_num(self.loading_percent())
        return percent.max(axis=1), percent.argmax(axis=1)

    def widest(self) -> tuple[Floats, Floats, Ints]:
        """Return each scenario's highest |f/K|, its largest edge angle, and the edge of that."""
        state = self.state_at(0)
        size = np.abs(np.where(state.grid.topology.is_linear, 0.0, state.arrays.delta))[None]
        loading = largest(loading_of(state.grid, state.arrays.flow_mw))
        return np.array([loading]), size.max(axis=1), size.argmax(axis=1)

    def slack_mw(self, nodes: Ints) -> Floats:
        """Return what these nodes supply beyond their schedule, and 0 for the others."""
        topology, scheduled_mw = self.batch.grid.topology, self.injection()[0]
        incidence = topology.graph.incidence[nodes]
        edges = np.unique(incidence.indices)
        supplied_mw = (incidence[:, edges] @ self.flow_mw[:, edges].T).T
        if self.end_losses_mw is not None:
            supplied_mw += topology.node_losses_mw(self.end_losses_mw.transpose(1, 2, 0))[nodes].T
        slack_mw = np.zeros(scheduled_mw.shape)
        slack_mw[:, nodes] = supplied_mw - scheduled_mw[:, nodes]
        return slack_mw

    def table(self, element: str, column: str) -> pd.DataFrame:
        """Return a result column by node or by edge, for a grid without tables of its own."""
        columns: dict[tuple[str, str], Callable[[], Any]] = {
            ("bus", "vm_pu"): lambda: self.used_voltage_pu() + 0 * self.angle,
            ("bus", "va_degree"): lambda: np.degrees(self.angle),
            ("branch", "p_from_mw"): lambda: self.end_flows_mw()[0],
            ("branch", "p_to_mw"): lambda: self.end_flows_mw()[1],
            ("branch", "loading_percent"): self.loading_percent,
        }
        if (mvar := self.into_ends_mvar) is not None:
            columns["branch", "q_from_mvar"] = lambda: mvar[:, 0]
            columns["branch", "q_to_mvar"] = lambda: mvar[:, 1]
        if (key := (element.removeprefix("res_"), column)) not in columns:
            raise ModelError(f"This grid has no such column; choose from {list(columns)}.")
        grid = self.batch.grid
        labels = grid.nodes if key[0] == "bus" else grid.edges
        is_row = labels.nlevels == 2 and set(labels.get_level_values(0)) == {"branch"}
        return pd.DataFrame(columns[key](), columns=labels.droplevel(0) if is_row else labels)
