"""Plots of the results. Each takes matplotlib axes, or makes them, and returns them."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from .analysis.bounds import ErrorBounds
from .analysis.comparison import MODELS, Comparison
from .analysis.margin import Margin
from .grid.arrays import Floats, largest
from .grid.errors import GridSyncError, ModelError
from .grid.parsing import by_label
from .grid.placement import node_places
from .grid.state import State
from .solvers.single import solve

_ALERT, _QUIET = "#d62728", "#b5b5b5"
_MODEL_LABELS = ["DC", "sine", "sine + losses", "sine + losses + AC voltages"]


def plot_network(
    result: State | ErrorBounds | Comparison,
    values: Any = None,
    *,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw a map, on the host's coordinates where it has them.

    Parameters
    ----------
    result
        A `State` shows its loading, with its cut, its limiting edges or its circulating flow
        in red. `ErrorBounds` show the bound, and a `Comparison` the error of DC against AC.
    values, label
        Numbers of your own by edge to colour by, and the text for their scale.
    """
    if isinstance(result, State):
        grid, shown, name = result.grid, result.loading, "loading |f/K|"
    elif isinstance(result, ErrorBounds):
        grid, shown = result.grid, result.branches["bound_mw"]
        name = "bound on DC's error against the sine flow (MW)"
    elif isinstance(result, Comparison):
        grid, shown = result.state.grid, result.branches["dc_error_mw"].abs()
        name = "error of DC against AC (MW)"
    else:
        raise ModelError(f"A {type(result).__name__} has no map; give a State, as from solve().")
    if values is not None:
        shown, name = by_label(values, grid.edges, "values", np.nan, "edge"), ""
    ax, shown = ax or new_axes(), np.asarray(shown, dtype=float)
    from matplotlib.collections import LineCollection

    graph, places = grid._layout.graph, node_places(grid._layout)
    segments = np.stack([places[graph.start], places[graph.end]], axis=1)
    width = float(np.clip(25 / np.sqrt(graph.edge_count + 1), 0.5, 2.5))
    ax.add_collection(LineCollection(segments, colors=_QUIET, linewidths=width / 2))
    # The largest values are drawn last, and so on top.
    order = np.argsort(shown)[: np.isfinite(shown).sum()]
    if len(order):
        widths = width * (0.6 + 1.4 * np.abs(shown[order]) / (largest(shown[order]) or 1))
        lines = LineCollection(
            segments[order], array=shown[order], cmap="viridis_r", linewidths=widths
        )
        lines.set_clim(min(0.0, shown[order].min()), None)
        ax.add_collection(lines)
        ax.figure.colorbar(lines, ax=ax, shrink=0.75).set_label(label or name, parse_math=False)
    if graph.node_count <= 600:
        ax.scatter(*places.T, s=4 * width**2, color="0.25", zorder=3)
    if isinstance(result, State):
        _highlight(ax, result, places, segments, width)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def plot_ac_error(comparison: Comparison, *, ax: Any = None) -> Any:
    """Draw each model's branch errors against AC, from the largest to the smallest."""
    if not comparison.ac_converged:
        raise ModelError("AC did not converge, so there is no error to plot; try plot_margin.")
    ax, branches = ax or new_axes(), comparison.branches
    for name, label, style in zip(MODELS, _MODEL_LABELS, ["-", "--", "-", "-"], strict=True):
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


def plot_margin(margin: Margin, *, ax: Any = None) -> Any:
    """Draw the largest angle against the factor, for the sine flow and for DC."""
    if not np.isfinite(margin.factor):
        raise ModelError(f"There is no finite margin to plot. {margin}")
    ax = ax or new_axes()
    factors = margin.factor * (1 - 1e-8) * np.sin(np.linspace(0, np.pi / 2, 40))
    for method, label, style in [("exact", "sine flow", "-"), ("linear", "DC", "--")]:
        states = (solve(margin._ray.at(at), method=method) for at in factors)  # type: ignore[arg-type]
        ax.plot(factors, [(s._widest() or (0, np.nan))[1] for s in states], style, label=label)
    ax.plot(margin.factor, 90, "o", color=_ALERT, label=f"state lost at {margin.factor:.4g}")
    if margin.cut_factor < 2 * margin.factor:
        label = f"no flow fits beyond {margin.cut_factor:.4g}"
        ax.axvline(margin.cut_factor, color="0.4", linestyle=":", label=label)
    ax.set(xlabel="load factor", ylabel="largest angle (°)", yticks=range(0, 91, 15))
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left")
    return ax


def new_axes(windowless: bool = False) -> Any:
    if not find_spec("matplotlib"):
        raise GridSyncError("Plots need matplotlib; install it with pip install matplotlib.")
    if windowless:
        from matplotlib.figure import Figure as figure
    else:
        from matplotlib.pyplot import figure
    return figure(figsize=(7, 5), layout="constrained").subplots()


def _highlight(ax: Any, state: State, places: Floats, segments: Floats, width: float) -> None:
    grid, title = state.grid, str(state.verdict)
    if len(state._limiting):
        label = "cut" if state.cut else "at 90°"
        for segment in segments[state._limiting[:2000]]:
            ax.plot(*segment.T, color=_ALERT, linewidth=2 * width + 1, zorder=4)
        # On a large map a short branch would be too small to find.
        middles = segments[state._limiting[:20]].mean(axis=1)
        ax.scatter(*middles.T, s=250, facecolors="none", edgecolors=_ALERT, label=label, zorder=4)
    if state.cut:
        inside = grid.nodes.isin(state.cut.nodes)
        inside = inside if inside.mean() <= 0.5 else ~inside
        ax.scatter(
            *places[inside].T, s=15 + 8 * width**2, color="#ff7f0e", label="cut off", zorder=5
        )
        title += (
            f": {state.cut.demand_mw:,.5g} MW needed, {state.cut.capacity_mw:,.5g} MW available"
        )
    elif state.solved and state.winding.any():
        around_mw = state._circulation_mw
        strong = np.abs(around_mw) >= 0.3 * largest(around_mw)
        step = (segments[strong, 1] - segments[strong, 0]) * np.sign(around_mw[strong])[:, None]
        ax.quiver(
            *segments[strong].mean(axis=1).T,
            *(step / np.maximum(np.hypot(*step.T), 1e-12)[:, None]).T,
            color=_ALERT,
            angles="xy",
            pivot="middle",
            scale=22,
            zorder=4,
        )
        title += f": up to {largest(around_mw):,.4g} MW circulate (arrows)"
    if ax.get_legend_handles_labels()[0]:
        ax.legend(markerscale=0.7)
    ax.set_title(title)
