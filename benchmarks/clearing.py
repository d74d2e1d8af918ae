"""Prints the figures of docs/classical.md: ``python benchmarks/clearing.py [andes|large]``."""

import logging
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandapower.networks
from pandapower.converter.pypower import to_ppc
from timing import duration, print_table, quiet

import gridsync_plugin as gs

#: x′d and H on 100 MVA, by bus from 1.
NEW_ENGLAND = {
    30: (0.031, 42.0), 31: (0.0697, 30.3), 32: (0.0531, 35.8), 33: (0.0436, 28.6),
    34: (0.132, 26.0), 35: (0.05, 34.8), 36: (0.049, 26.4), 37: (0.057, 24.3),
    38: (0.057, 34.5), 39: (0.006, 500.0),
}  # fmt: skip
#: ANDES takes minutes for all faults, so it gets every so many.
SAMPLE_STEP = 9


def slips_in_andes(
    ppc: dict[str, Any], branch: int, bus: int, clearing_s: float
) -> tuple[bool, float]:
    """Also return the seconds of the simulation alone, without building its system."""
    import andes
    from andes.io.matpower import mpc2system

    system = andes.System(default_config=True, no_output=True)
    mpc2system(
        {key: np.array(ppc[key].real) for key in ("bus", "gen", "branch")} | {"baseMVA": 100},
        system,
    )
    for kind in (system.Slack, system.PV):
        for index, at in zip(kind.idx.v, kind.bus.v, strict=True):
            xd_prime, inertia = NEW_ENGLAND[at + 1]
            data = {"xd1": xd_prime, "M": 2 * inertia, "D": 0, "ra": 0, "Sn": 100, "fn": 60}
            system.add("GENCLS", {"bus": at, "gen": index, "Vn": system.Bus.Vn.v[at], **data})
    system.add("Fault", {"bus": bus, "tf": 0.1, "tc": 0.1 + clearing_s, "xf": 1e-4})
    system.add("Toggle", {"model": "Line", "dev": system.Line.idx.v[branch], "t": 0.1 + clearing_s})
    system.setup()
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.no_tqdm, config.criteria, config.tstep = 3.1 + clearing_s, 1, 0, 0.01
    began = time.perf_counter()
    system.TDS.run()
    seconds, angle = time.perf_counter() - began, system.dae.ts.x[:, system.GENCLS.delta.a]
    return bool(np.ptp(angle - angle[0], axis=1).max() > 2 * np.pi), seconds


def andes() -> None:
    net = pandapower.networks.case39()
    net.f_hz = 60
    for table in (net.ext_grid, net.gen):
        table[["xd_prime", "inertia"]] = [NEW_ENGLAND[bus + 1] for bus in table["bus"]]
    began = time.perf_counter()
    found = gs.critical_clearing_times(net).dropna(subset="cct_s")
    ours_s, ppc, theirs_s, gaps_ms = time.perf_counter() - began, to_ppc(net, init="flat"), 0.0, []
    sample = found[::SAMPLE_STEP]
    for (kind, index), bus, cct_s in sample[["edge", "bus", "cct_s"]].to_numpy():
        stable_ms, unstable_ms = 0, 512
        while unstable_ms - stable_ms > 1:
            middle_ms = (stable_ms + unstable_ms) // 2
            branch = index + len(net.line) * (kind == "trafo")
            slips, seconds = slips_in_andes(ppc, branch, bus, middle_ms / 1000)
            stable_ms, unstable_ms = (stable_ms, middle_ms) if slips else (middle_ms, unstable_ms)
            theirs_s += seconds
        gaps_ms.append(stable_ms - round(1000 * cct_s))
    each_s = ours_s / len(found), theirs_s / len(sample)
    row = [len(found), *map(duration, each_s), f"{each_s[1] / each_s[0]:.0f}×", gaps_ms]
    print_table(
        ["Faults of case39", "Each", "In ANDES", "Times as fast", "ANDES less ours, ms"], [row]
    )


def large() -> None:
    net, began = pandapower.networks.case1354pegase(), time.perf_counter()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        found = gs.critical_clearing_times(net, executor=executor)
    seconds = time.perf_counter() - began
    own_mb, worker_mb = (
        resource.getrusage(who).ru_maxrss / 1000
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    row = [
        len(found),
        found["status"].value_counts().to_dict(),
        duration(seconds),
        f"{own_mb + 2 * worker_mb:,.0f} MB",
    ]
    print_table(
        ["Faults of case1354pegase", "Status", "Two workers", "Their peaks together"], [row]
    )


if __name__ == "__main__":
    quiet()
    logging.disable(logging.ERROR)
    for part in (andes, large):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
