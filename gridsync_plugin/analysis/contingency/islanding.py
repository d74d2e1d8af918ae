"""Which outages split the grid, and what they cut off."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from ...grid.model import Grid
from ...grid.state import Cut
from ...labels import counted
from ...linalg.arrays import Floats, Ints
from ...linalg.graph import Forest, Graph
from ...solvers.single import solve
from .screening import Outage


def islanding_cuts(grid: Grid, outages: list[Outage]) -> tuple[dict[int, Cut], list[Outage]]:
    """Return the cuts by outage, and the outages less the edges whose loss changes nothing."""
    topology, names = grid.topology, grid.topology.names
    closed = np.flatnonzero(topology.capacity_mw != 0)
    graph = topology.graph.keep(closed)
    is_bridge = np.zeros(len(grid.edges), dtype=bool)
    is_bridge[closed] = graph.is_bridge
    behind = _behind_bridges(graph, topology.references)
    state = solve(grid)
    injection_mw: Floats = state.injection.to_numpy() if state.solved else grid.dispatch.balanced_mw
    is_helper = np.array([names.is_helper(node) for node in grid.nodes])

    # An open-ended line or an inner source leads to none of the user's buses.
    at_helper = is_helper[topology.graph.start] | is_helper[topology.graph.end]
    is_idle = topology.capacity_mw == 0
    for edge in np.flatnonzero(is_bridge & at_helper):
        is_idle[edge] = is_helper[
            behind(topology.graph.start[edge], topology.graph.end[edge])
        ].all()
    if is_idle.any():
        outages = [tuple(edge for edge in outage if not is_idle[edge]) for outage in outages]

    cuts, splits = {}, is_bridge.tolist()
    for number, outage in enumerate(outages):
        if len(outage) == 1 and splits[outage[0]]:
            nodes = behind(topology.graph.start[outage[0]], topology.graph.end[outage[0]])
        elif len(outage) > 1:
            island = graph.keep(~np.isin(closed, outage)).component
            nodes = np.flatnonzero(~np.isin(island, island[topology.references]))
        else:
            continue
        if not is_helper[nodes].all():
            cuts[number] = _cut(grid, nodes, outage, float(injection_mw[nodes].sum()))
    return cuts, outages


def _behind_bridges(graph: Graph, roots: Ints) -> Callable[[int, int], Ints]:
    """What hangs on a bridge is a subtree, and so one run of a depth-first order."""
    order, parent = graph.rooted_search(csgraph.depth_first_order, roots)
    place, children = np.argsort(order), np.flatnonzero(parent >= 0)
    sizes = np.ones(graph.node_count)
    if len(children):
        tree = Graph(graph.node_count, children, parent[children])
        sizes[children] = Forest(tree, roots).flow(sizes)

    def behind(start: int, end: int) -> Ints:
        top = start if place[start] > place[end] else end
        return np.sort(order[place[top] : place[top] + round(sizes[top])])

    return behind


def _cut(grid: Grid, nodes: Ints, outage: Outage, surplus_mw: float) -> Cut:
    names = grid.topology.names
    buses = names.buses(grid.nodes.take(nodes))
    told = names.nodes(buses) if len(buses) < 4 else counted(len(buses), names.node_noun)
    verb = "feeding in" if surplus_mw > 0 else "drawing"
    text = f"Cut off: {told}, {verb} {abs(surplus_mw):,.5g} MW."
    return Cut(
        buses,
        grid.edges.take(list(outage)),
        abs(surplus_mw),
        0.0,
        surplus_mw > 0,
        text,
    )
