"""One run in time: swing, structure-preserving or Kuramoto dynamics, with or without a fault."""

from collections.abc import Callable, Hashable
from functools import partial
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.integrate import solve_ivp

from ...errors import GridSyncError, ModelError, warn
from ...grid.classical import ClassicalGrid
from ...grid.coupling import SINE, Coupling
from ...grid.model import Grid
from ...grid.parsing import by_label
from ...grid.state import State, require_exact_state
from ...labels import ByLabel, element_name
from ...linalg.arrays import (
    TURN,
    Bools,
    Complexes,
    Floats,
    Ints,
    first_of_each,
    largest,
    members_of_each,
    wrap,
)
from ...linalg.laplacian import laplacian_matrix
from .faults import read_faults
from .machines import WholeAdmittance
from .rotors import Rotors
from .swings import furthest_out
from .trajectory import Trajectory

Dynamics = Literal["swing", "structure_preserving", "kuramoto"]
_WHOLE = "This is about the classical model with its conductances."


def simulate(
    state: State | ClassicalGrid,
    perturbation: ByLabel | None = None,
    *,
    duration_s: float = 10.0,
    dynamics: Dynamics | None = None,
    inertia: ByLabel | None = None,
    damping: ByLabel | None = None,
    frequency_hz: float | None = None,
    samples: int = 501,
    lossless: bool = False,
    fault: tuple[Hashable, Hashable] | None = None,
    clearing_time_s: float | None = None,
) -> Trajectory:
    """Displace a state's angles, or apply a fault, and follow the motion from rest.

    Parameters
    ----------
    state
        The `State` to start from, or a `ClassicalGrid` at its AC operating point.
    perturbation
        Radians to add: a mapping by node, or a value for each.
    duration_s
        How long to follow the motion.
    dynamics
        ``"swing"`` needs inertia at every node. ``"structure_preserving"`` needs damping at
        those without, and gives a single value of inertia to the nodes that feed in.
        ``"kuramoto"`` is ``dθ/dt = p − E f``. The default is the first that the data fits.
    inertia, damping, frequency_hz, lossless
        As in `stability`.
    samples
        How many evenly spaced times to report.
    fault, clearing_time_s
        A three-phase fault ``(edge, bus)`` from time 0, and when it is cleared by opening that
        branch. With an edge of None nothing opens. In the sine model, the faulted bus keeps its
        injection and loses its couplings.

    Returns
    -------
    Trajectory
        The angles over time, their distance from the state, and the winding at the end.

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
    grid = state if isinstance(state, ClassicalGrid) else require_exact_state(state).grid
    push = by_label({} if perturbation is None else perturbation, grid.nodes, "perturbation")
    if not (np.isfinite(push).all() and 0 < duration_s < np.inf and samples >= 2):
        raise ModelError("Give a finite perturbation, a positive duration_s and 2 or more samples.")
    is_timed = isinstance(clearing_time_s, Real) and 0 <= float(clearing_time_s) <= duration_s
    if (fault is not None or clearing_time_s is not None) and (fault is None or not is_timed):
        raise ModelError("Give fault=(edge, bus) with a clearing_time_s from 0 to duration_s.")
    rotors = _rotors(grid, dynamics, inertia, damping, frequency_hz)
    bus_merge = grid.topology.bus_merge
    if isinstance(state, State):
        angle, delta, coupling = state.arrays.angle, state.arrays.delta, state.arrays.coupling
    else:
        angle, coupling = state.machines["rotor_angle"].to_numpy(), SINE
        delta = wrap(grid.topology.graph.across(angle) - grid.topology.shift)
    graph = bus_merge.solver_graph.graph
    at_rest = delta[bus_merge.edges]
    cleared_s = clearing_time_s or 0.0
    if isinstance(grid, ClassicalGrid) and not lossless:
        model = WholeAdmittance(grid)
        phases, is_closed = _machine_phases(model, angle, fault), np.ones(graph.edge_count, bool)
    else:
        phases, is_closed = _sine_phases(grid, at_rest, coupling, fault)

    times = np.linspace(0, duration_s, samples)
    moved = _integrate(phases, cleared_s, rotors, push[first_of_each(bus_merge.group)], times)
    deviation = [largest(wrap(graph.across(each))[is_closed]) for each in moved]
    start = f"start up to {deviation[0]:.3g} rad from the state, and " * bool(push.any())
    lines = [
        f"The edge angles {start}end up to {deviation[-1]:.3g} rad from "
        f"{'it' if start else 'the state'} after {duration_s:g} s."
    ]
    weight = rotors.mass if rotors.mass.any() else rotors.friction
    if isinstance(grid, ClassicalGrid):
        island = graph.component if lossless else model.island
        lines.insert(0, _slip(grid, times, moved, island, weight))
        lines.append(grid.caveat if lossless else _WHOLE)
    index = pd.Index(times, name="time_s")
    ending = at_rest + graph.across(moved[-1])
    return Trajectory(
        pd.DataFrame(angle + moved[:, bus_merge.group], index, grid.nodes),
        pd.Series(deviation, index, name="deviation"),
        grid,
        (weight / np.bincount(bus_merge.group))[bus_merge.group],
        cleared_s,
        np.where(grid.topology.is_linear[bus_merge.edges], ending, wrap(ending)),
        is_closed,
        "\n".join(lines),
    )


class _Phase(NamedTuple):
    """The power that speeds each node up, and the Laplacian of its slope, by the displacements."""

    surplus_mw: Callable[[Floats], Floats]
    stiffness: Callable[[Floats], Any] | None = None


def _machine_phases(model: WholeAdmittance, angle: Floats, fault: Any) -> list[_Phase]:
    """Return the phase under the fault, and the one after it."""
    if not model.is_at_rest(angle):
        warn("This state solves only the frozen model, so it moves by itself. See lossless=True.")
    matrices = [model.admittance_mva] * 2
    if fault is not None:
        network = model.network
        (own,) = read_faults(network.circuit, [fault])
        if network.parts_machines(own.opened):
            raise ModelError(
                f"Opening {element_name(own.edge)} parts the machines, so none of them can stay "
                f"in step with the rest. For a fault that clears itself, give (None, {own.bus!r})."
            )
        updates = network.grounding(own.node), network.opening(own.opened)
        matrices = [model.admittance_mva + left @ right for left, right in updates]

    def surplus_mw(admittance_mva: Complexes, moved: Floats) -> Floats:
        return model.surplus_mw(angle + moved, admittance_mva)

    return [_Phase(partial(surplus_mw, each)) for each in matrices]


def _sine_phases(
    grid: Grid, at_rest: Floats, coupling: Coupling, fault: Any
) -> tuple[list[_Phase], Bools]:
    """Also tell which edges are closed at the end. A bus at 0 pu has no coupling to any other."""
    bus_merge, merged = grid.topology.bus_merge, grid.topology.solver_graph
    graph, is_linear = merged.graph, grid.topology.is_linear[bus_merge.edges]
    is_sound = is_closed = np.ones(graph.edge_count, dtype=bool)
    if fault is not None:
        if isinstance(grid, ClassicalGrid):
            raise ModelError("A fault changes what lossless=True freezes; leave that out.")
        (own,) = read_faults(grid.topology, [fault])
        if np.isinf(grid.topology.capacity_mw[own.opened]).any():
            raise ModelError(
                f"{element_name(own.edge)} is a coupler; give it a reactance to open it."
            )
        is_sound = (graph.ends != bus_merge.group[own.node]).all(axis=0)
        is_closed = ~np.isin(bus_merge.edges, own.opened)

    def flow_mw(moved: Floats) -> Floats:
        delta = at_rest + graph.across(moved)
        return merged.capacity_mw * np.where(is_linear, delta, coupling.function(wrap(delta)))

    def surplus_mw(carries: Bools, moved: Floats) -> Floats:
        return graph.incidence @ (at_rest_mw - carries * flow_mw(moved))

    def stiffness(carries: Bools, moved: Floats) -> Any:
        slope = np.where(is_linear, 1.0, coupling.slope(wrap(at_rest + graph.across(moved))))
        return laplacian_matrix(graph, carries * merged.capacity_mw * slope)

    at_rest_mw = flow_mw(np.zeros(graph.node_count))
    phases = [
        _Phase(partial(surplus_mw, each), partial(stiffness, each))
        for each in (is_sound, is_closed)
    ]
    return phases, is_closed


def _integrate(
    phases: list[_Phase], cleared_s: float, rotors: Rotors, push: Floats, times: Floats
) -> Floats:
    """Return the displacements as times × nodes."""
    # y is each node's displacement, then the speed of those with inertia: y′ = A y + B · surplus.
    size, heavy, light = len(push), np.flatnonzero(rotors.mass), np.flatnonzero(rotors.mass == 0)
    speeds, shape = size + np.arange(len(heavy)), (size + len(heavy),) * 2
    rates = np.append(np.ones(len(heavy)), -rotors.friction[heavy] / rotors.mass[heavy])
    drift = sparse.csr_array((rates, (np.append(heavy, speeds), np.tile(speeds, 2))), shape)
    gains = 1 / np.append(rotors.friction[light], rotors.mass[heavy])
    response = sparse.csr_array((gains, (np.append(light, speeds), np.append(light, heavy))), shape)
    response = response[:, :size]

    def rate(_: float, y: Floats, phase: _Phase) -> Floats:
        return drift @ y + response @ phase.surplus_mw(y[:size])

    def jacobian(_: float, y: Floats, phase: Any) -> Any:
        return drift - response @ phase.stiffness(y[:size]) @ sparse.eye_array(size, shape[0])

    # First-order nodes make the system stiff.
    method: dict[str, Any] = {"method": "Radau" if len(light) else "DOP853"}
    method |= {"jac": jacobian} if len(light) and phases[0].stiffness else {}
    y, moved = np.append(push, np.zeros(len(heavy))), np.empty((len(times), size))
    for phase, span in zip(phases, [(0.0, cleared_s), (cleared_s, times[-1])], strict=True):
        if span[1] > span[0]:
            is_within = (span[0] <= times) & (times <= span[1])
            wanted = np.union1d(times[is_within], span[1])
            result = solve_ivp(
                rate, span, y, t_eval=wanted, args=(phase,), rtol=1e-7, atol=1e-9, **method
            )
            if not result.success:
                raise GridSyncError(f"The integration failed: {result.message}")
            y, moved[is_within] = result.y[:, -1], result.y[:size, : is_within.sum()].T
    return moved


def _slip(grid: Grid, times: Floats, moved: Floats, island: Ints, weight: Floats) -> str:
    for members in members_of_each(island):
        own = moved[:, members]
        if (has_slipped := np.ptp(own, axis=1) > TURN).any():
            row = has_slipped.argmax()
            leaving = np.flatnonzero(np.ptp(own[:row], axis=1) <= np.pi).max(initial=-1) + 1
            machine = element_name(grid.nodes[members[furthest_out(own[leaving], weight[members])]])
            return f"Out of step: {machine} has slipped a pole after {times[row]:.3g} s."
    return "No machine slips a pole."


def _rotors(
    grid: Grid, dynamics: Dynamics | None, inertia: Any, damping: Any, frequency_hz: float | None
) -> Rotors:
    bus_merge = grid.topology.bus_merge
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
