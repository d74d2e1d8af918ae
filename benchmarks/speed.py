"""Prints the table of docs/performance.md: ``python benchmarks/speed.py [--scigrid FILE]``.

Everything runs on one thread, and every answer is compared with the peer's.
"""

import os

for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import peer
import pypsa
from timing import duration, print_table, quiet, race

import gridsync_plugin as gs

Row = list[str]
LARGE = "case9241pegase"


def against(work: str, ours: float, theirs: float, target: float, note: str) -> Row:
    met = "met" if theirs / ours >= target else "**missed**"
    return [
        work,
        duration(ours),
        duration(theirs),
        f"{theirs / ours:.3g}× as fast",
        f"≥ {target:g}×: {met}",
        note,
    ]


def angle_gap(voltage: Any, angle: Any) -> float:
    gap = float(np.abs(np.angle(voltage * np.exp(-1j * np.asarray(angle)))).max())
    assert gap < 1e-7, f"the answers differ by {gap} rad"
    return gap


def repeated_solve() -> Row:
    twin = peer.load(LARGE, twin=True)
    grid, same, full = gs.to_grid(twin), peer.Peer(twin), peer.Peer(peer.load(LARGE, twin=False))
    state = gs.solve(grid)
    assert np.abs(grid.incidence @ state.flow - grid.injection).max() < 100 * peer.TOLERANCE

    def fifty(run: Callable[[], Any]) -> Callable[[], Any]:
        return lambda: all(run() is not None for _ in range(50))

    ours, theirs, ac = (
        np.array(race(*map(fifty, [lambda: gs.solve(grid), same.solve, full.solve]), repeats=5))
        / 50
    )
    note = f"within {angle_gap(same.solve(), state.angle):.0e} rad; full AC {duration(ac)}"
    return against(f"Repeated `solve`, {LARGE}", ours, theirs, 3, note)


def profiles(net: Any, count: int) -> tuple[list[Any], pd.DataFrame]:
    """A daily swing of ±10 %, with 3 % of independent noise on every element."""
    rng = np.random.default_rng(0)
    level = 0.95 + 0.1 * np.sin(np.arange(count) * 2 * np.pi / 24)[:, None]
    powers_mw, by_bus_mw = [], np.zeros((count, len(net.bus)))
    for name, sign in [("gen", 1), ("sgen", 1), ("load", -1)]:
        power_mw = (
            level * net[name]["p_mw"].to_numpy() * rng.normal(1, 0.03, (count, len(net[name])))
        )
        np.add.at(by_bus_mw.T, net[name]["bus"].to_numpy(), sign * power_mw.T)
        powers_mw.append(power_mw)
    return powers_mw, pd.DataFrame(by_bus_mw, columns=net.bus.index)


def series() -> Row:
    twin, net = peer.load(LARGE, twin=True), peer.load(LARGE, twin=False)
    grid, same, full = gs.to_grid(twin), peer.Peer(twin), peer.Peer(net)
    powers_mw, injections = profiles(net, 1000)
    result = gs.solve_series(grid, injections)
    assert result.converged
    gap = angle_gap(same.series(*powers_mw)[:, : len(net.bus)], result.angle)
    ours, theirs = race(lambda: gs.solve_series(grid, injections), lambda: same.series(*powers_mw))
    # Full AC has no solution for swings this large, so it gets a fiftieth of them.
    calm_mw = [net[name]["p_mw"].to_numpy() for name in ("gen", "sgen", "load")]
    calm_mw = [base + 0.02 * (power - base) for base, power in zip(calm_mw, powers_mw, strict=True)]
    (ac,) = race(lambda: full.series(*calm_mw), repeats=1)
    return against(
        f"1,000 snapshots, {LARGE}",
        ours,
        theirs,
        10,
        f"within {gap:.0e} rad; full AC {duration(ac)}",
    )


def outages(name: str) -> Iterator[Row]:
    twin = peer.load(name, twin=True)
    grid, same, full = gs.to_grid(twin), peer.Peer(twin), peer.Peer(peer.load(name, twin=False))
    table, solved = gs.screen_outages(grid), []
    (ours,) = race(lambda: gs.screen_outages(grid))
    (theirs,) = race(lambda: solved.append(same.outages()), repeats=1)
    voltage, gap = solved.pop().get_voltages(), 0.0
    for row in np.flatnonzero(table["verdict"] == "normal"):
        delta = grid.incidence.T @ np.angle(voltage[row, : len(twin.bus)]) - grid.shift.to_numpy()
        gap = max(
            gap, abs(np.abs(np.delete(np.sin(delta), row)).max() - table["max_loading"].iloc[row])
        )
    assert gap < 1e-7, f"the highest loadings differ by {gap}"
    del voltage
    (ac,) = race(full.outages, repeats=1)
    note = f"loadings within {gap:.0e}; full AC {duration(ac)}"
    yield against(f"N-1, {name}, {len(table):,} outages", ours, theirs, 8, note)
    rough = []
    (slower,) = race(lambda: rough.append(gs.screen_outages(grid, method="corrected")), repeats=1)
    error = (rough[0]["max_loading"] - table["max_loading"]).abs().max()
    ratio = f"{slower / ours:.1f}× as long"
    yield [
        'The same, `method="corrected"`',
        duration(slower),
        f"{duration(ours)} (exact)",
        ratio,
        "",
        f"loadings within {error:.0e}",
    ]


