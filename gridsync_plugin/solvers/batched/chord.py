"""The chord iteration: many scenarios step on the Jacobian of one state near them all.

It only ever accepts a scenario as clearly normal. Whatever stalls, comes near 90° or
leaves the convex region goes to the full solver, which alone gives other verdicts.
"""

import math
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...grid.model import Grid
from ...grid.solver_graph import SolverGraph
from ...grid.state import Verdict
from ...linalg.arrays import RIGHT_ANGLE, Bools, Floats, Ints
from ...linalg.woodbury import Woodbury
from ..certificates import classify, is_clearly_normal
from ..convexity import convex_angle
from ..newton import STEP_TOLERANCE, Problem, minimise
from .numpy_kernels import NumpyKernels

#: Edges × scenarios below which numpy is done before numba would have loaded.
WORK_WORTH_COMPILING = 3_000_000
#: Scenarios are taken so many at a time that an array of them has about this many numbers.
_VALUES_IN_CACHE = 300_000
_MOST_STEPS = 40
_SLOWEST_CONTRACTION = 0.6


@dataclass(frozen=True, eq=False)
class ChordIteration:
    problem: Problem
    #: The angles that every scenario starts from, and the weights of the factors.
    anchor: Floats
    weights: Floats
    compile: bool

    @staticmethod
    def serves(grid: Grid) -> bool:
        merged = grid.topology.solver_graph
        return (
            grid.topology.losses is None
            and merged.graph.edge_count > 0
            and not merged.is_ill_scaled
        )

    @classmethod
    def near(cls, problem: Problem, scenario_count: int, linear: bool = False) -> "ChordIteration":
        """Anchor at the problem's normal state; failing that, or if asked, at its DC flow."""
        merged = problem.solver_graph
        is_loaded = f"{__package__}.numba_kernels" in sys.modules
        least_work = WORK_WORTH_COMPILING / 100 if is_loaded else WORK_WORTH_COMPILING
        compile = scenario_count * merged.graph.edge_count >= least_work
        if not linear:
            point = minimise(problem)
            if classify(problem, point) is Verdict.NORMAL:
                return cls(
                    problem, point.angle, merged.capacity_mw * problem.slope(point.delta), compile
                )
        angle = merged.linear_angle(problem.injection_mw, problem.shift)
        return cls(problem, angle, merged.capacity_mw, compile)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("kernels", "_local")}

    @property
    def solver_graph(self) -> SolverGraph:
        return self.problem.solver_graph

    @property
    def width(self) -> int:
        return int(
            np.clip(_VALUES_IN_CACHE // self.solver_graph.graph.node_count // 16 * 16, 16, 256)
        )

    @cached_property
    def kernels(self) -> NumpyKernels:
        arguments = (self.solver_graph, self.problem.shift, self.weights)
        factors = self.solver_graph.laplacian.factors(self.weights) if self.compile else None
        if factors is not None:
            with suppress(ImportError, RuntimeError):  # No numba, or nowhere to keep its cache.
                from .numba_kernels import NumbaKernels

                return NumbaKernels(*arguments, factors)
        return NumpyKernels(*arguments)

    @property
    def threads(self) -> int:
        return (
            1
            if type(self.kernels) is NumpyKernels
            else sys.modules["numba"].config.NUMBA_NUM_THREADS
        )

    def scenarios_at_once(self, threaded: bool) -> int:
        return self.width * (self.threads if threaded else 1)

    def for_each(self, work: Callable[[slice], None], count: int, threaded: bool) -> None:
        """Call ``work`` on each block of scenarios."""
        blocks: Iterable[slice] = (slice(at, at + self.width) for at in range(0, count, self.width))
        convex_angle(self.solver_graph)  # Worked out before threads ask for it.
        if threaded and self.threads > 1 and count > self.width:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(work, blocks))
        else:
            for block in blocks:
                work(block)

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def scratch(self, name: str, *shape: int) -> Floats:
        """Return this thread's array of that name. Fresh memory costs as much as the arithmetic."""
        arrays, size = vars(self._local), math.prod(shape)
        if name not in arrays or len(arrays[name]) < size:
            arrays[name] = np.empty(size)
        return arrays[name][:size].reshape(shape)

    def start(self, scenarios: int) -> Floats:
        angle = self.scratch("angle", len(self.anchor), scenarios)
        angle[:] = self.anchor[:, None]
        return angle

    def shares(self, angle: Floats) -> Floats:
        """Return f/K. It stays at ±1 beyond 90°."""
        shares = self.scratch("shares", self.solver_graph.graph.edge_count, angle.shape[1])
        self.kernels.shares(angle, shares)
        return shares

    def without(self, edges: Ints, is_real: Bools) -> Woodbury:
        graph = self.solver_graph.graph
        room = self.scratch("responses", len(edges), graph.node_count, edges.shape[1])
        return Woodbury.of(graph, self.weights, self.kernels.solve, edges, is_real, room)

    def settle(
        self, angle: Floats, injection_mw: Floats, woodbury: Woodbury | None = None
    ) -> Floats:
        """Iterate in place. Return each scenario's largest move in its last step."""
        kernels, scenarios = self.kernels, angle.shape[1]
        step, previous = self.scratch("step", *angle.shape), np.full(scenarios, np.inf)
        is_active = np.ones(scenarios, dtype=bool)
        extra = np.empty((0, *angle.shape)) if woodbury is None else woodbury.responses
        amounts: Floats = np.empty((0, scenarios))
        for count in range(_MOST_STEPS):
            kernels.mismatch(angle, injection_mw, step)
            if woodbury is not None:
                self._give_back(angle, woodbury, step)
            kernels.solve(step)
            if woodbury is not None:
                amounts = woodbury.amounts(woodbury.across(step))
            size = kernels.advance(angle, step, extra, amounts)
            # No edge's angle moves by more than twice the largest move of a node.
            converged = 2 * size <= STEP_TOLERANCE
            is_active &= ~converged & ((size <= _SLOWEST_CONTRACTION * previous) | (count < 3))
            previous = size
            if not is_active.any():
                break
            if is_active.sum() <= scenarios // 3 and scenarios > 8:
                live = np.flatnonzero(is_active)
                rest = angle.take(live, axis=1)
                own_mw = injection_mw if injection_mw.shape[1] == 1 else injection_mw[:, live]
                size[live] = self.settle(rest, own_mw, woodbury and woodbury.part(live))
                angle[:, live] = rest
                break
        return size

    def survey(self, shares: Floats, last_move: Floats) -> tuple[Bools, Floats, Ints]:
        """Tell which scenarios are clearly normal, with the highest loading, and its edge."""
        merged = self.solver_graph
        loading, edge = self.kernels.peaks(shares, merged.on_sine_edges(np.ones(len(shares))))
        is_clear = is_clearly_normal(merged, last_move, loading, shares[merged.negative_edges])
        return is_clear, loading, edge

    def _give_back(self, angle: Floats, woodbury: Woodbury, mismatch_mw: Floats) -> None:
        """The kernels have taken out flows on the removed edges too."""
        merged, edges, scenarios = self.solver_graph, woodbury.edges, np.arange(angle.shape[1])
        delta = woodbury.across(angle) - self.problem.shift[edges]
        share = np.sin(delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE))
        if len(merged.linear_edges):
            share = np.where(np.isin(edges, merged.linear_edges), delta, share)
        for edge, flow_mw in zip(
            edges, merged.capacity_mw[edges] * share * woodbury.is_real, strict=True
        ):
            mismatch_mw[merged.graph.start[edge], scenarios] += flow_mw
            mismatch_mw[merged.graph.end[edge], scenarios] -= flow_mw
