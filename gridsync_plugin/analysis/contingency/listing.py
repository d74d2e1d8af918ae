"""Reads the outages that a user lists."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from ...errors import ModelError, warn
from ...labels import Names, listing

#: Labels, lists of labels that fail together, or pandapower's ``{"line": {"index": [...]}}``.
Outages = Iterable[Hashable | Iterable[Hashable]] | Mapping[str, Mapping[str, Iterable[int]]]


class ListedOutage(NamedTuple):
    label: Hashable
    elements: list[Hashable]
    #: Those of their edges that are in service.
    edges: list[Hashable]


def listed_outages(
    edges: pd.Index,
    names: Names,
    outages: Any,
    has_element: Callable[[Hashable], bool] | None = None,
) -> list[ListedOutage]:
    """Return the outages: of every branch, if none is listed. ``has_element`` asks a host."""
    is_element = has_element or (lambda _: False)
    known = set(edges)

    def is_edge(entry: Any) -> bool:
        return _is_hashable(entry) and entry in known

    def is_one(entry: Any) -> bool:
        return _is_hashable(entry) and (
            entry in known or entry in names.edges_of or is_element(entry)
        )

    def outage_of(labels: list[Hashable]) -> ListedOutage:
        legs = [edge for label in labels for edge in names.edges_of.get(label, [label])]
        label = labels[0] if len(labels) == 1 else tuple(labels)
        return ListedOutage(label, labels, [leg for leg in legs if leg in known])

    def members(entry: Any) -> list[Hashable]:
        """Return the labels of the elements in an entry."""
        if is_one(entry):
            return [entry]
        # As in PyPSA, a bare name is a line's, or else a transformer's.
        for kind in ("Line", "Transformer") if isinstance(entry, str) else ():
            if (kind, entry) in known or is_element((kind, entry)):
                return [(kind, entry)]
        is_label = isinstance(entry, tuple) and not any(
            isinstance(part, tuple) or is_edge(part) or ("Line", part) in known
            for part in entry
            if _is_hashable(part)
        )
        if isinstance(entry, str) or not isinstance(entry, Iterable) or is_label:
            wanted = "an edge or another element" if has_element else "an edge in service"
            raise ModelError(
                f"The outage {entry!r} is not {wanted}, nor a list of them. "
                f"The edges are {listing(edges, repr)}."
            )
        return [label for member in entry for label in members(member)]

    inner = set() if has_element else known.intersection(names.inner_edges)
    if outages is None:
        return [outage_of([label]) for label in _every_element(edges, names)]
    if isinstance(outages, Mapping):
        outages = [
            (kind, index) for kind, cases in outages.items() for index in _indices(kind, cases)
        ]
    if is_one(outages) or isinstance(outages, str) or not isinstance(outages, Iterable):
        outages = [outages]
    listed = [outage_of(list(dict.fromkeys(members(entry)))) for entry in outages]
    if partial := dict.fromkeys(edge for each in listed for edge in each.edges if edge in inner):
        warn(
            f"The outage of {names.edges(partial)} opens its inner impedance only, and its load "
            "stays. To take the whole element out, set its in_service to False."
        )
    return listed


def _every_element(edges: pd.Index, names: Names) -> list[Hashable]:
    """Return the edges, with the legs of one element taken together."""
    whole = {leg: element for element, legs in names.edges_of.items() for leg in legs}
    return list(dict.fromkeys(whole.get(edge, edge) for edge in edges))


def _indices(kind: str, cases: Any) -> Iterable[Hashable]:
    if not isinstance(cases, Mapping) or "index" not in cases:
        raise ModelError(f'Give the outages of {kind!r} as {{{kind!r}: {{"index": [0, 1]}}}}.')
    return pd.Index(cases["index"]).tolist()


def _is_hashable(entry: Any) -> bool:
    try:
        hash(entry)
    except TypeError:
        return False
    return True
