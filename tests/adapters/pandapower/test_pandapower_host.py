import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.contingency import run_contingency
from pandapower.control import ConstControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from support.pandapower_nets import (
    add_line,
    add_transformer,
    assert_same_tables,
    bundled,
    chain,
    every_element,
    tables,
    with_converters,
)

import gridsync_plugin as gs
from gridsync_plugin.solvers.sine import single


def overloaded():
    net = chain(900, 400)
    pp.create_load(net, 2, 450.0)
    return net


def test_an_overload_is_proved_in_the_users_names():
    net = overloaded()
    with pytest.raises(
        pp.LoadflowNotConverged, match="450 MW must reach bus 2 over line 1"
    ) as caught:
        gs.run_convex_pf(net)
    assert isinstance(caught.value, gs.NoNormalState)
    cut = caught.value.state.cut
    assert (list(cut.nodes), list(cut.edges)) == ([2], [("line", 1)])
    assert (cut.demand_mw, cut.capacity_mw) == pytest.approx((450, 400))
    assert "not on AC" in str(caught.value)


def test_a_cut_names_fused_buses_and_no_helper_nodes():
    net = every_element()
    net.load.loc[3, "p_mw"] = 5000.0
    cut = gs.solve(gs.to_grid(net)).cut
    assert set(cut.nodes) <= set(net.bus.index)
    assert net.load["bus"][3] in cut.nodes


def test_a_failure_leaves_no_old_result():
    net = overloaded()
    net.load["scaling"] = 0.1
    gs.run_convex_pf(net)
    net.load["scaling"] = 1.0
    with pytest.raises(gs.NoNormalState):
        gs.run_convex_pf(net)
    assert not net.converged
    assert net.res_line.isna().all(axis=None)
    assert "res_sync_branch" not in net


def test_no_ac_value_survives():
    net, fresh = bundled("case9"), bundled("case9")
    pp.runpp(net, numba=False)
    gs.run_convex_pf(net)
    gs.run_convex_pf(fresh)
    assert_same_tables(net, tables(fresh, results=True))


@pytest.mark.parametrize("options", [{}, {"voltage": "ac", "losses": True}])
def test_inputs_never_change(options):
    net = every_element()
    net.line.loc[77, "x_ohm_per_km"] = np.nan  # Out of service, so it is cleaned on the copy.
    net.bus["in_service"] = net.bus["in_service"].astype(object)
    before = tables(net, results=False)
    gs.run_convex_pf(net, **options)
    assert_same_tables(net, before, check_exact=True)


def test_to_grid_writes_nothing():
    net = every_element()
    before = pp.to_json(net)
    gs.to_grid(net, voltage="ac")
    assert pp.to_json(net) == before


