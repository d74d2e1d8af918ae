"""A feeder's voltage against the distance from its source."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ..analysis.contingency.contingencies import Contingencies
from ..analysis.flow_result import FlowResult
from ..errors import ModelError
from ..grid.state import State
from ..linalg.arrays import Floats, first_of_each
from .axes import ALERT, Axes, new_axes, plain_legend


def plot_voltage_profile(
    result: State | FlowResult | Contingencies, *, ax: Axes | None = None
) -> Axes:
    """Draw each bus's voltage against its distance from the nearest slack, with the band.

    Parameters
    ----------
    result
        Of a model with voltages. A series and `Contingencies` show each bus's lowest and highest.
        The distance is in km along the lines, or else in branches.
    ax
        The axes to draw on. The default is a new figure's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If the result has no voltages.

    Examples
    --------
    >>> plot_voltage_profile(solve("case30.m", model="ac")).get_ylabel()
    'voltage (pu)'
    """
    from matplotlib.collections import LineCollection

    is_known = isinstance(result, State | FlowResult | Contingencies) and result.grid.topology.band
    if not is_known or np.isnan(range_pu := voltage_range_pu(result)).all():
        raise ModelError('This result has no voltages; solve with model="ac".')
    topology, ax = result.grid.topology, ax or new_axes()
    graph, band, km = topology.graph, topology.band, topology.length_km
    assert band is not None
    has_km = km is not None and np.nansum(km) > 0
    lengths = np.nan_to_num(km) + 1e-9 if km is not None and has_km else np.ones(graph.edge_count)
    # Of parallel branches the shortest counts, where a matrix would add them up.
    order = np.argsort(lengths)
    kept = order[first_of_each(graph.pair_key[order])]
    matrix = graph.keep(kept).adjacency(lengths[kept])
    distance = csgraph.dijkstra(matrix, False, topology.slacks, min_only=True)
    curves = {"lowest": range_pu[0], "highest": range_pu[1]}
    if np.array_equal(range_pu[0], range_pu[1], equal_nan=True):
        curves = {"voltage": range_pu[0]}
    for (label, voltage_pu), color in zip(curves.items(), ("C0", "C1"), strict=False):
        by_node = np.full(graph.node_count, np.nan)
        by_node[band.node] = voltage_pu
        segments: Any = np.dstack([distance[graph.ends.T], by_node[graph.ends.T]])
        ax.add_collection(LineCollection(segments, colors=color, linewidths=0.8))
        ax.plot(distance[band.node], voltage_pu, ".", color=color, label=label)
    for number, limit_pu in enumerate(np.unique(band.limits_pu[~np.isnan(band.limits_pu)])):
        ax.axhline(limit_pu, color=ALERT, linestyle=":", label=None if number else "limits")
    is_outside, places = band.is_outside(range_pu), np.tile(distance[band.node], (2, 1))
    ax.plot(places[is_outside], range_pu[is_outside], "o", color=ALERT, fillstyle="none")
    ax.set(
        xlabel=f"distance from the slack ({'km' if has_km else 'branches'})", ylabel="voltage (pu)"
    )
    if worst := band.worst(range_pu):
        ax.set_title(worst[2], fontsize="medium", parse_math=False)
    ax.grid(alpha=0.3)
    plain_legend(ax, "best")
    return ax


def voltage_range_pu(result: State | FlowResult | Contingencies) -> Floats:
    """Return the lowest and the highest voltage of each bus in the grid's band."""
    if (band := result.grid.topology.band) is None:
        return np.empty((2, 0))
    if isinstance(result, State):
        voltage_pu = result.voltage_pu.to_numpy()[band.node]
        return np.tile(voltage_pu if result.solved else np.nan * voltage_pu, (2, 1))
    return result.buses.reindex(band.buses)[["min_vm_pu", "max_vm_pu"]].to_numpy().T
