"""One grid, one winding vector, one verdict."""

from collections.abc import Callable, Hashable
from typing import Any, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..adapters.inputs import GridSource, to_grid
from ..errors import ModelError
from ..grid.batch import Method
from ..grid.coupling import SINE, Coupling
from ..grid.model import Grid
from ..grid.parsing import numbers
from ..grid.solver_graph import SolverGraph
from ..grid.state import State, Verdict
from ..linalg.arrays import TURN, Floats, Ints
from ..network.options import ModelOptions
from . import approximate
from .certificates import Finding, certify
from .decision import decide
from .lossy import settle_losses
from .messages import to_state
from .newton import Point, Problem, minimise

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
    """
    grid = to_grid(grid, snapshot=snapshot, **model)
    check_method(method)
    if step_size is not None and (method != "gradient" or not np.isfinite(step_size)):
        raise ModelError('step_size must be a finite number, and needs method="gradient".')
    if coupling is not None and (method != "exact" or grid.topology.losses is not None):
        raise ModelError('A coupling of your own needs method="exact" and a grid without losses.')
    if not isinstance(coupling, Coupling):
        coupling = SINE if coupling is None or coupling is np.sin else Coupling(coupling)

    def find(problem: Problem, start: Floats | None) -> Point:
        match method:
            case "exact":
                return minimise(problem, start)
            case "gradient":
                return approximate.gradient(problem, step_size)
            case "corrected":
                return approximate.corrected(problem)
        return approximate.linear(problem)

    winding = read_winding(grid.topology.solver_graph, winding)
    problem = pose(grid, winding, coupling)
    draws_mw, settled = None, True
    if grid.topology.losses is None:
        point = find(problem, None)
    else:
        problem, point, draws_mw, settled = settle_losses(grid, grid.topology.losses, problem, find)

    if method != "exact" and not point.converged:
        finding = _undefined(problem, point, method)
    elif not settled:
        reason = "The losses did not settle, so the grid may be unable to supply them."
        finding = Finding(Verdict.UNDECIDED, reason=reason)
    elif method == "exact" and draws_mw is None:
        point, finding = decide(problem, point)
    elif method == "exact":
        finding = certify(problem, point)
    else:
        reason = f"{_DESCRIPTIONS[method]} It does not show that a state exists."
        finding = Finding(Verdict.APPROXIMATE, reason=reason)
    return to_state(grid, problem, point, finding, winding, draws_mw)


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
