"""Every kind of outage against a plain loop over ``runpp``, and the frames of a series."""

import copy
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.pandapower_nets import add_line, bundled, chain, random_net, with_converters

import gridsync_plugin as gs
from gridsync_plugin.errors import warnings_ignored
from gridsync_plugin.network import profiles as profile_module

pytestmark = pytest.mark.filterwarnings("ignore:An island has no slack")
KINDS = [
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "gen",
    "sgen",
    "load",
    "storage",
    "motor",
    "shunt",
    "ward",
    "xward",
    "dcline",
    "ext_grid",
    "bus",
]


def after_outage(net, kind, index, one_circuit):
    net = copy.deepcopy(net)
    if one_circuit and kind == "line" and net.line.at[index, "parallel"] > 1:
        net.line.loc[index, "parallel"] -= 1
    else:
        net[kind].loc[index, "in_service"] = False
    if kind == "bus":  # runpp fails on a transformer between an open switch and a dead bus.
        net.trafo.loc[net.trafo["lv_bus"] == index, "in_service"] = False
    try:
        pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=30)
    except UserWarning:  # No slack is left.
        return None
    return net


@pytest.mark.parametrize("seed", [0, 2, 5])
@pytest.mark.sampled
def test_every_kind_of_outage_is_that_of_a_loop(seed):
    net = random_net(seed)
    labels = [
        (kind, index)
        for kind in KINDS
        for index in net[kind].index[net[kind]["in_service"]][seed % 2 :: 2]
    ]
    found = gs.run_contingencies(
        copy.deepcopy(net),
        outages=labels,
        model="ac",
        one_circuit=seed == 5,
        max_loading_percent=20,
    )
    intact, lowest = after_outage(net, "gen", 1, False), []
    assert len(found.outages) > 10
    for label, row in found.outages.iterrows():
        if (theirs := after_outage(net, *label, seed == 5)) is None:
            assert (row["verdict"], np.isnan(row["min_vm_pu"])) == ("islanded", True)
            continue
        voltage_pu = theirs.res_bus["vm_pu"]
        lowest.append(voltage_pu)
        assert (row["min_vm_pu"], row["max_vm_pu"]) == pytest.approx(
            (voltage_pu.min(), voltage_pu.max()), abs=1e-7
        ), label
        assert row["voltage_violations"] == ((voltage_pu < 0.985) | (voltage_pu > 1.025)).sum(), (
            label
        )
        over = found.violations[[each == label for each in found.violations["outage"]]]
        lines = {
            edge[1]: is_new
            for edge, is_new in zip(over["edge"], over["is_new"], strict=True)
            if edge[0] == "line"
        }
        percent = theirs.res_line["loading_percent"]
        assert lines == {
            i: not intact.res_line.at[i, "loading_percent"] > 20
            for i in percent.index[percent > 20]
        }, label
        lost = {
            name: intact[f"res_{name}"]["p_mw"].sum() - theirs[f"res_{name}"]["p_mw"].sum()
            for name in ("load", "motor", "storage", "sgen", "gen")
        }
        if label[0] in ("load", "motor", "storage", "sgen", "gen", "trafo3w") and not len(
            net.asymmetric_load
        ):
            assert row["lost_load_mw"] == pytest.approx(
                lost["load"] + lost["motor"] + lost["storage"]
            ), label
            assert row["lost_generation_mw"] == pytest.approx(lost["sgen"] + lost["gen"]), label
    assert found.buses["min_vm_pu"].to_numpy() == pytest.approx(
        pd.DataFrame(lowest).min().to_numpy(), abs=1e-7, nan_ok=True
    )
    assert found.outages["voltage_violations"].sum() == len(found.voltage_violations)
    assert found.outages["new_overloads"].sum() == found.violations["is_new"].sum()


