"""The limits and the result columns of pandapower's own ``run_contingency``."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...linalg.arrays import Floats
from ...network.host import ContingencyTables
from .checks import numbers_in

_BRANCH_TABLES = ("line", "trafo", "trafo3w")
#: The first that is filled in counts.
_LIMIT_COLUMNS = ("max_loading_percent_nminus1", "max_loading_percent")


def has_branch(net: Any, label: Hashable) -> bool:
    """Tell whether a branch is in the net, in service or not."""
    is_pair = isinstance(label, tuple) and len(label) == 2
    kind, index = label if isinstance(label, tuple) and is_pair else (None, None)
    return kind in (*_BRANCH_TABLES, "impedance") and index in net[kind].index


def limits_percent(net: Any, edges: pd.Index) -> Floats:
    limit_percent = np.full(len(edges), 100.0)
    kinds = edges.get_level_values(0).str.replace(r"^trafo3w_.*", "trafo3w", regex=True)
    for kind in _BRANCH_TABLES:
        at = np.flatnonzero(kinds == kind)
        rows = net[kind].index.get_indexer(edges.get_level_values(1)[at])
        for column in filter(net[kind].columns.__contains__, _LIMIT_COLUMNS[::-1]):
            given = numbers_in(net[kind][column])[rows]
            limit_percent[at] = np.where(given > 0, given, limit_percent[at])
    return limit_percent


def with_extremes(net: Any, found: ContingencyTables) -> dict[str, pd.DataFrame]:
    """Return the net's result tables with the columns of a contingency analysis."""
    tables = {}
    for kind in filter(lambda kind: len(net[kind]), _BRANCH_TABLES):
        labels = [(kind, index) for index in net[kind].index]
        own = found.elements.reindex(pd.Index(labels, dtype=object, tupleize_cols=False))
        causes = [_single(cause) for cause in own["cause"]]
        tables[f"res_{kind}"] = (
            net[f"res_{kind}"]
            .reindex(net[kind].index)
            .assign(
                causes_overloading=own["causes_overloading"].isin([True]).to_numpy(),
                cause_element=[element for element, _ in causes],
                cause_index=[index for _, index in causes],
                max_loading_percent=own["max_loading_percent"].to_numpy(),
                min_loading_percent=own["min_loading_percent"].to_numpy(),
            )
        )
    nodes = [found.names.node_of_bus.get(bus, bus) for bus in net.bus.index]
    buses, by_bus = net["res_bus"].reindex(net.bus.index), found.nodes.reindex(nodes)
    is_estimated = found.nodes["max_vm_pu"].notna().any()
    columns = {
        name: (by_bus[name] if is_estimated else buses["vm_pu"]).to_numpy() for name in by_bus
    }
    return tables | {"res_bus": buses.assign(**columns)}


def _single(cause: Any) -> tuple[str | None, Any]:
    """The host's columns hold one element. A multiple outage goes by its name, with index −1."""
    if not isinstance(cause, tuple):
        return None, -1
    if isinstance(cause[0], tuple):
        return " + ".join(f"{kind} {index}" for kind, index in cause), -1
    return cause[0], cause[1]
