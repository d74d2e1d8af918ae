"""Screens branch outages by low-rank updates of one factorisation."""

from collections import deque
from collections.abc import Hashable
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ...adapters.inputs import GridSource, to_grid
from ...errors import warn
from ...grid.batch import Batch
from ...grid.model import Grid
from ...grid.state import Verdict
from ...labels import element_name, listing
from ...network.options import ModelOptions
from ...parallel import Executor, progress_bar, run_tasks, task_slices
from ...solvers.trust import ADVICE
from .islanding import islanding_cuts, with_dead_nodes
from .listing import Outages, listed_outages
from .outage_solver import OutageSolver, check_outage_method
from .screening import Rows, screen


def screen_outages(
    x: GridSource,
    *,
    outages: Outages | None = None,
    method: Literal["exact", "corrected", "linear"] = "exact",
    executor: Executor | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> pd.DataFrame:
    """Take out each branch in turn, and give the verdict of `solve` on what is left.

    Parameters
    ----------
    x, snapshot, **model
        As in `to_grid`.
    outages
        Edge labels, or lists of them for multiple outages. The default is every edge alone.
    method
        As in `solve`. ``"corrected"`` is slower than ``"exact"``.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the outages.

    Returns
    -------
    pandas.DataFrame
        A row for each outage, in the order given: ``verdict``; ``max_loading`` (|f/K|),
        ``max_angle_degree`` and ``max_angle_edge``; ``max_thermal_loading`` (MW over rating)
        and ``max_thermal_edge``; the ``cut`` of an infeasible or islanded grid; and
        ``cut_off_mw``, the net power that an islanded part no longer exchanges.
        ``attrs["snapshot"]`` names the snapshot.

    Raises
    ------
    ModelError
        If the network is invalid, or an outage names no edge in service.

    Examples
    --------
    >>> grid = Grid.from_edges([(0, 1), (1, 2), (0, 2), (2, 3)], [60, 60, 99, 99], [70, 0, 0, -70])
    >>> screen_outages(grid)["verdict"].map(str).tolist()
    ['normal', 'normal', 'infeasible', 'islanded']

    References
    ----------
    Hager, "Updating the inverse of a matrix" (1989), for the Woodbury updates.
    """
    check_outage_method(method)
    grid = to_grid(x, snapshot=snapshot, **model)
    index, edges = _read_outages(grid, outages)
    listed = with_dead_nodes(grid.topology, edges)
    rows, cuts = Rows.blank(len(listed)), islanding_cuts(grid, listed)
    for number, cut in cuts.items():
        rows.verdict[number], rows.cut[number] = Verdict.ISLANDED, cut

    solver = OutageSolver.of(
        Batch.of(grid), method, len(listed) - len(cuts), threaded=executor is None
    )
    order = solver.alike_together(listed)
    order = order[~np.isin(order, list(cuts))]
    parts = (order[part] for part in task_slices(len(order), solver.scenarios_at_once, executor))
    tasks = deque((numbers, [listed[number] for number in numbers]) for numbers in parts)
    with progress_bar(len(order), "Outages") as bar:
        for (numbers, _), found in run_tasks(executor, screen, solver, tasks):
            rows.put(numbers, found)
            bar.update(len(numbers))
    if rows.is_doubtful.any():
        outaged = listing(index[rows.is_doubtful], element_name)
        warn(f"Do not trust the estimated voltages after the outage of {outaged}. {ADVICE}")

    labels = np.fromiter([*grid.edges, None], dtype=object)
    frame = pd.DataFrame(
        {
            "verdict": pd.Series(rows.verdict, dtype=object),
            "max_loading": rows.loading,
            "max_angle_degree": np.degrees(rows.angle),
            "max_angle_edge": labels[rows.angle_edge],
            "max_thermal_loading": rows.thermal_loading,
            "max_thermal_edge": labels[rows.thermal_edge],
            "cut": rows.cut,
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
