"""Time series and contingencies against pandapower's own drivers."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.contingency import run_contingency
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from support.pandapower_nets import add_line, bundled, chain, every_element

import gridsync_plugin as gs

STEPS = pd.date_range("2030-01-01", periods=5, freq="15min")


def profiles_of(net):
    rng = np.random.default_rng(0)
    return {
        (name, column): pd.DataFrame(
            net[name][column].to_numpy() * rng.uniform(0.3, 1.3, (len(STEPS), len(net[name]))),
            STEPS,
            net[name].index,
        )
        for name, column in [
            ("load", "p_mw"),
            ("load", "q_mvar"),
            ("sgen", "p_mw"),
            ("gen", "p_mw"),
        ]
    }


def at_step(net, profiles, step):
    net = copy.deepcopy(net)
    for (name, column), frame in profiles.items():
        net[name].loc[frame.columns, column] = frame.loc[step]
    return net


def rated(net):
    for name in ("line", "trafo", "trafo3w"):
        net[name]["max_loading_percent"] = 100.0
    return net


def every_case(net):
    return {name: {"index": net[name].index.to_numpy()} for name in ("line", "trafo", "trafo3w")}


def test_a_linear_series_is_that_of_run_timeseries():
    net = every_element()
    profiles = profiles_of(net)
    result = gs.solve_series(net, profiles, method="linear")
    for (name, column), frame in profiles.items():
        source = DFData(frame.reset_index(drop=True))
        ConstControl(net, name, column, frame.columns, frame.columns, source, recycle=False)
    logged = [
        ("res_line", "p_from_mw"),
        ("res_line", "loading_percent"),
        ("res_trafo", "loading_percent"),
    ]
    writer = OutputWriter(net, output_path=None, log_variables=logged)
    run_timeseries(net, range(len(STEPS)), verbose=False, run=pp.rundcpp)
    assert result.flow.index.equals(STEPS)
    for found, name in [
        (result.flow["line"], "res_line.p_from_mw"),
        (result.loading_percent["line"], "res_line.loading_percent"),
        (result.loading_percent["trafo"], "res_trafo.loading_percent"),
    ]:
        np.testing.assert_allclose(found, writer.output[name][found.columns], atol=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"losses": True},
        {"voltage": "setpoint"},
        {"voltage": "estimated"},
        {"voltage": "ac", "losses": True},
    ],
)
def test_each_step_is_a_run_on_the_net_of_that_step(model):
    net = every_element()
    profiles = profiles_of(net) | {("storage", "p_mw"): pd.DataFrame()}
    result = gs.solve_series(net, profiles=profiles, **model)
    del profiles["storage", "p_mw"]
    state = gs.solve(at_step(net, profiles, STEPS[3]), **model)
    for name in ("flow", "voltage_pu", "loading_percent"):
        np.testing.assert_allclose(
            getattr(result, name).loc[STEPS[3]], getattr(state, name), atol=1e-5
        )


def test_a_step_without_a_state_is_marked_and_the_others_stand():
    net = chain(100)
    pp.create_load(net, 1, 0.0)
    result = gs.solve_series(net, {("load", "p_mw"): pd.DataFrame({0: [10.0, 150.0, 30.0]})})
    assert result.verdict.tolist() == ["normal", "infeasible", "normal"]
    np.testing.assert_allclose(result.flow["line"][0], [10, np.nan, 30])
    with pytest.raises(gs.ModelError, match="Grid has no elements"):
        gs.solve_series(gs.to_grid(net), {("load", "p_mw"): pd.DataFrame({0: [1.0]})})


@pytest.mark.filterwarnings("ignore:One end of dcline")
@pytest.mark.parametrize("build", [every_element, lambda: bundled("case39")])
def test_linear_contingencies_are_those_of_run_contingency(build):
    net = rated(build())
    net.line["max_loading_percent_nminus1"] = np.linspace(20, 120, len(net.line))
    reference = copy.deepcopy(net)
    run_contingency(
        reference, every_case(net), contingency_evaluation_function=pp.rundcpp, raise_errors=True
    )
    found = gs.run_contingencies(net, outages=every_case(net), method="linear")
    for name in filter(lambda name: len(net[name]), ("line", "trafo", "trafo3w")):
        ours, theirs = net[f"res_{name}"], reference[f"res_{name}"]
        assert set(ours.columns) == set(theirs.columns)
        is_edge = theirs["max_loading_percent"] > 1e-6
        for column in ("loading_percent", "max_loading_percent"):
            np.testing.assert_allclose(ours[column][is_edge], theirs[column][is_edge], atol=1e-6)
        assert ours["causes_overloading"].tolist() == theirs["causes_overloading"].tolist()
    assert set(net.res_bus.columns) == set(reference.res_bus.columns)

    # Where outages tie, the host names the first. So check each cause by a run of its own.
    for line, row in net.res_line.nlargest(3, "max_loading_percent").iterrows():
        assert found.branches.loc[("line", line), "cause"] == (
            row["cause_element"],
            row["cause_index"],
        )
        single = copy.deepcopy(net)
        single[row["cause_element"]].loc[row["cause_index"], "in_service"] = False
        pp.rundcpp(single)
        assert single.res_line["loading_percent"][line] == pytest.approx(row["max_loading_percent"])


def test_estimated_contingencies_are_close_to_ac():
    net = rated(bundled("case30"))
    reference, cases = copy.deepcopy(net), {"line": {"index": [0, 5, 9, 15, 20, 33]}}
    run_contingency(reference, cases, numba=False, raise_errors=True)
    found = gs.run_contingencies(net, outages=cases, voltage="estimated")
    for column in ("max_loading_percent", "loading_percent"):
        np.testing.assert_allclose(net.res_line[column], reference.res_line[column], atol=0.3)
    for column in ("max_vm_pu", "min_vm_pu"):
        np.testing.assert_allclose(net.res_bus[column], reference.res_bus[column], atol=2e-3)
    assert found.outages.loc[("line", 15), "verdict"] == "islanded"
    assert found.outages.loc[("line", 15), "cut_off_mw"] == pytest.approx(37)


@pytest.mark.parametrize("model", [{}, {"losses": True}, {"voltage": "estimated"}])
def test_contingencies_over_profiles_are_the_worst_of_the_steps(model):
    net = bundled("case9")
    net.line["max_i_ka"] *= 0.6
    profiles = {key: frame * 0.8 for key, frame in profiles_of(net).items() if not frame.empty}
    gs.run_convex_pf(net, method="linear")
    before = net.res_line.copy()
    found = gs.run_contingencies(net, profiles=profiles, **model)
    steps = {step: gs.run_contingencies(at_step(net, profiles, step), **model) for step in STEPS}
    highest = pd.DataFrame(
        {step: each.branches["max_loading_percent"] for step, each in steps.items()}
    )
    np.testing.assert_allclose(
        found.branches["max_loading_percent"], highest.max(axis=1), atol=1e-6
    )
    assert found.branches["snapshot"].tolist() == highest.idxmax(axis=1).tolist()
    counts = found.violations["snapshot"].value_counts().reindex(STEPS, fill_value=0)
    assert counts.tolist() == [len(each.violations) for each in steps.values()]
    assert counts.sum() == found.outages["overloads"].sum() > 0
    np.testing.assert_allclose(net.res_line["max_loading_percent"], highest.max(axis=1), atol=1e-6)
    assert net.res_line["p_from_mw"].equals(before["p_from_mw"].reindex(net.line.index))


def test_a_part_with_a_slack_of_its_own_stays_supplied():
    net = chain(500, 500, 500)
    pp.create_ext_grid(net, 2)
    pp.create_loads(net, [1, 3], [40.0, 15.0])
    outages = gs.run_contingencies(net).outages
    assert outages["verdict"].tolist() == ["normal", "normal", "islanded"]
    assert outages["cut_off_mw"].tolist() == pytest.approx([0, 0, 15])


def test_the_outage_of_an_open_ended_line_ends_its_losses():
    net = chain(500)
    pp.create_load(net, 1, 40.0)
    spare = add_line(net, 1, 0, 300)
    net.line.loc[spare, "g_us_per_km"] = 200.0
    pp.create_switch(net, 0, spare, "l", closed=False)
    row = gs.screen_outages(net, outages=[("line", spare)], losses=True).iloc[0]
    assert (row["verdict"], row["max_loading"]) == ("normal", pytest.approx(40 / 500))
    assert gs.solve(net, losses=True).loading.max() == pytest.approx(42 / 500)


def test_a_three_winding_transformer_takes_its_iron_losses_with_it():
    net = chain(500)
    middle, low = pp.create_bus(net, 20.0), pp.create_bus(net, 10.0)
    pp.create_loads(net, [middle, low], [8.0, 3.0])
    for _ in range(2):
        pp.create_transformer3w_from_parameters(
            net, 1, middle, low, 100, 20, 10, 50, 30, 20, 10, 11, 12, 0.3, 0.3, 0.3, 400, 1
        )
    model = {"trafo3w_losses": "star", "voltage": "estimated"}
    row = gs.screen_outages(net, outages=[("trafo3w", 0)], **model).iloc[0]
    found = gs.run_contingencies(net, outages={"trafo3w": {"index": [0]}}, **model)
    net.trafo3w.loc[0, "in_service"] = False
    state = gs.solve(net, **model)
    assert (row["verdict"], row["max_loading"]) == ("normal", pytest.approx(state.loading.max()))
    highest = found.branches["max_loading_percent"].dropna()
    np.testing.assert_allclose(highest, state.loading_percent[highest.index])


def test_unknown_outages_are_named_and_idle_ones_passed_over():
    net = bundled("case9")
    net.line.loc[2, "in_service"] = False
    assert gs.run_contingencies(
        net, outages={"line": {"index": [2, 4]}}
    ).outages.index.tolist() == [("line", 4)]
    with pytest.raises(gs.ModelError, match=r"\('line', 77\) is not an edge"):
        gs.run_contingencies(net, outages={"line": {"index": [77]}})
    with pytest.raises(gs.ModelError, match='"index"'):
        gs.run_contingencies(net, outages={"line": [1]})


def test_screening_an_xward_tells_that_its_load_stays():
    with pytest.warns(gs.GridSyncWarning, match="xward 0 opens its inner impedance only"):
        gs.screen_outages(every_element(), outages={"xward": {"index": [0]}})
