"""PyPSA's netCDF files and CSV folders."""

import csv
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from ...errors import ModelError
from ..text import read_text
from .branches import host_silenced

_NUMBER = re.compile(
    r"\s*([+-]?([\d.]+(e[+-]?\d+)?|inf(inity)?)|nan|)\s*", re.ASCII | re.IGNORECASE
)
_DECIMAL_COMMA = re.compile(r"\s*-?[\d.]+,\d+\s*")


def read_netcdf(path: Path) -> Any:
    with host_silenced(), _offline():
        network = pypsa.Network()
        network.import_from_netcdf(path)
    return network


def read_folder(path: Path) -> Any:
    """Hand PyPSA a clean copy, since it passes over in silence what it cannot make out."""
    with tempfile.TemporaryDirectory() as folder, host_silenced(), _offline():
        network = pypsa.Network()
        known = {f"{each.list_name}.csv": each.defaults for each in network.components.values()}
        for source in path.iterdir():
            if source.suffix.lower() in (".csv", ".json") and not source.name.startswith("."):
                text = read_text(source)
                if source.suffix.lower() == ".csv":
                    text = _clean_table(source.name, text, known.get(source.name.lower()))
                Path(folder, source.name.lower()).write_text(text, encoding="utf-8")
        network.import_from_csv_folder(folder, encoding="utf-8")
    return network


def _offline() -> Any:
    return pypsa.option_context("general.allow_network_requests", False)


def _clean_table(name: str, text: str, attributes: pd.DataFrame | None) -> str:
    """``attributes`` describes the columns, if this is the static table of a component."""
    (_, header), *rows = _numbered_rows(name, text)
    header, order = [cell.strip() for cell in header], list(range(len(header)))
    numeric: set[str] = set()
    if attributes is not None:
        plain = (re.sub(r"[ -]+", "_", cell.lower()) for cell in header)
        header = [
            own if own in attributes.index else cell
            for own, cell in zip(plain, header, strict=True)
        ]
        numeric = set(attributes.index[attributes["typ"].isin([float])])
        # PyPSA takes the leading columns as the labels, whatever their names.
        order.sort(key=lambda column: {"scenario": 0, "": 1, "name": 1}.get(header[column], 2))
    for line, row in rows:
        if len(row) != len(header):
            raise ModelError(
                f"{name}, line {line}: this row has {len(row)} cells and the header "
                f"{len(header)}, so the file is cut short or damaged."
            )
        for column, cell in zip(header, row, strict=True):
            has_comma = attributes is None and "," in cell and _DECIMAL_COMMA.fullmatch(cell)
            if has_comma or (column in numeric and not _NUMBER.fullmatch(cell)):
                raise ModelError(
                    f"{name}, line {line}: {cell!r} under {column} is not a plain number. "
                    "Write it with digits and a decimal point."
                )
    clean = io.StringIO()
    table = (header, *(row for _, row in rows))
    csv.writer(clean, lineterminator="\n").writerows([row[at] for at in order] for row in table)
    return clean.getvalue()


def _numbered_rows(name: str, text: str) -> list[tuple[int, list[str]]]:
    first = text.lstrip("\n").partition("\n")[0]
    delimiter = max(",;\t", key=first.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    rows = rows[first.lower().startswith("sep=") :]
    if not rows:
        raise ModelError(f"{name} is empty.")
    return rows
