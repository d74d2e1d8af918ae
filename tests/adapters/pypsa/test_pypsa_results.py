import numpy as np
import pandas as pd
import pytest
from support.pypsa_nets import every_component, lossless_mesh, pair, results

import gridsync_plugin as gs


@pytest.mark.parametrize("distributed", [False, True])
@pytest.mark.parametrize(("seed", "load_mw"), [(0, 50), (1, 400), (2, 500)])
def test_angles_are_those_of_pf_on_a_lossless_twin(seed, load_mw, distributed):
    network, reference = lossless_mesh(seed, load_mw), lossless_mesh(seed, load_mw)
    assert reference.pf(x_tol=1e-10, distribute_slack=distributed)["converged"].all(axis=None)
    assert gs.run_convex_pf(network, distributed_slack=distributed).converged
    for table, tolerance in [(("Bus", "v_ang"), 1e-8), (("Generator", "p"), 1e-6)]:
        expected = results(reference, *table)
        np.testing.assert_allclose(
            results(network, *table)[expected.columns], expected, atol=tolerance
        )


@pytest.mark.parametrize("rows", [slice(None), slice(1, 2)])
def test_linear_tables_are_those_of_lpf(rows):
    network, reference = every_component(), every_component()
    reference.lpf(reference.snapshots[rows])
    gs.run_convex_pf(network, snapshots=network.snapshots[rows], method="linear")
    compared = 0
    for component in reference.components:
        for attribute, expected in component.dynamic.items():
            if not expected.empty:
                found = results(network, component.name, attribute)[expected.columns]
                np.testing.assert_allclose(
                    found[rows],
                    expected[rows].fillna(0),
                    atol=1e-8,
                    err_msg=component.name + attribute,
                )
                compared += 1
    assert compared > 15


def test_the_loading_table_is_the_sine_of_the_angle():
    network = pair(400.0)
    gs.run_convex_pf(network)
    assert results(network, "Line", "sync_loading")["tie"].item() == pytest.approx(0.5)
    assert results(network, "Bus", "v_ang")["east"].item() == pytest.approx(-np.pi / 6)


def test_set_point_voltages_match_pf_where_every_bus_has_one():
    network, reference = lossless_mesh(3, 200), lossless_mesh(3, 200)
    for each in (network, reference):
        each.c["Bus"].static["v_mag_pu_set"] = np.linspace(0.95, 1.05, 12)
    reference.pf(x_tol=1e-10)
    gs.run_convex_pf(network, voltage="setpoint")
    for attribute in ("v_ang", "v_mag_pu"):
        expected = results(reference, "Bus", attribute)
        np.testing.assert_allclose(results(network, "Bus", attribute), expected, atol=1e-8)


def test_a_direct_current_grid_is_linear_in_its_resistance():
    network = pair()
    network.add("Bus", ["p", "q"], v_nom=1.0, carrier="DC")
    network.add("Line", ["near", "far"], bus0="p", bus1="q", r=[1.0, 3.0])
    network.add("Link", "converter", bus0="east", bus1="p", p_set=24.0)
    network.add("Load", "smelter", bus="q", p_set=24.0)
    gs.run_convex_pf(network)
    flow_mw = results(network, "Line", "p0").iloc[0].to_dict()
    assert flow_mw == pytest.approx({"tie": 64, "near": 18, "far": 6})


def test_each_period_has_the_lines_that_stand_in_it():
    network = pair(snapshots=pd.MultiIndex.from_product([[2025, 2035, 2045], [0, 1]]))
    network.investment_periods = [2025, 2035, 2045]
    network.add("Line", "second", bus0="west", bus1="east", x=50.0, build_year=2030, lifetime=10)
    result = gs.run_convex_pf(network)
    np.testing.assert_allclose(results(network, "Line", "p0")["tie"], [40, 40, 20, 20, 40, 40])
    assert len(result.state((2035, 0)).grid.edges) == 2


def test_each_scenario_is_solved():
    network = pair(snapshots=range(2))
    network.set_scenarios({"calm": 0.5, "cold": 0.5})
    network.c["Load"].static.loc[("cold", "town"), "p_set"] = 90.0
    result = gs.run_convex_pf(network)
    assert results(network, "Line", "p0").iloc[1].to_dict() == pytest.approx(
        {("calm", "tie"): 40, ("cold", "tie"): 90}
    )
    assert result.verdict["cold", 1] == "normal"
    assert gs.to_grid(network).snapshot == ("cold", 0)
    for snapshots in [("cold", 1), result.verdict.index[1:2], (1,), {1}, slice(1, 2)]:
        assert gs.run_convex_pf(network, snapshots=snapshots).verdict.index.tolist() == [
            ("calm", 1),
            ("cold", 1),
        ]


def test_inactive_links_and_slacks_do_nothing():
    network = pair()
    network.add("Link", "off", bus0="west", bus1="east", p_set=15.0, active=False)
    network.add("Generator", "spare", bus="west")
    network.c["Generator"].static.loc["plant", "active"] = False
    gs.run_convex_pf(network)
    assert results(network, "Line", "p0")["tie"].item() == pytest.approx(40)
    assert results(network, "Generator", "p").iloc[0].tolist() == pytest.approx([0, 40])


def test_a_phase_shift_may_change_with_time():
    network = pair(0.0, snapshots=range(2))
    network.add("Transformer", "shifter", bus0="west", bus1="east", x=0.1, s_nom=80.0)
    network.c["Transformer"].dynamic["phase_shift"] = pd.DataFrame(
        {"shifter": [0.0, 60.0]}, network.snapshots
    )
    gs.run_convex_pf(network)
    np.testing.assert_allclose(results(network, "Line", "p0")["tie"], [0, 400], atol=1e-7)
