"""Prints the table of docs/states.md: ``python benchmarks/states.py --frontier``."""

import argparse
import math
import time
from collections.abc import Iterator

import numpy as np
from timing import duration, print_table, quiet, race

import gridsync_plugin as gs
from gridsync_plugin.solvers.certificates import classify
from gridsync_plugin.solvers.newton import minimise
from gridsync_plugin.solvers.single import pose

QUICK = [("case30.m", 90), ("case57.m", 90), ("case118.m", 90), ("case_ACTIVSg200.m", 60)]
FRONTIER = [("case1354pegase.m", 30), ("case300.m", 90), ("case_ACTIVSg200.m", 90)]
_SAMPLED_VECTORS = 300


def baseline(grid: gs.Grid, degrees: float) -> tuple[int, float]:
    """Count the vectors that our short cycles allow, and time bare solves of a sample of them."""
    ranges = []
    for cycle in gs.cycle_basis(grid):
        centre = cycle.directions @ grid.shift[cycle.edges] / (2 * np.pi)
        spread = len(cycle.edges) * degrees / 360 - 1e-9
        ranges.append((math.ceil(centre - spread), math.floor(centre + spread) + 1))
    sample = np.random.default_rng(0).integers(
        *np.transpose(ranges), (_SAMPLED_VECTORS, len(ranges))
    )

    def solve_sample() -> None:
        for winding in sample:
            classify(problem := pose(grid, winding), minimise(problem))

    count = math.prod(high - low for low, high in ranges)
    return count, race(solve_sample, repeats=1)[0] / _SAMPLED_VECTORS * count


def rows(cases: list[tuple[str, float]], time_limit_s: float) -> Iterator[list[str]]:
    for name, degrees in cases:
        grid = gs.read_case(name)
        began = time.perf_counter()
        states = gs.normal_states(grid, max_angle_degree=degrees, time_limit_s=time_limit_s)
        seconds = time.perf_counter() - began
        vectors, brute_s = baseline(grid, degrees)
        yield [
            name.removesuffix(".m") if name.endswith(".m") else "SciGRID-DE",
            f"{degrees}°",
            f"{states.count:,}",
            "yes" if states.complete else "**no**",
            f"{states._solves:,}",
            duration(seconds),
            f"{vectors:.2g}",
            duration(brute_s),
            f"{brute_s / seconds:.2g}" if states.complete else "",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frontier", action="store_true", help="add the cases that take minutes")
    parser.add_argument("--scigrid", help="PyPSA's SciGRID-DE example, optimised, as netCDF")
    parser.add_argument("--time-limit-s", type=float, default=600)
    arguments = parser.parse_args()
    quiet()
    cases = QUICK + FRONTIER * arguments.frontier
    if arguments.scigrid:
        cases += [(arguments.scigrid, 75), (arguments.scigrid, 90)]
    header = ["Case", "Within", "States", "Complete", "Convex solves", "Time", "Winding vectors"]
    print_table(
        [*header, "One solve each (extrapolated)", "Ratio"], rows(cases, arguments.time_limit_s)
    )


if __name__ == "__main__":
    main()
