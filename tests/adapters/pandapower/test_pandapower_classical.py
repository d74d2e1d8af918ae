import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import nine_bus
from support.graphs import library_case
from support.pandapower_nets import add_transformer, bundled, every_element

import gridsync_plugin as gs

CLASSICAL = {"model": "classical"}
MACHINES = [("ext_grid", 0), ("gen", 0), ("gen", 1)]


def nine_buses():
    net = bundled("case9")
    net.ext_grid["vm_pu"], net.gen["vm_pu"] = 1.04, 1.025
    return net


def test_the_published_values_from_options():
    data = {"xd_prime": nine_bus.XD_PRIME, "inertia": nine_bus.INERTIA}
    options = {name: dict(zip(MACHINES, values, strict=True)) for name, values in data.items()}
    nine_bus.check_published_values(gs.to_grid(nine_buses(), **CLASSICAL, **options))


def test_the_published_values_from_columns():
    net = nine_buses()
    for name, values in [("xd_prime", nine_bus.XD_PRIME), ("inertia", nine_bus.INERTIA)]:
        net.ext_grid[name], net.gen[name] = values[0], values[1:]
    nine_bus.check_published_values(gs.to_grid(net, **CLASSICAL))


@pytest.mark.parametrize("name", ["case39", "case118", "case1354pegase"])
def test_the_ac_rotor_angles_solve_the_reduced_model(name):
    net = bundled(name)
    reference = copy.deepcopy(net)
    pp.runpp(reference, numba=False)
    grid = gs.run_convex_pf(net, xd_prime=0.02, **CLASSICAL).state().grid
    pd.testing.assert_frame_equal(net.res_bus, reference.res_bus, atol=1e-6)

    solved = pd.concat([reference.res_ext_grid, reference.res_gen])
    at_bus = reference.res_bus.loc[pd.concat([net.ext_grid, net.gen])["bus"]]
    voltage = (at_bus["vm_pu"] * np.exp(1j * np.radians(at_bus["va_degree"]))).to_numpy()
    power = (solved["p_mw"] + 1j * solved["q_mvar"]).to_numpy() / 100
    internal = voltage + 0.02j * (power / voltage).conj()
    np.testing.assert_allclose(net.res_sync_machine["rotor_angle"], np.angle(internal), atol=1e-7)
    admittance = grid.reduced_admittance.to_numpy()
    np.testing.assert_allclose(
        (internal * (admittance @ internal).conj()).real, power.real, atol=1e-6
    )
    coupling_mw = (
        100 * np.outer(abs(internal), abs(internal)) * (admittance + admittance.T).imag / 2
    )
    np.fill_diagonal(coupling_mw, 0)
    np.testing.assert_allclose(grid.capacity_matrix, coupling_mw, atol=1e-4)


def test_every_element_enters_the_reduction():
    net = every_element()
    pp.create_gen(net, 40, 5.0, vm_pu=1.01)
    grid = gs.to_grid(net, xd_prime=0.3, machines=["ext_grid", "gen", ("sgen", 0)], **CLASSICAL)
    assert list(grid.nodes) == [("ext_grid", 0), ("gen", 0), ("gen", 2), ("sgen", 0)]
    internal = grid.internal_voltage.to_numpy()
    power_mw = 100 * (internal * (grid.reduced_admittance.to_numpy() @ internal).conj()).real
    np.testing.assert_allclose(power_mw, grid.machines["p_mw"], atol=1e-6)
    np.testing.assert_allclose(gs.solve(grid).angle, grid.machines["rotor_angle"], atol=1e-9)


def test_a_vector_group_changes_no_coupling():
    grids = []
    for shift_degree in (0.0, 150.0):
        net = nine_buses()
        low = pp.create_bus(net, 20.0)
        add_transformer(net, 4, low, shift_degree)
        pp.create_gen(net, low, 30.0)
        grids.append(gs.to_grid(net, xd_prime=0.2, **CLASSICAL))
    np.testing.assert_allclose(grids[1].capacity, grids[0].capacity, rtol=1e-6)
    np.testing.assert_allclose(*(gs.solve(grid).flow for grid in grids), atol=1e-5)


