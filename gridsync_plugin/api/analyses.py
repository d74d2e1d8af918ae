"""Analyses of the sine model: DC's error, the margin of synchronism, and stability."""

from collections.abc import Hashable
from typing import Unpack

from ..analysis.bounds import ErrorBounds, error_bounds
from ..analysis.dynamics.stability import Stability, laplacian_test
from ..analysis.margin import Margin, find_margin
from ..grid.state import State
from ..labels import ByLabel
from ..network.options import ModelOptions
from .inputs import GridSource, to_grid


def dc_error_bounds(
    x: GridSource, *, snapshot: Hashable | None = None, **model: Unpack[ModelOptions]
) -> ErrorBounds:
    """Bound the error of DC against the sine flow. This says nothing of its error against AC.

    Parameters
    ----------
    x, snapshot, **model
        As in `to_grid`, but without losses.

    Returns
    -------
    ErrorBounds
        Bounds for the whole grid and for each edge.

    Raises
    ------
    ModelError
        If the network is invalid, or the model has losses.

    Examples
    --------
    >>> triangle = Grid.from_edges([(0, 1), (1, 2), (0, 2)], 100.0, [90.0, 0.0, -90.0])
    >>> bounds = dc_error_bounds(triangle)
    >>> bounds.proves_normal_state, bounds.branches["direction"].tolist()
    (True, [1, 1, -1])

    References
    ----------
    Hartmann et al., "Bounding the error in the linear power flow approximation".
    """
    return error_bounds(to_grid(x, snapshot=snapshot, **model))


def sync_margin(
    x: GridSource,
    direction: ByLabel | None = None,
    *,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> Margin:
    """Scale the injections until the normal state of z = 0 is lost, to a precision of 1e-6.

    Parameters
    ----------
    x, snapshot, **model
        As in `to_grid`.
    direction
        MW by node, such as ``{3: 100, 8: -100}``. The injections are then the present ones
        plus factor × direction, and the slack takes any imbalance. By default all injections
        are multiplied by the factor, so that a grid without a state has a factor under 1.

    Returns
    -------
    Margin
        The factor, the edges that set it, and two simpler estimates.

    Raises
    ------
    ModelError
        If the network is invalid, or the direction names an unknown node.

    Notes
    -----
    Voltages are held fixed. A real grid meets its voltage and thermal limits much earlier.
    For the limit of the AC equations, use `diagnose_ac`.

    Examples
    --------
    >>> round(sync_margin(Grid.from_edges([(0, 1)], 100.0, [40.0, -40.0])).factor, 6)
    2.5

    References
    ----------
    Dörfler, Chertkov and Bullo, "Synchronization in complex oscillator networks and smart grids"
    (2013), for ``linear_factor``.
    """
    return find_margin(to_grid(x, snapshot=snapshot, **model), direction)


def stability(
    state: State | GridSource,
    angle: ByLabel | None = None,
    *,
    inertia: ByLabel | None = None,
    damping: ByLabel | None = None,
    frequency_hz: float | None = None,
) -> Stability:
    """Test whether a state is linearly stable.

    Parameters
    ----------
    state
        A `State`, or a `Grid` if ``angle`` is given.
    angle
        Angles of your own by node, in radians. They need not be normal.
    inertia, damping
        For ``modes``: H in seconds and D per unit, both on 100 MVA; one value or a mapping by
        node. A classical grid brings its own.
    frequency_hz
        The nominal frequency. The default is a classical grid's ``net.f_hz``, or else 50.

    Returns
    -------
    Stability
        The outcome, the eigenvalue behind it, and the modes.

    Raises
    ------
    ModelError
        If there is no exact state to test.

    Notes
    -----
    Voltages and losses are held fixed, so this says nothing of voltage stability or controls.

    Examples
    --------
    >>> grid = Grid.from_edges([(0, 1)], 1.0, 0.0)
    >>> stability(grid, [0.0, 0.0]).stable, stability(grid, [0.0, np.pi]).stable
    (True, False)

    References
    ----------
    Hartmann et al., "Stability of fixed points".
    """
    grid = state.grid if isinstance(state, State) else to_grid(state)
    return laplacian_test(grid, state, angle, (inertia, damping, frequency_hz))
