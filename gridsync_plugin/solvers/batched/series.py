"""Many snapshots of one grid."""

from collections import deque
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...adapters.base import Reader
from ...adapters.hosts import reader_of
from ...adapters.inputs import GridSource, opened, to_grid
from ...errors import ModelError, each_warning_once
from ...grid.batch import Batch, Method, Solution
from ...grid.model import Grid
from ...grid.state import Verdict
from ...linalg.arrays import Bools
from ...network.build import build_batches
from ...network.model import Network
from ...network.options import ModelOptions
from ...parallel import Executor, progress_bar, run_tasks, task_slices
from ..messages import undecided_state
from ..single import check_method, solve_grid
from .injections import read_injections
from .result import FlowResult, state_at, warn_of_doubt
from .solver import BatchedSolver

_FEWEST_SNAPSHOTS_BATCHED = 3


#: ``{("load", "p_mw"): frame, ...}``, each frame with a row for each step.
Profiles = Mapping[tuple[str, str], pd.DataFrame]


def solve_series(
    grid: GridSource,
    injections: Profiles | pd.DataFrame | ArrayLike | None = None,
    *,
    profiles: Profiles | None = None,
    method: Method = "exact",
    executor: Executor | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> FlowResult:
    """Solve many steps on one factorisation, with the verdicts of `solve`.

    Parameters
    ----------
    grid, snapshot, **model
        As in `to_grid`. The network is left as it is, and its slack balances each step.
    injections
        Profiles, or else MW as steps × nodes: a frame with a column for each node, or an array.
    profiles
        ``{("load", "p_mw"): frame, ...}``, each frame as steps × the indices of that table, as
        SimBench gives them. What has no profile keeps the network's own value.
    method
        As in `solve`.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the steps.

    Returns
    -------
    FlowResult
        A step without a state has its verdict and NaN, and the others stand.

    Raises
    ------
    ModelError
        If a profile names an unknown element, has a gap, or has other steps than the rest.

    Examples
    --------
    >>> line = Grid.from_edges([(0, 1)], 100.0, 0.0)
    >>> solve_series(line, [[50, -50], [120, -120]]).verdict.map(str).tolist()
    ['normal', 'infeasible']
    """
    check_method(method)
    if (injections is None) == (profiles is None):
        raise ModelError("Give either profiles, or injections by node.")
    profiles = injections if isinstance(injections, Mapping) else profiles
    if profiles is None:
        grid, order = to_grid(grid, snapshot=snapshot, **model), None
        steps, scheduled_mw = read_injections(grid, injections)
        if not np.isfinite(scheduled_mw.sum()) or grid.dispatch.must_balance:
            for first in range(0, len(steps), 256):
                grid.dispatch.check(scheduled_mw[first:][:256].T, steps[first:][:256])
        solutions = [solve_batch(Batch(grid, steps, scheduled_mw), method, None, executor)]
    else:
        if snapshot is not None:
            raise ModelError("Profiles bring their own steps; leave snapshot out.")
        with opened(grid) as net, each_warning_once():
            reader = profile_reader(net, model)
            solutions = solve_networks(
                reader.read_profiles(profiles), reader.options, method, executor
            )
            order = reader.snapshot_order()
    warn_of_doubt(solutions)
    return FlowResult(solutions, order)


def profile_reader(net: Any, model: Mapping[str, Any]) -> Reader:
    if isinstance(net, Grid):
        raise ModelError("A Grid has no elements for profiles; pass the network that it came from.")
    return reader_of(net, model)


def solve_networks(
    networks: Iterable[Network], options: ModelOptions, method: Method, executor: Executor | None
) -> list[Solution]:
    batches = (batch for network in networks for batch in build_batches(network, options))
    return [solve_batch(batch, method, None, executor) for batch in batches]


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