def whole_call() -> Iterator[Row]:
    """A call on a small net in between makes ours forget the ordering that it keeps."""
    net, small = peer.load(LARGE, twin=False), peer.load("case9", twin=False)
    runs = [lambda: gs.run_convex_pf(small), *[lambda: gs.run_convex_pf(net)] * 2]
    _, first, again, theirs = race(*runs, lambda: pp.rundcpp(net), repeats=40)
    yield against(f"`run_convex_pf`, {LARGE}", first, theirs, 1, "the peer is `rundcpp`")
    yield against("The same, again on one topology", again, theirs, 1, "")


def whole_year(path: str) -> Row:
    """SciGRID-DE's one day, repeated for a year at slowly changing levels."""
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network(path)
    day = {
        name: network.c[name].dynamic["p" if name != "Load" else "p_set"].copy()
        for name in ("Generator", "StorageUnit", "Load")
    }
    network.set_snapshots(pd.date_range("2011-01-01", periods=8760, freq="h"))
    level = np.repeat(1 + 0.15 * np.cos(np.arange(365) * 2 * np.pi / 365), 24)[:, None]
    for name, frame in day.items():
        year_mw = level * np.tile(frame.to_numpy(), (365, 1))
        network.c[name].dynamic["p_set"] = pd.DataFrame(year_mw, network.snapshots, frame.columns)
    other = network.copy()
    assert gs.run_convex_pf(network).converged
    ours, theirs = race(lambda: gs.run_convex_pf(network), other.lpf)
    return against(
        "`run_convex_pf`, SciGRID-DE, 8,760 snapshots", ours, theirs, 1, "the peer is `n.lpf()`"
    )


def first_solve() -> Row:
    """Each solve gets a grid fresh from its file, so it pays for the ordering."""

    def first_time(name: str) -> float:
        grids = [gs.read_case(f"{name}.m", distributed_slack=True) for _ in range(5)]
        return race(lambda: gs.solve(grids.pop()), repeats=5)[0]

    large, small = first_time("case_ACTIVSg70k"), first_time("case6470rte")
    code = (
        "import gridsync_plugin as gs;"
        "assert gs.solve(gs.read_case('case_ACTIVSg70k.m', distributed_slack=True)).solved;"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peak_mb = int(subprocess.check_output([sys.executable, "-c", code])) / 1000
    met = "met" if large / small <= 15 and peak_mb < 1000 else "**missed**"
    return [
        "First `solve`, case_ACTIVSg70k",
        duration(large),
        f"{duration(small)} (case6470rte)",
        f"{large / small:.1f}× as long",
        f"≤ 15×, under 1 GB: {met}",
        f"{peak_mb:.0f} MB for the process, reading included",
    ]


def scaling(work: str, run: Callable[[slice], Any], count: int) -> Row:
    """The small time is the mean of all ten parts. One short run would dodge the noise."""
    parts = [slice(first, first + count) for first in range(0, 10 * count, count)]
    ten, many = race(lambda: [run(part) for part in parts], lambda: run(slice(10 * count)))
    few = ten / 10
    spare_mb = []
    for size in (count, 10 * count):
        tracemalloc.start()
        result = run(slice(size))
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        spare_mb.append((peak - kept) / 1e6)
        del result
    return [
        f"{10 * count:,} {work}",
        duration(many),
        f"{duration(few)} ({count:,})",
        f"{many / few:.1f}× as long",
        f"≤ 11×: {'met' if many / few <= 11 else '**missed**'}",
        f"memory beyond the result: {spare_mb[0]:.0f} and {spare_mb[1]:.0f} MB",
    ]


def scalings() -> Iterator[Row]:
    net = peer.load(LARGE, twin=False)
    grid, injections = gs.to_grid(net), profiles(net, 5000)[1]
    yield scaling(f"snapshots, {LARGE}", lambda part: gs.solve_series(grid, injections[part]), 500)
    edges = list(grid.edges[np.random.default_rng(0).permutation(len(grid.edges))])
    yield scaling(
        f"outages, {LARGE}", lambda part: gs.screen_outages(grid, outages=edges[part]), 1600
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scigrid", help="PyPSA's SciGRID-DE example, optimised, as netCDF")
    parser.add_argument("--only", help="run only the parts whose name contains this")
    arguments = parser.parse_args()
    quiet()
    parts: dict[str, Callable[[], Any]] = {
        "solve": lambda: [repeated_solve()],
        "series": lambda: [series()],
        "outages small": lambda: outages("case2869pegase"),
        "outages large": lambda: outages(LARGE),
        "pandapower": whole_call,
        "pypsa": lambda: [whole_year(arguments.scigrid)] if arguments.scigrid else [],
        "first": lambda: [first_solve()],
        "scaling": scalings,
    }
    rows = (row for name, part in parts.items() if (arguments.only or "") in name for row in part())
    print_table(["Work", "gridsync", "Peer", "Ratio", "Target", "Notes"], rows)


if __name__ == "__main__":
    main()
