import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import gridsync_plugin as gs
from gridsync_plugin.files.tables.columns import (
    Column,
    match_columns,
    read_columns,
    refuse_unnamed_numbers,
)
from gridsync_plugin.files.tables.layout import table_of_elements, table_of_steps
from gridsync_plugin.files.tables.sheets import Sheet, Source, sources_in
from gridsync_plugin.files.tables.titles import match_sources

EXPECTED = {
    "name": Column(str),
    "bus": Column(str, is_required=True),
    "p_set": Column(float, "MW"),
    "active": Column(bool),
    "control": Column(str, choices=("PQ", "Slack")),
}
CLEAN = "name,bus,p_set,active,control\nMühle,A,1250.5,True,PQ\nold farm,007,-0.25,False,Slack\n"
SEMICOLONS = CLEAN.replace(",", ";")
RIGHT = {
    "name": ["Mühle", "old farm"],
    "bus": ["A", "007"],
    "p_set": [1250.5, -0.25],
    "active": [True, False],
    "control": ["PQ", "Slack"],
}


def read(path):
    with sources_in(path) as (source,):
        table = table_of_elements(source.read(), EXPECTED)
    refuse_unnamed_numbers(table)
    frame = read_columns(table, match_columns(table, EXPECTED), EXPECTED, pd.RangeIndex(len(table)))
    return frame.reindex(columns=list(EXPECTED)).to_dict("list")


def saved(folder, content):
    path = folder / "units.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def as_workbook(folder, rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(folder / "units.xlsx")
    return folder / "units.xlsx"


def with_row(at, row, text=CLEAN):
    lines = text.splitlines()
    return "\n".join([*lines[:at], row, *lines[at:]])


def in_kw(text):
    return text.replace("1250.5", "1250500").replace("-0.25", "-250")


