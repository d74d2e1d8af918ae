"""The outages of one snapshot, with a row for each."""

import numpy as np
import pandas as pd

from ...grid.model import Grid
from ...grid.state import Verdict
from ...labels import element_name
from ...network.batch import Batch, Method
from ...parallel import Executor
from .extremes import SEVERITY, Extremes, find_extremes, warn_of_outages
from .islanding import islanding_cuts, with_dead_nodes
from .listing import Outages, listed_outages


def screening_table(
    grid: Grid, outages: Outages | None, method: Method, executor: Executor | None
) -> pd.DataFrame:
    """An outage that splits the user's buses is not solved, and gets the cut between the parts."""
    index, edges = _read_outages(grid, outages)
    listed = with_dead_nodes(grid.topology, edges)
    cuts = islanding_cuts(grid, listed)
    extremes = Extremes(Batch.of(grid), listed, np.delete(np.arange(len(listed)), list(cuts)))
    find_extremes([extremes], method, executor)
    found = extremes.by_outage
    for number, cut in cuts.items():
        found["severity"][number], found["cut"][number] = SEVERITY.index(Verdict.ISLANDED), cut
    warn_of_outages(index[found["is_doubtful"]], element_name)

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


def _read_outages(grid: Grid, outages: Outages | None) -> tuple[pd.Index, list[tuple[int, ...]]]:
    if outages is None:
        return grid.edges, [(edge,) for edge in range(len(grid.edges))]
    position = {label: number for number, label in enumerate(grid.edges)}
    entries = listed_outages(grid.edges, grid.topology.names, outages)
    listed = [tuple(dict.fromkeys(position[edge] for edge in edges)) for _, edges in entries]
    if all(len(outage) == 1 for outage in listed):
        return grid.edges[[outage[0] for outage in listed]], listed
    labels = list(position)
    groups = [tuple(labels[edge] for edge in outage) for outage in listed]
    return pd.Index(groups, name="outage", tupleize_cols=False), listed
