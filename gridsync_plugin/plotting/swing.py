"""The swing curves of a simulation."""

import textwrap

import numpy as np

from ..analysis.dynamics.trajectory import Trajectory
from ..errors import ModelError
from .axes import ALERT, QUIET, Axes, new_axes, plain_legend, shortened

_MOST_NAMED = 6


def plot_swing(trajectory: Trajectory, *, ax: Axes | None = None) -> Axes:
    """Draw the rotor angles against time, from the centre of inertia.

    Parameters
    ----------
    trajectory
        From `simulate`. The nodes that move furthest are named, and the fault is shaded.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If this is no `Trajectory`.

    Examples
    --------
    >>> state = solve(Grid.from_edges([(0, 1)], 200.0, [100.0, -100.0]))
    >>> plot_swing(simulate(state, {0: 0.3}, inertia=4.0)).get_xlabel()
    'time (s)'
    """
    if not isinstance(trajectory, Trajectory):
        raise ModelError(f"A {type(trajectory).__name__} has no swings; give a result of simulate.")
    angle, times = trajectory.angle.to_numpy(), trajectory.angle.index
    degree = np.degrees(angle - np.average(angle, axis=1, weights=trajectory.weight)[:, None])
    order, ax = np.argsort(-np.ptp(degree, axis=0), kind="stable"), ax or new_axes()
    ax.plot(times, degree[:, order[_MOST_NAMED:]], color=QUIET, linewidth=0.7)
    for node in order[:_MOST_NAMED]:
        name = trajectory.grid.topology.names.node(trajectory.angle.columns[node])
        ax.plot(times, degree[:, node], label=shortened(name))
    if cleared_s := trajectory.clearing_time_s:
        ax.axvspan(0, cleared_s, color=ALERT, alpha=0.15, label=f"fault, {1000 * cleared_s:.0f} ms")
    # A machine that has slipped runs away, and would flatten all other curves.
    ax.set_ylim(*np.clip(ax.get_ylim(), degree[0].min() - 360, degree[0].max() + 360))
    ax.set(xlabel="time (s)", ylabel="angle from the centre of inertia (°)", xlim=(0, times[-1]))
    ax.set_title(
        textwrap.fill(repr(trajectory).splitlines()[0], 70), fontsize="medium", parse_math=False
    )
    ax.grid(alpha=0.3)
    plain_legend(ax, "best")
    return ax
