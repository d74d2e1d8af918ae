"""What users get of a power flow in one snapshot or in many."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError, warn
from ..grid.html import Printed, html_table
from ..grid.model import Grid
from ..grid.state import SOLVED, State
from ..labels import counted, listing, locate
from ..linalg.arrays import Floats, Ints
from ..network.host import Host
from ..network.solution import Solution
from .series import warn_of_doubt
from .summary import Summary, doubt_at, layout_of


class FlowResult(Printed):
    """The verdict on each snapshot, with its angles and flows. Failed snapshots hold NaN."""

    def __init__(
        self,
        solutions: Iterable[Solution],
        host: Host | None = None,
        keeps_all: bool = True,
        steps: pd.Index | None = None,
    ) -> None:
        self._host, self._kept = host, list[Solution]()
        #: The first step without a state, and the text of its verdict.
        self._failure: tuple[int, str] | None = None
        for solution in solutions:
            if "_layout" not in vars(self):
                self._layout = layout_of(solution, host, steps)
                self._steps = self._layout[0]
            if keeps_all:
                self._kept.append(solution)
            else:
                self._add(self.summary, solution)
        if self._kept:
            warn_of_doubt(self._kept)
        elif doubt := doubt_at(self._steps[~self.steps["trusted"].to_numpy()], self.grid):
            warn(doubt)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_host": None, "_has_lost_host": self._host is not None}

    @cached_property
    def summary(self) -> Summary:
        """Internal: what `steps`, `branches` and `buses` are made of."""
        summary = Summary(*self._layout)
        for solution in self._kept:
            self._add(summary, solution)
        return summary

    def _add(self, summary: Summary, solution: Solution) -> None:
        summary.add(solution)
        if len(failed := np.flatnonzero([each not in SOLVED for each in solution.verdicts])):
            step = int(solution.batch.step_numbers[failed[0]])
            if self._failure is None or step < self._failure[0]:
                self._failure = step, repr(solution.state_at(failed[0]))

    @property
    def _solutions(self) -> list[Solution]:
        if not self._kept:
            raise ModelError('With keep="summary", a result has only steps, branches and buses.')
        return self._kept

    @cached_property
    def steps(self) -> pd.DataFrame:
        """By step: the verdict, the extremes, the counts beyond the limits, and the losses."""
        return self.summary.steps()

    @cached_property
    def branches(self) -> pd.DataFrame:
        """By edge: the highest loading and its step, the overloaded steps, and the flow's range."""
        return self.summary.branches()

    @cached_property
    def buses(self) -> pd.DataFrame:
        """By bus: the lowest and the highest voltage with their steps, and the steps beyond."""
        return self.summary.buses()

    @cached_property
    def verdict(self) -> pd.Series:
        """The `Verdict` by snapshot."""
        if not self._kept:
            return self.steps["verdict"]
        verdicts = np.concatenate([each.verdicts for each in self._kept])[self._order]
        return pd.Series(verdicts, self._steps, dtype=object, name="verdict")

    @property
    def converged(self) -> bool:
        """Whether every snapshot has angles and flows."""
        return set(self.verdict) <= {*SOLVED}

    @cached_property
    def angle(self) -> pd.DataFrame:
        """θ in radians, as snapshots × nodes."""
        return self._by_step(lambda each: each.angle, "nodes")

    @cached_property
    def voltage_pu(self) -> pd.DataFrame:
        """The magnitudes that the model used, as snapshots × nodes."""
        return self._by_step(lambda each: each.used_voltage_pu(), "nodes")

    @cached_property
    def flow(self) -> pd.DataFrame:
        """f in MW, as snapshots × edges. An edge has NaN where it is not yet or no longer built."""
        return self._by_step(lambda each: each.flow_mw, "edges")

    @cached_property
    def loading_percent(self) -> pd.DataFrame:
        """Thermal loading as the host defines it, as snapshots × edges; NaN without a rating."""
        return self._by_step(lambda each: each.loading_percent(), "edges")

    @property
    def grid(self) -> Grid:
        """Internal, for names and maps. Where branches come and go, the grid with the most."""
        grids = [each.batch.grid for each in self._kept] or [self.summary.grid]
        return max(grids, key=lambda grid: len(grid.edges))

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
        if vars(self).get("_has_lost_host"):
            raise ModelError("A pickled result has lost its network. Call table(), and store that.")
        host = self._host
        frames = [
            host.table(each.network, each, element, column)
            if host and each.network
            else each.table(element, column)
            for each in self._solutions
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
            row = int(np.arange(len(self._steps))[self._order][locate(self._steps, snapshot)])
        for solution in self._solutions:
            if row < len(solution.verdicts):
                break
            row -= len(solution.verdicts)
        return solution.state_at(row)

    def _html_tables(self) -> list[str]:
        percent = self.branches["max_loading_percent"]
        flow_mw = self.branches[["min_flow_mw", "max_flow_mw"]].abs().max(axis="columns")
        table = pd.DataFrame({"max_loading_percent": percent, "max_flow_mw": flow_mw})
        by = "max_loading_percent" if percent.notna().any() else "max_flow_mw"
        name = self.grid.topology.names.edge
        return [html_table("Most loaded", table, name, by)]

    def __repr__(self) -> str:
        if len(self._steps) == 1 and self._kept:
            return repr(self.state())
        counts = ", ".join(f"{n:,} {verdict}" for verdict, n in self.verdict.value_counts().items())
        lines = [
            *self.summary.beyond_limits(),
            f"{counted(len(self._steps), 'snapshot')}: {counts}.",
        ]
        lines += self.summary.unchecked_voltages() + self.summary.remarks()
        if self._failure:
            failed = self._steps[~self.verdict.isin(SOLVED).to_numpy()]
            lines += [f"No result for {listing(failed)}. The first of these:", self._failure[1]]
        return "\n".join(lines)

    def _by_step(self, values: Callable[[Solution], Floats], labels: str) -> pd.DataFrame:
        return self._frame(
            [(values(each), getattr(each.batch.grid, labels)) for each in self._solutions]
        )

    def _frame(self, parts: list[tuple[Floats, pd.Index]]) -> pd.DataFrame:
        frames = [pd.DataFrame(values, columns=labels, copy=False) for values, labels in parts]
        frame = frames[0] if len(frames) == 1 else pd.concat(frames, sort=False)
        frame = frame.iloc[self._order]
        frame.index = self._steps
        return frame

    @cached_property
    def _order(self) -> Ints | slice:
        """Steps are solved in groups, and go back by position, since their labels may repeat."""
        numbers = np.concatenate([each.batch.step_numbers for each in self._solutions])
        return slice(None) if (np.diff(numbers) > 0).all() else np.argsort(numbers)
