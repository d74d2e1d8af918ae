"""Lays the outages of one batch out as a job for the driver."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...labels import listing
from ...linalg.arrays import Ints
from ...network.batch import Batch, Method, Outage
from ...network.solution import Solution
from ...solvers.ac.model import TimeForProofs
from ...solvers.driver import Job
from ...solvers.sine.estimate import TRUST_ADVICE
from ..series import model_for


def outage_job(
    batch: Batch,
    outages: dict[int, Outage],
    method: Method,
    time_left: TimeForProofs,
    pick: Callable[[Ints, Ints, Sequence[Outage], Solution], Any],
    keep: Callable[[Any], None],
) -> Job:
    """``pick`` gets each scenario's step, its outage's key and its outage, then the solution.

    They run by rank and by the flow that is lost, since a block waits for its slowest.
    """
    model, keys = model_for(batch, method, None, len(outages), time_left), list(outages)
    if lost_mw := model.outage_sizes().tolist():
        sizes = {
            key: (len(edges), len(dead) > 0, sum(lost_mw[edge] for edge in edges))
            for key, (edges, dead) in outages.items()
        }
        keys.sort(key=sizes.__getitem__)
    ordered = [outages[key] for key in keys]
    picked = partial(_picked, pick, batch.step_numbers, np.array(keys), ordered)
    return Job(model, batch, picked, keep, ordered)


def _picked(
    pick: Any, steps: Ints, keys: Ints, outages: list[Outage], numbers: Ints, found: Solution
) -> Any:
    rows, places = np.divmod(numbers, len(outages))
    return pick(steps[rows], keys[places], [outages[place] for place in places.tolist()], found)


def doubt_after(doubtful: Any, name: Callable[[Hashable], str]) -> str:
    told = f"Do not trust the estimated voltages after the outage of {listing(doubtful, name)}."
    return f"{told} {TRUST_ADVICE}" * bool(len(doubtful))
