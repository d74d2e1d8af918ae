"""What a diagnosis says of runpp, of reactive limits and of culprits, held against runpp itself."""

import copy
import re
from contextlib import suppress

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl
from support.pandapower_nets import add_line, bundled, chain

import gridsync_plugin as gs


def run(net, **options):
    """Return a solved copy, or None."""
    net = copy.deepcopy(net)
    with suppress(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False, lightsim2grid=False, **options)
        return net


def scaled(net, factor):
    net = copy.deepcopy(net)
    for name in ("load", "gen", "sgen"):
        net[name]["scaling"] *= factor
    return net


def at_limit(net):
    solved = run(net, enforce_q_lims=True)
    return set(net.gen.index[solved.res_gen["q_mvar"] > net.gen["max_q_mvar"] - 1e-6])


@pytest.mark.parametrize(
    ("name", "load", "limit"),
    [("case14", 2.0, 1.777), ("case39", 1.0, 1.3), ("case300", 1.0, 0.930)],
)
@pytest.mark.sampled
def test_the_factor_and_the_order_under_reactive_limits_are_those_of_runpp(name, load, limit):
    """Beyond 1.31, runpp converges on case39 only here and there, far above the set points."""
    net = scaled(bundled(name), load)
    found = gs.diagnose_ac(net, enforce_q_lims=True)
    assert found.factor * load == pytest.approx(limit, rel=0.01)
    assert run(scaled(net, 0.995 * found.factor), enforce_q_lims=True, max_iteration=30)
    assert not run(scaled(net, 1.01 * found.factor), enforce_q_lims=True, max_iteration=30)
    assert (found.verdict, found.certificate) == ("solved" if limit > load else "undecided", None)
    turns = re.findall(
        r"gen (\d+) \(([\d.]+)\)", re.search("Out of reactive power.*", str(found))[0]
    )
    assert sorted(turns, key=lambda each: float(each[1])) == turns
    if name != "case300":
        for index, factor in turns[1::2]:
            assert int(index) not in at_limit(scaled(net, 0.97 * float(factor)))
            assert int(index) in at_limit(scaled(net, min(1.01 * float(factor), found.factor)))
    assert ("With enforce_q_lims=False, runpp converges" in str(found)) == (limit < load)


def test_limits_that_are_not_enforced_are_told_where_they_matter():
    assert "With enforce_q_lims=True we find no solution" in str(gs.diagnose_ac(bundled("case300")))
    net = bundled("case_illinois200")
    lowest_pu = run(net, enforce_q_lims=True).res_bus["vm_pu"].min()
    assert re.search(f"they bind at .* from {lowest_pu:.3g} to", str(gs.diagnose_ac(net)))
    assert "enforce_q_lims" not in str(gs.diagnose_ac(bundled("case9")))


def test_a_set_point_out_of_reach_is_solved_under_limits_as_by_runpp():
    net = chain()
    pp.create_bus(net, 100.0, index=1)
    net.bus["vn_kv"] = 110.0
    add_line(net, 0, 1, 1000, r_ohm=40)
    pp.create_load(net, 1, 20.0, 5.0)
    pp.create_gen(net, 1, 0.0, 1.06, min_q_mvar=-5.0, max_q_mvar=5.0)
    found, expected = gs.diagnose_ac(net), run(net, enforce_q_lims=True)
    assert found.verdict == "infeasible"
    assert "With enforce_q_lims=True, runpp converges" in str(found)
    gs.run_ac_pf(net, enforce_q_lims=True)
    assert net.res_bus["vm_pu"].tolist() == pytest.approx(expected.res_bus["vm_pu"].tolist())


@pytest.mark.parametrize(
    ("stored", "cure"),
    [
        ({"max_iteration": 2}, "max_iteration=50"),
        ({"init": "flat"}, 'init="dc"'),
        ({"algorithm": "gs", "max_iteration": 3}, None),
    ],
)
def test_the_cheap_cure_is_named(stored, cure):
    net = bundled("create_cigre_network_mv" if cure else "case14")
    net.trafo["shift_degree"] *= 5
    pp.set_user_pf_options(net, **stored)
    found = gs.diagnose_ac(net)
    assert found.verdict == "solvable"
    assert re.search(rf"runpp\(net, {cure or 'algorithm'}.* converges. We tried", str(found))


@pytest.mark.parametrize(("load_mw", "verdict"), [(0.09, "infeasible"), (0.04, "solvable")])
def test_a_loose_tolerance_decides_nothing(load_mw, verdict):
    net = pp.create_empty_network(sn_mva=100.0)
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 2, 0.4, 0.05, 0, 1)
    pp.create_load(net, 1, load_mw)
    expected = gs.diagnose_ac(net).factor
    pp.set_user_pf_options(net, tolerance_mva=1e-2)
    found = gs.diagnose_ac(net)
    assert run(net)
    assert (found.verdict, found.factor) == (verdict, pytest.approx(expected))
    assert "tolerance is too loose" in str(found)


