"""The chord iteration: many scenarios step on the Jacobian of one state near them all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Self

import numpy as np

from ...linalg.arrays import Floats, Ints
from ...linalg.woodbury import Woodbury
from ..kernels.branch_equations import SineEdges
from ..kernels.numpy_kernels import sine_terms
from ..kernels.removal import Removal
from ..kernels.workspace import Workspace
from ..newton import STEP_TOLERANCE

_MOST_STEPS = 50
_SLOWEST_CONTRACTION = 0.7


@dataclass(frozen=True, eq=False)
class Scenarios:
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
    kernels: ModuleType
    #: Replaces mismatches by steps, on the factors of the Jacobian.
    solve: Callable[[Floats], None]
    #: Adds up each island's values, and gives every node its island's sum.
    island_sums: Callable[[Floats], Floats]
    workspace: Workspace

    def reroute(self, scenarios: Scenarios, angle: Floats, flow_mw: Floats) -> None:
        """Take the first step from a state of the intact grid, whose flows these are: the LODF."""
        removal, woodbury = scenarios.removal, scenarios.woodbury
        assert removal is not None
        assert woodbury is not None
        lost_mw = np.where(removal.is_real, flow_mw[removal.edges], 0.0)
        amounts = lost_mw + woodbury.amounts_after(lost_mw)
        self.kernels.correct(angle, woodbury.responses, amounts)

    def settle(self, scenarios: Scenarios, angle: Floats, most_steps: int = _MOST_STEPS) -> Floats:
        """Iterate in place. Return each scenario's largest move in its last step."""
        count, width, woodbury = angle.shape[1], self.kernels.WIDTH, scenarios.woodbury
        step, previous = (
            self.workspace.filled("step", scenarios.injection_mw, *angle.shape),
            np.full(count, np.inf),
        )
        responses = np.empty((0, *angle.shape)) if woodbury is None else woodbury.responses
        is_active = np.ones(count, dtype=bool)
        for number in range(1, most_steps + 1):
            self.kernels.sine_mismatch(scenarios.edges, angle, step)
            if scenarios.removal:
                _give_back(scenarios.edges, scenarios.removal, angle, step)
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
            padded = np.resize(live, -(-len(live) // width) * width)
            if len(padded) <= count // 3 and number < most_steps:
                rest = angle.take(padded, axis=1)
                move[padded] = self.settle(scenarios.part(padded), rest, most_steps - number)
                angle[:, padded] = rest
                break
        return move


def _give_back(edges: SineEdges, removal: Removal, angle: Floats, mismatch_mw: Floats) -> None:
    """The kernels have taken out the flows and losses of the removed edges too."""
    ratios = None if edges.loss_ratios is None else edges.loss_ratios[removal.edges]
    capacity_mw, shift = removal.of_edges(edges.capacity_mw), removal.of_edges(edges.shift)
    own = SineEdges(edges.graph, edges.is_linear[removal.edges], capacity_mw, shift, ratios)
    share, draws_mw = sine_terms(own, np.subtract(*angle[removal.ends, removal.columns]))
    at_start_mw, at_end_mw = draws_mw or (0.0, 0.0)
    flow_mw = capacity_mw * share
    removal.give_back(at_start_mw + flow_mw, at_end_mw - flow_mw, mismatch_mw)
