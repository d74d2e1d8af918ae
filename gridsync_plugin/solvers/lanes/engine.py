"""Iterates many lanes on the factors of one state that is near them all.

The engine only ever accepts a lane as clearly normal. Whatever stalls, comes near 90° or
leaves the convex region goes to the full solver, which alone gives other verdicts.
"""

import math
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...grid.arrays import RIGHT_ANGLE, Bools, Floats, Ints
from ...grid.core import Core
from ...grid.model import Grid
from ...grid.state import Verdict
from ..convexity import convex_angle
from ..judge import classify
from ..newton import STEP_TOLERANCE, Problem, minimise
from .plain import PlainKernels

#: Edges × lanes below which numpy is done before numba would have loaded.
WORK_WORTH_COMPILING = 3_000_000
#: Lanes are taken so many at a time that an array of them has about this many numbers.
_VALUES_IN_CACHE = 300_000
_MOST_STEPS = 40
_SLOWEST_CONTRACTION = 0.6
_HIGHEST_CLEAR_LOADING = np.cos(0.05)


@dataclass(frozen=True, eq=False)
class Removal:
    """Edges that each lane lacks, with the low-rank terms that take them out of the factors.

    Arrays have a row for each rank. Lanes that lack fewer edges are padded with a weight of 0.
    """

    edges: Ints
    is_real: Bools
    #: The potentials of a unit transfer across each removed edge: ranks × nodes × lanes.
    responses: Floats
    #: Lanes × ranks × ranks: from the angle that a step opens, to the transfers that undo it.
    gains: Floats


