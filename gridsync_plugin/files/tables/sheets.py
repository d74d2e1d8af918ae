"""The cells of a CSV file or of a workbook's sheet, before they have any meaning."""

import csv
import datetime as dt
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from ...errors import ModelError, warnings_ignored
from ..text import read_text
from .words import Cell

#: The largest public case takes 27 MB.
MOST_MEGABYTES = 500
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_OTHER_FORMATS = (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".gz", ".bz2", ".xz", ".zip")
#: In the order that settles a tie: commas also stand within numbers.
_SEPARATORS = "\t;,|"
_DECLARED_SEPARATOR = re.compile(r'\s*"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_REMARK = re.compile(r"```|#\s")
_PERCENT_FORMAT = re.compile(r'[^"]*(?<![\\_])%[^"]*')
_END = "end of the text"


@dataclass(frozen=True, eq=False)
class Sheet:
    #: As messages call it: "loads.csv" or "sheet load".
    name: str
    #: The rows that hold anything, and the number of each in the file.
    rows: list[list[Cell]]
    numbers: list[int]
    #: Empty for a workbook.
    separator: str = ""

    def place(self, number: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {number}"


@dataclass(frozen=True, eq=False)
class Source:
    """A sheet that is read only if it is needed, so that unrelated ones do no harm."""

    #: The name of the sheet, or of the file without its suffix.
    title: str
    name: str
    read: Callable[[], Sheet]
    #: For a file that lies in a subfolder or has another format: what makes it readable.
    cure: str = ""


@contextmanager
def sources_in(path: Path) -> Iterator[list[Source]]:
    """List the tables of a folder, a workbook or a single text file."""
    with ExitStack() as stack:
        if not path.is_dir():
            yield _file_sources(path, stack)
            return
        files = [each for each in sorted(path.iterdir()) if _is_table_file(each)]
        check_size(sum(each.stat().st_size for each in files))
        # A spreadsheet or a note of the same name often lies beside the CSV file made from it.
        exported = {each.stem.lower() for each in files if each.suffix.lower() == ".csv"}
        yield [
            Source(each.stem, each.name, partial(_only_sheet, each))
            for each in files
            if each.suffix.lower() == ".csv" or each.stem.lower() not in exported
        ] + list(_out_of_reach(path))


def _out_of_reach(folder: Path) -> Iterator[Source]:
    for path in sorted(folder.glob("*.*")):
        if path.suffix.lower() in _OTHER_FORMATS:
            title = re.sub(r"\.(csv|tsv|txt)$", "", path.stem, flags=re.IGNORECASE)
            yield Source(title, path.name, partial(_only_sheet, path), "Save it as .csv or .xlsx.")
    for path in filter(_is_table_file, sorted(folder.glob("[!.]*/*.*"))):
        if not path.with_name("buses.csv").exists():  # That would be a network of its own.
            name = path.relative_to(folder).as_posix()
            yield Source(path.stem, name, partial(_only_sheet, path), "Move it up one folder.")


def check_size(size_bytes: int) -> None:
    if size_bytes > MOST_MEGABYTES * 10**6:
        raise ModelError(
            f"at {size_bytes / 1e6:,.0f} MB it is past the limit of {MOST_MEGABYTES} MB. Load it "
            "with its own program, and pass on the result."
        )


def _is_table_file(path: Path) -> bool:
    is_table = path.suffix.lower() in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES)
    return is_table and path.is_file() and not path.name.startswith((".", "~$"))


def _file_sources(path: Path, stack: ExitStack, prefix: str = "") -> list[Source]:
    check_size(path.stat().st_size)
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return [Source(path.stem, path.name, partial(_read_csv, path))]
    if not find_spec("openpyxl"):
        raise ModelError("reading a workbook needs openpyxl; install it with pip install openpyxl.")
    if not zipfile.is_zipfile(path):
        raise ModelError(
            f"{prefix}the workbook is cut short, has a password or is in an older format. "
            "Save it again as .xlsx."
        )
    with zipfile.ZipFile(path) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()))
    from openpyxl import load_workbook

    @cache
    def book(results: bool) -> Any:
        file = stack.enter_context(path.open("rb"))
        with warnings_ignored():
            loaded = load_workbook(file, read_only=True, data_only=results, keep_links=False)
        return stack.enter_context(closing(loaded))

    names = {each.title: f"{prefix}sheet {each.title}" for each in book(False).worksheets}
    return [
        Source(title, name, partial(_read_worksheet, book, title, name))
        for title, name in names.items()
    ]


