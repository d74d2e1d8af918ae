"""Which outages split the grid, and what they cut off."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from ...grid.model import Grid
from ...grid.state import Cut
from ...grid.topology import Topology
from ...labels import counted
from ...linalg.arrays import Ints
from ...linalg.graph import Forest, Graph
from ...network.batch import Outage
from ...solvers.sine.single import solve_grid


def with_dead_nodes(topology: Topology, outages: list[tuple[int, ...]]) -> list[Outage]:
    """Find the nodes that each outage leaves without a way to a slack."""
    fixed = np.flatnonzero(topology.is_fixed)
    ties = Graph(len(topology.nodes), fixed, topology.references[topology.island[fixed]])
    outages = [tuple(e for e in outage if topology.capacity_mw[e] != 0) for outage in outages]
    return list(map(Outage, outages, _parted_nodes(topology, outages, ties)))


def islanding_cuts(grid: Grid, outages: list[Outage]) -> dict[int, Cut]:
    """Return the cuts of the outages that split the user's buses, even between two slacks."""
    topology = grid.topology
    parted = [outage.dead_nodes for outage in outages]
    if (np.bincount(topology.island[topology.is_fixed]) > 1).any():
        no_ties = topology.graph.keep(np.empty(0, dtype=np.intp))
        parted = _parted_nodes(topology, [outage.edges for outage in outages], no_ties)
    # An open-ended line or an inner source leads to none of the user's buses.
    splits = [n for n, nodes in enumerate(parted) if len(nodes) and topology.is_bus[nodes].any()]
    if not splits:
        return {}
    state = solve_grid(grid)
    injection_mw = state.injection.to_numpy() if state.solved else grid.dispatch.balanced_mw
    return {
        n: _cut(grid, parted[n], outages[n].edges, float(injection_mw[parted[n]].sum()))
        for n in splits
    }


def _parted_nodes(topology: Topology, outages: list[tuple[int, ...]], ties: Graph) -> list[Ints]:
    """Return the nodes that each outage parts from their reference, given these further edges."""
    closed, whole = np.flatnonzero(topology.capacity_mw != 0), topology.graph
    start, end = np.append(whole.start[closed], ties.start), np.append(whole.end[closed], ties.end)
    graph, numbers = Graph(whole.node_count, start, end), np.append(closed, -1 + 0 * ties.end)
    bridges = set(numbers[graph.is_bridge].tolist())
    behind = _behind_bridges(graph, topology.references)
    nothing = np.empty(0, dtype=np.intp)

    def parted(edges: tuple[int, ...]) -> Ints:
        if len(edges) > 1:
            left = graph.keep(~np.isin(numbers, edges))
            return np.flatnonzero(~left.joined_to(topology.references))
        if edges and edges[0] in bridges:
            return behind(whole.start[edges[0]], whole.end[edges[0]])
        return nothing

    return list(map(parted, outages))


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


def _cut(grid: Grid, nodes: Ints, outage: tuple[int, ...], surplus_mw: float) -> Cut:
    names = grid.topology.names
    buses = names.buses(grid.nodes.take(nodes))
    told = names.nodes(buses) if len(buses) < 4 else counted(len(buses), names.node_noun)
    verb = "feeding in" if surplus_mw > 0 else "drawing"
    text = f"Cut off: {told}, {verb} {abs(surplus_mw):,.5g} MW."
    return Cut(buses, grid.edges.take(list(outage)), abs(surplus_mw), 0.0, surplus_mw > 0, text)
