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
