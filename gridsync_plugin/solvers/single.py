"""One grid, one winding vector, one verdict."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from types import ModuleType
from typing import Any, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..adapters.inputs import GridSource, to_grid
from ..errors import ModelError, warn
from ..grid.batch import Method
from ..grid.coupling import SINE, Coupling
from ..grid.model import Grid
from ..grid.parsing import numbers
from ..grid.solver_graph import SolverGraph
from ..grid.state import State, Verdict
from ..linalg.arrays import TURN, Floats, Ints, largest
from ..network.options import ModelOptions
from . import approximate, broyden
from .certificates import Finding, is_clearly_normal
from .decision import decide
from .estimate import at_estimated_voltages
from .kernels import numpy_kernels
from .kernels.choice import kernels_for_one
from .lossy import UNSETTLED, settle_losses
from .lossy_verdicts import decide_with_losses
from .messages import to_state
from .newton import Point, Problem, minimise
from .trust import doubt_about

_DESCRIPTIONS = {
    "linear": "DC power flow.",
    "corrected": "DC power flow with one Newton correction.",
    "gradient": "DC power flow with one projected gradient step.",
}


def solve(
    grid: GridSource,
    *,
    method: Method = "exact",
    winding: ArrayLike | None = None,
    coupling: Coupling | Callable[[Floats], Floats] | None = None,
    step_size: float | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> State:
    """Find the normal state of a winding vector, or prove that it has none.

    Parameters
    ----------
    grid, snapshot, **model
        As in `to_grid`.
    method
        ``"exact"``, or one of the approximations ``"linear"`` (DC), ``"corrected"`` and
        ``"gradient"``.
    winding
        A whole number for each basis cycle. The default, all zero, is the state in which
        grids are operated.
    coupling
        An odd, increasing function to use in place of the sine, or a `Coupling`.
    step_size
        The γ of ``method="gradient"``, if the default is not wanted.

    Returns
    -------
    State
        The lack of a state is a verdict, not an exception.

    Raises
    ------
    ModelError
        If an argument is invalid.

    Examples
    --------
    >>> solve(Grid.from_edges([("a", "b")], 100.0, {"a": 50.0, "b": -50.0}))
    normal: Every edge angle is under 90°.
    Largest angle: 30.00° across edge a–b, at 50 MW.

    References
    ----------
    Hartmann et al., "Solutions by convex optimization"; for the approximations, "Improving on the
    linear power flow approximation" and "Gradient descent".
    """
    grid = to_grid(grid, snapshot=snapshot, **model)
    check_method(method)
    if step_size is not None and (method != "gradient" or not np.isfinite(step_size)):
        raise ModelError('step_size must be a finite number, and needs method="gradient".')
    if coupling is not None and (method != "exact" or grid.topology.losses is not None):
        raise ModelError('A coupling of your own needs method="exact" and a grid without losses.')
    if not isinstance(coupling, Coupling):
        coupling = SINE if coupling is None or coupling is np.sin else Coupling(coupling)
    state = solve_grid(grid, method, winding, coupling, step_size)
    if doubt := doubt_about(state.grid.topology):
        warn(doubt)
    return state


def solve_grid(
    grid: Grid,
    method: Method = "exact",
    winding: ArrayLike | None = None,
    coupling: Coupling = SINE,
    step_size: float | None = None,
) -> State:
    """Do the work of `solve`, on checked arguments and without a warning."""
    winding = read_winding(grid.topology.solver_graph, winding)
    kernels, flat = kernels_for_one(grid.topology), grid.topology.solver_graph
    grid, start = at_estimated_voltages(grid, kernels)
    problem, draws_mw = pose(grid, winding, coupling), None
    if method != "exact":
        problem, point, finding, draws_mw = _approximate(grid, problem, method, step_size)
    elif grid.topology.losses is None:
        point, finding = _decide_lossless(grid, problem, kernels)
    else:
        quick = broyden.iterate(grid, problem, kernels, None if winding.any() else start, flat)
        problem, point, finding, draws_mw = decide_with_losses(grid, problem, quick)
    remarks = [_about_losses(grid, finding, draws_mw), doubt_about(grid.topology)]
    return to_state(grid, problem, point, finding, winding, draws_mw, remarks)


def _decide_lossless(grid: Grid, problem: Problem, kernels: ModuleType) -> tuple[Point, Finding]:
    merged = problem.solver_graph
    is_quick = kernels is not numpy_kernels and problem.coupling is SINE and not merged.is_stiff
    if is_quick and (quick := broyden.iterate(grid, problem, kernels, None, merged)):
        point = replace(problem.at(*quick), converged=True)
        shares = point.flow_mw / merged.capacity_mw
        peak = np.array(largest(merged.on_sine_edges(shares)))
        if is_clearly_normal(merged, 0 * peak, peak, shares[merged.negative_edges]):
            return decide(problem, point)
    return decide(problem, minimise(problem))


def _approximate(
    grid: Grid, problem: Problem, method: Method, step_size: float | None
) -> tuple[Problem, Point, Finding, Floats | None]:
    def find(problem: Problem, _: Floats | None = None) -> Point:
        if method == "gradient":
            return approximate.gradient(problem, step_size)
        return (approximate.linear if method == "linear" else approximate.corrected)(problem)

    if grid.topology.losses is None:
        point, draws_mw, settled = find(problem), None, True
    else:
        problem, point, draws_mw, settled = settle_losses(grid, problem, find)
    if not point.converged:
        finding = _undefined(problem, point, method)
    elif not settled:
        finding = Finding(Verdict.UNDECIDED, reason=UNSETTLED)
    else:
        reason = f"{_DESCRIPTIONS[method]} It does not show that a state exists."
        finding = Finding(Verdict.APPROXIMATE, reason=reason)
    return problem, point, finding, draws_mw


def _about_losses(grid: Grid, finding: Finding, draws_mw: Floats | None) -> str:
    if draws_mw is None or finding.verdict is Verdict.UNDECIDED:
        return ""
    voltage_pu, estimated = grid.topology.voltage_pu, ""
    if grid.topology.reactive_flows and voltage_pu is not None:
        estimated = (
            f", at estimated voltages of {voltage_pu.min():.3f} to {voltage_pu.max():.3f} pu"
        )
    if finding.verdict is Verdict.INFEASIBLE:
        return f"That holds whatever the losses are{estimated}."
    return f"The losses are {draws_mw.sum():,.5g} MW{estimated}."


def pose(grid: Grid, winding: Ints | None = None, coupling: Coupling = SINE) -> Problem:
    """Return the lossless equations on the grid's solver graph."""
    bus_merge = grid.topology.bus_merge
    shift = bus_merge.solver_graph.shift
    if winding is not None and winding.any():
        shift = shift - TURN * bus_merge.solver_graph.cycles.turns_for(winding)
    return Problem(
        bus_merge.solver_graph,
        bus_merge.merged_injection(grid.dispatch.balanced_mw),
        shift,
        coupling,
    )


