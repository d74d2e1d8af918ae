"""Solves outages that leave the grid whole: in batches where it can, else one at a time."""

from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...grid.batch import Method
from ...grid.losses import Losses
from ...grid.model import Grid, redispatched
from ...grid.solver_graph import SolverGraph
from ...grid.state import Verdict, loading_of
from ...linalg.arrays import Floats, Ints, largest
from ...linalg.woodbury import Woodbury
from ...solvers import approximate
from ...solvers.batched.chord import ChordIteration
from ...solvers.certificates import classify
from ...solvers.newton import Point, Problem, minimise
from ...solvers.single import pose, solve

#: The numbers of the edges that fail together.
Outage = tuple[int, ...]

_HIGHEST_RANK = 8


@dataclass(eq=False)
class Rows:
    """The columns of the result. An edge of −1 stands for none."""

    verdict: Any
    loading: Floats
    angle: Floats
    angle_edge: Ints
    thermal_loading: Floats
    thermal_edge: Ints
    cut: Any

    @classmethod
    def blank(cls, count: int) -> "Rows":
        blanks = (Verdict.UNDECIDED, np.nan, np.nan, -1, np.nan, -1, None)
        kinds = (object, float, float, int, float, int, object)
        columns: list[Any] = [np.empty(count, kind) for kind in kinds]
        for column, blank in zip(columns, blanks, strict=True):
            column.fill(blank)
        return cls(*columns)

    def put(self, numbers: Ints, other: "Rows") -> None:
        for field in fields(self):
            getattr(self, field.name)[numbers] = getattr(other, field.name)


