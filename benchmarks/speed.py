"""The sine modes in docs/performance.md: ``python benchmarks/speed.py [--scigrid FILE]``.

Everything runs on one thread, and every answer is compared with the peer's.
"""

import os

for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
import pandapower as pp
import pandas as pd
import peer
import pypsa
from timing import HEADER, against, duration, laps, parse_arguments, print_table, quiet, race

import gridsync_plugin as gs

Row = list[str]
LARGE = "case9241pegase"
MODES: dict[str, dict[str, Any]] = {
    "lossless": {},
    "losses": {"losses": True},
    "estimated": {"voltage": "estimated"},
}
_OUTAGES_OF_THE_PEER = 320


@cache
def case(twin: bool) -> Any:
    return peer.load(LARGE, twin)


def profiles(net: Any, count: int, size: float) -> tuple[list[Any], pd.DataFrame]:
    """A daily swing of ±10 %, with 3 % of independent noise on every element, times ``size``."""
    rng = np.random.default_rng(0)
    level = 0.95 + 0.1 * np.sin(np.arange(count) * 2 * np.pi / 24)[:, None]
    powers_mw, by_bus_mw = [], np.zeros((count, len(net.bus)), order="F")
    for name, sign in [("gen", 1), ("sgen", 1), ("load", -1)]:
        factor = 1 + size * (level * rng.normal(1, 0.03, (count, len(net[name]))) - 1)
        powers_mw.append(factor * net[name]["p_mw"].to_numpy())
        np.add.at(by_bus_mw.T, net[name]["bus"].to_numpy(), sign * powers_mw[-1].T)
    np.subtract.at(by_bus_mw.T, net.shunt["bus"].to_numpy(), net.shunt[["p_mw"]].to_numpy())
    return powers_mw, pd.DataFrame(by_bus_mw, columns=net.bus.index)


def gap(grid: gs.Grid, voltage: Any, angle: Any, must_agree: bool) -> str:
    """Compare the angles across the branches."""
    turned = np.angle(
        np.atleast_2d(voltage)[:, : len(grid.nodes)] * np.exp(-1j * np.asarray(angle))
    )
    across = np.angle(np.exp(1j * turned @ grid.incidence))
    assert not must_agree or np.abs(across).max() < 1e-7, "the answers differ"
    return f"RMS {np.sqrt(np.mean(across**2)):.0e} rad from the peer"


def against_the_peer(mode: str) -> Iterator[Row]:
    """The lossless mode meets the peer on the same equations, and the others meet its full AC."""
    model, is_twin = MODES[mode], mode == "lossless"
    net = case(is_twin)
    grid, other = gs.to_grid(net, **model), peer.Peer(net)
    # Full AC has no solution for swings as large as the twin's, so it gets a fiftieth of them.
    powers_mw, injections = profiles(net, 1000, 1 if is_twin else 0.02)
    rows = list(np.ascontiguousarray(injections[:20]))

    def solve_each() -> None:
        assert all(gs.solve(grid.with_injection(row)).verdict == "normal" for row in rows)

    def peer_each() -> None:
        for load_mw in powers_mw[2][:20]:
            other.set_loads(net.load["p_mw"].to_numpy() * 0.999 + 0.001 * load_mw)
            other.solve()

    solve_each()
    note = gap(grid, other.solve(), gs.solve(grid).angle, is_twin)
    yield against(f"One solve, {mode}", *laps(solve_each, peer_each, repeats=9) / 20, note)

    other = peer.Peer(net)
    result, few_mw = gs.solve_series(grid, injections), [each[:200] for each in powers_mw]
    assert result.converged
    note = gap(grid, other.series(*few_mw), result.angle[:200], is_twin)
    del result
    seconds = laps(
        lambda: gs.solve_series(grid, injections), lambda: other.series(*few_mw), repeats=5
    )
    yield against(f"A snapshot, {mode}", *seconds / [[1000], [200]], note)

    sample = np.sort(np.random.default_rng(0).permutation(len(grid.edges))[:_OUTAGES_OF_THE_PEER])
    table, note = gs.screen_outages(grid, outages=grid.edges[sample]), ""
    if is_twin:
        voltage = other.outages(sample).get_voltages()[:, : len(net.bus)]
        shares = np.abs(np.sin(np.angle(voltage) @ grid.incidence - grid.shift.to_numpy()))
        shares[np.arange(len(sample)), sample] = 0
        worst = (
            (shares.max(axis=1) - table["max_loading"])[table["verdict"] == "normal"].abs().max()
        )
        assert worst < 1e-7, f"the highest loadings differ by {worst}"
        note = f"loadings within {worst:.0e}"
    seconds = laps(lambda: gs.screen_outages(grid), lambda: other.outages(sample), repeats=3)
    yield against(f"An outage, {mode}", *seconds / [[len(grid.edges)], [len(sample)]], note)


def two_threads() -> Iterator[Row]:
    net = case(True)
    grid, injections = gs.to_grid(net), profiles(net, 2000, 1)[1]

    def on(threads: int, run: Callable[[], Any]) -> None:
        with mock.patch("numba.config.NUMBA_NUM_THREADS", threads):
            run()

    for work, run in [
        ("2,000 snapshots", lambda: gs.solve_series(grid, injections)),
        ("N-1", lambda: gs.screen_outages(grid)),
    ]:
        seconds = laps(partial(on, 2, run), partial(on, 1, run), repeats=3)
        yield against(f"Two threads, {work}", *seconds, "the peer is one thread")


def whole_call() -> Iterator[Row]:
    """A call on a small net in between makes ours forget the ordering that it keeps."""
    net, small = peer.load(LARGE, twin=False), peer.load("case9", twin=False)
    runs = [lambda: gs.run_convex_pf(small), *[lambda: gs.run_convex_pf(net)] * 2]
    _, first, again, theirs = laps(*runs, lambda: pp.rundcpp(net), repeats=25)
    yield against(f"`run_convex_pf`, {LARGE}", first, theirs, "the peer is `rundcpp`")
    yield against("The same, again on one topology", again, theirs)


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
    ours, theirs = laps(lambda: gs.run_convex_pf(network), other.lpf, repeats=3)
    return against(
        "`run_convex_pf`, SciGRID-DE, 8,760 snapshots", ours, theirs, "the peer is `n.lpf()`"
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
    return [
        "First `solve`, case_ACTIVSg70k",
        duration(large),
        f"{duration(small)} (case6470rte)",
        f"{large / small:.1f}× as long",
        f"{peak_mb:.0f} MB for the process, reading included",
    ]


def main() -> None:
    arguments = parse_arguments(__doc__)
    quiet()
    parts: dict[str, Callable[[], Any]] = {
        **{mode: partial(against_the_peer, mode) for mode in MODES},
        "threads": two_threads,
        "pandapower": whole_call,
        "pypsa": lambda: [whole_year(arguments.scigrid)] if arguments.scigrid else [],
        "first": lambda: [first_solve()],
    }
    print_table(HEADER, (row for name in arguments.only or parts for row in parts[name]()))


if __name__ == "__main__":
    main()
