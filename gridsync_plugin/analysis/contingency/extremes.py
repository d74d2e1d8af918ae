"""Keeps the extremes of many outages in many snapshots, and nothing else of them."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...grid.batch import Batch
from ...grid.ratings import is_overloaded
from ...grid.state import State, Verdict
from ...linalg.arrays import Bools, Floats, Ints
from ...solvers.batched.block import Block
from ...solvers.batched.solver import Outage
from ...solvers.trust import doubt_about, is_doubtful
from .outage_solver import OutageSolver

#: From the best to the worst.
SEVERITY = (
    Verdict.NORMAL, Verdict.APPROXIMATE, Verdict.BOUNDARY, Verdict.ISLANDED,
    Verdict.UNDECIDED, Verdict.NO_STATE, Verdict.INFEASIBLE,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Plan:
    """Scenario ``k`` is outage ``order[k % len(order)]`` in snapshot ``k // len(order)``."""

    solver: OutageSolver
    outages: list[Outage]
    order: Ints
    #: The edges of each element that has several. These get a column after the edges'.
    groups: list[Ints]
    limit_percent: Floats
    has_dead_buses: Bools

    def split(self, scenarios: Ints) -> tuple[Ints, Ints]:
        """Return each scenario's snapshot and outage."""
        return scenarios // len(self.order), self.order[scenarios % len(self.order)]


@dataclass(eq=False)
class Extremes:
    """Of a run of scenarios. Where nothing was seen, a highest value is −1 and a lowest ∞."""

    #: By column: the loading, and the scenario that gave the highest.
    highest: Floats
    scenario: Ints
    lowest: Floats
    #: The highest loading in each snapshot from ``first_row`` on, as snapshots × columns.
    first_row: int
    by_snapshot: Floats
    #: By node.
    highest_pu: Floats
    lowest_pu: Floats
    #: By outage.
    severity: Ints
    worst_percent: Floats
    is_doubtful: Bools
    #: Arrays of the scenario, the edge and its loading.
    violations: list[tuple[Ints, Ints, Floats]]

    @classmethod
    def blank(cls, plan: Plan, rows: range) -> Self:
        grid, outages = plan.solver.batch.grid, len(plan.outages)
        columns, nodes = len(grid.edges) + len(plan.groups), len(grid.nodes)
        return cls(
            highest=np.full(columns, -1.0),
            scenario=np.full(columns, -1),
            lowest=np.full(columns, np.inf),
            first_row=rows.start,
            by_snapshot=np.full((len(rows), columns), -1.0),
            highest_pu=np.full(nodes, -1.0),
            lowest_pu=np.full(nodes, np.inf),
            severity=np.zeros(outages, dtype=np.intp),
            worst_percent=np.full(outages, -1.0),
            is_doubtful=np.zeros(outages, dtype=bool),
            violations=[],
        )

    def raise_highest(self, highest: Floats, scenario: Ints) -> None:
        """A tie goes to the earlier scenario, so that the order of the workers does not matter."""
        is_new = (highest > self.highest) | ((highest == self.highest) & (scenario < self.scenario))
        self.highest[is_new], self.scenario[is_new] = highest[is_new], scenario[is_new]

    def merge(self, other: Self) -> None:
        self.raise_highest(other.highest, other.scenario)
        first = other.first_row - self.first_row
        pairs: list[tuple[Any, Any]] = [
            (self.by_snapshot[first:][: len(other.by_snapshot)], other.by_snapshot)
        ]
        for name in ("highest_pu", "severity", "worst_percent", "is_doubtful"):
            pairs.append((getattr(self, name), getattr(other, name)))
        for own, theirs in pairs:
            np.maximum(own, theirs, out=own)
        np.minimum(self.lowest, other.lowest, out=self.lowest)
        np.minimum(self.lowest_pu, other.lowest_pu, out=self.lowest_pu)
        self.violations += other.violations


def find_extremes(plan: Plan, task: range) -> Extremes:
    rows, numbers = plan.split(np.arange(task.start, task.stop))
    listener = _Listener(plan, task.start, range(rows[0], rows[-1] + 1))
    plan.solver.run(rows, [plan.outages[number] for number in numbers], listener)
    return listener.extremes


