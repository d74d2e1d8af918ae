"""The commands that run over many steps: profiles, and outages."""

from argparse import Namespace
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..adapters.hosts import host_of
from ..analysis.contingency.contingencies import analyse
from ..analysis.contingency.study import Reader
from ..analysis.extremes import labels_at
from ..analysis.flow_result import FlowResult
from ..analysis.series import solve_in_turn, solve_networks, warn_of_doubt
from ..errors import ModelError
from ..files.profile_files import read_profiles
from ..grid.state import SOLVED, Verdict
from ..labels import Names, element_name, outage_name
from ..network.host import Host
from ..network.model import Network
from ..parallel import Executor
from ..plotting.duration import plot_duration_curve
from ..plotting.maps import plot_network
from .arguments import at_chosen_snapshot, case_of, executor_of, model_of, outages_of
from .outcome import Outcome, exit_code, side_by_side

#: The tables with a column for each element, which a summary does not hold.
_BY_STEP = ("loading_percent", "flow_mw", "voltage_pu")
_RELEASED_NAMES = {"min_vm_pu": "min_voltage_pu", "max_vm_pu": "max_voltage_pu"}
#: Rows are printed in the order of the first of these that a table has.
_RANKING = ("max_loading_percent", "loading_percent")


def series_outcome(options: Namespace) -> Outcome:
    has_voltages = options.voltage not in (None, "flat") or options.model == "ac"
    if options.table in ("voltage_pu", "buses") and not has_voltages:
        raise ModelError(
            "All voltages are 1 pu in this model; add --model ac or --voltage estimated."
        )
    is_workbook = (options.output or "").lower().endswith(".xlsx") and not options.table
    keeps_all = bool(
        options.table in _BY_STEP or is_workbook or options.plot or options.voltage == "setpoint"
    )
    with _opened(options) as (host, read, executor):
        host.reads_in_slices = not keeps_all
        solve_all = solve_networks if keeps_all else solve_in_turn
        result = FlowResult(
            solve_all(host, read(host), options.method, executor=executor), host, keeps_all
        )
    names, summary = result.grid.topology.names, result.summary
    steps = _with_labels(result.steps, "snapshot").rename(columns=_RELEASED_NAMES)
    steps.insert(3, "edge", labels_at(summary.by_edge.labels, summary.busiest))
    steps["overloads"] = steps["overloads"].astype("Int64").where(steps["verdict"].isin(SOLVED))
    tables = {"branches": _with_labels(result.branches, "edge"), "steps": steps}
    if not result.grid.topology.band:
        tables["steps"] = steps = steps.drop(
            columns=[*_RELEASED_NAMES.values(), "voltage_violations"]
        )
        if has_voltages and keeps_all:
            range_pu = result.voltage_pu.where(result.angle.notna()).agg(["min", "max"], axis=1)
            steps[list(_RELEASED_NAMES.values())] = range_pu.to_numpy()
    if has_voltages:
        tables["buses"] = _with_labels(result.buses, "bus")
    _name_labels(tables.values(), names)
    if keeps_all:
        by_step = {
            "loading_percent": _named(result.loading_percent, names.edge),
            "flow_mw": _named(result.flow, names.edge),
        }
        if has_voltages:
            by_step["voltage_pu"] = _named(
                result.voltage_pu.where(result.angle.notna()), names.node
            )
        tables |= {name: frame.reset_index() for name, frame in by_step.items()}
    draw = side_by_side(partial(plot_network, result), partial(plot_duration_curve, result))
    return _outcome(options, result.verdict, repr(result), tables, draw)


