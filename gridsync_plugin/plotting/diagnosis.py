"""The nose curve of an AC diagnosis, and a map of its weak buses."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..analysis.diagnosis.result import AcDiagnosis
from ..errors import ModelError
from .axes import ALERT, QUIET, Axes, new_axes
from .positions import node_positions

_MOST_BUSES_NAMED = 3


def plot_nose(diagnosis: AcDiagnosis, *, ax: Axes | None = None) -> Axes:
    """Draw the weakest buses' voltages against the factor, with the proved limit.

    Parameters
    ----------
    diagnosis
        From `diagnose_ac`. The dots are its solutions, and the lines interpolate them.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If the diagnosis has no curve.

    Examples
    --------
    >>> plot_nose(diagnose_ac("case9.m")).get_ylabel()
    'voltage (pu)'
    """
    curve, factor, proved = diagnosis.curve, diagnosis.curve.index.max(), diagnosis.proved_factor
    if len(curve) < 2 or diagnosis.weak_buses.empty:
        raise ModelError(
            f"No curve of solutions was followed, so there is none to plot.\n{diagnosis}"
        )
    ax = ax or new_axes()
    # Near the nose, voltages are linear in the root of the distance to it.
    curve = curve[~curve.index.duplicated()]
    root = -np.sqrt(factor - curve.index.to_numpy())
    fine = np.linspace(root[0], 0, 100)
    for bus in diagnosis.weak_buses.index[:_MOST_BUSES_NAMED]:
        (line,) = ax.plot(
            factor - fine**2, PchipInterpolator(root, curve[bus])(fine), label=f"bus {bus}"
        )
        ax.plot(curve.index, curve[bus], ".", color=line.get_color())
    right = 1.1 * max(factor, proved if proved < 3 * factor else 0, 1 if factor > 0.1 else 0)
    if proved < right:
        ax.axvspan(proved, right, color=ALERT, alpha=0.15, label=f"no solution above {proved:.4g}")
    if right > 1:
        ax.axvline(1, color="0.4", linestyle=":", label="as scheduled")
    ax.set(xlabel="factor on every scheduled P and Q", ylabel="voltage (pu)", xlim=(0, right))
    ax.set_title(f"{diagnosis.verdict}: AC solutions reach {factor:.4g}")
    ax.grid(alpha=0.3)
    for text in ax.legend(loc="lower left").get_texts():
        text.set_parse_math(False)
    return ax


def plot_weak_buses(diagnosis: AcDiagnosis, *, ax: Axes | None = None) -> Axes:
    """Draw a map with each bus coloured by its weakness, and the weakest one named.

    Parameters
    ----------
    diagnosis
        From `diagnose_ac`. The map uses the host's coordinates where it has them.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If the diagnosis names no weak buses.

    Examples
    --------
    >>> plot_weak_buses(diagnose_ac("case9.m")).get_title()
    'bus 9 gives way first'
    """
    circuit, weak = diagnosis.circuit, diagnosis.weak_buses
    if circuit is None or weak.empty:
        raise ModelError(f"No weak buses were found, so there are none to plot.\n{diagnosis}")
    ax = ax or new_axes()
    from matplotlib.collections import LineCollection

    graph, positions = circuit.graph, node_positions(circuit)
    width = float(np.clip(15 / np.sqrt(graph.edge_count + 1), 0.4, 1.5))
    segments = np.stack([positions[graph.start], positions[graph.end]], axis=1)
    ax.add_collection(LineCollection(segments, colors=QUIET, linewidths=width, zorder=1))
    # The weakest are drawn last, and so on top.
    places, values = (
        positions[circuit.names.positions(circuit.nodes, weak.index[::-1])],
        weak.to_numpy()[::-1],
    )
    dots = ax.scatter(
        *places.T, c=values, s=width * (8 + 60 * values), cmap="viridis_r", vmin=0, vmax=1
    )
    ax.figure.colorbar(dots, ax=ax, shrink=0.75).set_label("weakness at the AC limit")
    ax.scatter(*places[-1], s=300, facecolors="none", edgecolors=ALERT, linewidths=1.5)
    ax.set_title(f"bus {weak.index[0]} gives way first", parse_math=False)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax
