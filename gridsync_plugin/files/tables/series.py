"""Reads a table of steps by elements."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...linalg.arrays import Floats
from .columns import Column, is_count, read_quantity, refuse_unnamed_numbers
from .steps import STEP_NAMES, is_step
from .table import Table
from .words import is_unit, key_of, split_unit


def step_column(table: Table) -> int:
    """It is the first. Only if that has another name can a later one, named as steps are, be it."""
    is_named = [key_of(split_unit(title)[0]) in STEP_NAMES for title in table.header]
    if not table.header:
        raise ModelError(f"{table.sheet.name} is empty.")
    if is_named[0] or not table.header[0]:
        is_numbered = not table.header[0] and is_named[1:2] == [True] and is_count(table, 0)
        return int(is_numbered)
    last = len(table.header) - 1
    is_last = is_named[last] or (not table.header[last] and _has_steps(table, last))
    return last if is_last and not _has_dates(table, 0) else 0


def read_steps(table: Table, at: int, *, allow_words: bool = False) -> tuple[pd.Index, list[int]]:
    """Return the steps and their columns, which are two if the time stands beside the date."""
    steps, columns = table.steps(at, allow_words=allow_words), [at]
    beside = table.texts(at + 1) if at + 1 < len(table.header) else []
    if isinstance(steps, pd.DatetimeIndex) and beside and ":" in beside[0] and is_step(beside[0]):
        clock = table.steps(at + 1)
        if isinstance(clock, pd.TimedeltaIndex) and steps.equals(steps.normalize()):
            steps, columns = steps + clock, [at, at + 1]
    return steps, columns


def element_of(title: str) -> str:
    """Return a header without the unit in its brackets."""
    name, unit = split_unit(title)
    return name if name and title.endswith((")", "]")) and is_unit(unit) else title


def read_series(
    table: Table, label_columns: list[int], column: Column, name_of: Callable[[int], str | None]
) -> dict[int, Floats]:
    """Read each element's column, in the unit that is expected. ``name_of`` may pass one over."""
    refuse_unnamed_numbers(table, *label_columns)
    values = {}
    for at, title in enumerate(table.header):
        if at in label_columns or not title or (name := name_of(at)) is None:
            continue
        unit = split_unit(title)[1] if key_of(title) != key_of(name) else ""
        is_flag = column.kind is bool
        values[at] = (
            np.array(table.truths(at), float) if is_flag else read_quantity(table, at, unit, column)
        )
    return values


def _has_steps(table: Table, at: int) -> bool:
    return all(map(is_step, table.columns[at]))


def _has_dates(table: Table, at: int) -> bool:
    return _has_steps(table, at) and not table.holds_numbers(at)