def check_method(method: str) -> None:
    if method not in get_args(Method):
        raise ModelError(f"Unknown method {method!r}; choose from {get_args(Method)}.")


def read_winding(merged: SolverGraph, winding: Any) -> Ints:
    if winding is None or (np.ndim(winding) == 0 and winding == 0):
        return np.zeros(merged.cycle_count, dtype=np.int64)
    values = numbers(np.atleast_1d(winding), merged.cycle_count, "winding vector", "cycle")
    if not (np.abs(values) < 2**31).all() or (values != np.round(values)).any():
        raise ModelError("The winding vector must hold whole numbers; take it from State.winding.")
    if (
        len(merged.linear_edges)
        and (abs(merged.cycles.matrix[:, merged.linear_edges]).T @ abs(values)).any()
    ):
        raise ModelError("A cycle through a direct-current grid cannot wind; set its entry to 0.")
    return values.astype(np.int64)


def _undefined(problem: Problem, dc: Point, method: str) -> Finding:
    overloaded = np.flatnonzero(np.abs(problem.solver_graph.on_sine_edges(dc.delta)) >= 1)
    cause = (
        "DC loads a branch past its capacity"
        if len(overloaded)
        else "positive and negative reactances cancel, which makes the matrix singular"
    )
    reason = f'method="{method}" is undefined here: {cause}. Try method="exact".'
    return Finding(Verdict.UNDECIDED, limiting=overloaded, reason=reason)
