"""From a grid as the user knows it to the core that solvers work on, and back."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .arrays import Floats, Ints, first_of_each, gathering, wrap
from .core import Core
from .errors import ModelError
from .graph import Forest, Graph

if TYPE_CHECKING:
    from .layout import Layout


class Reduction:
    """Drops open edges, fuses coupled and fixed nodes, and moves the shifts onto chords.

    A node's angle is that of its ``group`` in the core, plus its ``offset``.
    """

    def __init__(self, layout: Layout) -> None:
        graph = self._graph = layout.graph
        is_coupler = np.isinf(layout.capacity_mw)
        self._couplers = np.flatnonzero(is_coupler)
        #: The grid's number for each edge of the core.
        self.edges: Ints = np.flatnonzero(~is_coupler & (layout.capacity_mw != 0))

        self.group, offset, self._coupler_forest = _fuse(layout, self._couplers)
        nodes = np.arange(graph.node_count)
        self._fuses = not np.array_equal(self.group, nodes)
        fused = graph.keep(~is_coupler & (layout.capacity_mw != 0))
        if self._fuses:
            fused = Graph(int(self.group.max()) + 1, self.group[fused.start], self.group[fused.end])
        grounds = self.group[layout.references]
        is_linear = layout.is_linear[self.edges]
        shift: Floats = (layout.shift - graph.across(offset))[self.edges]
        potential, shift = _move_shifts_to_chords(fused, grounds, shift, layout.shift[self.edges])
        self.offset: Floats = offset + potential[self.group]
        self.core = Core(
            fused,
            layout.capacity_mw[self.edges],
            np.where(is_linear, shift, wrap(shift)),
            grounds,
            np.flatnonzero(is_linear),
        )
        self._gather = gathering(self.group)

    # Nodes and edges run along the first axis in all of these, and snapshots along the second.

    def core_injection(self, injection_mw: Floats) -> Floats:
        return self._gather @ injection_mw if self._fuses else injection_mw

    def node_angle(self, core_angle: Floats) -> Floats:
        return ((core_angle[self.group] if self._fuses else core_angle).T + self.offset).T

    def edge_values(self, core_values: Floats) -> Floats:
        """Spread values over all edges, with 0 on those that the core lacks."""
        if len(self.edges) == self._graph.edge_count:
            return core_values
        values = np.zeros((self._graph.edge_count, *core_values.shape[1:]))
        values[self.edges] = core_values
        return values

    def edge_flow(self, core_flow_mw: Floats, injection_mw: Floats) -> Floats:
        """Return the flow on all edges. Couplers carry what Kirchhoff's law leaves to them."""
        flow_mw = self.edge_values(core_flow_mw)
        if len(self._couplers):
            left_mw = injection_mw - self._graph.incidence @ flow_mw
            flow_mw[self._couplers] = self._coupler_forest.flow(left_mw)
        return flow_mw


def _fuse(layout: Layout, couplers: Ints) -> tuple[Ints, Floats, Forest]:
    """Return each node's group, its angle within the group, and the forest of couplers."""
    graph, node_count = layout.graph, layout.graph.node_count
    fixed = np.flatnonzero(~np.isnan(layout.fixed_angle))
    reference = layout.references[layout.island[fixed]]
    further = fixed != reference
    coupled = graph.keep(couplers)
    if not len(couplers) and not further.any():
        nodes = np.arange(node_count)
        return nodes, np.nan_to_num(layout.fixed_angle), Forest(coupled, nodes)

    ties = Graph(
        node_count,
        np.append(coupled.start, fixed[further]),
        np.append(coupled.end, reference[further]),
    )
    in_loop = couplers[~ties.is_bridge[: len(couplers)]]
    if len(in_loop):
        raise ModelError(
            f"Zero reactance on {layout.names.edges(layout.edges[in_loop])} closes a loop, or "
            "joins two fixed angles, so the flow there is undetermined. "
            "Give one of them a reactance, or take it out of service."
        )
    fixed_first = np.argsort(np.isnan(layout.fixed_angle), kind="stable")
    roots = fixed_first[first_of_each(coupled.component[fixed_first])]
    forest = Forest(coupled, roots)
    root_angle = np.nan_to_num(layout.fixed_angle)[roots][coupled.component]
    return ties.component, root_angle + forest.potential(layout.shift[couplers]), forest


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
    remaining[tree] = 0.0
    return potential, remaining
