"""What a solve returns: a verdict, with the state or the proof behind it."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
import pandas as pd

from .arrays import Floats, Ints, read_only
from .coupling import SINE, Coupling
from .errors import ModelError
from .model import Grid
from .naming import at_snapshot


class Verdict(StrEnum):
    """What was found out about the model. None of these is a statement about AC power flow."""

    NORMAL = "normal"
    BOUNDARY = "boundary"
    NO_STATE = "no_state"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"
    APPROXIMATE = "approximate"
    ISLANDED = "islanded"


#: The verdicts that come with angles and flows.
SOLVED = (Verdict.NORMAL, Verdict.BOUNDARY, Verdict.APPROXIMATE)


@dataclass(frozen=True, eq=False, repr=False)
class Cut:
    """Nodes that must exchange ``demand_mw`` over edges that can carry only ``capacity_mw``.

    ``nodes`` is the side without the slack, and ``exports`` tells whether it has a surplus.
    """

    nodes: pd.Index
    edges: pd.Index
    demand_mw: float
    capacity_mw: float
    exports: bool
    _text: str

    def __repr__(self) -> str:
        return self._text


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """The outcome for one grid and one winding vector. Without a state, the numbers are NaN.

    Attributes
    ----------
    verdict
        See `Verdict`.
    certified
        Whether a cut or convexity proves the verdict. For a state: that it is the only normal
        one of its winding vector, among those whose negative reactances stay within
        ``certified_angle_degree``.
    cut
        The proof of ``infeasible``.
    message
        The reason for the verdict, and what it does not cover.
    """

    grid: Grid
    verdict: Verdict
    certified: bool
    message: str
    _angle: Floats
    _delta: Floats
    _flow_mw: Floats
    _winding: Ints
    #: What each edge draws at its start (row 0) and its end (row 1), if the model has losses.
    _draws_mw: Floats | None = None
    _limiting: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    _coupling: Coupling = SINE
    cut: Cut | None = None
    certified_angle_degree: float = np.nan

    @property
    def solved(self) -> bool:
        """Whether there are angles and flows."""
        return self.verdict in SOLVED

    @property
    def angle(self) -> pd.Series:
        """θ by node, in radians."""
        return self.grid._by_node(self._angle, "angle")

    @property
    def edge_angle(self) -> pd.Series:
        """δ by edge, in radians: the angle across it less its shift and whole turns."""
        return self.grid._by_edge(self._delta, "edge_angle")

    @property
    def flow(self) -> pd.Series:
        """f by edge, in MW, from start to end."""
        return self.grid._by_edge(self._flow_mw, "flow")

    @property
    def loading(self) -> pd.Series:
        """|f/K| by edge: the share of the synchronisation limit, not of a thermal rating."""
        return self.grid._by_edge(loading_of(self.grid, self._flow_mw), "loading")

    @property
    def injection(self) -> pd.Series:
        """What each node feeds in, in MW, with its share of the slack and the losses."""
        layout = self.grid._layout
        injection_mw = layout.graph.incidence @ self._flow_mw
        if self._draws_mw is not None:
            injection_mw += layout.node_draws_mw(self._draws_mw)
        return self.grid._by_node(injection_mw + 0.0 * self._angle, "injection")

    @property
    def winding(self) -> Ints:
        """The whole turns around each cycle of the grid's basis."""
        return read_only(self._winding)

    @property
    def critical_edges(self) -> pd.Index:
        """The edges at their limit, for ``boundary``, ``no_state`` and ``infeasible``."""
        return self.grid.edges[self._limiting]

    @property
    def energy(self) -> float:
        """The paper's objective, Σ f arcsin(f/K) + √(K² − f²) − K, in MW rad."""
        reduction = self.grid._layout.reduction
        per_unit = self._coupling.energy(self._delta[reduction.edges])
        return float(reduction.core.capacity_mw @ reduction.core.on_sine_edges(per_unit))

    @property
    def _into_start_mw(self) -> Floats:
        return self._flow_mw if self._draws_mw is None else self._flow_mw + self._draws_mw[0]

    @property
    def _circulation_mw(self) -> Floats:
        """What each edge carries beyond a flow without loops; 0 on couplers."""
        reduction = self.grid._layout.reduction
        return reduction.edge_values(reduction.core.cycle_part(self._flow_mw[reduction.edges]))

    def _widest(self) -> tuple[int, float] | None:
        """Return the edge with the largest angle, and that angle in degrees."""
        size = np.where(self.grid._layout.is_linear, -1.0, np.abs(self._delta))
        if not self.solved or not size.max(initial=-1.0) >= 0:
            return None
        return int(size.argmax()), float(np.degrees(size.max()))

    def __repr__(self) -> str:
        lines = [f"{self.verdict}{at_snapshot(self.grid.snapshot)}: {self.message}"]
        if widest := self._widest():
            edge = self.grid._layout.names.edge(self.grid.edges[widest[0]])
            carried = "" if self.grid._rotates else f", at {abs(self._flow_mw[widest[0]]):,.5g} MW"
            lines.append(f"Largest angle: {widest[1]:.2f}° across {edge}{carried}.")
        if self.solved and self.grid._rotates:
            lines.append(f"Common frequency: {self.grid.common_frequency:.6g}.")
        if self._winding.any():
            wound = np.count_nonzero(self._winding)
            lines.append(f"The winding is not zero on {wound} of {len(self._winding)} cycles.")
        return "\n".join(lines)


def loading_of(grid: Grid, flow_mw: Floats) -> Floats:
    """Return |f/K|, and 0 on edges without such a limit. Edges run along the last axis."""
    layout = grid._layout
    has_limit = (layout.capacity_mw != 0) & ~layout.is_linear
    return np.abs(flow_mw / np.where(has_limit, layout.capacity_mw, np.inf))


def require_exact_state(state: object) -> State:
    if not isinstance(state, State):
        raise ModelError(f"Expected a State, not a {type(state).__name__}. Get one from solve().")
    if state.verdict not in (Verdict.NORMAL, Verdict.BOUNDARY):
        raise ModelError(
            f"This needs a state that solves the equations, but the verdict is {state}"
        )
    return state
