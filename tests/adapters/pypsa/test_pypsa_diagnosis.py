import numpy as np
import pandas as pd
import pypsa
import pytest
from support import pypsa_nets as nets
from support.ac_oracles import two_bus_limit

import gridsync_plugin as gs
from gridsync_plugin.adapters.pypsa.ac import UsersFlow


@pytest.fixture
def impatient(monkeypatch):
    """Give ``pf`` no time: its 100 steps of divergence take a second, and findings need none."""
    solve = UsersFlow.solve
    monkeypatch.setattr(UsersFlow, "solve", lambda flow, _, recipe: solve(flow, -1, recipe))


def estate(*changes, shift_degree=0.0):
    n = pypsa.Network()
    n.add("Bus", ["grid", "mv", "lv", "end"], v_nom=[20, 20, 0.4, 0.4])
    n.add("Generator", "supply", bus="grid", control="Slack")
    n.add("Line", "cable", bus0="grid", bus1="mv", r=0.5, x=0.3, b=1e-4, s_nom=10)
    n.add("Transformer", "t", bus0="mv", bus1="lv", s_nom=0.4, x=0.04, phase_shift=shift_degree)
    n.add("Line", "street", bus0="lv", bus1="end", type="NAYY 4x150 SE", length=0.15)
    n.add("Load", ["shop", "house"], bus=["lv", "end"], p_set=[0.06, 0.04], q_set=0.01)
    for component, name, attribute, value in changes:
        n.c[component].static.loc[name, attribute] = value
    return n


def test_each_snapshot_has_its_own_verdict():
    n = pypsa.Network()
    n.set_snapshots(["night", "peak"])
    n.add("Bus", ["plant", "town"], v_nom=110.0, v_mag_pu_set=1.03)
    n.add("Generator", "g", bus="plant")
    n.add("Line", "l", bus0="plant", bus1="town", r=12.0, x=40.0)
    n.add("Load", "d", bus="town", p_set=pd.Series([30.0, 140.0], n.snapshots), q_set=25.0)
    before = nets.inputs(n)
    for snapshot, load_mw, verdict in [("night", 30, "solved"), (None, 140, "infeasible")]:
        found = gs.diagnose_ac(n, snapshot=snapshot)
        limit = two_bus_limit(1.03, (12 + 40j) / 110**2, load_mw + 25j)
        assert (found.verdict, found.weak_buses.index[0]) == (verdict, "town")
        assert found.factor == pytest.approx(limit, rel=1e-8)
        assert limit < found.proved_factor < 1.0001 * limit
        assert found.findings.empty
    assert "at snapshot peak" in str(found)
    assert n.c["Bus"].dynamic["v_mag_pu"].empty
    for name, table in nets.inputs(n).items():
        pd.testing.assert_frame_equal(table, before[name])
    with pytest.raises(gs.ModelError, match="Choose from night and peak"):
        gs.diagnose_ac(n, snapshot="noon")


