"""Time series of a network's elements, from CSV files or a workbook."""

import os
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DAMAGED, ModelError, blaming, warn
from ..network.host import BUS_PROFILES
from .tables.columns import Column
from .tables.layout import table_of_steps
from .tables.numbers import readings_of
from .tables.series import element_of, read_series, read_steps, step_column
from .tables.sheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, Source, sources_in
from .tables.table import Table
from .tables.words import key_of, names_no_unit, split_unit, unit_factor, unit_in_name
from .varying import PANDAPOWER_VARYING, PYPSA_VARYING

_TABLES = PANDAPOWER_VARYING | PYPSA_VARYING
#: Each way to name a profile, and its element and column. The column tells the hosts apart.
_PROFILES = {
    f"{title}.{column}": (element, column)
    for element, columns in [*_TABLES.items(), ("bus", tuple(BUS_PROFILES))]
    for column in [
        *" ".join(columns).split(),
        "active" if element in PYPSA_VARYING else "in_service",
    ]
    for plural in [element.lower() + ("es" if element.endswith(("s", "ch")) else "s")]
    for title in (element, plural, *[f"{plural}_t"] * (element in PYPSA_VARYING))
}
_TITLES = {key_of(title): title for title in _PROFILES}
_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "bemerkung", "kommentar")
_UNITS = {"p_set": "MW", "q_set": "Mvar", "s_nom": "MVA", "phase_shift": "degree"}
_UNITS |= dict.fromkeys(["v_mag_pu_set", "efficiency", "scaling"], "pu")


def read_profiles(path: str | os.PathLike[str]) -> dict[tuple[str, str], pd.DataFrame]:
    """Read a workbook, a folder or one CSV file into frames of steps by elements.

    The keys are ``("load", "p_mw")`` for pandapower and ``("Load", "p_set")`` for PyPSA. All
    frames share one index. A `ModelError` names the file, and the row and column at fault.
    """
    with blaming(path, DAMAGED):
        place = Path(path).expanduser()
        if not place.exists():
            raise ModelError("there is no such file or folder.")
        if place.is_file() and place.suffix.lower() not in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES):
            raise ModelError("profiles come as a folder, a .csv file or an .xlsx workbook.")
        with sources_in(place) as sources:
            if len(sources) == 1 and place.is_file() and not _profile_of(sources[0].title):
                sources = [replace(sources[0], title=place.stem)]
            return _read_all(sources)


def _read_all(sources: list[Source]) -> dict[tuple[str, str], pd.DataFrame]:
    frames: dict[tuple[str, str], pd.DataFrame] = {}
    tables: dict[tuple[str, str], Table] = {}
    for source in sources:
        key = _profile_of(source.title)
        if source.cure:  # These come last.
            if key and key not in frames:
                warn(f"{source.name} is passed over. {source.cure}")
            continue
        if key is None:
            _pass_over(source)
            continue
        if key in frames:
            both = f"{tables[key].sheet.name} and {source.name}"
            raise ModelError(f"{both} both give {'.'.join(key)}. Join them, or remove one.")
        table = table_of_steps(source.read())
        frame = _read_frame(table, key, _title_unit(source.title))
        for first in list(frames)[:1]:
            frame = _aligned(frame, table, frames[first].index, tables[first])
        frames[key], tables[key] = frame, table
    if not frames:
        raise ModelError("it holds no profile. Name each file or sheet like load.p_mw.")
    return frames


def _profile_of(title: str) -> tuple[str, str] | None:
    """A unit may follow the name, as in "loads-p_set (kW)"."""
    name, unit = split_unit(title)
    if key_of(title) in _TITLES:
        return _PROFILES[_TITLES[key_of(title)]]
    key = _PROFILES.get(_TITLES.get(key_of(name), ""))
    return key if key and unit_factor(unit, _column(key[1]).unit) is not None else None


def _title_unit(title: str) -> str:
    return "" if key_of(title) in _TITLES else split_unit(title)[1]


def _column(name: str) -> Column:
    if name in ("in_service", "closed", "active"):
        return Column(bool)
    return Column(float, _UNITS.get(name) or unit_in_name(name))


def _pass_over(source: Source) -> None:
    """Notes do no harm, but a table of numbers is a profile under a wrong name."""
    try:
        table = table_of_steps(source.read())
        has_numbers = any(map(table.holds_numbers, range(1, len(table.header))))
    except ModelError:
        has_numbers = sum(len(row) > 1 for row in source.read().rows) > 2
    near = get_close_matches(key_of(source.title), _TITLES, n=1, cutoff=0.7)
    if has_numbers or near:
        example = _TITLES[near[0]] if near else "load.p_mw"
        raise ModelError(
            f"{source.name} is not named after an element and its column, like {example}. "
            "Rename it, or remove it."
        )


def _read_frame(table: Table, key: tuple[str, str], unit: str) -> pd.DataFrame:
    steps, labels = read_steps(table, step_column(table))
    cure = "Give each step one row, and where clocks go back, the offsets from UTC"
    table.require_unique(steps, labels[0], cure)
    if not len(table):
        raise ModelError(f"{table.sheet.name} has a header and no steps.")
    table = replace(
        table, units=[each if not names_no_unit(each) else unit for each in table.units]
    )

    def name_of(at: int) -> str | None:
        is_remark = key_of(table.header[at]) in _REMARKS and not table.holds_numbers(at)
        return None if is_remark else element_of(table.header[at])

    values = read_series(table, labels, column := _column(key[1]), name_of)
    for at in values:
        table.refuse(~np.isfinite(values[at]), at, "is a gap. Give every step a finite value")
    elements = _labels([element_of(table.header[at]) for at in values], key)
    for at in np.array(list(values))[elements.duplicated()][:1]:
        raise ModelError(f"{table.about_column(at)} repeats an earlier one. Remove one of them.")
    frame = pd.DataFrame(values, index=steps).set_axis(elements, axis="columns")
    return frame.astype(bool) if column.kind is bool else frame


def _labels(names: list[str], key: tuple[str, str]) -> pd.Index:
    """Whole numbers if all are, and else text. To PyPSA, 007 and 1.0 are names."""
    numbers = [readings_of(name) for name in names]
    whole = [
        int(n) for each in numbers for n in each if len(each) == 1 and abs(n) < 2**53 and n % 1 == 0
    ]
    is_plain = key[0] in PANDAPOWER_VARYING or names == list(map(str, whole))
    return pd.Index(whole if is_plain and len(whole) == len(names) else names)


def _aligned(frame: pd.DataFrame, table: Table, steps: pd.Index, first: Table) -> pd.DataFrame:
    """Rows go by their labels, in the order of the first table."""
    is_foreign = ~frame.index.astype(object).isin(steps.astype(object))
    table.refuse(is_foreign, step_column(table), f"is not a step of {first.sheet.name}")
    first.refuse(~steps.isin(frame.index), step_column(first), f"has no row in {table.sheet.name}")
    return frame.reindex(steps)
