"""Iterations on fixed factors: the chord method for a block, and Broyden's for one scenario.

A block steps on the Jacobian of one state near all its scenarios. A single scenario steps on the
DC factors, and Broyden's updates make up for the Jacobian that is never formed. Neither claims
anything: what does not converge fast goes to Newton.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from ...grid.equations import STEP_TOLERANCE, Problem
from ...grid.model import Grid
from ...grid.solver_graph import SolverGraph
from ...kernels.branch_equations import SineEdges, sine_edges
from ...kernels.choice import Kernels
from ...kernels.numpy_kernels import sine_terms
from ...kernels.removal import Removal
from ...linalg.arrays import Floats, Ints, Workspace, dot, largest, sum_by, whole_rows
from ...linalg.woodbury import Woodbury
from .lossy import MOST_LOSS_SHARE, net_of_losses

MOST_CHORD_STEPS, _MOST_BROYDEN_STEPS = 50, 30
_SLOWEST_CONTRACTION = 0.7


@dataclass(frozen=True, eq=False)
class BlockEquations:
    """The equations of one block, on the solver graph. Scenarios run along the last axis."""

    edges: SineEdges
    injection_mw: Floats
    #: Who takes up the losses, if the grounded nodes do not.
    slack_share: Floats | None = None
    removal: Removal | None = None
    woodbury: Woodbury | None = None

    def part(self, columns: Ints) -> Self:
        def own(values: Floats) -> Floats:
            return values if values.ndim == 1 else values.take(columns, axis=1, mode="clip")

        edges = self.edges
        return replace(
            self,
            edges=edges._replace(capacity_mw=own(edges.capacity_mw), shift=own(edges.shift)),
            injection_mw=own(self.injection_mw),
            slack_share=None if self.slack_share is None else own(self.slack_share),
            removal=self.removal and self.removal.part(columns),
            woodbury=self.woodbury and self.woodbury.part(columns),
        )


@dataclass(frozen=True, eq=False)
class ChordIteration:
    kernels: Kernels
    #: Replaces mismatches by steps, on the factors of the Jacobian.
    solve: Callable[[Floats], None]
    #: Adds up each island's values, and gives every node its island's sum.
    island_sums: Callable[[Floats], Floats]
    workspace: Workspace

    def reroute(self, scenarios: BlockEquations, angle: Floats, flow_mw: Floats) -> None:
        """Take the first step from a state of the intact grid, whose flows these are: the LODF."""
        removal, woodbury = scenarios.removal, scenarios.woodbury
        assert removal is not None
        assert woodbury is not None
        lost_mw = np.where(removal.is_real, flow_mw[removal.edges], 0.0)
        amounts = lost_mw + woodbury.amounts_after(lost_mw)
        self.kernels.correct(angle, woodbury.responses, amounts)

    def settle(self, scenarios: BlockEquations, angle: Floats, most_steps: int) -> Floats:
        """Iterate in place. Return each scenario's largest move in its last step."""
        count, width, woodbury = angle.shape[1], self.kernels.WIDTH, scenarios.woodbury
        step = self.workspace.filled("step", scenarios.injection_mw, *angle.shape)
        previous = np.full(count, np.inf)
        responses = np.empty((0, *angle.shape)) if woodbury is None else woodbury.responses
        is_active = np.ones(count, dtype=bool)
        for number in range(1, most_steps + 1):
            self.kernels.sine_mismatch(scenarios.edges, angle, step)
            if scenarios.removal:
                _add_back(scenarios.edges, scenarios.removal, angle, step)
            if scenarios.slack_share is not None:
                step -= scenarios.slack_share * self.island_sums(step)
            self.solve(step)
            amounts = np.empty((0, count)) if woodbury is None else woodbury.amounts(step)
            move = self.kernels.advance(angle, step, responses, amounts, scenarios.injection_mw)
            # No edge's angle moves by more than twice the largest move of a node.
            is_active &= 2 * move > STEP_TOLERANCE
            is_active &= (move <= _SLOWEST_CONTRACTION * previous) | (number < 4)
            previous, live = move, np.flatnonzero(is_active)
            if not len(live):
                break
            padded = np.resize(live, whole_rows(len(live), width))
            if len(padded) <= count // 3 and number < most_steps:
                rest = angle.take(padded, axis=1)
                move[padded] = self.settle(scenarios.part(padded), rest, most_steps - number)
                angle[:, padded] = rest
                break
        return move


