"""A grid as a map."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ..analysis.bounds import ErrorBounds
from ..analysis.comparison import Comparison
from ..analysis.contingency.contingencies import Contingencies
from ..analysis.flow_result import FlowResult
from ..errors import ModelError
from ..grid.cycles import strongest_loop
from ..grid.model import Grid
from ..grid.parsing import by_label
from ..grid.ratings import is_overloaded
from ..grid.state import SOLVED, State, Verdict, circulation_mw
from ..labels import ByLabel, at_snapshot, counted
from ..linalg.arrays import Floats, largest
from ..solvers.sine.single import solve_grid
from .axes import ALERT, QUIET, Axes, new_axes
from .canvas import Canvas
from .voltages import voltage_range_pu

_LOOP, _CUT_OFF = "#f2b701", "#ff7f0e"
#: From idle to fully loaded. Red is kept for what is over its rating.
_LOADING_COLORS = ["#b7dcc8", "#41b6c4", "#225ea8", "#081d58"]
_MOST_ARROWS = _MOST_RINGS = 12
_IN_PERCENT = " %"


@dataclass(frozen=True, eq=False)
class _Colouring:
    grid: Grid
    values: Floats
    label: str
    unit: str = ""
    title: str = ""


def plot_network(
    result: State | FlowResult | Contingencies | ErrorBounds | Comparison,
    values: ByLabel | None = None,
    *,
    label: str | None = None,
    named: int = 5,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map, on the host's coordinates where it has them.

    Parameters
    ----------
    result
        A `State` shows its loading in percent, or |f/K| if no branch has a rating, and its cut,
        its edges at 90° or the loop of its loop flow. A `FlowResult` shows the highest loading
        in any step, and `Contingencies` that under any outage. `ErrorBounds` show the bound, and
        a `Comparison` the error of DC against AC. Branches without a value are grey. Where
        voltages are a result, each bus shows the one that is furthest from 1 pu.
    values, label
        Numbers of your own by edge to colour by, and the text for their scale.
    named
        How many branches get their name: those of a cut, or else those of the highest values.
    ax
        The axes to draw on. The default is a new figure's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If the result has no map, or the values name an unknown edge.

    Examples
    --------
    >>> plot_network(solve("case30.m", voltage="estimated")).texts[0].get_text()
    'branch 10: 108.8 %'
    """
    if not isinstance(named, Integral) or named < 0:
        raise ModelError(f"named={named!r} is not valid; give a number of branches, or 0.")
    shown = _colouring(result)
    if values is not None:
        own = by_label(values, shown.grid.edges, "values", np.nan, "edge")
        shown = replace(shown, values=own, label="", unit="")
    canvas = Canvas(ax or new_axes(), shown.grid.topology)
    _colour(canvas, replace(shown, label=label or shown.label), named)
    if values is None and isinstance(result, State | FlowResult | Contingencies):
        outside = _mark_voltages(canvas, result, named)
        title = shown.title.replace("normal", "solved", bool(outside)) + outside
        shown = replace(shown, title=title)
    remark = _mark_state(canvas, result, named) if isinstance(result, State) else ""
    return canvas.finish(shown.title + remark)


def _colouring(result: object) -> _Colouring:
    if isinstance(result, State):
        percent = result.loading_percent.to_numpy()
        title = f"{result.verdict}{at_snapshot(result.grid.snapshot)}"
        if is_overloaded(percent, np.fmin(result.grid.topology.limit_percent, 100)).any():
            is_normal = result.verdict is Verdict.NORMAL
            title = (
                title.replace("normal", "overloaded", 1) if is_normal else f"{title}, overloaded"
            )
        if np.isnan(percent).all():
            label = "share of the limit of synchronism, |f/K|"
            return _Colouring(result.grid, result.loading.to_numpy(), label, "", title)
        return _Colouring(result.grid, percent, "loading (% of rating)", _IN_PERCENT, title)
    if isinstance(result, FlowResult | Contingencies):
        return _highest_loading(result)
    if isinstance(result, ErrorBounds):
        label = "bound on DC's error against the sine flow (MW)"
        return _Colouring(result.grid, result.branches["bound_mw"].to_numpy(), label, " MW")
    if isinstance(result, Comparison):
        error_mw = result.branches["dc_error_mw"].abs().to_numpy()
        return _Colouring(result.state.grid, error_mw, "error of DC against AC (MW)", " MW")
    raise ModelError(f"A {type(result).__name__} has no map; give a State, as from solve().")


