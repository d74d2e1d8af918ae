import numpy as np
import pypsa
import pytest
from support import nine_bus
from support.pypsa_nets import every_component, pair, results

import gridsync_plugin as gs


def nine_buses():
    network = pypsa.Network()
    network.add("Bus", list("123456789"), v_nom=10.0, v_mag_pu_set=nine_bus.SET_POINTS_PU + [1] * 6)
    for start, end, r, x, b in nine_bus.BRANCHES:
        network.add("Line", f"{start}{end}", bus0=str(start), bus1=str(end), r=r, x=x, b=b)
    for bus, (p_mw, q_mvar) in nine_bus.LOADS.items():
        network.add("Load", str(bus), bus=str(bus), p_set=p_mw, q_set=q_mvar)
    controls = ["Slack", "PV", "PV"]
    network.add(
        "Generator", list("abc"), bus=list("123"), control=controls, p_set=nine_bus.DISPATCH_MW
    )
    network.c["Generator"].static["inertia"] = nine_bus.INERTIA
    return network


def test_the_published_values():
    reactances = dict(zip("abc", nine_bus.XD_PRIME, strict=True))
    nine_bus.check_published_values(
        gs.to_grid(nine_buses(), model="classical", xd_prime=reactances)
    )


def test_both_hosts_give_the_same_model():
    pytest.importorskip("pandapower")
    from support.pandapower_nets import bundled

    net = bundled("case9")
    net.ext_grid["vm_pu"], net.gen["vm_pu"] = 1.04, 1.025
    first, second = (
        gs.to_grid(each, model="classical", xd_prime=0.1) for each in (net, nine_buses())
    )
    np.testing.assert_allclose(first.capacity, second.capacity, rtol=1e-6)
    np.testing.assert_allclose(first.injection, second.injection, rtol=1e-6)


def test_the_standard_tables_hold_the_results_of_pf():
    network, reference = every_component(False), every_component(False)
    reference.remove("Line", "off")
    reference.pf(x_tol=1e-9)
    with pytest.warns(gs.GridSyncWarning, match="estimated") as told:
        result = gs.run_convex_pf(network, model="classical")
    assert len(told) == 1
    tables = [("Bus", "v_ang"), ("Bus", "v_mag_pu"), ("Bus", "p"), ("Bus", "q"), ("Load", "q")]
    tables += [("Generator", "p"), ("Generator", "q"), ("Line", "p1"), ("Transformer", "q0")]
    for table in [*tables, ("ShuntImpedance", "p"), ("ShuntImpedance", "q")]:
        expected = results(reference, *table).dropna(axis=1)  # pf leaves an empty p_set as NaN.
        found = results(network, *table)[expected.columns]
        np.testing.assert_allclose(found, expected, atol=1e-4, err_msg=str(table))
    rotor_angle = results(network, "Generator", "rotor_angle")
    assert rotor_angle["boiler"].isna().all()
    np.testing.assert_allclose(rotor_angle["wind"], result.angle["Generator", "wind"])
    assert "sync_loading" not in network.c["Line"].dynamic


def test_all_states_of_the_classical_model():
    network = nine_buses()
    gs.run_all_normal_states(network, model="classical", xd_prime=0.1)
    angles = [
        results(network, "Generator", name) for name in ("rotor_angle", "rotor_angle_state_0")
    ]
    np.testing.assert_allclose(*angles)


def test_a_failed_ac_flow_names_the_likely_cure():
    with pytest.raises(gs.AcNotConverged, match='control="PV"'):
        gs.to_grid(pair(700.0), model="classical")


def test_one_failed_ac_flow_spoils_no_other_snapshot():
    network = pair([100.0, 700.0], snapshots=range(2))
    with pytest.warns(gs.GridSyncWarning, match="did not converge"):
        result = gs.run_convex_pf(network, model="classical", xd_prime=0.1)
    assert result.verdict.tolist() == ["normal", "undecided"]
    assert results(network, "Generator", "rotor_angle")["plant"].isna().tolist() == [False, True]