def _add_back(edges: SineEdges, removal: Removal, angle: Floats, mismatch_mw: Floats) -> None:
    """Add back the flows and losses that the kernels subtracted for the edges that are out."""
    ratios = None if edges.loss_ratios is None else edges.loss_ratios[removal.edges]
    capacity_mw, shift = removal.of_edges(edges.capacity_mw), removal.of_edges(edges.shift)
    own = SineEdges(edges.graph, edges.is_linear[removal.edges], capacity_mw, shift, ratios)
    share, end_losses_mw = sine_terms(own, np.subtract(*angle[removal.ends, removal.columns]))
    at_start_mw, at_end_mw = end_losses_mw or (0.0, 0.0)
    flow_mw = capacity_mw * share
    removal.add_back(at_start_mw + flow_mw, at_end_mw - flow_mw, mismatch_mw)


@np.errstate(all="ignore")
def broyden(
    grid: Grid, problem: Problem, kernels: Kernels, start: Floats | None, flat: SolverGraph
) -> tuple[Floats, int] | None:
    """Return the angles and the number of steps. ``flat`` has the capacities to factorise."""
    topology, merged, merge = grid.topology, problem.solver_graph, grid.topology.bus_merge
    edges, island = sine_edges(topology, problem.shift), merged.graph.component
    solve = kernels.solver(flat.laplacian, flat.capacity_mw)
    injection_mw = problem.injection_mw
    share = None
    if topology.losses is not None:
        fixed_mw = topology.node_losses_mw(topology.constant_losses_mw)
        injection_mw = net_of_losses(grid, problem, fixed_mw).injection_mw
        if grid.dispatch.slack_weight is not None:
            share = merge.merged_injection(grid.dispatch.slack_share)
    # Estimated voltages scale each node's row of the Jacobian.
    scale = None if flat is merged else flat.stiffness_mw / merged.stiffness_mw
    if start is None:
        angle = _first_injection_mw(grid, problem).copy()
        if problem.shift.any():
            angle += merged.graph.outflow(merged.capacity_mw * problem.shift)
        solve(angle[:, None])
    else:
        angle = start.copy()

    steps: list[tuple[Floats, float]] = []
    for count in range(1, _MOST_BROYDEN_STEPS):
        step = injection_mw.copy()
        kernels.sine_mismatch(edges, angle[:, None], step[:, None])
        if share is not None:
            step -= share * sum_by(island, step, len(merged.grounds))[island]
        if scale is not None:
            step *= scale
        solve(step[:, None])
        if steps:
            for (before, square), (after, _) in pairwise(steps):
                step += after * (dot(before, step) / square)
            step /= 1 - dot(steps[-1][0], step) / steps[-1][1]
        angle += step
        if 2 * largest(step) <= STEP_TOLERANCE:
            return angle, count
        steps.append((step, dot(step, step)))
        if not steps[-1][1] < (steps[-3][1] if count > 3 else np.inf):
            break
    return None


def _first_injection_mw(grid: Grid, problem: Problem) -> Floats:
    """A library case's surplus is meant for its losses, and must not start out on the slack."""
    topology, scheduled_mw = grid.topology, grid.dispatch.scheduled_mw
    if topology.losses is None:
        return problem.injection_mw
    infeed_mw = scheduled_mw.clip(min=0)
    share = np.nan_to_num(topology.island_sum(scheduled_mw) / topology.island_sum(infeed_mw))
    expected_mw = infeed_mw * share.clip(0, MOST_LOSS_SHARE)[topology.island]
    return net_of_losses(grid, problem, expected_mw).injection_mw
