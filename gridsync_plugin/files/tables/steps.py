"""The labels of time steps: numbers, dates, times of day or plain words."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

from .numbers import BadCell, readings_of
from .words import Cell, folded

#: What a column of steps is usually called, as keys.
STEP_NAMES = (
    "snapshot", "snapshots", "timestep", "step", "timestamp", "datetime", "date", "time",
    "zeitstempel", "datum", "zeit", "uhrzeit",
)  # fmt: skip
_CLOCK = (
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*"
    r"(?:(?P<half>[ap])\.?m\.?|uhr)?\s*(?P<zone>z|utc|[+-]\d\d(?::?\d\d)?)?"
)
_MOMENT = re.compile(rf"(?P<day>.*?)(?:(?:^|[\s,t]+){_CLOCK})?", re.ASCII | re.DOTALL)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[.日일]?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAMED_MONTH = re.compile(r"(\d\d?)?[-. ]*([^\W\d]{3,})[-. ]*(?:(\d\d?),? )?(\d{4}|\d\d)")
#: In English, German, French, Spanish, Italian and Dutch. Any unique beginning names one too.
_MONTHS = (
    "january januari jänner janvier enero gennaio",
    "february februari février febrero febbraio",
    "march märz maerz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august augustus août agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
#: Spreadsheets count days from here. The range is the years 1982 to 2099.
_SERIAL_ORIGIN, _SERIAL_RANGE = "1899-12-30", (30_000, 73_050)


def is_step(cell: Cell) -> bool:
    return bool(readings_of(cell)) or _moment(cell) is not None


def could_be_serial_dates(steps: pd.Index) -> bool:
    first, last = _SERIAL_RANGE
    return (
        steps.dtype.kind in "if" and len(steps) > 0 and first <= steps.min() <= steps.max() < last
    )


def serial_dates(days: pd.Index) -> pd.Index:
    return (pd.Timestamp(_SERIAL_ORIGIN) + pd.to_timedelta(days, unit="D")).round("s")


def parse_moments(cells: Sequence[Cell]) -> pd.Index:
    """Read dates, or times of day. Dates with different offsets from UTC become UTC."""
    moments = []
    for row, cell in enumerate(cells):
        if (moment := _moment(cell)) is None:
            raise BadCell(row, "is not a date. Write it as 2026-02-03 18:30")
        moments.append(moment)
        for part, name in (("day", "date"), ("zone", "time zone")):
            if bool(moment[part]) != bool(moments[0][part]):
                raise BadCell(row, f"is unlike the first row: give a {name} in all rows or none")
    clock = pd.to_timedelta([_seconds(each, row) for row, each in enumerate(moments)], unit="s")
    if not moments[0]["day"]:
        return clock
    rows: dict[str, int] = {}
    for row, moment in enumerate(moments):
        rows.setdefault(moment["day"], row)
    days = _dates(rows)
    stamps = pd.DatetimeIndex([days[each["day"]] for each in moments]) + clock
    if not moments[0]["zone"]:
        return stamps
    offsets = pd.to_timedelta([_offset_minutes(each["zone"]) for each in moments], unit="min")
    zone = dt.timezone(offsets[0].to_pytimedelta()) if offsets.nunique() == 1 else dt.UTC
    return (stamps - offsets).tz_localize(dt.UTC).tz_convert(zone)


def _moment(cell: Cell) -> re.Match[str] | None:
    found = _MOMENT.fullmatch(folded(cell))
    assert found  # The pattern takes any text as the day.
    if not (day := found["day"]):
        return found if found["hour"] else None
    if _YEAR_FIRST.fullmatch(day) or _YEAR_LAST.fullmatch(day):
        return found
    named = _NAMED_MONTH.fullmatch(day)
    is_date = named and _month(named[2]) and bool(named[1]) != bool(named[3])
    return found if is_date else None


@lru_cache
def _month(word: str) -> int:
    """Return 0 for a word that is no month."""
    fitting = [number for number, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return fitting[0] if len(fitting) == 1 else 0


def _seconds(moment: re.Match[str], row: int) -> float:
    hour = int(moment["hour"] or 0)
    if hour > (12 if moment["half"] else 24) and (moment["day"] or moment["half"]):
        raise BadCell(row, "has an hour that no day has")
    if moment["half"]:
        hour = hour % 12 + 12 * (moment["half"] == "p")
    second = float((moment["second"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(moment["minute"] or 0) + second


def _offset_minutes(zone: str) -> int:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (60 * int(digits[:2]) + int(digits[2:])) * (-1 if zone.startswith("-") else 1)


def _dates(rows: dict[str, int]) -> dict[str, dt.datetime]:
    """Read each date, given with a row in which it stands."""
    is_day_first = _is_day_first(rows)
    dates = {}
    for text, row in rows.items():
        if found := _YEAR_FIRST.fullmatch(text):
            year, month, day = found.groups()
        elif found := _YEAR_LAST.fullmatch(text):
            first, mark, second, year = found.groups()
            day, month = (first, second) if mark == "." or is_day_first else (second, first)
        elif found := _NAMED_MONTH.fullmatch(text):
            day, month, year = found[1] or found[3], _month(found[2]), found[4]
        try:
            century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
            dates[text] = dt.datetime(century + int(year), int(month), int(day))
        except ValueError as error:
            raise BadCell(row, "is not in the calendar") from error
    return dates


def _is_day_first(rows: dict[str, int]) -> bool:
    """Dots always put the day first. With slashes or dashes, a day past the 12th must show it."""
    unsettled = {
        row: (int(found[1]), int(found[3]))
        for text, row in rows.items()
        if (found := _YEAR_LAST.fullmatch(text)) and found[2] != "."
    }
    if unsettled and len(unsettled) < len(rows):
        # A spreadsheet that expects the other order converts some dates, and those wrongly.
        raise BadCell(min(unsettled), "is written unlike other dates. Write all as 2026-02-03")
    orders = {first > 12 for first, second in unsettled.values() if max(first, second) > 12}
    doubtful = [row for row, (first, second) in unsettled.items() if first != second]
    if doubtful and len(orders) != 1:
        raise BadCell(
            min(doubtful), "could have the day or the month first. Write dates as 2026-02-03"
        )
    return True in orders