def _highest_loading(result: FlowResult | Contingencies) -> _Colouring:
    percent = result.branches["max_loading_percent"]
    if isinstance(result, FlowResult):
        verdicts, noun = result.verdict, "step"
    else:
        verdicts, noun = result.outages["verdict"], "outage"
    title, grid = f"the worst of {counted(len(verdicts), noun)}", result.grid
    if failed := int((~verdicts.isin([*SOLVED, Verdict.ISLANDED])).sum()):
        title += f", leaving out {failed:,} without a state"
    if missing := len(percent) - len(grid.edges):
        title += f"\nnot drawn: {counted(missing, 'branch')} in service only at other times"
    if percent.isna().all():
        title += "\nno loading is known"
    values = percent.reindex(grid.edges).to_numpy(dtype=float)
    return _Colouring(grid, values, "highest loading (% of rating)", _IN_PERCENT, title)


def _colour(canvas: Canvas, shown: _Colouring, named: int) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap

    values, is_loading = shown.values, shown.unit == _IN_PERCENT
    # The largest values are drawn last, and so on top.
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.argsort(-values[order], kind="stable")[::-1]]
    if not len(order):
        return
    if is_loading:
        colors = LinearSegmentedColormap.from_list("loading", _LOADING_COLORS)
        colors, top, growth = colors.with_extremes(over=ALERT), 100.0, 1.1 * canvas.width
    else:
        colors, top = colormaps["viridis_r"], largest(values[order]) or 1.0
        growth = max(1.1 * canvas.width, 2.0)
    widths = 0.7 * canvas.width + growth * np.minimum(np.abs(values[order]) / top, 1)
    lines = canvas.lines(order, array=values[order], cmap=colors, linewidths=widths)
    lines.set_clim(min(0.0, values[order[0]]), top if is_loading else None)
    canvas.scale(lines, shown.label, extend="max" if is_loading else "neither")
    if is_loading and len(over := order[is_overloaded(values[order])]):
        told = f"{counted(len(over), 'branch')} over 100 %"
        canvas.mark(over, ALERT, told, max(1.8 * canvas.width, 1.8), zorder=2.5)
    if blank := len(values) - len(order):
        told = f"{counted(blank, 'branch')} without a {'loading' if is_loading else 'value'}"
        canvas.ax.plot([], [], color=QUIET, label=told)
    for edge in order[::-1][:named]:
        value = f"{values[edge]:,.0f}" if abs(values[edge]) >= 100 else f"{values[edge]:.3g}"
        value = f"{values[edge]:,.1f}" if is_loading else value
        name = shown.grid.topology.names.edge(shown.grid.edges[edge])
        canvas.tag(canvas.middles[edge], name, value + shown.unit)


def _mark_voltages(canvas: Canvas, result: State | FlowResult | Contingencies, named: int) -> str:
    """Colour the buses, and ring those outside their band. Return the rest of the title."""
    band, range_pu = result.grid.topology.band, voltage_range_pu(result)
    if band is None or np.isnan(range_pu).all():
        return ""
    shown_pu = np.where(1 - range_pu[0] > range_pu[1] - 1, range_pu[0], range_pu[1])
    reach_pu, places = max(np.nanmax(np.abs(shown_pu - 1)), 0.01), canvas.positions[band.node]
    size = 6 + 9 * canvas.width**2
    style: dict[str, Any] = {"s": size, "linewidths": 0.3, "edgecolors": "0.4", "zorder": 3.5}
    dots = canvas.ax.scatter(
        *places.T, c=shown_pu, cmap="PuOr_r", vmin=1 - reach_pu, vmax=1 + reach_pu, **style
    )
    canvas.scale(dots, "voltage (pu)")
    if (worst := band.worst(range_pu)) is None:
        return ""
    is_outside = band.is_outside(range_pu).any(axis=0)
    told = f"{counted(int(is_outside.sum()), 'bus')} outside the voltage band"
    ring: dict[str, Any] = {"s": 3 * size, "facecolors": "none", "edgecolors": ALERT, "zorder": 3.6}
    canvas.ax.scatter(*places[is_outside].T, label=told, **ring)
    if named:
        canvas.tag(places[worst[1]], f"bus {band.buses[worst[1]]}", f"{range_pu[worst[:2]]:.3f} pu")
    return f", {told}"


