"""Exact AC against ``runpp``."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.contingency import run_contingency
from support.ac_oracles import two_bus_limit
from support.pandapower_nets import (
    add_line,
    assert_as_runpp,
    assert_same_tables,
    bundled,
    chain,
    every_element,
    random_net,
    tables,
    with_converters,
)

import gridsync_plugin as gs

pytestmark = pytest.mark.filterwarnings("ignore:An island has no slack")


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("options", [{}, {"enforce_q_lims": True}, {"distributed_slack": True}])
def test_every_column_is_that_of_runpp(seed, options):
    net = random_net(seed)
    if "distributed_slack" in options:
        net.ext_grid, net.xward = net.ext_grid.iloc[:1], net.xward.iloc[:0]
    before = tables(net, results=False)
    assert assert_as_runpp(net, **options).verdict.tolist() == ["normal"]
    assert_same_tables(net, before)


@pytest.mark.parametrize(
    "name",
    ["case118", "case1354pegase", "case_illinois200", "mv_oberrhein", "example_multivoltage"],
)
@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.sampled
def test_the_library_is_solved_as_by_runpp(name, limits):
    assert_as_runpp(bundled(name), atol=2e-5, enforce_q_lims=limits)


def test_generators_beyond_their_limits_are_named():
    net = bundled("case_illinois200")
    pp.runpp(net, numba=False)
    gen = net.gen[net.gen["in_service"]]
    excess = (
        net.res_gen["q_mvar"] - net.res_gen["q_mvar"].clip(gen["min_q_mvar"], gen["max_q_mvar"])
    )[gen.index].abs()
    told = f"{(excess > 1e-5).sum()} generators are beyond them. The worst: gen {excess.idxmax()} "
    assert told in repr(gs.run_ac_pf(net))
    assert f"The worst: gen {excess.idxmax()} " in repr(gs.run_convex_pf(net, voltage="estimated"))
    assert "beyond" not in repr(gs.run_ac_pf(net, enforce_q_lims=True))


def varied(net, count, seed=0):
    rng = np.random.default_rng(seed)

    def around(name, column, spread):
        values = net[name][column].to_numpy() * rng.uniform(
            1 - spread, 1 + spread, (count, len(net[name]))
        )
        return pd.DataFrame(values, columns=net[name].index)

    keys = [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("gen", "p_mw")]
    return {key: around(*key, 0.4) for key in keys}


@pytest.mark.parametrize("seed", [0, 1, 3])
@pytest.mark.sampled
def test_every_column_of_a_series_is_that_of_a_loop(seed, kernels):
    net = random_net(seed)
    profiles, expected = varied(net, 2), []
    result = gs.solve_series(net, profiles, model="ac")
    for step in range(2):
        for (name, column), frame in profiles.items():
            net[name][column] = frame.loc[step]
        pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10, max_iteration=30)
        expected.append(tables(net, True))
    names = ["res_bus", "res_line", "res_trafo", "res_gen", "res_ext_grid", "res_load", "res_sgen"]
    for name in names + ["res_trafo3w", "res_xward", "res_impedance"] * (seed == 0):
        for column in net[name]:
            if kernels == "numpy" or column in ("vm_pu", "p_mw"):
                theirs = pd.DataFrame([each[name][column] for each in expected], range(2))
                pd.testing.assert_frame_equal(
                    result.table(name, column),
                    theirs,
                    atol=2e-6,
                    obj=f"{name}.{column}",
                    check_names=False,
                )


def test_a_table_is_of_the_run_and_not_of_what_came_after():
    net = bundled("case9")
    profiles = varied(net, 3)
    result = gs.solve_series(net, profiles, model="ac")
    before = result.table("res_bus", "p_mw")
    net.load["scaling"] = 2.0
    pd.testing.assert_frame_equal(result.table("res_bus", "p_mw"), before)
    with pytest.raises(gs.ModelError, match="Choose from vm_pu"):
        result.table("res_bus", "vm")
    with pytest.raises(gs.ModelError, match="pickled"):
        pickle.loads(pickle.dumps(result)).table("res_bus", "vm_pu")


def test_a_failure_is_proved_has_its_factor_and_spares_its_neighbours(kernels):
    net = chain()
    add_line(net, 0, pp.create_bus(net, 100.0), 100.0, r_ohm=30.0)
    pp.create_load(net, 1, 1.0)
    limit_mw = two_bus_limit(1.0, (30 + 100j) / 1e4, 1.0 + 0j)
    load_mw = limit_mw * np.array([0.2, 0.9, 1.5, 0.5, 0.9995, 1.002, 0.1])
    result = gs.solve_series(net, {("load", "p_mw"): pd.DataFrame({0: load_mw})}, model="ac")
    assert result.verdict.tolist() == np.where(load_mw < limit_mw, "normal", "infeasible").tolist()
    assert result.steps["factor"].to_numpy() == pytest.approx(
        np.where(load_mw < limit_mw, np.nan, limit_mw / load_mw), nan_ok=True
    )
    # The upper of the two solutions.
    half = 0.5 - 30e-4 * load_mw[load_mw < limit_mw]
    upper_pu = np.sqrt(
        half + np.sqrt(half**2 - (30**2 + 100**2) * 1e-8 * load_mw[load_mw < limit_mw] ** 2)
    )
    assert result.voltage_pu[1].dropna().to_numpy() == pytest.approx(upper_pu)
    net.load["p_mw"] = 1.5 * limit_mw
    with pytest.raises(pp.LoadflowNotConverged, match="The AC equations have no solution"):
        gs.run_ac_pf(net)
    assert not net.converged
    assert net.res_bus["vm_pu"].isna().all()


def test_no_proof_is_claimed_under_reactive_limits():
    net = bundled("case9")
    net.gen["max_q_mvar"] = 10.0
    net.load["scaling"] = 2.0
    assert gs.solve(net, model="ac").verdict == "normal"
    state = gs.solve(net, model="ac", enforce_q_lims=True)
    assert (state.verdict, state.certified) == ("undecided", False)
    assert "within the reactive limits" in state.message


@pytest.mark.parametrize(
    ("name", "limits"), [("case14", False), ("case39", True), ("case30", True)]
)
@pytest.mark.sampled
def test_outages_are_those_of_the_hosts_loop(name, limits, kernels):
    net = bundled(name)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    cases = {kind: {"index": net[kind].index} for kind in ("line", "trafo")}
    theirs = copy.deepcopy(net)
    options = {
        "numba": False,
        "lightsim2grid": False,
        "enforce_q_lims": limits,
        "max_iteration": 30,
    }
    run_contingency(theirs, cases, pf_options=options, pf_options_nminus1=options)
    gs.run_contingencies(net, outages=cases, model="ac", enforce_q_lims=limits)
    for table, column in [
        ("res_line", "max_loading_percent"),
        ("res_bus", "min_vm_pu"),
        ("res_bus", "max_vm_pu"),
    ]:
        assert net[table][column].to_numpy() == pytest.approx(
            theirs[table][column].to_numpy(), abs=1e-5
        )


def with_device(kind):
    if kind == "vsc":
        return with_converters()
    net = bundled("case9")
    if kind == "svc":
        pp.create_svc(net, 4, 1, -10, 1.0, 145)
    elif kind == "ssc":
        pp.create_ssc(net, 4, 0.1, 30.0, 1.0)
    else:
        pp.create_tcsc(net, 4, 6, 10, -100, -15.0, 150, controllable=False)
    return net


@pytest.mark.parametrize("kind", ["svc", "ssc", "tcsc", "vsc"])
def test_what_our_equations_lack_goes_to_the_host(kind):
    net = with_device(kind)
    with pytest.warns(gs.GridSyncWarning, match=f"does not cover {kind} 0.*runpp"):
        assert_as_runpp(net, atol=1e-4)
    profiles = {
        ("load", "scaling"): pd.DataFrame(1.0, range(2), net.load.index).mul([0.8, 1.0], axis=0)
    }
    with pytest.warns(gs.GridSyncWarning, match="step by step"):
        result = gs.solve_series(net, profiles, model="ac")
    assert result.table("res_bus", "vm_pu").loc[1].to_numpy() == pytest.approx(
        net.res_bus["vm_pu"].to_numpy()
    )
    assert result.loading_percent.loc[1, "line"].to_numpy() == pytest.approx(
        net.res_line["loading_percent"].to_numpy(), abs=1e-4
    )
    with pytest.warns(gs.GridSyncWarning, match="step by step"):
        found = gs.run_contingencies(net, outages=[("line", 2)], model="ac")
    if kind != "vsc":
        net.line.loc[2, "in_service"] = False
        pp.runpp(net, numba=False)
        assert found.outages["max_loading_percent"].iloc[0] == pytest.approx(
            net.res_line["loading_percent"].max(), abs=1e-4
        )


def test_a_sine_grid_is_the_one_at_the_ac_solution():
    net = every_element()
    exact, sine = gs.solve(net, model="ac"), gs.solve(gs.to_grid(net, model="ac"))
    assert sine.angle.to_numpy() == pytest.approx(exact.angle.to_numpy(), abs=1e-8)
    assert gs.sync_margin(net, model="ac").factor == pytest.approx(
        gs.sync_margin(net, voltage="ac", losses=True).factor
    )
    assert gs.compare_with_ac(net).summary.loc["exact_ac", "max_mw"] < 1e-5
