"""Exact AC against lightsim2grid, pypowsybl, power-grid-model and pandapower.

Whole calls at equal tolerance, taking turns in one run. Each row uses one thread, unless it
says otherwise. The notes give the largest gap between the two answers.
"""

import copy
import os
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np
import pandapower as pp
import pandas as pd
import simbench
from pandapower import control
from pandapower.converter.matpower import to_mpc
from pandapower.timeseries import OutputWriter, run_timeseries
from peer import Peer, load
from scipy.io import savemat
from timing import HEADER, against, laps, parse_arguments, print_table, quiet

import gridsync_plugin as gs

Rows = Iterator[list[str]]
GRIDS = {"LV": "1-LV-urban6--0-sw", "MV": "1-MV-comm--0-sw", "HV": "1-HV-mixed--0-sw"}


def threads(count: int) -> Any:
    return mock.patch("numba.config.NUMBA_NUM_THREADS", count)


def snapshots(net: Any, count: int) -> dict[tuple[str, str], pd.DataFrame]:
    """A daily swing of 4 % in all powers, and 1 % of noise on each load."""
    rng, swing = np.random.default_rng(0), 0.98 + 0.02 * np.sin(np.arange(count) / 15.3)[:, None]
    scales = {
        "gen": swing,
        "sgen": swing,
        "load": swing * rng.normal(1, 0.01, (count, len(net.load))),
    }
    return {
        (name, "p_mw"): pd.DataFrame(scale * net[name]["p_mw"].to_numpy(), columns=net[name].index)
        for name, scale in scales.items()
    }


def gap(ours: Any, theirs: Any) -> str:
    return f"{np.nanmax(np.abs(np.asarray(ours) - np.asarray(theirs))):.0e} pu apart"


def single() -> Rows:
    net = load("case9241pegase", twin=False)
    theirs = copy.deepcopy(net)
    runs = lambda: gs.run_ac_pf(net), lambda: pp.runpp(theirs, lightsim2grid=False)
    seconds = laps(*runs, repeats=10)[:, 1:]
    note = gap(net.res_bus["vm_pu"], theirs.res_bus["vm_pu"])
    yield against("One case9241pegase, against runpp with numba", *seconds, note)


def series() -> Rows:
    net = load("case9241pegase", twin=False)
    peer, profiles, more = Peer(net), snapshots(net, 1000), snapshots(net, 10_000)
    arrays, found = [np.ascontiguousarray(frame) for frame in profiles.values()], {}

    def ours(given: Any = profiles, count: int = 1) -> None:
        with threads(count):
            found["ours"] = gs.solve_series(net, given, model="ac").voltage_pu

    ours()
    seconds = laps(ours, lambda: found.update(theirs=peer.series(*arrays)), repeats=3)
    note = gap(found["ours"], np.abs(found["theirs"][:, : len(net.bus)]))
    yield against("1,000 snapshots of case9241pegase, against lightsim2grid", *seconds, note)
    tenfold, on_two, once = laps(lambda: ours(more), lambda: ours(more, 2), ours, repeats=3)
    yield against("10,000 of them on two threads, against one", on_two, tenfold)
    yield against("1,000 of them, against 10,000", once, tenfold)


def outages() -> Rows:
    for name in ("case1354pegase", "case9241pegase"):
        net = load(name, twin=False)
        peer, count = Peer(net), len(net.line) + len(net.trafo)
        yield from _outages_of(name, net, peer, count)


def _outages_of(name: str, net: Any, peer: Peer, count: int) -> Rows:
    found = {}

    def ours(thread_count: int = 1) -> None:
        with threads(thread_count):
            found["ours"] = gs.run_contingencies(net, model="ac")

    # The peer is timed on every tenth outage of a large grid, whose voltages fill its memory.
    step = 10 if count > 5000 else 1
    ours()
    one, theirs, two = laps(
        ours,
        lambda: peer.outages(range(0, count, step)).compute_flows(),
        lambda: ours(2),
        repeats=3,
    )
    counts = found["ours"].outages["verdict"].value_counts()
    note = ", ".join(f"{number:,} {verdict}" for verdict, number in counts.items())
    yield against(f"N-1 of {name}, against lightsim2grid", one, theirs * step, note)
    yield against("The same on two threads, against one", two, one)


