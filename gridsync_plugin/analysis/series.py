"""Solves every snapshot with nothing out."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError, warn
from ..grid.state import State
from ..linalg.arrays import Ints
from ..network.batch import Batch, Method
from ..network.build import build_batches
from ..network.host import Host
from ..network.model import Network
from ..network.profiles import VALUES_AT_ONCE
from ..network.solution import Solution
from ..parallel import Executor, progress_bar
from ..solvers.ac.model import AcModel, TimeForProofs
from ..solvers.ac.solution import AcSolution
from ..solvers.driver import Job, drive
from ..solvers.sine.estimate import doubt_about
from ..solvers.sine.model import SineModel, solve_snapshot
from .extremes import verdicts_of
from .summary import doubt_at

#: For continuation, where a model needs the AC solution and Newton alone finds none.
_SECONDS_FOR_A_START = 5.0
#: A circuit takes about as much memory as this many of its steps.
_STEPS_LIKE_A_CIRCUIT = 50


def solve_batches(
    batches: Sequence[Batch],
    method: Method,
    winding: Any = None,
    executor: Executor | None = None,
    time_left: TimeForProofs | None = None,
) -> list[Solution]:
    solutions = [(AcSolution if batch.ac else Solution).empty(batch) for batch in batches]
    count = sum(len(batch.snapshots) for batch in batches)
    time_left = time_left or TimeForProofs.of(count, len(batches[0].grid.nodes))

    def job_for(solution: Solution) -> Job:
        solution.solve_again = partial(solve_snapshot, method, winding)
        model = model_for(solution.batch, method, winding, 0, time_left)
        return Job(model, solution.batch, _everything, partial(_store, solution))

    drive(map(job_for, solutions), count, executor, "Snapshots")
    return solutions


def model_for(
    batch: Batch, method: Method, winding: Any, outage_count: int, time_left: TimeForProofs
) -> SineModel | AcModel:
    if not batch.ac:
        return SineModel(batch, method, winding, outage_count)
    if method != "exact" or np.any(0 if winding is None else winding):
        raise ModelError('model="ac" has one method, and finds the usual state; leave both out.')
    return AcModel(batch, time_left, outage_count)


def _everything(numbers: Ints, found: Solution) -> tuple[slice, dict[str, Any], State | None]:
    rows = slice(numbers[0], numbers[-1] + 1)
    state = None if rows.start else found.only_state
    return rows, found.arrays() | {"verdicts": found.verdicts}, state


def _store(solution: Solution, picked: tuple[slice, dict[str, Any], State | None]) -> None:
    rows, arrays, state = picked
    for name, array in arrays.items():
        getattr(solution, name)[rows] = array
    solution.only_state = state if len(solution.verdicts) == 1 else None


def warn_of_doubt(solutions: list[Solution]) -> None:
    """Tell, in one text, of the snapshots whose estimated voltages are not to be trusted."""
    estimates = [each for each in solutions if each.mismatch_pu is not None]
    grid = solutions[0].batch.grid
    if len(estimates) == 1 and (state := estimates[0].only_state):
        doubt = doubt_about(state.grid.topology)
        doubt = doubt and " ".join([doubt, *grid.dispatch.hints])
    else:
        steps = [
            step
            for each in estimates
            for step in each.batch.snapshots[verdicts_of(each)["is_doubtful"]]
        ]
        doubt = doubt_at(pd.Index(steps, tupleize_cols=False), grid)
    if doubt:
        warn(doubt)


def solve_networks(
    host: Host,
    networks: Iterable[Network],
    method: Method,
    winding: Any = None,
    executor: Executor | None = None,
    writes: bool = False,
    time_left: TimeForProofs | None = None,
) -> list[Solution]:
    """Solve every snapshot with nothing out. ``writes`` prepares the host's tables too."""
    solved = at_ac_solutions(host, networks, executor)
    parts = [(each, batch) for each in solved for batch in build_batches(each, host.options)]
    for _, batch in parts if writes and host.options["model"] != "ac" else ():
        batch.grid.topology.solver_graph.share_ordering()
    solutions = solve_batches([batch for _, batch in parts], method, winding, executor, time_left)
    for (network, _), solution in zip(parts, solutions, strict=True):
        solution.network = network
        if writes:
            host.write(network, solution)
    return solutions


def solve_in_turn(
    host: Host, networks: Iterable[Network], method: Method, executor: Executor | None
) -> Iterator[Solution]:
    """Do as `solve_networks`, but hold only a few networks at a time."""
    waiting, values, time_left = [], 0, None
    with progress_bar(0, "Snapshots") as bar:
        for network in chain(networks, [None]):
            if network:
                waiting.append(network)
                step_count, node_count = network.scheduled_mw.shape
                values += (step_count + _STEPS_LIKE_A_CIRCUIT) * node_count
            if waiting and (network is None or values >= VALUES_AT_ONCE // 2):
                bar.total = 1 if host.steps is None else len(host.steps)
                time_left = time_left or TimeForProofs.of(bar.total, len(waiting[0].circuit.nodes))
                yield from solve_networks(host, waiting, method, None, executor, False, time_left)
                bar.update(sum(len(each.scheduled_mw) for each in waiting))
                waiting, values = [], 0


def at_ac_solutions(
    host: Host, networks: Iterable[Network], executor: Executor | None = None
) -> list[Network]:
    """Return the networks with their AC voltages, unless they have them or the model needs none."""
    networks = list(networks)
    options = host.options | {"model": "ac", "voltage": "estimated", "losses": True}
    is_open = [host.options["voltage"] == "ac" and each.ac_voltage_pu is None for each in networks]
    batches = [
        batch for each in compress(networks, is_open) for batch in build_batches(each, options)
    ]
    time_left = TimeForProofs(_SECONDS_FOR_A_START)
    solutions = iter(solve_batches(batches, "exact", None, executor, time_left))
    return [
        host.at_solution(each, next(solutions)) if lacks else each
        for each, lacks in zip(networks, is_open, strict=True)
    ]


def at_ac_solution(host: Host, network: Network) -> Network:
    return at_ac_solutions(host, [network])[0]
