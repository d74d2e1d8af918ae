import json
import sys

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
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
