"""The incidence/capacity model ``p = E K sin(Eᵀθ − shift)``."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from . import parsing
from .arrays import Floats, largest, read_only
from .errors import ModelError, warn
from .layout import Layout
from .naming import at_snapshot, counted

#: Injections count as balanced if their sum is below this share of their size.
_BALANCE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A network as nodes with injections, and edges with capacities and phase shifts.

    Build one with `to_grid` or one of the ``from_*`` methods; the constructor is internal.
    A grid never changes, so it keeps its factorisation from one solve to the next.
    """

    _layout: Layout
    #: The injections before the slack has balanced them.
    _scheduled_mw: Floats
    #: Who takes up an island's imbalance. None leaves it to the fixed angles.
    _slack_weight: Floats | None = None
    #: Likely causes, which are told to the user only if there is no state.
    _hints: tuple[str, ...] = ()
    #: The host's snapshot that this grid stands for, if the host has snapshots.
    snapshot: Hashable | None = None
    #: Whether the injections are natural frequencies, whose mean turns the frame.
    _rotates: bool = False

    def __post_init__(self) -> None:
        self._check_injections(self._scheduled_mw)
        self._layout.reduction  # noqa: B018 - a loop of couplers is reported here, not in solve

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Any],
        capacity: Any,
        injection: Any,
        shift: Any = None,
        *,
        fixed_angle: Mapping[Hashable, float] | None = None,
    ) -> Grid:
        """Build a grid from a list of edges.

        Parameters
        ----------
        edges
            Pairs of nodes. Flow counts as positive from the first to the second.
        capacity
            K for each edge, or one value for all. 0 is open, and ``inf`` is an ideal coupler.
        injection
            A mapping by node, or a sequence if the nodes are numbered from 0.
        shift
            Each edge's phase shift, in radians.
        fixed_angle
            Slack nodes with their angles. An island without one must balance by itself.

        Raises
        ------
        ModelError
            If a value is not finite, a size is wrong or an island does not balance.

        Examples
        --------
        >>> Grid.from_edges([("a", "b")], 100.0, {"a": 50.0, "b": -50.0})
        Grid of 2 nodes and 1 edge in 1 island, carrying 50 MW.
        """
        nodes, graph = parsing.read_edges(edges, injection)
        layout = parsing.plain_layout(nodes, graph, capacity, shift, fixed_angle)
        couplers = layout.edges[np.isinf(layout.capacity_mw)]
        if len(couplers):
            warn(f"Infinite capacity makes an ideal coupler of {layout.names.edges(couplers)}.")
        return cls(layout, parsing.by_label(injection, nodes, "injection"))

    @classmethod
    def from_matrix(cls, K: Any, p: Any) -> Grid:
        """Build a network of oscillators, ``dθ/dt = p − Σ K sin(θ − θ')``.

        Parameters
        ----------
        K
            The symmetric couplings: an array, a sparse matrix or a labelled frame. The
            diagonal has no effect.
        p
            The natural frequencies. If they do not sum to zero, the grid is in the frame that
            rotates at `common_frequency`.

        Examples
        --------
        >>> Grid.from_matrix([[0, 2], [2, 0]], [4.0, 6.0]).common_frequency
        5.0
        """
        nodes, graph, capacity = parsing.read_matrix(K)
        return cls._of_oscillators(parsing.plain_layout(nodes, graph, capacity), p)

    @classmethod
    def from_networkx(
        cls, G: Any, *, capacity: str | None = None, injection: str | None = None
    ) -> Grid:
        """Build a network of oscillators from an undirected graph, as `from_matrix` does.

        Parameters
        ----------
        G
            A ``Graph`` or ``MultiGraph``.
        capacity
            The edge attribute with K. By default the first of ``capacity``, ``weight`` and
            ``K`` that is there, and else 1 for all.
        injection
            The node attribute with the natural frequency. By default the first of
            ``injection``, ``frequency``, ``omega`` and ``p`` that is there, and else 0.
        """
        return cls._of_oscillators(*parsing.read_networkx(G, capacity, injection))

    @classmethod
    def _of_oscillators(cls, layout: Layout, frequency: Any) -> Grid:
        natural = parsing.by_label(frequency, layout.nodes, "natural frequency")
        grid = cls(layout, natural, np.ones(len(natural)), _rotates=True)
        if np.isnan(grid.common_frequency):
            warn(
                "The network falls into islands of different mean frequency, which cannot "
                "synchronise with each other. Each is taken in its own rotating frame."
            )
        return grid

    @property
    def common_frequency(self) -> float:
        """The frequency of locked oscillators: 0 for power grids, NaN if islands differ."""
        if not self._rotates:
            return 0.0
        by_island = self._scheduled_mw - self._injection_mw
        is_shared = np.ptp(by_island) <= _BALANCE_TOLERANCE * largest(self._scheduled_mw)
        return float(self._scheduled_mw.mean()) if is_shared else np.nan

    @property
    def nodes(self) -> pd.Index:
        return self._layout.nodes

    @property
    def edges(self) -> pd.Index:
        return self._layout.edges

    @property
    def incidence(self) -> sparse.csr_array:
        """E, of shape nodes × edges: +1 where an edge starts and −1 where it ends."""
        return self._layout.graph.incidence.copy()

    @property
    def capacity(self) -> pd.Series:
        """K by edge, in MW."""
        return self._by_edge(self._layout.capacity_mw, "capacity")

    @property
    def shift(self) -> pd.Series:
        """The phase shift by edge, in radians."""
        return self._by_edge(self._layout.shift, "shift")

    @property
    def injection(self) -> pd.Series:
        """p by node, in MW, after the slack has balanced each island without losses."""
        return self._by_node(self._injection_mw, "injection")

    def with_injection(self, injection: Any) -> Grid:
        """Return this grid with other injections. The two share one factorisation."""
        injection = self._layout.names.at_nodes(injection)
        return replace(self, _scheduled_mw=parsing.by_label(injection, self.nodes, "injection"))

    def __repr__(self) -> str:
        layout = self._layout
        load = (
            f"carrying {self._injection_mw.clip(min=0).sum():,.6g} MW{at_snapshot(self.snapshot)}"
        )
        if self._rotates:
            load = f"with a common frequency of {self.common_frequency:.6g}"
        return (
            f"Grid of {counted(len(self.nodes), layout.names.node_noun)} and "
            f"{counted(len(self.edges), layout.names.edge_noun)} in "
            f"{counted(len(layout.references), 'island')}, {load}."
        )

    @cached_property
    def _injection_mw(self) -> Floats:
        return self._balanced(self._scheduled_mw)

    @cached_property
    def _slack_share(self) -> Floats:
        weight = np.zeros(len(self.nodes)) if self._slack_weight is None else self._slack_weight
        return self._layout.slack_share(weight)

    def _balanced(self, scheduled_mw: Floats) -> Floats:
        """Let the slack take up each island's surplus. Nodes run along the first axis."""
        layout = self._layout
        surplus_mw = layout.island_sum(scheduled_mw)
        takers = np.flatnonzero(self._slack_share)
        balanced_mw = scheduled_mw.copy()
        balanced_mw[takers] -= (surplus_mw[layout.island[takers]].T * self._slack_share[takers]).T
        return balanced_mw

    def _check_injections(self, scheduled_mw: Floats, snapshots: pd.Index | None = None) -> None:
        """Nodes run along the first axis, and snapshots along the second if there are any."""
        layout = self._layout

        def when(is_bad: Any) -> str:
            return "" if snapshots is None else f" in snapshot {snapshots[is_bad.any(axis=0)][0]}"

        if not np.isfinite(scheduled_mw).all():
            is_bad = ~np.isfinite(scheduled_mw).reshape(len(self.nodes), -1)
            raise ModelError(
                f"The injection at {layout.names.nodes(self.nodes[is_bad.any(axis=1)])} is not a "
                f"finite number{when(is_bad)}. Correct the data behind it."
            )
        no_slack = np.isnan(layout.fixed_angle[layout.references])
        if self._slack_weight is not None or not no_slack.any():
            return
        surplus_mw = layout.island_sum(scheduled_mw)
        is_off = np.abs(surplus_mw) > _BALANCE_TOLERANCE * layout.island_sum(np.abs(scheduled_mw))
        is_off[~no_slack] = False
        if is_off.any():
            island = np.argwhere(is_off)[0, 0]
            raise ModelError(
                f"The injections at {layout.names.nodes(self.nodes[layout.island == island])} sum "
                f"to {surplus_mw[is_off][0]:.6g} MW{when(is_off[[island]])}, and their island has "
                "no slack. Balance them, or name a slack with fixed_angle={node: 0.0}."
            )

    def _by_node(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(read_only(values), self.nodes, name=name, copy=False)

    def _by_edge(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(read_only(values), self.edges, name=name, copy=False)


def require_grid(grid: object) -> None:
    if not isinstance(grid, Grid):
        raise ModelError(
            f"Expected a Grid, not a {type(grid).__name__}. Convert a network with to_grid(net)."
        )
