"""N-1 in each mode, and memory: ``python benchmarks/planning.py [--scigrid FILE]``.

Everything runs on one thread. Each time is for the whole call, from the host's network on.
"""

import os

for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import copy
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pypsa
from pandapower.contingency import run_contingency
from timing import HEADER, against, duration, laps, parse_arguments, print_table, quiet

import gridsync_plugin as gs

Row = list[str]
MODES: dict[str, dict[str, Any]] = {
    "DC": {"method": "linear"},
    "sine": {},
    "losses": {"losses": True},
    "estimated": {"voltage": "estimated"},
    "exact AC": {"model": "ac"},
}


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


def memory() -> Iterator[Row]:
    """A year of quarter hours on 6,470 buses, in a process of its own."""
    code = """if True:
        import numpy as np, pandas as pd, pandapower.networks, resource, time, gridsync_plugin as gs
        net, steps = pandapower.networks.case6470rte(), np.arange(35_136)
        level = 0.99 + 0.01 * np.sin(steps / 15.3)
        profiles = {
            (name, "p_mw"): pd.DataFrame(np.outer(level, net[name]["p_mw"]), copy=False)
            for name in ("load", "gen", "sgen")
        }
        before, began = resource.getrusage(0).ru_maxrss, time.perf_counter()
        assert gs.solve_series(net, profiles, model="ac", keep="summary").converged
        print(time.perf_counter() - began, (resource.getrusage(0).ru_maxrss - before) / 1000)
    """
    seconds, more_mb = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
    note = f"{more_mb:.0f} MB beyond the net and its profiles"
    yield ['A year of case6470rte, `keep="summary"`', duration(seconds), "", "", note]


def main() -> None:
    arguments = parse_arguments(__doc__)
    quiet()
    parts: dict[str, Callable[[], Any]] = {
        "outages": outages,
        "memory": memory,
        "day": lambda: day(arguments.scigrid) if arguments.scigrid else [],
    }
    print_table(HEADER, (row for name in arguments.only or parts for row in parts[name]()))


if __name__ == "__main__":
    main()
