"""The parts from which the paper builds its bounds."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..grid.arrays import sum_by
from ..grid.errors import ModelError
from ..grid.inverse import inverse_entries
from ..grid.model import Grid, require_grid
from ..grid.parsing import by_label, positions
from ..grid.state import State


def helmholtz(grid: Grid, flow: Any) -> pd.DataFrame:
    """Split a flow by edge into its ``directed`` part and its ``cycle`` part.

    The directed part is the DC flow of the same injections, without phase shifts. The cycle
    part feeds no node, but for the power that circulates between several fixed angles.
    """
    require_grid(grid)
    reduction, flow_mw = grid._layout.reduction, by_label(flow, grid.edges, "flow", part="edge")
    around_mw = reduction.core.cycle_part(flow_mw[reduction.edges])
    cycle_mw = reduction.edge_flow(around_mw, np.zeros(len(grid.nodes)))
    return pd.DataFrame({"directed": flow_mw - cycle_mw, "cycle": cycle_mw}, grid.edges)


def resistance_distance(
    grid: Grid, pairs: Iterable[tuple[Hashable, Hashable]] | None = None
) -> pd.Series:
    """Return Ω in rad/MW, between the ends of each edge or between the given pairs of nodes.

    It is the DC angle that a transfer of 1 MW opens, and infinite between islands.
    """
    require_grid(grid)
    reduction = grid._layout.reduction
    core, group = reduction.core, reduction.group

    def between(start: int, end: int) -> float:
        transfer_mw = sum_by(np.array([start, end]), np.array([1.0, -1.0]), core.graph.node_count)
        angle = core.laplacian.solve(core.capacity_mw, transfer_mw)
        is_joined = core.graph.component[start] == core.graph.component[end]
        return float(angle[start] - angle[end]) if is_joined else np.inf

    if pairs is not None:
        labels = [tuple(pair) for pair in pairs]
        ends = [
            [group[positions([node], grid.nodes, "pair")[0]] for node in pair] for pair in labels
        ]
        index = pd.MultiIndex.from_tuples(labels, names=["start", "end"])
        return pd.Series([between(*pair) for pair in ends], index, float, "resistance_distance")
    at_node, at_edge = inverse_entries(core, core.capacity_mw)
    distance = reduction.edge_values(
        at_node[core.graph.start] + at_node[core.graph.end] - 2 * at_edge
    )
    graph = grid._layout.graph
    for edge in np.flatnonzero(grid._layout.capacity_mw == 0):
        distance[edge] = between(group[graph.start[edge]], group[graph.end[edge]])
    return pd.Series(distance, grid.edges, name="resistance_distance")


def heavy_loading_indicator(loading: Any) -> Any:
    """Return the paper's Ĝ of a loading |f/K|: under 0.04 up to a half, and 1 at the limit.

    Without phase shifts, Σ K Ĝ is never larger for the sine flow at z = 0 than for DC.
    """
    if (np.abs(loading) > 1).any():
        raise ModelError("A loading above 1 has no indicator; give |f/K|, as in State.loading.")
    squared = np.square(loading)
    # The first term is √(1 − x²) − 1, written so that small loadings keep their digits.
    excess = -squared / (1 + np.sqrt(1 - squared)) + loading * np.arcsin(loading) - squared / 2
    return excess / ((np.pi - 3) / 2)


def cycle_loading_ratios(state: State) -> pd.DataFrame:
    """Return the ``ratio`` of the two largest angles on each basis cycle, and its ``bound``.

    The bound is the cycle's length less one, plus an allowance for its winding and shifts.
    """
    if not (isinstance(state, State) and state.solved):
        raise ModelError("This needs a State with angles; get one from solve().")
    reduction = state.grid._layout.reduction
    basis, delta = reduction.core.cycles, state._delta[reduction.edges]
    cycle, edge, _ = basis.walks
    size = np.abs(delta[edge])
    ranked = np.append(size[np.lexsort((-size, cycle))], 0.0)
    first = np.cumsum(basis.lengths) - basis.lengths
    second = np.where(basis.lengths > 1, ranked[first + 1], 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = ranked[first] / second
        bound = (
            basis.lengths - 1 + np.nan_to_num(np.abs(basis.matrix @ delta) / second, posinf=np.inf)
        )
    return pd.DataFrame({"length": basis.lengths, "ratio": ratio, "bound": bound}).rename_axis(
        "cycle"
    )
