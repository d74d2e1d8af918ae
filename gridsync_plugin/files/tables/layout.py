"""Finds the table on a sheet: past titles and units, and without empty columns and totals."""

from collections.abc import Collection, Sequence

from ...errors import ModelError
from .numbers import readings_of
from .sheets import Sheet
from .steps import STEP_NAMES, is_step
from .table import Table
from .words import Cell, is_unit, key_of, names_no_unit, split_unit, text_of, truth_of

#: The header stands within this many rows of the top.
_LEADING_ROWS = 50
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "ergebnis", "totaal")


def table_of_elements(sheet: Sheet, names: Collection[str]) -> Table:
    """The header is the row with the most of these names, and else the first of the longest."""
    keys = set(map(key_of, names))

    def rank(row: list[str]) -> tuple[int, int, int]:
        known = sum(key_of(cell) in keys or key_of(split_unit(cell)[0]) in keys for cell in row)
        length = max((at + 1 for at, cell in enumerate(row) if cell), default=0)
        return known if known > 1 else 0, length, known

    rows = _leading_rows(sheet)
    first_data = next((at for at, row in enumerate(rows) if _has_numbers(row[1:])), len(rows))
    ranks = list(map(rank, rows))
    best = ranks.index(max(ranks))
    if not ranks[best][0]:  # With so little to go by, no row of data may be passed over.
        best = ranks.index(max(ranks[: max(first_data, 1)]))
    return table_below(sheet, best)


def table_of_steps(sheet: Sheet) -> Table:
    """The header is the fullest row above the first that starts with a number or a date."""
    rows = _leading_rows(sheet)
    left = min(next((at for at, cell in enumerate(row) if cell), len(row)) for row in rows)
    rows = [row[left:] or [""] for row in rows]
    starts = (at for at, row in enumerate(rows) if _is_data(row))
    above = rows[: next(starts, len(rows))]
    counts = [
        0 if at and _is_units(row, True) else sum(map(bool, row[1:]))
        for at, row in enumerate(above)
    ]
    if not above or (not any(counts) and len(above) < len(rows)):
        place = sheet.place(sheet.numbers[len(above)])
        raise ModelError(f"{place}: the header is missing. Name the columns in a row above.")
    fullest = [at for at, count in enumerate(counts) if count == max(counts)]
    # Of two rows of names the lower one counts. A row of numbers may be data with a bad label.
    named = [at for at in fullest if counts[at] and not _has_values(rows[at][1:])]
    return table_below(sheet, named[-1] if named else fullest[0], has_steps=True)


def table_below(sheet: Sheet, at: int, *, has_steps: bool = False) -> Table:
    """Return the table whose header is the sheet's row at this position."""
    header = [text_of(cell) for cell in sheet.rows[at]]
    named = max((column + 1 for column, cell in enumerate(header) if cell), default=0)
    end = _end_of_table(sheet, at) if named > 1 else len(sheet.rows)
    # Tables that were pasted together repeat their header. Numbers in it could be data too.
    again = None if _has_numbers(header) or sum(map(bool, header)) < 2 else sheet.rows[at]
    below = [row for row in range(at + 1, end) if sheet.rows[row] != again]
    rows, numbers = [sheet.rows[row] for row in below], [sheet.numbers[row] for row in below]
    for row, number in zip(rows, numbers, strict=True):
        if len(row) < named or any(map(text_of, row[len(header) :])):
            raise ModelError(
                f"{sheet.place(number)}: this row has {len(row)} cells and the header "
                f"{len(header)}. The file is cut short, or a separator is missing or misplaced."
            )
    width = len(header)
    rows = [row if len(row) == width else (row + [""] * width)[:width] for row in rows]
    units = [text_of(cell) for cell in rows[0]] if rows else header
    left = next(k for k in range(width) if header[k] or any(row[k] != "" for row in rows))
    if rows and _is_units(units[left:], has_steps):
        rows, numbers = rows[1:], numbers[1:]
    else:
        units = [""] * width
    if len(rows) > 1 and _is_total(rows[-1], rows[:-1]):
        rows, numbers = rows[:-1], numbers[:-1]
    columns = list(zip(*rows, strict=True)) or [()] * width
    kept = [k for k in range(width) if header[k] or any(map(text_of, columns[k]))]
    return Table(
        sheet,
        header=[header[k] for k in kept],
        units=[units[k] for k in kept],
        columns=[columns[k] for k in kept],
        header_number=sheet.numbers[at],
        row_numbers=numbers,
        column_numbers=[k + 1 for k in kept],
    )


def _end_of_table(sheet: Sheet, header_at: int) -> int:
    """Notes below a table follow an empty row, and each is one cell of several words."""
    end = first_note = len(sheet.rows)
    while first_note > header_at + 2:
        cells = [text for cell in sheet.rows[first_note - 1] if (text := text_of(cell))]
        if len(cells) != 1 or " " not in cells[0] or is_step(cells[0]):
            break
        first_note -= 1
        if sheet.numbers[first_note] > sheet.numbers[first_note - 1] + 1:
            end = first_note
    return end


def _leading_rows(sheet: Sheet) -> list[list[str]]:
    if not sheet.rows:
        raise ModelError(f"{sheet.name} is empty.")
    return [[text_of(cell) for cell in row] for row in sheet.rows[:_LEADING_ROWS]]


def _has_numbers(row: Sequence[Cell]) -> bool:
    return any(map(readings_of, row))


def _has_values(row: Sequence[Cell]) -> bool:
    return _has_numbers(row) or any(len(str(c)) > 3 and truth_of(c) is not None for c in row)


def _is_units(row: list[str], has_steps: bool) -> bool:
    """An element may be called GW and its bus A, so the first cell must not be such a name."""
    first, *others = row
    if has_steps and is_step(first):
        return False
    if not has_steps and key_of(first) not in ("", "unit", "units", "einheit"):
        return False
    marks = [cell for cell in others if cell]
    if any(cell.lstrip("([+-")[:1].isdigit() for cell in marks):
        return False
    # Not every unit is known here, so most must do.
    known = sum(names_no_unit(cell) or is_unit(cell) or cell[0] in "([" for cell in marks)
    return 2 * known > len(marks) or (first == "-" and not marks)


def _is_data(row: list[str]) -> bool:
    return is_step(row[0]) and any(row[1:]) and key_of(row[-1]) not in STEP_NAMES


def _is_total(row: list[Cell], above: list[list[Cell]]) -> bool:
    """An element may be called Total too, so the sums must be right."""
    filled = [column for column, cell in enumerate(row) if text_of(cell)]
    sums = [column for column in filled if key_of(row[column]) not in _TOTALS]
    if not sums or len(sums) == len(filled):
        return False
    for column in sums:
        totals = [
            sum(choose(readings_of(each[column]), key=abs, default=0.0) for each in above)
            for choose in (min, max)
        ]
        stated = readings_of(row[column])
        if not any(abs(a - b) <= 1e-3 * abs(b) + 1e-9 for a in stated for b in totals):
            return False
    return True
