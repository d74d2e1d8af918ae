"""The diagnosis against stepping: ``python benchmarks/diagnosis.py [speed|matpower]``."""

import copy
import sys
import time
from collections.abc import Callable
from typing import Any

import pandapower as pp
import pandapower.networks
from pandapower.diagnostic import Diagnostic
from timing import duration, print_table, quiet

import gridsync_plugin as gs
from gridsync_plugin.adapters.opening import library_cases, open_case


def cpu_seconds(run: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        run()
        times.append(time.process_time() - began)
    return min(times)


def stepped_limit(net: Any) -> float:
    """Raise every load and generator under ``runpp`` alone, until a step of 0.001 % fails."""
    factor, step, solved = 0.0, 0.1, net
    while step > 1e-5 * factor:
        trial = copy.deepcopy(solved)
        for name in ("load", "sgen", "gen"):
            trial[name]["scaling"] = net[name]["scaling"] * (factor + step)
        try:
            pp.runpp(trial, max_iteration=20, init="results" if factor else "auto")
        except pp.LoadflowNotConverged:
            step /= 2
        else:
            factor, solved = factor + step, trial
    return factor


def speed() -> None:
    rows = []
    for name, scaling in [("mv_oberrhein", 4), ("case_illinois200", 3), ("case118", 4)]:
        net = getattr(pandapower.networks, name)()
        for table in ("load", "gen"):
            net[table]["scaling"] *= scaling
        found, own_s = gs.diagnose_ac(net), cpu_seconds(lambda net=net: gs.diagnose_ac(net))
        peer_s = cpu_seconds(lambda net=net: Diagnostic().diagnose_network(net, report_style=None))
        factors = [
            f"{each:.5f}" for each in (stepped_limit(net), found.factor, found.proved_factor)
        ]
        cost = [duration(own_s), f"{own_s / peer_s:.2f}×"]
        rows.append([f"{name} × {scaling}", len(net.bus), found.verdict, *factors, *cost])
    header = ["Net", "Buses", "Verdict", "Stepping `runpp`", "`factor`", "`proved_factor`", "Time"]
    print_table([*header, "Against `pandapower.diagnostic`"], rows)

    net = pandapower.networks.case9241pegase()
    own_s, peer_s = cpu_seconds(lambda: gs.diagnose_ac(net), 2), cpu_seconds(lambda: pp.runpp(net))
    print(f"\ncase9241pegase: {duration(own_s)}, or {own_s / peer_s:.0f} times one runpp.\n")


def matpower() -> None:
    rows, gaps = [], []
    paths = [path for path in library_cases("matpower") if path.stem.startswith("case")]
    for path in sorted(paths, key=lambda path: path.stat().st_size):
        case, began = open_case(path), time.process_time()
        found = gs.diagnose_ac(case, time_limit_s=None)
        gaps.append(found.proved_factor / found.factor - 1)
        if not gaps[-1] <= 0.1 or found.verdict != "solved" or len(found.findings):
            figures = [f"{found.factor:.4f}", f"{100 * gaps[-1]:.1f} %", len(found.findings)]
            rows.append([path.stem, found.verdict, *figures, duration(time.process_time() - began)])
            print(*rows[-1], file=sys.stderr, flush=True)
    print_table(["Case", "Verdict", "`factor`", "Gap", "Findings", "Time"], rows)
    for most in (0.001, 0.01, 0.1):
        print(f"Within {100 * most:g} %: {sum(gap <= most for gap in gaps)} of {len(gaps)}")


if __name__ == "__main__":
    quiet()
    for part in (speed, matpower):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
