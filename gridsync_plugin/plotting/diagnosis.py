"""The nose curve of an AC diagnosis, and a map of its weak buses."""

from decimal import ROUND_CEILING, ROUND_FLOOR

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..analysis.diagnosis.result import AcDiagnosis
from ..analysis.diagnosis.wording import rounded
from ..errors import ModelError
from .axes import ALERT, Axes, new_axes, plain_legend, shortened
from .canvas import Canvas

_MOST_BUSES_NAMED = 3


def plot_nose(diagnosis: AcDiagnosis, *, ax: Axes | None = None) -> Axes:
    """Draw the weakest buses' voltages against the factor, with the proved limit.

    Parameters
    ----------
    diagnosis
        From `diagnose_ac`. The dots are its solutions, and the lines interpolate them.
    ax
        The axes to draw on. The default is a new figure's.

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
        smooth_pu = PchipInterpolator(root, curve[bus])(fine)
        (line,) = ax.plot(factor - fine**2, smooth_pu, label=shortened(f"bus {bus}"))
        ax.plot(curve.index, curve[bus], ".", color=line.get_color())
    right = 1.1 * max(factor, proved if proved < 3 * factor else 0, 1 if factor > 0.1 else 0)
    if proved < right:
        label = f"no solution above {rounded(proved, ROUND_CEILING)}"
        ax.axvspan(proved, right, color=ALERT, alpha=0.15, label=label)
    if right > 1:
        ax.axvline(1, color="0.4", linestyle=":", label="as scheduled")
    ax.set(xlabel="factor on every scheduled P and Q", ylabel="voltage (pu)", xlim=(0, right))
    ax.set_title(f"{diagnosis.verdict}: AC solutions reach {rounded(factor, ROUND_FLOOR)}")
    ax.grid(alpha=0.3)
    plain_legend(ax, "lower left")
    return ax


def plot_weak_buses(diagnosis: AcDiagnosis, *, ax: Axes | None = None) -> Axes:
    """Draw a map with each bus coloured by its weakness, and the weakest ones named.

    Parameters
    ----------
    diagnosis
        From `diagnose_ac`. The map uses the host's coordinates where it has them.
    ax
        The axes to draw on. The default is a new figure's.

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
    canvas = Canvas(ax or new_axes(), circuit)
    places = canvas.positions[circuit.names.positions(circuit.nodes, weak.index)]
    # The weakest are drawn last, and so on top.
    values = weak.to_numpy()[::-1]
    sizes = canvas.width**2 * 8 + 60 * values
    dots = canvas.ax.scatter(
        *places[::-1].T, c=values, s=sizes, cmap="viridis_r", vmin=0, vmax=1, linewidths=0, zorder=4
    )
    canvas.scale(dots, "weakness at the AC limit (the weakest is 1)")
    canvas.ax.scatter(*places[0], s=300, facecolors="none", edgecolors=ALERT, zorder=5)
    for place, bus in zip(places, weak.index[:_MOST_BUSES_NAMED], strict=False):
        canvas.tag(place, f"bus {bus}")
    return canvas.finish(f"{shortened(f'bus {weak.index[0]}')} gives way first")
