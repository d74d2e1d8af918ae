"""Numbers with either decimal mark, with groups of thousands, and with any kind of minus."""

import re
from collections.abc import Sequence

import numpy as np

from ...linalg.arrays import Floats
from .words import Cell, folded, is_gap

_OTHER_MARK = {".": ",", ",": "."}
#: A number with each decimal mark. 1.305 and 1,305 fit both, and mean different things.
_FORMS = {
    mark: rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:[ ']\d{{3}})+))"
    rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    for mark, other in _OTHER_MARK.items()
}
_FITS = {mark: re.compile(form, re.ASCII) for mark, form in _FORMS.items()}
#: A line that is a number with this decimal mark, and none with the other.
_SHOWS = {
    mark: re.compile(rf"^(?!{_FORMS[other]}$){_FORMS[mark]}$", re.ASCII | re.MULTILINE)
    for mark, other in _OTHER_MARK.items()
}
_PLAIN = {mark: re.compile(rf"[\d\neE{mark}+-]*+", re.ASCII) for mark in _OTHER_MARK}
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)")
_SIGNS = str.maketrans("−–’", "--'")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")


class BadCell(Exception):
    """The row of a cell that cannot be read, and why."""

    def __init__(self, row: int, reason: str) -> None:
        self.row, self.reason = row, reason


def decimal_marks(cells: Sequence[Cell]) -> set[str]:
    """Return the decimal marks that these cells show beyond doubt."""
    text = "\n".join([cell for cell in cells if isinstance(cell, str)])
    if not any(form.fullmatch(text) for form in _PLAIN.values()):
        text = "\n".join([_tidy(cell) for cell in cells if isinstance(cell, str)])
    if "." not in text and "," not in text:
        return set()
    marks = {mark for mark in _OTHER_MARK if mark in text and _SHOWS[mark].search(text)}
    return marks or {mark for mark in _OTHER_MARK if _SHOWS[mark].search(text)}


def parse_numbers(cells: Sequence[Cell], mark: str | None) -> Floats:
    """Read a column, with NaN for its gaps. ``mark`` settles only cells such as 1.305."""
    try:
        return _parse_plain(cells, mark)
    except (TypeError, ValueError):
        return np.array([_parse(cell, mark, row) for row, cell in enumerate(cells)], dtype=float)


def readings_of(cell: Cell) -> set[float]:
    """Return every number that a cell could stand for."""
    if not isinstance(cell, str):
        return {float(cell)}
    text = _tidy(cell)
    if _INFINITY.fullmatch(text):
        return {-np.inf if text.startswith("-") else np.inf}
    return {_read(text, mark) for mark, form in _FITS.items() if form.fullmatch(text)}


def _parse_plain(cells: Sequence[Cell], mark: str | None) -> Floats:
    """Read a whole column at once, if it needs no care."""
    if not any(isinstance(cell, str) for cell in cells):
        return np.array(cells, dtype=float)
    text = "\n".join(cells)  # type: ignore[arg-type]
    if not _PLAIN[mark or "."].fullmatch(text) or (mark is None and "." in text):
        raise ValueError
    words = text.replace(",", ".").split("\n")
    return np.array([word or "nan" for word in words], dtype=float).reshape(len(cells))


def _parse(cell: Cell, mark: str | None, row: int) -> float:
    readings = readings_of(cell)
    if len(readings) == 1:
        return readings.pop()
    if readings and mark:
        return _read(_tidy(str(cell)), mark)
    if readings:
        raise BadCell(
            row,
            f"could be {min(readings, key=abs):g} or {max(readings, key=abs):g}. Write it without "
            "a thousands separator, or with a fourth decimal",
        )
    if is_gap(cell):
        return np.nan
    if str(cell).startswith("="):
        raise BadCell(row, "is a formula without a result. Save the file from a spreadsheet")
    raise BadCell(row, "is not a number")


def _read(text: str, mark: str) -> float:
    return float(re.sub(f"[{_OTHER_MARK[mark]} ']", "", text).replace(",", "."))


def _tidy(cell: str) -> str:
    # Folding would turn 10² into 102.
    text = cell if re.search("[²³¹⁰-⁹]", cell) else folded(cell).translate(_SIGNS)
    negative = _NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text
