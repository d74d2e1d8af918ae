"""Tables as CSV files and workbooks, in which text stays text."""

import datetime
import math
import re
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import GridSyncError
from ..files.drafts import draft_of
from ..parallel import progress_bar
from ..study.spreadsheet import as_text

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
#: What XML cannot hold or would change, and what Excel would take for an escape of such a sign.
_NEEDS_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def save_csv(table: pd.DataFrame, path: Path) -> None:
    table = table.rename(columns=as_text)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        cells = [as_text(str(cell)) if isinstance(cell, str) else cell for cell in table[name]]
        table[name] = pd.Series(cells, table.index, dtype=object)
    with draft_of(path) as draft:
        table.to_csv(draft, index=False, encoding="utf-8-sig")


def require_openpyxl() -> None:
    if not find_spec("openpyxl"):
        raise GridSyncError("Workbooks need openpyxl; install it with pip install openpyxl.")


def save_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    tables = dict(tables)
    for name, table in tables.items():
        if len(table) >= _MOST_ROWS or len(table.columns) > _MOST_COLUMNS:
            save_csv(table, beside := path.with_suffix(f".{name}.csv"))
            told = f"The table {name} is more than a sheet holds, so it is in {beside.name}."
            tables[name] = pd.DataFrame({name: [told]})
            print(f"gridsync: warning: {told}", file=sys.stderr)
    book, total = Workbook(write_only=True), sum(table.size for table in tables.values())
    with draft_of(path) as draft, progress_bar(total, "Writing cells", unit_scale=True) as bar:
        for name, table in tables.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "B2"
            for number, title in enumerate(table.columns, 1):
                sheet.column_dimensions[get_column_letter(number)].width = max(20, len(title) + 2)
            sheet.append([_cell(sheet, title) for title in table.columns])
            for row in table.itertuples(index=False, name=None):
                sheet.append([_cell(sheet, value) for value in row])
                bar.update(len(row))
        book.save(draft)


def _cell(sheet: Any, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if pd.isna(value) is True:
        return None
    # A workbook has no time zones, so such times go in as text with their offset.
    is_time = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    if is_time and getattr(value, "tzinfo", None) is None:
        return value
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(
        sheet, _NEEDS_ESCAPE.sub(lambda sign: f"_x{ord(sign[0]):04X}_", str(value))
    )
    # Else "=1+1" would be a formula and "#N/A" an error, at once or after an edit.
    cell.data_type, cell.quotePrefix = "s", True
    return cell
