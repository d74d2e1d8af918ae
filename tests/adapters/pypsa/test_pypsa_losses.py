import numpy as np
import pytest
from support.pypsa_nets import every_component, pair, results

import gridsync_plugin as gs


@pytest.mark.parametrize("distributed", [False, True])
def test_with_ac_voltages_the_flows_are_those_of_pf(distributed):
    network, reference = every_component(False), every_component(False)
    reference.remove("Line", "off")
    for each in (network, reference):
        each.c["Generator"].static.loc[["idle", "boiler"], "p_set"] = 0.0, 1.0
    reference.pf(x_tol=1e-9, distribute_slack=distributed)
    gs.run_convex_pf(network, losses=True, voltage="ac", distributed_slack=distributed)
    tables = [(name, end) for name in ("Line", "Transformer") for end in ("p0", "p1")]
    for table in [*tables, ("Generator", "p"), ("ShuntImpedance", "p")]:
        expected = results(reference, *table).drop(columns="boiler", errors="ignore")
        np.testing.assert_allclose(results(network, *table)[expected.columns], expected, atol=1e-4)


def test_flat_losses_have_the_closed_form():
    network = pair(300.0)
    network.c["Line"].static["r"] = 10.0
    gs.run_convex_pf(network, losses=True)
    delta = -results(network, "Bus", "v_ang")["east"].item()
    lost_mw = (results(network, "Line", "p0") + results(network, "Line", "p1"))["tie"].item()
    assert lost_mw == pytest.approx(2 * 200**2 * 10 / 50**2 * (1 - np.cos(delta)))
    assert results(network, "Generator", "p")["plant"].item() == pytest.approx(300 + lost_mw)


def test_the_comparison_is_against_pf():
    network, reference = every_component(False), every_component(False)
    reference.remove("Line", "off")
    reference.pf(x_tol=1e-9)
    comparison = gs.compare_with_ac(network)
    expected = results(reference, "Line", "p0").loc[comparison.state.grid.snapshot]
    np.testing.assert_allclose(comparison.branches["ac_mw"]["Line"], expected, atol=1e-4)
    assert comparison.summary["rms_mw"][["convex_losses_voltage", "exact_ac"]].max() < 1e-4
    assert results(network, "Line", "p0").empty