def test_missing_data_is_estimated_marked_and_told_once():
    net = nine_buses()
    with pytest.warns(gs.GridSyncWarning, match="ext_grid 0 and gen 1") as told:
        gs.run_convex_pf(net, xd_prime={("gen", 0): 0.1}, **CLASSICAL)
    assert len(told) == 1
    table = net.res_sync_machine
    assert table["xd_prime_estimated"].tolist() == [True, False, True]
    assert table["xd_prime"][2] == pytest.approx(92.8 * 85**-1.3)
    assert table["inertia"][1] == pytest.approx(0.04 * 163)
    assert "res_sync_branch" not in net
    pd.testing.assert_frame_equal(
        pp.from_json_string(pp.to_json(net)).res_sync_machine, table, check_index_type=False
    )


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_wide_pairs_are_explained_and_can_be_frozen():
    net = bundled("case2869pegase")
    with pytest.warns(gs.GridSyncWarning, match="estimated"):
        grid = gs.to_grid(net, **CLASSICAL)
    state = gs.solve(grid)
    assert not state.solved
    assert gs.stability(grid, grid.machines["rotor_angle"], lossless=True).stable
    threshold_mw = float(state.message.split("freeze_below_mw=")[1].split()[0])
    with pytest.warns(gs.GridSyncWarning, match="estimated"):
        frozen = gs.solve(gs.to_grid(net, freeze_below_mw=threshold_mw, **CLASSICAL))
    np.testing.assert_allclose(frozen.angle, grid.machines["rotor_angle"], atol=1e-7)


def test_all_states_of_the_classical_model():
    net = nine_buses()
    assert gs.run_all_normal_states(net, xd_prime=0.1, **CLASSICAL).count == 1
    np.testing.assert_allclose(
        net.res_sync_state_machine["rotor_angle"], net.res_sync_machine["rotor_angle"]
    )


def test_the_matpower_file_gives_the_same_model():
    options = {"model": "classical", "xd_prime": 0.05}
    from_file, from_net = (
        library_case("case39", **options),
        gs.to_grid(bundled("case39"), **options),
    )
    orders = [np.argsort(grid.machines["bus"].to_numpy()) for grid in (from_file, from_net)]
    matrices = [
        grid.capacity_matrix.to_numpy()[np.ix_(order, order)]
        for grid, order in zip((from_file, from_net), orders, strict=True)
    ]
    np.testing.assert_allclose(*matrices, rtol=1e-5)


def test_a_failed_ac_flow_is_named():
    net = nine_buses()
    net.load["p_mw"] *= 10
    with pytest.raises(gs.AcNotConverged, match="runpp"):
        gs.to_grid(net, **CLASSICAL)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"xd_prime": -1}, "xd_prime of ext_grid 0"),
        ({"xd_prime": {("gen", 7): 0.1}}, r"names \('gen', 7\)"),
        ({"xd_prime": [0.1, 0.2]}, "mapping"),
        ({"machines": ["sgen"]}, "needs a machine"),
    ],
)
def test_bad_machine_data_is_named(options, told):
    with pytest.raises(gs.ModelError, match=told):
        gs.to_grid(nine_buses(), **CLASSICAL, **options)


def test_every_analysis_works_on_the_reduced_grid():
    grid = gs.to_grid(nine_buses(), xd_prime=0.1, inertia=5.0, damping=30.0, **CLASSICAL)
    state, margin, bounds = gs.solve(grid), gs.sync_margin(grid), gs.dc_error_bounds(grid)
    assert ((state.flow - bounds.branches["linear_mw"]).abs() <= bounds.branches["bound_mw"]).all()
    series = gs.solve_series(
        grid, np.outer([1, 0.999 * margin.factor, 1.001 * margin.factor], grid.injection)
    )
    assert series.flow.notna().all(axis=1).tolist() == [True, True, False]
    assert gs.screen_outages(grid)["verdict"].tolist() == ["normal"] * 3
    assert gs.simulate(state, {("gen", 0): 0.3}).deviation.iloc[-1] < 1e-4
    assert gs.study_cases(grid)["margin"].item() == margin.factor
