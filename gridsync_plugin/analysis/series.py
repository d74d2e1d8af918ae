"""Every snapshot with nothing out, and the result that users get of that."""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError, warn
from ..grid.html import Printed, html_table
from ..grid.model import Grid
from ..grid.ratings import is_overloaded
from ..grid.state import SOLVED, State
from ..labels import at_snapshot, counted, listing, locate
from ..linalg.arrays import Floats, Ints
from ..network.batch import Batch, Method
from ..network.solution import Solution, reactive_remark
from ..parallel import Executor
from ..solvers.ac.model import AcModel, TimeForProofs
from ..solvers.ac.solution import AcSolution
from ..solvers.driver import Job, drive
from ..solvers.sine.estimate import TRUST_ADVICE, doubt_about, is_doubtful
from ..solvers.sine.model import SineModel, solve_snapshot


def solve_batches(
    batches: Sequence[Batch],
    method: Method,
    winding: Any = None,
    executor: Executor | None = None,
    time_left: TimeForProofs | None = None,
) -> list[Solution]:
    solutions = [(AcSolution if batch.ac else Solution).empty(batch) for batch in batches]
    count = sum(len(batch.snapshots) for batch in batches)
    time_left = time_left or TimeForProofs.of(count)

    def job_for(solution: Solution) -> Job:
        solution.solve_again = partial(solve_snapshot, method, winding)
        model = model_for(solution.batch, method, winding, 0, time_left)
        return Job(model, solution.batch, _everything, partial(_store, solution))

    drive(map(job_for, solutions), count, executor, "Snapshots")
    return solutions


def model_for(
    batch: Batch, method: Method, winding: Any, outage_count: int, time_left: TimeForProofs
) -> SineModel | AcModel:
    if not batch.ac:
        return SineModel(batch, method, winding, outage_count)
    if method != "exact" or np.any(0 if winding is None else winding):
        raise ModelError('model="ac" has one method, and finds the usual state; leave both out.')
    return AcModel(batch, time_left, outage_count)


def _everything(numbers: Ints, found: Solution) -> tuple[slice, dict[str, Any], State | None]:
    rows = slice(numbers[0], numbers[-1] + 1)
    return (
        rows,
        found.arrays() | {"verdicts": found.verdicts},
        None if rows.start else found.only_state,
    )


def _store(solution: Solution, picked: tuple[slice, dict[str, Any], State | None]) -> None:
    rows, arrays, state = picked
    for name, array in arrays.items():
        getattr(solution, name)[rows] = array
    solution.only_state = state if len(solution.verdicts) == 1 else None


def warn_of_doubt(solutions: list[Solution]) -> None:
    for doubt in _doubts(solutions):
        warn(doubt)


def _doubts(solutions: list[Solution]) -> list[str]:
    """Tell, in one text, of the snapshots whose estimated voltages are not to be trusted."""
    if len(solutions) == 1 and (state := solutions[0].only_state):
        return list(filter(None, [doubt_about(state.grid.topology) * state.solved]))
    doubtful = [
        snapshot
        for each in solutions
        if each.voltage_pu is not None and each.mismatch_pu is not None
        for snapshot in each.batch.snapshots[
            is_doubtful(each.voltage_pu.min(axis=1), each.mismatch_pu)
        ]
    ]
    told = f"Do not trust the estimated voltages at snapshot {listing(doubtful)}. {TRUST_ADVICE}"
    return [told] * bool(doubtful)


