"""The error against AC, and the way to the margin."""

import numpy as np

from ..analysis.comparison import MODELS, Comparison
from ..analysis.margin import Margin
from ..errors import ModelError
from ..grid.state import widest_edge
from ..solvers.single import solve
from .axes import ALERT, Axes, new_axes

_MODEL_LABELS = [
    "DC",
    "sine",
    "sine + losses",
    "sine + losses + AC voltages",
    "sine + losses + estimated voltages",
]


def plot_ac_error(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each model's branch errors against AC, from the largest to the smallest."""
    if not comparison.ac_converged:
        raise ModelError("AC did not converge, so there is no error to plot; try plot_margin.")
    ax, branches = ax or new_axes(), comparison.branches
    for name, label, style in zip(MODELS, _MODEL_LABELS, ["-", "--", "-", "-", "-"], strict=True):
        error_mw = np.sort((branches[f"{name}_mw"] - branches["ac_mw"]).abs().dropna())[::-1]
        if len(error_mw):
            rms_mw = comparison.summary.loc[name, "rms_mw"]
            share = np.linspace(0, 100, len(error_mw))
            ax.semilogy(
                share, error_mw.clip(min=1e-12), style, label=f"{label}: RMS {rms_mw:.3g} MW"
            )
    ax.set(xlabel="share of branches with a larger error (%)", ylabel="error against AC (MW)")
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def plot_margin(margin: Margin, *, ax: Axes | None = None) -> Axes:
    """Draw the largest angle against the factor, for the sine flow and for DC."""
    if not np.isfinite(margin.factor):
        raise ModelError(f"There is no finite margin to plot. {margin}")
    ax = ax or new_axes()
    factors = margin.factor * (1 - 1e-8) * np.sin(np.linspace(0, np.pi / 2, 40))
    for method, label, style in [("exact", "sine flow", "-"), ("linear", "DC", "--")]:
        states = (solve(margin.ray.at(at), method=method) for at in factors)  # type: ignore[arg-type]
        ax.plot(factors, [(widest_edge(s) or (0, np.nan))[1] for s in states], style, label=label)
    ax.plot(margin.factor, 90, "o", color=ALERT, label=f"state lost at {margin.factor:.4g}")
    if margin.cut_factor < 2 * margin.factor:
        label = f"no flow fits beyond {margin.cut_factor:.4g}"
        ax.axvline(margin.cut_factor, color="0.4", linestyle=":", label=label)
    ax.set(xlabel="load factor", ylabel="largest angle (°)", yticks=range(0, 91, 15))
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left")
    return ax
