"""Keeps the extremes of many outages in many snapshots, and nothing else of them."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import warn
from ...grid.ratings import is_overloaded
from ...grid.state import Verdict
from ...labels import listing
from ...linalg.arrays import Floats, Ints
from ...network.batch import Batch, Method, Outage
from ...network.solution import Solution
from ...parallel import Executor
from ...solvers.ac.model import TimeForProofs
from ...solvers.ac.solution import AcSolution
from ...solvers.driver import Job, drive
from ...solvers.sine.estimate import TRUST_ADVICE, is_doubtful
from ..series import model_for

#: From the best to the worst.
SEVERITY = (
    Verdict.NORMAL, Verdict.APPROXIMATE, Verdict.BOUNDARY, Verdict.ISLANDED,
    Verdict.UNDECIDED, Verdict.NO_STATE, Verdict.INFEASIBLE,
)  # fmt: skip

_RANKS = {verdict: rank for rank, verdict in enumerate(SEVERITY)}
#: What is kept of each outage, with its value before anything was seen. The edges and the cut
#: mean something only for one snapshot.
_BY_OUTAGE: dict[str, Any] = {
    "severity": 0, "is_doubtful": False, "cut": None, "percent": np.nan, "percent_edge": -1,
    "factor": np.nan, "sync_loading": np.nan, "angle": np.nan, "angle_edge": -1,
}  # fmt: skip
_Picked = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Watched:
    """The branches and buses whose own extremes are wanted."""

    limit_percent: Floats
    #: The edges of each element that has several. These get a column after the edges'.
    groups: dict[Hashable, Ints]


class Extremes:
    """Of one batch. Scenario ``k`` is outage ``order[k % len(order)]``. NaN was never seen."""

    def __init__(
        self, batch: Batch, outages: list[Outage], order: Ints, watched: Watched | None = None
    ) -> None:
        self.batch, self.outages, self.order, self.watched = batch, outages, order, watched
        self.by_outage = {name: np.full(len(outages), blank) for name, blank in _BY_OUTAGE.items()}
        columns = len(batch.grid.edges) + len(watched.groups) if watched else 0
        #: By column: the loading, and the scenario that gave the highest.
        self.highest, self.lowest = np.full((2, columns), np.nan)
        self.scenario = np.full(columns, -1)
        #: The highest loading, as snapshots × columns.
        self.by_snapshot = np.full((len(batch.snapshots), columns), np.nan)
        self.highest_pu, self.lowest_pu = np.full((2, len(batch.grid.nodes)), np.nan)
        #: Arrays of the scenario, the edge and its loading.
        self.violations: list[tuple[Ints, Ints, Floats]] = []
        self._lock = threading.Lock()

    def split(self, scenarios: Ints) -> tuple[Ints, Ints]:
        """Return each scenario's snapshot and outage."""
        rows, places = np.divmod(scenarios, len(self.order) or 1)
        return rows, self.order[places]

    def job(self, method: Method, time_left: TimeForProofs) -> Job:
        """Order by rank and by the flow that is lost, since a block waits for its slowest."""
        model = model_for(self.batch, method, None, len(self.order), time_left)
        if lost_mw := model.outage_sizes().tolist():
            keys = [
                (len(edges), len(dead) > 0, sum(lost_mw[edge] for edge in edges))
                for edges, dead in self.outages
            ]
            self.order = np.array(sorted(self.order.tolist(), key=keys.__getitem__), dtype=np.intp)
        outages = [self.outages[number] for number in self.order.tolist()]
        return Job(model, self.batch, partial(_pick, outages, self.watched), self._keep, outages)

    def _keep(self, picked: _Picked) -> None:
        outages = self.split(picked["scenarios"])[1]
        with self._lock:
            for name in _BY_OUTAGE.keys() & picked.keys():
                if name in ("cut", "percent_edge", "angle_edge"):
                    self.by_outage[name][outages] = picked[name]
                else:
                    worse = np.fmin if name == "factor" else np.fmax
                    worse.at(self.by_outage[name], outages, picked[name])
            if "highest" not in picked:
                return
            # A tie goes to the earlier scenario, so that the order of the workers does not matter.
            highest, cause = picked["highest"], picked["cause"]
            is_new = (highest == self.highest) & (cause < self.scenario)
            is_new |= highest > np.nan_to_num(self.highest, nan=-1.0, posinf=np.inf)
            self.highest[is_new], self.scenario[is_new] = highest[is_new], cause[is_new]
            np.fmin(self.lowest, picked["lowest"], out=self.lowest)
            for row, percent in picked["by_snapshot"].items():
                np.fmax(self.by_snapshot[row], percent, out=self.by_snapshot[row])
            np.fmax(self.highest_pu, picked.get("highest_pu", np.nan), out=self.highest_pu)
            np.fmin(self.lowest_pu, picked.get("lowest_pu", np.nan), out=self.lowest_pu)
            self.violations.append(picked["violations"])