class FlowResult(Printed):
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
        return all(set(solution.verdicts) <= {*SOLVED} for solution in self._solutions)

    @cached_property
    def angle(self) -> pd.DataFrame:
        """θ in radians, as snapshots × nodes."""
        return self._frame([(each.angle, each.batch.grid.nodes) for each in self._solutions])

    @cached_property
    def voltage_pu(self) -> pd.DataFrame:
        """The magnitudes that the model used, as snapshots × nodes."""
        return self._frame(
            [(each.used_voltage_pu(), each.batch.grid.nodes) for each in self._solutions]
        )

    @cached_property
    def flow(self) -> pd.DataFrame:
        """f in MW, as snapshots × edges. An edge has NaN where it is not yet or no longer built."""
        return self._frame([(each.flow_mw, each.batch.grid.edges) for each in self._solutions])

    @cached_property
    def loading_percent(self) -> pd.DataFrame:
        """Thermal loading as the host defines it, as snapshots × edges; NaN without a rating."""
        return self._frame(
            [(each.loading_percent(), each.batch.grid.edges) for each in self._solutions]
        )

    @cached_property
    def steps(self) -> pd.DataFrame:
        """By step."""
        factor = np.concatenate([each.factor for each in self._solutions])
        return self._ordered(pd.DataFrame({"factor": factor}, self._stored))

    @property
    def grid(self) -> Grid:
        """Internal, for names and maps. Where branches come and go, the grid with the most."""
        return max((each.batch.grid for each in self._solutions), key=lambda grid: len(grid.edges))

    def table(self, element: str, column: str) -> pd.DataFrame:
        """Return any result column, as steps × the host's own index.

        Parameters
        ----------
        element, column
            Such as ``("res_bus", "vm_pu")``, ``("trafo", "tap_pos")`` or ``("Line", "q0")``. A
            MATPOWER case or a `Grid` has ``"bus"`` and ``"branch"``.

        Returns
        -------
        pandas.DataFrame
            A step without a state has NaN for its results.

        Raises
        ------
        ModelError
            If there is no such column. The message lists those that exist.

        Examples
        --------
        >>> import pandapower.networks
        >>> result = run_ac_pf(pandapower.networks.case9())
        >>> float(result.table("res_line", "pl_mw").sum(axis=1).round(2).iloc[0])
        4.95
        """
        frames = [
            (each.host_table or Solution.table)(each, element, column) for each in self._solutions
        ]
        return self._frame([(frame.to_numpy(), frame.columns) for frame in frames])

    def state(self, snapshot: Hashable | None = None) -> State:
        """Return one snapshot's `State`, with its message and its proof.

        Parameters
        ----------
        snapshot
            Its label. The default is the snapshot with the highest demand.

        Returns
        -------
        State
            It is solved anew, so the result need not keep every state.

        Raises
        ------
        ModelError
            If the label names no snapshot, or several.

        Examples
        --------
        >>> result = solve_series(Grid.from_edges([(0, 1)], 100.0, 0.0), [[50, -50], [120, -120]])
        >>> result.state(1).cut.demand_mw
        120.0
        """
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
        return solution.state_at(row)

    def _html_tables(self) -> list[str]:
        percent, flow_mw = self.loading_percent.max(), self.flow.abs().max()
        table = pd.DataFrame({"max_loading_percent": percent, "max_flow_mw": flow_mw})
        by = "max_loading_percent" if percent.notna().any() else "max_flow_mw"
        name = self.grid.topology.names.edge
        return [html_table("Most loaded", table, name, by)]

    def __repr__(self) -> str:
        if len(self._stored) == 1:
            return repr(self.state())
        counts = self.verdict.value_counts().items()
        lines = [
            f"{counted(len(self._stored), 'snapshot')}: "
            f"{', '.join(f'{count:,} {verdict}' for verdict, count in counts)}."
        ]
        lines += self._overload_lines() + _doubts(self._solutions)
        lines += filter(None, [reactive_remark(self._solutions)])
        if not self.converged:
            lines += [
                f"No result for {listing(self._failed)}. The first of these:",
                repr(self.state(self._failed[0])),
            ]
        return "\n".join(lines)

    def _overload_lines(self) -> list[str]:
        percent = self.loading_percent.to_numpy()
        is_over = is_overloaded(percent)
        if not is_over.any():
            return []
        row, column = np.unravel_index(np.where(is_over, percent, 0).argmax(), percent.shape)
        names = self.grid.topology.names
        return [
            f"Overload: {names.edge(self.loading_percent.columns[column])} is at "
            f"{percent[row, column]:,.1f} % of its rating{at_snapshot(self._snapshots[row])}. "
            f"In all: {counted(int(is_over.any(axis=0).sum()), 'branch')}, in "
            f"{counted(int(is_over.any(axis=1).sum()), 'snapshot')}."
        ]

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
