"""PyPSA's netCDF files, CSV folders and workbooks.

PyPSA passes over in silence what it cannot make out in a table, and lets pandas turn names such
as 007 and NA into numbers and gaps. So the tables are read here, and added to a new network.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import ModelError, warn
from ...files.tables.columns import (
    Column,
    is_count,
    match_columns,
    read_columns,
    refuse_unnamed_numbers,
)
from ...files.tables.layout import table_of_elements
from ...files.tables.sheets import Source
from ...files.tables.table import Table
from ...files.tables.titles import match_sources
from ...files.tables.words import by_key, folded
from ...network.machines import MACHINE_DATA
from .branches import host_silenced
from .defaults import Given
from .dispatch import MACHINE_KINDS
from .series_files import Snapshots, add_piecewise, read_snapshots, read_time_series

#: No power flow needs these.
_PASSED_OVER = ("Carrier", "Shape", "SubNetwork", "GlobalConstraint")
_UNUSED = r"cost|price|discount|ramp_|_time|mu_|terrain|state_\d|sync_loading|rotor_angle"
#: The attributes that each further port of a link or a process has too.
_PORT_ATTRIBUTES = {"bus1": "bus", "efficiency": "efficiency", "rate1": "rate", "p1": "p"}
_PORT_ATTRIBUTES |= {"delay": "delay", "delay1": "delay"}
_CHOICES = {"control": ("PQ", "PV", "Slack"), "model": ("t", "pi")}


def read_netcdf(path: Path) -> Any:
    with host_silenced(), pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        network.import_from_netcdf(path)
    return network


def read_tables(sources: list[Source]) -> Any:
    """Build a network from the files of a folder or the sheets of a workbook."""
    with host_silenced():  # Only around PyPSA's own calls, so that our warnings are heard.
        network = pypsa.Network()
        kinds = [kind for kind in network.components.values() if kind.name not in _PASSED_OVER]
        # Others refer to these.
        kinds.sort(key=lambda kind: not kind.name.endswith(("Bus", "Type")))
        attributes = {kind.name: _attributes(kind) for kind in kinds}
    unused = "|".join(
        [f".*-.*({_UNUSED}).*", *(network.c[name].list_name for name in _PASSED_OVER)]
    )
    sources = [each for each in sources if not re.fullmatch(unused, each.title)]
    found = match_sources(sources, _titles(kinds, attributes))
    snapshots = read_snapshots(found)
    with host_silenced():
        network.set_snapshots(snapshots.labels)
    for kind in kinds:
        _add(network, kind, attributes[kind.name], found, snapshots)
    return network


def _attributes(kind: Any) -> pd.DataFrame:
    """Return the host's description of a component's attributes, with those of further ports."""
    defaults = kind.defaults[~kind.defaults.index.str.contains(_UNUSED)]
    if kind.name not in ("Link", "Process"):
        return defaults
    ports = {
        f"{stem}{port}": model
        for model, stem in _PORT_ATTRIBUTES.items()
        for port in range(2, 20)
        if model in defaults.index and f"{stem}{port}" not in defaults.index
    }
    further = defaults.loc[list(ports.values())].set_axis(list(ports))
    return pd.concat([defaults, further.assign(status="Input (optional)")])


def _titles(kinds: list[Any], attributes: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    titles = {"snapshot": "snapshots", "snapshots": "snapshots"}
    for kind in kinds:
        varying = attributes[kind.name].index[attributes[kind.name]["typ"].isin([float, bool])]
        curves = [f"-{name}-pw" for name in varying if re.fullmatch(r"(efficiency|rate)\d*", name)]
        for ending in ["", *(f"-{name}" for name in varying), *curves]:
            for title in [kind.name, kind.list_name] + [f"{kind.list_name}_t"] * bool(ending):
                titles[title + ending] = kind.list_name + ending
    return titles


def _add(
    network: Any,
    kind: Any,
    attributes: pd.DataFrame,
    found: Mapping[str, Source],
    snapshots: Snapshots,
) -> None:
    prefix = f"{kind.list_name}-"
    over_time = {key.removeprefix(prefix): found[key] for key in found if key.startswith(prefix)}
    if kind.list_name not in found:
        if over_time:
            name = next(iter(over_time.values())).name
            raise ModelError(f"{name} needs the table {kind.list_name}, which is missing.")
        return
    expected = _columns(network, kind.name, attributes)
    static = {name: expected[name] for name in attributes.index[attributes["static"]]}
    if kind.name in MACHINE_KINDS:
        static |= dict.fromkeys(MACHINE_DATA, Column(float))
    table = table_of_elements(found[kind.list_name].read(), [*static, kind.name])
    frame, columns = _read_static(table, kind.name, static)
    _match_spellings(network, kind.name, frame)
    series = {}
    for name, source in over_time.items():
        if not name.endswith("-pw"):
            series[name] = read_time_series(source, name, expected[name], frame.index, snapshots)
    Given(kind.name, table, columns, frame, series).warn_of_defaults()
    for name in frame.columns.intersection(attributes.index):
        default = attributes.at[name, "default"]
        default = "" if expected[name].kind is str and pd.isna(default) else default
        frame[name] = frame[name].where(frame[name].notna(), default).astype(expected[name].kind)
    with host_silenced():
        if len(frame):
            network.add(kind.name, frame.index, overwrite=True, **dict(frame.items()))
        dynamic = network.components[kind.name].dynamic
        for name, values in series.items():
            dynamic[name] = values.set_axis(network.snapshots).rename_axis(columns="name")
    for name, source in over_time.items():
        if name.endswith("-pw"):
            add_piecewise(network.components[kind.name], name.removesuffix("-pw"), source)


def _columns(network: Any, kind: str, attributes: pd.DataFrame) -> dict[str, Column]:
    choices: dict[str, Any] = dict(_CHOICES)
    if kind in ("Line", "Transformer"):
        choices["type"] = dict.fromkeys(network.components[f"{kind}Type"].static.index)
    return {
        name: Column(
            row["typ"] if row["typ"] in (float, int, bool) else str,
            row["unit"] if isinstance(row["unit"], str) else "",
            choices=choices.get(name, ()),
            is_required=name in ("bus", "bus0") or (name == "bus1" and kind != "Process"),
        )
        for name, row in attributes[["typ", "unit"]].to_dict("index").items()
    }


def _read_static(
    table: Table, kind: str, expected: Mapping[str, Column]
) -> tuple[pd.DataFrame, dict[str, int]]:
    columns = match_columns(table, expected)
    at = _name_column(table, columns, expected)
    refuse_unnamed_numbers(table, at)
    names = pd.Index(table.texts(at), name="name")
    table.refuse(names == "", at, "needs a name")
    table.require_unique(names, at, f"Give each {kind} its own name")
    is_marked = np.array([re.match(r"#\D", name) is not None for name in names], dtype=bool)
    if is_marked.any() and not is_marked.all():
        about = table.about_cell(int(is_marked.argmax()), at)
        warn(f"{about} is read as a {kind}, as in PyPSA. If the row is a remark, remove it.")
    columns = {name: column for name, column in columns.items() if column != at and name != "name"}
    known = {name: column for name, column in columns.items() if name in expected}
    return read_columns(table, known, expected, names), columns


def _name_column(table: Table, columns: Mapping[str, int], expected: Mapping[str, Column]) -> int:
    """PyPSA takes the first column, whatever its header. We also look for one called name."""
    unnamed = [at for at, title in enumerate(table.header) if not title]
    if "name" in columns and (0 not in unnamed or is_count(table, 0)):
        return columns["name"]
    if not any(columns.get(name) == 0 for name in expected):
        return 0
    if len(unnamed) == 1:
        return unnamed[0]
    raise ModelError(f"{table.sheet.place(table.header_number)}: the header lacks the column name.")


def _match_spellings(network: Any, kind: str, frame: pd.DataFrame) -> None:
    """Let a bus be named in another letter case, and the carriers that decide the physics too."""
    buses = network.components["Bus"].static.index
    for name in frame.filter(regex=r"^bus\d*$"):
        if not frame[name].dropna().isin(buses).all():
            frame[name] = _respelled(frame[name], by_key(buses, folded))
    if kind == "Bus" and "carrier" in frame:
        frame["carrier"] = _respelled(frame["carrier"], {"ac": "AC", "dc": "DC"})


def _respelled(words: pd.Series, spelled: Mapping[str, str]) -> pd.Series:
    return words.map(lambda word: spelled.get(folded(word), word), na_action="ignore")
