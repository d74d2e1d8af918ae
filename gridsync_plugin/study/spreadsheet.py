"""CSV cells that a spreadsheet will not take for a formula, a number or a date."""

import re

_STAYS_TEXT = re.compile(
    r"(?!(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W_]?\d)([^\W\d]|/|$)",
    re.IGNORECASE,
)


def as_text(value: str) -> str:
    return value if _STAYS_TEXT.match(value) else f"'{value}"


def from_text(cell: str) -> str:
    return cell.removeprefix("'")
