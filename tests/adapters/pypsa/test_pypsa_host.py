import numpy as np
import pandas as pd
import pypsa
import pytest
from support.pypsa_nets import every_component, inputs, lossless_mesh, pair, results

import gridsync_plugin as gs


def test_one_failed_snapshot_spoils_no_other():
    network = pair([200.0, 900.0, 600.0], snapshots=["night", "peak", "day"])
    with pytest.warns(gs.GridSyncWarning, match="900 MW must reach bus east over Line tie") as told:
        result = gs.run_convex_pf(network)
    assert len(told) == 1
    assert not result.converged
    assert result.verdict.tolist() == ["normal", "infeasible", "normal"]
    np.testing.assert_allclose(results(network, "Line", "p0")["tie"], [200, np.nan, 600])
    assert results(network, "Generator", "p").loc["peak"].isna().all()
    assert result.state().cut.capacity_mw == pytest.approx(800)


def test_the_default_snapshot_has_the_highest_demand():
    network = pair([200.0, 700.0, 600.0], snapshots=["night", "peak", "day"])
    assert gs.to_grid(network).snapshot == "peak"
    assert gs.to_grid(network, snapshot="day").injection["east"] == -600
    with pytest.raises(gs.ModelError, match="night, peak and day"):
        gs.to_grid(network, snapshot="noon")


def test_a_forgotten_voltage_level_is_pointed_out():
    network = pair()
    network.c["Bus"].static["v_nom"] = 1.0
    assert "v_nom of bus west and bus east" in gs.solve(gs.to_grid(network)).message


def test_power_from_nothing_gets_a_warning():
    network = pair()
    network.add("Bus", ["isle", "cape"], v_nom=100.0)
    network.add("Line", "cable", bus0="isle", bus1="cape", x=10.0)
    network.add("Load", "light", bus="cape", p_set=6.0)
    with pytest.warns(gs.GridSyncWarning, match="bus isle supplies 6 MW from nothing"):
        gs.run_convex_pf(network)
    assert results(network, "Line", "p0")["cable"].item() == pytest.approx(6)


@pytest.mark.parametrize("options", [{}, {"voltage": "ac", "losses": True}])
def test_inputs_never_change(options):
    network = every_component()
    before = inputs(network)
    gs.run_convex_pf(network, **options)
    for name, table in inputs(network).items():
        pd.testing.assert_frame_equal(table, before[name], check_exact=True, obj=str(name))


def optimised():
    network = pair([100.0, 250.0], snapshots=range(2))
    network.add("Generator", "local", bus="east", p_nom=150.0, marginal_cost=1.0)
    network.c["Generator"].static.loc["plant", ["p_nom", "marginal_cost"]] = 500.0, 2.0
    network.add("Link", "cable", bus0="west", bus1="east", p_nom=5.0, p_set=5.0)
    network.optimize(log_to_console=False)
    return network


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_a_fixed_dispatch_is_kept():
    network = optimised()
    network.optimize.fix_optimal_dispatch()
    set_mw = results(network, "Generator", "p_set").copy()
    results(network, "Load", "p_set")["town"] += 10.0
    gs.run_convex_pf(network)
    pd.testing.assert_frame_equal(results(network, "Generator", "p_set"), set_mw)
    np.testing.assert_allclose(results(network, "Generator", "p")["plant"], [10, 110])


def test_no_reactive_result_survives():
    network = lossless_mesh(0, 50)
    network.pf()
    gs.run_convex_pf(network, snapshots=[1])
    assert results(network, "Line", "q0").isna().all(axis=1).tolist() == [False, True, False]
    gs.run_convex_pf(network)
    assert results(network, "Line", "q0").empty


def test_bad_input_withdraws_the_last_flows():
    network = pair()
    gs.run_convex_pf(network)
    network.c["Line"].static["x"] = np.nan
    with pytest.raises(gs.ModelError):
        gs.run_convex_pf(network)
    assert results(network, "Line", "p0").isna().all(axis=None)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:numpy.ndarray size changed")
@pytest.mark.parametrize(("name", "kind"), [("a.nc", "netcdf"), ("folder", "csv_folder")])
def test_results_survive_saving(name, kind, tmp_path):
    network = every_component()
    gs.run_convex_pf(network)
    getattr(network, f"export_to_{kind}")(tmp_path / name)
    loaded = pypsa.Network(tmp_path / name)
    for attribute in ("sync_loading", "p0"):
        expected = results(network, "Line", attribute).drop(columns="off")
        np.testing.assert_allclose(results(loaded, "Line", attribute)[expected.columns], expected)


@pytest.mark.parametrize(
    ("component", "name", "column", "value"),
    [
        ("Line", "ab", "x", np.nan),
        ("Line", "ab", "bus1", "nowhere"),
        ("Line", "bc", "length", np.nan),
        ("Transformer", "ce", "phase_shift", np.nan),
        ("Load", "works", "p_set", np.inf),
        ("Load", "works", "bus", "nowhere"),
        ("Link", "chp", "efficiency", np.nan),
        ("Bus", "a", "v_nom", 0.0),
    ],
)
def test_bad_data_is_named(component, name, column, value):
    network = every_component()
    network.c[component].static.loc[name, column] = value
    with pytest.raises(gs.ModelError, match=f"{column} of {component} {name}"):
        gs.run_convex_pf(network)


def test_an_empty_network_is_refused():
    with pytest.raises(gs.ModelError, match="empty"):
        gs.run_convex_pf(pypsa.Network())


def test_zero_reactance_is_a_coupler():
    network = pair()
    network.c["Line"].static["x"] = 0.0
    with pytest.warns(gs.GridSyncWarning, match="ideal coupler of Line tie"):
        gs.run_convex_pf(network)
    assert results(network, "Line", "p0")["tie"].item() == 40
