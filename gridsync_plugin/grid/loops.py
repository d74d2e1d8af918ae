"""The basis cycles, in the user's names."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .arrays import Ints
from .model import Grid, require_grid
from .naming import Names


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


def cycle_basis(grid: Grid) -> list[Cycle]:
    """Return the cycles that the entries of a winding vector stand for, in their order.

    The basis is short and integral, and depends only on the grid's nodes and edges and their
    order. A cycle may close through couplers, or from one fixed angle to another.
    """
    require_grid(grid)
    layout = grid._layout
    basis = layout.reduction.core.cycles
    _, core_edge, direction = basis.walks
    edge = layout.reduction.edges[core_edge]
    ends = np.column_stack([layout.graph.start[edge], layout.graph.end[edge]])
    ends = np.where(direction[:, None] > 0, ends, ends[:, ::-1])
    stops = np.cumsum(basis.lengths)
    return [
        Cycle(
            grid.nodes[pd.unique(ends[steps].ravel())],
            grid.edges[edge[steps]],
            direction[steps],
            layout.names,
        )
        for steps in map(slice, stops - basis.lengths, stops)
    ]
