"""What a solve returns: a verdict, with the state or the proof behind it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
import pandas as pd

from ..errors import GridSyncError, ModelError
from ..labels import at_snapshot
from ..linalg.arrays import Floats, Ints, read_only
from .coupling import SINE, Coupling
from .html import Printed, html_table
from .model import Grid
from .ratings import is_overloaded


class Verdict(StrEnum):
    """What was found out about the model. It is about AC only with ``model="ac"``.

    Each member equals its name in lower case, so ``state.verdict == "normal"`` works. The manual's
    page on verdicts says what each proves.
    """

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
class Cut(Printed):
    """Nodes that must exchange more power than the edges around them can carry.

    Attributes
    ----------
    nodes
        The side without the slack.
    edges
        The edges that join it to the rest.
    demand_mw
        What must cross them.
    capacity_mw
        The most that can: the sum of their |K|.
    exports
        Whether ``nodes`` has a surplus.
    """

    nodes: pd.Index
    edges: pd.Index
    demand_mw: float
    capacity_mw: float
    exports: bool
    _text: str

    def __repr__(self) -> str:
        return self._text


@dataclass(frozen=True, eq=False)
class StateArrays:
    """A state's numbers without their labels."""

    angle: Floats
    delta: Floats
    flow_mw: Floats
    winding: Ints
    #: What each edge loses at its start (row 0) and its end (row 1), if the model has losses.
    end_losses_mw: Floats | None = None
    limiting: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    coupling: Coupling = SINE

    @property
    def into_start_mw(self) -> Floats:
        return self.flow_mw if self.end_losses_mw is None else self.flow_mw + self.end_losses_mw[0]


