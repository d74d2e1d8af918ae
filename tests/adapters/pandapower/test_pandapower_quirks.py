"""Odd but real nets: each must be read as pandapower reads it, or be refused by name."""

import copy
from unittest import mock

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from support.pandapower_nets import add_line, chain, every_element, with_converters

import gridsync_plugin as gs

AC = {"voltage": "ac", "losses": True}


def ring():
    net = chain(500, 400, 600)
    add_line(net, 3, 0, 300)
    net.line["r_ohm_per_km"] = 3.0
    pp.create_loads(net, [1, 2, 3], [20.0, 35.0, 15.0], [4.0, 9.0, 2.0])
    return net


def assert_like_runpp(net, tables=("line", "ext_grid", "gen", "load"), **options):
    twin = copy.deepcopy(net)
    pp.runpp(twin, numba=False, lightsim2grid=False, **options)
    gs.run_convex_pf(net, **AC, **options)
    for name in tables:
        found, expected = (each[f"res_{name}"].filter(regex="^p_") for each in (net, twin))
        np.testing.assert_allclose(found, expected, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("options", [{}, {"init": "flat"}, {"distributed_slack": True}])
def test_slacks_at_one_bus_share_as_in_runpp(options):
    net = ring()
    pp.create_ext_grid(net, 0, slack_weight=3.0)
    pp.create_gens(net, [0, 0, 2], [12.0, 4.0, 9.0], slack=[True, False, False])
    net.gen["slack_weight"] = [0.5, 0.0, 2.0]
    assert_like_runpp(net, **options)
    expected = net.res_ext_grid["p_mw"].tolist()
    profiles = {("load", "scaling"): pd.DataFrame({0: [0.5, 1.0, 2.0]})}
    series = gs.solve_series(net, profiles, model="ac", **options)
    assert series.table("res_ext_grid", "p_mw").loc[1].tolist() == pytest.approx(expected)


def test_what_depends_on_the_voltage_counts_where_the_slack_is_shared():
    net = ring()
    pp.create_gen(net, 2, 5.0, 1.02, slack_weight=1.0)
    pp.create_load(net, 2, 10.0, const_i_p_percent=80.0)
    pp.create_ssc(net, 0, 0.4, 4.0, 1.0, controllable=False, vm_internal_pu=1.04)
    assert_like_runpp(net, ["line", "load"], distributed_slack=True)


def test_a_solver_of_constant_power_is_followed():
    net = ring()
    net.load["const_z_p_percent"] = 100.0
    assert_like_runpp(net, ["line"], algorithm="fdbx", max_iteration=99)


def test_a_disagreement_with_runpp_is_told():
    net = ring()
    runpp = pp.runpp

    def with_more_load(work, **options):
        work.load.loc[1, "p_mw"] += 2.0
        runpp(work, **options)

    with (
        mock.patch.object(pp, "runpp", with_more_load),
        pytest.warns(gs.GridSyncWarning, match="2 MW unbalanced in this model, at bus 2"),
    ):
        gs.compare_with_ac(net)


def test_a_blank_z_ohm_fuses():
    net = ring()
    pp.create_switch(net, 1, 3, "b")
    expected = gs.run_convex_pf(net, **AC).flow
    net.switch["z_ohm"] = None
    pd.testing.assert_frame_equal(gs.run_convex_pf(net, **AC).flow, expected)


def test_a_comparison_copes_with_branches_that_only_ac_drops():
    net = every_element()
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)
    branches = gs.compare_with_ac(net).branches
    assert np.isnan(branches.at[("line", 78), "ac_mw"])
    assert (branches["ac_mw"] - branches["convex_losses_voltage_mw"]).abs().max() < 1e-5


@pytest.mark.parametrize(
    ("keywords", "told"),
    [
        ({"run_control": True}, "run_control=True is ignored"),
        ({"enforce_p_lims": True}, "ignores enforce_p_lims=True"),
        ({"calculate_voltage_angles": False}, "ignores calculate_voltage_angles=False"),
        ({"enforce_q_lims": True, "losses": True}, "ignores enforce_q_lims=True"),
        ({"tdpf": True}, "ignores tdpf=True"),
    ],
)
def test_no_keyword_is_swallowed(keywords, told):
    net = ring()
    ConstControl(net, "load", "p_mw", 0)
    with pytest.warns(gs.GridSyncWarning, match=told):
        gs.run_convex_pf(net, **keywords)
    assert gs.run_convex_pf(net, enforce_p_lims=False, numba=False, init="dc").converged


@pytest.mark.parametrize("name", ["trafo_model", "trafo_loading", "trafo3w_losses"])
def test_a_wrong_choice_is_refused(name):
    with pytest.raises(gs.ModelError, match=f"{name}='tee' is not valid"):
        gs.run_convex_pf(ring(), **{name: "tee"})


