import copy
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from support import pandapower_nets as nets
from support.ac_oracles import two_bus_limit
from support.pandapower_nets import chain

import gridsync_plugin as gs
from gridsync_plugin.adapters.pandapower.host import PandapowerHost
from gridsync_plugin.analysis.diagnosis import evidence


def _estate():
    """An MV cable, a transformer and an LV feeder, with indices that are not positions."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [10, 10, 0.4, 0.4, 0.4], index=[50, 40, 7, 8, 9])
    pp.create_ext_grid(net, 50, 1.02)
    pp.create_line(net, 50, 40, 1.8, "NA2XS2Y 1x185 RM/25 6/10 kV", index=3)
    pp.create_transformer(net, 40, 7, "0.4 MVA 10/0.4 kV", index=2)
    pp.create_lines(net, [7, 8], [8, 9], [0.12, 0.09], "NAYY 4x120 SE", index=[4, 5])
    pp.create_loads(net, [7, 8, 9, 9], [0.05, 0.03, 0.02, 0.01], 0.005, index=[11, 12, 13, 14])
    return net


ESTATE = _estate()


def estate(*changes):
    net = copy.deepcopy(ESTATE)
    for table, index, column, value in changes:
        net[table].loc[index, column] = value
    return net


def converges(net, **options):
    try:
        pp.runpp(net, numba=False, lightsim2grid=False, **options)
    except pp.LoadflowNotConverged:
        return False
    return True


def stepped_limit(net, **options):
    """Raise the schedule under ``runpp`` alone, each run starting from the last solution."""
    net, factor, step, start = copy.deepcopy(net), 0.0, 0.25, {}
    scaling = {name: net[name]["scaling"].copy() for name in ("load", "sgen", "gen")}
    while step > 2e-4 * factor:
        for name, given in scaling.items():
            net[name]["scaling"] = given * (factor + step)
        if converges(
            net,
            max_iteration=40 if net.load.filter(like="const").any(axis=None) else 10,
            **start,
            **options,
        ):
            factor += step
            start = {"init_vm_pu": net.res_bus["vm_pu"], "init_va_degree": net.res_bus["va_degree"]}
        else:
            step /= 2
    return factor


def follow_the_recipe(net, found):
    """Run the very call that the diagnosis prints."""
    call = re.search(r"Run (runpp\(.*\)), where", str(found))[1]
    eval(
        call, {"runpp": partial(pp.runpp, numba=False, lightsim2grid=False), "net": net, "d": found}
    )
    np.testing.assert_allclose(net.res_bus["vm_pu"], found.voltage["vm_pu"], atol=1e-5)


@pytest.mark.parametrize(("power_mva", "culprit"), [(90 + 30j, "load"), (-400 + 0j, "generation")])
def test_an_overloaded_line_is_proved_so(power_mva, culprit):
    net = nets.chain()
    pp.create_bus(net, 100.0, index=6)
    nets.add_line(net, 0, 6, 125, r_ohm=20)
    pp.create_load(net, 6, power_mva.real, power_mva.imag)
    before = copy.deepcopy(net)
    found, limit = gs.diagnose_ac(net), two_bus_limit(1.0, (20 + 80j) / 1e4, power_mva)
    assert (found.verdict, found.limited_by, found.weak_buses.index[0]) == (
        "infeasible",
        culprit,
        6,
    )
    assert limit * (1 - 1e-8) < found.factor < limit * (1 + 1e-8) < found.proved_factor
    assert found.proved_factor < limit * 1.0001
    assert f"It is {culprit} that must come down" in str(found)
    assert "no reactive limits" in str(found)
    assert found.findings.empty
    assert pp.toolbox.nets_equal(net, before)
    assert set(net) == set(before)


def _two_supplies(net):
    pp.create_ext_grid(net, 2, 1.01, -12.0)
    net.gen["in_service"] = [True, False]
    return {}


def _shared_slack(net):
    net.gen["slack_weight"] = [2.0, 0.5]
    return {"distributed_slack": True}


def _dependent_loads(net):
    net.load[["const_z_p_percent", "const_i_q_percent"]] = [5.0, 10.0]
    return {}


@pytest.mark.parametrize("change", [_two_supplies, _shared_slack, _dependent_loads])
def test_the_limit_is_that_of_stepping_runpp(change):
    net = nets.bundled("case9")
    options = change(net)
    net.load["scaling"] = net.gen["scaling"] = 4.0
    found, limit = gs.diagnose_ac(net, **options), stepped_limit(net, **options)
    assert found.factor == pytest.approx(limit, rel=1e-3)
    assert found.proved_factor >= limit
    if change is _dependent_loads:
        assert found.verdict == "undecided"
        assert "voltage-dependent loads" in str(found)
    else:
        assert found.verdict == "infeasible"


def test_every_element_is_covered():
    net = nets.every_element(asymmetric=True)
    found = gs.diagnose_ac(net)
    assert converges(net)
    assert found.verdict == "solved"
    assert 1 < found.factor <= found.proved_factor < np.inf
    np.testing.assert_allclose(found.voltage, net.res_bus[["vm_pu", "va_degree"]], atol=1e-7)
    assert set(found.weak_buses.index) == set(net.res_bus.dropna(subset="vm_pu").index)


def with_open_ends():
    net = estate()
    pp.create_switch(net, 9, 5, "l", closed=False)
    spare = pp.create_transformer(net, 40, 7, "0.4 MVA 10/0.4 kV")
    pp.create_switch(net, 7, spare, "t", closed=False)
    return net


@pytest.mark.parametrize("make", [estate, with_open_ends, nets.every_element])
def test_the_recipe_makes_runpp_converge(make):
    net = make()
    pp.set_user_pf_options(net, max_iteration=2)
    found = gs.diagnose_ac(net)
    assert found.verdict == "solvable"
    assert "We tried that, and it converges" in str(found)
    assert not converges(net)
    follow_the_recipe(net, found)


def test_a_tiny_impedance_needs_a_looser_tolerance():
    net = estate(("line", 3, "length_km", 1e-9))
    found = gs.diagnose_ac(net)
    assert found.verdict == "solvable"
    assert tuple(found.findings.iloc[0, :2]) == ("line", 3)
    assert "tolerance_mva=" in str(found)
    follow_the_recipe(net, found)


def test_what_no_proof_covers_is_named():
    limited, compensated = nets.bundled("case9"), estate(("load", 13, "p_mw", 1.0))
    limited.load["scaling"] = 5.0
    pp.set_user_pf_options(limited, enforce_q_lims=True)
    pp.create_svc(compensated, 8, 1, -10, 1.0, 135)
    for net, name in [(limited, "enforce_q_lims"), (compensated, "svc 0")]:
        found = gs.diagnose_ac(net)
        assert (found.verdict, found.proved_factor, found.certificate) == (
            "undecided",
            np.inf,
            None,
        )
        assert np.isnan(found.factor) == (net is compensated)
        assert name in str(found)


@pytest.mark.parametrize("field", ["scheduled_mw", "scheduled_mvar", "shunt_mva", "set_point_pu"])
def test_a_misread_net_is_never_called_infeasible(field, monkeypatch):
    read, net = PandapowerHost.read, estate(("load", 13, "p_mw", 1.0))
    assert gs.diagnose_ac(net).verdict == "infeasible"

    def misread(host, snapshot):
        network = read(host, snapshot)
        return replace(network, **{field: getattr(network, field) + 1e-4})

    monkeypatch.setattr(PandapowerHost, "read", misread)
    found = gs.diagnose_ac(net)
    assert found.verdict == "undecided"
    assert "what runpp models otherwise at bus" in str(found)


@pytest.mark.parametrize(
    ("changes", "blamed", "cure"),
    [
        ([("load", 12, "p_mw", 30.0)], ("load", 12, "p_mw"), "in kW, set it to 0.03."),
        ([("load", 12, "q_mvar", 5.0)], ("load", 12, "q_mvar"), "in kvar, set it to 0.005."),
        ([("line", 5, "length_km", 90.0)], ("line", 5, "length_km"), "set it to 0.09."),
        ([("line", 3, "length_km", 1800.0)], ("line", 3, "length_km"), "set it to 1.8."),
        ([("line", 5, "length_km", 0.0)], ("line", 5, "length_km"), "positive"),
        ([("bus", [7, 8, 9], "vn_kv", 400.0)], ("bus", 7, "vn_kv"), "set it to 0.4."),
        ([("bus", 50, "vn_kv", 10000.0)], ("bus", 50, "vn_kv"), "set it to 10."),
        ([("trafo", 2, "vn_lv_kv", 400.0)], ("trafo", 2, "vn_lv_kv"), "set it to 0.4."),
        ([("trafo", 2, "vn_hv_kv", 20.0)], ("trafo", 2, "vn_hv_kv"), "level of bus 40"),
        ([("trafo", 2, ["hv_bus", "lv_bus"], [7, 40])], ("trafo", 2, "hv_bus"), "swapped"),
        ([("line", 4, "from_bus", 40)], ("line", 4, "to_bus"), "Use a transformer"),
        ([("ext_grid", 0, "vm_pu", 10.0)], ("ext_grid", 0, "vm_pu"), "per unit"),
        ([("line", 4, "r_ohm_per_km", 225.0)], ("line", 4, "r_ohm_per_km"), "unit"),
        ([("line", 4, "x_ohm_per_km", 80.0)], ("line", 4, "x_ohm_per_km"), "unit"),
        ([("line", 3, "c_nf_per_km", 406e3)], ("line", 3, "c_nf_per_km"), "unit"),
        ([("trafo", 2, "vk_percent", 400.0)], ("trafo", 2, "vk_percent"), "unit"),
        ([("trafo", 2, "vkr_percent", 13.0)], ("trafo", 2, "vkr_percent"), "Swap them"),
        ([("trafo", 2, "pfe_kw", 950.0)], ("trafo", 2, "pfe_kw"), "set it to 0.95."),
        ([("trafo", 2, "tap_pos", 100)], ("trafo", 2, "tap_pos"), "ratio"),
        ([("ext_grid", 0, "in_service", False)], ("ext_grid", 0, "in_service"), "no slack"),
        ([("line", 5, "in_service", False)], ("bus", 9, "in_service"), "No slack supplies"),
    ],
)
def test_a_slip_is_the_first_finding(changes, blamed, cure):
    found = gs.diagnose_ac(estate(*changes))
    element, index, column, message = found.findings.iloc[0]
    assert (element, index, column) == blamed
    assert cure in message
    assert message in str(found)
    assert set(found.findings["element"]) == {element}


def test_a_capacitor_in_kvar():
    net = estate()
    pp.create_shunt(net, 9, -50.0)
    assert tuple(gs.diagnose_ac(net).findings.iloc[0, :3]) == ("shunt", 0, "q_mvar")


def test_an_imbalance_is_no_typing_error():
    net = nets.bundled("case39")
    net.load["scaling"] = 8.0
    found = gs.diagnose_ac(net)
    assert found.verdict == "infeasible"
    assert found.findings.empty
    assert "which the slack must take" in str(found)


def test_contradicting_shifts_blame_the_odd_transformer():
    net = estate()
    for index in (0, 5):
        pp.create_transformer(net, 40, 7, "0.4 MVA 10/0.4 kV", index=index)
    assert gs.diagnose_ac(net).findings.empty
    for shift_degree in (0.0, 120.0, 330.0):
        net.trafo.loc[0, "shift_degree"] = shift_degree
        (finding,) = gs.diagnose_ac(net).findings.to_numpy()
        assert tuple(finding[:3]) == ("trafo", 0, "shift_degree")


@pytest.mark.parametrize("name", ["example_simple", "case145"])
def test_a_healthy_net_has_no_findings(name):
    found = gs.diagnose_ac(nets.bundled(name))
    assert found.verdict == "solved"
    assert found.findings.empty
    assert found.certificate


def test_only_the_nose_decides_iwamotos_case():
    found = gs.diagnose_ac(nets.bundled("case11_iwamoto"))
    assert (found.verdict, found.certificate.method) == ("infeasible", "nose")
    assert found.factor == pytest.approx(0.99813, abs=1e-5)
    assert found.findings.empty


def test_other_functions_point_here():
    net = estate(("load", 13, "p_mw", 1.0))
    with pytest.raises(gs.AcNotConverged, match="diagnose_ac"):
        gs.run_convex_pf(net, voltage="ac")
    assert "diagnose_ac" in str(gs.compare_with_ac(net)).splitlines()[0]
    assert "not the AC limit" in str(gs.sync_margin(net))


def test_a_study_sees_a_change_in_reactive_power(tmp_path):
    cases = {"estate": estate(), "dead": estate(("ext_grid", 0, "in_service", False))}
    table = gs.study_cases(cases, diagnose=True, output=tmp_path / "a.csv")
    assert table["ac_verdict"].tolist() == ["solved", "undecided"]
    assert "no slack" in table.loc["dead", "ac_finding"]
    cases["estate"].load["q_mvar"] = 0.5
    table = gs.study_cases(cases, diagnose=True, output=tmp_path / "a.csv")
    assert table.loc["estate", "ac_verdict"] == "infeasible"


def test_a_scaling_in_percent_is_blamed_and_not_the_power():
    net = pandapower.networks.case33bw()
    net.load["scaling"] = 150.0
    findings = gs.diagnose_ac(net).findings
    assert set(findings["column"]) == {"scaling"}
    assert findings["message"].str.contains("by 150,").all()


def test_a_collapsed_solution_beside_a_device_that_we_lack_is_not_called_solved(monkeypatch):
    net = chain(500, 400)
    low = pp.create_bus(net, 20.0)
    pp.create_transformer(net, 2, low, "40 MVA 110/20 kV")
    pp.create_load(net, low, 5.0, 1.0)
    pp.create_svc(net, 1, 1.0, -10.0, 1.0, 145.0)
    pp.runpp(net, numba=False)
    assert net.res_bus["vm_pu"].min() < 0.1
    found = gs.diagnose_ac(net)
    assert found.verdict == "solvable"
    assert found.voltage["vm_pu"].min() > 0.85
    with monkeypatch.context() as patch:
        patch.setattr(evidence, "restart", lambda *_: None)
        patch.setattr(evidence, "cheap_cure", lambda *_: None)
        assert str(gs.diagnose_ac(net)).startswith("undecided: runpp converges, but at 0.03")
    net.trafo["shift_degree"] = 0.0
    assert gs.diagnose_ac(net).verdict == "solved"
