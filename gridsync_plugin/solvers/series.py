"""Many snapshots of one grid."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..grid.arrays import Floats
from ..grid.errors import ModelError
from ..grid.model import Grid, require_grid
from ..grid.parsing import positions
from ..grid.state import Verdict
from .batch import Batch, FlowResult, Solution
from .lanes.engine import Engine
from .parallel import progress_bar, run_tasks, task_slices
from .single import Method, check_method, pose, read_winding

_FEWEST_SNAPSHOTS_IN_LANES = 3
_SNAPSHOTS_SAMPLED = 64


def solve_series(
    grid: Grid, injections: Any, *, method: Method = "exact", executor: Any = None
) -> FlowResult:
    """Solve many sets of injections on one factorisation, with the verdicts of `solve`.

    Parameters
    ----------
    grid
        From `to_grid` or a ``Grid.from_*`` method. Its slack balances each snapshot.
    injections
        MW as snapshots × nodes: a frame with a column for each node, or an array.
    method
        As in `solve`.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the snapshots.

    Examples
    --------
    >>> line = Grid.from_edges([(0, 1)], 100.0, 0.0)
    >>> solve_series(line, [[50, -50], [120, -120]]).verdict.map(str).tolist()
    ['normal', 'infeasible']
    """
    require_grid(grid)
    check_method(method)
    snapshots, scheduled_mw = _read_injections(grid, injections)
    for first in range(0, len(snapshots), 256):
        rows = slice(first, first + 256)
        grid._check_injections(scheduled_mw[rows].T, snapshots[rows])
    return FlowResult([solve_batch(Batch(grid, snapshots, scheduled_mw), method, None, executor)])


@dataclass(frozen=True, eq=False)
class _Plan:
    grid: Grid
    engine: Engine | None
    method: Method
    winding: Any


def solve_batch(
    batch: Batch, method: Method = "exact", winding: Any = None, executor: Any = None
) -> Solution:
    solution, count = Solution.empty(batch, method, winding), len(batch.snapshots)
    plan = _Plan(batch.grid, _engine(batch, method, winding), method, winding)
    if count == 1:
        _fill(plan, solution, threaded=False)
        return solution
    block = 1 if plan.engine is None else plan.engine.lanes_at_once(threaded=executor is None)
    parts = task_slices(count, block, executor)
    with progress_bar(count, "Snapshots") as bar:
        if executor is None:
            for rows in parts:
                _fill(plan, solution.part(rows), threaded=True)
                bar.update(len(solution.verdicts[rows]))
            return solution
        tasks = deque((rows, replace(batch.part(rows), grid=None)) for rows in parts)  # type: ignore[arg-type]
        for (rows, _), arrays in run_tasks(executor, _solve_part, plan, tasks):
            for whole, part in zip(solution.part(rows).arrays(), arrays, strict=True):
                whole[:] = part
            bar.update(len(arrays[0]))
    return solution


def _engine(batch: Batch, method: Method, winding: Any) -> Engine | None:
    grid, count = batch.grid, len(batch.snapshots)
    core = grid._layout.reduction.core
    is_worth_it = count >= _FEWEST_SNAPSHOTS_IN_LANES and method in ("exact", "linear")
    if not (is_worth_it and Engine.serves(grid)):
        return None
    sample = batch.part(slice(None, None, -(-count // _SNAPSHOTS_SAMPLED)))
    typical_mw = grid._layout.reduction.core_injection(sample.injection_mw().mean(axis=0))
    problem = replace(pose(grid, read_winding(core, winding)), injection_mw=typical_mw)
    return Engine.near(problem, count, linear=method == "linear")


def _solve_part(plan: _Plan, task: tuple[slice, Batch]) -> list[Any]:
    """Tasks travel without their grid, which each worker gets only once."""
    solution = Solution.empty(replace(task[1], grid=plan.grid), plan.method, plan.winding)
    _fill(plan, solution, threaded=False)
    return solution.arrays()


def _fill(plan: _Plan, solution: Solution, threaded: bool) -> None:
    if engine := plan.engine:
        count = len(solution.verdicts)
        engine.for_each(lambda rows: _fill_lanes(engine, solution.part(rows)), count, threaded)
    for row in np.flatnonzero(solution.verdicts == Verdict.UNDECIDED).tolist():
        solution.store(row, solution.state(row))


def _fill_lanes(engine: Engine, solution: Solution) -> None:
    core, reduction = engine.core, solution.batch.grid._layout.reduction
    node_mw = np.ascontiguousarray(solution.batch.injection_mw().T)
    injection_mw = reduction.core_injection(node_mw)
    with np.errstate(all="ignore"):
        if solution.method == "linear":
            angle: Floats = injection_mw - engine.problem.injection_mw[:, None]
            engine.kernels.solve(angle)
            angle += engine.anchor[:, None]
            shares: Floats = core.graph.across(angle) - engine.problem.shift[:, None]
            solution.verdicts[np.isfinite(angle).all(axis=0)] = Verdict.APPROXIMATE
        else:
            angle = engine.start(injection_mw.shape[1])
            converged = engine.settle(angle, injection_mw)
            shares = engine.shares(angle)
            solution.verdicts[converged & engine.survey(shares)[0]] = Verdict.NORMAL
        shares *= core.capacity_mw[:, None]
        solution.angle[:] = reduction.node_angle(angle).T
        solution.flow_mw[:] = reduction.edge_flow(shares, node_mw).T


def _read_injections(grid: Grid, injections: Any) -> tuple[pd.Index, Floats]:
    try:
        if np.iscomplexobj(injections):
            raise TypeError("they are complex")
        values_mw = np.array(injections, dtype=float, order="F")
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"The injections must be real numbers, as snapshots × nodes: {error}."
        ) from error
    if isinstance(injections, pd.DataFrame) and not injections.columns.equals(grid.nodes):
        values_mw = _in_node_order(grid, injections.columns, values_mw)
    if values_mw.ndim != 2 or values_mw.shape[1] != len(grid.nodes) or not len(values_mw):
        raise ModelError(
            f"The injections have shape {values_mw.shape}; give a row for each snapshot, and a "
            f"column for each of the {len(grid.nodes):,} nodes."
        )
    if isinstance(injections, pd.DataFrame):
        return injections.index, values_mw
    return pd.RangeIndex(len(values_mw), name="snapshot"), values_mw


def _in_node_order(grid: Grid, columns: pd.Index, values_mw: Floats) -> Floats:
    """Buses that are fused add up. A host's helper nodes may be left out."""
    names = grid._layout.names
    fused = [bus for bus, node in names.node_of_bus.items() if bus != node]
    known = pd.Index([*grid.nodes, *fused], tupleize_cols=False)
    place = {node: number for number, node in enumerate(grid.nodes)}
    owners = np.array([place[names.node_of_bus.get(label, label)] for label in known])
    node = owners[positions(list(columns), known, "table of injections")]
    lacking = [label for label in grid.nodes.delete(node) if not names.is_helper(label)]
    if lacking:
        raise ModelError(
            f"The injections lack a column for {names.nodes(lacking)}. If nothing is fed in "
            "there, use injections.reindex(columns=grid.nodes, fill_value=0)."
        )
    ordered_mw = np.zeros((len(values_mw), len(grid.nodes)), order="F")
    np.add.at(ordered_mw.T, node, values_mw.T)
    return ordered_mw
