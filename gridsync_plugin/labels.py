"""How nodes and edges are named to the user."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .errors import UnknownSnapshot

#: Numbers by node or by edge: a mapping by label, or one for each in order.
ByLabel = Mapping[Any, float] | pd.Series | ArrayLike
_MOST_NAMES_SHOWN = 5


def listing(labels: Iterable[Hashable], name: Callable[[Hashable], str] = str) -> str:
    """Spell out the first few labels and count the rest."""
    items = list(labels)
    shown = [name(label) for label in items[:_MOST_NAMES_SHOWN]]
    if len(items) > len(shown):
        shown.append(f"{len(items) - len(shown):,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def named(table: str, index: Any) -> str:
    """Write "line 3 and line 4"."""
    return listing(index, lambda label: f"{table} {label}")


def counted(count: int, noun: str) -> str:
    """Write "1 bus" or "2 buses"."""
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def at_snapshot(snapshot: Hashable | None) -> str:
    return "" if snapshot is None else f" at snapshot {element_name(snapshot)}"


def element_name(label: Hashable) -> str:
    """Write ``("line", 0)`` as "line 0"."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def outage_name(label: Hashable) -> str:
    """Write one element as `element_name` does, and several as "line 0 + line 1"."""
    is_multiple = isinstance(label, tuple) and any(isinstance(part, tuple) for part in label)
    return " + ".join(map(element_name, label)) if is_multiple else element_name(label)  # type: ignore[call-overload]


def locate(snapshots: pd.Index, snapshot: Hashable) -> int:
    """Return the position of exactly one snapshot."""
    try:
        found = np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        found = np.empty(0)
    if len(found) != 1:
        raise UnknownSnapshot(
            f"{snapshot!r} does not name one snapshot. Choose from {listing(snapshots)}."
        )
    return int(found[0])


@dataclass(frozen=True)
class Names:
    """The words for a grid's parts, and the user's buses behind its nodes."""

    node_noun: str = "node"
    edge_noun: str = "edge"
    #: Nodes that are not exactly one of the user's buses: fused ones, and a host's helpers.
    buses_at: Mapping[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    #: The edges of each element that has several, and fails as a whole.
    edges_of: Mapping[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    #: Edges that are only a part of their element, whose power stays when they fail.
    inner_edges: tuple[Hashable, ...] = ()

    def is_helper(self, node: Hashable) -> bool:
        """Tell whether a node is the host's own, with none of the user's buses at it."""
        return self.buses_at.get(node) == ()

    def node(self, label: Hashable) -> str:
        if self.is_helper(label) or self.node_noun == "machine":
            return element_name(label)
        return f"{self.node_noun} {label}"

    def edge(self, label: Hashable) -> str:
        if self.edge_noun == "branch" or not isinstance(label, tuple):
            return element_name(label)
        start, end, *key = map(element_name, label)
        return " #".join([f"{self.edge_noun} {start}–{end}", *key])

    def nodes(self, labels: Iterable[Hashable]) -> str:
        return listing(labels, self.node)

    def edges(self, labels: Iterable[Hashable]) -> str:
        return listing(labels, self.edge)

    @cached_property
    def node_of_bus(self) -> dict[Hashable, Hashable]:
        """The node of each bus that was fused with others."""
        return {bus: node for node, buses in self.buses_at.items() for bus in buses}

    def positions(self, nodes: pd.Index, buses: Iterable[Hashable]) -> NDArray[np.intp]:
        """Return where each bus's node stands among these nodes, or −1."""
        return nodes.get_indexer([self.node_of_bus.get(bus, bus) for bus in buses])

    def at_nodes(self, power_mw: Any) -> Any:
        """Add up a mapping by bus into one by node. Anything else passes through."""
        if not self.node_of_bus or not hasattr(power_mw, "items"):
            return power_mw
        totals_mw: dict[Hashable, Any] = {}
        for bus, value_mw in power_mw.items():
            node = self.node_of_bus.get(bus, bus)
            totals_mw[node] = totals_mw[node] + value_mw if node in totals_mw else value_mw
        return totals_mw

    def buses(self, nodes: pd.Index) -> pd.Index:
        """Return the user's own buses at these nodes."""
        if not self.buses_at:
            return nodes
        buses = [bus for node in nodes for bus in self.buses_at.get(node, (node,))]
        return pd.Index(buses, name=nodes.name) if buses else nodes
