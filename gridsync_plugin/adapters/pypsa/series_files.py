"""PyPSA's tables over time: the snapshots, the series, and piecewise curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError, warn
from ...files.tables.columns import Column, match_columns
from ...files.tables.layout import table_below, table_of_elements, table_of_steps
from ...files.tables.series import element_of, read_series, read_steps, step_column
from ...files.tables.sheets import Source
from ...files.tables.table import Table
from ...files.tables.words import by_key, folded, key_of, text_of
from ...labels import element_name, listing
from ...linalg.arrays import Ints

_LEVELS = ("period", "timestep", "snapshot")
_WEIGHTINGS = ("objective", "stores", "generators", "weightings")
#: A gap in these changes a flow. Elsewhere it is PyPSA's way of setting no value.
_SET_POINTS = ("p_set", "q_set", "v_mag_pu_set", "efficiency", "rate", "phase_shift", "s_max_pu")


@dataclass(frozen=True, eq=False)
class Snapshots:
    labels: pd.Index
    #: PyPSA's export numbers the snapshots, and its series give only these numbers.
    keys: pd.Index | None = None


def read_snapshots(found: Mapping[str, Source]) -> Snapshots:
    """Without a table of snapshots, the first series gives them."""
    if "snapshots" not in found:
        series = [found[name] for name in found if name.count("-") == 1]
        if not series:
            return Snapshots(pd.Index(["now"]))
        table = table_of_steps(series[0].read())
        steps, (at, *_) = read_steps(table, step_column(table), allow_words=True)
        return Snapshots(_checked(table, _without_zone(steps), at))
    expected = dict.fromkeys([*_LEVELS, *_WEIGHTINGS, "name"], Column())
    table = table_of_elements(found["snapshots"].read(), expected)
    columns = match_columns(table, expected)
    others = [at for at, title in enumerate(table.header) if key_of(title) not in _WEIGHTINGS]
    if not others:
        place = table.sheet.place(table.header_number)
        raise ModelError(f"{place}: the header lacks the column snapshot.")
    levels = [columns[name] for name in _LEVELS if name in columns] or [step_column(table)]
    steps = _without_zone(read_steps(table, levels[-1], allow_words=True)[0])
    if len(levels) > 1:
        steps = pd.MultiIndex.from_arrays([table.labels(levels[0]), steps], names=_LEVELS[:2])
    unnamed = [at for at in others if not table.header[at] and at not in levels]
    keys = table.labels(unnamed[0]) if unnamed else None
    if keys is not None:
        table.require_unique(keys, unnamed[0], "Give each snapshot its own number")
    return Snapshots(_checked(table, steps, levels[-1]), keys)


def read_time_series(
    source: Source, attribute: str, column: Column, names: pd.Index, snapshots: Snapshots
) -> pd.DataFrame:
    """Return the values by component, with the rows in the order of the snapshots."""
    table = table_of_steps(source.read())
    order, labels = _rows_of(table, snapshots)
    spelled, unknown = by_key(names, folded), []
    found: dict[str, int] = {}

    def name_of(at: int) -> str | None:
        title = table.header[at]
        name = title if title in names else spelled.get(folded(element_of(title)))
        if name is None:
            unknown.extend([at] * table.holds_numbers(at))
        elif found.setdefault(name, at) != at:
            raise ModelError(f"{table.about_column(at)} gives {name} again. Remove one.")
        return name

    by_column = read_series(table, labels, column, name_of)
    values = {name: by_column[at] for name, at in found.items()}
    if unknown:
        warn(
            f"{table.sheet.place(table.header_number)}: no component is called "
            f"{listing(map(table.title, unknown))}, so those values are passed over."
        )
    gaps = {name: np.isnan(each).argmax() for name, each in values.items() if np.isnan(each).any()}
    if gaps and attribute.rstrip("0123456789") in _SET_POINTS:
        name, row = next(iter(gaps.items()))
        warn(
            f"{table.about_cell(int(row), found[name])} leaves {attribute} unset, which for a "
            f"power means 0. Fill the gaps of {listing(gaps)}."
        )
    return pd.DataFrame(values, index=range(len(table)), columns=pd.Index(list(found))).iloc[order]


def add_piecewise(component: Any, attribute: str, source: Source) -> None:
    """The header has two rows: the components, and the attribute along each axis."""
    if component.name not in ("Link", "Process"):
        return
    if not hasattr(component, "piecewise"):
        raise ModelError(f"{source.name} holds piecewise curves, which need a newer PyPSA.")
    sheet = source.read()
    table = table_below(sheet, 1)
    names = [text_of(sheet.rows[0][number - 1]) for number in table.column_numbers[1:]]
    values = np.array([table.numbers(at) for at in range(1, len(table.header))]).T
    columns = pd.MultiIndex.from_arrays([names, table.header[1:]], names=["name", "attribute"])
    curves = pd.DataFrame(values, columns=columns).dropna(how="all").reset_index(drop=True)
    component.piecewise[attribute] = curves.rename_axis("breakpoint")


def _rows_of(table: Table, snapshots: Snapshots) -> tuple[Ints, list[int]]:
    """Return the row of each snapshot, and the columns that label the rows."""
    at, count = step_column(table), len(snapshots.labels)
    if [key_of(title) for title in table.header[:2]] == list(_LEVELS[:2]):
        steps, columns = read_steps(table, 1, allow_words=True)
        steps = pd.MultiIndex.from_arrays([table.labels(0), _without_zone(steps)])
        columns = [*columns, 0]
    else:
        steps, columns = read_steps(table, at, allow_words=True)
        steps = _without_zone(steps)
    table.require_unique(steps, columns[0], "Give each snapshot one row")
    known = [each for each in (snapshots.keys, snapshots.labels) if each is not None]
    if snapshots.keys is None:
        known += [pd.RangeIndex(count), pd.RangeIndex(1, count + 1)]
    known = [each for each in known if each.nlevels == steps.nlevels] or known
    labels = max(known, key=lambda each: len(set(each) & set(steps)))
    is_foreign = ~steps.astype(object).isin(set(labels))
    table.refuse(is_foreign, columns[0], "is none of the snapshots")
    if len(steps) < count:
        missing = [element_name(each) for each in snapshots.labels[~labels.isin(steps)]]
        raise ModelError(f"{table.sheet.name} has no row for the snapshot {listing(missing)}.")
    return steps.get_indexer(labels), columns


def _checked(table: Table, steps: pd.Index, at: int) -> pd.Index:
    if not len(steps):
        raise ModelError(f"{table.sheet.name} has no rows, and a network needs a snapshot.")
    table.require_unique(steps, at, "Where clocks go back, give the offsets from UTC")
    return steps


def _without_zone(steps: pd.Index) -> pd.Index:
    """PyPSA has no time zones, and recommends UTC."""
    return steps.tz_convert(None) if getattr(steps, "tz", None) else steps
