"""Analyses at fixed voltages: DC's error, the margin of synchronism, and the dynamics."""

from collections.abc import Hashable, Iterable
from typing import Unpack

import pandas as pd

from ..analysis.bounds import ErrorBounds, error_bounds
from ..analysis.dynamics.clearing import clearing_times
from ..analysis.dynamics.stability import Stability, eigenvalue_test, laplacian_test
from ..analysis.margin import Margin, find_margin
from ..errors import ModelError
from ..grid.classical import ClassicalGrid
from ..grid.model import Grid
from ..grid.state import State
from ..labels import ByLabel
from ..network.options import ModelOptions
from ..parallel import Executor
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
    lossless: bool = False,
) -> Stability:
    """Test whether a state is linearly stable.

    Parameters
    ----------
    state
        A `State`, a `Grid` if ``angle`` is given, or a `ClassicalGrid` at its AC operating point.
    angle
        Angles of your own by node, in radians. They need not be normal.
    inertia, damping
        For ``modes``: H in seconds and D per unit, both on 100 MVA; one value or a mapping by
        node. A classical grid brings its own.
    frequency_hz
        The nominal frequency. The default is a classical grid's own, or else 50.
    lossless
        On a classical grid, the test uses the whole reduced admittance and the machines' data.
        True gives the paper's Laplacian test instead, with the conductances frozen.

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
    Voltages are held fixed, so this says nothing of voltage stability or controls.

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
    machine_data = inertia, damping, frequency_hz
    if not isinstance(grid, ClassicalGrid):
        return laplacian_test(grid, state, angle, machine_data)
    if not lossless:
        return eigenvalue_test(grid, state, angle, machine_data)
    angle = grid.machines["rotor_angle"] if state is grid and angle is None else angle
    return laplacian_test(grid, state, angle, machine_data)


def critical_clearing_times(
    x: GridSource,
    *,
    faults: Iterable[tuple[Hashable, Hashable]] | None = None,
    horizon_s: float = 3,
    executor: Executor | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> pd.DataFrame:
    """Find how long each three-phase fault may last before a machine slips a pole.

    This is about the classical model with its whole reduced admittance. A fault is bolted, and is
    cleared by opening its branch. A machine has slipped once the rotor angles of an island have
    moved 360° apart.

    Parameters
    ----------
    x, snapshot, **model
        As in `to_grid`, with ``model="classical"``.
    faults
        Pairs of ``(edge, bus)``, such as ``(("line", 3), 7)``. The default is each end of every
        branch. With an edge of None the fault clears itself, and nothing opens.
    horizon_s
        How long to watch, once the fault is cleared. A longer horizon can give shorter times.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the faults.

    Returns
    -------
    pandas.DataFrame
        A row for each fault, in the order given: ``edge``, ``bus``, ``cct_s`` to 1 ms, ``status``,
        and the ``machine`` that slips first. Where ``cct_s`` is NaN, ``status`` says why.

    Raises
    ------
    ModelError
        If the network, a fault or a machine's data is invalid.

    Warns
    -----
    GridSyncWarning
        If x′d or H is estimated for any machine. The times are then rough.

    Examples
    --------
    >>> fault = (("branch", 8), 8)
    >>> times = critical_clearing_times("case9.m", faults=[fault], xd_prime=0.12, inertia=6.0)
    >>> times[["cct_s", "status", "machine"]].to_numpy().tolist()
    [[0.261, 'found', ('gen', 1)]]

    References
    ----------
    Anderson and Fouad, "Power system control and stability", for the classical model.
    """
    if not isinstance(x, Grid) and model.setdefault("model", "classical") != "classical":
        raise ModelError('Clearing times have only model="classical"; leave that out.')
    if not isinstance(grid := to_grid(x, snapshot=snapshot, **model), ClassicalGrid):
        raise ModelError("This Grid has no machines; pass the network that it came from.")
    return clearing_times(grid, faults, horizon_s, executor)
