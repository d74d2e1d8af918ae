import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.cases import SMALL, write_case

import gridsync_plugin as gs
from gridsync_plugin.adapters.opening import open_case
from gridsync_plugin.cli import main
from gridsync_plugin.plotting.axes import new_axes

HEAVY = SMALL.replace("90\t20", "600\t150")


def scaled(name, load=1.0, generation=1.0):
    case = open_case(name)
    bus, gen = case.bus.values.copy(), case.gen.values.copy()
    bus[:, 2:4] *= load
    gen[:, 1] *= generation
    return replace(case, bus=replace(case.bus, values=bus), gen=replace(case.gen, values=gen))


@pytest.mark.parametrize(("load", "generation"), [(1, 1), (1, 0.3), (0.3, 1)])
def test_what_limits_is_what_helps_most_when_lowered(load, generation):
    found = gs.diagnose_ac(scaled("case9.m", load, generation))
    factors = {
        "load": gs.diagnose_ac(scaled("case9.m", 0.99 * load, generation)).factor,
        "generation": gs.diagnose_ac(scaled("case9.m", load, 0.99 * generation)).factor,
    }
    assert found.limited_by == max(factors, key=factors.get)


def test_between_the_solution_and_the_proof_nothing_is_claimed():
    found = gs.diagnose_ac(scaled("case118.m", 3.25, 3.25))
    assert found.verdict == "undecided"
    assert found.factor < 1 < found.proved_factor


def test_a_low_voltage_solution_is_not_the_usual_one():
    case = scaled("case9.m", 2.5, 2.5)
    usual = gs.diagnose_ac(case)
    case.bus.values[:, 7] = np.where(np.arange(9) == 8, 0.45, 0.75)
    case.bus.values[:, 8] = usual.voltage["va_degree"]
    found = gs.diagnose_ac(case)
    assert (usual.verdict, found.verdict) == ("solved", "solvable")
    assert "unusual solution" in str(found)
    np.testing.assert_allclose(found.voltage, usual.voltage, atol=1e-6)


