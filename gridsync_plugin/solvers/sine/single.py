"""One grid, one winding vector, one verdict."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError, warn
from ...grid.ac_data import beyond_limits
from ...grid.coupling import SINE, Coupling
from ...grid.equations import Point, Problem, pose
from ...grid.model import Grid
from ...grid.parsing import numbers
from ...grid.solver_graph import SolverGraph
from ...grid.state import SOLVED, State, Verdict
from ...kernels.choice import Kernels, kernels_for_one
from ...linalg.arrays import Floats, Ints, largest
from ...network.batch import Method
from ...proofs.certificates import Finding, is_clearly_normal
from . import approximate
from .chord import broyden
from .decision import decide
from .estimate import at_estimated_voltages, doubt_about, is_capped
from .lossy import UNSETTLED, decide_with_losses, settle_losses
from .messages import to_state
from .newton import minimise

_DESCRIPTIONS = {
    "linear": "DC power flow.",
    "corrected": "DC power flow with one Newton correction.",
    "gradient": "DC power flow with one projected gradient step.",
}


def solve_grid(
    grid: Grid,
    method: Method = "exact",
    winding: ArrayLike | None = None,
    coupling: Coupling = SINE,
    step_size: float | None = None,
) -> State:
    """Solve the paper's convex problem for one winding vector, and give the verdict."""
    winding = read_winding(grid.topology.solver_graph, winding)
    kernels, flat = kernels_for_one(grid.topology), grid.topology.solver_graph
    schedule, scheduled_mw = grid.dispatch.reactive, grid.dispatch.scheduled_mw
    grid, start = at_estimated_voltages(grid, kernels)
    problem, end_losses_mw = pose(grid, winding, coupling), None
    if method != "exact":
        problem, point, finding, end_losses_mw = _approximate(grid, problem, method, step_size)
    elif grid.topology.losses is None:
        point, finding = _decide_lossless(grid, problem, kernels)
    else:
        quick = broyden(grid, problem, kernels, None if winding.any() else start, flat)
        problem, point, finding, end_losses_mw = decide_with_losses(grid, problem, quick)
    flows, voltage_pu = grid.topology.reactive_flows, grid.topology.voltage_pu
    if schedule and voltage_pu is not None and is_capped(voltage_pu):
        finding = Finding(Verdict.UNDECIDED, reason="The estimate of the voltages has run away.")
    remarks = [_about_losses(grid, finding, end_losses_mw), doubt_about(grid.topology)]
    is_solved = finding.verdict in SOLVED
    if is_solved and schedule and schedule.limits and flows and voltage_pu is not None:
        scheduled_mvar = schedule.injection(scheduled_mw[:, None], voltage_pu[:, None])[1].T
        added_mvar = grid.topology.graph.at_ends(*flows.into_ends_mvar) - scheduled_mvar
        remarks.append(beyond_limits([(schedule.limits, schedule.generated_mvar(added_mvar))]))
    return to_state(grid, problem, point, finding, winding, end_losses_mw, remarks)


def solve_and_warn(grid: Grid, *arguments: Any, **keywords: Any) -> State:
    """Do as `solve_grid`, and warn if the estimated voltages are not to be trusted."""
    state = solve_grid(grid, *arguments, **keywords)
    if doubt := doubt_about(state.grid.topology):
        warn(" ".join([doubt, *grid.dispatch.hints]))
    return state


def _decide_lossless(grid: Grid, problem: Problem, kernels: Kernels) -> tuple[Point, Finding]:
    merged = problem.solver_graph
    is_quick = kernels.WIDTH > 1 and problem.coupling is SINE and not merged.is_stiff
    if is_quick and (quick := broyden(grid, problem, kernels, None, merged)):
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
        point, end_losses_mw, settled = find(problem), None, True
    else:
        problem, point, end_losses_mw, settled = settle_losses(grid, problem, find)
    if not point.converged:
        finding = _undefined(problem, point, method)
    elif not settled:
        finding = Finding(Verdict.UNDECIDED, reason=UNSETTLED)
    else:
        reason = f"{_DESCRIPTIONS[method]} It does not show that a state exists."
        finding = Finding(Verdict.APPROXIMATE, reason=reason)
    return problem, point, finding, end_losses_mw


def _about_losses(grid: Grid, finding: Finding, end_losses_mw: Floats | None) -> str:
    if end_losses_mw is None or finding.verdict is Verdict.UNDECIDED:
        return ""
    voltage_pu, estimated = grid.topology.voltage_pu, ""
    if grid.topology.reactive_flows and voltage_pu is not None:
        estimated = (
            f", at estimated voltages of {voltage_pu.min():.3f} to {voltage_pu.max():.3f} pu"
        )
    if finding.verdict is Verdict.INFEASIBLE:
        return f"That holds whatever the losses are{estimated}."
    return f"The losses are {end_losses_mw.sum():,.5g} MW{estimated}."


def check_method(method: str) -> None:
    if method not in get_args(Method):
        raise ModelError(f"Unknown method {method!r}; choose from {get_args(Method)}.")


def read_winding(merged: SolverGraph, winding: Any) -> Ints:
    if winding is None or (np.ndim(winding) == 0 and winding == 0):
        return np.zeros(merged.cycle_count, dtype=np.int64)
    values = numbers(np.atleast_1d(winding), merged.cycle_count, "winding vector", "cycle")
    if not (np.abs(values) < 2**31).all() or (values != np.round(values)).any():
        raise ModelError("The winding vector must hold whole numbers; take it from State.winding.")
    linear = merged.linear_edges
    if len(linear) and (abs(merged.cycles.matrix[:, linear]).T @ abs(values)).any():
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
