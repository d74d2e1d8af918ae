import json
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from support.pandapower_nets import bundled, every_element

import gridsync_plugin as gs


def assert_same_grid(found, expected):
    for part in ("capacity", "injection", "shift"):
        pd.testing.assert_series_equal(getattr(found, part), getattr(expected, part))


@pytest.mark.parametrize("name", ["my net.JSON", "net.xlsx"])
@pytest.mark.parametrize("build", [every_element, lambda: bundled("case14")])
def test_a_saved_net_gives_the_same_grid(build, name, tmp_path):
    net = build()
    ConstControl(net, "load", "p_mw", 0)
    path = tmp_path / name
    (pp.to_excel if name.endswith("xlsx") else pp.to_json)(net, str(path))
    options = {"losses": True, "voltage": "setpoint"}
    assert_same_grid(gs.read_case(path, **options), gs.to_grid(net, **options))
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(gs.ModelError, match=f"{name}: .*cut short"):
        gs.read_case(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_in_other_encodings(encoding, tmp_path):
    (tmp_path / "a.json").write_text(pp.to_json(bundled("case9")), encoding=encoding)
    assert_same_grid(gs.read_case(tmp_path / "a.json"), gs.read_case("case9"))


def test_a_file_cannot_make_us_import_a_module(tmp_path, monkeypatch):
    (tmp_path / "planted_module.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted_module", "_class": "function", "_object": "x"}
    stored = json.loads(pp.to_json(bundled("case9")))
    stored["_object"]["name"] = planted
    table = json.loads(stored["_object"]["bus"]["_object"])
    table["data"][0][0] = planted
    stored["_object"]["bus"]["_object"] = json.dumps(table)
    (tmp_path / "a.json").write_text(json.dumps(stored))
    assert len(gs.read_case(tmp_path / "a.json").nodes) == 9
    assert "planted_module" not in sys.modules


def test_foreign_files_are_named(tmp_path):
    (tmp_path / "a.json").write_text('{"cells": []}')
    pd.DataFrame({"a": [1]}).to_excel(tmp_path / "a.xlsx")
    for name, told in [("a.json", "no pandapower net"), ("a.xlsx", "lacks the sheets")]:
        with pytest.raises(gs.ModelError, match=told):
            gs.read_case(tmp_path / name)


def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=3)
    pp.create_line(net, 1, 2, 2.5, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(net, [1, 2, 2], [4.5, 1.25, 9], in_service=[True, True, False])
    return net


def edited(folder, edit):
    path = folder / "net.xlsx"
    pp.to_excel(feeder(), str(path))
    book = openpyxl.load_workbook(path)
    edit(book)
    book.save(path)
    return path


def put(sheet, title, row, value):
    cell = sheet.cell(row, [cell.value for cell in sheet[1]].index(title) + 1)
    cell.value = value
    return cell


def test_a_workbook_that_people_have_worked_on(tmp_path):
    def edit(book):
        put(book["load"], "p_mw", 2, "4,5")
        put(book["load"], "in_service", 4, "FALSCH")
        put(book["load"], "p_mw", 1, "P (MW)")
        put(book["trafo"], "tap_side", 2, "HV")
        put(book["trafo"], "vk_percent", 2, 0.162).number_format = "0.0%"
        put(book["load"], "scaling", 2, 1).number_format = "0%"
        book["load"].insert_rows(3)
        book["load"].title = "Loads"
        for name in ("bus", "parameters", "dtypes"):
            book[name].insert_rows(1, 2)
            book[name].insert_cols(1)
            book[name]["A1"] = "Winter 2026"
        book.create_sheet("Notes", 0).append(["to do", 1, "=1/0"])

    assert_same_grid(gs.read_case(edited(tmp_path, edit)), gs.to_grid(feeder()))


@pytest.mark.parametrize(
    ("title", "row", "value", "told"),
    [
        ("in_service", 3, None, "row 3: the empty cell under in_service needs a value"),
        ("bus", 2, 1.5, "row 2: '1.5' under bus is not a whole number"),
        ("p_mw", 1, "p_mw [kW]", "row 1: .* is given in kW"),
    ],
)
def test_bad_cells_are_named(title, row, value, told, tmp_path):
    with pytest.raises(gs.ModelError, match=f"net.xlsx: sheet load, {told}"):
        gs.read_case(edited(tmp_path, lambda book: put(book["load"], title, row, value)))


def test_a_numbering_before_the_index_is_not_taken_for_it(tmp_path):
    def edit(book):
        book["bus"].insert_cols(1)
        for row, value in enumerate(["No.", 2, 1, 0], 1):
            book["bus"].cell(row, 1, value)

    with pytest.raises(gs.ModelError, match=r"sheet bus, row 1: the index could be No\. or"):
        gs.read_case(edited(tmp_path, edit))


def test_a_lost_sheet_is_named(tmp_path):
    path = edited(tmp_path, lambda book: setattr(book["load"], "title", "Lasten"))
    with (
        pytest.warns(gs.GridSyncWarning, match="Lasten is passed over, though it lists elements"),
        pytest.warns(gs.GridSyncWarning, match="saved with a sheet load"),
    ):
        gs.read_case(path)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_an_older_file_with_a_controller_and_a_capability_curve(name, tmp_path):
    net = feeder()
    ConstControl(net, "load", "p_mw", 0)
    pp.create_gen(
        net, 2, 1, 1.05, id_q_capability_characteristic=0, curve_style="straightLineYValues"
    )
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 2.0], "q_min_mvar": -1.0, "q_max_mvar": [1, 0.0]}
    )
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    expected = gs.to_grid(net, voltage="ac")
    net.version = net.format_version = "3.1.0"
    (pp.to_excel if name.endswith("xlsx") else pp.to_json)(net, str(tmp_path / name))
    assert_same_grid(gs.read_case(tmp_path / name, voltage="ac"), expected)


