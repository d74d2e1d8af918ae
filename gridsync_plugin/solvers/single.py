"""One grid, one winding vector, one verdict."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np

from ..grid.arrays import TURN, Floats, Ints
from ..grid.core import Core
from ..grid.coupling import SINE, Coupling
from ..grid.errors import ModelError
from ..grid.model import Grid, require_grid
from ..grid.parsing import numbers
from ..grid.state import State, Verdict
from . import approximate
from .judge import Finding, judge
from .lossy import settle_losses
from .newton import Point, Problem, minimise
from .report import to_state

Method = Literal["exact", "linear", "corrected", "gradient"]

_DESCRIPTIONS = {
    "linear": "DC power flow.",
    "corrected": "DC power flow with one Newton correction.",
    "gradient": "DC power flow with one projected gradient step.",
}


def solve(
    grid: Grid,
    *,
    method: Method = "exact",
    winding: Any = None,
    coupling: Coupling | Callable[[Floats], Floats] | None = None,
    step_size: float | None = None,
) -> State:
    """Find the normal state of a winding vector, or prove that it has none.

    Parameters
    ----------
    grid
        From `to_grid` or a ``Grid.from_*`` method.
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
    require_grid(grid)
    check_method(method)
    if step_size is not None and (method != "gradient" or not np.isfinite(step_size)):
        raise ModelError('step_size must be a finite number, and needs method="gradient".')
    if coupling is not None and (method != "exact" or grid._layout.losses is not None):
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

    winding = read_winding(grid._layout.reduction.core, winding)
    problem = pose(grid, winding, coupling)
    draws_mw, settled = None, True
    if grid._layout.losses is None:
        point = find(problem, None)
    else:
        problem, point, draws_mw, settled = settle_losses(grid, grid._layout.losses, problem, find)

    if method != "exact" and not point.converged:
        finding = _undefined(problem, point, method)
    elif not settled:
        reason = "The losses did not settle, so the grid may be unable to supply them."
        finding = Finding(Verdict.UNDECIDED, reason=reason)
    elif method == "exact":
        finding = judge(problem, point)
    else:
        reason = f"{_DESCRIPTIONS[method]} It does not show that a state exists."
        finding = Finding(Verdict.APPROXIMATE, reason=reason)
    return to_state(grid, problem, point, finding, winding, draws_mw)


def pose(grid: Grid, winding: Ints | None = None, coupling: Coupling = SINE) -> Problem:
    """Return the lossless equations on the grid's core."""
    reduction = grid._layout.reduction
    shift = reduction.core.shift
    if winding is not None and winding.any():
        shift = shift - TURN * reduction.core.cycles.turns_for(winding)
    return Problem(reduction.core, reduction.core_injection(grid._injection_mw), shift, coupling)


def check_method(method: str) -> None:
    if method not in get_args(Method):
        raise ModelError(f"Unknown method {method!r}; choose from {get_args(Method)}.")


def read_winding(core: Core, winding: Any) -> Ints:
    if winding is None or (np.ndim(winding) == 0 and winding == 0):
        return np.zeros(core.cycle_count, dtype=np.int64)
    values = numbers(np.atleast_1d(winding), core.cycle_count, "winding vector", "cycle")
    if not (np.abs(values) < 2**31).all() or (values != np.round(values)).any():
        raise ModelError("The winding vector must hold whole numbers; take it from State.winding.")
    if (
        len(core.linear_edges)
        and (abs(core.cycles.matrix[:, core.linear_edges]).T @ abs(values)).any()
    ):
        raise ModelError("A cycle through a direct-current grid cannot wind; set its entry to 0.")
    return values.astype(np.int64)


def _undefined(problem: Problem, dc: Point, method: str) -> Finding:
    overloaded = np.flatnonzero(np.abs(problem.core.on_sine_edges(dc.delta)) >= 1)
    cause = (
        "DC loads a branch past its capacity"
        if len(overloaded)
        else "positive and negative reactances cancel, which makes the matrix singular"
    )
    reason = f'method="{method}" is undefined here: {cause}. Try method="exact".'
    return Finding(Verdict.UNDECIDED, limiting=overloaded, reason=reason)
