"""The sine model as the driver runs it: the chord iteration in blocks, and else Newton."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...grid.equations import Problem, pose
from ...grid.model import Grid, redispatched
from ...grid.solver_graph import SolverGraph
from ...grid.state import State, Verdict
from ...linalg.arrays import Floats
from ...network.batch import Batch, Method, Outage
from ...network.solution import Solution
from ...proofs.certificates import Finding, classify, is_clearly_normal
from . import approximate
from .batched import BatchedSolver
from .messages import to_state, undecided_state
from .newton import minimise
from .single import solve_grid

_FEWEST_SNAPSHOTS_BATCHED = 3


class SineModel:
    is_sequential = False

    def __init__(
        self, batch: Batch, method: Method, winding: Any = None, outage_count: int = 0
    ) -> None:
        self.method, self.winding = method, winding
        count = len(batch.snapshots) * (outage_count or 1)
        if outage_count:
            serves = method != "corrected" or batch.grid.topology.losses is None
        else:
            serves = count >= _FEWEST_SNAPSHOTS_BATCHED and method in ("exact", "linear")
        self.batched, self.block_size, self.threads = None, 1, 1
        if serves and not batch.obstacle:
            self.batched = BatchedSolver.near(batch.typical().grid_at(0), count, method, winding)
        if self.batched:
            self.block_size, self.threads = self.batched.block_size, self.batched.kernels.threads()

    def outage_sizes(self) -> Floats:
        """Return a measure, by edge, of how much its outage changes."""
        if self.batched is None:
            return np.zeros(0)
        return np.abs(self.batched.grid.topology.bus_merge.edge_values(self.batched.flow_mw))

    def is_batched(self, outage: Outage | None) -> bool:
        if self.batched is None or self.method == "corrected":
            return False
        return outage is None or self.batched.can_take(outage)

    def solve_block(self, batch: Batch, outages: Sequence[Outage] | None) -> Solution:
        assert self.batched is not None
        return self.batched.solve(batch, outages)

    def solve_one(self, batch: Batch, outage: Outage | None) -> Solution:
        if outage is None or batch.obstacle:
            return Solution.of(batch, solve_snapshot(self.method, self.winding, batch))
        grid = batch.grid_at(0)
        state = self._on_the_old_ordering(grid, outage)
        return Solution.of(batch, state or solve_grid(outaged(grid, outage), self.method))

    def _on_the_old_ordering(self, grid: Grid, outage: Outage) -> State | None:
        """Refactorising costs far less than a new grid. Only a plain result is taken from this."""
        solver, is_plain = self.batched, grid.topology.losses is None and not len(outage.dead_nodes)
        if not (solver and is_plain and solver.can_take(outage)) or self.method == "linear":
            return None
        edges = [solver.merged_numbers[edge] for edge in outage.edges]
        problem = _without(pose(grid), edges)
        if self.method == "corrected":
            point, verdict = approximate.corrected(problem), Verdict.APPROXIMATE
            is_found = point.converged
        else:
            point = minimise(problem, solver.angle)
            verdict = Verdict.NORMAL
            whole = solver.anchor_graph
            shares: Floats = problem.solver_graph.on_sine_edges(np.sin(point.delta))[:, None]
            peak = np.abs(shares).max(axis=0)
            is_clear = is_clearly_normal(whole, 0 * peak, peak, shares[whole.negative_edges])[0]
            is_found = is_clear and classify(problem, point) is verdict
        point.delta[edges] = 0.0
        no_winding = np.zeros(0, dtype=np.int64)
        return to_state(grid, problem, point, Finding(verdict), no_winding) if is_found else None


def solve_snapshot(method: Method, winding: Any, batch: Batch) -> State:
    if batch.obstacle:
        return undecided_state(batch.grid_at(0), batch.obstacle)
    return solve_grid(batch.grid_at(0), method, winding)


def _without(problem: Problem, edges: list[int]) -> Problem:
    """A linear edge without capacity carries nothing and has no limit, and keeps the pattern."""
    merged = problem.solver_graph
    capacity_mw = merged.capacity_mw.copy()
    capacity_mw[edges] = 0.0
    linear_edges = np.append(merged.linear_edges, np.array(edges, dtype=np.intp))
    reduced = SolverGraph(merged.graph, capacity_mw, merged.shift, merged.grounds, linear_edges)
    reduced.borrow(merged.laplacian)
    return replace(problem, solver_graph=reduced)


def outaged(grid: Grid, outage: Outage) -> Grid:
    """Return the grid with these edges open, and with nothing left in what they cut off."""
    topology, dispatch = grid.topology, grid.dispatch
    is_live = np.ones(len(grid.nodes), dtype=bool)
    is_live[outage.dead_nodes] = False
    capacity_mw = np.where(is_live[topology.graph.start], topology.capacity_mw, 0.0)
    capacity_mw[list(outage.edges)] = 0.0
    weight = dispatch.slack_weight
    if dispatch.must_balance:
        weight = np.zeros(len(is_live))  # Each island's reference makes up what is cut off.
    return redispatched(
        grid,
        topology=replace(topology, capacity_mw=capacity_mw),
        scheduled_mw=dispatch.scheduled_mw * is_live,
        slack_weight=None if weight is None else weight * is_live,
    )
