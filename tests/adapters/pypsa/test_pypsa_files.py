import numpy as np
import pandas as pd
import pytest
from support.pypsa_nets import every_component

import gridsync_plugin as gs
from gridsync_plugin.adapters.opening import open_case

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore:numpy.ndarray size changed"
)


def assert_reads_as(path, network):
    found, expected = gs.read_case(path), gs.to_grid(network)
    assert found.snapshot == expected.snapshot
    np.testing.assert_allclose(gs.solve(found).flow, gs.solve(expected).flow, atol=1e-9)


def test_netcdf(tmp_path):
    network, path = every_component(), tmp_path / "my net.NC"
    network.export_to_netcdf(tmp_path / "a.nc")
    (tmp_path / "a.nc").rename(path)
    assert_reads_as(path, network)
    (tmp_path / "b.nc").write_bytes(path.read_bytes()[:5000])
    with pytest.raises(gs.ModelError, match=r"b\.nc: .*cut short"):
        gs.read_case(tmp_path / "b.nc")


@pytest.mark.parametrize(
    ("encoding", "delimiter"),
    [("utf-8", ","), ("utf-8-sig", ";"), ("utf-16", "\t"), ("latin-1", ",")],
)
def test_csv_folders_as_people_save_them(encoding, delimiter, tmp_path):
    network = every_component()
    network.add("Load", "Mühle", bus="a", p_set=[1.0, 2.0, 3.0])
    network.export_to_csv_folder(tmp_path)
    for path in list(tmp_path.glob("*.csv")):
        text = path.read_text(encoding="utf-8").replace(",", delimiter).replace("\n", "\r\n")
        path.unlink()
        path.with_suffix(".CSV").write_bytes(text.encode(encoding))
    assert_reads_as(tmp_path, network)


def test_a_truncated_table_is_named_by_its_line(tmp_path):
    every_component().export_to_csv_folder(tmp_path)
    path = tmp_path / "lines.csv"
    path.write_text("\n".join(path.read_text().splitlines()[:3])[:-20])
    with pytest.raises(gs.ModelError, match=r"lines\.csv, line 3"):
        gs.read_case(tmp_path)


def test_headers_in_another_order_and_spelling(tmp_path):
    network = every_component()
    network.export_to_csv_folder(tmp_path)
    path = tmp_path / "lines.csv"
    table = (
        pd.read_csv(path).iloc[:, ::-1].rename(columns=lambda name: name.replace("_", " ").title())
    )
    table.to_csv(path, index=False)
    assert_reads_as(tmp_path, network)
    path.write_text(path.read_text().replace("45.0", "#DIV/0!"))
    with pytest.raises(gs.ModelError, match="line 3: '#DIV/0!' under X"):
        gs.read_case(tmp_path)


BY_HAND = {
    "buses": "name,v_nom\n007,380\nNA,380\n",
    "lines": "name,bus0,bus1,x\n1,007,NA,10\n",
    "generators": "name,bus\nplant,007\n",
    "loads": "name,bus\n01,NA\n",
    "snapshots": ",snapshot\n0,2026-02-03\n1,2026-02-04\n",
    "loads-p_set": ",01\n0,1305\n1,980\n",
}


def by_hand(folder, changes):
    for title, text in (BY_HAND | changes).items():
        if text is not None:
            (folder / f"{title}.csv").write_text(text, encoding="utf-8")
    return folder


EDITS = {
    "names that look like numbers and gaps": {},
    "German": {
        "snapshots": "Snapshot\n03.02.2026\n04.02.2026\n",
        "generators": "name;bus;p_set;active\nplant;007;0;WAHR\nspare;na;7,5;FALSCH\n",
    },
    "snapshots in another order": {"snapshots": ",snapshot\n1,2026-02-04\n0,2026-02-03\n"},
    "a series by dates": {"loads-p_set": "time,01 (kW)\n4 Feb 2026,980e3\n3 Feb 2026,1305e3\n"},
    "no snapshots": {"snapshots": None, "loads-p_set": ",01\n2026-02-03,1305\n2026-02-04,980\n"},
    "other titles": {"loads": None, "Load": BY_HAND["loads"], "notes": 'a "\nb,c\n'},
    "French": {"snapshots": "snapshot\n3 févr. 2026\n4 février 2026\n"},
    "Japanese": {"snapshots": "snapshot\n2026年2月3日\n2026年2月4日 0:00\n"},
    "named as in Python": {"loads-p_set": None, "loads_t.p_set": BY_HAND["loads-p_set"]},
    "a note below a series": {"loads-p_set": BY_HAND["loads-p_set"] + ",\nSource: our meters,\n"},
    "own numbers": {"generators": "name,bus,weight,underground\nplant,007,3,False\n"},
    "own columns": {"lines": "Line,Bus 0,Bus 1,x [Ω],Type,suffix\n1,007,NA,10,overhead,a\n"},
}


