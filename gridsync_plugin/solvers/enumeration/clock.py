"""The time that a search has left."""

import time
from collections.abc import Callable
from typing import Any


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