def test_where_every_voltage_is_held_the_angles_name_the_weak_bus(tmp_path):
    text = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0; 2 2 0 0 0 0 1 1 0; 3 2 50 0 0 0 1 1 0];
    mpc.gen = [1 0 0 0 0 1 100 1; 2 0 0 0 0 1 100 1; 3 0 0 0 0 1 100 1];
    mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1; 2 3 0 0.5 0 0 0 0 0 0 1];"""
    found = gs.diagnose_ac(write_case(tmp_path, text))
    assert (found.factor, found.proved_factor) == pytest.approx((4, 4), rel=1e-4)
    assert found.weak_buses.index[0] == 3
    idle = gs.diagnose_ac(write_case(tmp_path, text.replace(" 50 ", " 0 ")))
    assert (idle.verdict, idle.factor, idle.proved_factor) == ("solved", np.inf, np.inf)
    with pytest.raises(gs.ModelError, match="none to plot"):
        gs.plot_nose(idle)


@pytest.mark.parametrize(
    ("old", "new", "blamed"),
    [
        ("90\t20", "90000\t20", ("bus", 7, "PD")),
        ("1.01\t100", "232\t100", ("gen", 2, "VG")),
        ("0.8\t-3", "0.8\t150", ("branch", 3, "SHIFT")),
        ("0.8\t-3", "230\t-3", ("branch", 3, "TAP")),
        ("100\t1\t200", "100\t0\t200", ("gen", 1, "GEN_STATUS")),
    ],
)
def test_slips_in_a_matpower_file(old, new, blamed, tmp_path):
    found = gs.diagnose_ac(write_case(tmp_path, SMALL.replace(old, new)))
    assert tuple(found.findings.iloc[0, :3]) == blamed


def test_without_time_nothing_is_claimed(tmp_path):
    found = gs.diagnose_ac(write_case(tmp_path, HEAVY), time_limit_s=0)
    assert (found.verdict, found.proved_factor) == ("undecided", np.inf)
    assert "time_limit_s" in str(found)


def test_bad_input(tmp_path):
    with pytest.raises(gs.ModelError, match="no AC equations"):
        gs.diagnose_ac(gs.read_case("case9.m"))
    with pytest.raises(gs.ModelError, match="time_limit_s"):
        gs.diagnose_ac("case9.m", time_limit_s=np.nan)
    with pytest.raises(gs.ModelError, match="BR_X in row 3"):
        gs.diagnose_ac(write_case(tmp_path, SMALL.replace("0.002\t0.05", "0.002\tNaN")))


def test_the_plots_show_the_result(tmp_path):
    found = pickle.loads(pickle.dumps(gs.diagnose_ac(write_case(tmp_path, HEAVY))))
    ax = gs.plot_nose(found, ax=new_axes(windowless=True))
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([found.factor, found.voltage["vm_pu"][7]])
    assert ax.patches[0].get_x() == found.proved_factor
    ax = gs.plot_weak_buses(found, ax=new_axes(windowless=True))
    assert ax.get_title() == "bus 7 gives way first"
    np.testing.assert_array_equal(ax.collections[1].get_array()[::-1], found.weak_buses)


def test_the_command(tmp_path, capsys):
    path, plot, table = write_case(tmp_path, HEAVY), tmp_path / "a.png", tmp_path / "a.csv"
    assert main(["diagnose", str(path), "--json", f"--plot={plot}", f"--output={table}"]) == 3
    told = json.loads(capsys.readouterr().out)
    assert told["verdict"] == "infeasible"
    assert told["factor"] < told["proved_factor"] < 1
    assert [row["node"] for row in told["certificate"]["multipliers"]] == [1, 2, 7, 4]
    assert pd.read_csv(table).set_index("bus")["weakness"].idxmax() == 7
    assert plot.stat().st_size > 10_000
    assert main(["diagnose", str(path), "--time-limit-s", "0"]) == 4
    assert main(["diagnose", "case9.m", "--distributed-slack"]) == 0


def test_a_study_with_diagnoses_resumes_and_keeps_apart_from_others(tmp_path):
    cases, output = ["case9.m", write_case(tmp_path, HEAVY)], tmp_path / "a.csv"
    table = gs.study_cases(cases, diagnose=True, output=output)
    assert table["ac_verdict"].tolist() == ["solved", "infeasible"]
    assert table["ac_factor"].iloc[0] == pytest.approx(2.6412, abs=1e-4)
    pd.testing.assert_frame_equal(gs.study_cases(cases, diagnose=True, output=output), table)
    assert "ac_verdict" not in gs.study_cases("case9.m")
    shutil.copy(Path(__file__).parents[2] / "release/version_1/study.csv", output)
    with pytest.raises(gs.ModelError, match="other settings"):
        gs.study_cases(cases, states=True, diagnose=True, output=output)


def test_a_start_of_0_pu_is_taken_as_it_stands():
    case = scaled("case9.m")
    case.bus.values[4, 7] = 0.0
    found = gs.diagnose_ac(case)
    assert found.verdict == "solvable"
    assert tuple(found.findings.iloc[0, :3]) == ("bus", 5, "VM")
    assert "From a flat start it converges" in str(found)
    assert gs.compare_with_ac(case).ac_converged


def test_the_generators_own_q_does_not_move_their_limits():
    case = scaled("case14.m", 2, 2)
    assert gs.diagnose_ac(case, enforce_q_lims=True).factor == pytest.approx(1.777 / 2, rel=3e-3)
    series = gs.solve_series(
        case, {("bus", "injection_mw"): pd.DataFrame({1: [0.0]})}, model="ac", enforce_q_lims=True
    )
    assert series.steps["factor"][0] == pytest.approx(1.777 / 2, rel=3e-3)