def _mark_state(canvas: Canvas, state: State, named: int) -> str:
    """Mark what limits a state, or what circulates in it. Return the rest of the title."""
    grid, limiting = state.grid, state.arrays.limiting
    if len(limiting):
        where = "in the cut" if state.cut else "at the limit"
        told = f"{counted(len(limiting), grid.topology.names.edge_noun)} {where}"
        canvas.mark(limiting, ALERT, told, 2 * canvas.width + 1, zorder=4)
        # On a large map a short branch would be too small to find.
        rings = canvas.middles[limiting[:_MOST_RINGS]]
        canvas.ax.scatter(*rings.T, s=250, facecolors="none", edgecolors=ALERT, zorder=4)
        for edge in limiting[: 0 if state.solved else named]:
            capacity_mw = f"{abs(grid.topology.capacity_mw[edge]):,.5g} MW at most"
            canvas.tag(
                canvas.middles[edge], grid.topology.names.edge(grid.edges[edge]), capacity_mw
            )
    if cut := state.cut:
        inside = grid.nodes.isin(cut.nodes)
        exports = cut.exports == (inside.mean() <= 0.5)
        inside = inside if inside.mean() <= 0.5 else ~inside
        told = f"the side that must {'export' if exports else 'import'}"
        size = 10 + 8 * canvas.width**2
        canvas.ax.scatter(*canvas.positions[inside].T, s=size, color=_CUT_OFF, label=told, zorder=5)
        return f": {cut.demand_mw:,.5g} MW needed, {cut.capacity_mw:,.5g} MW available"
    if state.solved and state.winding.any():
        _mark_loop(canvas, state)
        return f": up to {largest(circulation_mw(state)):,.4g} MW circulate"
    return ""


def _mark_loop(canvas: Canvas, state: State) -> None:
    """The loop is that of `NormalStates`: where the most flows beyond the usual state."""
    grid, usual = state.grid, solve_grid(state.grid)
    beyond_mw = (
        state.arrays.flow_mw - usual.arrays.flow_mw if usual.solved else circulation_mw(state)
    )
    loop = strongest_loop(grid, beyond_mw[grid.topology.bus_merge.edges])
    if loop is None:
        return
    edges = grid.edges.get_indexer(loop.edges)
    told = f"the loop, of {counted(len(edges), grid.topology.names.edge_noun)}"
    canvas.mark(edges, _LOOP, told, 3 * canvas.width + 4, zorder=1.5)
    step = np.diff(canvas.segments[edges], axis=1)[:, 0] * loop.directions[:, None]
    length = np.hypot(*step.T)
    # Arrows as far apart as the loop allows: one of fixed size for each part of its length.
    marks = (np.arange(_MOST_ARROWS) + 0.5) * length.sum() / _MOST_ARROWS
    marks = marks[:: 1 if length.sum() > np.ptp(canvas.positions, axis=0).max() / 2 else 4]
    at = np.unique(np.searchsorted(length.cumsum(), marks))
    canvas.ax.quiver(
        *canvas.middles[edges[at]].T,
        *(step[at] / np.maximum(length[at], 1e-300)[:, None]).T,
        angles="xy",
        pivot="middle",
        units="inches",
        scale=7,
        width=0.022,
        headwidth=5,
        zorder=4,
    )