def test_a_newer_file_asks_for_a_newer_pandapower(tmp_path):
    net = feeder()
    net.version = net.format_version = "99.0.0"
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(gs.ModelError, match=r"saved by pandapower 99\.0\.0.*Upgrade"):
        gs.read_case(tmp_path / "net.json")


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("has_dtypes", [False, True])
def test_a_workbook_of_pandapower_1_is_read_as_by_from_excel(has_dtypes, tmp_path):
    """Its parameters stand in rows, its powers are in kW, and its generation is negative."""
    on = {"in_service": True, "name": None}
    trafo = {"hv_bus": 0, "lv_bus": 1, "sn_kva": 630.0, "vn_hv_kv": 20.0, "vn_lv_kv": 0.4}
    trafo |= {"vsc_percent": 6.0, "vscr_percent": 1.2, "pfe_kw": 1.1, "i0_percent": 0.2}
    trafo |= {"tp_side": "hv", "tp_mid": 0, "tp_min": -2, "tp_max": 2, "tp_st_percent": 2.5}
    trafo |= {"tp_pos": 1, "tp_st_degree": 0.0, "shift_degree": 0.0, "parallel": 1, "df": 1.0}
    line = {"from_bus": 1, "to_bus": 2, "length_km": 0.2, "r_ohm_per_km": 0.2, "parallel": 1}
    line |= {"x_ohm_per_km": 0.08, "c_nf_per_km": 200.0, "max_i_ka": 0.3, "df": 1.0}
    power = {"bus": 2, "q_kvar": 10.0, "scaling": 1.0, "sn_kva": 100.0, "type": "PV"}
    sheets = {
        "bus": pd.DataFrame({"vn_kv": [20, 0.4, 0.4], "type": "b", **on}),
        "ext_grid": pd.DataFrame([{"bus": 0, "vm_pu": 1.02, "va_degree": 0.0, **on}]),
        "trafo": pd.DataFrame([trafo | on]),
        "line": pd.DataFrame([line | on]),
        "load": pd.DataFrame([{"p_kw": 90.0, **power, **on}]),
        "sgen": pd.DataFrame([{"p_kw": -30.0, **power, **on}]),
        "gen": pd.DataFrame(columns=["bus", "p_kw", "vm_pu", "sn_kva", "scaling", *on]),
    }
    if has_dtypes:
        rows = [
            (name, *each) for name in sheets for each in sheets[name].dtypes.astype(str).items()
        ]
        sheets["dtypes"] = pd.DataFrame(rows, columns=["element", "column", "dtype"])
    values = {"name": "old", "f_hz": 50.0, "sn_kva": 1000.0, "version": 1.6}
    sheets["parameters"] = pd.DataFrame({"parameter": values})
    with pd.ExcelWriter(path := tmp_path / "old.xlsx") as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name)
    expected = pp.from_excel(str(path))
    pp.runpp(expected, numba=False, lightsim2grid=False)
    assert expected.res_ext_grid["p_mw"][0] == pytest.approx(0.062, abs=2e-3)
    np.testing.assert_allclose(gs.solve(path, model="ac").voltage_pu, expected.res_bus["vm_pu"])