LAYOUTS = {
    "clean": CLEAN,
    "a title": "Units of 2026,,,,\n,,,,\n" + CLEAN,
    "export details": "Exported:,2026-01-05\nRows,2\n" + CLEAN,
    "group names": "Where,,What,,\n" + CLEAN,
    "empty rows": with_row(2, " ,,,,") + "\n\n,,,,\n",
    "an empty column on each side": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "remarks": CLEAN.replace("\n", ",note\n"),
    "a total": CLEAN + "Total,,1250.25,,",
    "notes below": CLEAN + ",,,,\nSource: the utility,,,,\nAll values are estimates\n",
    "the header again": with_row(2, CLEAN.splitlines()[0]),
    "truth as letters": CLEAN.replace("True", "T").replace("False", "F"),
    "capitals": CLEAN.replace("name,bus,p_set", "NAME,Bus ,P Set").replace("Slack", "slack"),
    "a unit in brackets": CLEAN.replace("p_set", "p_set (MW)"),
    "kilowatts in the header": in_kw(CLEAN.replace("p_set", "P_set in kW")),
    "kilowatts in a row": in_kw(with_row(1, "-,,[kW],,")),
    "units in the cells": CLEAN.replace("1250.5", "1250.5 MW").replace("-0.25", "-250kW"),
    "German truth": CLEAN.replace("True", "WAHR").replace("False", "FALSCH"),
    "truth as digits": CLEAN.replace("True", "1").replace("False", "0"),
    "separate accents": CLEAN.replace("ü", "u\u0308").replace("old farm", " old\u00a0farm "),
    "typographic minus": CLEAN.replace("-0", "−0"),
    "accountants' minus": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "Swiss thousands": CLEAN.replace("1250", "1'250"),
}
TEXTS = {
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1250", "1.250"),
    "thousands blanks": SEMICOLONS.replace(".", ",").replace("1250", "1\u202f250"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "a title with commas": "Units, all of them, 2026\n" + SEMICOLONS,
    "a declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "a huge cell": CLEAN.replace("\n", f",{'x' * 200_000}\n"),
    "Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "one stray byte": "Größen\n".encode("cp1252") + CLEAN.encode(),
}


@pytest.mark.parametrize("way", LAYOUTS | TEXTS)
def test_a_csv_file_as_people_save_it(way, tmp_path):
    assert read(saved(tmp_path, (LAYOUTS | TEXTS)[way])) == RIGHT


@pytest.mark.parametrize("way", LAYOUTS)
def test_a_sheet_as_people_save_it(way, tmp_path):
    rows = [[cell or None for cell in line.split(",")] for line in LAYOUTS[way].splitlines()]
    assert read(as_workbook(tmp_path, rows)) == RIGHT


REFUSED = {
    "line 2: '1.250' under p_set could be 1.25 or 1250": SEMICOLONS.replace(
        "1250.5", "1.250"
    ).replace("-0.25", "3"),
    "line 2: '1,250' under p_set could be": CLEAN.replace("1250.5", '"1,250"').replace(".25", ""),
    "line 2: '1.125' under p_set could be": 'bus,p_set,circuits\nA,1.125,"1,2"\n',
    "line 3: '#REF!' under p_set is not a number": CLEAN.replace("-0.25", "#REF!"),
    "line 3: '5 kV' under p_set is not": CLEAN.replace("-0.25", "5 kV"),
    "line 3: '10²' under p_set is not": CLEAN.replace("-0.25", "10²"),
    "line 3: '1_0' under p_set is not": CLEAN.replace("-0.25", "1_0"),
    "line 3: 'maybe' under active is neither": CLEAN.replace("False", "maybe"),
    "line 3: 'swing' under control is none of PQ and Slack": CLEAN.replace("Slack", "swing"),
    "line 2: the empty cell under bus needs a value": CLEAN.replace(",A,", ",,"),
    "line 2: this row has 6 cells": CLEAN.replace("1250.5", "1250,5"),
    "line 3: this row has 3 cells": CLEAN[:-14],
    "line 2: '5' under column 4 has no header": "name,bus,p_set,\nmill,A,1,5\n",
    "line 2: a quotation mark is never closed": CLEAN.replace("PQ", '"PQ'),
    r"line 1: the column 'p_set \(Mvar\)' is given in Mvar": CLEAN.replace("_set", "_set (Mvar)"),
    "line 1: the column 'bus' stands twice": CLEAN.replace("name", "bus"),
    "the column 'P Set' stands twice": "bus,P Set,P Set\nA,1,2\n",
    "'P Set' could both be p_set": "bus,P Set,p_set (kW)\nA,1,2\n",
    "line 1: the header lacks the column bus": CLEAN.replace("bus", "node"),
    "is empty": "\n",
}


@pytest.mark.parametrize("told", REFUSED)
def test_what_is_wrong_or_ambiguous_is_named(told, tmp_path):
    with pytest.raises(gs.ModelError, match=rf"units\.csv.*{told}"):
        read(saved(tmp_path, REFUSED[told]))


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (CLEAN.replace("p_set", "p_sett"), "'p_sett' is passed over. If it is p_set"),
        ("bus,Active\nA,since 2019\n", "'Active' is passed over"),
        (CLEAN.replace("Mühle", "Завод").encode("cp1251"), "line 2: the encoding"),
    ],
)
def test_what_is_passed_over_is_named(content, told, tmp_path):
    with pytest.warns(gs.GridSyncWarning, match=told):
        read(saved(tmp_path, content))


def test_elements_named_like_totals_and_units_stay(tmp_path):
    assert read(saved(tmp_path, "name,bus\nGW,A\n"))["name"] == ["GW"]
    assert read(saved(tmp_path, "name,bus,p_set\na,1,5\nTotal,1,7\n"))["p_set"] == [5, 7]


def test_a_formula_without_a_result_is_no_gap(tmp_path):
    path = as_workbook(tmp_path, [["bus", "p_set"], ["A", 1.5], ["B", "=B2*2"]])
    with pytest.raises(gs.ModelError, match=r"Sheet, row 3: '=B2\*2' under p_set is a formula"):
        read(path)


