"""Solves snapshots and outages side by side, in blocks that fit the cache.

It only ever accepts a scenario as clearly normal. Whatever stalls, comes near 90° or leaves the
convex region is left to the full solver, which alone gives other verdicts.
"""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np

from ...grid.batch import Batch, Method
from ...grid.model import Grid
from ...grid.solver_graph import SolverGraph
from ...grid.state import Verdict
from ...linalg.arrays import Bools, Floats, Ints, first_of_each, gathering
from ..certificates import is_clearly_normal
from ..convexity import convex_angle
from ..estimate import Estimate, Estimator
from ..kernels import numpy_kernels
from ..kernels.branch_equations import SineEdges
from ..kernels.choice import is_worth_compiling, kernels_of_kind
from ..kernels.removal import Removal
from ..kernels.workspace import Workspace
from ..lossy import constant_draws_mw, sine_edges
from ..single import pose, read_winding, solve_grid
from .block import Block
from .chord import ChordIteration, Scenarios

#: Scenarios are taken so many at a time that an array of them has about this many numbers.
_VALUES_IN_CACHE = 50_000
_HIGHEST_RANK = 8


class Outage(NamedTuple):
    """The numbers of the edges that fail together, and of the nodes that this cuts off."""

    edges: tuple[int, ...]
    dead_nodes: Ints = np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class BatchedSolver:
    grid: Grid
    is_linear: bool
    #: The shifts of the solver graph, less the whole turns of the winding vector.
    shift: Floats
    #: The anchor: the angles that scenarios start from, its flows, and its Jacobian's weights.
    angle: Floats
    flow_mw: Floats
    weights: Floats
    #: The solver graph at the anchor's voltages, whose convexity the scenarios borrow.
    anchor_graph: SolverGraph
    compile: bool
    workspace: Workspace = field(default_factory=Workspace)

    @classmethod
    def near(cls, typical: Grid, count: int, method: Method, winding: Any = None) -> Self | None:
        """Anchor at a typical grid's normal state, or else its DC flow. None if it cannot serve."""
        topology, merged = typical.topology, typical.topology.solver_graph
        winding = read_winding(merged, winding)
        if not merged.graph.edge_count or merged.is_ill_scaled:
            return None
        compile = is_worth_compiling(topology, count)
        problem = pose(typical, winding)
        angle = merged.linear_angle(problem.injection_mw, problem.shift)
        flow_mw: Floats = merged.capacity_mw * (merged.graph.across(angle) - problem.shift)
        weights, is_linear = merged.capacity_mw, method != "exact"
        if (
            not is_linear
            and (state := solve_grid(typical, "exact", winding)).verdict is Verdict.NORMAL
        ):
            merge, merged = topology.bus_merge, state.grid.topology.solver_graph
            angle = (state.arrays.angle - merge.offset)[first_of_each(merge.group)]
            flow_mw = state.arrays.flow_mw[merge.edges]
            weights = merged.capacity_mw * problem.slope(state.arrays.delta[merge.edges])
        return cls(typical, is_linear, problem.shift, angle, flow_mw, weights, merged, compile)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def kernels(self) -> ModuleType:
        return kernels_of_kind(self.compile)

    @property
    def threads(self) -> int:
        is_compiled = self.kernels is not numpy_kernels
        return sys.modules["numba"].config.NUMBA_NUM_THREADS if is_compiled else 1

    @property
    def block_size(self) -> int:
        # An odd number of rows' widths keeps an array's rows apart in the cache.
        return 16 * (min(_VALUES_IN_CACHE // (16 * len(self.grid.nodes)), 32) | 1)

    def for_each(self, work: Callable[[slice], None], count: int, threaded: bool) -> None:
        """Call ``work`` on each block of scenarios."""
        size = self.block_size
        blocks = [slice(at, min(at + size, count)) for at in range(0, count, size)]
        # These are worked out before threads ask for them.
        _ = convex_angle(self.anchor_graph), self._iteration, self._estimator
        if threaded and self.threads > 1 and len(blocks) > 1:
            list(self._pool.map(work, blocks))
        else:
            for block in blocks:
                work(block)

    def can_take(self, outage: Outage) -> bool:
        """A coupler's outage changes the solver graph, and with large shifts so may z = 0."""
        rank = min(_HIGHEST_RANK, self.grid.topology.bus_merge.outages_keeping_winding)
        return len(outage.edges) <= rank and all(self.merged_numbers[e] >= 0 for e in outage.edges)

    @cached_property
    def merged_numbers(self) -> list[int]:
        """Each edge's number in the solver graph, or −1."""
        numbers, edges = np.full(len(self.grid.edges), -1), self.grid.topology.bus_merge.edges
        numbers[edges] = np.arange(len(edges))
        return numbers.tolist()

    @np.errstate(all="ignore")
    def solve(self, batch: Batch, outages: Sequence[Outage] | None = None) -> Block:
        """Solve each snapshot of the batch, or each outage in its snapshot or in the only one."""
        topology, merge, work = self.grid.topology, self.grid.topology.bus_merge, self.workspace
        count = len(batch.snapshots) if outages is None else len(outages)
        size, width = len(topology.nodes), -(-count // self.kernels.WIDTH) * self.kernels.WIDTH
        if len(batch.snapshots) not in (1, width):
            batch = batch.part(np.resize(np.arange(count), width))
        removal = None if outages is None else self._removal(outages, width)
        share = self._slack_share(batch, removal)
        injection_mw = work.filled("injection", batch.scheduled_mw.T, size, width)
        edges, estimate, draws_mw = self._edges, None, None
        angle = work.array("angle", len(self.angle), width)

        if self._estimator and (schedule := batch.reactive or batch.grid.dispatch.reactive):
            estimate = self._estimator.run(injection_mw, schedule, share, removal)
            injection_mw, draws_mw = estimate.left_mw, estimate.constant_draws_mw
            edges = self._edges_at(estimate)
        elif topology.losses is not None:
            constant_mw, by_node_mw = self._constant_draws_mw
            draws_mw = work.filled("draws", constant_mw[..., None], *constant_mw.shape, width)
            injection_mw -= by_node_mw[:, None]
            if removal:
                start_mw, end_mw = map(removal.of_edges, constant_mw)
                removal.give_back(start_mw, end_mw, injection_mw)
        elif removal and removal.is_live is not None:
            injection_mw *= removal.is_live
        if estimate is None or self.shift is not topology.solver_graph.shift:
            angle[:] = self.angle[:, None]
        else:
            estimate.angle.take(self._first_of_groups, axis=0, out=angle, mode="clip")
        if share is not None:
            injection_mw -= share * topology.island_sum(injection_mw)[topology.island]

        scenarios = Scenarios(edges, merge.merged_injection(injection_mw))
        if share is not None and draws_mw is not None:
            scenarios = replace(scenarios, slack_share=merge.merged_injection(share))
        if removal:
            scenarios = self._without(scenarios, removal)
            if draws_mw is None and removal.is_live is None and self._is_at_anchor(batch):
                self._iteration.reroute(scenarios, angle, self.flow_mw)
        # Without losses, the first step of a DC power flow is its solution.
        is_direct = self.is_linear and draws_mw is None and not removal
        move = self._iteration.settle(scenarios, angle, *[1] * is_direct)

        shares = work.array("shares", edges.graph.edge_count, width)
        varying_mw = self._add_draws(edges, angle, shares, draws_mw)
        if removal and scenarios.removal:
            scenarios.removal.blank(shares)
            for by_end in (draws_mw, varying_mw, estimate.into_ends_mvar if estimate else None):
                for values in () if by_end is None else by_end:
                    removal.blank(values)
        peak, peak_edge = self.kernels.peaks(shares, self._is_sine)
        is_accepted = np.isfinite(move) if is_direct else self._accepts(edges, shares, move, peak)
        return Block(
            topology, self.kernels, work, is_accepted[:count],
            angle, edges.capacity_mw, shares, peak, peak_edge,
            injection_mw, share, draws_mw, varying_mw, estimate, removal,
        )  # fmt: skip

    def _is_at_anchor(self, batch: Batch) -> bool:
        return len(batch.snapshots) == 1 and np.array_equal(
            batch.scheduled_mw[0], self.grid.dispatch.scheduled_mw
        )

    def _accepts(self, edges: SineEdges, shares: Floats, move: Floats, peak: Floats) -> Bools:
        merged = self.anchor_graph
        negative_shares = shares[merged.negative_edges]
        if self.is_linear:
            return move <= 1e-9
        if len(negative_shares) and edges.capacity_mw.ndim == 2:
            # The test passes for other capacities if the negative edges' cosines make up for
            # the most that those have fallen against the positive ones.
            ratio = (
                edges.capacity_mw[merged.negative_edges]
                / merged.capacity_mw[merged.negative_edges, None]
            )
            per_positive = np.where(merged.capacity_mw > 0, 1 / merged.capacity_mw, 0.0)
            fall = (ratio / self.kernels.peaks(edges.capacity_mw, per_positive)[0]).clip(max=1)
            negative_shares = np.sqrt(1 - (1 - negative_shares**2) * fall**2)
        return is_clearly_normal(merged, move, peak, negative_shares)

    def _add_draws(
        self, edges: SineEdges, angle: Floats, shares: Floats, draws_mw: Floats | None
    ) -> Floats | None:
        """Fill in the shares and complete the draws. Couplers need what was added by itself."""
        kept = self.grid.topology.bus_merge.edges
        if draws_mw is None or draws_mw.shape[1] == len(kept):
            self.kernels.sine_shares(edges, angle, shares, draws_mw)
            return None
        merged_mw, varying_mw = np.zeros((2, *shares.shape)), np.zeros(draws_mw.shape)
        self.kernels.sine_shares(edges, angle, shares, merged_mw)
        varying_mw[:, kept] = merged_mw
        draws_mw += varying_mw
        return varying_mw

    def _edges_at(self, estimate: Estimate) -> SineEdges:
        assert self._estimator is not None
        merged, kept = self.grid.topology.solver_graph, self.grid.topology.bus_merge.edges
        at = slice(None) if len(kept) == len(self.grid.edges) else kept
        shift = estimate.shift[at]
        if self.shift is not merged.shift:
            shift = shift + (self.shift - merged.shift)[:, None]
        ratios = self._estimator.equations.edges.loss_ratios[at]
        return self._edges._replace(
            capacity_mw=estimate.capacity_mw[at], shift=shift, loss_ratios=ratios
        )

    def _removal(self, outages: Sequence[Outage], width: int) -> Removal:
        outages = [outages[column % len(outages)] for column in range(width)]
        rank = max(1, *(len(outage.edges) for outage in outages))
        edges = np.array(
            [outage.edges + (-1,) * (rank - len(outage.edges)) for outage in outages]
        ).T
        is_live = None
        if any(len(outage.dead_nodes) for outage in outages):
            is_live = np.ones((len(self.grid.nodes), width), dtype=bool)
            for column, outage in enumerate(outages):
                is_live[outage.dead_nodes, column] = False
        padding = self.grid.topology.bus_merge.edges[0]
        return Removal(
            self.grid.topology.graph, np.where(edges < 0, padding, edges), edges >= 0, is_live
        )

    def _without(self, scenarios: Scenarios, removal: Removal) -> Scenarios:
        merge, merged = self.grid.topology.bus_merge, self.grid.topology.solver_graph
        is_live = None if removal.is_live is None else removal.is_live[self._first_of_groups]
        own = Removal(
            merged.graph, merge.edges.searchsorted(removal.edges), removal.is_real, is_live
        )
        woodbury = own.woodbury(
            self._iteration.solve,
            self.weights[:, None, None],
            merged.grounds[0],
            lambda ranks: self.workspace.array("responses", ranks, *scenarios.injection_mw.shape),
        )
        return replace(scenarios, removal=own, woodbury=woodbury)

    def _slack_share(self, batch: Batch, removal: Removal | None) -> Floats | None:
        """Return nodes × scenarios, or None if the fixed angles take it all."""
        weight = (
            batch.grid.dispatch.slack_weight if batch.slack_weight is None else batch.slack_weight
        )
        if weight is None:
            return None
        weight = np.atleast_2d(weight).T
        if removal and removal.is_live is not None:
            weight = weight * removal.is_live
        return self.grid.topology.slack_share(weight)

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        """Its threads keep their workspaces from call to call, and end with this solver."""
        return ThreadPoolExecutor(self.threads)

    @cached_property
    def _iteration(self) -> ChordIteration:
        merged = self.grid.topology.solver_graph
        island, members = merged.graph.component, gathering(merged.graph.component)
        solve = self.kernels.solver(merged.laplacian, self.weights)
        return ChordIteration(self.kernels, solve, lambda v: (members @ v)[island], self.workspace)

    @cached_property
    def _estimator(self) -> Estimator | None:
        topology = self.grid.topology
        return Estimator(topology, self.kernels, self.workspace) if topology.ac_branches else None

    @cached_property
    def _edges(self) -> SineEdges:
        return sine_edges(self.grid.topology, self.shift, self.is_linear)

    @cached_property
    def _constant_draws_mw(self) -> tuple[Floats, Floats]:
        by_end_mw = constant_draws_mw(self.grid.topology)
        return by_end_mw, self.grid.topology.node_draws_mw(by_end_mw)

    @cached_property
    def _is_sine(self) -> Floats:
        return self.grid.topology.solver_graph.on_sine_edges(np.ones(len(self.weights)))

    @cached_property
    def _first_of_groups(self) -> Ints:
        return first_of_each(self.grid.topology.bus_merge.group)
