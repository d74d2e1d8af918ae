"""The two studies from files, against the hosts' own DC flows and against closed forms."""

import csv
import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

from gridsync_plugin.cli import main
from gridsync_plugin.cli.spreadsheets import save_csv, save_workbook

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:numpy.ndarray size")
HOSTILE = ["=1+1", "+49 30", "@SUM(A1)", "007", "1-2", "#N/A", "TRUE", "a\x07b", "_x0041_"]
LOADS_MW = [90.5, 250.0, 40.25]


def run(*words):
    return main(list(map(str, words)))


def table_of(capsys, *words):
    capsys.readouterr()
    code = run(*words, "--json")
    return code, pd.DataFrame(json.loads(capsys.readouterr().out)["table"])


@pytest.fixture
def german_profile(tmp_path):
    rows = [f"03.02.2026 0{hour}:00;{1000 * mw:.1f}" for hour, mw in enumerate(LOADS_MW)]
    text = "\r\n".join(["Zeit;0 (kW)", *(row.replace("0.0", "0,0") for row in rows)])
    (path := tmp_path / "load.p_mw.csv").write_text(text, encoding="utf-8-sig")
    return path


@pytest.fixture(scope="module")
def steps():
    """Return pandapower's case9 at each of the loads."""
    networks = pytest.importorskip("pandapower.networks")
    nets = [networks.case9() for _ in LOADS_MW]
    for net, load_mw in zip(nets, LOADS_MW, strict=True):
        net.load.loc[0, "p_mw"] = load_mw
    return nets


def dc_percent(net, *out):
    import pandapower

    net.line["in_service"] = ~net.line.index.isin(out)
    pandapower.rundcpp(net, numba=False)
    return net.res_line["loading_percent"].to_numpy()


def test_a_series_gives_the_loading_of_rundcpp(steps, german_profile, tmp_path):
    output, files = tmp_path / "a.xlsx", ["case9", "--profiles", german_profile]
    assert run("series", *files, "--method", "linear", "--output", output) == 0
    book, expected = pd.read_excel(output, None), np.array([dc_percent(net) for net in steps])
    times = pd.date_range("2026-02-03", periods=3, freq="h")
    assert list(book) == ["branches", "steps", "loading_percent", "flow_mw", "summary"]
    assert book["loading_percent"].pop("snapshot").tolist() == times.tolist()
    np.testing.assert_allclose(book["loading_percent"], expected, atol=1e-8)
    np.testing.assert_allclose(book["branches"]["max_loading_percent"], expected.max(axis=0))
    assert book["branches"]["snapshot"][0] == times[expected[:, 0].argmax()]
    assert book["steps"]["edge"].tolist() == [f"line {n}" for n in expected.argmax(axis=1)]


def test_contingencies_give_the_overloads_of_rundcpp(steps, german_profile, tmp_path):
    workbook, output = tmp_path / "profiles.xlsx", tmp_path / "a.csv"
    pd.DataFrame({0: LOADS_MW}).rename_axis("step").to_excel(workbook, sheet_name="Load p_mw")
    words = ["--method", "linear", "--table", "violations", "--output", output]
    outages = {"line 1": [1], "line 7": [7], "line 4 + line 3": [4, 3]}
    assert run("contingencies", "case9", "--profiles", workbook, *words, "--outages", *outages) == 0
    expected = {
        (step, outage, f"line {line}"): percent
        for step, net in enumerate(steps)
        for outage, lines in outages.items()
        for line, percent in enumerate(dc_percent(net, *lines))
        if percent > 100
    }
    assert expected
    found = pd.read_csv(output, index_col=[0, 1, 2])["loading_percent"]
    assert found.to_dict() == pytest.approx(expected)


def test_a_series_with_estimated_voltages_has_those_of_runpp(steps, german_profile, capsys):
    import pandapower

    words = ["--profiles", german_profile, "--voltage", "estimated", "--table", "voltage_pu"]
    table = table_of(capsys, "series", "case9", *words)[1].drop(columns="snapshot")
    for net, (_, row) in zip(steps, table.iterrows(), strict=True):
        net.line["in_service"] = True
        pandapower.runpp(net, numba=False)
        np.testing.assert_allclose(row, net.res_bus["vm_pu"], atol=2e-3)


