"""Errors and warnings."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE_FOLDER = Path(__file__).parent
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
is_ignoring: ContextVar[bool] = ContextVar("is_ignoring", default=False)


class GridSyncError(Exception):
    """The root of every error that gridsync raises."""


class ModelError(GridSyncError, ValueError):
    """Bad input. The message names the element and the cure."""


class UnknownSnapshot(ModelError):
    """A label names no snapshot, or several."""


class NoSupply(ModelError):
    """The network has no slack at all."""


class AcNotConverged(ModelError):
    """The host's AC power flow, on which this model rests, gave no solution."""

    def __str__(self) -> str:
        message, pointer = super().__str__(), "diagnose_ac, or gridsync diagnose, tells why."
        return message if pointer in message else f"{message} {pointer}"


class GridSyncWarning(UserWarning):
    """The result stands, but rests on something that the user should know."""


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into the package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    # What a context manager has held back is raised from within contextlib.
    while frame and (
        Path(frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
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
def each_warning_once() -> Iterator[None]:
    """Hold our warnings back until the end, and drop the repeats."""
    told: list[str] = []
    try:
        with collecting_warnings() as told:
            yield
    finally:
        for message in dict.fromkeys(told):
            warn(message)


class _WhileIgnoring(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return is_ignoring.get()


class _IgnoredHere(Warning, metaclass=_WhileIgnoring):
    """Matches every warning of a thread that is ignoring them, and no other."""


@contextmanager
def warnings_ignored() -> Iterator[None]:
    """Python's filters hold for all threads, so this one asks which thread is warning."""
    filters: Any = warnings.filters
    entry, token = ("ignore", None, _IgnoredHere, None, 0), is_ignoring.set(True)
    filters.insert(0, entry)
    try:
        yield
    finally:
        is_ignoring.reset(token)
        with suppress(ValueError):
            filters.remove(entry)


DAMAGED = "it may be damaged or cut short"


@contextmanager
def blaming(source: object, guess: str = "it was read, but cannot be modelled") -> Iterator[None]:
    """Put the file's name before any error, and a ``guess`` at the cause before another's."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{source}: {error}") from error
    except GridSyncWarning:  # The user has turned warnings into errors.
        raise
    except PermissionError as error:
        raise ModelError(f"{source}: access is denied. Is it open in another program?") from error
    except Exception as error:  # The hosts fail on bad data in any way at all.
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        raise ModelError(f"{source}: {guess} ({cause}).") from error
