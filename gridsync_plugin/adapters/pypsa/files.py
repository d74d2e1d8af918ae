"""PyPSA's netCDF files and CSV folders."""

import csv
import io
import tempfile
from pathlib import Path
from typing import Any

import pypsa

from ...grid.errors import ModelError
from ..text import read_text
from .branches import host_silenced


def read_netcdf(path: Path) -> Any:
    with host_silenced(), _offline():
        network = pypsa.Network()
        network.import_from_netcdf(path)
    return network


def read_folder(path: Path) -> Any:
    """Hand PyPSA a clean copy, since it passes over in silence what it cannot make out."""
    with tempfile.TemporaryDirectory() as folder, host_silenced(), _offline():
        for source in path.iterdir():
            if source.suffix.lower() in (".csv", ".json") and not source.name.startswith("."):
                text = read_text(source)
                text = _clean_table(source.name, text) if source.suffix.lower() == ".csv" else text
                Path(folder, source.name.lower()).write_text(text, encoding="utf-8")
        network = pypsa.Network()
        network.import_from_csv_folder(folder, encoding="utf-8")
    return network


def _offline() -> Any:
    return pypsa.option_context("general.allow_network_requests", False)


def _clean_table(name: str, text: str) -> str:
    header = text.lstrip("\n").partition("\n")[0]
    if not header.strip():
        raise ModelError(f"{name} is empty.")
    if header.lower().startswith("sep="):
        text, header = text.lstrip("\n").partition("\n")[2], header[4:]
    delimiter = max(",;\t", key=header.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    for row in reader:
        if not any(cell.strip() for cell in row):
            continue
        if rows and len(row) != len(rows[0]):
            raise ModelError(
                f"{name}, line {reader.line_num}: this row has {len(row)} cells and the header "
                f"{len(rows[0])}, so the file is cut short or damaged."
            )
        if delimiter != "," and any(_has_decimal_comma(cell) for cell in row):
            raise ModelError(
                f"{name}, line {reader.line_num}: a number has a comma. Use decimal points."
            )
        rows.append(row if rows else [cell.strip() for cell in row])
    clean = io.StringIO()
    csv.writer(clean, lineterminator="\n").writerows(rows)
    return clean.getvalue()


def _has_decimal_comma(cell: str) -> bool:
    return "," in cell and cell.strip().lstrip("-").replace(",", "").replace(".", "").isdigit()
