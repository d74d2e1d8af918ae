"""pandapower's Excel files, also after people have worked on them."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import ModelError, warn
from ...files.tables.columns import Column, match_columns, read_columns, refuse_unnamed_numbers
from ...files.tables.layout import table_of_elements
from ...files.tables.sheets import Sheet, Source
from ...files.tables.table import Table
from ...files.tables.titles import match_sources
from ...files.tables.words import key_of, unit_in_name
from ...labels import listing
from ...network.machines import MACHINE_DATA
from .files import decode, up_to_date

#: No power flow needs these, nor any result but the voltages that it may start from.
_PASSED_OVER = ("controller", "group", "measurement", "poly_cost", "pwl_cost")
#: Tables that a power flow uses and an empty net lacks.
_CURVES = (
    "characteristic", "q_capability_characteristic", "q_capability_curve_table",
    "shunt_characteristic_table", "trafo_characteristic_table",
)  # fmt: skip
_JSON_COLUMNS = ("geo", "object", "q_min_characteristic", "q_max_characteristic")
_TEXT_COLUMNS = ("name", "std_type", "type", *_JSON_COLUMNS)
_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal", "Tabular")
_CHOICES = {"et": ("b", "l", "t", "t3"), "tap_changer_type": _TAP_CHANGERS}
_CHOICES |= {"tap2_changer_type": _TAP_CHANGERS}
_SIDES = dict.fromkeys(["tap_side", "tap2_side", "tp_side"], ("hv", "mv", "lv"))
_OLD_NAMES = {
    "_m(w|var|va)$": r"_k\1", "^tap_neutral": "tap_mid", "^tap_step_": "tap_st_", "^tap_": "tp_",
    "^vk(r?)_": r"vsc\1_",
}  # fmt: skip
_PARAMETERS = dict.fromkeys(["name", "version", "format_version"], Column(str)) | {
    "f_hz": Column(float, "Hz", is_required=True),
    "sn_mva": Column(float, "MVA", is_unit_fixed=True),
    "sn_kva": Column(float, "kVA", is_unit_fixed=True),
}


def read_workbook(sources: list[Source]) -> Any:
    net = pp.create_empty_network()
    names = [
        name
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and not name.startswith(("_", "res_"))
    ]
    names += [*_CURVES, "res_bus"]
    titles = {name + plural: name for name in names for plural in ("s", "es", "")}
    titles |= {name: name for name in ("parameters", "user_pf_options")}
    dtypes = [each for each in sources if key_of(each.title) == "dtypes"]
    saved = _saved_dtypes(dtypes[0]) if dtypes else {}
    # Do not flag sheets that dtypes lists, however they are named.
    ours = [each for each in sources if not each.title.endswith(("_std_types", "_profiles"))]
    ours = [
        each
        for each in ours
        if each.title in titles or not (each.title in saved or each.title.startswith("res_"))
    ]
    found = match_sources(ours, titles)
    net.update(_parameters(found["parameters"]))
    if "user_pf_options" in found:
        net.user_pf_options = _options(found["user_pf_options"])
    is_in_kw = str(net.format_version).startswith(("0.", "1."))
    for name in names:
        if name in _PASSED_OVER:
            continue
        if is_in_kw and name in net and (name in found or name in ("gen", "sgen")):
            net[name] = _as_of_version_1(net[name])
        if name in found:
            net[name] = _read_table(found[name], net.get(name, pd.DataFrame()), saved.get(name))
        elif name in saved and name != "res_bus":
            warn(f"The net was saved with a sheet {name}, and has none of that name now.")
    return up_to_date(net)


def _as_of_version_1(empty: pd.DataFrame) -> pd.DataFrame:
    """Give an empty table the old names of its columns, by which pandapower converts them."""
    columns = empty.columns
    for new, old in _OLD_NAMES.items():
        columns = columns.str.replace(new, old, regex=True)
    return empty.set_axis(columns, axis=1)


def _saved_dtypes(source: Source) -> dict[str, dict[str, str]]:
    """Return the type of each column that the net was saved with, by table."""
    expected = dict.fromkeys(["element", "column", "dtype"], Column(str, is_required=True))
    frame = _plain_frame(table_of_elements(source.read(), expected), expected)
    return {
        name: dict(zip(rows["column"], rows["dtype"], strict=True))
        for name, rows in frame.reindex(columns=list(expected)).groupby("element")
    }


def _parameters(source: Source) -> dict[str, Any]:
    table = table_of_elements(_in_one_row(source.read()), _PARAMETERS)
    if not len(table):
        raise ModelError(f"{source.name} has no row of values.")
    values = _plain_frame(table, _PARAMETERS).iloc[0]
    found = values[values.index.isin(_PARAMETERS)].dropna().to_dict()
    for name in ("sn_mva", "version"):
        if name not in found and "sn_kva" not in found:
            raise ModelError(f"{table.sheet.place(table.row_numbers[0])}: {name} is missing.")
    return {"format_version": found.get("version")} | found


def _in_one_row(sheet: Sheet) -> Sheet:
    """pandapower 1 saved a row for each parameter, under the header "parameter"."""
    rows = [row for row in sheet.rows if len(row) > 1]
    if not (rows and key_of(str(rows[0][1])) == "parameter"):
        return sheet
    turned = [[row[column] for row in rows[1:]] for column in (0, 1)]
    return replace(sheet, rows=turned, numbers=sheet.numbers[:1] * 2)


def _options(source: Source) -> dict[str, Any]:
    frame = _plain_frame(table_of_elements(source.read(), ()), {})
    options = frame.iloc[0].dropna().to_dict() if len(frame) else {}
    return {
        name: int(value) if isinstance(value, float) and value.is_integer() else value
        for name, value in options.items()
    }


def _plain_frame(table: Table, expected: Mapping[str, Column]) -> pd.DataFrame:
    frame = read_columns(table, match_columns(table, expected), expected, pd.RangeIndex(len(table)))
    return frame.astype(object)


def _read_table(source: Source, empty: pd.DataFrame, saved: dict[str, str] | None) -> pd.DataFrame:
    usual = empty.dtypes.astype(str).to_dict()
    # An older format has other columns, and the conversion tells it by them.
    dtypes = saved or usual
    expected = dict.fromkeys(MACHINE_DATA, Column(float)) | {
        name: _column(name, dtypes.get(name, "object"), usual.get(name, "object"))
        for name in usual | dtypes
    }
    for name in expected.keys() - (dtypes.keys() & usual.keys()):
        expected[name] = replace(expected[name], is_required=False)
    table = table_of_elements(source.read(), expected)
    if not len(table):
        return empty
    columns = match_columns(table, expected)
    at = _index_column(table, columns, expected)
    refuse_unnamed_numbers(table, at)
    index = table.labels(at)
    table.require_unique(index, at, "Give each element its own index")
    columns = {name: column for name, column in columns.items() if column != at}
    frame = read_columns(table, columns, expected, index.rename(empty.index.name))
    missing = [name for name in saved or () if name not in frame]
    if lost := [name for name in missing if name not in _TEXT_COLUMNS]:
        warn(f"{source.name} was saved with {listing(lost)}, and has no such column now.")
    frame = frame.reindex(columns=[*frame, *missing])
    for name in frame.columns.intersection(list(dtypes)):
        frame[name] = _restored(frame[name], dtypes[name])
    for name in frame.columns.intersection(_JSON_COLUMNS):
        frame[name] = pd.Series([_decoded(name, cell) for cell in frame[name]], index, dtype=object)
    return frame


def _column(name: str, saved: str, usual: str) -> Column:
    kinds = {"bool": bool, "int": int, "uint": int, "float": float}
    kind = next(
        (kinds[key] for dtype in (saved, usual) for key in kinds if dtype.lower().startswith(key)),
        None,
    )
    choices = (_CHOICES | _SIDES).get(name, ())
    if name in _TEXT_COLUMNS or (choices and kind is None):
        return Column(str, choices=choices)
    is_required = name in ("in_service", "closed") or (
        saved.startswith(("int", "uint")) and usual.startswith(("int", "uint"))
    )
    return Column(kind, unit_in_name(name), is_unit_fixed=True, is_required=is_required)


def _index_column(table: Table, columns: Mapping[str, int], expected: Mapping[str, Column]) -> int:
    """pandapower saves it first and without a name, but people move it and insert others."""
    place = table.sheet.place(table.header_number)
    saved = [
        at
        for at, title in enumerate(table.header)
        if key_of(title) in ("", "index") and table.holds_numbers(at)
    ]
    could_be_first = not any(columns.get(name) == 0 for name in expected)
    if saved and saved[0] and could_be_first and table.holds_numbers(0):
        raise ModelError(
            f"{place}: the index could be {table.title(0)} or {table.title(saved[0])}. "
            "Move it to the front, or remove the other."
        )
    if not saved and not could_be_first:
        raise ModelError(f"{place}: the first column must be the index, not {table.header[0]}.")
    return saved[0] if saved else 0


def _restored(values: pd.Series, dtype: str) -> pd.Series:
    if dtype == "bool":
        return values.isin([True])
    if dtype != "object":
        try:
            is_lossless = not dtype.startswith("uint") or (values >= 0).all()
            return values.astype(dtype if is_lossless else np.int64)
        except (TypeError, ValueError):  # Gaps among whole numbers, or a type of another pandas.
            return values
    return values.astype(object).where(values.notna(), None)


def _decoded(name: str, cell: Any) -> Any:
    try:
        stored = json.loads(cell)
    except (TypeError, ValueError):  # A cell holds only 32,767 characters of a long route.
        return None
    if name != "geo":
        return decode(stored)
    return json.dumps(stored) if isinstance(stored, dict) else stored
