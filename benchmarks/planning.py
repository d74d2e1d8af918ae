"""Prints the tables of docs/planning.md: ``python benchmarks/planning.py [--scigrid FILE]``.

Everything runs on one thread. Each time is for the whole call, from the host's network on.
"""

import os

for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pypsa
import simbench
from pandapower.contingency import run_contingency
from pandapower.timeseries import OutputWriter, run_timeseries
from power_grid_model import PowerGridModel
from power_grid_model_io.converters import PandaPowerConverter
from timing import HEADER, against, laps, parse_arguments, print_table, quiet

import gridsync_plugin as gs

Row = list[str]
GRIDS = ["1-LV-urban6--0-sw", "1-MV-semiurb--0-sw", "1-HV-urban--0-sw"]
MODES: dict[str, dict[str, Any]] = {
    "DC": {"method": "linear"},
    "sine": {},
    "losses": {"losses": True},
    "estimated": {"voltage": "estimated"},
}
_STEPS_OF_PANDAPOWER = 100


class ExactPeer:
    """power-grid-model, with its model and its table of updates made before the clock starts."""

    def __init__(self, net: Any, profiles: dict[tuple[str, str], Any]) -> None:
        net = copy.deepcopy(net)
        net.trafo["vector_group"] = np.where(net.trafo["shift_degree"] == 0, "YNyn", "Dyn")
        net.ext_grid["s_sc_max_mva"] = 1e12
        converter = PandaPowerConverter()
        data, _ = converter.load_input_data(net)
        self._model, self._updates = PowerGridModel(data), {}
        for table, kind, name in [("load", "sym_load", "const_power"), ("sgen", "sym_gen", None)]:
            ids = np.array([converter.get_id(table, index, name) for index in net[table].index])
            powers = {
                f"{part}_specified": np.ascontiguousarray(1e6 * frame * net[table]["scaling"])
                for part, column in [("p", "p_mw"), ("q", "q_mvar")]
                if (frame := profiles.get((table, column))) is not None
            }
            self._updates[kind] = {"id": np.tile(ids, (len(powers["p_specified"]), 1)), **powers}

    def year(self, method: str) -> Any:
        """Return the lines' loading in percent. The voltages are worked out too."""
        wanted = {"node": ["u_pu"], "line": ["loading"], "transformer": ["loading"]}
        found = self._model.calculate_power_flow(
            update_data=self._updates, calculation_method=method, output_component_types=wanted
        )
        return found["line"]["loading"]


def year(code: str) -> Iterator[Row]:
    net = simbench.get_simbench_net(code)
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    peer, count = ExactPeer(net, profiles), len(profiles["load", "p_mw"])

    def ours() -> Any:
        result = gs.solve_series(net, profiles, voltage="estimated")
        return result.voltage_pu, result.loading_percent

    percent = ours()[1]["line"]
    error = np.abs(
        percent - 100 * peer.year("newton_raphson")[:, net.line.index.get_indexer(percent.columns)]
    )
    note = f"line loadings within {error.max(axis=None):.2g} points"
    methods = (partial(peer.year, name) for name in ("iterative_current", "newton_raphson"))
    own, *exact = laps(ours, *methods, repeats=3) / count
    yield against(f"A step of {code}: power-grid-model", own, min(exact, key=np.median), note)

    simbench.apply_const_controllers(net, profiles)
    OutputWriter(net, output_path=None)
    steps = range(0, count, count // _STEPS_OF_PANDAPOWER)
    run_timeseries(net, steps[:2], verbose=False)
    (theirs,) = laps(lambda: run_timeseries(net, steps, verbose=False), repeats=3) / len(steps)
    yield against("The same: `run_timeseries`", own, theirs)


def outages() -> Iterator[Row]:
    net = pandapower.networks.case1354pegase()
    cases = {name: {"index": net[name].index.to_numpy()} for name in ("line", "trafo")}
    reference = copy.deepcopy(net)
    pp.runpp(reference)
    (theirs,) = laps(lambda: run_contingency(reference, cases, lightsim2grid=False), repeats=1)
    ac_percent = np.concatenate([reference[f"res_{name}"]["max_loading_percent"] for name in cases])
    for mode, model in MODES.items():
        run = partial(gs.run_contingencies, net, outages=cases, **model)
        percent = run().branches["max_loading_percent"].to_numpy()
        is_over, is_real = percent > 100, ac_percent > 100
        note = (
            f"finds {(is_over & is_real).sum()} of AC's {is_real.sum()} overloaded branches, and "
            f"invents {(is_over & ~is_real).sum()}; RMS error "
            f"{np.sqrt(np.nanmean((percent - ac_percent) ** 2)):.2g} points"
        )
        yield against(
            f"N-1 of case1354pegase, {mode}: `run_contingency`",
            laps(run, repeats=3)[0],
            theirs,
            note,
        )


def day(path: str) -> Iterator[Row]:
    pypsa.options.general.allow_network_requests = False
    network, other = pypsa.Network(path), pypsa.Network(path)
    run = partial(gs.run_contingencies, network, method="linear")
    found = run().outages
    # Its factors are undefined for an outage that splits the grid.
    whole = list(found.index[found["cut_off_mw"].eq(0) & found["verdict"].eq("approximate")])
    flows_mw: list[Any] = []
    (theirs,) = laps(
        lambda: flows_mw.extend(
            other.lpf_contingency([at], whole).abs().max(axis=1) for at in other.snapshots
        ),
        repeats=1,
    )
    lines = network.c["Line"].static
    expected = (
        100
        * np.max([each["Line"][lines.index] for each in flows_mw], axis=0)
        / (lines["s_nom"] * lines["s_max_pu"])
    )
    own = (
        run(outages=whole)
        .branches.loc["Line", ["loading_percent", "max_loading_percent"]]
        .max(axis=1)
    )
    note = f"loadings within {(own - expected).abs().max():.0e} points"
    yield against(
        "N-1 × 24 hours of SciGRID-DE, DC: `lpf_contingency`",
        laps(run, repeats=3)[0],
        theirs,
        note,
    )


def main() -> None:
    arguments = parse_arguments(__doc__)
    quiet()
    parts: dict[str, Callable[[], Any]] = {
        code.split("-")[1]: partial(year, code) for code in GRIDS
    }
    parts |= {
        "outages": outages,
        "day": lambda: day(arguments.scigrid) if arguments.scigrid else [],
    }
    print_table(HEADER, (row for name in arguments.only or parts for row in parts[name]()))


if __name__ == "__main__":
    main()
