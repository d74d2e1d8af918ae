"""How nodes and edges are named to the user."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

_MOST_NAMES_SHOWN = 5


def listing(labels: Iterable[Hashable], name: Callable[[Hashable], str] = str) -> str:
    """Spell out the first few labels and count the rest."""
    items = list(labels)
    shown = [name(label) for label in items[:_MOST_NAMES_SHOWN]]
    if len(items) > len(shown):
        shown.append(f"{len(items) - len(shown):,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    """Write "1 bus" or "2 buses"."""
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def element_name(label: Hashable) -> str:
    """Write ``("line", 0)`` as "line 0"."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


@dataclass(frozen=True)
class Names:
    """The words for a grid's parts, and the user's buses behind its nodes."""

    node_noun: str = "node"
    edge_noun: str = "edge"
    #: Nodes that are not exactly one of the user's buses: fused ones, and a host's helpers.
    buses_at: Mapping[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)

    def node(self, label: Hashable) -> str:
        if self.buses_at.get(label) == () or self.node_noun == "machine":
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

    def buses(self, nodes: pd.Index) -> pd.Index:
        """Return the user's own buses at these nodes."""
        if not self.buses_at:
            return nodes
        buses = [bus for node in nodes for bus in self.buses_at.get(node, (node,))]
        return pd.Index(buses, name=nodes.name) if buses else nodes
