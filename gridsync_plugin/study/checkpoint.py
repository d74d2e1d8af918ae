"""A study's CSV file, which grows by a row as each case finishes."""

import csv
import io
import os
from pathlib import Path
from typing import Any

from ..errors import ModelError
from ..files.drafts import draft_of
from .row import COLUMNS, LATER_COLUMNS, Row
from .spreadsheet import as_text, from_text

#: ``settings`` holds the options, and ``fingerprint`` tells whether the case has changed.
_TYPES: dict[str, type] = {"case": str, **COLUMNS, "settings": str, "fingerprint": str}


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: str) -> None:
        self._path, self._settings = Path(path), settings
        if self._path.suffix.lower() != ".csv":
            raise ModelError(f"{path}: a study is saved as CSV; end the name in .csv.")
        try:
            self._rows = self._read() if self._path.exists() else {}
            self.tidy([])
        except OSError as error:
            raise ModelError(
                f"{path}: the study cannot be saved there ({error.strerror})."
            ) from error

    def finished(self, case: str, fingerprint: str) -> Row | None:
        """Return a case's saved row, unless it failed or the case has changed since."""
        row = self._rows.get(case)
        is_current = row and row["fingerprint"] == fingerprint and row["verdict"] != "error"
        return row if is_current else None

    def add(self, case: str, fingerprint: str, row: Row) -> None:
        self._rows[case] = row | {
            "case": case,
            "settings": self._settings,
            "fingerprint": fingerprint,
        }
        with self._path.open("a", encoding="utf-8", errors="replace", newline="") as file:
            csv.writer(file).writerow(_cells(self._rows[case]))
            file.flush()
            os.fsync(file.fileno())

    def tidy(self, order: list[str]) -> None:
        """Write one row for each case, these last. A kill leaves the old file or the new one."""
        self._rows |= {case: self._rows.pop(case) for case in order}
        with (
            draft_of(self._path) as draft,
            draft.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
        ):
            csv.writer(file).writerows([list(_TYPES), *map(_cells, self._rows.values())])

    def _read(self) -> dict[str, Row]:
        text = self._path.read_bytes().decode("utf-8-sig", errors="replace")
        try:
            header, *lines = [*csv.reader(io.StringIO(text, newline=""))] or [list(_TYPES)]
            if lines and (not text.endswith("\n") or len(lines[-1]) < len(header)):
                lines.pop()  # The row that was being written.
            of_version_1 = [name for name in _TYPES if name not in LATER_COLUMNS]
            if header not in (list(_TYPES), of_version_1):
                raise ValueError("its columns differ")
            rows = [
                {name: _value(_TYPES[name], cell) for name, cell in zip(header, line, strict=True)}
                for line in lines
            ]
        except (csv.Error, ValueError) as error:
            raise ModelError(
                f"{self._path} is not a study as gridsync saved it ({error}), and is left as it "
                "is. Choose another output file."
            ) from error
        for row in rows:
            if row["settings"] != self._settings:
                raise ModelError(
                    f"{self._path} holds a study with other settings ({row['settings']}). Use "
                    "those to resume it, or choose another output file."
                )
        return {row["case"]: row for row in rows}


def _cells(row: Row) -> list[Any]:
    return [
        as_text(str(row.get(name) or "")) if kind is str else row.get(name)
        for name, kind in _TYPES.items()
    ]


def _value(kind: type, cell: str) -> Any:
    if kind is str:
        return from_text(cell)
    if not cell:
        return None
    return cell.lower() == "true" if kind is bool else kind(cell)