@dataclass(frozen=True, eq=False)
class Engine:
    problem: Problem
    #: The angles that every lane starts from, and the weights of the factors.
    anchor: Floats
    weights: Floats
    compile: bool

    @staticmethod
    def serves(grid: Grid) -> bool:
        core = grid._layout.reduction.core
        return grid._layout.losses is None and core.graph.edge_count > 0 and not core.is_ill_scaled

    @classmethod
    def near(cls, problem: Problem, lane_count: int, linear: bool = False) -> "Engine":
        """Anchor at the problem's normal state; failing that, or if asked, at its DC flow."""
        core = problem.core
        is_loaded = f"{__package__}.compiled" in sys.modules
        least_work = WORK_WORTH_COMPILING / 100 if is_loaded else WORK_WORTH_COMPILING
        compile = lane_count * core.graph.edge_count >= least_work
        if not linear:
            point = minimise(problem)
            if classify(problem, point) is Verdict.NORMAL:
                return cls(
                    problem, point.angle, core.capacity_mw * problem.slope(point.delta), compile
                )
        angle = core.linear_angle(problem.injection_mw, problem.shift)
        return cls(problem, angle, core.capacity_mw, compile)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("kernels", "_local")}

    @property
    def core(self) -> Core:
        return self.problem.core

    @property
    def width(self) -> int:
        return int(np.clip(_VALUES_IN_CACHE // self.core.graph.node_count // 16 * 16, 16, 256))

    @cached_property
    def kernels(self) -> PlainKernels:
        arguments = (self.core, self.problem.shift, self.weights)
        factors = self.core.laplacian.factors(self.weights) if self.compile else None
        if factors is not None:
            with suppress(ImportError, RuntimeError):  # No numba, or nowhere to keep its cache.
                from .compiled import CompiledKernels

                return CompiledKernels(*arguments, factors)
        return PlainKernels(*arguments)

    @property
    def threads(self) -> int:
        return (
            1
            if type(self.kernels) is PlainKernels
            else sys.modules["numba"].config.NUMBA_NUM_THREADS
        )

    def lanes_at_once(self, threaded: bool) -> int:
        return self.width * (self.threads if threaded else 1)

    def for_each(self, work: Callable[[slice], None], count: int, threaded: bool) -> None:
        """Call ``work`` on each block of lanes."""
        blocks: Iterable[slice] = (slice(at, at + self.width) for at in range(0, count, self.width))
        convex_angle(self.core)  # Worked out before threads ask for it.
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

    def start(self, lanes: int) -> Floats:
        angle = self.scratch("angle", len(self.anchor), lanes)
        angle[:] = self.anchor[:, None]
        return angle

    def shares(self, angle: Floats) -> Floats:
        """Return f/K. It stays at ±1 beyond 90°."""
        shares = self.scratch("shares", self.core.graph.edge_count, angle.shape[1])
        self.kernels.shares(angle, shares)
        return shares

    def removal(self, edges: Ints, is_real: Bools) -> Removal:
        graph, lanes = self.core.graph, np.arange(edges.shape[1])
        responses = self.scratch("responses", len(edges), graph.node_count, len(lanes))
        responses.fill(0.0)
        for response, edge in zip(responses, edges, strict=True):
            response[graph.start[edge], lanes] = 1.0
            response[graph.end[edge], lanes] -= 1.0
            self.kernels.solve(response)
        opened = np.array([self.across(response, edges) for response in responses]).T
        weights = (self.weights[edges] * is_real).T[:, :, None]
        matrix = np.eye(len(edges)) - weights * opened
        # A singular lane is left to stall, where the inverse would raise for all.
        matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.eye(len(edges))
        inverse = np.linalg.inv(matrix)
        return Removal(edges, is_real, responses, inverse * weights.transpose(0, 2, 1))

    def across(self, potential: Floats, edges: Ints) -> Floats:
        """Return each lane's drop across its own edges."""
        graph, lanes = self.core.graph, np.arange(edges.shape[1])
        return potential[graph.start[edges], lanes] - potential[graph.end[edges], lanes]

    def settle(self, angle: Floats, injection_mw: Floats, removal: Removal | None = None) -> Bools:
        """Iterate in place. Tell which lanes converged."""
        kernels, lanes = self.kernels, angle.shape[1]
        step, previous = self.scratch("step", *angle.shape), np.full(lanes, np.inf)
        is_active, converged = np.ones(lanes, dtype=bool), np.zeros(lanes, dtype=bool)
        extra = np.empty((0, *angle.shape)) if removal is None else removal.responses
        amounts = np.empty((0, lanes))
        for count in range(_MOST_STEPS):
            kernels.mismatch(angle, injection_mw, step)
            if removal is not None:
                self._give_back(angle, removal, step)
            kernels.solve(step)
            if removal is not None:
                amounts = np.einsum("lrs,sl->rl", removal.gains, self.across(step, removal.edges))
            size = kernels.advance(angle, step, extra, amounts)
            # No edge's angle moves by more than twice the largest move of a node.
            converged = 2 * size <= STEP_TOLERANCE
            is_active &= ~converged & ((size <= _SLOWEST_CONTRACTION * previous) | (count < 3))
            previous = size
            if not is_active.any():
                break
            if is_active.sum() <= lanes // 3 and lanes > 8:
                live = np.flatnonzero(is_active)
                rest = angle.take(live, axis=1)
                own_mw = injection_mw if injection_mw.shape[1] == 1 else injection_mw[:, live]
                converged[live] = self.settle(rest, own_mw, _of_lanes(removal, live))
                angle[:, live] = rest
                break
        return converged

    def survey(self, shares: Floats) -> tuple[Bools, Floats, Ints]:
        """Tell which lanes are clearly normal. Also return the highest loading, and its edge."""
        core = self.core
        loading, edge = self.kernels.peaks(shares, core.on_sine_edges(np.ones(len(shares))))
        is_clear = loading < _HIGHEST_CLEAR_LOADING
        if len(core.negative_edges):
            is_clear &= np.abs(shares[core.negative_edges]).max(axis=0) <= np.sin(
                convex_angle(core)
            )
        return is_clear, loading, edge

    def _give_back(self, angle: Floats, removal: Removal, mismatch_mw: Floats) -> None:
        """The kernels have taken out flows on the removed edges too."""
        core, edges, lanes = self.core, removal.edges, np.arange(angle.shape[1])
        delta = self.across(angle, edges) - self.problem.shift[edges]
        share = np.sin(delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE))
        if len(core.linear_edges):
            share = np.where(np.isin(edges, core.linear_edges), delta, share)
        for edge, flow_mw in zip(
            edges, core.capacity_mw[edges] * share * removal.is_real, strict=True
        ):
            mismatch_mw[core.graph.start[edge], lanes] += flow_mw
            mismatch_mw[core.graph.end[edge], lanes] -= flow_mw


def _of_lanes(removal: Removal | None, lanes: Ints) -> Removal | None:
    return removal and replace(
        removal,
        edges=removal.edges[:, lanes],
        is_real=removal.is_real[:, lanes],
        responses=removal.responses.take(lanes, axis=2),
        gains=removal.gains[lanes],
    )
