"""A three-phase fault as plain data, read from the user's labels."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError
from ...grid.bus_merge import Wiring
from ...labels import listing
from ...network.circuit import Circuit
from ..contingency.listing import listed_outages


class Fault(NamedTuple):
    """The user's labels, then the number of the grounded node and of the edges that open."""

    edge: Hashable
    bus: Hashable
    node: int
    opened: list[int]


def read_faults(network: Circuit | Wiring, faults: Iterable[Any] | None) -> list[Fault]:
    """Read pairs of (edge, bus). The default is each end of every AC branch.

    A three-winding transformer opens as a whole, and an edge of None opens nothing.
    """
    names, ends, nodes = network.names, network.graph.ends, network.nodes
    number_of = {edge: number for number, edge in enumerate(network.edges)}
    if faults is None:
        return [
            Fault(each.label, nodes[node], node, opened)
            for each in listed_outages(network.edges, names, None)
            if each.label not in names.inner_edges
            for opened in [[number_of[edge] for edge in each.edges]]
            for node in dict.fromkeys(ends[:, opened].T.ravel().tolist())
            if not (names.is_helper(nodes[node]) or network.is_linear[opened].any())
        ]
    pairs = list(faults) if isinstance(faults, Iterable) else [faults]
    for pair in pairs:
        if not (
            isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[1], Hashable)
        ):
            raise ModelError(
                f"{pair!r} is no fault. Give each as (edge, bus), with a bus at the edge's end."
            )
    tripped = listed_outages(network.edges, names, [[] if e is None else e for e, _ in pairs])
    found = []
    for (edge, bus), each in zip(pairs, tripped, strict=True):
        opened, node = [number_of[own] for own in each.edges], int(names.positions(nodes, [bus])[0])
        if node < 0 or (opened and node not in ends[:, opened]):
            own = nodes[np.unique(ends[:, opened])] if opened else nodes
            raise ModelError(
                f"The fault ({edge!r}, {bus!r}) is not at a bus that it can be at. "
                f"Choose from {listing(names.buses(own), repr)}."
            )
        if network.is_linear[opened].any():
            raise ModelError(
                f"{names.edge(each.label)} carries direct current; fault an AC branch."
            )
        found.append(Fault(None if edge is None else each.label, bus, node, opened))
    return found
