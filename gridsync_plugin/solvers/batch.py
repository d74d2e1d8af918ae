"""Snapshots that share one layout, and their solutions."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..grid.arrays import Floats, Ints
from ..grid.errors import ModelError
from ..grid.model import Grid
from ..grid.naming import counted, listing
from ..grid.state import SOLVED, State, Verdict
from .single import Method, solve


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

    def grid_at(self, row: int) -> Grid:
        weight = self.grid._slack_weight if self.slack_weight is None else self.slack_weight[row]
        return replace(
            self.grid,
            _scheduled_mw=self.scheduled_mw[row].copy(),
            _slack_weight=weight,
            snapshot=self.snapshots[row],
        )

    def part(self, rows: slice) -> Batch:
        weight = None if self.slack_weight is None else self.slack_weight[rows]
        return Batch(self.grid, self.snapshots[rows], self.scheduled_mw[rows], weight)

    def injection_mw(self) -> Floats:
        """Return the injections after the slack has balanced them."""
        if self.slack_weight is None:
            return self.grid._balanced(self.scheduled_mw.T).T
        layout = self.grid._layout
        surplus_mw = layout.island_sum(self.scheduled_mw.T)[layout.island]
        return self.scheduled_mw - (layout.slack_share(self.slack_weight.T) * surplus_mw).T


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
        count, layout = len(batch.snapshots), batch.grid._layout
        return cls(
            batch,
            np.array([Verdict.UNDECIDED] * count, dtype=object),
            # Snapshots lie side by side, as in the lanes and as pandas keeps its columns.
            np.empty((count, len(layout.nodes)), order="F"),
            np.empty((count, len(layout.edges)), order="F"),
            None if layout.losses is None else np.empty((count, 2, len(layout.edges))),
            method,
            winding,
        )

    @classmethod
    def of_state(cls, state: State) -> Solution:
        grid = state.grid
        snapshots = pd.RangeIndex(1, name="snapshot")
        solution = cls.empty(Batch(grid, snapshots, grid._scheduled_mw[None]))
        solution.store(0, state)
        return solution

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
        self.angle[row], self.flow_mw[row] = state._angle, state._flow_mw
        if self.draws_mw is not None:
            self.draws_mw[row] = np.nan if state._draws_mw is None else state._draws_mw
        if len(self.verdicts) == 1:
            self.only_state = state

    def state(self, row: int) -> State:
        """Solve one snapshot again, which costs less than keeping every state."""
        return self.only_state or solve(
            self.batch.grid_at(row), method=self.method, winding=self.winding
        )

    def end_flows_mw(self) -> tuple[Floats, Floats]:
        """Return the power into each edge at its start, and at its end."""
        if self.draws_mw is None:
            return self.flow_mw, -self.flow_mw
        return self.flow_mw + self.draws_mw[:, 0], self.draws_mw[:, 1] - self.flow_mw

    def slack_mw(self, nodes: Ints) -> Floats:
        """Return what these nodes supply beyond their schedule, and 0 for the others."""
        layout, scheduled_mw = self.batch.grid._layout, self.batch.scheduled_mw
        incidence = layout.graph.incidence[nodes]
        edges = np.unique(incidence.indices)
        supplied_mw = (incidence[:, edges] @ self.flow_mw[:, edges].T).T
        if self.draws_mw is not None:
            supplied_mw += np.array([layout.node_draws_mw(draws)[nodes] for draws in self.draws_mw])
        slack_mw = np.zeros(scheduled_mw.shape)
        slack_mw[:, nodes] = supplied_mw - scheduled_mw[:, nodes]
        return slack_mw


class FlowResult:
    """The verdict on each snapshot, with its angles and flows. Failed snapshots hold NaN."""

    def __init__(self, solutions: list[Solution], snapshots: pd.Index | None = None) -> None:
        self._solutions = solutions
        first, *others = (solution.batch.snapshots for solution in solutions)
        self._stored = first.append(others) if others else first
        self._snapshots = self._stored if snapshots is None else snapshots

    @cached_property
    def verdict(self) -> pd.Series:
        """The `Verdict` by snapshot."""
        verdicts = np.concatenate([solution.verdicts for solution in self._solutions])
        return self._ordered(pd.Series(verdicts, self._stored, dtype=object, name="verdict"))

    @property
    def converged(self) -> bool:
        """Whether every snapshot has angles and flows."""
        return self._failed.empty

    @cached_property
    def angle(self) -> pd.DataFrame:
        """θ in radians, as snapshots × nodes."""
        return self._frame([(each.angle, each.batch.grid.nodes) for each in self._solutions])

    @cached_property
    def flow(self) -> pd.DataFrame:
        """f in MW, as snapshots × edges. An edge has NaN where it is not yet or no longer built."""
        return self._frame([(each.flow_mw, each.batch.grid.edges) for each in self._solutions])

    def state(self, snapshot: Hashable | None = None) -> State:
        """Return one snapshot's `State`: by default, that with the highest demand."""
        if snapshot is None:
            demands_mw = [
                batch.injection_mw().clip(min=0).sum(axis=1)
                if batch.demand_mw is None
                else batch.demand_mw
                for batch in (solution.batch for solution in self._solutions)
            ]
            row = int(np.concatenate(demands_mw).argmax())
        else:
            row = locate(self._stored, snapshot)
        for solution in self._solutions:
            if row < len(solution.verdicts):
                break
            row -= len(solution.verdicts)
        return solution.state(row)

    def __repr__(self) -> str:
        if len(self._stored) == 1:
            return repr(self.state())
        counts = self.verdict.value_counts().items()
        lines = [
            f"{counted(len(self._stored), 'snapshot')}: "
            f"{', '.join(f'{count:,} {verdict}' for verdict, count in counts)}."
        ]
        if not self.converged:
            lines += [
                f"No result for {listing(self._failed)}. The first of these:",
                repr(self.state(self._failed[0])),
            ]
        return "\n".join(lines)

    @property
    def _failed(self) -> pd.Index:
        return self.verdict.index[~self.verdict.isin(SOLVED).to_numpy()]

    def _frame(self, parts: list[tuple[Floats, pd.Index]]) -> pd.DataFrame:
        frames = [pd.DataFrame(values, columns=labels, copy=False) for values, labels in parts]
        frame = frames[0] if len(frames) == 1 else pd.concat(frames, sort=False)
        frame.index = self._stored
        return self._ordered(frame)

    def _ordered(self, table: Any) -> Any:
        return table if self._stored.equals(self._snapshots) else table.reindex(self._snapshots)


def locate(snapshots: pd.Index, snapshot: Hashable) -> int:
    """Return the position of exactly one snapshot."""
    try:
        found = np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        found = np.empty(0)
    if len(found) != 1:
        raise ModelError(
            f"{snapshot!r} does not name one snapshot. Choose from {listing(snapshots)}."
        )
    return int(found[0])