@pytest.mark.parametrize("edit", EDITS)
def test_folders_written_by_hand(edit, tmp_path):
    grid = gs.read_case(by_hand(tmp_path, EDITS[edit]))
    assert grid.snapshot == pd.Timestamp("2026-02-03")
    assert grid.injection.to_dict() == {"007": 1305, "NA": -1305}
    assert grid.capacity.tolist() == pytest.approx([380**2 / 10])


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"loads-p_set": ",01\n0,1\n"}, "no row for the snapshot 2026-02-04"),
        ({"loads-p_set": ",01\n0,1\n5,1\n"}, "line 3: '5' under column 1 is none of the snapshots"),
        ({"loads": None}, r"loads-p_set\.csv needs the table loads"),
        ({"loads": "name,bus\n01,NA\n01,007\n"}, "line 3: '01' under name repeats"),
    ],
)
def test_tables_that_disagree_are_refused(changes, told, tmp_path):
    with pytest.raises(gs.ModelError, match=told):
        gs.read_case(by_hand(tmp_path, changes))


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"loads": "name,bus,Demand\n01,NA,\nb,NA,4\n"}, "'Demand' is passed over. If it is p_set"),
        ({"buses": "name,kV\n007,380\nNA,380\n"}, "'kV' is passed over. If it is v_nom"),
        ({"generators": "name,bus,p_mw\nplant,007,9\n"}, "'p_mw' is passed over. If it is p_set"),
        ({"generators": "name,bus,in_service\nplant,007,1\nb,NA,0\n"}, "If it is active"),
        ({"generators": "name,bus,active\nplant,007,yes\nb,NA,\n"}, "line 3: .* under active"),
        ({"lines": "name,bus0,bus1,x,r (pu)\n1,007,NA,10,2\n"}, "'r .pu.' .* If it is r,"),
        ({"loads": "name,bus,p_set\n01,NA,0\n#old,NA,4\n"}, "line 3: '#old' .* is read as a Load"),
        ({"loads-p_set": None, "loads-p": ",01\n0,5\n1,6\n"}, "Load 01 counts as 0 MW"),
        ({"loads-p_set": None, "2026 loads-p_set": ""}, "If it is the table loads-p_set"),
        ({"Speicher": "name,bus,p_set (MW)\nlake,NA,4\n"}, "Speicher.csv .* lists elements"),
    ],
)
def test_a_value_under_another_name_is_not_lost_in_silence(changes, told, tmp_path):
    with pytest.warns(gs.GridSyncWarning, match=told):
        gs.read_case(by_hand(tmp_path, changes))


@pytest.mark.parametrize(
    "name", ["series/loads-p_set.csv", "loads-p_set.csv.gz", "loads-p_set.ods"]
)
def test_a_table_out_of_reach_is_named(name, tmp_path):
    (by_hand(tmp_path, {}) / "series").mkdir()
    (tmp_path / name).write_text("")
    assert gs.read_case(tmp_path).injection["NA"] == -1305
    (tmp_path / "loads-p_set.csv").unlink()
    with pytest.warns(gs.GridSyncWarning, match=f"{name} is passed over"):
        gs.read_case(tmp_path)


def test_a_word_that_only_begins_like_a_month_makes_no_date(tmp_path):
    changes = {"snapshots": "snapshot\n1 market 2030\n2 market 2030\n"}
    assert gs.read_case(by_hand(tmp_path, changes)).snapshot == "1 market 2030"


def test_gaps_and_unknown_components_are_named(tmp_path):
    changes = {"loads-p_set": ",01,mill\n0,,1\n1,9,2\n", "loads": "name,bus,p_set\n01,NA,\nb,NA,\n"}
    changes["generators"] = "name,bus,p_set\nplant,007,\nwind,NA,n/a\n"
    with pytest.warns(gs.GridSyncWarning) as caught:
        gs.read_case(by_hand(tmp_path, changes))
    told = " ".join(str(each.message) for each in caught)
    assert "generators.csv, line 3: 'n/a' under p_set gives wind" in told
    assert "no component is called mill" in told
    assert "loads-p_set.csv, line 2: the empty cell under 01" in told
    assert "loads.csv, line 3: the empty cell under p_set gives b" in told


def test_a_workbook_with_periods(tmp_path):
    network = every_component()
    network.investment_periods = [2030, 2040]
    network.export_to_excel(tmp_path / "net.xlsx")
    assert_reads_as(tmp_path / "net.xlsx", network)


def test_piecewise_curves_arrive(tmp_path):
    network = every_component()
    if not hasattr(network.components["Link"], "piecewise"):
        pytest.skip("needs a PyPSA with piecewise curves")
    curve = {0.0: 0.5, 0.5: 0.75, 1.0: 0.9}
    network.add("Link", "bent", bus0="a", bus1="b", p_nom=10, efficiency=curve)
    network.export_to_csv_folder(tmp_path)
    found, expected = (
        each.components["Link"].piecewise["efficiency"] for each in (open_case(tmp_path), network)
    )
    assert found.to_dict() == expected.to_dict()
