import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.graphs import brute_force_states, windings
from support.pandapower_nets import add_line, angle_gap, bundled, chain, lossless_twin

import gridsync_plugin as gs


def ring_net(size, load_mw):
    net = chain(*[100] * (size - 1))
    add_line(net, size - 1, 0, 100)
    pp.create_load(net, 1, load_mw)
    return net


def test_each_state_solves_the_ac_equations_and_can_be_loaded():
    net = lossless_twin(bundled("case30"))
    states = gs.run_all_normal_states(net)
    by_bus = net.res_sync_state_bus.pivot(index="bus", columns="state", values="va_degree")
    lines = net.res_sync_state_branch.query("element == 'line'")
    assert len(states) == len(net.res_sync_state) == 2
    assert angle_gap(net.res_bus["va_degree"], by_bus[0]) < 1e-12
    for number, state in enumerate(states):
        reference = copy.deepcopy(net)
        start = {"init_va_degree": by_bus[number].to_numpy() + 0.01, "init_vm_pu": "flat"}
        pp.runpp(reference, tolerance_mva=1e-10, numba=False, **start)
        gs.run_convex_pf(net, winding=state.winding)
        assert angle_gap(net.res_bus["va_degree"], reference.res_bus["va_degree"]) < 1e-8
        flow_mw = lines["p_mw"][lines["state"] == number]
        np.testing.assert_allclose(flow_mw, reference.res_line["p_from_mw"], atol=1e-6)
    assert "res_sync_state" not in net


def test_without_the_usual_state_the_tables_get_the_lowest():
    net = ring_net(12, 150.0)
    states = gs.run_all_normal_states(net)
    assert states[0].winding.any()
    np.testing.assert_allclose(net.res_line["p_from_mw"], states[0].flow)


def test_without_any_state_the_tables_are_blank():
    net = ring_net(4, 250.0)
    assert "No flow fits" in gs.run_all_normal_states(net).message
    assert not net.converged
    assert net.res_bus["va_degree"].isna().all()
    assert net.res_sync_state.empty


def test_with_losses_the_search_claims_no_proof():
    net = ring_net(9, 10.0)
    net.line["r_ohm_per_km"] = 2.0
    with pytest.warns(gs.GridSyncWarning, match="With losses"):
        states = gs.run_all_normal_states(net, losses=True)
    assert not states.complete
    assert windings(states) == windings(brute_force_states(states.grid)) > {(0,)}


@pytest.mark.parametrize(("kind", "name"), [("json", "a.json"), ("excel", "a.xlsx")])
def test_the_state_tables_survive_saving(kind, name, tmp_path):
    net = ring_net(6, 10.0)
    gs.run_all_normal_states(net)
    getattr(pp, f"to_{kind}")(net, str(tmp_path / name))
    loaded = getattr(pp, f"from_{kind}")(str(tmp_path / name))
    for table in ("res_sync_state", "res_sync_state_bus", "res_sync_state_branch"):
        pd.testing.assert_frame_equal(loaded[table], net[table], check_index_type=False)
