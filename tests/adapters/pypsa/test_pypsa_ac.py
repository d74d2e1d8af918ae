"""Exact AC against ``pf``, and its reactive limits against pandapower's."""

import numpy as np
import pandas as pd
import pytest
from support.pypsa_nets import every_component, pair, results

import gridsync_plugin as gs

COLUMNS = {
    "Bus": "v_mag_pu v_ang p q",
    "Line": "p0 p1 q0 q1",
    "Transformer": "p0 p1 q0 q1",
    "Generator": "p q",
    "Load": "p q",
    "StorageUnit": "p q",
    "ShuntImpedance": "p q",
    "Link": "p0 p1",
}


@pytest.mark.parametrize(
    "options",
    [{}, {"distribute_slack": True}, {"distribute_slack": True, "slack_weights": "p_nom"}],
)
def test_every_column_is_that_of_pf(options, kernels):
    ours, theirs = (every_component(direct_current=False) for _ in range(2))
    for network in (ours, theirs):
        network.remove("Line", "off")
        network.generators.loc["idle", "p_set"] = 0.0
        network.generators["p_nom"] = [300.0, 100.0, 50.0, 10.0]
    theirs.pf(x_tol=1e-10, **options)
    result = gs.run_ac_pf(ours, x_tol=1e-10, **options)
    for component, attributes in COLUMNS.items():
        for attribute in attributes.split():
            expected = results(theirs, component, attribute).drop(
                columns=["heat", "boiler", "homes"], errors="ignore"
            )
            for found in (results(ours, component, attribute), result.table(component, attribute)):
                assert found[expected.columns].to_numpy() == pytest.approx(
                    expected.to_numpy(), abs=1e-6
                ), (component, attribute)


def test_a_direct_current_grid_has_its_losses():
    network = every_component()
    gs.run_ac_pf(network)
    lines, voltage_kv = (
        network.lines.loc[["pq", "qr", "rp"]],
        300 * network.buses_t.v_mag_pu.iloc[0],
    )
    start_kv, end_kv = (voltage_kv[lines[end]].to_numpy() for end in ("bus0", "bus1"))
    assert network.lines_t.p0[lines.index].iloc[0].to_numpy() == pytest.approx(
        start_kv * (start_kv - end_kv) / lines["r"].to_numpy()
    )


def test_a_generator_at_its_limit_is_a_pq_generator():
    network = every_component(direct_current=False)
    network.add("Generator", "twin", bus="c", control="PV", q_set=1.0)
    network.generators.loc["wind", "q_set"] = 7.0
    network.generators.loc[["wind", "twin"], ["min_q_mvar", "max_q_mvar"]] = [[-2, 3.0], [-1, 2.0]]
    assert "2 generators are beyond them" in repr(gs.run_ac_pf(network))
    gs.run_ac_pf(network, enforce_q_lims=True)
    mvar, voltage_pu = network.generators_t.q[["wind", "twin"]], network.buses_t.v_mag_pu
    assert np.isin(mvar.round(6), [-2, -1, 2, 3]).all()
    network.remove("Line", "off")
    network.generators.loc[["wind", "twin"], "control"], network.generators_t.q_set = "PQ", mvar
    network.buses_t.v_mag_pu = voltage_pu.copy()
    network.pf()
    assert voltage_pu.to_numpy() == pytest.approx(network.buses_t.v_mag_pu.to_numpy())


def test_a_failed_snapshot_has_nan_and_a_proof():
    network = pair([100.0, 900.0, 200.0], pd.RangeIndex(3))
    with pytest.warns(gs.GridSyncWarning, match="The AC equations have no solution"):
        result = gs.run_ac_pf(network)
    assert result.verdict.tolist() == ["normal", "infeasible", "normal"]
    assert network.buses_t.v_mag_pu.isna().all(axis=1).tolist() == [False, True, False]
    assert gs.solve_series(network, model="ac").verdict.equals(result.verdict)


