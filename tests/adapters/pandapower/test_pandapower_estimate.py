"""``voltage="estimated"`` against ``runpp``."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.pandapower_nets import bundled, chain, every_element

import gridsync_plugin as gs

TABLES = "bus line trafo trafo3w impedance ext_grid gen sgen load shunt ward xward"
TABLES += " storage motor dcline switch"


def with_voltage_dependence():
    net = every_element()
    net.impedance[["rtf_pu", "xtf_pu"]] = 0.02, 0.07
    # At a held bus, runpp leaves the voltage dependence out of what it reports for the source.
    held = [*net.ext_grid["bus"], *net.gen["bus"], *net.dcline["from_bus"], *net.dcline["to_bus"]]
    is_away = ~net.load["bus"].isin(held)
    assert is_away.any()
    net.load["const_z_p_percent"], net.load["const_i_q_percent"] = 40.0 * is_away, 70.0 * is_away
    return net


def meshed_town():
    net = bundled("mv_oberrhein")
    net.switch["closed"] = True
    return net


def solved_pair(build, **options):
    net = bundled(build) if isinstance(build, str) else build()
    reference = copy.deepcopy(net)
    pp.runpp(reference, numba=False, lightsim2grid=False, **options)
    return net, reference, gs.run_convex_pf(net, voltage="estimated", **options)


@pytest.mark.parametrize(
    "build",
    [every_element, with_voltage_dependence, meshed_town, "case118", "create_cigre_network_lv"],
)
def test_every_column_is_close_to_that_of_runpp(build):
    net, reference, _ = solved_pair(build)
    scale_mw = reference.res_line["p_from_mw"].abs().max()
    for name in TABLES.split():
        found, expected = net[f"res_{name}"], reference[f"res_{name}"]
        assert list(found.columns) == list(expected.columns)
        for column in expected:
            atol = 1e-3 * scale_mw if column.endswith(("_mw", "_mvar")) else 1e-4
            atol = 0.05 if column.endswith(("percent", "degree")) else atol
            pd.testing.assert_series_equal(
                found[column],
                expected[column],
                atol=atol,
                rtol=1e-3 * column.endswith("ka"),
                obj=f"{name} {column}",
                check_dtype=False,
            )


def test_a_distributed_slack_follows_its_weights():
    def build():
        net = bundled("case30")
        net.gen["slack_weight"] = [1.0, 0.0, 2.0, 0.5, 1.0]
        return net

    net, reference, _ = solved_pair(build, distributed_slack=True)
    np.testing.assert_allclose(
        net.res_gen[["p_mw", "q_mvar"]], reference.res_gen[["p_mw", "q_mvar"]], atol=0.01
    )


def test_the_states_loading_is_that_of_the_result_tables():
    net, _, result = solved_pair(every_element)
    percent = result.state().loading_percent
    for name in ("line", "trafo"):
        np.testing.assert_allclose(
            percent[name], net[f"res_{name}"]["loading_percent"][percent[name].index]
        )
    np.testing.assert_allclose(result.loading_percent.iloc[0], percent)


@pytest.mark.parametrize("build", [every_element, "mv_oberrhein", "case300"])
def test_runpp_converges_from_our_results_in_two_steps(build):
    net, reference, _ = solved_pair(build)
    for each in (net, reference):
        pp.runpp(each, init="results", tolerance_mva=1e-6, numba=False, lightsim2grid=False)
    # Even from its own solution it needs some steps, where lines are open at one end.
    assert net._ppc["iterations"] <= reference._ppc["iterations"] + 2
    np.testing.assert_allclose(net.res_bus["vm_pu"], reference.res_bus["vm_pu"], atol=1e-6)


@pytest.mark.parametrize("model", [{}, {"losses": True}])
def test_runpp_starts_from_the_other_modes_too(model):
    net = every_element()
    gs.run_convex_pf(net, **model)
    pp.runpp(net, init="results", numba=False)
    assert net.converged


@pytest.mark.parametrize(
    ("model", "error_mw"),
    [
        ({"losses": True}, 0.03),
        ({"voltage": "estimated"}, 1e-4),
        ({"voltage": "ac", "losses": True}, 1e-6),
    ],
)
def test_a_line_without_reactance_still_loses(model, error_mw):
    net = chain(1000, 1000)
    net.line.loc[1, ["r_ohm_per_km", "x_ohm_per_km"]] = 10.0, 0.0
    pp.create_load(net, 2, 20.0, 2.0)
    pp.set_user_pf_options(net, init="flat")
    reference = copy.deepcopy(net)
    pp.runpp(reference, numba=False)
    with pytest.warns(gs.GridSyncWarning, match="line 1"):
        gs.run_convex_pf(net, **model)
    assert net.res_line["pl_mw"][1] == pytest.approx(reference.res_line["pl_mw"][1], abs=error_mw)


def test_what_the_estimate_leaves_out_is_named():
    net = bundled("case9")
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.warns(gs.GridSyncWarning, match="estimated voltages do not model.*enforce_q_lims"):
        gs.run_convex_pf(net, voltage="estimated")
