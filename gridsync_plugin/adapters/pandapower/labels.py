"""The user's names, ratings and places for the rows of pandapower's internal arrays."""

import json
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...labels import Names, element_name
from ...linalg.arrays import Floats, Ints, members_of_each
from ...linalg.graph import Graph
from .internals import Conversion

_LEGS = ("hv", "mv", "lv")
_HELPER_NODES = {"trafo3w": "star point", "xward": "inner source", "ssc": "inner source"}


def branch_parts(conversion: Conversion) -> dict[str, pd.Index]:
    """Return the elements behind the full ``branch`` array, with each leg of a trafo3w."""
    parts: dict[str, pd.Index] = {}
    for table, index in conversion.branch_tables().items():
        parts |= (
            {f"{table}_{leg}": index for leg in _LEGS} if table == "trafo3w" else {table: index}
        )
    return parts


def edge_labels(conversion: Conversion, converter_rows: Ints) -> pd.MultiIndex:
    """Label the branches, then the converters that act as branches, then the DC lines."""
    work, parts = conversion.work, branch_parts(conversion)
    parts["vsc"] = work.vsc.index[conversion.is_kept("vsc")][converter_rows]
    parts["line_dc"] = work.line_dc.index[conversion.is_kept("branch_dc")]
    element = np.repeat(np.arange(len(parts)), [len(index) for index in parts.values()])
    index = np.concatenate([index.to_numpy() for index in parts.values() if len(index)] or [[]])
    kept = np.ones(len(index), dtype=bool)
    kept[: len(conversion.is_kept("branch"))] = conversion.is_kept("branch")
    codes, numbers = pd.factorize(index[kept], sort=True)
    if numbers.dtype != object:
        numbers = numbers.astype(np.int64)
    levels, names = [list(parts), numbers], ["element", "index"]
    return pd.MultiIndex(levels, [element[kept], codes], names=names, verify_integrity=False)


def node_labels(conversion: Conversion, graph: Graph, edges: pd.Index) -> tuple[pd.Index, Names]:
    """Label each node by its first bus, and pandapower's helper nodes by what they belong to."""
    work, ac_count = conversion.work, len(conversion.ppci["bus"])
    node = conversion.node_of(work.bus.index)
    buses, node = work.bus.index.to_numpy()[node >= 0], node[node >= 0]
    numbers = np.full(graph.node_count, -1, dtype=np.int64)
    numbers[node[::-1]] = buses[::-1]

    fused = np.flatnonzero(np.bincount(node)[node] > 1)
    buses_at: dict[Hashable, tuple[Hashable, ...]] = {}
    for members in members_of_each(node[fused]):
        group = buses[fused[members]].tolist()
        buses_at[group[0]] = tuple(group)
    legs: dict[Hashable, tuple[Hashable, ...]] = {
        ("trafo3w", index): tuple((f"trafo3w_{leg}", index) for leg in _LEGS)
        for index in work.trafo3w.index
    }
    if numbers.min() >= 0:
        return pd.Index(numbers, name="bus"), Names("bus", "branch", buses_at, legs)

    labels = numbers.astype(object)
    for ends, side in [(graph.start, "start"), (graph.end, "end")]:
        for edge in np.flatnonzero(numbers[ends] < 0):
            labels[ends[edge]] = f"the open {side} of {element_name(edges[edge])}"
    for table, part in _HELPER_NODES.items():
        for index, helper in zip(work[table].index, conversion.helper_nodes(table), strict=True):
            if helper >= 0:
                labels[helper] = f"the {part} of {table} {index}"
    for index, row in zip(
        work.bus_dc.index, conversion.node_of(work.bus_dc.index, "bus_dc"), strict=True
    ):
        if row >= 0:
            labels[ac_count + row] = f"bus_dc {index}"
    buses_at |= dict.fromkeys(labels[numbers < 0], ())
    inner = tuple(("xward", index) for index in work.xward.index)
    return pd.Index(labels, name="bus"), Names("bus", "branch", buses_at, legs, inner)


def coordinate_reader(conversion: Conversion, node_count: int) -> Callable[[], Floats] | None:
    bus = conversion.work.bus
    if "geo" not in bus:
        return None
    return partial(_read_points, bus["geo"].to_numpy(), conversion.node_of(bus.index), node_count)


def _read_points(geo: Any, node: Ints, node_count: int) -> Floats:
    points = np.full((node_count, 2), np.nan)
    for text, row in zip(geo, node, strict=True):
        shape = json.loads(text) if isinstance(text, str) and text.startswith("{") else text
        if row >= 0 and isinstance(shape, dict) and shape.get("type") == "Point":
            points[row] = shape["coordinates"][:2]
    return points
