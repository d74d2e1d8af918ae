"""The normal states of a grid, as a sequence."""

from collections.abc import Callable, Iterator, Sequence
from typing import overload

import numpy as np
import pandas as pd

from ..linalg.arrays import Ints, largest
from .model import Grid
from .state import State, circulation_mw, widest_edge

_STATES_PRINTED = 5


class NormalStates:
    """A sequence of `State`, lowest energy first.

    Attributes
    ----------
    count
        How many states were found, listed or not. If ``complete``, how many there are.
    complete
        Whether the search proved that it found every state.
    message
        What was proved, and what is left.
    """

    def __init__(
        self,
        grid: Grid,
        windings: list[Ints],
        count: int,
        complete: bool,
        message: str,
        solve: Callable[..., State],
        solves: int = 1,
    ) -> None:
        self.grid, self.count, self.complete, self.message = grid, count, complete, message
        self._windings, self._solve, self._solves = windings, solve, solves
        self._states: dict[int, State] = {}

    def __len__(self) -> int:
        return len(self._windings)

    @overload
    def __getitem__(self, position: int) -> State: ...

    @overload
    def __getitem__(self, position: slice) -> list[State]: ...

    def __getitem__(self, position: int | slice) -> State | list[State]:
        number = range(len(self))[position]
        if isinstance(number, range):
            return [self[each] for each in number]
        if number not in self._states:  # A state is far larger than its winding vector.
            self._states[number] = self._solve(self.grid, winding=self._windings[number])
        return self._states[number]

    def __iter__(self) -> Iterator[State]:
        return (self[number] for number in range(len(self)))

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each listed state.

        ``circulating_mw`` is the most that any edge carries beyond a flow without loops.
        """
        columns = ["winding", "energy", "max_angle_degree", "max_angle_edge", "circulating_mw"]
        return pd.DataFrame(map(_summary, self), columns=columns).rename_axis("state")

    def __repr__(self) -> str:
        lines = [self.message]
        for number, state in enumerate(self[:_STATES_PRINTED]):
            _, _, angle_degree, edge, circulating_mw = _summary(state)
            across = "" if edge is None else f" across {self.grid.topology.names.edge(edge)}"
            lines.append(
                f"State {number}: winding {winding_text(state.winding)}; largest angle "
                f"{angle_degree:.2f}°{across}; {circulating_mw:,.1f} MW circulate."
            )
        if len(self) > _STATES_PRINTED:
            lines.append("to_frame() has the others.")
        return "\n".join(lines)


Sequence.register(NormalStates)


def plain_frame(states: NormalStates) -> pd.DataFrame:
    """Return `to_frame` with text in place of tuples, as files need it."""
    frame, names = states.to_frame(), states.grid.topology.names
    frame["winding"] = [winding_text(state.winding) for state in states]
    frame["max_angle_edge"] = [names.edge(edge or "none") for edge in frame["max_angle_edge"]]
    return frame


def winding_text(winding: Ints) -> str:
    """Write the cycles that wind, as in "c3+1 c8-1", or "0"."""
    return " ".join(f"c{cycle}{winding[cycle]:+d}" for cycle in np.flatnonzero(winding)) or "0"


def _summary(state: State) -> tuple[tuple[int, ...], float, float, object, float]:
    edge, angle_degree = widest_edge(state) or (None, 0.0)
    return (
        tuple(state.winding.tolist()),
        state.energy,
        angle_degree,
        None if edge is None else state.grid.edges[edge],
        largest(circulation_mw(state)),
    )