@pytest.mark.parametrize(
    "model", [{}, {"losses": True}, {"voltage": "ac"}, {"voltage": "estimated"}]
)
def test_a_generator_fails_in_every_mode_whatever_its_profile(model):
    net = bundled("case9")
    profiles = {
        ("gen", "in_service"): pd.DataFrame({0: [True, True]}),
        ("gen", "p_mw"): pd.DataFrame({0: [90.0, 120.0]}),
    }
    with ThreadPoolExecutor(2) as executor:
        found = gs.run_contingencies(
            net, outages=[("gen", 0)], profiles=profiles, executor=executor, **model
        )
    net.gen.loc[0, "in_service"] = False
    expected = gs.solve(net, **model).loading_percent
    assert found.branches["max_loading_percent"].to_numpy() == pytest.approx(
        expected.to_numpy(), abs=1e-5
    )
    assert found.outages["lost_generation_mw"].tolist() == [120.0]
    assert "The slack at bus 0 takes up" in found.message
    has_voltages = model == {"voltage": "estimated"}
    assert net.res_bus["min_vm_pu"].notna().all() == has_voltages
    assert ("Voltages are not checked" in found.message) != has_voltages


def test_the_message_leads_with_what_is_beyond_a_limit_and_tells_what_was_passed_over():
    net = chain(300, 300)
    add_line(net, 0, 2, 300)
    pp.create_load(net, 2, 100.0, 30.0)
    net.line["parallel"], net.line["max_i_ka"] = [2, 1, 1], 0.3
    pp.create_shunt(net, 1, 5.0, in_service=False)
    message = gs.run_contingencies(
        net, outages=[("line", 0), ("shunt", 0)], model="ac", voltage_band=(0.9, 1.1)
    ).message
    assert message.startswith("With nothing out. Overload: line 2")
    assert "bus 1 is at 0.7" in message or "bus 1 is at 0.8" in message
    assert "Parallel circuits failed as one in line 0" in message
    assert "out of service: shunt 0" in message
    assert repr(gs.solve(bundled("case9"), model="ac", voltage_band=(0.97, 1.1))).startswith(
        "Voltage: bus 8 is at 0.958 pu, under its limit of 0.97"
    )


def test_stored_options_and_limits_for_outages_are_followed():
    net = bundled("case9")
    net.line["temperature_degree_celsius"], net.line["alpha"] = 200.0, 0.004
    net.bus["min_vm_nminus1_pu"] = 0.99
    pp.set_user_pf_options(net, pf_options_nminus1={"consider_line_temperature": True})
    found = gs.run_contingencies(net, outages=[("line", 2)], model="ac")
    net.line.loc[2, "in_service"] = False
    pp.runpp(net, consider_line_temperature=True, numba=False)
    assert found.buses["min_vm_pu"].to_numpy() == pytest.approx(net.res_bus["vm_pu"].to_numpy())
    assert len(found.voltage_violations) == (net.res_bus["vm_pu"] < 0.99).sum() > 0


