"""Reads a table of injections by node."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...grid.model import Grid
from ...grid.parsing import positions
from ...linalg.arrays import Floats


def read_injections(grid: Grid, injections: Any) -> tuple[pd.Index, Floats]:
    try:
        if np.iscomplexobj(injections):
            raise TypeError("they are complex")
        values_mw = np.array(injections, dtype=float, order="F")
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"The injections must be real numbers, as snapshots × nodes: {error}."
        ) from error
    if isinstance(injections, pd.DataFrame) and not injections.columns.equals(grid.nodes):
        values_mw = _in_node_order(grid, injections.columns, values_mw)
    if values_mw.ndim != 2 or values_mw.shape[1] != len(grid.nodes) or not len(values_mw):
        raise ModelError(
            f"The injections have shape {values_mw.shape}; give a row for each snapshot, and a "
            f"column for each of the {len(grid.nodes):,} nodes."
        )
    if isinstance(injections, pd.DataFrame):
        return injections.index, values_mw
    return pd.RangeIndex(len(values_mw), name="snapshot"), values_mw


def _in_node_order(grid: Grid, columns: pd.Index, values_mw: Floats) -> Floats:
    """Buses that are fused add up. A host's helper nodes may be left out."""
    names = grid.topology.names
    fused = [bus for bus, node in names.node_of_bus.items() if bus != node]
    known = pd.Index([*grid.nodes, *fused], tupleize_cols=False)
    place = {node: number for number, node in enumerate(grid.nodes)}
    owners = np.array([place[names.node_of_bus.get(label, label)] for label in known])
    node = owners[positions(list(columns), known, "table of injections")]
    lacking = [label for label in grid.nodes.delete(node) if not names.is_helper(label)]
    if lacking:
        raise ModelError(
            f"The injections lack a column for {names.nodes(lacking)}. If nothing is fed in "
            "there, use injections.reindex(columns=injections.columns.union(grid.nodes, "
            "sort=False), fill_value=0)."
        )
    ordered_mw = np.zeros((len(values_mw), len(grid.nodes)), order="F")
    np.add.at(ordered_mw.T, node, values_mw.T)
    return ordered_mw
