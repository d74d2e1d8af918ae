"""One case's row in a study."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..api.ac import compare_with_ac, diagnose_ac
from ..api.analyses import dc_error_bounds, sync_margin
from ..api.flow import solve
from ..api.inputs import opened
from ..api.states import normal_states
from ..errors import GridSyncError, collecting_warnings
from ..grid.state import State, widest_edge
from ..linalg.arrays import largest

Row = dict[str, Any]
COLUMNS: dict[str, type] = {
    "nodes": int,
    "edges": int,
    "verdict": str,
    "certified": bool,
    "max_angle_degree": float,
    "margin": float,
    "dc_error_mw": float,
    "dc_bound_mw": float,
    "states": int,
    "states_complete": bool,
    "dc_ac_rms_mw": float,
    "losses_ac_rms_mw": float,
    "estimated_ac_rms_mw": float,
    "ac_verdict": str,
    "ac_factor": float,
    "ac_proved_factor": float,
    "ac_finding": str,
    "seconds": float,
    "reason": str,
    "warnings": str,
}
AC_ERROR_COLUMNS = [name for name in COLUMNS if name.endswith("_ac_rms_mw")]
DIAGNOSIS_COLUMNS = [name for name in COLUMNS if name.startswith("ac_")]
#: A study of format version 1 lacks these.
LATER_COLUMNS = ["estimated_ac_rms_mw", *DIAGNOSIS_COLUMNS]


@dataclass(frozen=True)
class Settings:
    model: dict[str, Any]
    states: bool
    ac: bool
    time_limit_s: float | None
    max_loading_percent: float | None
    diagnose: bool


def study_case(settings: Settings, case: Any) -> Row:
    """Never raises. A part that fails leaves its columns empty and adds its reason."""
    began, row, reasons = time.perf_counter(), {"verdict": "error"}, list[str]()
    with collecting_warnings() as warnings, _noting(reasons):
        with opened(case) as net:
            # First, since it has most to say of a case that no grid can be made of.
            if settings.diagnose:
                with _noting(reasons):
                    row |= _of_diagnosis(net, settings)
            state = solve(net, **settings.model)
        is_ac = settings.model.get("model") == "ac"
        row |= _of_state(state)
        if not (state.solved and (state.certified or is_ac)):
            reasons.append(state.message)
        if state.solved or not is_ac:  # The rest is about the sine grid at the AC solution.
            with _noting(reasons):
                row |= _of_approximations(state)
        if settings.states and (state.solved or not is_ac):
            with _noting(reasons):
                row |= _of_states(state, settings)
        if settings.ac:
            with _noting(reasons):
                row |= _of_ac(net, settings, reasons)
    texts = {"reason": reasons, "warnings": dict.fromkeys(warnings)}
    timed: Row = {"seconds": round(time.perf_counter() - began, 3)}
    return row | timed | {name: " ".join(" ".join(told).split()) for name, told in texts.items()}


def reason_for(error: BaseException) -> str:
    return str(error) if isinstance(error, GridSyncError) else f"{type(error).__name__}: {error}"


@contextmanager
def _noting(reasons: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        reasons.append(reason_for(error))


def _of_state(state: State) -> Row:
    return {
        "nodes": len(state.grid.nodes),
        "edges": len(state.grid.edges),
        "verdict": str(state.verdict),
        "certified": state.certified,
        "max_angle_degree": (widest_edge(state) or (0, 0.0 if state.solved else np.nan))[1],
    }


def _of_approximations(state: State) -> Row:
    grid = state.grid
    row = {"margin": sync_margin(grid).factor}
    if grid.topology.losses is None:
        branches = dc_error_bounds(grid).branches
        row["dc_error_mw"] = largest(state.arrays.flow_mw - branches["linear_mw"].to_numpy())
        row["dc_bound_mw"] = largest(branches["bound_mw"].to_numpy())
    return row


def _of_states(state: State, settings: Settings) -> Row:
    with collecting_warnings():  # The second column says it.
        found = normal_states(
            state.grid,
            max_loading_percent=settings.max_loading_percent,
            time_limit_s=settings.time_limit_s,
        )
    return {"states": found.count, "states_complete": found.complete}


def _of_ac(net: Any, settings: Settings, reasons: list[str]) -> Row:
    comparison = compare_with_ac(
        net, distributed_slack=settings.model.get("distributed_slack", False)
    )
    reasons += comparison.remarks
    rms_mw = comparison.summary["rms_mw"]
    return {
        "dc_ac_rms_mw": float(rms_mw["linear"]),
        "losses_ac_rms_mw": float(rms_mw["convex_losses"]),
        "estimated_ac_rms_mw": float(rms_mw["convex_estimated"]),
    }


def _of_diagnosis(net: Any, settings: Settings) -> Row:
    names = settings.model.keys() & {"distributed_slack", "enforce_q_lims", "run_control"}
    found = diagnose_ac(
        net, time_limit_s=settings.time_limit_s, **{name: settings.model[name] for name in names}
    )
    return {
        "ac_verdict": str(found.verdict),
        "ac_factor": found.factor,
        "ac_proved_factor": found.proved_factor,
        "ac_finding": next(iter(found.findings["message"]), ""),
    }