def find_extremes(parts: Sequence[Extremes], method: Method, executor: Executor | None) -> None:
    count = sum(len(each.order) * len(each.batch.snapshots) for each in parts)
    time_left = TimeForProofs.of(count)
    drive(
        (each.job(method, time_left) for each in parts if len(each.order)),
        count,
        executor,
        "Outages",
    )


def warn_of_outages(doubtful: Any, name: Callable[[Hashable], str]) -> None:
    if len(doubtful):
        outaged = listing(doubtful, name)
        warn(f"Do not trust the estimated voltages after the outage of {outaged}. {TRUST_ADVICE}")


def _pick(
    outages: list[Outage], watched: Watched | None, numbers: Ints, found: Solution
) -> _Picked:
    done, state = np.flatnonzero(found.verdicts), found.only_state
    picked: _Picked = {"scenarios": numbers[done]}
    picked["severity"] = [_RANKS[verdict] for verdict in found.verdicts[done]]
    if not len(done) or (state and not state.solved):
        return picked | {"cut": state.cut} if state else {"scenarios": done}
    if isinstance(found, AcSolution):
        picked["factor"] = found.factor[done]
    if found.voltage_pu is not None and found.mismatch_pu is not None:
        picked["is_doubtful"] = is_doubtful(found.voltage_pu.min(axis=1), found.mismatch_pu)[done]
    if watched:
        return picked | _by_element(outages, watched, numbers[done], done, found)
    columns = dict(zip(["sync_loading", "angle", "angle_edge"], found.widest(), strict=True))
    if found.batch.grid.topology.is_rated:
        columns |= zip(["percent", "percent_edge"], found.highest_loading(), strict=True)
    return picked | {name: values[done] for name, values in columns.items()}


def _by_element(
    outages: list[Outage], watched: Watched, scenarios: Ints, done: Ints, found: Solution
) -> _Picked:
    kept = slice(None) if len(done) == len(found.verdicts) else done
    # numpy reduces fastest along its longest contiguous axis.
    percent = np.ascontiguousarray(found.loading_percent()[kept])
    graph = found.batch.grid.topology.graph
    voltage_pu = None if found.voltage_pu is None else np.array(found.voltage_pu[kept], order="C")
    rows, places = np.divmod(scenarios, len(outages))
    for at, (edges, dead_nodes) in enumerate(outages[place] for place in places.tolist()):
        percent[at, list(edges)] = np.nan
        if len(dead_nodes):
            percent[at, np.isin(graph.start, dead_nodes, kind="table")] = np.nan
            if voltage_pu is not None:
                voltage_pu[at, dead_nodes] = np.nan
    over, branches = np.divmod(
        np.flatnonzero(is_overloaded(percent, watched.limit_percent)), graph.edge_count
    )
    picked: _Picked = {"violations": (scenarios[over], branches, percent[over, branches])}
    if watched.groups:
        worst_legs = (np.fmax.reduce(percent[:, legs], axis=1) for legs in watched.groups.values())
        percent = np.column_stack([percent, *worst_legs])
    highest = np.fmax.reduce(percent)
    countdown = np.arange(len(done), 0, -1, dtype=np.uint16)[:, None]
    first = ((percent == highest) * countdown).max(axis=0, initial=1)
    if voltage_pu is not None:
        picked |= {
            "highest_pu": np.fmax.reduce(voltage_pu),
            "lowest_pu": np.fmin.reduce(voltage_pu),
        }
    return picked | {
        "percent": np.fmax.reduce(percent, axis=1),
        "highest": highest,
        "lowest": np.fmin.reduce(percent),
        "cause": scenarios[len(done) - first],
        "by_snapshot": {
            row: highest if rows[0] == rows[-1] else np.fmax.reduce(percent[rows == row])
            for row in np.unique(rows)
        },
    }
