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
from ...linalg.arrays import Floats
from ...network.options import ModelOptions
from ...parallel import Executor, progress_bar, run_tasks, task_slices
from ..messages import undecided_state
from ..single import check_method, pose, read_winding, solve
from .chord import ChordIteration
from .result import FlowResult, state_at

_FEWEST_SNAPSHOTS_BATCHED = 3
_SNAPSHOTS_SAMPLED = 64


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
    return FlowResult([solve_batch(Batch(grid, snapshots, scheduled_mw), method, None, executor)])


@dataclass(frozen=True, eq=False)
class _Plan:
    grid: Grid
    iteration: ChordIteration | None
    method: Method
    winding: Any


def solve_batch(
    batch: Batch, method: Method = "exact", winding: Any = None, executor: Any = None
) -> Solution:
    solution, count = Solution.empty(batch, method, winding), len(batch.snapshots)
    if count == 1:
        grid = batch.grid_at(0)
        state = undecided_state(grid, batch.obstacle) if batch.obstacle else None
        solution.store(0, state or solve(grid, method=method, winding=winding))
        return solution
    plan = _Plan(batch.grid, _chord_iteration(batch, method, winding), method, winding)
    block = (
        1 if plan.iteration is None else plan.iteration.scenarios_at_once(threaded=executor is None)
    )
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


def _chord_iteration(batch: Batch, method: Method, winding: Any) -> ChordIteration | None:
    grid, count = batch.grid, len(batch.snapshots)
    merged = grid.topology.solver_graph
    is_worth_it = count >= _FEWEST_SNAPSHOTS_BATCHED and method in ("exact", "linear")
    if not (is_worth_it and ChordIteration.serves(grid)):
        return None
    sample = batch.part(slice(None, None, -(-count // _SNAPSHOTS_SAMPLED)))
    typical_mw = grid.topology.bus_merge.merged_injection(sample.injection_mw().mean(axis=0))
    problem = replace(pose(grid, read_winding(merged, winding)), injection_mw=typical_mw)
    return ChordIteration.near(problem, count, linear=method == "linear")


def _solve_part(plan: _Plan, task: tuple[slice, Batch]) -> list[Any]:
    """Tasks travel without their grid, which each worker gets only once."""
    solution = Solution.empty(replace(task[1], grid=plan.grid), plan.method, plan.winding)
    _fill(plan, solution, threaded=False)
    return solution.arrays()


def _fill(plan: _Plan, solution: Solution, threaded: bool) -> None:
    if iteration := plan.iteration:
        count = len(solution.verdicts)
        iteration.for_each(
            lambda rows: _fill_batched(iteration, solution.part(rows)), count, threaded
        )
    for row in np.flatnonzero(solution.verdicts == Verdict.UNDECIDED).tolist():
        solution.store(row, state_at(solution, row))


def _fill_batched(iteration: ChordIteration, solution: Solution) -> None:
    merged, bus_merge = iteration.solver_graph, solution.batch.grid.topology.bus_merge
    node_mw = np.ascontiguousarray(solution.batch.injection_mw().T)
    injection_mw = bus_merge.merged_injection(node_mw)
    with np.errstate(all="ignore"):
        if solution.method == "linear":
            angle: Floats = injection_mw - iteration.problem.injection_mw[:, None]
            iteration.kernels.solve(angle)
            angle += iteration.anchor[:, None]
            shares: Floats = merged.graph.across(angle) - iteration.problem.shift[:, None]
            solution.verdicts[np.isfinite(angle).all(axis=0)] = Verdict.APPROXIMATE
        else:
            angle = iteration.start(injection_mw.shape[1])
            last_move = iteration.settle(angle, injection_mw)
            shares = iteration.shares(angle)
            solution.verdicts[iteration.survey(shares, last_move)[0]] = Verdict.NORMAL
        shares *= merged.capacity_mw[:, None]
        solution.angle[:] = bus_merge.node_angle(angle).T
        solution.flow_mw[:] = bus_merge.edge_flow(shares, node_mw).T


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