def limits() -> Rows:
    import pypowsybl

    net = load("case1354pegase", twin=False)
    with TemporaryDirectory() as folder:
        case = to_mpc(copy.deepcopy(net), init="flat")["mpc"]
        kept = {"version": "2", "baseMVA": float(case["baseMVA"])}
        kept |= {
            name: case[name][:, :width]
            for name, width in [("bus", 13), ("gen", 21), ("branch", 13)]
        }
        kept["gen"] = np.nan_to_num(kept["gen"], nan=100.0)
        savemat(path := os.path.join(folder, "case.mat"), {"mpc": kept})
        network = pypowsybl.network.load(path)
    analysis, branches = pypowsybl.security.create_analysis(), network.get_branches().index
    analysis.add_single_element_contingencies(list(branches))
    options = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=True,
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-8"},
    )

    def theirs() -> None:
        result = analysis.run_ac(network, options)
        assert result.pre_contingency_result.status.name == "CONVERGED"

    seconds = laps(
        lambda: gs.run_contingencies(net, model="ac", enforce_q_lims=True), theirs, repeats=3
    )
    yield against("N-1 of case1354pegase with reactive limits, against pypowsybl", *seconds[:, 1:])


def simbench_year(code: str) -> tuple[Any, dict[tuple[str, str], pd.DataFrame]]:
    net = simbench.get_simbench_net(code)
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    return net, {key: frame for key, frame in profiles.items() if frame.size}


def years() -> Rows:
    for level, code in GRIDS.items():
        yield _year(level, *simbench_year(code))


def _year(level: str, net: Any, profiles: Any) -> list[str]:
    """The peer gets its batch ready made, and is asked for the voltages alone."""
    from power_grid_model import PowerGridModel, initialize_array
    from power_grid_model_io.converters import PandaPowerConverter

    plain, converter = copy.deepcopy(net), PandaPowerConverter()
    plain.trafo["vector_group"] = np.where(plain.trafo["shift_degree"] == 0, "YNyn", "Dyn")
    data = converter.load_input_data(plain, make_extra_info=False)[0]
    data["source"]["sk"] = 1e40  # An ideal source, as in pandapower.
    model, update, steps = PowerGridModel(data), {}, len(profiles["load", "p_mw"])
    for name, kind in [("load", "sym_load"), ("sgen", "sym_gen")]:
        update[kind] = batch = initialize_array("update", kind, (steps, len(net[name])))
        batch["id"] = data[kind]["id"][: len(net[name])]
        batch["p_specified"] = 1e6 * profiles[name, "p_mw"]
        batch["q_specified"] = 1e6 * profiles.get((name, "q_mvar"), net[name]["q_mvar"])
    found = {}

    def theirs(method: str) -> None:
        found["theirs"] = model.calculate_power_flow(
            update_data=update,
            calculation_method=method,
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )["node"]["u_pu"]

    def ours() -> None:
        found["ours"] = gs.solve_series(net, profiles, model="ac").table("res_bus", "vm_pu")

    ours()
    methods = ("newton_raphson", "iterative_current")
    own, *others = laps(ours, *(partial(theirs, method) for method in methods), repeats=3)
    best = int(np.median(others, axis=1).argmin())
    note = f"{methods[best]}; {gap(found['ours'], found['theirs'])}"
    return against(f"A SimBench {level} year, against power-grid-model", own, others[best], note)


def taps() -> Rows:
    """The peer is timed on the first 1,000 steps, and that is scaled to the year."""
    net, profiles = simbench_year(GRIDS["MV"])
    simbench.apply_const_controllers(net, profiles)
    net.trafo["tap_changer_type"] = "Ratio"
    # A band of one step that ends at the usual voltage keeps the taps moving.
    usual_pu = gs.solve_series(net, model="ac").table("res_bus", "vm_pu").median()
    for index, bus in net.trafo["lv_bus"].items():
        control.DiscreteTapControl(net, index, usual_pu[bus] - 0.015, usual_pu[bus] + 0.001)
    found = {}

    def theirs() -> None:
        own = copy.deepcopy(net)
        found["theirs"] = OutputWriter(
            own, range(1000), output_path=None, log_variables=[("res_bus", "vm_pu")]
        )
        run_timeseries(own, range(1000), verbose=False)

    def ours() -> None:
        found["ours"] = gs.solve_series(net, model="ac", run_control=True)

    own, others = laps(ours, theirs, repeats=3)[:, 1:]
    voltage_pu, moves = (
        found["ours"].table("res_bus", "vm_pu"),
        found["ours"].table("trafo", "tap_pos").diff().abs().sum().sum(),
    )
    note = (
        f"{moves:.0f} tap moves; {gap(voltage_pu[:1000], found['theirs'].output['res_bus.vm_pu'])}"
    )
    yield against(
        "The MV year with tap control, against run_timeseries",
        own,
        others * len(voltage_pu) / 1000,
        note,
    )


if __name__ == "__main__":
    quiet()
    threads(1).start()
    parts, only = (single, series, outages, limits, years, taps), parse_arguments(__doc__).only
    print_table(
        HEADER,
        (row for part in parts if part.__name__ in (only or [part.__name__]) for row in part()),
    )
