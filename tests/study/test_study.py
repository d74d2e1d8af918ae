import csv
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from support.cases import SMALL, write_case
from support.graphs import library_case, ring

import gridsync_plugin as gs
from gridsync_plugin.study import cases as study


def without_times(table):
    return table.drop(columns="seconds")


def test_a_row_holds_what_the_single_functions_give():
    row, grid = gs.study_cases("case30.m", states=True).loc["case30.m"], library_case("case30")
    error_mw = gs.solve(grid).flow - gs.solve(grid, method="linear").flow
    assert row[["nodes", "edges", "verdict", "certified", "states"]].tolist() == [
        30,
        41,
        "normal",
        True,
        2,
    ]
    assert row["margin"] == pytest.approx(19.305, abs=1e-3)
    assert row["dc_error_mw"] == pytest.approx(error_mw.abs().max())
    assert row["dc_error_mw"] < row["dc_bound_mw"] < 3 * row["dc_error_mw"]


def test_bad_cases_are_rows_and_stop_nothing(tmp_path):
    write_case(tmp_path, SMALL[:200], "a.m")
    write_case(tmp_path, SMALL.replace("\t4\t1\t40", "\t4\t4\t40"), "b.m")
    (tmp_path / "readme.txt").write_text("not a case")
    table = gs.study_cases([tmp_path, "nowhere", 7, ring(4, [3, -3, 0, 0]), ring(3)])
    assert table["verdict"].tolist() == [
        "error",
        "normal",
        "error",
        "error",
        "infeasible",
        "normal",
    ]
    assert list(table.index[-2:]) == ["Grid", "Grid #2"]
    assert "line 5" in table["reason"].iloc[0]
    assert "bus 4" in table["warnings"].iloc[1]
    assert table["margin"].iloc[4] < 1


def test_networks_and_their_errors_against_ac():
    pytest.importorskip("pypsa")
    from support.pypsa_nets import every_component

    network = every_component()
    row = gs.study_cases(network, ac=True, losses=True).iloc[0]
    assert row["dc_ac_rms_mw"] == gs.compare_with_ac(network).summary.loc["linear", "rms_mw"]
    assert np.isnan(row["dc_bound_mw"])


def test_a_study_resumes_from_a_torn_file(tmp_path, monkeypatch):
    cases, output = [write_case(tmp_path), ring(5), "case14.m"], tmp_path / "study.csv"
    whole = gs.study_cases(cases, output=output)
    output.write_bytes(output.read_bytes()[:-30])
    studied, study_case = [], study.study_case
    monkeypatch.setattr(study, "study_case", lambda *a: studied.append(a[1]) or study_case(*a))
    pd.testing.assert_frame_equal(
        without_times(gs.study_cases(cases, output=output)), without_times(whole)
    )
    assert studied == ["case14.m"]
    write_case(tmp_path, SMALL.replace("\t90\t", "\t180\t"))
    assert gs.study_cases(cases, output=output)["margin"].iloc[0] < whole["margin"].iloc[0]
    assert len(pd.read_csv(output)) == 3


def test_a_study_resumes_after_being_killed(tmp_path):
    cases, output = ["case9.m", "case14.m", "case_ACTIVSg200.m"], tmp_path / "study.csv"
    arguments = f"{cases}, output={str(output)!r}, states=True, time_limit_s=600"
    code = f"import gridsync_plugin as gs; gs.study_cases({arguments})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while process.poll() is None and not (
            output.exists() and output.read_bytes().count(b"\n") == 3
        ):
            time.sleep(0.05)
        process.kill()
    saved = pd.read_csv(output, index_col="case")
    table = gs.study_cases([*cases[:2], "case30.m"], output=output, states=True, time_limit_s=600)
    assert table["seconds"].iloc[:2].tolist() == saved["seconds"].tolist()
    assert table["states"].tolist() == [1, 1, 2]


def test_another_file_is_never_overwritten(tmp_path):
    output = tmp_path / "study.csv"
    gs.study_cases("case9.m", output=output)
    with pytest.raises(gs.ModelError, match="other settings"):
        gs.study_cases("case9.m", output=output, losses=True)
    output.write_text("my,data\n1,2\n")
    with pytest.raises(gs.ModelError, match="not a study"):
        gs.study_cases("case9.m", output=output)
    assert output.read_text() == "my,data\n1,2\n"


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "\tx", "007", "1e5", "TRUE", "MARCH1", "'x", 'a,"b\n=c']
    cases, output = dict.fromkeys(names, ring(3)), tmp_path / "study.csv"
    first = gs.study_cases(cases, output=output)
    with output.open(encoding="utf-8-sig", newline="") as file:
        cells = [row["case"] for row in csv.DictReader(file)]
    assert cells == [f"'{name}" for name in names[:-1]] + names[-1:]
    pd.testing.assert_frame_equal(gs.study_cases(cases, output=output), first)
