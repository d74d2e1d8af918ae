"""Nodes and edges as the user knows them, and the islands that they form."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..labels import Names
from ..linalg.arrays import Bools, Floats, Ints, first_of_each, read_only
from ..linalg.graph import Graph


@dataclass(frozen=True, eq=False)
class Wiring:
    nodes: pd.Index
    edges: pd.Index
    graph: Graph
    #: K. Zero is an open edge, and infinity an ideal coupler.
    capacity_mw: Floats
    shift: Floats
    #: NaN at the nodes whose angle is free.
    fixed_angle: Floats
    is_linear: Bools
    names: Names = field(default_factory=Names)

    def __post_init__(self) -> None:
        if not len(self.nodes):
            raise ModelError("The grid is empty; give it at least one node.")
        for quantity, is_bad in [
            ("capacity", np.isnan(self.capacity_mw)),
            ("phase shift", ~np.isfinite(self.shift)),
        ]:
            if is_bad.any():
                raise ModelError(
                    f"The {quantity} of {self.names.edges(self.edges[is_bad])} is not a finite "
                    "number. Correct the data behind it."
                )

    @cached_property
    def island(self) -> Ints:
        """The number of each node's island."""
        return self.graph.keep(self.capacity_mw != 0).component

    @cached_property
    def references(self) -> Ints:
        """Each island's first node with a fixed angle, or else its first node."""
        fixed_first = np.argsort(np.isnan(self.fixed_angle), kind="stable")
        return fixed_first[first_of_each(self.island[fixed_first])]

    def by_node(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(read_only(values), self.nodes, name=name, copy=False)

    def by_edge(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(read_only(values), self.edges, name=name, copy=False)
