"""Solves outages that leave the grid whole: in lanes where it can, else one at a time."""

from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..grid.arrays import Floats, Ints, largest
from ..grid.core import Core
from ..grid.losses import Losses
from ..grid.model import Grid
from ..grid.state import Verdict, loading_of
from ..solvers import approximate
from ..solvers.judge import classify
from ..solvers.lanes.engine import Engine, Removal
from ..solvers.newton import Point, Problem, minimise
from ..solvers.single import Method, pose, solve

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
    engine: Engine | None
    threaded: bool

    @classmethod
    def of(cls, grid: Grid, method: Method, count: int, threaded: bool) -> "Screen":
        problem = pose(grid)
        # With large shifts in loops, which state has z = 0 can depend on the outage.
        has_lanes = Engine.serves(grid) and largest(problem.shift) < np.pi / 4
        engine = Engine.near(problem, count, linear=method != "exact") if has_lanes else None
        return cls(grid, method, engine, threaded)

    def alike_together(self, outages: list[Outage], numbers: Ints) -> Ints:
        """Sort by rank and by the flow that is lost, since a block waits for its slowest lane."""
        if self.engine is None:
            return numbers
        at_anchor = self.engine.problem.at(self.engine.anchor)
        lost_mw = np.abs(self.grid._layout.reduction.edge_values(at_anchor.flow_mw)).tolist()
        keys = [(len(outage), sum(lost_mw[edge] for edge in outage)) for outage in outages]
        return np.array(sorted(numbers.tolist(), key=keys.__getitem__), dtype=np.intp)

    def run(self, outages: list[Outage]) -> Rows:
        rows = Rows.blank(len(outages))
        in_core = [[self._core_numbers[edge] for edge in outage] for outage in outages]
        fits = [len(edges) <= _HIGHEST_RANK and -1 not in edges for edges in in_core]
        numbers, engine = np.flatnonzero(fits), self.engine
        if engine is not None:

            def run_block(block: slice) -> None:
                with np.errstate(all="ignore"):
                    self._run_lanes(
                        engine, [in_core[n] for n in numbers[block]], numbers[block], rows
                    )

            engine.for_each(run_block, len(numbers), self.threaded and self.method != "corrected")
        for number in np.flatnonzero(rows.verdict == Verdict.UNDECIDED).tolist():
            if not (
                engine and fits[number] and self._run_newton(engine, in_core[number], number, rows)
            ):
                self._run_alone(outages[number], number, rows)
        return rows

    @cached_property
    def _core_numbers(self) -> list[int]:
        numbers, edges = np.full(len(self.grid.edges), -1), self.grid._layout.reduction.edges
        numbers[edges] = np.arange(len(edges))
        return numbers.tolist()

    @cached_property
    def _per_rating(self) -> Floats:
        """1 / rating by edge, and 0 where there is none."""
        rating_mw = self.grid._layout.rating_mw
        if rating_mw is None:
            return np.zeros(len(self.grid.edges))
        return 1 / np.where(rating_mw > 0, rating_mw, np.inf)

    def _run_lanes(
        self, engine: Engine, removed: list[list[int]], numbers: Ints, rows: Rows
    ) -> None:
        rank = max(1, *map(len, removed))
        padded = np.array([edges + [-1] * (rank - len(edges)) for edges in removed]).T
        removal = engine.removal(padded.clip(min=0), padded >= 0)
        angle = self._first_angles(engine, removal)
        if self.method != "exact":
            for number, edges, dc_angle in zip(numbers, removed, angle.T, strict=True):
                self._run_approximation(engine, edges, dc_angle, number, rows)
            return
        converged = engine.settle(angle, engine.problem.injection_mw[:, None], removal)
        shares = engine.shares(angle)
        shares[padded[removal.is_real], np.nonzero(removal.is_real)[1]] = 0.0
        is_clear, loading, widest = engine.survey(shares)

        reduction, done = self.grid._layout.reduction, converged & is_clear
        if self._per_rating[np.isinf(self.grid._layout.capacity_mw)].any():
            core_mw = shares * engine.core.capacity_mw[:, None]
            flow_mw = reduction.edge_flow(core_mw, self.grid._injection_mw[:, None])
            thermal, hottest = engine.kernels.peaks(flow_mw, self._per_rating)
        else:
            scale = np.abs(engine.core.capacity_mw) * self._per_rating[reduction.edges]
            thermal, hottest = engine.kernels.peaks(shares, scale)
            hottest = reduction.edges[hottest]
        at = numbers[done]
        rows.verdict[at], rows.loading[at] = Verdict.NORMAL, loading[done]
        rows.angle[at], rows.angle_edge[at] = (
            np.arcsin(loading[done]),
            reduction.edges[widest[done]],
        )
        if self._per_rating.any():
            rows.thermal_loading[at], rows.thermal_edge[at] = thermal[done], hottest[done]

    def _first_angles(self, engine: Engine, removal: Removal) -> Floats:
        """Reroute the lost flows linearly. From the DC anchor, this is the outage's DC flow."""
        problem, edges = engine.problem, removal.edges
        angle = engine.start(edges.shape[1])
        delta = engine.across(angle, edges) - problem.shift[edges]
        if engine.weights is not engine.core.capacity_mw:
            delta = np.where(np.isin(edges, engine.core.linear_edges), delta, np.tan(delta))
        amounts = np.einsum("lrs,sl->rl", removal.gains, delta)
        step = engine.scratch("step", *angle.shape)
        step.fill(0.0)
        engine.kernels.advance(angle, step, removal.responses, amounts)
        return angle

    def _run_newton(self, engine: Engine, edges: list[int], number: int, rows: Rows) -> bool:
        """Keep the ordering, but refactorise. Only a plain normal state is taken from this."""
        if self.method != "exact":
            return False
        problem = _without(engine.problem, edges)
        point = minimise(problem, engine.anchor)
        shares = problem.core.on_sine_edges(np.sin(point.delta))[:, None]
        if classify(problem, point) is not Verdict.NORMAL or not engine.survey(shares)[0][0]:
            return False
        self._put_point(Verdict.NORMAL, problem, point, number, rows)
        return True

    def _run_approximation(
        self, engine: Engine, edges: list[int], dc_angle: Floats, number: int, rows: Rows
    ) -> None:
        problem = _without(engine.problem, edges)
        point = approximate.linear(problem, dc_angle)
        if largest(point.mismatch_mw / engine.core.stiffness_mw) < 1e-9:
            point = approximate.corrected(problem, point) if self.method == "corrected" else point
            if point.converged:
                self._put_point(Verdict.APPROXIMATE, problem, point, number, rows)

    def _run_alone(self, outage: Outage, number: int, rows: Rows) -> None:
        state = solve(outaged(self.grid, outage), method=self.method)
        rows.verdict[number], rows.cut[number] = state.verdict, state.cut
        if state.solved:
            sine_delta = np.where(self.grid._layout.is_linear, 0.0, state._delta)
            self._put(state._flow_mw, sine_delta, number, rows)

    def _put_point(
        self, verdict: Verdict, problem: Problem, point: Point, number: int, rows: Rows
    ) -> None:
        reduction = self.grid._layout.reduction
        rows.verdict[number] = verdict
        flow_mw = reduction.edge_flow(point.flow_mw, self.grid._injection_mw)
        self._put(
            flow_mw, reduction.edge_values(problem.core.on_sine_edges(point.delta)), number, rows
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
    layout = grid._layout
    is_kept = ~np.isin(np.arange(len(grid.edges)), outage)
    losses = layout.losses and Losses(*(values * is_kept for values in astuple(layout.losses)))
    capacity_mw = np.where(is_kept, layout.capacity_mw, 0.0)
    return replace(grid, _layout=replace(layout, capacity_mw=capacity_mw, losses=losses))


def _without(problem: Problem, edges: list[int]) -> Problem:
    """A linear edge without capacity carries nothing and has no limit, and keeps the pattern."""
    core = problem.core
    capacity_mw = core.capacity_mw.copy()
    capacity_mw[edges] = 0.0
    linear_edges = np.append(core.linear_edges, np.array(edges, dtype=np.intp))
    reduced = Core(core.graph, capacity_mw, core.shift, core.grounds, linear_edges)
    reduced.borrow(core.laplacian)
    return replace(problem, core=reduced)