def test_the_drivers_catch_a_failed_ac_run_and_go_on():
    net = ring()
    pp.set_user_pf_options(net, init="results")
    ConstControl(net, "load", "p_mw", 0, "p", DFData(pd.DataFrame({"p": [20.0, 7e3, 25.0]})))
    writer = OutputWriter(net, output_path=None, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, range(3), True, False, run=gs.run_convex_pf, **AC)
    assert writer.output["Parameters"]["powerflow_failed"].tolist() == [False, True, False]
    net.controller["in_service"], net.load["p_mw"] = False, 7e3
    with pytest.raises(pp.LoadflowNotConverged):
        run_control(net, run=gs.run_convex_pf, **AC)


def test_an_output_writer_logs_our_table_given_its_index():
    net = chain(400)
    pp.create_load(net, 1, 0.0)
    ConstControl(net, "load", "p_mw", 0, "p", DFData(pd.DataFrame({"p": [100.0, 200.0]})))
    gs.run_convex_pf(net)
    writer = OutputWriter(net, output_path=None, log_variables=[])
    writer.log_variable("res_sync_branch", "loading", index=net.res_sync_branch.index)
    run_timeseries(net, range(2), verbose=False, run=gs.run_convex_pf)
    np.testing.assert_allclose(writer.output["res_sync_branch.loading"][0], [0.25, 0.5])


@pytest.mark.parametrize(
    ("table", "row", "changes", "options"),
    [
        ("trafo", 1, {"vkr_percent": 40.0}, {}),
        ("trafo", 3, {"tap_step_percent": 1.0}, {}),
        ("trafo", 1, {"leakage_reactance_ratio_hv": 0.0, "leakage_resistance_ratio_hv": 0.0}, {}),
        ("trafo", 1, {"tap_pos": "high"}, {}),
        ("trafo3w", 0, {"vkr_lv_percent": 40.0}, {}),
        ("impedance", 0, {"bf_pu": np.nan}, {}),
        ("shunt", 0, {"vn_kv": 0.0}, {}),
        ("shunt", 0, {"step_dependency_table": True}, {}),
        ("line", 2, {"max_i_ka": "big"}, {}),
        ("line", 2, {"r_ohm_per_km": 0.0, "x_ohm_per_km": 0.0}, AC),
    ],
)
def test_the_element_behind_an_error_is_named(table, row, changes, options):
    net = every_element()
    net.trafo[["leakage_reactance_ratio_hv", "leakage_resistance_ratio_hv"]] = 0.5
    for column, value in changes.items():
        net[table][column] = net[table][column].astype(
            object if isinstance(value, str) else type(value)
        )
        net[table].loc[row, column] = value
    with pytest.raises(gs.ModelError, match=f"{table} {row}\\b"):
        gs.run_convex_pf(net, **options)


def test_an_unknown_converter_mode_is_named():
    net = with_converters()
    net.vsc.loc[1, "control_mode_dc"] = "droop"
    with pytest.raises(gs.ModelError, match="vsc 1"):
        gs.run_convex_pf(net)


@pytest.mark.parametrize("name", ["trafo", "trafo3w", "line", "shunt", "xward", "impedance"])
def test_blank_data_out_of_service_does_no_harm(name):
    net = every_element()
    expected = gs.run_convex_pf(net, **AC).flow
    spare = net[name].iloc[:1].assign(in_service=False).set_axis([99])
    spare[spare.select_dtypes(float).columns] = np.nan
    net[name] = pd.concat([net[name], spare])
    flow = gs.run_convex_pf(net, **AC).flow
    np.testing.assert_allclose(flow[expected.columns], expected, atol=1e-6)


def test_other_types_of_numbers_and_labels_are_read():
    net = every_element()
    expected = gs.run_convex_pf(net, **AC).flow.to_numpy()
    for name in ("line", "load", "switch", "gen", "trafo", "trafo3w", "shunt", "bus"):
        numeric = net[name].select_dtypes(["number", bool])
        net[name][numeric.columns] = numeric.convert_dtypes()
    net.switch["element"] = net.switch["element"].astype(float)
    net.gen.index, net.impedance.index = net.gen.index.astype(object), ["tie"]
    result = gs.run_convex_pf(net, **AC)
    np.testing.assert_allclose(result.flow, expected, atol=1e-9)
    assert {("impedance", "tie"), ("line", 0)} <= set(result.flow.columns)
    net.gen.index = ["north", -1]
    with pytest.raises(gs.ModelError, match="index of gen north and gen -1"):
        gs.run_convex_pf(net)


def test_a_missing_table_or_column_is_named():
    net = ring()
    del net.load["in_service"]
    with pytest.raises(gs.ModelError, match="load lacks the column in_service"):
        gs.run_convex_pf(net)
    del net["ssc"]
    with pytest.raises(gs.ModelError, match="no ssc table"):
        gs.run_convex_pf(net)


