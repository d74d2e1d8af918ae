"""Long work: tasks on any executor or Dask client, their progress, and their time limit."""

import multiprocessing
import os
import pickle
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, Protocol, TypeVar

from tqdm import tqdm

from .errors import ModelError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

#: The token and the data that this process was last sent.
_last_sent: tuple[str, bytes] = ("", b"")
#: Each thread unpacks its own copy, and so has its own factorisation.
_received = threading.local()
_SECONDS_BEFORE_PROGRESS_SHOWS = 2.0


class DaskClient(Protocol):
    def get_executor(self) -> futures.Executor: ...


Executor = futures.Executor | DaskClient


class _NotReceived:
    """A worker's answer when it lacks the shared data."""


def run_tasks(
    executor: Any,
    work: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: deque[Task],
    on_error: Callable[[Task, BaseException], Result] | None = None,
) -> Iterator[tuple[Task, Result]]:
    """Yield each task with its result as it finishes. The caller may add tasks meanwhile.

    ``shared`` travels with the first task for each worker. A worker that lacks it, such as
    one that replaces a lost worker, says so and gets its task again, with the data.
    """
    if executor is None:
        while tasks:
            task = tasks.popleft()
            yield task, work(shared, task)
        return
    workers = worker_count(executor)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    token, payload = uuid.uuid4().hex, _pickled(shared)
    running: dict[Future[Any], Task] = {}
    started = 0

    def submit(task: Task, with_data: bool) -> None:
        data = payload if with_data else None
        running[executor.submit(_run, work, token, data, _Parcel(task))] = task

    try:
        while tasks or running:
            while tasks and len(running) < 2 * workers:
                submit(tasks.popleft(), started < workers)
                started += 1
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, error = running.pop(future), future.exception()
                if error and on_error and not isinstance(error, BrokenExecutor):
                    yield task, on_error(task, error)
                elif isinstance(future.result(), _NotReceived):
                    submit(task, True)
                else:
                    yield task, future.result()
    finally:
        for future in running:
            future.cancel()


def worker_count(executor: Any) -> int:
    if executor is None:
        return 1
    if not hasattr(executor, "submit"):
        raise ModelError(
            f"executor is a {type(executor).__name__}; give a concurrent.futures executor or a "
            "Dask client."
        )
    if hasattr(executor, "nthreads"):
        return max(1, sum(executor.nthreads().values()))
    return int(getattr(executor, "_max_workers", os.cpu_count() or 1))


def progress_bar(total: float, description: str, **options: Any) -> Any:
    """Return a bar that appears only if the work takes long, and only where someone watches."""
    if not _is_watched():  # Else tqdm's own default holds, which TQDM_DISABLE sets.
        options["disable"] = True
    return tqdm(
        total=total, desc=description, delay=_SECONDS_BEFORE_PROGRESS_SHOWS, leave=False, **options
    )


def _is_watched() -> bool:
    """A terminal and a notebook are. A log, a pipe and a worker that shares either are not."""
    if multiprocessing.parent_process() is not None:
        return False
    is_notebook = any(kind.__module__.startswith("ipykernel") for kind in type(sys.stderr).__mro__)
    return is_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


class _Parcel:
    """Keeps Dask from looking into a task for graphs of its own."""

    def __init__(self, task: Any) -> None:
        self.task = task


def _pickled(shared: object) -> bytes:
    try:
        return pickle.dumps(shared)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise ModelError(f"This cannot be sent to an executor: {error}") from error


def _run(
    work: Callable[[Any, Any], Any], token: str, payload: bytes | None, parcel: _Parcel
) -> Any:
    global _last_sent
    if payload is not None:
        _last_sent = token, payload
    if getattr(_received, "token", None) != token:
        sent_token, payload = _last_sent if payload is None else (token, payload)
        if sent_token != token:
            return _NotReceived()
        _received.shared, _received.token = pickle.loads(payload), token
    return work(_received.shared, parcel.task)


class Clock:
    """Sent to another process, it keeps its remaining time and loses its listener."""

    def __init__(self, seconds: float, on_check: Callable[[], None] | None = None) -> None:
        self._deadline, self._on_check = time.monotonic() + seconds, on_check

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (self.seconds_left,)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def has_run_out(self) -> bool:
        if self._on_check:
            self._on_check()
        return self.seconds_left <= 0

    def share(self, fraction: float) -> "Clock":
        return Clock(fraction * self.seconds_left, self._on_check)
