"""The outages of one snapshot, with a row for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import warn
from ...grid.model import Grid
from ...grid.state import Verdict
from ...labels import element_name
from ...linalg.arrays import Ints
from ...network.batch import Batch, Method, Outage
from ...network.solution import Solution
from ...parallel import Executor
from ...solvers.ac.model import TimeForProofs
from ...solvers.driver import drive
from ..extremes import SEVERITY, verdicts_of
from .islanding import islanding_cuts, with_dead_nodes
from .jobs import doubt_after, outage_job
from .listing import Outages, listed_outages

_BLANKS: dict[str, Any] = {
    "severity": 0, "is_doubtful": False, "factor": np.nan, "cut": None, "percent": np.nan,
    "percent_edge": -1, "sync_loading": np.nan, "angle": np.nan, "angle_edge": -1,
}  # fmt: skip


def screening_table(
    grid: Grid, outages: Outages | None, method: Method, executor: Executor | None
) -> pd.DataFrame:
    """An outage that splits the user's buses is not solved, and gets the cut between the parts."""
    index, edges = _read_outages(grid, outages)
    listed = with_dead_nodes(grid.topology, edges)
    cuts = islanding_cuts(grid, listed)
    found = {name: np.full(len(listed), blank) for name, blank in _BLANKS.items()}

    def keep(picked: tuple[Ints, dict[str, Any]]) -> None:
        for name, values in picked[1].items():
            found[name][picked[0]] = values

    if whole := {number: outage for number, outage in enumerate(listed) if number not in cuts}:
        job = outage_job(Batch.of(grid), whole, method, TimeForProofs(0.0), _pick, keep)
        drive([job], len(whole), executor, "Outages")
    for number, cut in cuts.items():
        found["severity"][number], found["cut"][number] = SEVERITY.index(Verdict.ISLANDED), cut
    if doubt := doubt_after(index[found["is_doubtful"]], element_name):
        warn(doubt)

    labels = np.fromiter([*grid.edges, None], dtype=object)
    frame = pd.DataFrame(
        {
            "verdict": pd.Series(np.array(SEVERITY, dtype=object)[found["severity"]], dtype=object),
            "max_loading": found["sync_loading"],
            "max_angle_degree": np.degrees(found["angle"]),
            "max_angle_edge": labels[found["angle_edge"]],
            "max_thermal_loading": found["percent"] / 100,
            "max_thermal_edge": labels[found["percent_edge"]],
            "cut": found["cut"],
            "cut_off_mw": pd.Series({n: cut.demand_mw for n, cut in cuts.items()}, dtype=float),
        },
        pd.RangeIndex(len(listed)),
    ).set_axis(index)
    frame.attrs["snapshot"] = grid.snapshot
    return frame


def _pick(
    steps: Ints, numbers: Ints, _: Sequence[Outage], found: Solution
) -> tuple[Ints, dict[str, Any]]:
    done, state, columns = np.flatnonzero(found.verdicts), found.only_state, verdicts_of(found)
    if state and not state.solved:
        return numbers, columns | {"cut": state.cut}
    columns |= zip(["sync_loading", "angle", "angle_edge"], found.widest(), strict=True)
    if found.batch.grid.topology.is_rated:
        columns |= zip(["percent", "percent_edge"], found.highest_loading(), strict=True)
    return numbers[done], {name: values[done] for name, values in columns.items()}


def _read_outages(grid: Grid, outages: Outages | None) -> tuple[pd.Index, list[tuple[int, ...]]]:
    if outages is None:
        return grid.edges, [(edge,) for edge in range(len(grid.edges))]
    position = {label: number for number, label in enumerate(grid.edges)}
    entries = listed_outages(grid.edges, grid.topology.names, outages)
    listed = [tuple(dict.fromkeys(position[edge] for edge in each.edges)) for each in entries]
    if all(len(outage) == 1 for outage in listed):
        return grid.edges[[outage[0] for outage in listed]], listed
    labels = list(position)
    groups = [tuple(labels[edge] for edge in outage) for outage in listed]
    return pd.Index(groups, name="outage", tupleize_cols=False), listed