def contingencies_outcome(options: Namespace) -> Outcome:
    with _opened(options) as (host, read, executor):
        host = host.for_contingencies()
        intact = solve_networks(host, read(host), options.method, None, executor)
        outages = options.outages and outages_of(host, options.outages)
        limits = options.one_circuit, options.max_loading_percent
        found, _ = analyse(intact, outages, options.method, executor, host, read, *limits)
    warn_of_doubt(intact)
    tables = {
        "branches": _with_labels(found.branches, "edge"),
        "outages": _with_labels(found.outages, "outage"),
        "violations": found.violations.copy(),
    }
    if found.buses["min_vm_pu"].notna().any() or options.table:
        tables |= {
            "buses": _with_labels(found.buses, "bus"),
            "voltage_violations": found.voltage_violations.copy(),
        }
    _name_labels(tables.values(), found.grid.topology.names)
    verdicts = [*found.outages["verdict"], *(v for each in intact for v in set(each.verdicts))]
    return _outcome(options, verdicts, repr(found), tables, lambda ax: plot_network(found, ax=ax))


def _name_labels(tables: Iterable[pd.DataFrame], names: Names) -> None:
    naming = {"edge": names.edge, "cause": outage_name, "outage": outage_name, "snapshot": _step}
    for table in tables:
        for column in table:
            if (name := naming.get(column.rpartition("_")[2])) and table[column].dtype == object:
                table[column] = _renamed(table[column], name)


@contextmanager
def _opened(options: Namespace) -> Iterator[tuple[Host, Reader, Executor | None]]:
    """The steps are the profiles', or else the network's."""
    has_snapshot = getattr(options, "snapshot", None) is not None
    if options.profiles is not None and has_snapshot:
        raise ModelError("Profiles bring their own steps; leave --snapshot out.")
    profiles = None if options.profiles is None else read_profiles(options.profiles)

    def read(host: Host) -> Iterable[Network]:
        if profiles is not None:
            return host.read_profiles(profiles)
        if has_snapshot:
            return [at_chosen_snapshot(options, host.read)]
        if options.command == "series" and not (
            hasattr(net, "snapshots") or len(getattr(net, "controller", ()))
        ):
            raise ModelError("it has no snapshots. Give --profiles, or use gridsync flow.")
        return host.own_steps() if options.command == "series" else host.read_all(None)

    with executor_of(options) as executor, case_of(options) as net:
        yield host_of(net, model_of(options)), read, executor


def _outcome(
    options: Namespace,
    verdicts: Iterable[str],
    text: str,
    tables: dict[str, pd.DataFrame],
    draw: Callable[[Any], Any],
) -> Outcome:
    table = tables[options.table or "branches"]
    sheets = {options.table: table} if options.table else tables
    return Outcome(exit_code(verdicts), text, {}, table, _worst_first(table), draw, sheets)


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """What has no state comes first, and then what has the highest loading."""
    if column := next((name for name in _RANKING if name in table), None):
        table = table.sort_values(column, ascending=False, kind="stable")
        if "verdict" in table:
            has_state = table["verdict"].isin([*SOLVED, Verdict.ISLANDED])
            table = pd.concat([table[~has_state], table[has_state]])
        else:
            table = table.dropna(subset=column)
    return table.dropna(axis="columns", how="all")


def _named(frame: pd.DataFrame, name: Callable[[Hashable], str]) -> pd.DataFrame:
    """Return steps × elements with plain labels."""
    steps = frame.index if frame.index.nlevels == 1 else pd.Index(map(_step, frame.index))
    columns = [name(label) for label in frame.columns]
    return pd.DataFrame(frame.to_numpy(), steps.rename("snapshot"), columns)


def _step(label: Hashable) -> Hashable:
    return element_name(label) if isinstance(label, tuple) else label


def _with_labels(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    return frame.set_axis(frame.index.to_flat_index().rename(name)).reset_index()


def _renamed(labels: pd.Series, name: Callable[[Hashable], Hashable]) -> Any:
    """Name each label once, since violations run into millions. A gap stays one."""
    codes, distinct = pd.factorize(labels)
    return np.fromiter([*map(name, distinct), None], dtype=object)[codes]