def test_a_wide_table_is_printed_in_part(steps, german_profile, capsys):
    run("series", "case9", "--profiles", german_profile, "--table", "flow_mw")
    assert capsys.readouterr().out.endswith("2 more columns; see --output and --json.\n")


@pytest.fixture
def twin_lines(tmp_path):
    """Each line is rated 300 MW and can carry 800 MW."""
    pytest.importorskip("pypsa")
    from support.pypsa_nets import pair

    network = pair([150.0, 450.0, 1200.0, 1700.0], snapshots=["=1+1", "007", "peak", "too much"])
    network.add("Line", "a+b", bus0="west", bus1="east", x=50.0, s_nom=300.0)
    network.export_to_netcdf(tmp_path / "a.nc")
    return tmp_path / "a.nc"


def test_a_series_runs_over_pypsas_snapshots(twin_lines, capsys, tmp_path):
    files = ["--output", tmp_path / "a.csv", "--plot", tmp_path / "a.png"]
    code, table = table_of(capsys, "series", twin_lines, "--table", "steps", *files)
    assert (code, table["verdict"].tolist()) == (3, ["normal"] * 3 + ["infeasible"])
    np.testing.assert_allclose(table["max_loading_percent"], [25, 75, 200, np.nan])
    np.testing.assert_array_equal(table["overloads"], [0, 0, 2, np.nan])
    assert pd.read_csv(tmp_path / "a.csv")["snapshot"].tolist()[:3] == ["'=1+1", "'007", "peak"]
    run("series", twin_lines, "--table", "steps", "--top", "1")
    assert capsys.readouterr().out.splitlines()[-2].split()[:3] == ["too", "much", "infeasible"]


def test_contingencies_run_over_pypsas_snapshots(twin_lines, capsys):
    words = ["contingencies", twin_lines, "--table", "violations"]
    code, table = table_of(capsys, *words, "--outages", "a+b")
    assert code == 3
    assert table.to_numpy().tolist() == [["007", "Line a+b", "Line tie", pytest.approx(150), True]]
    code, table = table_of(capsys, *words, "--snapshot", "=1+1", "--outages", "Line tie")
    assert (code, len(table)) == (0, 0)


def test_text_stays_text_in_a_workbook(tmp_path):
    save_workbook({"a": pd.DataFrame([HOSTILE], columns=HOSTILE)}, tmp_path / "a.xlsx")
    for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["a"].rows:
        assert {cell.data_type for cell in row} == {"s"}
        assert [unescape(cell.value) for cell in row] == HOSTILE


def test_text_stays_text_in_a_csv_file(tmp_path):
    save_csv(pd.DataFrame([HOSTILE], columns=HOSTILE), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        for row in csv.reader(file):
            assert row[:7] == [f"'{text}" for text in HOSTILE[:7]]


def test_a_workbook_keeps_numbers_times_and_gaps(tmp_path):
    time = pd.Timestamp("2026-02-03 04:15")
    cells = [np.int64(3), -0.5, np.True_, np.nan, pd.NaT, np.inf, time, time.tz_localize("UTC")]
    save_workbook({"a": pd.DataFrame([cells], columns=list("abcdefgh"))}, tmp_path / "a.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "a.xlsx")["a"].values)[1] == (
        *(3, -0.5, True, None, None, "inf"),
        *(datetime.datetime(2026, 2, 3, 4, 15), "2026-02-03 04:15:00+00:00"),
    )


def test_a_table_too_large_for_a_sheet_goes_beside_the_others(tmp_path, capsys):
    tables = {"long": pd.DataFrame({"x": np.zeros(2**20, int)}), "short": pd.DataFrame({"y": [7]})}
    save_workbook(tables, tmp_path / "a.xlsx")
    assert "it is in a.long.csv" in capsys.readouterr().err
    assert len(pd.read_csv(tmp_path / "a.long.csv")) == 2**20
    assert pd.read_excel(tmp_path / "a.xlsx", "short")["y"].tolist() == [7]
