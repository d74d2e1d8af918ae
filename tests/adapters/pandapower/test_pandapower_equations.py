"""The reactive side and the ratings, against runpp and rundcpp."""

import copy

import numpy as np
import pandapower as pp
import pytest
from support.equations import assert_solves, reactive_reader
from support.pandapower_nets import chain, every_element, with_converters

import gridsync_plugin as gs
from gridsync_plugin.adapters.pandapower.ac import node_voltage_pu
from gridsync_plugin.adapters.pandapower.internals import Conversion
from gridsync_plugin.analysis.series import at_ac_solution
from gridsync_plugin.network.ybus import end_power_mva


def demanding_net():
    """Every element, with loads whose shares differ at one bus and between fused buses."""
    net = every_element(asymmetric=True)
    pp.create_load(net, 40, 6.0, 2.0, const_z_p_percent=70, const_i_q_percent=40)
    pp.create_load(net, 7, 3.0, 1.0, const_i_p_percent=50, const_z_q_percent=90)
    pp.create_load(net, net.sgen.at[0, "bus"], 2.0, 1.0, const_z_p_percent=30, const_i_p_percent=20)
    pp.create_load(net, net.motor.at[0, "bus"], 1.0, 1.0, const_z_q_percent=60)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70.0, 0.004
    net.gen["max_p_mw"], net.sgen["max_p_mw"], net.sgen["max_q_mvar"] = 18.0, 4.0, 0.5
    net.switch["in_ka"] = 0.2
    net.trafo.loc[0, ["vn_hv_kv", "vn_lv_kv", "df", "parallel"]] = 115.0, 21.0, 0.8, 2
    net.trafo3w["vn_mv_kv"], net.line["df"] = 21.0, 0.9
    return net


def solved_voltage_pu(net, network, options):
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False, lightsim2grid=False, tolerance_mva=1e-10, max_iteration=30)
    conversion = Conversion.of(net, options)
    return solved, node_voltage_pu(solved, conversion, network.circuit)


def assert_loading_as_in_tables(percent, net):
    for name in ("line", "trafo", "switch", "line_dc"):
        if name in percent.index.get_level_values(0):
            expected = net[f"res_{name}"]["loading_percent"][percent[name].index]
            np.testing.assert_allclose(percent[name], expected, atol=1e-6)
    if len(net.trafo3w):
        worst = max(percent[f"trafo3w_{leg}", 0] for leg in ("hv", "mv", "lv"))
        assert worst == pytest.approx(net.res_trafo3w.at[0, "loading_percent"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trafo_model": "pi", "trafo3w_losses": "star", "switch_rx_ratio": 0.5},
        {"calculate_voltage_angles": False, "voltage_depend_loads": False},
        {"consider_line_temperature": True, "enforce_p_lims": True, "enforce_q_lims": True},
        {"neglect_open_switch_branches": True, "trafo_loading": "power"},
    ],
)
def test_the_solution_of_runpp_solves_the_network_and_gives_its_loading(options):
    net = demanding_net()
    pp.set_user_pf_options(net, **options)
    network = reactive_reader(net).read(None)
    solved, voltage_pu = solved_voltage_pu(net, network, options)
    assert_solves(network, voltage_pu)
    assert network.unmodelled == ("enforce_q_lims",) * ("enforce_q_lims" in options)

    circuit = network.circuit
    at_ends_pu = np.abs(voltage_pu[circuit.graph.start]), np.abs(voltage_pu[circuit.graph.end])
    percent = circuit.ratings.loading_percent(*end_power_mva(circuit, voltage_pu), at_ends_pu)
    assert_loading_as_in_tables(
        circuit.edges.to_series().map(dict(zip(circuit.edges, percent, strict=True))), solved
    )

    at_solution = at_ac_solution(host := reactive_reader(net, voltage="ac"), host.read(None))
    assert_solves(at_solution, at_solution.ac_voltage_pu[0], atol=1e-5)
    np.testing.assert_allclose(at_solution.ac_voltage_pu[0], voltage_pu, atol=1e-7)


def test_compensators_hold_their_voltage_and_are_named():
    net = chain(400, 300, 500)
    pp.create_load(net, 3, 60.0, 20.0)
    pp.create_svc(net, 1, 1.0, -10.0, 1.01, 145.0)
    pp.create_ssc(net, 3, 0.2, 5.0, 0.99)
    network = reactive_reader(net).read(None)
    assert network.unmodelled == ("svc 0", "ssc 0")
    assert network.held_voltage_pu()[0].tolist()[:4] == [1.0, 1.01, 1.0, 0.99]
    assert reactive_reader(with_converters()).read(None).unmodelled == (
        "vsc 0 and vsc 1",
        "line_dc 0",
    )


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("load", "q_mvar", np.nan),
        ("load", "const_z_q_percent", np.nan),
        ("load", "const_i_p_percent", 120.0),
        ("shunt", "q_mvar", np.nan),
        ("ward", "qz_mvar", np.inf),
        ("xward", "qs_mvar", np.nan),
        ("motor", "cos_phi", 1.2),
        ("asymmetric_sgen", "q_b_mvar", np.nan),
        ("dcline", "vm_from_pu", 1.05),
    ],
)
def test_bad_reactive_data_is_named_only_where_it_counts(table, column, value):
    net = every_element(asymmetric=True)
    pp.create_gen(net, net.dcline.at[0, "from_bus"], 1.0, 1.01)
    net[table].loc[0, column] = value
    assert gs.solve(gs.to_grid(net)).solved
    with pytest.raises(gs.ModelError, match=f"{table} 0"):
        reactive_reader(net).read(None)


@pytest.mark.parametrize("make", [every_element, with_converters])
@pytest.mark.parametrize("trafo_loading", ["current", "power"])
def test_linear_loading_is_that_of_rundcpp(make, trafo_loading):
    net = make()
    net.switch["in_ka"] = 0.2
    result = gs.run_convex_pf(net, method="linear", trafo_loading=trafo_loading)
    pp.rundcpp(net, trafo_loading=trafo_loading)
    assert_loading_as_in_tables(result.loading_percent.iloc[0], net)
    assert_loading_as_in_tables(result.state().loading_percent, net)


@pytest.mark.parametrize("voltage", ["flat", "setpoint", "ac"])
def test_lossy_loading_is_that_of_the_tables(voltage):
    net = demanding_net()
    result = gs.run_convex_pf(net, voltage=voltage, losses=True)
    assert_loading_as_in_tables(result.state().loading_percent, net)
    assert np.isnan(result.loading_percent["impedance", 0]).all()


def test_a_printed_state_names_the_worst_overload():
    net = chain(900, 900)
    pp.create_load(net, 2, 100.0)
    assert "Overload" not in repr(gs.run_convex_pf(net))
    net.line["max_i_ka"] = [0.5, 1 / 3**0.5 / 2]
    assert "line 1 is at 200.0 % of its rating, the worst of 2" in repr(gs.run_convex_pf(net))
