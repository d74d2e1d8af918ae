import numpy as np
import pypsa
import pytest
from support.pypsa_nets import results

import gridsync_plugin as gs


def ring_network(load_mw):
    network = pypsa.Network()
    network.set_snapshots(range(len(load_mw)))
    buses = list("abcdefg")
    network.add("Bus", buses, v_nom=100.0)
    network.add("Line", buses, bus0=buses, bus1=buses[1:] + buses[:1], x=np.linspace(80, 100, 7))
    network.add("Generator", buses, bus=buses, control=["Slack"] + ["PV"] * 6, p_set=0.0)
    network.add("Load", "town", bus="c", p_set=load_mw)
    return network


def test_each_state_solves_the_ac_equations():
    network = ring_network([5.0, 20.0])
    assert len(gs.run_all_normal_states(network)) == 3
    assert network.meta["gridsync"]["snapshot"] == "1"
    for number in range(3):
        reference = ring_network([5.0, 20.0])
        angle = results(network, "Bus", f"v_ang_state_{number}")
        assert angle.loc[0].isna().all()
        results_of_pf = reference.c["Bus"].dynamic
        results_of_pf["v_ang"], results_of_pf["v_mag_pu"] = angle * 1.001, 0 * angle + 1
        reference.pf([1], use_seed=True, x_tol=1e-10)
        flow_mw = results(network, "Line", f"p0_state_{number}").loc[1]
        np.testing.assert_allclose(flow_mw, results(reference, "Line", "p0").loc[1], atol=1e-6)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:numpy.ndarray size changed")
def test_the_state_tables_survive_saving_but_not_the_next_run(tmp_path):
    network = ring_network([20.0])
    gs.run_all_normal_states(network)
    network.export_to_netcdf(tmp_path / "a.nc")
    loaded = pypsa.Network(tmp_path / "a.nc")
    assert loaded.meta == network.meta
    np.testing.assert_allclose(*(results(each, "Line", "p0_state_2") for each in (loaded, network)))
    gs.run_convex_pf(loaded)
    assert "gridsync" not in loaded.meta
    assert "p0_state_2" not in loaded.c["Line"].dynamic


def test_without_any_state_the_tables_are_blank():
    network = ring_network([900.0])
    assert gs.run_all_normal_states(network).count == 0
    assert results(network, "Line", "p0").isna().all(axis=None)
