"""The basis cycles, in the user's names."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..labels import Names
from ..linalg.arrays import Ints
from .model import Grid


@dataclass(frozen=True, eq=False, repr=False)
class Cycle:
    """A closed walk. ``directions`` is +1 where it runs along an edge, and −1 against it.

    Its winding is the sum of direction × (edge angle + shift), over 2π.
    """

    nodes: pd.Index
    edges: pd.Index
    directions: Ints
    _names: Names

    def __repr__(self) -> str:
        return (
            f"Cycle through {', '.join(map(self._names.node, self.nodes))}, "
            f"over {', '.join(map(self._names.edge, self.edges))}."
        )


def labelled_cycles(grid: Grid) -> list[Cycle]:
    topology = grid.topology
    basis = topology.solver_graph.cycles
    _, merged_edge, direction = basis.walks
    edge = topology.bus_merge.edges[merged_edge]
    ends = np.column_stack([topology.graph.start[edge], topology.graph.end[edge]])
    ends = np.where(direction[:, None] > 0, ends, ends[:, ::-1])
    stops = np.cumsum(basis.lengths)
    return [
        Cycle(
            grid.nodes[pd.unique(ends[steps].ravel())],
            grid.edges[edge[steps]],
            direction[steps],
            topology.names,
        )
        for steps in map(slice, stops - basis.lengths, stops)
    ]