def test_a_formula_gives_its_result(tmp_path):
    with pytest.importorskip("xlsxwriter").Workbook(tmp_path / "units.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 0, ["bus", "p_set"])
        sheet.write_column(2, 0, ["A", "B"])
        sheet.write(2, 1, 1.305)
        sheet.write_formula(3, 1, "=B3*2", None, 2.61)
    assert read(tmp_path / "units.xlsx")["p_set"] == [1.305, 2.61]


def test_tables_are_found_under_other_spellings():
    def match(*titles):
        sources = [Source(title, title, None) for title in titles]
        found = match_sources(sources, {"loads": "loads", "load": "loads"})
        return {name: source.title for name, source in found.items()}

    assert match("Load", "notes") == {"loads": "Load"}
    assert match("Loading notes") == {}
    assert match("loads", "loads 2025") == {"loads": "loads"}
    with pytest.warns(gs.GridSyncWarning, match=r"loads \(1\) is passed over"):
        assert match("loads (1)") == {}
    with pytest.warns(gs.GridSyncWarning, match="If it is the table loads"):
        assert match("Winter study - loads") == {}
    with pytest.raises(gs.ModelError, match="could both be loads"):
        match("Load", "LOADS")


def column_of(cells):
    rows = [["time", "value"], *([cell, cell] for cell in cells)]
    return table_of_steps(Sheet("t.csv", rows, list(range(1, len(rows) + 1)), ";"))


@settings(max_examples=300)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]),
)
def test_numbers_in_any_locale_are_right_or_ambiguous(digits, decimals, marks):
    values = [number / 10**decimals for number in digits]
    spelling = str.maketrans(dict(zip(".,", marks, strict=True)))
    cells = [f"{value:,.{decimals}f}".translate(spelling) for value in values]
    if all(len(cell.lstrip("-")) < 4 or cell.lstrip("-")[:-4].isdigit() for cell in cells):
        try:
            found = column_of(cells).numbers(1)
        except gs.ModelError:
            assert decimals in (0, 3)
            return
    else:
        found = column_of(cells).numbers(1)
    np.testing.assert_array_equal(found, values)


MOMENTS = [dt.datetime(2026, 2, 3), dt.datetime(2026, 2, 4, 12, 15), dt.datetime(2026, 3, 13, 18)]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y, %H:%M Uhr",
        "%d/%m/%Y %H:%M",
        "%d-%m-%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y %H:%M",
        "%B %d, %Y %H:%M",
    ],
)
def test_dates_in_any_form(form):
    assert list(column_of([each.strftime(form) for each in MOMENTS]).steps(0)) == MOMENTS


@pytest.mark.parametrize(
    ("cells", "steps"),
    [
        (["03.02.2026", "04.02.2026"], ["2026-02-03", "2026-02-04"]),
        (["3. März 2026 23:00", "3. März 2026 24:00"], ["2026-03-03 23:00", "2026-03-04"]),
        (["46056", "46056,0104166667"], ["2026-02-03", "2026-02-03 00:15"]),
        (
            ["2026-10-25 02:00+02:00", "2026-10-25 02:00+01:00"],
            ["2026-10-25 00:00Z", "2026-10-25 01:00Z"],
        ),
    ],
)
def test_particular_dates(cells, steps):
    assert list(column_of(cells).steps(0)) == [pd.Timestamp(step) for step in steps]


def test_whole_serial_dates_come_with_a_warning():
    with pytest.warns(gs.GridSyncWarning, match="line 2: '46056' under time is read as"):
        assert column_of(["46056"]).steps(0)[0] == pd.Timestamp("2026-02-03")


@pytest.mark.parametrize(
    ("cells", "told"),
    [
        (["01/01/2026", "02/01/2026"], "line 3: .* the day or the month first"),
        (["13/01/2026", "01/14/2026"], "line 2: .* the day or the month first"),
        (["2026-12-02", "13/02/2026"], "line 3: .* unlike other dates"),
        (["28.02.2026", "30.02.2026"], "line 3: .* not in the calendar"),
        (["2026-02-03", "soon"], "line 3: 'soon' under time is not a date"),
        (["2026-02-03 00:00Z", "2026-02-03 01:00"], "line 3: .* time zone in all rows"),
    ],
)
def test_doubtful_dates_are_named(cells, told):
    with pytest.raises(gs.ModelError, match=told):
        column_of(cells).steps(0)
