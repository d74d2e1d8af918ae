"""Files that a release wrote open whole, and hold what today's code works out."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release import surface

import gridsync_plugin as gs

STORED = Path(__file__).parent / "version_1"
VERSION_2 = Path(__file__).parent / "version_2"


def assert_within(old, new):
    """Today's table may have more columns."""
    assert len(old)
    pd.testing.assert_frame_equal(
        old,
        new[old.columns],
        atol=1e-7,
        check_dtype=False,
        check_names=False,
        check_index_type=False,
        check_column_type=False,
        check_like=True,
    )


def test_pandapower_tables():
    pp = pytest.importorskip("pandapower")
    stored, net = pp.from_json(str(STORED / "ring.json")), pp.from_json(str(STORED / "ring.json"))
    assert gs.run_all_normal_states(net).count == 3
    for part in ("branch", "state", "state_bus", "state_branch"):
        old = stored[f"res_sync_{part}"].drop(columns="max_angle_edge", errors="ignore")
        assert_within(old, net[f"res_sync_{part}"])  # On a uniform ring, the widest edge is a tie.
    assert gs.solve(gs.read_case(STORED / "ring.json")).flow.iloc[0] == pytest.approx(30)


def test_pypsa_tables():
    pypsa = pytest.importorskip("pypsa")
    stored, n = pypsa.Network(STORED / "ring.nc"), pypsa.Network(STORED / "ring.nc")
    assert gs.run_all_normal_states(n).count == stored.meta["gridsync"]["count"] == 3
    assert set(stored.meta["gridsync"]) <= set(n.meta["gridsync"])
    for name, table in [("Line", "sync_loading"), ("Line", "p0_state_0"), ("Bus", "v_ang_state_0")]:
        assert_within(stored.c[name].dynamic[table], n.c[name].dynamic[table])
    assert "p0_state_2" in stored.c["Line"].dynamic
    assert gs.solve(gs.read_case(STORED / "ring.nc")).flow.iloc[0] == pytest.approx(30)


def test_a_study_resumes(tmp_path):
    path = Path(shutil.copy(STORED / "study.csv", tmp_path))
    stored = pd.read_csv(path, index_col=0)
    table = gs.study_cases(["case9.m", "case145.m", "case14.m"], output=path, states=True)
    assert table["verdict"].tolist() == ["normal", "infeasible", "normal"]
    # The times tell that these rows were kept, not worked out again.
    assert table["seconds"].iloc[:2].tolist() == stored["seconds"].iloc[:2].tolist()
    assert_within(stored, pd.read_csv(path, index_col=0).loc[stored.index])


def test_a_pickled_outage_frame():
    stored, fresh = pd.read_pickle(STORED / "outages.pkl"), surface.outage_frame()
    assert stored["verdict"].tolist() == fresh["verdict"].tolist()
    assert stored["verdict"].iloc[2] is gs.Verdict.INFEASIBLE
    np.testing.assert_allclose(stored["max_loading"], fresh["max_loading"])
    for old, new in zip(stored["cut"].dropna(), fresh["cut"].dropna(), strict=True):
        assert isinstance(old, gs.Cut)
        assert (list(old.nodes), list(old.edges)) == (list(new.nodes), list(new.edges))
        assert (old.demand_mw, old.capacity_mw) == pytest.approx((new.demand_mw, new.capacity_mw))
        assert "70 MW" in repr(old)


@pytest.mark.parametrize(
    ("name", "settings", "column"),
    [
        ("lossy_study.csv", {"losses": True}, "max_angle_degree"),
        ("ac_study.csv", {"ac": True}, "losses_ac_rms_mw"),
    ],
)
def test_a_resumed_study_works_out_again_what_rests_on_the_old_losses(
    name, settings, column, tmp_path
):
    path = Path(shutil.copy(STORED / name, tmp_path))
    stored, fresh = pd.read_csv(path, index_col=0), gs.study_cases("case33bw.m", **settings)
    resumed = gs.study_cases("case33bw.m", output=path, **settings)
    assert resumed[column].item() == pytest.approx(fresh[column].item())
    assert resumed[column].item() != pytest.approx(stored[column].item(), rel=0.01)
    assert gs.study_cases("case33bw.m", output=path, **settings)["seconds"].equals(
        resumed["seconds"]
    )


def test_pandapowers_contingency_columns():
    pp = pytest.importorskip("pandapower")
    stored, net = (pp.from_json(str(VERSION_2 / "ring.json")) for _ in range(2))
    gs.run_contingencies(net, voltage="estimated")
    assert stored.res_line["max_loading_percent"].notna().all()
    # On a uniform ring, the cause is a tie.
    assert_within(stored.res_line.drop(columns="cause_index"), net.res_line)
    assert "cause_index" in net.res_line
    assert_within(stored.res_bus, net.res_bus)


def test_pypsas_contingency_table():
    pypsa = pytest.importorskip("pypsa")
    stored, n = (pypsa.Network(VERSION_2 / "ring.nc") for _ in range(2))
    gs.run_contingencies(n, voltage="estimated")
    for table in ("max_loading_percent", "sync_loading", "p0", "q0"):
        assert_within(stored.c["Line"].dynamic[table], n.c["Line"].dynamic[table])


def test_a_study_with_a_diagnosis_resumes(tmp_path):
    path = Path(shutil.copy(VERSION_2 / "study.csv", tmp_path))
    stored = pd.read_csv(path, index_col=0)
    table = gs.study_cases(["case9.m", "case145.m", "case14.m"], output=path, diagnose=True)
    assert table["ac_verdict"].tolist() == ["solved"] * 3
    assert table["seconds"].iloc[:2].tolist() == stored["seconds"].tolist()
    assert_within(stored, pd.read_csv(path, index_col=0).loc[stored.index])


def test_pickled_verdicts_of_both_kinds():
    stored = pd.read_pickle(VERSION_2 / "verdicts.pkl")
    assert stored.loc["case145.m", "verdict"] is gs.Verdict.INFEASIBLE
    assert stored.loc["case145.m", "ac_verdict"] is gs.AcVerdict.SOLVED
    assert_within(stored, surface.verdict_frame())


def test_pickled_contingency_frames():
    stored, fresh = pd.read_pickle(VERSION_2 / "contingencies.pkl"), surface.contingency_frames()
    assert stored["outages"]["verdict"].iloc[0] is gs.Verdict.NORMAL
    # Where no outage moves a branch's flow, its cause is a tie.
    stored["branches"] = stored["branches"].drop(columns="cause")
    for name, frame in stored.items():
        assert_within(frame, fresh[name])
