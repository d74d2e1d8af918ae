"""A header and its rows, from which columns are read as text, numbers, truth values or steps."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...errors import ModelError, warn
from ...linalg.arrays import Floats
from .numbers import BadCell, decimal_marks, parse_numbers, readings_of
from .sheets import Sheet
from .steps import could_be_serial_dates, is_step, parse_moments, serial_dates
from .words import Cell, is_gap, key_of, text_of, truth_of


@dataclass(frozen=True, eq=False)
class Table:
    sheet: Sheet
    header: list[str]
    #: From a row of units below the header; "" without one.
    units: list[str]
    columns: list[Sequence[Cell]]
    #: The file's number for the header, and for each row below it.
    header_number: int
    row_numbers: list[int]
    #: The file's number for each column, since empty ones are left out.
    column_numbers: list[int]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def title(self, column: int) -> str:
        return self.header[column] or f"column {self.column_numbers[column]}"

    def about_cell(self, row: int, column: int) -> str:
        text = text_of(self.columns[column][row])
        shown = repr(text[:60]) if text else "the empty cell"
        return f"{self.sheet.place(self.row_numbers[row])}: {shown} under {self.title(column)}"

    def about_column(self, column: int) -> str:
        title = f"the column {self.header[column]!r}" if self.header[column] else self.title(column)
        return f"{self.sheet.place(self.header_number)}: {title}"

    def refuse(self, is_bad: ArrayLike, column: int, reason: str) -> None:
        for row in np.flatnonzero(is_bad)[:1]:
            raise ModelError(f"{self.about_cell(row, column)} {reason}.")

    def texts(self, column: int) -> list[str]:
        return [text_of(cell) for cell in self.columns[column]]

    def gaps(self, column: int) -> list[bool]:
        return [is_gap(cell) for cell in self.columns[column]]

    def holds_numbers(self, column: int) -> bool:
        """Tell whether any cell is a number, as none is among remarks."""
        return any(readings_of(cell) for cell in self.columns[column])

    def numbers(self, column: int) -> Floats:
        """Gaps are NaN. The decimal mark is the column's, or else that of the whole table."""
        marks = self._marks[column] or set().union(*self._marks)
        mark = next(iter(marks)) if len(marks) == 1 else None
        cells = self.columns[column]
        is_open = self.sheet.separator == "," and not self._marks[column]
        if is_open and not any("," in str(cell) for cell in cells):
            # Between commas a point is a decimal point, unless quoted numbers cast doubt on that.
            mark = None if mark == "," else "."
        with self._blaming(column):
            return parse_numbers(cells, mark)

    def truths(self, column: int) -> list[bool | None]:
        """Gaps are None."""
        truths = [truth_of(cell) for cell in self.columns[column]]
        is_bad = [t is None and not gap for t, gap in zip(truths, self.gaps(column), strict=True)]
        self.refuse(is_bad, column, "is neither True nor False")
        return truths

    def labels(self, column: int) -> pd.Index:
        """Whole numbers if all cells hold one, and else text."""
        self.refuse([not text for text in self.texts(column)], column, "needs a label")
        if all(readings_of(cell) for cell in self.columns[column]):
            numbers = self.numbers(column)
            if is_whole(numbers).all():
                return pd.Index(numbers.astype(np.int64))
        return pd.Index(self.texts(column))

    def steps(self, column: int, *, allow_words: bool = False) -> pd.Index:
        cells = self.columns[column]
        self.refuse([not text for text in self.texts(column)], column, "needs a time or a number")
        if allow_words and not all(map(is_step, cells)):
            is_date = [is_step(cell) and not readings_of(cell) for cell in cells]
            if 2 * sum(is_date) < len(cells):
                return pd.Index(self.texts(column))
        if len(cells) and not readings_of(cells[0]):
            with self._blaming(column):
                return parse_moments(cells)
        numbers = self.numbers(column)
        self.refuse(~np.isfinite(numbers), column, "needs a time or a number")
        steps = pd.Index(numbers.astype(np.int64) if is_whole(numbers).all() else numbers)
        title = key_of(self.header[column])
        if not could_be_serial_dates(steps) or "step" in title:
            return steps
        dates = serial_dates(steps)
        if steps.dtype.kind == "i" and not title.startswith(("date", "datum")):
            warn(
                f"{self.about_cell(0, column)} is read as a spreadsheet's date, "
                f"{dates[0]:%Y-%m-%d}. If these are step numbers, call the column timestep."
            )
        return dates

    def require_unique(self, labels: pd.Index, column: int, cure: str) -> None:
        self.refuse(labels.duplicated(), column, f"repeats an earlier row. {cure}")

    @cached_property
    def _marks(self) -> list[set[str]]:
        """Only columns of numbers count, since a name may be 1.5 too."""
        return [
            decimal_marks(cells) if all(readings_of(c) or is_gap(c) for c in cells[:20]) else set()
            for cells in self.columns
        ]

    @contextmanager
    def _blaming(self, column: int) -> Iterator[None]:
        try:
            yield
        except BadCell as bad:
            raise ModelError(f"{self.about_cell(bad.row, column)} {bad.reason}.") from None


def is_whole(numbers: Floats) -> np.ndarray:
    return (np.abs(numbers) <= 2**53) & (numbers == np.round(numbers))
