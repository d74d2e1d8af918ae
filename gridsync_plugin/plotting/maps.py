"""A grid as a map."""

from typing import Any

import numpy as np

from ..analysis.bounds import ErrorBounds
from ..analysis.comparison import Comparison
from ..errors import ModelError
from ..grid.parsing import by_label
from ..grid.state import State, circulation_mw
from ..labels import ByLabel
from ..linalg.arrays import Floats, largest
from .axes import ALERT, QUIET, Axes, new_axes
from .positions import node_positions


def plot_network(
    result: State | ErrorBounds | Comparison,
    values: ByLabel | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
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

    graph, positions = grid.topology.graph, node_positions(grid.topology)
    segments = np.stack([positions[graph.start], positions[graph.end]], axis=1)
    width = float(np.clip(25 / np.sqrt(graph.edge_count + 1), 0.5, 2.5))
    ax.add_collection(LineCollection(segments, colors=QUIET, linewidths=width / 2))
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
        ax.scatter(*positions.T, s=4 * width**2, color="0.25", zorder=3)
    if isinstance(result, State):
        _highlight(ax, result, positions, segments, width)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _highlight(ax: Any, state: State, positions: Floats, segments: Floats, width: float) -> None:
    grid, title = state.grid, str(state.verdict)
    if len(state.arrays.limiting):
        label = "cut" if state.cut else "at 90°"
        for segment in segments[state.arrays.limiting[:2000]]:
            ax.plot(*segment.T, color=ALERT, linewidth=2 * width + 1, zorder=4)
        # On a large map a short branch would be too small to find.
        middles = segments[state.arrays.limiting[:20]].mean(axis=1)
        ax.scatter(*middles.T, s=250, facecolors="none", edgecolors=ALERT, label=label, zorder=4)
    if state.cut:
        inside = grid.nodes.isin(state.cut.nodes)
        inside = inside if inside.mean() <= 0.5 else ~inside
        ax.scatter(
            *positions[inside].T, s=15 + 8 * width**2, color="#ff7f0e", label="cut off", zorder=5
        )
        title += (
            f": {state.cut.demand_mw:,.5g} MW needed, {state.cut.capacity_mw:,.5g} MW available"
        )
    elif state.solved and state.winding.any():
        around_mw = circulation_mw(state)
        strong = np.abs(around_mw) >= 0.3 * largest(around_mw)
        step = (segments[strong, 1] - segments[strong, 0]) * np.sign(around_mw[strong])[:, None]
        ax.quiver(
            *segments[strong].mean(axis=1).T,
            *(step / np.maximum(np.hypot(*step.T), 1e-12)[:, None]).T,
            color=ALERT,
            angles="xy",
            pivot="middle",
            scale=22,
            zorder=4,
        )
        title += f": up to {largest(around_mw):,.4g} MW circulate (arrows)"
    if ax.get_legend_handles_labels()[0]:
        ax.legend(markerscale=0.7)
    ax.set_title(title)
