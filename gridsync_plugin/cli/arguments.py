"""Turns the words of a command line into what the library takes."""

import logging
import multiprocessing
import warnings
from argparse import Namespace
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from ..adapters.hosts import host_of
from ..api.inputs import opened, to_grid
from ..errors import ModelError, UnknownSnapshot
from ..grid.model import Grid
from ..network.host import Host
from ..network.options import ModelOptions


def model_of(options: Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name, None) for name in ModelOptions.__annotations__}
    return {name: value for name, value in given.items() if value is not None}


@contextmanager
def case_of(options: Namespace) -> Iterator[Any]:
    """Open the case, and keep its elements' names for the tables."""
    with opened(options.case) as net:
        options.given_names = host_of(net, {}).given_names()
        yield net


def grid_of(options: Namespace) -> Grid:
    with case_of(options) as net:
        return at_chosen_snapshot(
            options, lambda at: to_grid(net, snapshot=at, **model_of(options))
        )


def at_chosen_snapshot(options: Namespace, work: Callable[[Hashable | None], Any]) -> Any:
    """Take the snapshot as text, or failing that as numbers, or as parts between commas."""
    parts = [
        int(part) if part.isdecimal() else part for part in (options.snapshot or "").split(",")
    ]
    label = tuple(parts) if len(parts) > 1 else parts[0]
    try:
        return work(options.snapshot)
    except UnknownSnapshot:
        if not options.snapshot or label == options.snapshot:
            raise
    return work(label)


def direction_of(grid: Grid, entries: list[str]) -> dict[Hashable, float]:
    buses = {str(bus): bus for bus in [*grid.nodes, *grid.topology.names.node_of_bus]}
    direction_mw: dict[Hashable, float] = {}
    for entry in entries:
        name, _, power = entry.rpartition("=")
        try:
            direction_mw[buses[name]] = direction_mw.get(buses[name], 0.0) + float(power)
        except (KeyError, ValueError) as error:
            raise ModelError(
                f"--direction {entry}: give a bus of the case and MW, such as {grid.nodes[0]}=100."
            ) from error
    return direction_mw


def outages_of(host: Host, entries: list[str]) -> list[list[Hashable]]:
    """Read names as they are printed: "line 3", "Line north", or "line 3 + line 4" for both."""

    def named(text: str) -> Hashable | None:
        labels = [tuple(text.split(" ", 1)), ("Line", text), ("Transformer", text)]
        return next(filter(host.has_element, labels), None)

    def numbered(text: str) -> Hashable:
        kind, _, index = text.partition(" ")
        return (kind, int(index)) if index.isdecimal() else text

    groups = ([entry] if named(entry) else map(str.strip, entry.split("+")) for entry in entries)
    return [[named(text) or numbered(text) for text in group] for group in groups]


@contextmanager
def executor_of(options: Namespace) -> Iterator[ProcessPoolExecutor | None]:
    if options.workers in (None, 1):
        yield None
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.workers, context, _silence_hosts) as executor:
        yield executor


def _silence_hosts() -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