class _Listener:
    def __init__(self, plan: Plan, first: int, rows: range) -> None:
        self._plan, self._first, self._lock = plan, first, threading.Lock()
        self.extremes = Extremes.blank(plan, rows)

    def take_block(self, numbers: Ints, block: Block, batch: Batch, verdict: Verdict) -> None:
        share = (
            batch.grid.dispatch.rating_share if batch.rating_share is None else batch.rating_share
        )
        done = np.flatnonzero(block.is_accepted)
        percent, voltage_pu, doubts = block.loading_percent(share), None, False
        if estimate := block.estimate:
            voltage_pu = estimate.voltage_pu[:, done]
            doubts = is_doubtful(voltage_pu.min(axis=0), estimate.mismatch_pu[done])  # type: ignore[assignment]
        if len(done):
            at = slice(len(done)) if done[-1] < len(done) else done
            self._take(numbers[done], verdict, percent[:, at], voltage_pu, doubts)

    def take_state(self, number: int, state: State) -> None:
        percent, topology = state.loading_percent.to_numpy(copy=True)[:, None], state.grid.topology
        voltage_pu = None
        if topology.reactive_flows and state.solved:
            voltage_pu = state.voltage_pu.to_numpy(copy=True)[:, None]
        doubt = state.solved and bool(doubt_about(topology))
        self._take(np.array([number]), state.verdict, percent, voltage_pu, doubt)

    def _take(
        self,
        numbers: Ints,
        verdict: Verdict,
        percent: Floats,
        voltage_pu: Floats | None,
        doubts: Any,
    ) -> None:
        """Edges or nodes run along the first axis, and scenarios along the second."""
        plan, found, scenarios = self._plan, self.extremes, self._first + numbers
        rows, outages = plan.split(scenarios)
        self._blank_what_is_out([plan.outages[number] for number in outages], percent, voltage_pu)
        edges, columns = np.nonzero(is_overloaded(percent, plan.limit_percent[:, None]))
        violations = scenarios[columns], edges, percent[edges, columns]
        if plan.groups:
            percent = np.vstack([percent, *(np.fmax.reduce(percent[legs]) for legs in plan.groups)])
        # numpy reduces fastest along its longest contiguous axis.
        percent = np.ascontiguousarray(percent.T)
        lowest, percent = np.fmin.reduce(percent), np.fmax(percent, -1.0, out=percent)
        highest, worst_percent = percent.max(axis=0), percent.max(axis=1)
        severity = np.maximum(
            SEVERITY.index(verdict), SEVERITY.index(Verdict.ISLANDED) * plan.has_dead_buses[outages]
        )
        with self._lock:
            rising = np.flatnonzero((highest >= found.highest) & (highest >= 0))
            scenario = found.scenario.copy()
            scenario[rising] = scenarios[percent[:, rising].argmax(axis=0)]
            found.raise_highest(highest, scenario)
            np.fmin(found.lowest, lowest, out=found.lowest)
            for row in np.unique(rows):
                own = found.by_snapshot[row - found.first_row]
                is_one = rows[0] == rows[-1]
                np.maximum(own, highest if is_one else percent[rows == row].max(axis=0), out=own)
            if voltage_pu is not None:
                np.fmax(found.highest_pu, np.fmax.reduce(voltage_pu, axis=1), out=found.highest_pu)
                np.fmin(found.lowest_pu, np.fmin.reduce(voltage_pu, axis=1), out=found.lowest_pu)
            np.maximum.at(found.severity, outages, severity)
            np.maximum.at(found.worst_percent, outages, worst_percent)
            np.logical_or.at(found.is_doubtful, outages, doubts)
            if len(edges):
                found.violations.append(violations)

    def _blank_what_is_out(
        self, outages: Sequence[Outage], percent: Floats, voltage_pu: Floats | None
    ) -> None:
        graph = self._plan.solver.batch.grid.topology.graph
        for column, (edges, dead_nodes) in enumerate(outages):
            for edge in edges:
                percent[edge, column] = np.nan
            if len(dead_nodes):
                is_dead = np.zeros(graph.node_count, dtype=bool)
                is_dead[dead_nodes] = True
                percent[is_dead[graph.start], column] = np.nan
                if voltage_pu is not None:
                    voltage_pu[dead_nodes, column] = np.nan
