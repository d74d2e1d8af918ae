"""Reads a table of elements by what its host expects in each column."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError, warn
from ...labels import listing
from ...linalg.arrays import Floats
from .numbers import readings_of
from .table import Table, is_whole
from .words import by_key, is_gap, is_unit, key_of, split_unit, text_of, truth_of, unit_factor

_WITH_UNIT = re.compile(r"(.*\d)\s*(\D+)")


@dataclass(frozen=True)
class Column:
    #: float, int, bool or str; None leaves it to the cells.
    kind: type | None = None
    unit: str = ""
    #: The name itself states the unit, so another one beside it is a contradiction.
    is_unit_fixed: bool = False
    #: The words that it may hold, if there are only a few.
    choices: Collection[str] = ()
    is_required: bool = False


def match_columns(table: Table, expected: Mapping[str, Column]) -> dict[str, int]:
    """Return the position of each column that has a name, by the host's spelling if it has one."""
    keys = by_key(expected)

    def meaning(title: str) -> str | None:
        spelled = keys.get(key_of(title)) or keys.get(key_of(split_unit(title)[0]))
        return title if title in expected else spelled

    found: dict[str, int] = {}
    for at, title in enumerate(table.header):
        if title and found.setdefault(title, at) != at and meaning(title):
            raise ModelError(f"{table.about_column(at)} stands twice. Remove or rename one.")
    exact = found.keys() & expected.keys()
    for title, at in list(found.items()):
        name = meaning(title)
        if name is None or name in exact:
            continue
        if not _could_hold(table, at, expected[name]):
            if not expected[name].choices:
                warn(f"{table.about_column(at)} is passed over, since it cannot be {name}.")
        elif found.setdefault(name, found.pop(title)) != at:
            other = table.header[found[name]]
            raise ModelError(f"{table.about_column(at)} and {other!r} could both be {name}.")
    absent = by_key(name for name in expected if name not in found)
    for title in [title for title in found if title not in expected]:
        near = get_close_matches(key_of(split_unit(title)[0]), absent, n=1, cutoff=0.85)
        if near and not meaning(title) and _could_matter(expected[absent[near[0]]]):
            about = table.about_column(found[title])
            warn(f"{about} is passed over. If it is {absent[near[0]]}, call it so.")
    for name, column in expected.items():
        if column.is_required and name not in found and len(table):
            place = table.sheet.place(table.header_number)
            raise ModelError(f"{place}: the header lacks the column {name}.")
    return found


def read_columns(
    table: Table, found: Mapping[str, int], expected: Mapping[str, Column], index: pd.Index
) -> pd.DataFrame:
    """Gaps are NaN among numbers, and else None."""
    values = {
        name: _read(table, at, name, expected.get(name, Column())) for name, at in found.items()
    }
    return pd.DataFrame(values, index=pd.RangeIndex(len(table))).set_axis(index)


def refuse_unnamed_numbers(table: Table, *labels: int) -> None:
    """Numbers without a header have slipped out of their column, or lost their name."""
    for at, title in enumerate(table.header):
        if not title and at not in labels and table.holds_numbers(at) and not is_count(table, at):
            is_number = [bool(readings_of(cell)) for cell in table.columns[at]]
            table.refuse(is_number, at, "has no header. Name the column, or remove it")


def is_count(table: Table, column: int) -> bool:
    """Tell whether a column only numbers the rows, as pandas does."""
    return table.texts(column) == [str(row) for row in range(len(table))]


def read_quantity(table: Table, at: int, given: str, column: Column) -> Floats:
    """Read numbers in the expected unit, from that of the header, the row of units or the cell."""
    scale = _unit_scale(table, at, given or table.units[at], column)
    try:
        return table.numbers(at) * scale
    except ModelError:
        cells, scales = list(table.columns[at]), np.full(len(table), scale)
    for row, cell in enumerate(cells):
        found = _WITH_UNIT.fullmatch(text_of(cell))
        if found and is_unit(found[2]) and (factor := unit_factor(found[2], column.unit or "pu")):
            cells[row], scales[row] = found[1], factor
    columns = [*table.columns[:at], cells, *table.columns[at + 1 :]]
    return replace(table, columns=columns).numbers(at) * scales


def _unit_scale(table: Table, at: int, given: str, column: Column) -> float:
    """Return the factor from the unit that the file gives a column to the one that is expected."""
    factor = unit_factor(given, column.unit)
    if factor is None and not column.unit:
        factor = unit_factor(given, "pu") if given.strip("[]() ") != "%" else None
    if factor is None or (column.is_unit_fixed and factor != 1):
        wanted = f"in {column.unit}" if column.unit else "without a unit"
        raise ModelError(f"{table.about_column(at)} is given in {given}. Give it {wanted}.")
    return factor


def _could_matter(column: Column) -> bool:
    return column.kind is not str or bool(column.choices)


def _could_hold(table: Table, at: int, column: Column) -> bool:
    """A column of the user's own, such as Type or Active, has nothing that the host's would."""
    cells = [cell for cell in table.columns[at] if not is_gap(cell)]
    if column.choices:
        return not cells or not by_key(column.choices).keys().isdisjoint(map(key_of, cells))
    if column.kind is bool:
        return not cells or any(truth_of(cell) is not None for cell in cells)
    if column.kind in (float, int):
        return not cells or any(char.isdigit() for cell in cells for char in text_of(cell))
    return True


def _read(table: Table, at: int, name: str, column: Column) -> Any:
    kind = column.kind or _kind_of(table, at)
    if column.is_required:
        gaps = [not text for text in table.texts(at)] if kind is str else table.gaps(at)
        table.refuse(gaps, at, "needs a value")
    if kind is bool:
        return pd.Series(table.truths(at), dtype=object)
    if kind is str:
        texts = _chosen(table, at, column.choices) if column.choices else table.texts(at)
        return pd.Series([text or None for text in texts], dtype=object)
    if column.kind is None:
        try:
            return table.numbers(at)
        except ModelError:  # A column that no host knows must not stop the reading.
            return pd.Series(table.texts(at), dtype=object)
    title = table.header[at]
    given = "" if key_of(title) == key_of(name) else split_unit(title)[1]
    numbers = read_quantity(table, at, given, column)
    if kind is int:
        table.refuse(~is_whole(numbers) & ~np.isnan(numbers), at, "is not a whole number")
    return numbers


def _kind_of(table: Table, at: int) -> type:
    cells = [cell for cell in table.columns[at] if not is_gap(cell)]
    if cells and all(map(readings_of, cells)):
        return float
    is_truth = all(truth_of(cell) is not None for cell in cells)
    return bool if is_truth and any(len(text_of(cell)) > 3 for cell in cells) else str


def _chosen(table: Table, at: int, choices: Collection[str]) -> list[str]:
    keys, gaps = by_key(choices), table.gaps(at)
    words = [text if text in choices else keys.get(key_of(text), "") for text in table.texts(at)]
    is_bad = [not word and not gap for word, gap in zip(words, gaps, strict=True)]
    table.refuse(is_bad, at, f"is none of {listing(choices)}")
    return words
