"""Controllers against ``run_timeseries`` and ``run_control``."""

import copy
import warnings
from contextlib import suppress

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from pandapower.auxiliary import ControllerNotConverged
from pandapower.control.controller.DERController import (
    CosphiPCurve,
    DERController,
    QModelCosphiPCurve,
    QModelQVCurve,
    QVCurve,
)
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from support.pandapower_nets import assert_as_runpp

import gridsync_plugin as gs

STEPS = 14
LOGGED = [
    ("res_bus", "vm_pu"),
    ("trafo", "tap_pos"),
    ("trafo3w", "tap_pos"),
    ("res_sgen", "q_mvar"),
    ("res_sgen", "p_mw"),
    ("res_trafo", "loading_percent"),
]


class Curtail(control.basic_controller.Controller):
    """Not one that the batch knows."""

    def is_converged(self, net):
        return net.res_bus.at[3, "vm_pu"] < 1.01 or net.sgen.at[0, "q_mvar"] < -3

    def control_step(self, net):
        net.sgen.loc[0, "q_mvar"] -= 0.5


def feeder(kinds, steps=STEPS):
    net, rng = pp.create_empty_network(), np.random.default_rng(1)
    pp.create_buses(net, 6, [110, 20, 20, 20, 20, 10])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_transformer3w(net, 0, 4, 5, "63/25/38 MVA 110/20/10 kV")
    pp.create_lines(net, [1, 2], [2, 3], 4.0, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_loads(net, [1, 2, 4, 5], 5.0, 2.0)
    pp.create_sgens(net, [3, 2], 3.0, sn_mva=9.0)
    wave = 1 + np.sin(np.arange(steps) / 1.7)[:, None] * rng.uniform(0.7, 1, 4)
    control.ConstControl(
        net,
        "load",
        "q_mvar",
        net.load.index,
        list("abcd"),
        DFData(pd.DataFrame(wave * [7, 1, 9, 9], columns=list("abcd"))),
    )
    control.ConstControl(net, "load", "p_mw", 1, "a", DFData(pd.DataFrame({"a": wave[:, 1]})), 2.0)
    sun = DFData(pd.DataFrame(rng.uniform(0, 8, (steps, 2))))
    if "discrete" in kinds:
        control.DiscreteTapControl(net, 0, 0.995, 1.02)
        control.DiscreteTapControl(net, 0, 1.0, 1.018, side="mv", element="trafo3w")
    if "continuous" in kinds:
        control.ContinuousTapControl(net, 0, 1.01, tol=1e-4)
    if "qv" in kinds:
        curve = QVCurve([0, 0.97, 1.0, 1.01, 1.04, 2], [0.3, 0.3, 0, 0, -0.3, -0.3])
        DERController(net, [0, 1], q_model=QModelQVCurve(curve), data_source=sun, p_profile=[0, 1])
    if "cosphi" in kinds:
        DERController(
            net,
            [0],
            q_model=QModelCosphiPCurve(CosphiPCurve([0, 0.4, 1], [1, 1, -0.9])),
            data_source=sun,
            p_profile=[0],
        )
    if "other" in kinds:
        Curtail(net)
    return net


def by_host(net, steps=STEPS, **options):
    net = copy.deepcopy(net)
    writer = OutputWriter(net, range(steps), output_path=None, log_variables=list(LOGGED))
    net.controller["recycle"] = False
    run_timeseries(net, range(steps), verbose=False, numba=False, **options)
    return {key: writer.output[".".join(key)] for key in LOGGED}


@pytest.mark.filterwarnings("ignore:Our batched AC solver does not cover the net's controllers")
@pytest.mark.parametrize(
    "kinds", ["discrete", "continuous", "qv", "cosphi", "discrete qv", "discrete other"]
)
@pytest.mark.sampled
def test_a_series_gives_the_taps_and_voltages_of_run_timeseries(kinds):
    # Damped inverters take pandapower some thirty runs in each step.
    net = feeder(kinds, steps := 5 if "qv" in kinds or kinds == "cosphi" else STEPS)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", gs.GridSyncWarning)
        result, expected = gs.solve_series(net, model="ac", run_control=True), by_host(net, steps)
    assert any("step by step" in str(each.message) for each in told) == ("other" in kinds)
    for key, frame in expected.items():
        assert result.table(*key).to_numpy() == pytest.approx(
            frame.to_numpy(dtype=float), abs=2e-5
        ), key
    moved = ("res_sgen", "q_mvar") if kinds in ("qv", "cosphi") else ("trafo", "tap_pos")
    assert expected[moved][0].nunique() > 2
    assert net.trafo["tap_pos"].tolist() == [0]


def test_taps_carry_over_from_block_to_block(kernels):
    net = feeder("discrete")
    load_mvar = 8 + 7.5 * np.sin(np.arange(20_000) / 40)
    net.controller = net.controller.iloc[2:]
    result = gs.solve_series(
        net, {("load", "q_mvar"): pd.DataFrame({0: load_mvar})}, model="ac", run_control=True
    )
    tap, voltage_pu = result.table("trafo", "tap_pos")[0], result.voltage_pu[1]
    assert voltage_pu.between(0.995, 1.02).all()
    # A tap that forgot its place would move against the load, which here changes smoothly.
    assert (np.diff(tap)[1:] * np.diff(load_mvar)[1:] <= 0).all()
    assert tap.nunique() > 4


@pytest.mark.filterwarnings("ignore:Our batched AC solver")
@pytest.mark.parametrize("kinds", ["discrete qv", "continuous", "discrete other"])
def test_a_single_run_leaves_the_net_as_runpp_does(kinds):
    net = feeder(kinds)
    net.load["q_mvar"] = [11.0, -3, 12, 12]
    theirs = copy.deepcopy(net)
    pp.runpp(theirs, run_control=True, numba=False)
    assert_as_runpp(net, atol=1e-4, run_control=True)
    assert net.trafo["tap_pos"].to_numpy() == pytest.approx(theirs.trafo["tap_pos"].to_numpy())
    assert net.trafo.at[0, "tap_pos"] != 0


def test_it_serves_in_the_hosts_drivers():
    net = feeder("discrete")
    with warnings.catch_warnings():
        warnings.simplefilter("error", gs.GridSyncWarning)
        ours = by_host(net, run=gs.run_ac_pf)
    for key, frame in by_host(net).items():
        assert ours[key].to_numpy() == pytest.approx(frame.to_numpy(), abs=1e-6)


def test_controllers_answer_an_outage():
    net = feeder("discrete")
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    net.load["q_mvar"] = 7.0
    theirs = copy.deepcopy(net)
    pp.runpp(theirs, run_control=True, numba=False)
    theirs.trafo.loc[1, "in_service"] = False
    pp.runpp(theirs, run_control=True, numba=False)
    gs.run_contingencies(net, outages=[("trafo", 1)], model="ac", run_control=True)
    assert net.res_bus["min_vm_pu"].to_numpy() == pytest.approx(theirs.res_bus["vm_pu"].to_numpy())
    assert net.trafo.at[0, "tap_pos"] != theirs.trafo.at[0, "tap_pos"]


@pytest.mark.parametrize(
    "model", [{}, {"voltage": "estimated"}, {"model": "ac"}, {"run_control": True}]
)
def test_controllers_that_are_not_run_get_a_warning(model):
    with pytest.warns(gs.GridSyncWarning, match=r"controller 2 \(DiscreteTapControl\).*not run"):
        gs.run_convex_pf(feeder("discrete"), **model)
    with pytest.warns(gs.GridSyncWarning, match=r"controller 0 \(ConstControl\).*not run"):
        gs.solve_series(feeder(""), {("load", "p_mw"): pd.DataFrame({0: [1.0, 2.0]})}, **model)


def test_a_flat_model_inside_the_control_loop_warns():
    with pytest.warns(gs.GridSyncWarning, match="acts blindly"), suppress(ControllerNotConverged):
        control.run_control(feeder("discrete"), run=gs.run_convex_pf)


def test_a_hunting_tap_is_undecided():
    net = feeder("")
    control.DiscreteTapControl(net, 0, 1.0001, 1.0002)
    state = gs.solve(net, model="ac", run_control=True)
    assert state.verdict == "undecided"
    assert "did not come to rest" in state.message


def test_a_saved_net_keeps_its_controllers(tmp_path):
    net = feeder("discrete")
    pp.to_json(net, tmp_path / "net.json")
    stored, given = (
        gs.solve_series(each, model="ac", run_control=True) for each in (tmp_path / "net.json", net)
    )
    assert stored.voltage_pu.to_numpy() == pytest.approx(given.voltage_pu.to_numpy())
    pp.to_json(feeder("other"), tmp_path / "other.json")
    with pytest.warns(gs.GridSyncWarning, match="controller 2.*left out"):
        gs.solve(tmp_path / "other.json")
