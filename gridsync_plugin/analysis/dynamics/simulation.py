"""The three dynamics that share our equations as their fixed points."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.integrate import solve_ivp

from ...errors import GridSyncError, ModelError
from ...grid.classical import ClassicalGrid
from ...grid.html import Printed
from ...grid.parsing import by_label
from ...grid.state import State, require_exact_state
from ...labels import ByLabel
from ...linalg.arrays import Floats, first_of_each, largest, wrap
from ...linalg.laplacian import laplacian_matrix
from .rotors import Rotors

Dynamics = Literal["swing", "structure_preserving", "kuramoto"]


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Printed):
    """A simulation, in the rotating frame.

    Attributes
    ----------
    angle
        θ in radians, as time × nodes.
    deviation
        By time: how far, in radians, the furthest edge angle is from that of the state.
    """

    angle: pd.DataFrame
    deviation: pd.Series

    def __repr__(self) -> str:
        return (
            f"The edge angles start up to {self.deviation.iloc[0]:.3g} rad from the state, and "
            f"end up to {self.deviation.iloc[-1]:.3g} rad from it after {self.angle.index[-1]:g} s."
        )


def simulate(
    state: State,
    perturbation: ByLabel,
    *,
    duration_s: float = 10.0,
    dynamics: Dynamics | None = None,
    inertia: ByLabel | None = None,
    damping: ByLabel | None = None,
    frequency_hz: float | None = None,
    samples: int = 501,
) -> Trajectory:
    """Displace a state's angles, and follow the motion from rest.

    Parameters
    ----------
    state
        The `State` to start from.
    perturbation
        Radians to add: a mapping by node, or a value for each.
    duration_s
        How long to follow the motion.
    dynamics
        ``"swing"`` needs inertia at every node. ``"structure_preserving"`` needs damping at
        those without, and gives a single value of inertia to the nodes that feed in.
        ``"kuramoto"`` is ``dθ/dt = p − E f``. The default is the first that the data fits.
    inertia, damping, frequency_hz
        As in `stability`.
    samples
        How many evenly spaced times to report.

    Returns
    -------
    Trajectory
        The angles over time, and their distance from the state.

    Raises
    ------
    ModelError
        If there is no exact state, or a node lacks the inertia or damping that it needs.
    GridSyncError
        If the integration fails.

    Examples
    --------
    >>> state = solve(Grid.from_edges([(0, 1)], 1.0, [0.5, -0.5]))
    >>> simulate(state, {0: 0.3}).deviation.iloc[[0, -1]].round(3).tolist()
    [0.3, 0.0]

    References
    ----------
    Bergen and Hill, "A structure preserving model for power system stability analysis" (1981).
    """
    grid = require_exact_state(state).grid
    topology, bus_merge = grid.topology, grid.topology.bus_merge
    merged, coupling = bus_merge.solver_graph, state.arrays.coupling
    push = by_label(perturbation, grid.nodes, "perturbation")
    if not (np.isfinite(push).all() and 0 < duration_s < np.inf and samples >= 2):
        raise ModelError("Give a finite perturbation, a positive duration_s and 2 or more samples.")
    rotors = _rotors(state, dynamics, inertia, damping, frequency_hz)
    size, heavy = merged.graph.node_count, np.flatnonzero(rotors.mass)
    at_rest = state.arrays.delta[bus_merge.edges]
    is_linear = topology.is_linear[bus_merge.edges]

    # y is each node's displacement, then the speed of those with inertia: y′ = A y + B · surplus.
    speeds, light = size + np.arange(len(heavy)), np.flatnonzero(rotors.mass == 0)
    shape = (size + len(heavy),) * 2
    rates = np.append(np.ones(len(heavy)), -rotors.friction[heavy] / rotors.mass[heavy])
    drift = sparse.csr_array((rates, (np.append(heavy, speeds), np.tile(speeds, 2))), shape)
    gains = 1 / np.append(rotors.friction[light], rotors.mass[heavy])
    response = sparse.csr_array((gains, (np.append(light, speeds), np.append(light, heavy))), shape)
    response = response[:, :size]

    def rate(_: float, y: Floats) -> Floats:
        moved = merged.graph.across(y)
        change = coupling.function(wrap(at_rest + moved)) - coupling.function(at_rest)
        extra_mw = merged.capacity_mw * np.where(is_linear, moved, change)
        return drift @ y - response @ (merged.graph.incidence @ extra_mw)

    def jacobian(_: float, y: Floats) -> Any:
        slope = np.where(is_linear, 1.0, coupling.slope(wrap(at_rest + merged.graph.across(y))))
        stiffness = laplacian_matrix(merged.graph, merged.capacity_mw * slope)
        return drift - response @ stiffness @ sparse.eye_array(size, shape[0])

    start = np.append(push[first_of_each(bus_merge.group)], np.zeros(len(heavy)))
    times = np.linspace(0, duration_s, samples)
    # First-order nodes make the system stiff.
    method = {"method": "Radau", "jac": jacobian} if len(light) else {"method": "DOP853"}
    result = solve_ivp(rate, (0, duration_s), start, t_eval=times, rtol=1e-7, atol=1e-9, **method)
    if not result.success:
        raise GridSyncError(f"The integration failed: {result.message}")
    index = pd.Index(times, name="time_s")
    return Trajectory(
        pd.DataFrame(state.arrays.angle + result.y[bus_merge.group].T, index, grid.nodes),
        pd.Series(
            [largest(wrap(merged.graph.across(y))) for y in result.y.T], index, name="deviation"
        ),
    )


def _rotors(
    state: State, dynamics: Dynamics | None, inertia: Any, damping: Any, frequency_hz: float | None
) -> Rotors:
    grid, bus_merge = state.grid, state.grid.topology.bus_merge
    if dynamics not in (None, *get_args(Dynamics)):
        raise ModelError(f"Unknown dynamics {dynamics!r}; choose from {get_args(Dynamics)}.")
    is_bare = inertia is None and damping is None
    if dynamics == "kuramoto" or (not dynamics and is_bare and not isinstance(grid, ClassicalGrid)):
        if not is_bare:
            raise ModelError("Kuramoto dynamics take no inertia or damping; leave them out.")
        members = np.bincount(bus_merge.group).astype(float)
        return Rotors(0 * members, members)
    if dynamics == "structure_preserving" and np.isscalar(inertia):
        inertia = np.where(grid.dispatch.balanced_mw > 0, inertia, 0.0)
    rotors = Rotors.of(grid, inertia, damping, frequency_hz)
    is_swing = dynamics == "swing"
    lacks = ((rotors.mass == 0) & (is_swing | (rotors.friction == 0)))[bus_merge.group]
    if lacks.any():
        nodes = grid.topology.names.nodes(grid.nodes[lacks])
        raise ModelError(f"These dynamics need {'inertia' if is_swing else 'damping'} at {nodes}.")
    return rotors
