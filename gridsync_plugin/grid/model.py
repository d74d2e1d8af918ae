"""The incidence/capacity model ``p = E K sin(Eᵀθ − shift)``."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import warn
from ..labels import ByLabel
from ..linalg.arrays import largest
from . import parsing
from .dispatch import BALANCE_TOLERANCE, Dispatch
from .html import Printed
from .topology import Topology

if TYPE_CHECKING:
    from networkx import Graph
from ..labels import at_snapshot, counted


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Printed):
    """A network as nodes with injections, and edges with capacities and phase shifts.

    Build one with `to_grid` or one of the ``from_*`` methods; the constructor is internal.
    A grid never changes, so it keeps its factorisation from one solve to the next.

    Attributes
    ----------
    snapshot
        The host's snapshot that this grid stands for, if the host has snapshots.
    """

    #: Internal, as is ``topology``.
    dispatch: Dispatch
    snapshot: Hashable | None = None

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Sequence[Hashable]],
        capacity: ArrayLike,
        injection: ByLabel,
        shift: ArrayLike | None = None,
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

        Returns
        -------
        Grid
            Its edges are in the order given.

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
        topology = parsing.plain_topology(nodes, graph, capacity, shift, fixed_angle)
        couplers = topology.edges[np.isinf(topology.capacity_mw)]
        if len(couplers):
            warn(f"Infinite capacity makes an ideal coupler of {topology.names.edges(couplers)}.")
        return cls(Dispatch(topology, parsing.by_label(injection, nodes, "injection")))

    @classmethod
    def from_matrix(cls, K: ArrayLike | pd.DataFrame | sparse.sparray, p: ByLabel) -> Grid:
        """Build a network of oscillators, ``dθ/dt = p − Σ K sin(θ − θ')``.

        Parameters
        ----------
        K
            The symmetric couplings: an array, a sparse matrix or a labelled frame. The
            diagonal has no effect.
        p
            The natural frequencies. If they do not sum to zero, the grid is in the frame that
            rotates at `common_frequency`.

        Returns
        -------
        Grid
            It has an edge for each pair of coupled nodes.

        Raises
        ------
        ModelError
            If ``K`` is not square and symmetric, or ``p`` does not fit it.

        Examples
        --------
        >>> Grid.from_matrix([[0, 2], [2, 0]], [4.0, 6.0]).common_frequency
        5.0

        References
        ----------
        Hartmann et al., "The Kuramoto model".
        """
        nodes, graph, capacity = parsing.read_matrix(K)
        return cls._of_oscillators(parsing.plain_topology(nodes, graph, capacity), p)

    @classmethod
    def from_networkx(
        cls, G: Graph, *, capacity: str | None = None, injection: str | None = None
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

        Returns
        -------
        Grid
            Its nodes keep their labels.

        Raises
        ------
        ModelError
            If the graph is directed, or a value is not a number.

        Examples
        --------
        >>> import networkx
        >>> Grid.from_networkx(networkx.cycle_graph(5))
        Grid of 5 nodes and 5 edges in 1 island, with a common frequency of 0.
        """
        return cls._of_oscillators(*parsing.read_networkx(G, capacity, injection))

    @classmethod
    def _of_oscillators(cls, topology: Topology, frequency: ByLabel) -> Grid:
        natural = parsing.by_label(frequency, topology.nodes, "natural frequency")
        grid = cls(Dispatch(topology, natural, np.ones(len(natural)), rotates=True))
        if np.isnan(grid.common_frequency):
            warn(
                "The network falls into islands of different mean frequency, which cannot "
                "synchronise with each other. Each is taken in its own rotating frame."
            )
        return grid

    @property
    def common_frequency(self) -> float:
        """The frequency of locked oscillators: 0 for power grids, NaN if islands differ."""
        if not self.dispatch.rotates:
            return 0.0
        by_island = self.dispatch.scheduled_mw - self.dispatch.balanced_mw
        is_shared = np.ptp(by_island) <= BALANCE_TOLERANCE * largest(self.dispatch.scheduled_mw)
        return float(self.dispatch.scheduled_mw.mean()) if is_shared else np.nan

    @property
    def topology(self) -> Topology:
        return self.dispatch.topology

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes: the host's buses, or its machines in the classical model."""
        return self.topology.nodes

    @property
    def edges(self) -> pd.Index:
        """The labels of the edges, such as ``("line", 3)``."""
        return self.topology.edges

    @property
    def incidence(self) -> sparse.csr_array:
        """E, of shape nodes × edges: +1 where an edge starts and −1 where it ends."""
        return self.topology.graph.incidence.copy()

    @property
    def capacity(self) -> pd.Series:
        """K by edge, in MW."""
        return self.topology.by_edge(self.topology.capacity_mw, "capacity")

    @property
    def shift(self) -> pd.Series:
        """The phase shift by edge, in radians."""
        return self.topology.by_edge(self.topology.shift, "shift")

    @property
    def injection(self) -> pd.Series:
        """p by node, in MW, after the slack has balanced each island without losses."""
        return self.topology.by_node(self.dispatch.balanced_mw, "injection")

    @property
    def caveat(self) -> str:
        """Internal: what a result must add about the equations that it rests on."""
        return ""

    def with_injection(self, injection: ByLabel) -> Grid:
        """Return this grid with other injections. The two share one factorisation.

        Parameters
        ----------
        injection
            MW as a mapping by node, or a value for each.

        Returns
        -------
        Grid
            A new grid; this one stays as it is.

        Raises
        ------
        ModelError
            If a node is unknown, a value is not finite, or an island has no slack to balance it.

        Examples
        --------
        >>> line = Grid.from_edges([("a", "b")], 100.0, {"a": 50.0, "b": -50.0})
        >>> line.with_injection(1.5 * line.injection)
        Grid of 2 nodes and 1 edge in 1 island, carrying 75 MW.
        """
        injection = self.topology.names.at_nodes(injection)
        return redispatched(self, scheduled_mw=parsing.by_label(injection, self.nodes, "injection"))

    def __repr__(self) -> str:
        topology = self.topology
        carried_mw = self.dispatch.balanced_mw.clip(min=0).sum()
        load = f"carrying {carried_mw:,.6g} MW{at_snapshot(self.snapshot)}"
        if self.dispatch.rotates:
            load = f"with a common frequency of {self.common_frequency:.6g}"
        return (
            f"Grid of {counted(len(self.nodes), topology.names.node_noun)} and "
            f"{counted(len(self.edges), topology.names.edge_noun)} in "
            f"{counted(len(topology.references), 'island')}, {load}."
        )


def redispatched(grid: Grid, **changes: Any) -> Grid:
    """Return the grid with some fields of its `Dispatch` changed."""
    return replace(grid, dispatch=replace(grid.dispatch, **changes))
