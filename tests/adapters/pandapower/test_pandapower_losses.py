import copy

import numpy as np
import pandapower as pp
import pytest
from support.pandapower_nets import bundled, chain, every_element

import gridsync_plugin as gs

FLOWS = {
    "res_line": ["p_from_mw", "p_to_mw", "pl_mw"],
    "res_trafo": ["p_hv_mw", "p_lv_mw", "pl_mw"],
    "res_trafo3w": ["p_hv_mw", "p_mv_mw", "p_lv_mw", "pl_mw"],
    "res_impedance": ["p_from_mw", "p_to_mw", "pl_mw"],
    "res_ext_grid": ["p_mw"],
    "res_shunt": ["p_mw"],
    "res_bus": ["p_mw", "vm_pu"],
}


def awkward_net():
    net = every_element()
    pp.create_ssc(net, 21, 10, 50, 1.02)
    # With an ssc runpp starts flat, and across 150° it would end at 0.03 pu.
    net.trafo["shift_degree"] = 0.0
    pp.set_user_pf_options(net, trafo_model="pi", switch_rx_ratio=0.5)
    net.impedance[["rtf_pu", "xtf_pu"]] = 0.02, 0.07
    # At the slack's own bus, runpp's res_ext_grid would leave the voltage dependence out.
    net.load["const_z_p_percent"] = 30.0 * (net.load["bus"] != net.ext_grid["bus"][0])
    return net


@pytest.mark.parametrize(
    "build", [every_element, awkward_net, "case118", "case300", "mv_oberrhein"]
)
def test_with_ac_voltages_the_flows_are_those_of_runpp(build):
    net = bundled(build) if isinstance(build, str) else build()
    reference = copy.deepcopy(net)
    pp.runpp(reference, numba=False)
    gs.run_convex_pf(net, losses=True, voltage="ac")
    for table, columns in FLOWS.items():
        if (table, build) != ("res_bus", awkward_net):  # runpp's own bus sums leave out const_z.
            np.testing.assert_allclose(
                net[table][columns], reference[table][columns], atol=1e-4, err_msg=table
            )


@pytest.mark.parametrize(
    ("name", "rms_mw", "most_of_dc"),
    [
        ("case118", [7.5, 7.5, 1.8], 1 / 3),
        ("case1354pegase", [27.6, 27.6, 3.6], 1 / 3),
        ("case9241pegase", [62, 62, 4.9], 0.1),
    ],
)
def test_losses_explain_most_of_the_error_of_dc(name, rms_mw, most_of_dc):
    comparison = gs.compare_with_ac(bundled(name))
    found_mw = comparison.summary["rms_mw"]
    assert found_mw.iloc[:3].tolist() == pytest.approx(rms_mw, abs=0.05)
    assert found_mw["convex_losses"] <= most_of_dc * found_mw["linear"]
    assert comparison.summary.loc["convex_losses_voltage", "max_mw"] < 1e-4
    assert comparison.causes["rms_mw"].idxmax() == "losses"


def test_the_comparison_is_that_of_the_hosts_own_solvers():
    net = every_element()
    before = pp.to_json(net)
    table = gs.compare_with_ac(net).branches
    assert pp.to_json(net) == before
    np.testing.assert_allclose(
        table[["sine_mw", "losses_mw", "voltage_mw"]].sum(axis=1), table["dc_error_mw"], atol=1e-9
    )
    for run, column in [(pp.runpp, "ac_mw"), (pp.rundcpp, "linear_mw")]:
        run(net)
        lines = table[column]["line"]
        np.testing.assert_allclose(lines, net.res_line["p_from_mw"][lines.index], atol=1e-6)


@pytest.mark.parametrize(
    ("load_mw", "verdict", "told"),
    [(70, "normal", "does not show that AC has"), (130, "infeasible", "does not prove")],
)
def test_if_ac_fails_our_verdict_is_not_passed_off_as_its(load_mw, verdict, told):
    net = chain(100)
    pp.create_load(net, 1, load_mw)
    comparison = gs.compare_with_ac(net)
    assert (comparison.ac_converged, comparison.verdict) == (False, verdict)
    assert comparison.margin.factor == pytest.approx(100 / load_mw)
    assert comparison.summary.isna().all(axis=None)
    assert told in repr(comparison)


def test_outages_are_those_of_the_net_with_the_line_out():
    net = every_element()
    table = gs.screen_outages(net)
    assert table.loc[("line", 78), "verdict"] == "normal"  # It is open at one end.
    assert table.loc[("trafo3w_lv", 0), "cut_off_mw"] == pytest.approx(8.8 + 2 * 0.8 / 0.92)
    whole = gs.screen_outages(net, outages=[("trafo3w", 0)]).iloc[0]
    assert list(whole["cut"].nodes) == net.trafo3w.loc[0, ["mv_bus", "lv_bus"]].tolist()
    net.line.loc[1, "in_service"] = False
    state = gs.run_convex_pf(net).state()
    assert table.loc[("line", 1), "max_loading"] == pytest.approx(state.loading.max())
    assert table.loc[("line", 1), "max_angle_edge"] == state.loading.idxmax()


def test_series_take_a_column_for_each_of_the_users_buses():
    net = every_element()
    net.ward, net.xward, net.dcline = (net[name].iloc[:0] for name in ("ward", "xward", "dcline"))
    gs.run_convex_pf(net)
    injections = -net.res_bus[["p_mw"]].dropna().T
    flow_mw = gs.solve_series(gs.to_grid(net), injections).flow["line"].iloc[0]
    np.testing.assert_allclose(flow_mw, net.res_line["p_from_mw"][flow_mw.index], atol=1e-7)


def test_what_the_ac_flow_cannot_follow_or_use_is_named():
    net = bundled("case9")
    pp.set_user_pf_options(net, tdpf=True, distributed_slack=True)
    with pytest.warns(gs.GridSyncWarning, match="tdpf=True|distributed_slack=True") as told:
        gs.compare_with_ac(net)
    assert "tdpf=True and distributed_slack=True" in " ".join(str(each.message) for each in told)
    net = bundled("case9")
    net.load.loc[1, "q_mvar"] = np.nan
    with pytest.raises(gs.ModelError, match="q_mvar of load 1"):
        gs.compare_with_ac(net)