def test_an_interruption_changes_no_input(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    net = every_element()
    before = tables(net, results=False)
    monkeypatch.setattr(single, "minimise", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gs.run_convex_pf(net)
    assert_same_tables(net, before, check_exact=True)
    assert not net.converged


@pytest.mark.parametrize("kind", ["json", "pickle", "excel"])
def test_results_survive_saving(kind, tmp_path):
    net = bundled("case14")
    gs.run_convex_pf(net)
    path = str(tmp_path / {"json": "a.json", "pickle": "a.p", "excel": "a.xlsx"}[kind])
    getattr(pp, f"to_{kind}")(net, path)
    loaded = getattr(pp, f"from_{kind}")(path)
    for name in ("res_sync_branch", "res_line"):
        pd.testing.assert_frame_equal(
            loaded[name], net[name], check_dtype=False, check_index_type=False
        )


def test_as_the_run_function_of_a_time_series():
    net = overloaded()
    ConstControl(net, "load", "p_mw", 0, "p", DFData(pd.DataFrame({"p": [200.0, 500.0, 100.0]})))
    writer = OutputWriter(net, output_path=None, log_variables=[("res_line", "p_from_mw")])
    pp.set_user_pf_options(net, tolerance_mva=1e-6)
    run_timeseries(net, range(3), run=gs.run_convex_pf, continue_on_divergence=True, verbose=False)
    assert writer.output["res_line.p_from_mw"][1][[0, 2]].tolist() == pytest.approx([200, 100])
    assert writer.output["Parameters"]["powerflow_failed"].tolist() == [False, True, False]


def test_as_the_run_function_of_a_control_loop():
    net = chain(400)
    pp.create_load(net, 1, 200.0)
    ConstControl(net, "load", "p_mw", 0)
    run_control(net, run=gs.run_convex_pf)
    assert net.res_bus["va_degree"][1] == pytest.approx(-30)


def test_as_the_run_function_of_a_contingency_analysis():
    net = chain(400)
    add_line(net, 0, 1, 400)
    pp.create_load(net, 1, 100.0)
    net.line["max_loading_percent"] = 100.0
    cases = {"line": {"index": [0, 1]}}
    run_contingency(net, cases, contingency_evaluation_function=gs.run_convex_pf)
    np.testing.assert_allclose(
        net.res_line["max_loading_percent"], 2 * net.res_line["loading_percent"]
    )


def test_a_misspelt_option_gets_the_nearest():
    with pytest.warns(gs.GridSyncWarning, match="Did you mean 'losses'"):
        gs.run_convex_pf(chain(100), loses=True)


def test_one_shift_spelled_two_ways_drives_no_flow():
    net = chain()
    low = pp.create_bus(net, 20.0)
    add_transformer(net, 0, low, -30.0)
    add_transformer(net, 0, low, 330.0)
    pp.create_load(net, low, 12.0)
    gs.run_convex_pf(net)
    np.testing.assert_allclose(net.res_trafo["p_hv_mw"], 6.0)


def test_a_series_capacitor_is_certified():
    net = chain(500, -2000)
    add_line(net, 0, 2, 1000)
    pp.create_load(net, 2, 80.0)
    assert gs.run_convex_pf(net).state().certified
    assert net.res_line["p_from_mw"][1] == pytest.approx(32, abs=0.05)


def test_two_external_grids_both_hold_their_angle():
    net = chain(1000, 1000)
    pp.create_ext_grid(net, 2, va_degree=-10.0)
    pp.create_load(net, 1, 50.0)
    gs.run_convex_pf(net)
    assert net.res_bus["va_degree"][2] == pytest.approx(-10)
    np.testing.assert_allclose(net.res_ext_grid["p_mw"], [112.13, -62.13], atol=0.005)


def test_zero_reactance_is_a_coupler_and_a_loop_of_them_an_error():
    net = chain(np.inf)
    net.line["r_ohm_per_km"] = 0.5
    pp.create_load(net, 1, 10.0)
    with pytest.warns(gs.GridSyncWarning, match="line 0"):
        gs.run_convex_pf(net)
    assert net.res_line["p_from_mw"][0] == 10
    add_line(net, 0, 1, np.inf)
    with pytest.warns(gs.GridSyncWarning), pytest.raises(gs.ModelError, match="line 0 and line 1"):
        gs.run_convex_pf(net)


def test_load_without_a_slack_is_not_dropped_in_silence():
    net = chain(100, 100)
    pp.create_load(net, 2, 7.0)
    net.line.loc[1, "in_service"] = False
    with pytest.warns(gs.GridSyncWarning, match=r"load 0 \(7 MW at bus 2\)"):
        gs.run_convex_pf(net)


def test_the_slack_is_blamed_when_it_is_the_cause():
    net = chain(50, 900)
    pp.create_gen(net, 1, 500.0, slack_weight=9.0)
    pp.create_load(net, 2, 420.0)
    with pytest.raises(gs.NoNormalState, match=r"losses=True, or distributed_slack=True"):
        gs.run_convex_pf(net)
    assert gs.run_convex_pf(net, distributed_slack=True).converged


def test_converters_carry_their_set_point():
    net = with_converters()
    gs.run_convex_pf(net)
    assert abs(net.res_line_dc["p_from_mw"][0]) == pytest.approx(20)
    assert net.res_ext_grid["p_mw"][0] == pytest.approx(60)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("trafo", "shift_degree", np.nan),
        ("trafo", "sn_mva", 0.0),
        ("trafo3w", "vk_mv_percent", np.nan),
        ("line", "x_ohm_per_km", np.inf),
        ("line", "to_bus", 999),
        ("load", "p_mw", np.nan),
        ("gen", "scaling", np.nan),
        ("ext_grid", "va_degree", np.nan),
        ("switch", "element", 999),
    ],
)
def test_bad_data_is_named(table, column, value):
    net = every_element()
    net[table].loc[0, column] = value
    with pytest.raises(gs.ModelError, match=f"{column} of {table} 0"):
        gs.run_convex_pf(net)


def test_nets_that_cannot_be_modelled_say_why():
    without_slack, with_tcsc = chain(100), chain(100)
    without_slack.ext_grid["in_service"] = False
    pp.create_tcsc(with_tcsc, 0, 1, 1, -10, 5, 140)
    for net, told in [
        (without_slack, "no slack"),
        (with_tcsc, "tcsc 0 is not supported"),
        (pp.create_empty_network(), "empty"),
        (pp.pandapowerNet({**chain(100), "sn_mva": "100"}), "sn_mva is '100'"),
        ("case9", "A str has no result tables"),
    ]:
        with pytest.raises(gs.ModelError, match=told):
            gs.run_convex_pf(net)


def test_a_tap_step_that_its_table_lacks_is_named():
    net = every_element()
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    columns = {"voltage_ratio": 1.0, "angle_deg": 0.0, "vk_percent": 15.0, "vkr_percent": 0.3}
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [0, 1], **columns}
    )
    with pytest.raises(gs.ModelError, match="tap_pos of trafo 0"):
        gs.run_convex_pf(net)
    net.trafo.loc[0, "tap_pos"] = 1
    assert gs.to_grid(net).capacity["trafo", 0] == pytest.approx(40 / 0.15, rel=1e-3)


def test_a_dcline_from_a_dead_bus_is_named():
    net = chain(100)
    pp.create_dcline(net, pp.create_bus(net, 100.0), 1, 50, 0, 0, 1, 1)
    with pytest.warns(gs.GridSyncWarning, match="One end of dcline 0"):
        gs.run_convex_pf(net)
