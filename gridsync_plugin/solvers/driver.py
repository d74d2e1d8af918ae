"""The one driver under single runs, series and outages.

It alone cuts scenarios into blocks, hands what a block leaves open to the careful solver, runs
threads, uses the executor and shows progress. A `Model` solves, and a `Job` says what to keep.
"""

import math
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress
from typing import Any, Protocol

import numpy as np

from ..linalg.arrays import Ints
from ..network.batch import Batch, Outage
from ..network.solution import Solution
from ..parallel import Executor, progress_bar, run_tasks, worker_count

_MOST_BLOCKS_PER_TASK, _MOST_JOBS_WAITING = 8, 64


class Model(Protocol):
    #: How many scenarios make a block, and how many threads may each solve one.
    block_size: int
    threads: int
    #: Whether each block starts from what the one before has left, as a tap changer does.
    is_sequential: bool

    def is_batched(self, outage: Outage | None) -> bool:
        """Tell whether a scenario with this outage can go into a block."""

    def solve_block(self, batch: Batch, outages: Sequence[Outage] | None) -> Solution:
        """Solve each snapshot, or each outage in its snapshot or in the only one.

        The arrays last until this thread's next block.
        """

    def solve_one(self, batch: Batch, outage: Outage | None) -> Solution:
        """Give one scenario a verdict, however long that takes."""


@dataclass(frozen=True, eq=False)
class Job:
    """Scenario ``k`` is outage ``k % len(outages)`` in snapshot ``k // len(outages)``."""

    model: Model
    batch: Batch
    #: Picks what is wanted of some scenarios, given their numbers. It runs on the workers.
    pick: Callable[[Ints, Solution], Any]
    #: Takes what was picked, here. Several threads may call it at once.
    keep: Callable[[Any], None]
    #: None solves each snapshot with nothing out.
    outages: Sequence[Outage] | None = None
    #: The snapshot that ``batch`` starts at, in a worker that has only a part of it.
    first_row: int = 0

    @property
    def per_snapshot(self) -> int:
        return 1 if self.outages is None else len(self.outages)

    def __len__(self) -> int:
        return self.per_snapshot * len(self.batch.snapshots)


def drive(jobs: Iterable[Job], count: int, executor: Executor | None, noun: str) -> None:
    """Run the jobs, which hold ``count`` scenarios in all."""
    with progress_bar(count, noun) if count > 1 else nullcontext() as bar:
        for done in _run_all(jobs, executor if count > 1 else None):
            if bar is not None:
                bar.update(done)


def _run_all(jobs: Iterable[Job], executor: Executor | None) -> Iterator[int]:
    """A job of several blocks is spread over the workers, and a smaller one goes to one whole."""
    small: deque[Job] = deque()
    for job in chain(jobs, [None]):
        if job is not None and (executor is None or job.model.is_sequential):
            yield from _run_here(job)
        elif job is not None and len(job) > job.model.block_size:
            yield from _run_on(executor, job)
        elif job is not None:
            small.append(job)
        if small and (job is None or len(small) >= _MOST_JOBS_WAITING):
            tasks = deque((number, replace(each, keep=None)) for number, each in enumerate(small))  # type: ignore[arg-type]
            for (number, _), picked in run_tasks(executor, _run_whole, None, tasks):
                for each in picked:
                    small[number].keep(pickle.loads(each))
                yield len(small[number])
            small.clear()


def _run_whole(_: None, task: tuple[int, Job]) -> list[bytes]:
    return _run_task(task[1], (range(len(task[1])), task[1].batch))


def _run_here(job: Job) -> Iterator[int]:
    """Yield the size of each block once it is done."""
    blocks = _split(range(len(job)), job.model.block_size)
    is_threaded = len(blocks) > 2 and job.model.threads > 1 and not job.model.is_sequential
    pool = ThreadPoolExecutor(job.model.threads) if is_threaded else None
    try:
        # The first block runs alone, since it works out what the model caches for all.
        for run, some in [(map, blocks[:1]), (pool.map if pool else map, blocks[1:])]:
            for block, left in zip(some, run(partial(_solve_block, job), some), strict=True):
                _solve_singly(job, left)
                yield len(block)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def _run_on(executor: Any, job: Job) -> Iterator[int]:
    """Each worker gets the model once, and with each task only the snapshots of that."""
    blocks_per_worker = math.ceil(len(job) / job.model.block_size / worker_count(executor))
    size = job.model.block_size * max(1, min(_MOST_BLOCKS_PER_TASK, blocks_per_worker))
    tasks: deque[tuple[range, Batch]] = deque()
    for numbers in _split(range(len(job)), size):
        rows = slice(numbers[0] // job.per_snapshot, numbers[-1] // job.per_snapshot + 1)
        tasks.append((numbers, replace(job.batch.part(rows), grid=None)))  # type: ignore[arg-type]
    shared = replace(job, batch=job.batch.part(slice(1)), keep=None)  # type: ignore[arg-type]
    for (numbers, _), picked in run_tasks(executor, _run_task, shared, tasks):
        for each in picked:
            job.keep(pickle.loads(each))
        yield len(numbers)


def _run_task(shared: Job, task: tuple[range, Batch]) -> list[bytes]:
    """What is picked gets packed at once, before the next block overwrites it."""
    (numbers, batch), picked = task, list[bytes]()
    job = replace(
        shared,
        batch=replace(batch, grid=shared.batch.grid),
        keep=lambda each: picked.append(pickle.dumps(each)),
        first_row=numbers[0] // shared.per_snapshot,
    )
    for block in _split(numbers, job.model.block_size):
        _solve_singly(job, _solve_block(job, block))
    return picked


@np.errstate(all="ignore")
def _solve_block(job: Job, block: range) -> list[int]:
    """Return the scenarios that are left for the careful solver."""
    numbers, outages = np.arange(block.start, block.stop), None
    if job.outages is None:
        fits = np.full(len(block), job.model.is_batched(None))
    else:
        outages = [job.outages[number % len(job.outages)] for number in block]
        fits = np.array(list(map(job.model.is_batched, outages)))
        outages = list(compress(outages, fits))
    if fits.any():
        rows = numbers[fits] // job.per_snapshot - job.first_row
        is_run = outages is None or rows[0] == rows[-1]
        batch = job.batch.part(slice(rows[0], rows[-1] + 1) if is_run else rows)
        solution = job.model.solve_block(batch, outages)
        job.keep(job.pick(numbers[fits], solution))
        fits[fits] = solution.verdicts.astype(bool)
    return numbers[~fits].tolist()


def _solve_singly(job: Job, numbers: list[int]) -> None:
    for number in numbers:
        row, outage = divmod(number - job.first_row * job.per_snapshot, job.per_snapshot)
        batch = job.batch.part(slice(row, row + 1))
        solution = job.model.solve_one(batch, None if job.outages is None else job.outages[outage])
        job.keep(job.pick(np.array([number]), solution))


def _split(numbers: range, size: int) -> list[range]:
    return [numbers[first : first + size] for first in range(0, len(numbers), size)]
