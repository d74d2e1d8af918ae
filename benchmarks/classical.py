"""Prints the figures of docs/classical.md: ``python benchmarks/classical.py``."""

import resource
import time

import pandapower as pp
import pandapower.networks
from timing import duration, print_table, quiet, race

import gridsync_plugin as gs


def main() -> None:
    quiet()
    net, rows = pandapower.networks.case9241pegase(), []
    (ac_s,) = race(lambda: pp.runpp(net, numba=False, lightsim2grid=False))
    for threshold_mw in (10.0, 0.0):
        began = time.perf_counter()
        state = gs.solve(gs.to_grid(net, model="classical", freeze_below_mw=threshold_mw))
        seconds = time.perf_counter() - began
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        size = [f"{len(state.grid.nodes):,}", f"{len(state.grid.edges):,}"]
        cost = [duration(seconds), f"{seconds / ac_s:.0f}×", f"{peak_mb:,.0f} MB"]
        rows.append([f"{threshold_mw:g}", *size, state.verdict, *cost])
    header = ["`freeze_below_mw`", "Machines", "Couplings", "Verdict", "Build and solve"]
    print_table([*header, "Against `runpp`", "Peak of the process"], rows)


if __name__ == "__main__":
    main()
