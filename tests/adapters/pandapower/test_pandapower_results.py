import copy
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from support.pandapower_nets import (
    add_transformer,
    angle_gap,
    assert_same_tables,
    bundled,
    every_element,
    lossless_twin,
    tables,
    with_converters,
)

import gridsync_plugin as gs
from gridsync_plugin.adapters.pandapower.files import bundled_nets


@pytest.mark.parametrize(
    ("name", "load_factor"),
    [("case9", 1), ("case30", 12), ("case39", 3), ("case118", 3), ("case1354pegase", 1.5)],
)
def test_angles_are_those_of_runpp_on_a_lossless_twin(name, load_factor):
    net = lossless_twin(bundled(name), load_factor)
    net.trafo["shift_degree"] += 6.0 * (net.trafo.index % 3 == 0)
    reference = copy.deepcopy(net)
    pp.runpp(reference, tolerance_mva=1e-10, init="dc", numba=False)
    assert gs.run_convex_pf(net).converged
    assert angle_gap(net.res_bus["va_degree"], reference.res_bus["va_degree"]) < 1e-8
    for table, column in [("res_line", "p_from_mw"), ("res_ext_grid", "p_mw")]:
        np.testing.assert_allclose(net[table][column], reference[table][column], atol=1e-5)


def two_slacks():
    net = every_element()
    pp.create_ext_grid(net, 21, va_degree=1.0)
    pp.create_gen(net, 12, 4.0, vm_pu=1.02)
    return net


def slack_generator():
    net = bundled("case14")
    net.ext_grid["in_service"] = False
    net.gen.loc[1, "slack"] = True
    return net


def with_compensators():
    net = bundled("case9")
    pp.create_svc(net, 4, 1, -10, 1.0, 140)
    pp.create_ssc(net, 6, 0, 5, 1.0)
    return net


@pytest.mark.parametrize(
    "build", [every_element, two_slacks, slack_generator, with_converters, with_compensators]
)
def test_linear_tables_are_those_of_rundcpp(build):
    net, reference = build(), build()
    pp.rundcpp(reference)
    assert gs.run_convex_pf(net, method="linear").verdict[0] == "approximate"
    assert_same_tables(net, tables(reference, results=True), atol=1e-8, rtol=1e-9)
    assert net.converged


def test_asymmetric_loads_count_in_the_balance():
    plain, net = every_element(), every_element(asymmetric=True)
    gs.run_convex_pf(plain)
    gs.run_convex_pf(net)
    extra_mw = net.res_ext_grid["p_mw"][0] - plain.res_ext_grid["p_mw"][0]
    assert extra_mw == pytest.approx(0.7 - 0.4)


def test_the_branch_table_matches_the_standard_ones():
    net = every_element()
    gs.run_convex_pf(net)
    lines = net.res_sync_branch.query("element == 'line'").set_index("index")
    flow_mw = lines["capacity"] * np.sin(lines["angle"])
    np.testing.assert_allclose(flow_mw, net.res_line["p_from_mw"][lines.index], atol=1e-9)
    np.testing.assert_allclose(lines["loading"], np.abs(np.sin(lines["angle"])), atol=1e-12)


def test_distributed_slack_is_shared_as_in_runpp():
    net = lossless_twin(bundled("case39"))
    net.gen["slack_weight"] = net.gen["p_mw"] / 500
    net.load["p_mw"] *= 1.1
    reference = copy.deepcopy(net)
    pp.runpp(
        reference, distributed_slack=True, tolerance_mva=1e-10, numba=False, lightsim2grid=False
    )
    gs.run_convex_pf(net, distributed_slack=True)
    np.testing.assert_allclose(net.res_gen["p_mw"], reference.res_gen["p_mw"], atol=1e-6)
    assert angle_gap(net.res_bus["va_degree"], reference.res_bus["va_degree"]) < 1e-8


def test_set_point_voltages_match_runpp_where_every_bus_has_one():
    net = lossless_twin(bundled("case30"), 5)
    net.gen["vm_pu"] = np.linspace(0.95, 1.06, len(net.gen))
    reference = copy.deepcopy(net)
    pp.runpp(reference, tolerance_mva=1e-10, numba=False)
    gs.run_convex_pf(net, voltage="setpoint")
    columns = ["vm_pu", "va_degree"]
    pd.testing.assert_frame_equal(net.res_bus[columns], reference.res_bus[columns], atol=1e-7)


def test_a_phase_shifter_in_a_loop_drives_the_flow_of_runpp():
    net = lossless_twin(bundled("case9"))
    add_transformer(net, 3, 6, shift_degree=25.0)
    reference = copy.deepcopy(net)
    pp.runpp(reference, tolerance_mva=1e-10, numba=False)
    gs.run_convex_pf(net)
    assert net.res_trafo["p_hv_mw"][0] == pytest.approx(reference.res_trafo["p_hv_mw"][0])


@pytest.mark.parametrize("name", list(bundled_nets()))
@pytest.mark.sampled
def test_every_bundled_net_gets_a_state_or_a_proof(name):
    with warnings.catch_warnings(action="ignore"):
        net = getattr(pandapower.networks, name)()
        reference = copy.deepcopy(net)
        pp.rundcpp(reference)
        grid = gs.to_grid(net)
        gs.run_convex_pf(net, method="linear")
        if not len(net.asymmetric_load):
            np.testing.assert_allclose(
                net.res_line["p_from_mw"], reference.res_line["p_from_mw"], atol=1e-5
            )
    state = gs.solve(grid)
    if state.verdict == "infeasible":
        inside = grid.nodes.isin(state.cut.nodes)
        assert abs(grid.injection[inside].sum()) > grid.capacity[state.cut.edges].abs().sum()
    else:
        assert state.verdict == "normal"
        flow_mw = grid.capacity * np.sin(grid.incidence.T @ state.angle - grid.shift)
        is_free = np.isnan(grid.topology.fixed_angle)
        assert np.abs(grid.incidence @ flow_mw - grid.injection)[is_free].max() < 1e-5
