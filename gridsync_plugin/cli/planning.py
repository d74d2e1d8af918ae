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
from ..analysis.series import FlowResult, warn_of_doubt
from ..api.flow import solve_networks
from ..api.inputs import opened
from ..errors import ModelError
from ..files.profile_files import read_profiles
from ..grid.ratings import is_overloaded
from ..grid.state import SOLVED, Verdict
from ..labels import element_name, outage_name
from ..network.host import Host
from ..network.solution import Solution
from ..parallel import Executor
from ..plotting.duration import plot_duration_curve
from ..plotting.maps import plot_network
from .arguments import at_chosen_snapshot, executor_of, model_of, outages_of
from .outcome import Outcome, exit_code, side_by_side

#: Rows are printed in the order of the first of these that a table has.
_RANKING = ("max_loading_percent", "loading_percent")


def series_outcome(options: Namespace) -> Outcome:
    has_voltages = options.voltage not in (None, "flat")
    if options.table == "voltage_pu" and not has_voltages:
        raise ModelError("All voltages are 1 pu in this model; add --voltage estimated.")
    with _solved(options) as (host, solutions, _):
        result = FlowResult(solutions, host.steps)
    names = result.grid.topology.names
    percent = _named(result.loading_percent, names.edge)
    flow_mw = _named(result.flow, names.edge)
    branches = {
        "edge": percent.columns,
        **_highest(percent.T, "max_loading_percent", "snapshot"),
        "overloaded_steps": is_overloaded(percent).sum().to_numpy(),
        "min_flow_mw": flow_mw.min().to_numpy(),
        "max_flow_mw": flow_mw.max().to_numpy(),
    }
    overloads = is_overloaded(percent).sum(axis="columns").astype("Int64")
    steps = {
        "snapshot": percent.index,
        "verdict": result.verdict.to_numpy(),
        **_highest(percent, "max_loading_percent", "edge"),
        "overloads": overloads.where(result.verdict.isin(SOLVED).to_numpy()).array,
    }
    by_step = {"loading_percent": percent, "flow_mw": flow_mw}
    if has_voltages:
        voltage_pu = _named(result.voltage_pu.where(result.angle.notna()), names.node)
        steps["min_voltage_pu"] = voltage_pu.min(axis="columns").to_numpy()
        steps["max_voltage_pu"] = voltage_pu.max(axis="columns").to_numpy()
        by_step["voltage_pu"] = voltage_pu
    tables = {"branches": pd.DataFrame(branches), "steps": pd.DataFrame(steps)}
    tables |= {name: frame.reset_index() for name, frame in by_step.items()}
    draw = side_by_side(partial(plot_network, result), partial(plot_duration_curve, result))
    return _outcome(options, result.verdict, repr(result), tables, draw)


def contingencies_outcome(options: Namespace) -> Outcome:
    with _solved(options) as (host, intact, executor):
        outages = options.outages and outages_of(host, options.outages)
        found = analyse(intact, outages, options.method, executor, host)[0]
    edge_name = found.grid.topology.names.edge
    naming = {"edge": edge_name, "cause": outage_name, "outage": outage_name, "snapshot": _step}
    tables = {
        "branches": _with_labels(found.branches, "edge"),
        "outages": _with_labels(found.outages, "outage"),
        "violations": found.violations.copy(),
    }
    for table in tables.values():
        for column in table.columns.intersection(list(naming)):
            table[column] = _renamed(table[column], naming[column])
    verdicts = [*found.outages["verdict"], *(v for each in intact for v in set(each.verdicts))]
    return _outcome(options, verdicts, repr(found), tables, lambda ax: plot_network(found, ax=ax))


@contextmanager
def _solved(options: Namespace) -> Iterator[tuple[Host, list[Solution], Executor | None]]:
    """Solve every step with nothing out. The steps are the profiles', or else the network's."""
    has_snapshot = getattr(options, "snapshot", None) is not None
    if options.profiles is not None and has_snapshot:
        raise ModelError("Profiles bring their own steps; leave --snapshot out.")
    profiles = None if options.profiles is None else read_profiles(options.profiles)
    with executor_of(options) as executor, opened(options.case) as net:
        host = host_of(net, model_of(options))
        if profiles is not None:
            networks = host.read_profiles(profiles)
        elif has_snapshot:
            networks = [at_chosen_snapshot(options, host.read)]
        elif options.command == "series" and not hasattr(net, "snapshots"):
            raise ModelError("it has no snapshots. Give --profiles, or use gridsync flow.")
        else:
            networks = host.read_all(None)
        solutions = solve_networks(host, networks, options.method, None, executor)
        yield host, solutions, executor
    warn_of_doubt(solutions)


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


def _highest(frame: pd.DataFrame, value_name: str, place_name: str) -> dict[str, Any]:
    """Return each row's highest value, and the column that holds it."""
    highest = frame.max(axis="columns").to_numpy()
    places = frame.columns.astype(object).to_numpy()[
        frame.fillna(-np.inf).to_numpy().argmax(axis=1)
    ]
    return {value_name: highest, place_name: np.where(np.isnan(highest), np.array(None), places)}


def _with_labels(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    return frame.set_axis(frame.index.to_flat_index().rename(name)).reset_index()


def _renamed(labels: pd.Series, name: Callable[[Hashable], Hashable]) -> Any:
    """Name each label once, since violations run into millions. A gap stays one."""
    codes, distinct = pd.factorize(labels)
    return np.fromiter([*map(name, distinct), None], dtype=object)[codes]
