"""Outages: summed up for a planner, or a row for each."""

from collections.abc import Hashable, Iterable
from typing import Literal, Unpack, cast

import pandas as pd

from ..analysis.contingency.contingencies import Contingencies, analyse
from ..analysis.contingency.listing import Outages
from ..analysis.contingency.screening import screening_table
from ..analysis.series import solve_batches, warn_of_doubt
from ..errors import ModelError, each_warning_once
from ..grid.model import Grid
from ..network.batch import Batch
from ..network.host import Profiles
from ..network.options import ModelOptions
from ..parallel import Executor
from .flow import solve_networks
from .inputs import GridSource, opened, profile_host, publishing, to_grid


def run_contingencies(
    net: GridSource,
    *,
    outages: Outages | None = None,
    snapshots: Hashable | Iterable[Hashable] | slice | None = None,
    profiles: Profiles | None = None,
    method: Literal["exact", "corrected", "linear"] = "exact",
    executor: Executor | None = None,
    **model: Unpack[ModelOptions],
) -> Contingencies:
    """Find the highest loading of every branch under outages, and every overload.

    An outage that splits the grid is solved for what keeps a slack. A host's network gets the
    results with nothing out, and ``max_loading_percent`` and its fellows beside them.

    Parameters
    ----------
    net, **model
        As in `to_grid`. A path, a case's name or a `Grid` has no tables, and only gets the result.
    outages
        pandapower's ``{"line": {"index": [...]}}``, or a list of edge labels or PyPSA's names.
        A list within the list is a multiple outage. The default is every branch alone. Branches
        that are out of service are passed over.
    snapshots
        For PyPSA. The default is all.
    profiles
        Steps in place of the snapshots, as in `solve_series`.
    method
        As in `solve`. ``"linear"`` gives the numbers of the host's DC contingency analysis.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the outages.

    Returns
    -------
    Contingencies
        Frames by branch, by outage and by violation.

    Raises
    ------
    NoNormalState
        On a pandapower net without profiles, if it has no state with nothing out.
    ModelError
        If the network, an outage or a profile is invalid.

    Examples
    --------
    >>> found = run_contingencies("case9.m", voltage="estimated")
    >>> found.outages["verdict"].map(str).value_counts().to_dict()
    {'normal': 6, 'islanded': 3}
    """
    check_outage_method(method)
    if profiles is not None and snapshots is not None:
        raise ModelError(
            "Give snapshots or profiles, not both; choose steps by slicing the profiles."
        )
    if isinstance(net, Grid) and profiles is None:
        batch = Batch.of(to_grid(net, snapshot=cast(Hashable, snapshots), **model))
        return analyse(solve_batches([batch], method), outages, method, executor)[0]
    with opened(net) as case:
        host = profile_host(case, model)
        has_tables = host.has_tables and case is net
        writes = has_tables and profiles is None
        with publishing(host) if writes else each_warning_once():
            networks = (
                host.read_all(snapshots) if profiles is None else host.read_profiles(profiles)
            )
            intact = solve_networks(host, networks, method, None, executor, writes)
            found, tables = analyse(intact, outages, method, executor, host)
    if has_tables:
        host.publish_contingencies(tables)
    warn_of_doubt(intact)
    return found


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
    return screening_table(to_grid(x, snapshot=snapshot, **model), outages, method, executor)


def check_outage_method(method: str) -> None:
    if method not in ("exact", "corrected", "linear"):
        raise ModelError(f'Unknown method {method!r}; choose "exact", "corrected" or "linear".')
