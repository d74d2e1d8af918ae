"""Outages: summed up for a planner, or a row for each."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any, Literal, Unpack, cast

import pandas as pd

from ..analysis.contingency.contingencies import Contingencies, analyse
from ..analysis.contingency.listing import Outages
from ..analysis.contingency.screening import screening_table
from ..analysis.series import solve_batches, solve_networks, warn_of_doubt
from ..errors import GridSyncError, ModelError, collecting_warnings, each_warning_once
from ..grid.model import Grid
from ..network.batch import Batch
from ..network.host import Host, Profiles
from ..network.model import Network
from ..network.options import ModelOptions
from ..parallel import Executor
from .flow import run_convex_pf
from .inputs import GridSource, opened, profile_host, publishing, to_grid


def run_contingencies(
    net: GridSource,
    *,
    outages: Outages | None = None,
    snapshots: Hashable | Iterable[Hashable] | slice | None = None,
    profiles: Profiles | None = None,
    method: Literal["exact", "corrected", "linear"] = "exact",
    executor: Executor | None = None,
    one_circuit: bool = False,
    max_loading_percent: float | None = None,
    voltage_band: tuple[float, float] | None = None,
    **model: object,
) -> Contingencies:
    """Find the extreme loadings and voltages under outages, and every violation.

    Each part of a split grid that still has a source is solved. A host's network gets the
    results with nothing out, and ``max_loading_percent`` and its fellows beside them.

    Parameters
    ----------
    net, **model
        As in `to_grid`. A path, a case's name or a `Grid` has no tables, and only gets the result.
    outages
        pandapower's ``{"line": {"index": [...]}}``, or a list of labels or PyPSA's names: of
        branches, or such as ``("gen", 3)``, ``("Link", "cable")`` and ``("bus", 7)``. A list
        within the list is a multiple outage. The default is every branch alone. What is out of
        service is passed over.
    snapshots
        For PyPSA. The default is all.
    profiles
        Steps in place of the snapshots, as in `solve_series`.
    method
        As in `solve`. ``"linear"`` gives the numbers of the host's DC contingency analysis.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the outages.
    one_circuit
        Whether a row of parallel circuits loses only one of them. By default all fail.
    max_loading_percent, voltage_band
        The limits under outages, in place of the host's own. The band is ``(lowest, highest)``
        in pu.

    Returns
    -------
    Contingencies
        Frames by branch, by bus, by outage and by violation.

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
    options: Any = model if voltage_band is None else model | {"voltage_band": voltage_band}
    if isinstance(net, Grid) and profiles is None:
        batch = Batch.of(to_grid(net, snapshot=cast(Hashable, snapshots), **options))
        intact = solve_batches([batch], method)
        result, _ = analyse(
            intact, outages, method, executor, max_loading_percent=max_loading_percent
        )
        return result

    def read(host: Host) -> Iterable[Network]:
        return host.read_all(snapshots) if profiles is None else host.read_profiles(profiles)

    with opened(net) as case:
        host = profile_host(case, options).for_contingencies()
        has_tables = host.has_tables and case is net
        writes = has_tables and profiles is None
        with publishing(host) if writes else each_warning_once():
            intact = solve_networks(host, read(host), method, None, executor, writes)
            found, tables = analyse(
                intact, outages, method, executor, host, read, one_circuit, max_loading_percent
            )
    if has_tables:
        if not writes and host.needs_own_results():
            with collecting_warnings(), suppress(GridSyncError):
                run_convex_pf(case, method=method, **options)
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
