"""The normal states of a grid, as a sequence."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from ..linalg.arrays import Floats, Ints, largest
from .cycles import Cycle, strongest_loop
from .html import html_table, html_view
from .model import Grid
from .state import State, circulation_mw, widest_edge

_STATES_PRINTED = 5
_COLUMNS = [
    "winding",
    "energy",
    "max_angle_degree",
    "max_angle_edge",
    "circulating_mw",
    "max_loading_percent",
    "max_loading_edge",
    "loop",
]


class NormalStates:
    """A sequence of `State`, lowest energy first.

    Attributes
    ----------
    count
        How many states were found, listed or not. If ``complete``, how many there are.
    complete
        Whether the search proved that it found every state within its limits.
    message
        What was proved, and what is left.
    grid
        The `Grid` that was searched.
    """

    def __init__(
        self,
        grid: Grid,
        listed: list[Callable[[], State]],
        count: int,
        complete: bool,
        message: str,
        usual_flow_mw: Floats | None = None,
    ) -> None:
        self.grid, self.count, self.complete = grid, count, complete
        self.message = message if grid.caveat in message else f"{message}\n{grid.caveat}"
        self._listed, self._usual_flow_mw = listed, usual_flow_mw
        self._states: dict[int, State] = {}

    def __len__(self) -> int:
        return len(self._listed)

    @overload
    def __getitem__(self, position: int) -> State: ...

    @overload
    def __getitem__(self, position: slice) -> list[State]: ...

    def __getitem__(self, position: int | slice) -> State | list[State]:
        number = range(len(self))[position]
        if isinstance(number, range):
            return [self[each] for each in number]
        if number not in self._states:  # A state is far larger than its winding vector.
            self._states[number] = self._listed[number]()
        return self._states[number]

    def __iter__(self) -> Iterator[State]:
        return (self[number] for number in range(len(self)))

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each listed state.

        Returns
        -------
        pandas.DataFrame
            ``winding``, ``energy``, ``max_angle_degree`` and its ``max_angle_edge``;
            ``circulating_mw``, the most that any edge carries beyond a flow without loops;
            ``max_loading_percent``, the highest thermal loading or NaN without ratings, and its
            ``max_loading_edge``; and ``loop``, the edges in walking order around which the most
            power flows beyond that of z = 0. It is empty for the usual state.

        Examples
        --------
        >>> normal_states("case30.m").to_frame()["circulating_mw"].round().tolist()
        [0.0, 546.0]
        """
        return pd.DataFrame(map(self._summary, self), columns=_COLUMNS).rename_axis("state")

    def _summary(self, state: State) -> dict[str, Any]:
        edge, angle_degree = widest_edge(state) or (None, 0.0)
        percent, loop = state.loading_percent.to_numpy(), self._loop(state)
        hottest = None if np.isnan(percent).all() else np.nanargmax(percent)
        return {
            "winding": tuple(state.winding.tolist()),
            "energy": state.energy,
            "max_angle_degree": angle_degree,
            "max_angle_edge": None if edge is None else state.grid.edges[edge],
            "circulating_mw": largest(circulation_mw(state)),
            "max_loading_percent": np.nan if hottest is None else percent[hottest],
            "max_loading_edge": None if hottest is None else state.grid.edges[hottest],
            "loop": () if loop is None else tuple(loop.edges),
        }

    def _loop(self, state: State) -> Cycle | None:
        assert self._usual_flow_mw is not None
        bus_merge = self.grid.topology.bus_merge
        beyond_mw = state.arrays.flow_mw[bus_merge.edges] - self._usual_flow_mw
        is_same = largest(beyond_mw / bus_merge.solver_graph.capacity_mw) < 1e-6
        if is_same and not state.winding.any():
            return None
        return strongest_loop(self.grid, beyond_mw)

    def _repr_html_(self) -> str:
        first = NormalStates(
            self.grid, self._listed[:_STATES_PRINTED], 0, False, "", self._usual_flow_mw
        )
        table = plain_frame(first).drop(columns="energy").reindex(range(len(self)))
        return html_view("NormalStates", self.message, html_table("Lowest energy first", table))

    def __repr__(self) -> str:
        lines, name = [self.message], self.grid.topology.names.edge
        for number, state in enumerate(self[:_STATES_PRINTED]):
            row = self._summary(state)
            widest, hottest = row["max_angle_edge"], row["max_loading_edge"]
            across = "" if widest is None else f" across {name(widest)}"
            facts = [f"largest angle {row['max_angle_degree']:.2f}°{across}"]
            if hottest is not None:
                facts.append(f"{name(hottest)} at {row['max_loading_percent']:,.0f} %")
            facts.append(f"{row['circulating_mw']:,.1f} MW circulate")
            lines.append(
                f"State {number}: winding {winding_text(state.winding)}; {'; '.join(facts)}."
            )
            if row["loop"]:
                lines.append(f"  The loop runs over {', '.join(map(name, row['loop']))}.")
        if len(self) > _STATES_PRINTED:
            lines.append("to_frame() has the others.")
        return "\n".join(lines)


Sequence.register(NormalStates)


def plain_frame(states: NormalStates) -> pd.DataFrame:
    """Return `to_frame` with text in place of tuples, as files need it."""
    frame, names = states.to_frame(), states.grid.topology.names
    frame["winding"] = [winding_text(state.winding) for state in states]
    for column in ("max_angle_edge", "max_loading_edge"):
        frame[column] = [
            "none" if pd.isna([edge]).all() else names.edge(edge) for edge in frame[column]
        ]
    frame["loop"] = [", ".join(map(names.edge, loop)) or "none" for loop in frame["loop"]]
    return frame


def winding_text(winding: Ints) -> str:
    """Write the cycles that wind, as in "c3+1 c8-1", or "0"."""
    return " ".join(f"c{cycle}{winding[cycle]:+d}" for cycle in np.flatnonzero(winding)) or "0"