def test_controllers_run_only_where_runpp_would_run_them():
    net = bundled("create_cigre_network_mv")
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9}
    net.trafo = net.trafo.assign(**taps, tap_step_percent=1.5, tap_changer_type="Ratio")
    DiscreteTapControl(net, 0, 1.03, 1.05)
    pp.set_user_pf_options(net, run_control=True)
    for run_control in (False, True):
        found, expected = (
            gs.diagnose_ac(net, run_control=run_control),
            run(net, run_control=run_control),
        )
        assert found.voltage["vm_pu"].tolist() == pytest.approx(expected.res_bus["vm_pu"].tolist())
        assert f"With run_control={not run_control}, runpp converges" in str(found)
        assert (found.certificate is None) == run_control
    assert net.trafo["tap_pos"][0] == 0


@pytest.mark.parametrize(
    ("name", "element", "index", "changes", "column"),
    [
        ("case39", "load", 5, {"p_mw": 6530.0}, "p_mw"),
        ("case39", "gen", 3, {"p_mw": 5080.0}, "p_mw"),
        ("case33bw", "line", 9, {"x_ohm_per_km": 0.0}, "x_ohm_per_km"),
        ("case33bw", "bus", 12, {"vn_kv": 0.4}, "vn_kv"),
        ("create_cigre_network_lv", "trafo", 2, {"sn_mva": 3e-4}, "sn_mva"),
        ("create_cigre_network_mv", "line", 1, {"length_km": 221.0}, "length_km"),
        ("example_multivoltage", "trafo", 1, {"tap_pos": 33}, "tap_pos"),
        ("example_simple", "line", 0, {"std_type": "NAYY 4x50 SE"}, "std_type"),
        ("case14", "gen", 1, {"min_q_mvar": 40.0, "max_q_mvar": 0.0}, "min_q_mvar"),
        ("case14", "bus", 0, {"in_service": False}, "in_service"),
    ],
)
def test_one_slip_is_one_finding(name, element, index, changes, column):
    net = bundled(name)
    net[element].loc[index, list(changes)] = list(changes.values())
    before = copy.deepcopy(net)
    findings = gs.diagnose_ac(net).findings
    assert findings.iloc[:, :3].to_numpy().tolist() == [[element, index, column]]
    assert pp.toolbox.nets_equal(net, before)


@pytest.mark.parametrize(("factor", "told"), [(1000, "If it is in kW"), (-1, "positive sign")])
def test_a_slip_in_a_whole_column_is_one_finding(factor, told):
    net = bundled("case33bw")
    net.load["p_mw"] *= factor
    (message,) = gs.diagnose_ac(net).findings["message"]
    assert told in message
    assert "26 more" in message


@pytest.mark.parametrize("name", ["case14", "case33bw", "create_cigre_network_lv"])
def test_too_much_load_is_no_slip(name):
    net = bundled(name)
    limit = gs.diagnose_ac(net).factor
    found = gs.diagnose_ac(scaled(net, 1.1 * limit))
    assert found.findings.empty
    assert "Weighing most in the proof" in str(found)


@pytest.mark.parametrize(
    ("std_type", "blamed"),
    [("NAYY 4x50 SE", ("line", 1)), ("NA2XS2Y 1x95 RM/25 12/20 kV", ("bus", 2))],
)
def test_a_spurs_type_tells_whether_its_end_or_the_line_is_wrong(std_type, blamed):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20.0, 20.0, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_line(net, 1, 2, 0.2, std_type)
    pp.create_load(net, 2, 0.05)
    finding = gs.diagnose_ac(net).findings.iloc[0]
    assert tuple(finding[:2]) == blamed
    assert "line 1" in finding["message"]


def test_the_equivalent_branches_of_an_overloaded_grid_are_no_finding():
    net = bundled("case89pegase")
    net.load["scaling"] = net.gen["scaling"] = 4.0
    diagnosis = gs.diagnose_ac(net)
    assert (diagnosis.verdict, list(diagnosis.findings["message"])) == ("infeasible", [])


@pytest.mark.parametrize("enforce_q_lims", [False, True])
@pytest.mark.parametrize("most_mvar", [np.inf, 30.0])
def test_reactive_limits_do_not_make_the_equations_of_runpp_look_different(
    most_mvar, enforce_q_lims
):
    net = bundled("case14")
    net.gen[["min_q_mvar", "max_q_mvar"]] = -most_mvar, most_mvar
    ends = {f"max_q_{end}_mvar": most_mvar for end in ("from", "to")}
    pp.create_dcline(net, 3, 9, 5.0, 0.0, 0.0, 1.02, 1.04, **ends)
    pp.create_sgen(net, 12, 1.0, 8.0, min_q_mvar=-2.0, max_q_mvar=2.0)
    diagnosis = gs.diagnose_ac(net, enforce_q_lims=enforce_q_lims)
    assert (diagnosis.verdict, list(diagnosis.findings["message"])) == ("solved", [])
    assert "do not cover what runpp" not in diagnosis.message
    assert enforce_q_lims or diagnosis.proved_factor < 1.1 * diagnosis.factor
