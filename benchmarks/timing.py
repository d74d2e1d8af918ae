"""Arguments, timing and printing for the benchmarks."""

import argparse
import logging
import os
import platform
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

HEADER = ["Work", "gridsync", "Peer", "Times as fast (range)", "Notes"]


def parse_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--scigrid", help="PyPSA's SciGRID-DE example, optimised, as netCDF")
    parser.add_argument("--only", nargs="+", help="run only these parts")
    return parser.parse_args()


def quiet() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)


def race(*runs: Callable[[], Any], repeats: int = 3) -> list[float]:
    """Return each run's best time in seconds."""
    return laps(*runs, repeats=repeats).min(axis=1).tolist()


def laps(*runs: Callable[[], Any], repeats: int) -> Any:
    """Return the seconds as runs × repeats. They take turns, so that noise hits all alike."""
    seconds = np.empty((len(runs), repeats))
    for repeat in range(repeats):
        for number, run in enumerate(runs):
            began = time.perf_counter()
            run()
            seconds[number, repeat] = time.perf_counter() - began
    return seconds


def against(work: str, ours: Any, theirs: Any, note: str = "") -> list[str]:
    """Make a row of the median times, and of the ratios of the laps with their range."""
    ratios = theirs / ours
    ratio = np.median(ratios)
    spread = f"{_short(ratio)}× ({_short(ratios.min())}–{_short(ratios.max())})"
    return [work, duration(np.median(ours)), duration(np.median(theirs)), spread, note]


def _short(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.{1 + (ratio < 2)}f}"


def duration(seconds: float) -> str:
    if seconds < 0.9995e-3:
        return f"{seconds * 1e6:.3g} µs"
    if seconds > 1e5:
        return f"{seconds / 3.156e7:.2g} years" if seconds > 3e7 else f"{seconds / 86400:.0f} days"
    return (
        f"{seconds * 1e3:.3g} ms"
        if seconds < 0.9995
        else f"{seconds:,.{int(seconds < 100) * 2}f} s"
    )


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"{machine()}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
