"""The error against AC, and the way to the margin."""

import numpy as np

from ..analysis.comparison import MODELS, Comparison
from ..analysis.margin import Margin
from ..errors import ModelError
from ..grid.state import widest_edge
from ..linalg.arrays import Floats
from ..network.batch import Method
from ..solvers.sine.single import solve_grid
from .axes import ALERT, Axes, new_axes, plain_legend, shortened

_MODEL_LABELS = [
    "DC",
    "sine",
    "sine + losses",
    "sine + losses + AC voltages",
    "sine + losses + estimated voltages",
    "exact AC",
]


def plot_ac_error(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each model's branch errors against AC, from the largest to the smallest.

    Parameters
    ----------
    comparison
        From `compare_with_ac`. A model without a state has no curve.
    ax
        The axes to draw on. The default is a new figure's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If AC did not converge.

    Examples
    --------
    >>> plot_ac_error(compare_with_ac("case9.m")).get_ylabel()
    'error against AC (MW)'
    """
    if not comparison.ac_converged:
        raise ModelError("AC did not converge, so there is no error to plot; try plot_margin.")
    ax, branches = ax or new_axes(), comparison.branches
    for name, label, style in zip(
        MODELS, _MODEL_LABELS, ["-", "--", "-", "-", "-", ":"], strict=True
    ):
        error_mw = np.sort((branches[f"{name}_mw"] - branches["ac_mw"]).abs().dropna())[::-1]
        if len(error_mw):
            rms_mw = comparison.summary.loc[name, "rms_mw"]
            share = np.linspace(0, 100, len(error_mw))
            ax.semilogy(
                share, error_mw.clip(min=1e-12), style, label=f"{label}: RMS {rms_mw:.3g} MW"
            )
    ax.set(xlabel="share of branches with a larger error (%)", ylabel="error against AC (MW)")
    ax.grid(alpha=0.3)
    # Curves that fall through ten decades leave no room inside.
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return ax


def plot_margin(margin: Margin, *, ax: Axes | None = None) -> Axes:
    """Draw the largest angle against the factor, for the sine flow and for DC.

    Parameters
    ----------
    margin
        From `sync_margin`. With negative reactances or losses the curve can end under 90°.
    ax
        The axes to draw on. The default is a new figure's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If the margin is not finite.

    Examples
    --------
    >>> plot_margin(sync_margin("case9.m")).get_ylabel()
    'largest angle (°)'
    """
    if not np.isfinite(margin.factor):
        raise ModelError(f"There is no finite margin to plot. {margin}")
    ax = ax or new_axes()
    factors = margin.factor * (1 - 1e-8) * np.sin(np.linspace(0, np.pi / 2, 40))
    angles_degree = _widest_degree(margin, factors, "exact")
    ax.plot(factors, angles_degree, label="sine flow")
    ax.plot(factors, _widest_degree(margin, factors, "linear"), "--", label="DC")
    if len(margin.critical_edges):
        edge = shortened(margin.grid.topology.names.edge(margin.critical_edges[0]))
        end_degree, label = 90.0, f"state lost at {margin.factor:.4g}, on {edge}"
    else:
        end_degree = [np.nan, *angles_degree[np.isfinite(angles_degree)]][-1]
        label = f"followed up to {margin.factor:.4g}, at {end_degree:.1f}°"
    ax.plot(margin.factor, end_degree, "o", color=ALERT, label=label)
    if margin.cut_factor < 2 * margin.factor:
        label = f"no flow fits beyond {margin.cut_factor:.4g}"
        ax.axvline(margin.cut_factor, color="0.4", linestyle=":", label=label)
    scaled = "the transfer" if margin.ray.base_mw.any() else "all injections"
    ax.set(xlabel=f"factor on {scaled}", ylabel="largest angle (°)", yticks=range(0, 91, 15))
    ax.grid(alpha=0.3)
    plain_legend(ax, "upper left")
    return ax


def _widest_degree(margin: Margin, factors: Floats, method: Method) -> Floats:
    states = (solve_grid(margin.ray.at(factor), method) for factor in factors)
    return np.array([(widest_edge(state) or (0, np.nan))[1] for state in states])
