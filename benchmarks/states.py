"""Prints the table of docs/states.md: ``python benchmarks/states.py --frontier``."""

import argparse
import math
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from timing import duration, print_table, quiet, race

import gridsync_plugin as gs
from gridsync_plugin.grid.equations import pose
from gridsync_plugin.proofs.certificates import classify
from gridsync_plugin.solvers.sine.newton import minimise


class Search(NamedTuple):
    case: str
    degrees: float = 90
    percent: float | None = None


QUICK = [
    Search("case30.m"),
    Search("case57.m"),
    Search("case118.m"),
    Search("case300.m"),
    Search("case_ACTIVSg200.m"),
    Search("case1354pegase.m", 60),
    Search("case_ACTIVSg2000.m", percent=200),
]
_SAMPLED_VECTORS = 100


def one_solve_each(grid: gs.Grid, degrees: float) -> tuple[int, float]:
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


def cpu_seconds() -> float:
    """Of this process and of its finished workers."""
    return sum(os.times()[:4])


def rows(searches: list[Search], options: argparse.Namespace) -> Iterator[list[str]]:
    for search in searches:
        grid, began = gs.read_case(search.case), cpu_seconds()
        with ProcessPoolExecutor(options.workers) if options.workers else nullcontext() as executor:
            states = gs.normal_states(
                grid,
                max_angle_degree=search.degrees,
                max_loading_percent=search.percent,
                time_limit_s=options.time_limit_s,
                executor=executor,
            )
        seconds, brute_force = cpu_seconds() - began, ""
        if search.percent is None:
            vectors, brute_s = one_solve_each(grid, search.degrees)
            brute_force = f"{vectors:.2g} in {duration(brute_s)}"

        yield [
            search.case.removesuffix(".m") if search.case.endswith(".m") else "SciGRID-DE",
            f"{search.degrees}°" if search.percent is None else f"{search.percent} %",
            f"{states.count:,}",
            "yes" if states.complete else "**no**",
            duration(seconds),
            brute_force,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frontier", action="store_true", help="add case_ACTIVSg10k")
    parser.add_argument("--scigrid", help="PyPSA's SciGRID-DE example, optimised, as netCDF")
    parser.add_argument("--workers", type=int, help="share each search among processes")
    parser.add_argument("--time-limit-s", type=float, default=600)
    options = parser.parse_args()
    quiet()
    searches = QUICK + [Search("case_ACTIVSg10k.m", percent=150)] * options.frontier
    if options.scigrid:
        searches += [Search(options.scigrid, 75), Search(options.scigrid)]
    header = ["Case", "Within", "States", "Complete", "CPU time"]
    print_table([*header, "One solve for each vector"], rows(searches, options))


if __name__ == "__main__":
    main()
