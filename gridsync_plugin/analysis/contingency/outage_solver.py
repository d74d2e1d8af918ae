"""Solves outages in batches where it can, and else one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ...errors import ModelError
from ...grid.batch import Batch, Method
from ...grid.solver_graph import SolverGraph
from ...grid.state import State, Verdict
from ...linalg.arrays import Floats, Ints
from ...solvers import approximate
from ...solvers.batched.block import Block
from ...solvers.batched.solver import BatchedSolver, Outage
from ...solvers.certificates import Finding, classify, is_clearly_normal
from ...solvers.messages import to_state, undecided_state
from ...solvers.newton import Point, Problem, minimise
from ...solvers.single import pose, solve_grid
from .islanding import outaged


def check_outage_method(method: str) -> None:
    if method not in ("exact", "corrected", "linear"):
        raise ModelError(f'Unknown method {method!r}; choose "exact", "corrected" or "linear".')


class Listener(Protocol):
    """Is told of each scenario once, by its number. Blocks may come from several threads."""

    def take_block(self, numbers: Ints, block: Block, batch: Batch, verdict: Verdict) -> None:
        """Only the block's accepted scenarios count."""

    def take_state(self, number: int, state: State) -> None: ...


@dataclass(frozen=True, eq=False)
class OutageSolver:
    batch: Batch
    method: Method
    batched: BatchedSolver | None
    threaded: bool

    @classmethod
    def of(cls, batch: Batch, method: Method, count: int, threaded: bool) -> Self:
        has_losses = batch.grid.topology.losses is not None
        serves = not batch.obstacle and not (method == "corrected" and has_losses)
        batched = BatchedSolver.near(batch.typical(), count, method) if serves else None
        return cls(batch, method, batched, threaded)

    @property
    def scenarios_at_once(self) -> int:
        solver = self.batched
        return solver.block_size * (solver.threads if self.threaded else 1) if solver else 1

    def alike_together(self, outages: Sequence[Outage]) -> Ints:
        """Order by rank and by the flow that is lost, since a block waits for its slowest."""
        if self.batched is None:
            return np.arange(len(outages))
        merge = self.batch.grid.topology.bus_merge
        lost_mw = np.abs(merge.edge_values(self.batched.flow_mw)).tolist()
        keys = [
            (len(edges), len(dead) > 0, sum(lost_mw[edge] for edge in edges))
            for edges, dead in outages
        ]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)

    def run(self, rows: Ints, outages: Sequence[Outage], listener: Listener) -> None:
        """Solve each outage in the snapshot of its row."""
        is_open, solver = np.ones(len(outages), dtype=bool), self.batched
        fitting = np.flatnonzero([bool(solver and solver.can_take(each)) for each in outages])

        def run_block(part: slice) -> None:
            assert solver is not None
            numbers = fitting[part]
            is_one = (rows[numbers] == rows[numbers[0]]).all()
            batch = self.batch.part(rows[numbers[:1] if is_one else numbers])
            block = solver.solve(batch, [outages[number] for number in numbers])
            verdict = Verdict.APPROXIMATE if solver.is_linear else Verdict.NORMAL
            with np.errstate(all="ignore"):
                listener.take_block(numbers, block, batch, verdict)
            is_open[numbers] = ~block.is_accepted

        if solver and self.method != "corrected":
            solver.for_each(run_block, len(fitting), self.threaded)
        for number in np.flatnonzero(is_open).tolist():
            listener.take_state(number, self._state(int(rows[number]), outages[number]))

    def _state(self, row: int, outage: Outage) -> State:
        grid, solver = self.batch.grid_at(row), self.batched
        if self.batch.obstacle:
            return undecided_state(grid, self.batch.obstacle)
        is_plain = grid.topology.losses is None and not len(outage.dead_nodes)
        if solver and is_plain and solver.can_take(outage):
            problem = _without(pose(grid), [solver.merged_numbers[edge] for edge in outage.edges])
            if found := self._on_the_old_ordering(problem, solver):
                winding = np.zeros(0, dtype=np.int64)
                return to_state(grid, problem, found[0], Finding(found[1]), winding)
        return solve_grid(outaged(grid, outage), self.method)

    def _on_the_old_ordering(
        self, problem: Problem, solver: BatchedSolver
    ) -> tuple[Point, Verdict] | None:
        """Refactorising costs far less than a new grid. Only a plain result is taken from this."""
        if self.method == "corrected":
            point = approximate.corrected(problem)
            return (point, Verdict.APPROXIMATE) if point.converged else None
        if self.method == "linear":
            return None
        point, whole = minimise(problem, solver.angle), solver.anchor_graph
        shares: Floats = problem.solver_graph.on_sine_edges(np.sin(point.delta))[:, None]
        peak = np.abs(shares).max(axis=0)
        is_clear = is_clearly_normal(whole, 0 * peak, peak, shares[whole.negative_edges])[0]
        is_normal = is_clear and classify(problem, point) is Verdict.NORMAL
        return (point, Verdict.NORMAL) if is_normal else None


def _without(problem: Problem, edges: list[int]) -> Problem:
    """A linear edge without capacity carries nothing and has no limit, and keeps the pattern."""
    merged = problem.solver_graph
    capacity_mw = merged.capacity_mw.copy()
    capacity_mw[edges] = 0.0
    linear_edges = np.append(merged.linear_edges, np.array(edges, dtype=np.intp))
    reduced = SolverGraph(merged.graph, capacity_mw, merged.shift, merged.grounds, linear_edges)
    reduced.borrow(merged.laplacian)
    return replace(problem, solver_graph=reduced)