@dataclass(frozen=True, eq=False)
class Screen:
    grid: Grid
    method: Method
    iteration: ChordIteration | None
    threaded: bool

    @classmethod
    def of(cls, grid: Grid, method: Method, count: int, threaded: bool) -> "Screen":
        problem = pose(grid)
        iteration = None
        if ChordIteration.serves(grid):
            iteration = ChordIteration.near(problem, count, linear=method != "exact")
        return cls(grid, method, iteration, threaded)

    def alike_together(self, outages: list[Outage], numbers: Ints) -> Ints:
        """Sort by rank and by the flow that is lost, since a block waits for its slowest."""
        if self.iteration is None:
            return numbers
        at_anchor = self.iteration.problem.at(self.iteration.anchor)
        lost_mw = np.abs(self.grid.topology.bus_merge.edge_values(at_anchor.flow_mw)).tolist()
        keys = [(len(outage), sum(lost_mw[edge] for edge in outage)) for outage in outages]
        return np.array(sorted(numbers.tolist(), key=keys.__getitem__), dtype=np.intp)

    def run(self, outages: list[Outage]) -> Rows:
        rows = Rows.blank(len(outages))
        in_merged = [[self._merged_numbers[edge] for edge in outage] for outage in outages]
        rank = min(_HIGHEST_RANK, self.grid.topology.bus_merge.outages_keeping_winding)
        fits = [len(edges) <= rank and -1 not in edges for edges in in_merged]
        numbers, iteration = np.flatnonzero(fits), self.iteration
        if iteration is not None:

            def run_block(block: slice) -> None:
                with np.errstate(all="ignore"):
                    self._run_batched(
                        iteration, [in_merged[n] for n in numbers[block]], numbers[block], rows
                    )

            iteration.for_each(
                run_block, len(numbers), self.threaded and self.method != "corrected"
            )
        for number in np.flatnonzero(rows.verdict == Verdict.UNDECIDED).tolist():
            if not (
                iteration
                and fits[number]
                and self._run_newton(iteration, in_merged[number], number, rows)
            ):
                self._run_alone(outages[number], number, rows)
        return rows

    @cached_property
    def _merged_numbers(self) -> list[int]:
        numbers, edges = np.full(len(self.grid.edges), -1), self.grid.topology.bus_merge.edges
        numbers[edges] = np.arange(len(edges))
        return numbers.tolist()

    @cached_property
    def _per_rating(self) -> Floats:
        """1 / rating by edge, and 0 where there is none."""
        rating_mw = self.grid.topology.rating_mw
        if rating_mw is None:
            return np.zeros(len(self.grid.edges))
        return 1 / np.where(rating_mw > 0, rating_mw, np.inf)

    def _run_batched(
        self, iteration: ChordIteration, removed: list[list[int]], numbers: Ints, rows: Rows
    ) -> None:
        rank = max(1, *map(len, removed))
        padded = np.array([edges + [-1] * (rank - len(edges)) for edges in removed]).T
        woodbury = iteration.without(padded.clip(min=0), padded >= 0)
        angle = self._lodf_angles(iteration, woodbury)
        if self.method != "exact":
            for number, edges, dc_angle in zip(numbers, removed, angle.T, strict=True):
                self._run_approximation(iteration, edges, dc_angle, number, rows)
            return
        last_move = iteration.settle(angle, iteration.problem.injection_mw[:, None], woodbury)
        shares = iteration.shares(angle)
        shares[padded[woodbury.is_real], np.nonzero(woodbury.is_real)[1]] = 0.0
        done, loading, widest = iteration.survey(shares, last_move)

        bus_merge = self.grid.topology.bus_merge
        if self._per_rating[np.isinf(self.grid.topology.capacity_mw)].any():
            merged_mw = shares * iteration.solver_graph.capacity_mw[:, None]
            flow_mw = bus_merge.edge_flow(merged_mw, self.grid.dispatch.balanced_mw[:, None])
            thermal, hottest = iteration.kernels.peaks(flow_mw, self._per_rating)
        else:
            scale = np.abs(iteration.solver_graph.capacity_mw) * self._per_rating[bus_merge.edges]
            thermal, hottest = iteration.kernels.peaks(shares, scale)
            hottest = bus_merge.edges[hottest]
        at = numbers[done]
        rows.verdict[at], rows.loading[at] = Verdict.NORMAL, loading[done]
        rows.angle[at], rows.angle_edge[at] = (
            np.arcsin(loading[done]),
            bus_merge.edges[widest[done]],
        )
        if self._per_rating.any():
            rows.thermal_loading[at], rows.thermal_edge[at] = thermal[done], hottest[done]

    def _lodf_angles(self, iteration: ChordIteration, woodbury: Woodbury) -> Floats:
        """Reroute the lost flows by their LODFs. From the DC anchor, this gives the DC flow."""
        problem, edges = iteration.problem, woodbury.edges
        angle = iteration.start(edges.shape[1])
        delta = woodbury.across(angle) - problem.shift[edges]
        if iteration.weights is not iteration.solver_graph.capacity_mw:
            delta = np.where(
                np.isin(edges, iteration.solver_graph.linear_edges), delta, np.tan(delta)
            )
        amounts = woodbury.amounts(delta)
        step = iteration.scratch("step", *angle.shape)
        step.fill(0.0)
        iteration.kernels.advance(angle, step, woodbury.responses, amounts)
        return angle

    def _run_newton(
        self, iteration: ChordIteration, edges: list[int], number: int, rows: Rows
    ) -> bool:
        """Keep the ordering, but refactorise. Only a plain normal state is taken from this."""
        if self.method != "exact":
            return False
        problem = _without(iteration.problem, edges)
        point = minimise(problem, iteration.anchor)
        shares = problem.solver_graph.on_sine_edges(np.sin(point.delta))[:, None]
        is_clear = iteration.survey(shares, last_move=np.zeros(1))[0][0]
        if not is_clear or classify(problem, point) is not Verdict.NORMAL:
            return False
        self._put_point(Verdict.NORMAL, problem, point, number, rows)
        return True

    def _run_approximation(
        self, iteration: ChordIteration, edges: list[int], dc_angle: Floats, number: int, rows: Rows
    ) -> None:
        problem = _without(iteration.problem, edges)
        point = approximate.linear(problem, dc_angle)
        if largest(point.mismatch_mw / iteration.solver_graph.stiffness_mw) < 1e-9:
            point = approximate.corrected(problem, point) if self.method == "corrected" else point
            if point.converged:
                self._put_point(Verdict.APPROXIMATE, problem, point, number, rows)

    def _run_alone(self, outage: Outage, number: int, rows: Rows) -> None:
        state = solve(outaged(self.grid, outage), method=self.method)
        rows.verdict[number], rows.cut[number] = state.verdict, state.cut
        if state.solved:
            sine_delta = np.where(self.grid.topology.is_linear, 0.0, state.arrays.delta)
            self._put(state.arrays.flow_mw, sine_delta, number, rows)

    def _put_point(
        self, verdict: Verdict, problem: Problem, point: Point, number: int, rows: Rows
    ) -> None:
        bus_merge = self.grid.topology.bus_merge
        rows.verdict[number] = verdict
        flow_mw = bus_merge.edge_flow(point.flow_mw, self.grid.dispatch.balanced_mw)
        self._put(
            flow_mw,
            bus_merge.edge_values(problem.solver_graph.on_sine_edges(point.delta)),
            number,
            rows,
        )

    def _put(self, flow_mw: Floats, delta: Floats, number: int, rows: Rows) -> None:
        rows.loading[number] = largest(loading_of(self.grid, flow_mw))
        rows.angle[number], rows.angle_edge[number] = largest(delta), np.abs(delta).argmax()
        if self._per_rating.any():
            thermal = np.abs(flow_mw) * self._per_rating
            rows.thermal_loading[number], rows.thermal_edge[number] = (
                thermal.max(),
                thermal.argmax(),
            )


def outaged(grid: Grid, outage: Outage) -> Grid:
    """Return the grid with these edges open."""
    topology = grid.topology
    is_kept = ~np.isin(np.arange(len(grid.edges)), outage)
    losses = topology.losses and Losses(*(values * is_kept for values in astuple(topology.losses)))
    capacity_mw = np.where(is_kept, topology.capacity_mw, 0.0)
    return redispatched(grid, topology=replace(topology, capacity_mw=capacity_mw, losses=losses))


def _without(problem: Problem, edges: list[int]) -> Problem:
    """A linear edge without capacity carries nothing and has no limit, and keeps the pattern."""
    merged = problem.solver_graph
    capacity_mw = merged.capacity_mw.copy()
    capacity_mw[edges] = 0.0
    linear_edges = np.append(merged.linear_edges, np.array(edges, dtype=np.intp))
    reduced = SolverGraph(merged.graph, capacity_mw, merged.shift, merged.grounds, linear_edges)
    reduced.borrow(merged.laplacian)
    return replace(problem, solver_graph=reduced)