@dataclass(frozen=True, eq=False, repr=False)
class State(Printed):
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
    iterations, residual_mw
        How many steps the solver took from DC, and the largest mismatch that it left at a node.
    certified_angle_degree
        The angle on negative reactances up to which ``certified`` holds.
    grid
        The `Grid` that was solved.
    """

    grid: Grid
    verdict: Verdict
    certified: bool
    message: str
    arrays: StateArrays
    cut: Cut | None = None
    certified_angle_degree: float = np.nan
    iterations: int = 0
    residual_mw: float = np.nan

    @property
    def solved(self) -> bool:
        """Whether there are angles and flows."""
        return self.verdict in SOLVED

    @property
    def angle(self) -> pd.Series:
        """θ by node, in radians."""
        return self.grid.topology.by_node(self.arrays.angle, "angle")

    @property
    def voltage_pu(self) -> pd.Series:
        """The magnitudes that the model used, by node."""
        topology = self.grid.topology
        used_pu = 1.0 if topology.voltage_pu is None else topology.voltage_pu
        return topology.by_node(np.full(len(topology.nodes), used_pu), "voltage_pu")

    @property
    def edge_angle(self) -> pd.Series:
        """δ by edge, in radians: the angle across it less its shift and whole turns."""
        return self.grid.topology.by_edge(self.arrays.delta, "edge_angle")

    @property
    def flow(self) -> pd.Series:
        """f by edge, in MW, from start to end."""
        return self.grid.topology.by_edge(self.arrays.flow_mw, "flow")

    @property
    def loading(self) -> pd.Series:
        """|f/K| by edge: the share of the synchronisation limit, not of a thermal rating."""
        return self.grid.topology.by_edge(loading_of(self.grid, self.arrays.flow_mw), "loading")

    @property
    def loading_percent(self) -> pd.Series:
        """Thermal loading by edge, as the host defines it; NaN without a rating."""
        topology, share = self.grid.topology, self.grid.dispatch.rating_share
        percent = topology.loading_percent(self.arrays.flow_mw, self.arrays.end_losses_mw, share)
        return topology.by_edge(percent, "loading_percent")

    @property
    def injection(self) -> pd.Series:
        """What each node feeds in, in MW, with its share of the slack and the losses."""
        topology = self.grid.topology
        injection_mw = topology.graph.incidence @ self.arrays.flow_mw
        if self.arrays.end_losses_mw is not None:
            injection_mw += topology.node_losses_mw(self.arrays.end_losses_mw)
        return self.grid.topology.by_node(injection_mw + 0.0 * self.arrays.angle, "injection")

    @property
    def winding(self) -> Ints:
        """The whole turns around each cycle of the grid's basis."""
        return read_only(self.arrays.winding)

    @property
    def critical_edges(self) -> pd.Index:
        """The edges at their limit, for ``boundary``, ``no_state`` and ``infeasible``."""
        return self.grid.edges[self.arrays.limiting]

    @property
    def energy(self) -> float:
        """The paper's objective, Σ f arcsin(f/K) + √(K² − f²) − K, in MW rad."""
        merge, merged = self.grid.topology.bus_merge, self.grid.topology.solver_graph
        per_unit = self.arrays.coupling.energy(self.arrays.delta[merge.edges])
        return float(merged.capacity_mw @ merged.on_sine_edges(per_unit))

    def _html_tables(self) -> list[str]:
        columns = {"flow_mw": self.flow, "angle_degree": np.degrees(self.edge_angle)}
        table = pd.DataFrame(columns).assign(
            loading=self.loading, loading_percent=self.loading_percent
        )
        by = "loading_percent" if table["loading_percent"].notna().any() else "loading"
        name = self.grid.topology.names.edge
        return [html_table("Most loaded", table, name, by)]

    def _beyond_limits(self) -> Iterator[str]:
        """These come first, since "normal" says nothing of them."""
        topology, percent = self.grid.topology, self.loading_percent
        if len(over := percent[is_overloaded(percent, topology.limit_percent)]):
            others = f", the worst of {len(over):,} overloaded branches" * (len(over) > 1)
            yield (
                f"Overload: {topology.names.edge(over.idxmax())} is at {over.max():,.1f} % of its "
                f"rating{others}."
            )
        if self.solved and (band := topology.band) and topology.voltage_pu is not None:
            voltage_pu = topology.voltage_pu[band.node]
            if worst := band.worst(voltage_pu):
                count = int(band.is_outside(voltage_pu).sum())
                yield f"Voltage: {worst[2]}{f', the worst of {count:,} buses' * (count > 1)}."

    def __repr__(self) -> str:
        lines = [
            *self._beyond_limits(),
            f"{self.verdict}{at_snapshot(self.grid.snapshot)}: {self.message}",
        ]
        if widest := widest_edge(self):
            edge = self.grid.topology.names.edge(self.grid.edges[widest[0]])
            flow_mw = abs(self.arrays.flow_mw[widest[0]])
            carried = "" if self.grid.dispatch.rotates else f", at {flow_mw:,.5g} MW"
            lines.append(f"Largest angle: {widest[1]:.2f}° across {edge}{carried}.")
        if self.solved and self.grid.dispatch.rotates:
            lines.append(f"Common frequency: {self.grid.common_frequency:.6g}.")
        if wound := np.count_nonzero(self.winding):
            lines.append(f"The winding is not zero on {wound} of {len(self.winding)} cycles.")
        return "\n".join(filter(None, [*lines, self.grid.caveat]))


class NoNormalState(GridSyncError):
    """A run on a pandapower net found no state to write.

    Attributes
    ----------
    state
        The `State` with the verdict and its proof.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.state = state


def circulation_mw(state: State) -> Floats:
    """Return what each edge carries beyond a flow without loops; 0 on couplers."""
    merge = state.grid.topology.bus_merge
    return merge.edge_values(merge.solver_graph.cycle_part(state.arrays.flow_mw[merge.edges]))


def widest_edge(state: State) -> tuple[int, float] | None:
    """Return the edge with the largest angle, and that angle in degrees."""
    size = np.where(state.grid.topology.is_linear, -1.0, np.abs(state.arrays.delta))
    if not state.solved or not size.max(initial=-1.0) >= 0:
        return None
    return int(size.argmax()), float(np.degrees(size.max()))


def loading_of(grid: Grid, flow_mw: Floats) -> Floats:
    """Return |f/K|, and 0 on edges without such a limit. Edges run along the last axis."""
    topology = grid.topology
    has_limit = (topology.capacity_mw != 0) & ~topology.is_linear
    return np.abs(flow_mw / np.where(has_limit, topology.capacity_mw, np.inf))


def require_exact_state(state: object) -> State:
    if not isinstance(state, State):
        raise ModelError(f"Expected a State, not a {type(state).__name__}. Get one from solve().")
    if state.verdict not in (Verdict.NORMAL, Verdict.BOUNDARY):
        raise ModelError(
            f"This needs a state that solves the equations, but the verdict is {state}"
        )
    return state