@pytest.mark.parametrize(
    "label",
    [
        ("Generator", "wind"),
        ("Generator", "main"),
        ("Load", "city"),
        ("StorageUnit", "pump"),
        ("ShuntImpedance", "shunt"),
        ("Link", "chp"),
        ("Line", "bc"),
        ("Bus", "e"),
    ],
)
@pytest.mark.sampled
def test_every_kind_of_outage_is_that_of_pf(label):
    ours, theirs = (every_component(direct_current=False) for _ in range(2))
    for network in (ours, theirs):
        network.remove("Line", "off")
        network.lines["s_nom"], network.generators.loc["idle", "p_set"] = 500.0, 0.0
    found = gs.run_contingencies(ours, outages=[label], model="ac", one_circuit=True)
    attached = [
        ("Line", "de"),
        ("Transformer", "ce"),
        ("StorageUnit", "pump"),
        ("ShuntImpedance", "shunt"),
        ("Link", "chp"),
    ]
    for each in {"e": [*attached, label], "bc": []}.get(label[1], [label]):
        theirs.remove(*each)
    theirs.lines.loc["bc", ["num_parallel", "s_nom"]] /= 1 + (label[1] == "bc")
    theirs.pf()
    buses = theirs.buses.index.drop("heat")
    assert found.buses["min_vm_pu"][buses].to_numpy() == pytest.approx(
        theirs.buses_t.v_mag_pu[buses].min().to_numpy()
    )
    mva = np.maximum(
        *(np.hypot(theirs.lines_t[f"p{end}"], theirs.lines_t[f"q{end}"]) for end in (0, 1))
    )
    expected = 100 * mva / theirs.lines["s_nom"]
    assert ours.lines_t.max_loading_percent[expected.columns].to_numpy() == pytest.approx(
        expected.to_numpy(), abs=1e-5
    )


def test_an_island_with_a_generator_is_solved_and_one_without_is_lost():
    network = pair(40.0)
    network.add("Bus", ["x", "y"], v_nom=network.buses["v_nom"].iloc[0])
    network.add(
        "Line",
        ["spur", "xy"],
        bus0=[network.buses.index[1], "x"],
        bus1=["x", "y"],
        x=5.0,
        s_nom=50.0,
    )
    network.add("Generator", "local", bus="x", p_set=5.0)
    network.add("Load", "village", bus="y", p_set=30.0)
    found = gs.run_contingencies(network, outages=["spur", "xy", ["spur", ("Generator", "local")]])
    assert found.outages["lost_load_mw"].tolist() == [0, 30, 30]
    assert found.outages["lost_generation_mw"].tolist() == [0, 0, 5]
    assert found.branches["max_loading_percent"]["Line", "xy"] == pytest.approx(60)
    assert "Without Line spur, bus x becomes a slack" in found.message


def test_the_optimisers_dispatch_outlasts_flows_and_failures():
    network = pair([100.0, 2000.0], pd.RangeIndex(2))
    network.lines["s_nom"], network.generators[["p_nom", "marginal_cost"]] = 5000.0, [5000.0, 50.0]
    network.add(
        "Generator", "cheap", bus=network.loads["bus"].iloc[0], p_nom=60.0, marginal_cost=1.0
    )
    network.optimize(log_to_console=False, include_objective_constant=False)
    dispatch_mw = network.generators_t.p.copy()
    for _ in range(2):
        with pytest.warns(gs.GridSyncWarning, match="without a state"):
            gs.run_convex_pf(network)
        assert network.generators_t.p.to_numpy() == pytest.approx(dispatch_mw.to_numpy())
        assert network.lines_t.p0.iloc[0, 0] == pytest.approx(40)


@pytest.mark.parametrize("weights", ["p_nom", {"0": pd.Series({"west": 1.0, "east": 3.0})}])
def test_slack_weights_are_those_of_pf(weights):
    network = pair(300.0)
    network.c["Line"].static["r"] = 5.0
    network.c["Generator"].static[["p_set", "p_nom"]] = 100.0
    network.add("Generator", "peaker", bus="east", control="PV", p_set=50.0, p_nom=400.0)
    theirs = network.copy()
    theirs.pf(distribute_slack=True, slack_weights=weights, x_tol=1e-10)
    gs.run_ac_pf(network, distribute_slack=True, slack_weights=weights)
    found, expected = (each.c["Generator"].dynamic["p"].to_numpy() for each in (network, theirs))
    assert found == pytest.approx(expected, abs=1e-6)