@pytest.mark.parametrize("model", [{}, {"voltage": "estimated"}, {"model": "ac"}])
def test_a_summary_is_that_of_the_whole_tables_though_labels_repeat(model, monkeypatch):
    net, rng, count = random_net(0), np.random.default_rng(0), 150
    net.line["max_loading_percent"], steps = 25.0, pd.Index(np.arange(count) // 2)
    profiles = {
        ("load", "scaling"): pd.DataFrame(rng.uniform(0.3, 1.8, (count, 2)), steps, [0, 2]),
        ("line", "max_i_ka"): pd.DataFrame(rng.uniform(0.3, 0.7, (count, 1)), steps),
        ("switch", "closed"): pd.DataFrame({2: np.arange(count) % 9 > 0}, steps),
    }
    whole = gs.solve_series(net, profiles, **model)
    monkeypatch.setattr(profile_module, "VALUES_AT_ONCE", 1)
    summary = gs.solve_series(net, profiles, keep="summary", **model)
    for name in ("steps", "branches", "buses"):
        # Where a value does not change, its last digits choose the step of its extreme.
        frames = (getattr(each, name).filter(regex="(?<!snapshot)$") for each in (summary, whole))
        pd.testing.assert_frame_equal(*frames, atol=1e-5)
    percent, voltage_pu = (
        whole.table("res_line", "loading_percent"),
        whole.table("res_bus", "vm_pu"),
    )
    assert summary.branches["overloaded_steps"]["line", 0] == (percent[0] > 25).sum() > 0
    assert summary.branches["snapshot"]["line", 0] == percent[0].idxmax()
    assert summary.buses.index.equals(net.bus.index)
    if model:
        assert summary.buses["min_vm_pu"].to_numpy() == pytest.approx(
            voltage_pu.min().to_numpy(), nan_ok=True
        )
        assert (
            summary.steps["voltage_violations"].tolist()
            == ((voltage_pu < 0.985) | (voltage_pu > 1.025)).sum(axis=1).tolist()
        )
    assert repr(summary).startswith("Overload: ")
    for (name, column), frame in profiles.items():
        net[name].loc[frame.columns, column] = frame.iloc[7]
    gs.run_convex_pf(net, **model)
    assert percent.iloc[7].to_numpy() == pytest.approx(
        net.res_line["loading_percent"].to_numpy(), abs=1e-5, nan_ok=True
    )
    with pytest.raises(gs.ModelError, match="only steps, branches and buses"):
        summary.table("res_bus", "vm_pu")


def test_doubt_stays_with_its_row_and_a_runaway_estimate_is_no_result():
    net = chain(100)
    pp.create_load(net, 1, 1.0)
    profiles = {("load", "q_mvar"): pd.DataFrame({0: [1.0, 21.0, 90.0, 2.0]})}
    with pytest.warns(gs.GridSyncWarning, match="Do not trust.*snapshot 1 and 2"):
        steps = gs.solve_series(net, profiles, voltage="estimated").steps
    assert steps["trusted"].tolist() == [True, False, False, True]
    assert steps["verdict"].tolist() == ["normal", "normal", "undecided", "normal"]


def test_a_profile_without_effect_is_named():
    net = bundled("case9")
    net.load.loc[1, "in_service"] = False
    with pytest.warns(gs.GridSyncWarning, match="no effect on load 1: it is out of service"):
        gs.solve_series(net, {("load", "p_mw"): pd.DataFrame({0: [1.0], 1: [2.0]})})


def test_one_thread_ignores_only_its_own_warnings():
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        with warnings_ignored():
            warnings.warn("mine", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=("theirs",))
            other.start()
            other.join()
    assert [str(each.message) for each in told] == ["theirs"]


def test_the_profile_runs_along_the_feeder():
    net = bundled("case33bw")
    ax = gs.plot_voltage_profile(gs.solve(net, model="ac", voltage_band=(0.95, 1.05)))
    km, voltage_pu = ax.lines[0].get_data()
    assert (km[17], voltage_pu[17]) == pytest.approx((17, 0.9131), abs=1e-4)
    assert "bus 17 is at 0.913 pu" in ax.get_title()
    with pytest.raises(gs.ModelError, match="no voltages"):
        gs.plot_voltage_profile(gs.solve(net))


@pytest.mark.parametrize(("outage", "line_1_mw"), [(("vsc", 0), 60), (("line_dc", 0), 60)])
def test_a_converter_stops_once_nothing_holds_its_dc_voltage(outage, line_1_mw):
    net = with_converters()
    found = gs.run_contingencies(net, outages=[outage])
    assert net.res_line.at[1, "p_from_mw"] != pytest.approx(line_1_mw, abs=1)
    before, after = found.branches.loc[("line", 1), ["loading_percent", "max_loading_percent"]]
    assert net.res_line.at[1, "p_from_mw"] * after / before == pytest.approx(line_1_mw)
