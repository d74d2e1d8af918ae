"""Draws docs/images/error_against_time.png: ``python benchmarks/error_against_time.py FILE``."""

import os

for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import sys
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import peer
from matplotlib.figure import Figure
from timing import laps, quiet

import gridsync_plugin as gs

CASES = {"case33bw": ("A feeder", 20_000), "case9241pegase": ("A transmission grid", 480)}
#: The row of `compare_with_ac`, and the options.
MODES: dict[str, tuple[str, dict[str, Any]]] = {
    "DC": ("linear", {"method": "linear"}),
    "sine": ("convex", {}),
    "losses": ("convex_losses", {"losses": True}),
    "estimated": ("convex_estimated", {"voltage": "estimated"}),
    "exact AC": ("exact_ac", {"model": "ac"}),
}
_OURS, _OTHERS = "#1f77b4", "#555555"
_EXACT = 1e-6


def draw(ax: Any, name: str, title: str, count: int) -> None:
    """Time a series whose loads differ by 0.2 %. The host's solvers take one step at a time."""
    net = peer.load(name, twin=False)
    rms_mw = gs.compare_with_ac(net).summary["rms_mw"]
    load_mw = net.load["p_mw"].to_numpy() * np.random.default_rng(0).normal(
        1, 0.002, (count, len(net.load))
    )
    profiles = {("load", "p_mw"): pd.DataFrame(load_mw, columns=net.load.index)}
    steady_mw = [np.tile(net[table]["p_mw"], (count // 4, 1)) for table in ("gen", "sgen")]
    runs = {
        label: partial(gs.solve_series, net, profiles, **model)
        for label, (_, model) in MODES.items()
    }
    runs["lightsim2grid"] = partial(peer.Peer(net).series, *steady_mw, load_mw[: count // 4])
    runs |= {
        "rundcpp": partial(pp.rundcpp, net),
        "runpp": partial(pp.runpp, net, lightsim2grid=False),
    }
    steps = [count] * len(MODES) + [count // 4, 1, 1]
    errors = [max(rms_mw[row] / rms_mw["linear"], _EXACT) for row, _ in MODES.values()]
    errors += [_EXACT, 1, _EXACT]
    times_us = 1e6 * np.median(laps(*runs.values(), repeats=5), axis=1) / steps
    for label, time_us, error in zip(runs, times_us, errors, strict=True):
        colour = _OURS if label in MODES else _OTHERS
        ax.plot(time_us, error, "o" if label in MODES else "s", color=colour)
        offset = {
            "DC": (-6, -12),
            "runpp": (7, 5),
            "exact AC": (-6, 7),
            "rundcpp": (-6, 7),
            "lightsim2grid": (-22, 7),
        }.get(label, (7, 5))
        side = "right" if -10 < offset[0] < 0 else "left"
        ax.annotate(
            label, (time_us, error), offset, textcoords="offset points", color=colour, ha=side
        )
        print(f"{name}, {label}: {time_us:.3g} µs, error {error:.2g}")
    ax.set(
        xscale="log",
        yscale="log",
        title=f"{title}: {name}",
        xlabel="time for one step (microseconds)",
    )
    ax.set_yticks(
        [1, 0.1, 0.01, 0.001, 1e-4, 1e-5, _EXACT],
        ["as DC", "10 %", "1 %", "0.1 %", "0.01 %", "0.001 %", "none"],
    )
    ax.set(ylim=(_EXACT / 2, 3), xlim=(times_us.min() / 8, times_us.max() * 5))
    ax.minorticks_off()
    ax.grid(alpha=0.3)


def main() -> None:
    quiet()
    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, (name, (title, count)) in zip(axes, CASES.items(), strict=True):
        draw(ax, name, title, count)
    axes[0].set_ylabel("error in the flows, as a share of DC's error")
    figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