def test_every_component_is_covered():
    n = nets.every_component(direct_current=False)
    snapshot = n.snapshots[1]
    found = gs.diagnose_ac(n, snapshot=snapshot, distributed_slack=True)
    assert found.verdict == "solved"
    assert 1 < found.factor <= found.proved_factor < np.inf
    n.pf(snapshot, distribute_slack=True)
    magnitude_pu = n.c["Bus"].dynamic["v_mag_pu"].loc[snapshot, found.voltage.index]
    np.testing.assert_allclose(found.voltage["vm_pu"], magnitude_pu, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_a_flat_start_cannot_cross_a_vector_group():
    n = estate(shift_degree=150.0)
    found, results = gs.diagnose_ac(n), n.c["Bus"].dynamic
    assert found.verdict == "solvable"
    assert "We tried that, and it converges" in str(found)
    assert found.findings.empty
    converged = n.pf()["converged"].all(axis=None)
    assert not converged or results["v_mag_pu"].abs().min(axis=None) < 0.5
    results["v_mag_pu"].loc["now"] = found.voltage["vm_pu"]
    results["v_ang"].loc["now"] = np.radians(found.voltage["va_degree"])
    assert n.pf("now", use_seed=True)["converged"].all(axis=None)
    assert results["v_mag_pu"].min(axis=None) > 0.95


def test_pf_is_stopped_in_time():
    n = estate(("Load", "house", "p_set", 2.0))
    found = gs.diagnose_ac(n, time_limit_s=0)
    assert found.verdict == "undecided"
    assert "has not converged within" in str(found)


@pytest.mark.parametrize(
    ("changes", "blamed"),
    [
        ([("Load", "house", "p_set", 40.0)], ("Load", "house", "p_set")),
        ([("Line", "street", "length", 150.0)], ("Line", "street", "length")),
        ([("Line", "cable", "b", 100.0)], ("Line", "cable", "b")),
        ([("Transformer", "t", "x", 4.0)], ("Transformer", "t", "x")),
        (
            [("Transformer", "t", ["type", "bus0", "bus1"], ["0.4 MVA 20/0.4 kV", "lv", "mv"])],
            ("Transformer", "t", "bus0"),
        ),
        (
            [("Bus", ["grid", "mv"], "v_nom", 1.0), ("Load", "shop", "p_set", 20.0)],
            ("Bus", "grid", "v_nom"),
        ),
        ([("Line", "street", "active", False)], ("Bus", "end", "control")),
        ([("Generator", "supply", "active", False)], ("Generator", "supply", "control")),
    ],
)
@pytest.mark.sampled
def test_a_slip_is_the_first_finding(changes, blamed, impatient):
    found = gs.diagnose_ac(estate(*changes))
    assert tuple(found.findings.iloc[0, :3]) == blamed


def test_contradicting_shifts(impatient):
    n = estate(shift_degree=150.0)
    n.add("Transformer", "spare", bus0="mv", bus1="lv", s_nom=0.4, x=0.04)
    finding = gs.diagnose_ac(n).findings.iloc[0]
    assert tuple(finding[:3]) == ("Transformer", "spare", "phase_shift")
    assert "add up to 150°" in finding["message"]
    assert "Transformer t" in finding["message"]


def pf_converges(n):
    try:
        return bool(n.copy().pf()["converged"].all(axis=None))
    except Exception:
        return False


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("component", "attributes", "column"),
    [
        ("Generator", {"bus": "lv", "control": "PV", "p_set": 0.0, "active": False}, "control"),
        ("Link", {"bus0": "mv", "bus1": "end", "p_set": 0.02, "active": False}, "active"),
        ("ShuntImpedance", {"bus": "end", "b": 0.1, "active": False}, "active"),
        ("Bus", {"v_nom": 20.0}, "control"),
    ],
)
def test_what_pf_takes_otherwise_is_the_finding(component, attributes, column):
    n = estate()
    n.add(component, "odd", **attributes)
    found = gs.diagnose_ac(n)
    assert ("n.pf() converges" in str(found)) == pf_converges(n)
    assert found.findings.iloc[:, :3].to_numpy().tolist() == [[component, "odd", column]]


@pytest.mark.filterwarnings("ignore")
def test_pf_does_not_see_an_optimised_dispatch():
    n = nets.pair([100.0], snapshots=range(1))
    n.add("Generator", "local", bus="east", p_nom=60.0, marginal_cost=1.0)
    n.c["Generator"].static.loc["plant", ["p_nom", "marginal_cost"]] = 500.0, 2.0
    n.optimize(log_to_console=False)
    assert "fix_optimal_dispatch" in gs.diagnose_ac(n).findings["message"][0]
    n.optimize.fix_optimal_dispatch()
    assert gs.diagnose_ac(n).findings.empty


def test_a_cure_is_tried_in_a_time_series_too(impatient):
    n = estate()
    n.set_snapshots(["night", "noon"])
    n.c["Load"].dynamic["p_set"]["house"] = [0.02, 40.0]
    (message,) = gs.diagnose_ac(n).findings["message"]
    assert "set it to 0.04. We tried that" in message
    assert n.c["Load"].dynamic["p_set"]["house"].tolist() == [0.02, 40.0]