def _only_sheet(path: Path) -> Sheet:
    with ExitStack() as stack:
        sheets = [source.read() for source in _file_sources(path, stack, f"{path.name}, ")]
    filled = [sheet for sheet in sheets if sheet.rows] or sheets[:1]
    if len(filled) != 1:
        raise ModelError(f"{path.name} has several sheets. In a folder, give each table a file.")
    return filled[0]


def _read_csv(path: Path) -> Sheet:
    text = read_text(path, has_names=True).replace("\0", "")
    if declared := _DECLARED_SEPARATOR.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    # The limit is global, so it only ever goes up. A region's outline can take megabytes.
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 100))
    separator = declared[1] if declared else _likeliest_separator(text)
    rows, numbers = [], []
    for number, row in _records(f"{text}\n{_END}", separator):
        is_remark = _REMARK.match(row[0]) and not any(row[1:])
        if not is_remark:
            rows.append(row)
            numbers.append(number)
    sheet = Sheet(path.name, rows[:-1], numbers[:-1], separator)
    if rows[-1] != [_END]:
        raise ModelError(f"{sheet.place(numbers[-1])}: a quotation mark is never closed.")
    return sheet


def _records(text: str, separator: str) -> Iterator[tuple[int, list[Any]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    for row in reader:
        if any(cell.strip() for cell in row):
            yield number, row
        number = reader.line_num + 1


def _likeliest_separator(text: str) -> str:
    """Choose the one that splits the most rows alike."""
    head = text[: 10**6]

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for _, row in islice(_records(head, separator), 50))
        return max((count for width, count in widths.items() if width > 1), default=0)

    counts = {separator: agreement(separator) for separator in _SEPARATORS if separator in head}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else ","


def _read_worksheet(book: Callable[[bool], Any], title: str, name: str) -> Sheet:
    rows = _cells(book(False)[title])
    if any(isinstance(cell, str) and cell.startswith("=") for row in rows for cell in row):
        # A formula without a stored result stays as it is, lest it pass for an empty cell.
        rows = [
            [written if result is None else result for written, result in zip(*pair, strict=True)]
            for pair in zip(rows, _cells(book(True)[title], results=True), strict=True)
        ]
    filled = {
        number: row
        for number, row in enumerate(rows, 1)
        if any(not isinstance(cell, str) or cell.strip() for cell in row)
    }
    width = max(map(len, filled.values()), default=0)
    return Sheet(name, [row + [""] * (width - len(row)) for row in filled.values()], list(filled))


def _cells(worksheet: Any, results: bool = False) -> list[list[Any]]:
    """Among ``results``, None stands for a cell that has none."""
    worksheet.reset_dimensions()  # Some programs store a wrong size.
    with warnings_ignored():
        return [
            [
                None if results and at.value is None and at.data_type == "n" else _cell(at)
                for at in row
            ]
            for row in worksheet.iter_rows()
        ]


def _cell(stored: Any) -> Cell:
    value = stored.value
    if type(value) in (float, int) and _PERCENT_FORMAT.fullmatch(stored.number_format):
        return f"{100 * value:.13f}%"  # It holds 0.12 and shows 12 %, which vk_percent must get.
    if type(value) in (float, int, str):
        return value
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime):  # Filling a column down leaves errors of milliseconds.
        return str((value + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    # An array formula is an object.
    return "" if value is None else str(getattr(value, "text", value))
