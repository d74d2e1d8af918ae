"""From the nodes and edges that the user knows to the graph that solvers work on, and back."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..labels import Names
from ..linalg.arrays import EPSILON, Bools, Floats, Ints, first_of_each, gathering, read_only, wrap
from ..linalg.graph import Forest, Graph
from .solver_graph import SolverGraph


@dataclass(frozen=True, eq=False)
class Wiring:
    nodes: pd.Index
    edges: pd.Index
    graph: Graph
    #: K. Zero is an open edge, and infinity an ideal coupler.
    capacity_mw: Floats
    shift: Floats
    #: NaN at the nodes whose angle is free.
    fixed_angle: Floats
    is_linear: Bools
    names: Names = field(default_factory=Names)

    def __post_init__(self) -> None:
        if not len(self.nodes):
            raise ModelError("The grid is empty; give it at least one node.")
        for quantity, is_bad in [
            ("capacity", np.isnan(self.capacity_mw)),
            ("phase shift", ~np.isfinite(self.shift)),
        ]:
            if is_bad.any():
                raise ModelError(
                    f"The {quantity} of {self.names.edges(self.edges[is_bad])} is not a finite "
                    "number. Correct the data behind it."
                )

    @cached_property
    def island(self) -> Ints:
        """The number of each node's island."""
        return self.graph.keep(self.capacity_mw != 0).component

    @cached_property
    def is_fixed(self) -> Bools:
        """By node: whether it is a slack, and so has a fixed angle."""
        return read_only(~np.isnan(self.fixed_angle))

    @cached_property
    def is_bus(self) -> Bools:
        """By node: whether any of the user's buses is at it."""
        return np.array([not self.names.is_helper(node) for node in self.nodes])

    @cached_property
    def references(self) -> Ints:
        """Each island's first node with a fixed angle, or else its first node."""
        fixed_first = np.argsort(~self.is_fixed, kind="stable")
        return fixed_first[first_of_each(self.island[fixed_first])]

    @cached_property
    def slacks(self) -> Ints:
        """The nodes with a fixed angle, and the reference of each island that has none."""
        return np.union1d(self.references, np.flatnonzero(self.is_fixed))

    def by_node(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(read_only(values), self.nodes, name=name, copy=False)

    def by_edge(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(read_only(values), self.edges, name=name, copy=False)


class BusMerge:
    """Drops open edges, fuses coupled and fixed nodes, and moves the shifts onto chords.

    A node's angle is that of its ``group`` in the solver graph, plus its ``offset``.
    """

    def __init__(self, wiring: Wiring) -> None:
        graph = self._graph = wiring.graph
        is_coupler = np.isinf(wiring.capacity_mw)
        self._couplers = np.flatnonzero(is_coupler)
        #: The grid's number for each edge of the solver graph.
        self.edges: Ints = np.flatnonzero(~is_coupler & (wiring.capacity_mw != 0))

        self.group, offset, self._coupler_forest = _fuse(wiring, self._couplers)
        nodes = np.arange(graph.node_count)
        self._fuses = not np.array_equal(self.group, nodes)
        fused = graph.keep(~is_coupler & (wiring.capacity_mw != 0))
        if self._fuses:
            fused = Graph(int(self.group.max()) + 1, self.group[fused.start], self.group[fused.end])
        grounds = self.group[wiring.references]
        is_linear = wiring.is_linear[self.edges]
        shift: Floats = (wiring.shift - graph.across(offset))[self.edges]
        potential, shift = _move_shifts_to_chords(fused, grounds, shift, wiring.shift[self.edges])
        self.offset: Floats = offset + potential[self.group]
        self.solver_graph = SolverGraph(
            fused,
            wiring.capacity_mw[self.edges],
            np.where(is_linear, shift, wrap(shift)),
            grounds,
            np.flatnonzero(is_linear),
        )
        self._gather = gathering(self.group)

    @cached_property
    def outages_keeping_winding(self) -> int:
        """How many edges may fail together with z = 0 still meaning the same state; −1 at worst.

        Without r edges, a cycle that is wrapped anew holds at most r + 1 of the present chords.
        It keeps its meaning while their shifts add up to less than half a turn.
        """
        totals = np.cumsum(np.sort(np.abs(self.solver_graph.shift))[::-1])
        harmless = int((totals < np.pi - 1e-6).sum())
        return harmless if harmless == len(totals) else harmless - 1

    # Nodes and edges run along the first axis in all of these, and snapshots along the second.

    def merged_injection(self, injection_mw: Floats) -> Floats:
        return self._gather @ injection_mw if self._fuses else injection_mw

    def node_angle(self, merged_angle: Floats) -> Floats:
        return ((merged_angle[self.group] if self._fuses else merged_angle).T + self.offset).T

    def edge_values(self, merged_values: Floats) -> Floats:
        """Spread values over all edges, with 0 on those that the solver graph lacks."""
        if len(self.edges) == self._graph.edge_count:
            return merged_values
        values = np.zeros((self._graph.edge_count, *merged_values.shape[1:]))
        values[self.edges] = merged_values
        return values

    def edge_flow(self, merged_flow_mw: Floats, injection_mw: Floats) -> Floats:
        """Return the flow on all edges. Couplers carry what Kirchhoff's law leaves to them."""
        flow_mw = self.edge_values(merged_flow_mw)
        if len(self._couplers):
            left_mw = injection_mw - self._graph.incidence @ flow_mw
            flow_mw[self._couplers] = self._coupler_forest.flow(left_mw)
        return flow_mw


def _fuse(wiring: Wiring, couplers: Ints) -> tuple[Ints, Floats, Forest]:
    """Return each node's group, its angle within the group, and the forest of couplers."""
    graph, node_count = wiring.graph, wiring.graph.node_count
    fixed = np.flatnonzero(wiring.is_fixed)
    reference = wiring.references[wiring.island[fixed]]
    further = fixed != reference
    coupled = graph.keep(couplers)
    if not len(couplers) and not further.any():
        nodes = np.arange(node_count)
        return nodes, np.nan_to_num(wiring.fixed_angle), Forest(coupled, nodes)

    ties = Graph(
        node_count,
        np.append(coupled.start, fixed[further]),
        np.append(coupled.end, reference[further]),
    )
    in_loop = couplers[~ties.is_bridge[: len(couplers)]]
    if len(in_loop):
        raise ModelError(
            f"Zero reactance on {wiring.names.edges(wiring.edges[in_loop])} closes a loop, or "
            "joins two fixed angles, so the flow there is undetermined. "
            "Give one of them a reactance, or take it out of service."
        )
    fixed_first = np.argsort(~wiring.is_fixed, kind="stable")
    roots = fixed_first[first_of_each(coupled.component[fixed_first])]
    forest = Forest(coupled, roots)
    root_angle = np.nan_to_num(wiring.fixed_angle)[roots][coupled.component]
    return ties.component, root_angle + forest.potential(wiring.shift[couplers]), forest


def _move_shifts_to_chords(
    graph: Graph, grounds: Ints, shift: Floats, own_shift: Floats
) -> tuple[Floats, Floats]:
    """Return angles that cancel the shifts on a spanning tree, and the shifts that remain."""
    if np.abs(shift).sum() < np.pi:  # No loop can add up to half a turn.
        return np.zeros(graph.node_count), shift
    # Shifters stay off the tree where they can, so that each is wrapped by itself.
    tree = graph.spanning_edges(np.round(np.abs(wrap(own_shift)), 9))
    potential = Forest(graph.keep(tree), grounds).potential(shift[tree])
    remaining = shift - graph.across(potential)
    # Shifts that cancel must leave nothing: around stiff edges, even a last digit drives a flow.
    sizes = np.abs(potential[graph.start]) + np.abs(potential[graph.end])
    remaining[np.abs(remaining) <= 2 * EPSILON * sizes] = 0.0
    remaining[tree] = 0.0
    return potential, remaining
