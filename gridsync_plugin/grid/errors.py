"""Errors and warnings."""

from __future__ import annotations

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .state import State

_PACKAGE_FOLDER = Path(__file__).parents[1]
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_filters_lock = threading.RLock()


class GridSyncError(Exception):
    """The root of every error that gridsync raises."""


class ModelError(GridSyncError, ValueError):
    """Bad input. The message names the element and the cure."""


class AcNotConverged(ModelError):
    """The host's AC power flow, on which this model rests, gave no solution."""


class NoNormalState(GridSyncError):
    """A run found no state to write. ``state`` holds the verdict and its proof."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.state = state


class GridSyncWarning(UserWarning):
    """The result stands, but rests on something that the user should know."""


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into the package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GridSyncWarning, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings of ours in a list, in place of showing them."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def warnings_ignored() -> Iterator[None]:
    """Python's filters are global, so threads take turns lest they leave them changed."""
    with _filters_lock, warnings.catch_warnings(action="ignore"):
        yield
