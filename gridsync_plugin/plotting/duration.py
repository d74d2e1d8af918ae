"""For how much of the time a branch carries how much."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.flow_result import FlowResult
from ..errors import ModelError
from ..grid.ratings import is_overloaded
from ..grid.state import SOLVED
from ..labels import counted, listing
from .axes import ALERT, Axes, new_axes, plain_legend, shortened

_CURVES_BY_DEFAULT = 3


def plot_duration_curve(
    result: FlowResult,
    edges: Hashable | Iterable[Hashable] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a branch's loading in every step, from the highest to the lowest.

    Parameters
    ----------
    result
        From `solve_series` or `run_convex_pf`. Every step counts alike. Steps without a state
        are missing from the curve, which then ends short of 100 %.
    edges
        An edge's label, such as ``("line", 3)``, or a list of them. The default is the three
        with the highest loading. If none has a rating, the curves show the flow in MW.
    ax
        The axes to draw on. The default is a new figure's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If an edge is unknown, or only some of those given have a rating, or no step has a state.

    Examples
    --------
    >>> result = solve_series(Grid.from_edges([(0, 1)], 100.0, 0.0), [[20, -20], [-50, 50]])
    >>> plot_duration_curve(result).lines[0].get_ydata()[:2].round().tolist()
    [50.0, 20.0]
    """
    if not isinstance(result, FlowResult):
        raise ModelError(f"A {type(result).__name__} has no steps; give a result of solve_series.")
    failed, count = int((~result.verdict.isin(SOLVED)).sum()), len(result.verdict)
    if failed == count:
        raise ModelError("No step has a state, so there is no loading to plot.")
    table, names = result.loading_percent, result.grid.topology.names
    chosen = slice(None) if edges is None else _positions(table.columns, edges)
    table = table.iloc[:, chosen]
    is_rated = table.notna().any().to_numpy()
    if not is_rated.any():
        table = result.flow.iloc[:, chosen].abs()
    elif edges is not None and not is_rated.all():
        unrated = names.edges(table.columns[~is_rated])
        raise ModelError(f"There is no rating for {unrated}; plot that apart, to see it in MW.")
    if edges is None:
        highest = table.max().reset_index(drop=True).dropna()
        table = table.iloc[:, highest.nlargest(_CURVES_BY_DEFAULT).index]

    ax = ax or new_axes()
    for edge, column in table.items():
        values, label = np.sort(column.dropna())[::-1], shortened(names.edge(edge))
        if is_rated.any() and (over := int(is_overloaded(values).sum())):
            label += f": overloaded in {counted(over, 'step')}"
        values = np.append(values, values[-1:])
        ax.plot(100 * np.arange(len(values)) / count, values, drawstyle="steps-post", label=label)
    if is_rated.any():
        ax.axhline(100, color=ALERT, linestyle=":", label="rating")
    ax.set(
        xlabel="share of the steps with at least this much (%)",
        ylabel="loading (% of rating)" if is_rated.any() else "flow, either way (MW)",
        xlim=(-1, 100),
        ylim=(0, None),
    )
    remark = f", leaving out {failed:,} without a state" * bool(failed)
    ax.set_title(counted(count, "step") + remark, fontsize="medium")
    ax.grid(alpha=0.3)
    plain_legend(ax, "best")
    return ax


def _positions(known: pd.Index, edges: Hashable | Iterable[Hashable]) -> list[int]:
    position = {label: number for number, label in enumerate(known)}
    is_many = isinstance(edges, Iterable) and not isinstance(edges, str | tuple)
    labels: list[Any] = list(edges) if is_many else [edges]  # type: ignore[arg-type]
    unknown = [each for each in labels if not isinstance(each, Hashable) or each not in position]
    if unknown or not labels:
        raise ModelError(
            f"{listing(unknown, repr) or 'An empty list'} names no edge in service. "
            f"The edges are {listing(known, repr)}."
        )
    return [position[label] for label in labels]
