"""Keeps the worst branch of each outage."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...grid.batch import Batch
from ...grid.state import State, Verdict, loading_of
from ...linalg.arrays import Floats, Ints, largest
from ...solvers.batched.block import Block
from ...solvers.batched.solver import Outage
from ...solvers.trust import doubt_about, is_doubtful
from .outage_solver import OutageSolver


@dataclass(eq=False)
class Rows:
    """The columns of the result. An edge of −1 stands for none."""

    verdict: Any
    loading: Floats
    angle: Floats
    angle_edge: Ints
    thermal_loading: Floats
    thermal_edge: Ints
    cut: Any
    is_doubtful: Any

    @classmethod
    def blank(cls, count: int) -> "Rows":
        blanks = (Verdict.UNDECIDED, np.nan, np.nan, -1, np.nan, -1, None, False)
        kinds = (object, float, float, int, float, int, object, bool)
        columns: list[Any] = [np.empty(count, kind) for kind in kinds]
        for column, blank in zip(columns, blanks, strict=True):
            column.fill(blank)
        return cls(*columns)

    def put(self, numbers: Ints, other: "Rows") -> None:
        for field in fields(self):
            getattr(self, field.name)[numbers] = getattr(other, field.name)


def screen(solver: OutageSolver, task: tuple[Ints, list[Outage]]) -> Rows:
    listener = _Screen(solver, task[1])
    solver.run(np.zeros(len(task[1]), dtype=np.intp), task[1], listener)
    return listener.rows


class _Screen:
    def __init__(self, solver: OutageSolver, outages: list[Outage]) -> None:
        grid = solver.batch.grid
        self.rows, self._outages = Rows.blank(len(outages)), outages
        self._topology, self._share = grid.topology, grid.dispatch.rating_share
        # Without losses, the loading is in proportion to the flow.
        per_mw = grid.topology.loading_percent(np.ones(len(grid.edges)), None, self._share) / 100
        self._is_rated, self._per_mw = not np.isnan(per_mw).all(), np.nan_to_num(per_mw)
        self._is_plain = not self._per_mw[np.isinf(grid.topology.capacity_mw)].any()

    def take_block(self, numbers: Ints, block: Block, batch: Batch, verdict: Verdict) -> None:
        rows, kept = self.rows, self._topology.bus_merge.edges
        done, peaks = np.flatnonzero(block.is_accepted), block.kernels.peaks
        at, peak = numbers[done], block.peak_share[done]
        rows.verdict[at], rows.loading[at], rows.angle_edge[at] = (
            [verdict],
            peak,
            kept[block.peak_edge[done]],
        )
        rows.angle[at] = peak if verdict is Verdict.APPROXIMATE else np.arcsin(peak)
        if estimate := block.estimate:
            rows.is_doubtful[at] = is_doubtful(
                estimate.voltage_pu.min(axis=0), estimate.mismatch_pu
            )[done]
        if not self._is_rated:
            return
        if block.draws_mw is None and self._is_plain:
            thermal, hottest = peaks(block.shares, np.abs(block.capacity_mw) * self._per_mw[kept])
            hottest = kept[hottest]
        else:
            percent = block.loading_percent(self._share)
            thermal, hottest = peaks(percent, np.full(len(percent), 0.01))
        rows.thermal_loading[at], rows.thermal_edge[at] = thermal[done], hottest[done]

    def take_state(self, number: int, state: State) -> None:
        rows, flow_mw = self.rows, state.arrays.flow_mw
        rows.verdict[number], rows.cut[number] = state.verdict, state.cut
        if not state.solved:
            return
        delta = np.where(self._topology.is_linear, 0.0, state.arrays.delta)
        delta[list(self._outages[number].edges)] = 0.0
        rows.loading[number] = largest(loading_of(state.grid, flow_mw))
        rows.angle[number], rows.angle_edge[number] = largest(delta), np.abs(delta).argmax()
        rows.is_doubtful[number] = bool(doubt_about(state.grid.topology))
        if self._is_rated:
            thermal = np.nan_to_num(state.loading_percent.to_numpy()) / 100
            rows.thermal_loading[number], rows.thermal_edge[number] = (
                thermal.max(),
                thermal.argmax(),
            )
