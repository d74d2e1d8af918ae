"""The parts from which the paper builds its bounds: cycles, projections and indicators."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..grid.cycles import Cycle, labelled_cycles
from ..grid.parsing import by_label, positions
from ..grid.state import State
from ..labels import ByLabel
from ..linalg.arrays import Floats, sum_by
from ..linalg.selected_inverse import inverse_entries
from .inputs import GridSource, to_grid

_Loading = TypeVar("_Loading", float, Floats, pd.Series, pd.DataFrame)


def cycle_basis(grid: GridSource) -> list[Cycle]:
    """Return the cycles that the entries of a winding vector stand for, in their order.

    The basis is short and integral, and depends only on the grid's nodes and edges and their
    order. A cycle may close through couplers, or from one fixed angle to another.

    Parameters
    ----------
    grid
        As in `to_grid`.

    Returns
    -------
    list of Cycle
        Empty for a radial grid with one slack.

    Raises
    ------
    ModelError
        If the network is invalid.

    Examples
    --------
    >>> [len(cycle.edges) for cycle in cycle_basis("case9.m")]
    [6]

    References
    ----------
    Hartmann et al., "Cycle flows and Helmholtz decomposition".
    """
    return labelled_cycles(to_grid(grid))


def helmholtz(grid: GridSource, flow: ByLabel) -> pd.DataFrame:
    """Split a flow by edge into its ``directed`` part and its ``cycle`` part.

    The directed part is the DC flow of the same injections, without phase shifts. The cycle
    part feeds no node, but for the power that circulates between several fixed angles.

    Parameters
    ----------
    grid
        As in `to_grid`.
    flow
        MW as a mapping by edge, or a value for each, such as ``State.flow``.

    Returns
    -------
    pandas.DataFrame
        By edge: ``directed`` and ``cycle``, which add up to ``flow``.

    Raises
    ------
    ModelError
        If ``flow`` does not fit the edges.

    Examples
    --------
    >>> triangle = Grid.from_edges([(0, 1), (1, 2), (2, 0)], 100.0, 0.0)
    >>> helmholtz(triangle, [30.0, 0.0, 0.0]).round(6).to_dict("list")
    {'directed': [20.0, -10.0, -10.0], 'cycle': [10.0, 10.0, 10.0]}

    References
    ----------
    Hartmann et al., "Cycle flows and Helmholtz decomposition".
    """
    grid = to_grid(grid)
    bus_merge, flow_mw = grid.topology.bus_merge, by_label(flow, grid.edges, "flow", part="edge")
    around_mw = bus_merge.solver_graph.cycle_part(flow_mw[bus_merge.edges])
    cycle_mw = bus_merge.edge_flow(around_mw, np.zeros(len(grid.nodes)))
    return pd.DataFrame({"directed": flow_mw - cycle_mw, "cycle": cycle_mw}, grid.edges)


def resistance_distance(
    grid: GridSource, pairs: Iterable[tuple[Hashable, Hashable]] | None = None
) -> pd.Series:
    """Return Ω in rad/MW, between the ends of each edge or between the given pairs of nodes.

    It is the DC angle that a transfer of 1 MW opens, and infinite between islands.

    Parameters
    ----------
    grid
        As in `to_grid`.
    pairs
        Pairs of node labels. The default is the two ends of every edge.

    Returns
    -------
    pandas.Series
        Ω by edge, or by pair.

    Raises
    ------
    ModelError
        If a pair names an unknown node.

    Examples
    --------
    >>> chain = Grid.from_edges([(0, 1), (1, 2)], 100.0, 0.0)
    >>> resistance_distance(chain, [(0, 2)]).round(6).tolist()
    [0.02]

    References
    ----------
    Klein and Randić, "Resistance distance" (1993).
    """
    grid = to_grid(grid)
    bus_merge = grid.topology.bus_merge
    merged, group = bus_merge.solver_graph, bus_merge.group

    def between(start: int, end: int) -> float:
        transfer_mw = sum_by(np.array([start, end]), np.array([1.0, -1.0]), merged.graph.node_count)
        angle = merged.laplacian.solve(merged.capacity_mw, transfer_mw)
        is_joined = merged.graph.component[start] == merged.graph.component[end]
        return float(angle[start] - angle[end]) if is_joined else np.inf

    if pairs is not None:
        labels = [tuple(pair) for pair in pairs]
        ends = [
            [group[positions([node], grid.nodes, "pair")[0]] for node in pair] for pair in labels
        ]
        index = pd.MultiIndex.from_tuples(labels, names=["start", "end"])
        return pd.Series([between(*pair) for pair in ends], index, float, "resistance_distance")
    at_node, at_edge = inverse_entries(merged.laplacian, merged.capacity_mw)
    distance = bus_merge.edge_values(
        at_node[merged.graph.start] + at_node[merged.graph.end] - 2 * at_edge
    )
    graph = grid.topology.graph
    for edge in np.flatnonzero(grid.topology.capacity_mw == 0):
        distance[edge] = between(group[graph.start[edge]], group[graph.end[edge]])
    return pd.Series(distance, grid.edges, name="resistance_distance")


def heavy_loading_indicator(loading: _Loading) -> _Loading:
    """Return the paper's Ĝ of a loading |f/K|: under 0.04 up to a half, and 1 at the limit.

    Without phase shifts, Σ K Ĝ is never larger for the sine flow at z = 0 than for DC.

    Parameters
    ----------
    loading
        A number, an array, a series or a frame, such as ``State.loading``.

    Returns
    -------
    float, array, series or frame
        Ĝ, in the shape of ``loading``.

    Raises
    ------
    ModelError
        If a loading is above 1.

    Examples
    --------
    >>> heavy_loading_indicator(np.array([0.0, 0.5, 1.0])).round(3).tolist()
    [0.0, 0.04, 1.0]

    References
    ----------
    Hartmann et al., "Properties of real and linear power flows: Rigorous results".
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

    Parameters
    ----------
    state
        A `State` with angles.

    Returns
    -------
    pandas.DataFrame
        A row for each cycle of `cycle_basis`: ``length``, ``ratio`` and ``bound``.

    Raises
    ------
    ModelError
        If the state has no angles.

    Examples
    --------
    >>> triangle = Grid.from_edges([(0, 1), (1, 2), (0, 2)], 100.0, [90.0, 0.0, -90.0])
    >>> cycle_loading_ratios(solve(triangle)).round(6).to_dict("records")
    [{'length': 3, 'ratio': 2.0, 'bound': 2.0}]

    References
    ----------
    Hartmann et al., "Properties of real and linear power flows: Rigorous results".
    """
    if not (isinstance(state, State) and state.solved):
        raise ModelError("This needs a State with angles; get one from solve().")
    bus_merge = state.grid.topology.bus_merge
    basis, delta = bus_merge.solver_graph.cycles, state.arrays.delta[bus_merge.edges]
    cycle, edge, _ = basis.walks
    size = np.abs(delta[edge])
    ranked = np.append(size[np.lexsort((-size, cycle))], 0.0)
    first = np.cumsum(basis.lengths) - basis.lengths
    second = np.where(basis.lengths > 1, ranked[first + 1], 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = ranked[first] / second
        allowance = np.nan_to_num(np.abs(basis.matrix @ delta) / second, posinf=np.inf)
    columns = {"length": basis.lengths, "ratio": ratio, "bound": basis.lengths - 1 + allowance}
    return pd.DataFrame(columns).rename_axis("cycle")
