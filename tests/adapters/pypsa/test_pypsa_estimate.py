"""``voltage="estimated"`` against ``pf``."""

import numpy as np
import pandas as pd
import pytest
from support.pypsa_nets import every_component, results

import gridsync_plugin as gs


def network_for_pf():
    network = every_component(False)
    network.remove("Line", "off")
    network.c["Generator"].static.loc[["idle", "boiler"], "p_set"] = 0.0, 1.0
    network.c["Bus"].dynamic["v_mag_pu_set"] = pd.DataFrame(
        {"a": [1.0, 1.02, 1.04]}, network.snapshots
    )
    return network


@pytest.mark.parametrize("distributed", [False, True])
def test_the_tables_are_close_to_those_of_pf(distributed, kernels):
    network, reference = network_for_pf(), network_for_pf()
    reference.pf(x_tol=1e-9, distribute_slack=distributed)
    result = gs.run_convex_pf(network, voltage="estimated", distributed_slack=distributed)
    tables = [(name, end) for name in ("Line", "Transformer") for end in ("p0", "p1", "q0", "q1")]
    tables += [(name, part) for name in ("Generator", "Load", "ShuntImpedance") for part in "pq"]
    for table in [*tables, ("Bus", "q"), ("Bus", "v_mag_pu"), ("Bus", "v_ang")]:
        expected = results(reference, *table).drop(columns="boiler", errors="ignore")
        atol = 1e-5 if table[1].startswith("v_") else 0.01
        found = results(network, *table)[expected.columns]
        np.testing.assert_allclose(found, expected, atol=atol, err_msg=str(table))
    for snapshot in network.snapshots:
        state = result.state(snapshot)
        np.testing.assert_allclose(result.flow.loc[snapshot], state.flow, atol=1e-6)
        np.testing.assert_allclose(
            results(network, "Line", "sync_loading").loc[snapshot], state.loading["Line"], atol=1e-9
        )


def test_pf_converges_from_our_seed_in_two_steps():
    network = network_for_pf()
    gs.run_convex_pf(network, voltage="estimated")
    outcome = network.pf(use_seed=True)
    assert outcome["converged"].all(axis=None)
    assert outcome["n_iter"].max(axis=None) <= 2


def test_a_direct_current_grid_is_solved_as_without_the_estimate():
    network, reference = every_component(), every_component()
    with pytest.warns(gs.GridSyncWarning, match="do not model the direct current"):
        gs.run_convex_pf(network, voltage="estimated")
    gs.run_convex_pf(reference)
    buses = network.c["Bus"].static
    lines = network.c["Line"].static["bus0"].isin(buses.index[buses["carrier"] == "DC"])
    assert lines.any()
    for end in ("p0", "p1"):
        found, expected = (
            results(each, "Line", end).loc[:, lines] for each in (network, reference)
        )
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_later_run_leaves_no_reactive_result():
    network = network_for_pf()
    gs.run_convex_pf(network, voltage="estimated")
    gs.run_convex_pf(network)
    assert results(network, "Line", "q0").empty
