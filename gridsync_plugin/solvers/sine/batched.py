"""Solves snapshots and outages side by side, in blocks that fit the cache.

It only ever accepts a scenario as clearly normal. Whatever stalls, comes near 90° or leaves the
convex region is left to the full solver, which alone gives other verdicts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...grid.equations import pose
from ...grid.model import Grid
from ...grid.solver_graph import SolverGraph
from ...grid.state import Verdict
from ...kernels.branch_equations import SineEdges, sine_edges
from ...kernels.choice import Kernels, is_worth_compiling, kernels_of_kind
from ...kernels.removal import Removal
from ...linalg.arrays import Bools, Floats, Ints, Workspace, first_of_each, gathering, whole_rows
from ...network.batch import Batch, Method, Outage
from ...proofs.certificates import is_clearly_normal
from .chord import MOST_CHORD_STEPS, BlockEquations, ChordIteration
from .chord_solution import ChordSolution
from .estimate import Estimate, Estimator, is_capped
from .single import read_winding, solve_grid

#: Scenarios are taken so many at a time that an array of them has about this many numbers.
_VALUES_IN_CACHE = 50_000
_HIGHEST_RANK = 8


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
        state = None if is_linear else solve_grid(typical, "exact", winding)
        if state and state.verdict is Verdict.NORMAL:
            merge, merged = topology.bus_merge, state.grid.topology.solver_graph
            angle = (state.arrays.angle - merge.offset)[first_of_each(merge.group)]
            flow_mw = state.arrays.flow_mw[merge.edges]
            weights = merged.capacity_mw * problem.slope(state.arrays.delta[merge.edges])
        return cls(typical, is_linear, problem.shift, angle, flow_mw, weights, merged, compile)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def kernels(self) -> Kernels:
        return kernels_of_kind(self.compile)

    @property
    def block_size(self) -> int:
        # An odd number of rows' widths keeps an array's rows apart in the cache.
        return 16 * (min(_VALUES_IN_CACHE // (16 * len(self.grid.nodes)), 32) | 1)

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
    def solve(self, batch: Batch, outages: Sequence[Outage] | None = None) -> ChordSolution:
        """Solve each snapshot of the batch, or each outage in its snapshot or in the only one."""
        topology, merge, work = self.grid.topology, self.grid.topology.bus_merge, self.workspace
        count = len(batch.snapshots) if outages is None else len(outages)
        size, width = len(topology.nodes), whole_rows(count, self.kernels.WIDTH)
        if len(batch.snapshots) not in (1, width):
            batch = batch.part(np.resize(np.arange(count), width))
        removal = Removal.of(topology.graph, outages, width, merge.edges[0]) if outages else None
        share = batch.slack_share(removal.is_live if removal else None)
        injection_mw = work.filled("injection", batch.scheduled_mw.T, size, width)
        edges, estimate, end_losses_mw = self._edges, None, None
        angle = work.array("angle", len(self.angle), width)

        if self._estimator and (schedule := batch.schedule):
            estimate = self._estimator.run(injection_mw, schedule, share, removal)
            injection_mw, end_losses_mw = estimate.left_mw, estimate.constant_losses_mw
            edges = self._edges_at(estimate)
        elif topology.losses is not None:
            constant_mw = topology.constant_losses_mw
            end_losses_mw = work.filled("losses", constant_mw[..., None], *constant_mw.shape, width)
            injection_mw -= topology.node_losses_mw(constant_mw)[:, None]
            if removal:
                start_mw, end_mw = map(removal.of_edges, constant_mw)
                removal.add_back(start_mw, end_mw, injection_mw)
        elif removal and removal.is_live is not None:
            injection_mw *= removal.is_live
        if estimate is None or self.shift is not topology.solver_graph.shift:
            angle[:] = self.angle[:, None]
        else:
            estimate.angle.take(self._first_of_groups, axis=0, out=angle, mode="clip")
        if share is not None:
            injection_mw -= share * topology.island_sum(injection_mw)[topology.island]

        scenarios = BlockEquations(edges, merge.merged_injection(injection_mw))
        if share is not None and end_losses_mw is not None:
            scenarios = replace(scenarios, slack_share=merge.merged_injection(share))
        if removal:
            scenarios = self._without(scenarios, removal)
            if end_losses_mw is None and removal.is_live is None and self._is_at_anchor(batch):
                self._iteration.reroute(scenarios, angle, self.flow_mw)
        # Without losses, the first step of a DC power flow is its solution.
        is_direct = self.is_linear and end_losses_mw is None and not removal
        move = self._iteration.settle(scenarios, angle, 1 if is_direct else MOST_CHORD_STEPS)

        shares = work.array("shares", edges.graph.edge_count, width)
        varying_mw = self._add_losses(edges, angle, shares, end_losses_mw)
        if removal and scenarios.removal:
            scenarios.removal.blank(shares)
            into_ends_mvar = estimate.into_ends_mvar if estimate else None
            for by_end in (end_losses_mw, varying_mw, into_ends_mvar):
                for values in () if by_end is None else by_end:
                    removal.blank(values)
        peak = self.kernels.peaks(shares, self._is_sine)
        is_accepted = np.isfinite(move)
        if not is_direct:
            is_accepted = self._accepts(edges, shares, move, peak[0])
        if estimate:
            is_accepted &= ~is_capped(estimate.voltage_pu)
        verdicts = np.empty(count, dtype=object)
        verdicts[is_accepted[:count]] = [Verdict.APPROXIMATE if self.is_linear else Verdict.NORMAL]
        return ChordSolution(
            batch, verdicts, self.kernels, work, angle, edges.capacity_mw, shares, peak,
            injection_mw, share, end_losses_mw, varying_mw, estimate,
        )  # fmt: skip

    def _is_at_anchor(self, batch: Batch) -> bool:
        return np.array_equal(batch.scheduled_mw, self.grid.dispatch.scheduled_mw[None])

    def _accepts(self, edges: SineEdges, shares: Floats, move: Floats, peak: Floats) -> Bools:
        merged = self.anchor_graph
        negative_shares = shares[merged.negative_edges]
        if self.is_linear:
            return move <= 1e-9
        if len(negative_shares) and edges.capacity_mw.ndim == 2:
            # The test passes for other capacities if the negative edges' cosines make up for
            # the most that those have fallen against the positive ones.
            negative = merged.negative_edges
            ratio = edges.capacity_mw[negative] / merged.capacity_mw[negative, None]
            per_positive = np.where(merged.capacity_mw > 0, 1 / merged.capacity_mw, 0.0)
            fall = (ratio / self.kernels.peaks(edges.capacity_mw, per_positive)[0]).clip(max=1)
            negative_shares = np.sqrt(1 - (1 - negative_shares**2) * fall**2)
        return is_clearly_normal(merged, move, peak, negative_shares)

    def _add_losses(
        self, edges: SineEdges, angle: Floats, shares: Floats, end_losses_mw: Floats | None
    ) -> Floats | None:
        """Fill in the shares and complete the losses. Couplers need what was added by itself."""
        kept = self.grid.topology.bus_merge.edges
        if end_losses_mw is None or end_losses_mw.shape[1] == len(kept):
            self.kernels.sine_shares(edges, angle, shares, end_losses_mw)
            return None
        merged_mw, varying_mw = np.zeros((2, *shares.shape)), np.zeros(end_losses_mw.shape)
        self.kernels.sine_shares(edges, angle, shares, merged_mw)
        varying_mw[:, kept] = merged_mw
        end_losses_mw += varying_mw
        return varying_mw

    def _edges_at(self, estimate: Estimate) -> SineEdges:
        assert self._estimator is not None
        merged, kept = self.grid.topology.solver_graph, self.grid.topology.bus_merge.edges
        at = slice(None) if len(kept) == len(self.grid.edges) else kept
        shift = estimate.shift[at]
        if self.shift is not merged.shift:
            shift = shift + (self.shift - merged.shift)[:, None]
        ratios = self._estimator.linear.edges.loss_ratios[at]
        return self._edges._replace(
            capacity_mw=estimate.capacity_mw[at], shift=shift, loss_ratios=ratios
        )

    def _without(self, scenarios: BlockEquations, removal: Removal) -> BlockEquations:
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

    @cached_property
    def _iteration(self) -> ChordIteration:
        merged = self.grid.topology.solver_graph
        island, members = merged.graph.component, gathering(merged.graph.component)
        solve = self.kernels.solver(merged.laplacian, self.weights)
        return ChordIteration(self.kernels, solve, lambda v: (members @ v)[island], self.workspace)

    @cached_property
    def _estimator(self) -> Estimator | None:
        topology = self.grid.topology
        return Estimator(self.grid, self.kernels, self.workspace) if topology.ac_branches else None

    @cached_property
    def _edges(self) -> SineEdges:
        return sine_edges(self.grid.topology, self.shift, self.is_linear)

    @cached_property
    def _is_sine(self) -> Floats:
        return self.grid.topology.solver_graph.on_sine_edges(np.ones(len(self.weights)))

    @cached_property
    def _first_of_groups(self) -> Ints:
        return first_of_each(self.grid.topology.bus_merge.group)
