"""Many snapshots of one grid."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...adapters.inputs import GridSource, to_grid
from ...errors import ModelError
from ...grid.batch import Batch, Method, Solution
from ...grid.model import Grid
from ...grid.parsing import positions
from ...grid.state import Verdict
from ...linalg.arrays import Bools, Floats
from ...network.options import ModelOptions
from ...parallel import Executor, progress_bar, run_tasks, task_slices
from ..messages import undecided_state
from ..single import check_method, solve_grid
from .result import FlowResult, state_at, warn_of_doubt
from .solver import BatchedSolver

_FEWEST_SNAPSHOTS_BATCHED = 3


def solve_series(
    grid: GridSource,
    injections: pd.DataFrame | ArrayLike,
    *,
    method: Method = "exact",
    executor: Executor | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> FlowResult:
    """Solve many sets of injections on one factorisation, with the verdicts of `solve`.

    Parameters
    ----------
    grid, snapshot, **model
        As in `to_grid`. Its slack balances each snapshot.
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
    grid = to_grid(grid, snapshot=snapshot, **model)
    check_method(method)
    snapshots, scheduled_mw = _read_injections(grid, injections)
    for first in range(0, len(snapshots), 256):
        rows = slice(first, first + 256)
        grid.dispatch.check(scheduled_mw[rows].T, snapshots[rows])
    solutions = [solve_batch(Batch(grid, snapshots, scheduled_mw), method, None, executor)]
    warn_of_doubt(solutions)
    return FlowResult(solutions)


@dataclass(frozen=True, eq=False)
class _Plan:
    grid: Grid
    solver: BatchedSolver | None
    method: Method
    winding: Any


def solve_batch(
    batch: Batch, method: Method = "exact", winding: Any = None, executor: Any = None
) -> Solution:
    solution, count = Solution.empty(batch, method, winding), len(batch.snapshots)
    if count == 1:
        grid = batch.grid_at(0)
        state = undecided_state(grid, batch.obstacle) if batch.obstacle else None
        solution.store(0, state or solve_grid(grid, method, winding))
        return solution
    solver = None
    if count >= _FEWEST_SNAPSHOTS_BATCHED and method in ("exact", "linear"):
        solver = BatchedSolver.near(batch.typical(), count, method, winding)
    plan = _Plan(batch.grid, solver, method, winding)
    block = 1 if solver is None else solver.block_size * (1 if executor else solver.threads)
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


def _solve_part(plan: _Plan, task: tuple[slice, Batch]) -> list[Any]:
    """Tasks travel without their grid, which each worker gets only once."""
    solution = Solution.empty(replace(task[1], grid=plan.grid), plan.method, plan.winding)
    _fill(plan, solution, threaded=False)
    return solution.arrays()


def _fill(plan: _Plan, solution: Solution, threaded: bool) -> None:
    is_open = np.ones(len(solution.verdicts), dtype=bool)
    if solver := plan.solver:

        def fill(rows: slice) -> None:
            is_open[rows] = ~_fill_block(solver, solution.part(rows))

        solver.for_each(fill, len(is_open), threaded)
    for row in np.flatnonzero(is_open).tolist():
        solution.store(row, state_at(solution, row))


@np.errstate(all="ignore")
def _fill_block(solver: BatchedSolver, solution: Solution) -> Bools:
    block = solver.solve(solution.batch)
    found = [block.angle, block.flow_mw, block.draws_mw]
    if estimate := block.estimate:
        found += [estimate.voltage_pu, estimate.into_ends_mvar, estimate.mismatch_pu]
    solution.verdicts.fill(Verdict.APPROXIMATE if solver.is_linear else Verdict.NORMAL)
    for kept, values in zip(solution.arrays()[1:], found, strict=False):
        assert values is not None
        np.moveaxis(kept, 0, -1)[...] = values[..., : len(kept)]
    return block.is_accepted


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
    names = grid.topology.names
    fused = [bus for bus, node in names.node_of_bus.items() if bus != node]
    known = pd.Index([*grid.nodes, *fused], tupleize_cols=False)
    place = {node: number for number, node in enumerate(grid.nodes)}
    owners = np.array([place[names.node_of_bus.get(label, label)] for label in known])
    node = owners[positions(list(columns), known, "table of injections")]
    lacking = [label for label in grid.nodes.delete(node) if not names.is_helper(label)]
    if lacking:
        raise ModelError(
            f"The injections lack a column for {names.nodes(lacking)}. If nothing is fed in "
            "there, use injections.reindex(columns=injections.columns.union(grid.nodes, "
            "sort=False), fill_value=0)."
        )
    ordered_mw = np.zeros((len(values_mw), len(grid.nodes)), order="F")
    np.add.at(ordered_mw.T, node, values_mw.T)
    return ordered_mw