def test_characteristic_tables_replace_the_elements_own_data():
    net = every_element()
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 4, "step": [0, 2], "p_mw": [0.1, 0.5], "q_mvar": [0.0, -3.0]}
    )
    net.shunt[["step_dependency_table", "id_characteristic_table"]] = True, 4
    columns = {"voltage_ratio": 1.02, "angle_deg": 0.0, "vk_percent": 15.0, "vkr_percent": 0.3}
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [3, -2], **columns}
    )
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net.trafo.loc[0, "vk_percent"] = np.nan
    assert_like_runpp(net, ["trafo", "shunt"])
    net.shunt["step"] = 0
    gs.run_convex_pf(net)
    assert net.res_shunt.at[0, "p_mw"] == pytest.approx(0.1)
    net.trafo.loc[1, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    with pytest.warns(gs.GridSyncWarning, match="trafo 0 and trafo 1 share a characteristic"):
        gs.run_convex_pf(net)


def test_a_switch_away_from_its_line_is_told():
    net = ring()
    pp.create_switch(net, 1, 1, "l", closed=False)
    net.switch["bus"] = 0
    with pytest.warns(gs.GridSyncWarning, match="switch 0 is at neither end"):
        gs.run_convex_pf(net)


def test_our_advice_on_missing_columns_drops_no_load():
    net = chain(400, 400)
    pp.create_switch(net, 2, pp.create_bus(net, 100.0), "b")
    grid, injections = gs.to_grid(net), pd.DataFrame({2: [-7.0], 3: [-5.0]})
    advice = (
        "injections.reindex(columns=injections.columns.union(grid.nodes, sort=False), fill_value=0)"
    )
    with pytest.raises(gs.ModelError) as caught:
        gs.solve_series(grid, injections)
    assert advice in str(caught.value)
    np.testing.assert_allclose(gs.solve_series(grid, eval(advice)).flow, 12)


def test_an_old_pandapower_is_told_what_is_needed():
    net = ring()
    with (
        mock.patch.object(pp, "__version__", "2.14.11"),
        pytest.raises(gs.ModelError, match=r"pandapower 3\.5 or newer"),
    ):
        gs.to_grid(net)


def test_a_line_without_impedance_is_named_and_not_the_trafo_that_feeds_it():
    net = ring()
    low, far = pp.create_buses(net, 2, 20.0)
    pp.create_transformer(net, 1, low, "40 MVA 110/20 kV")
    pp.create_line_from_parameters(net, low, far, 0.0, 0.1, 0.3, 0.0, 1.0, index=17)
    with pytest.raises(gs.AcNotConverged, match="on line 17, which has no impedance"):
        gs.to_grid(net, **AC)


@pytest.mark.parametrize("table", ["line", "trafo", "trafo3w", "switch", "shunt", "ward", "dcline"])
def test_a_missing_column_of_buses_is_named(table):
    net = every_element()
    column = net[table].filter(like="bus").columns[-1]
    del net[table][column]
    with pytest.raises(gs.ModelError, match=f"net.{table} lacks the column {column}"):
        gs.run_convex_pf(net)


def test_shunts_and_wards_show_the_voltage_that_was_used():
    net, reference = every_element(), every_element()
    pp.runpp(reference, numba=False)
    gs.run_convex_pf(net, **AC)
    for name in ("res_shunt", "res_ward", "res_xward"):
        np.testing.assert_allclose(net[name]["vm_pu"], reference[name]["vm_pu"], atol=1e-7)


def test_slack_gens_at_one_bus_share_as_in_runpp_with_estimated_voltages():
    net = ring()
    net.ext_grid["in_service"] = False
    pp.create_gens(net, [0, 0, 0], [17.0, 3.0, 4.0], slack=[True, True, False])
    reference = copy.deepcopy(net)
    pp.runpp(reference, numba=False)
    gs.run_convex_pf(net, voltage="estimated")
    np.testing.assert_allclose(net.res_gen["p_mw"], reference.res_gen["p_mw"], atol=1e-3)


def test_an_ac_solution_that_no_grid_runs_at_is_named_and_not_ours():
    net = chain(100)
    pp.create_load(net, 1, 10.0)
    start = {"init_vm_pu": np.array([1.0, 0.1]), "init_va_degree": np.array([0.0, -84.0])}
    pp.set_user_pf_options(net, **start)
    with pytest.warns(gs.GridSyncWarning, match="collapsed voltage at bus 1"):
        gs.compare_with_ac(net)
    assert gs.run_convex_pf(net, voltage="ac").voltage_pu[1].item() > 0.99
    pp.create_gen(net, 1, 0.0)
    net.user_pf_options["init_va_degree"][1] = -174.0
    with pytest.warns(gs.GridSyncWarning, match="over 90° across line 0"):
        gs.compare_with_ac(net)
