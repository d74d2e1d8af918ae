"""Timing and printing for the benchmarks."""

import logging
import os
import platform
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any


def quiet() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)


def race(*runs: Callable[[], Any], repeats: int = 3) -> list[float]:
    """Return each run's best time in seconds. They take turns, so that noise hits all alike."""
    best = [float("inf")] * len(runs)
    for _ in range(repeats):
        for number, run in enumerate(runs):
            began = time.perf_counter()
            run()
            best[number] = min(best[number], time.perf_counter() - began)
    return best


def duration(seconds: float) -> str:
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
