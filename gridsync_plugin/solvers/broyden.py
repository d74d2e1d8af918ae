"""The quick way to one state: flows and losses step together on the DC factors.

Broyden's updates make up for the Jacobian that is never formed. The result claims nothing, and
where this does not converge fast, the caller turns to Newton.
"""

from itertools import pairwise
from types import ModuleType

import numpy as np

from ..grid.model import Grid
from ..grid.solver_graph import SolverGraph
from ..linalg.arrays import Floats, dot, largest, sum_by
from .lossy import MOST_LOSS_SHARE, constant_draws_mw, sine_edges, with_draws
from .newton import STEP_TOLERANCE, Problem

_MOST_STEPS = 30


@np.errstate(all="ignore")
def iterate(
    grid: Grid, problem: Problem, kernels: ModuleType, start: Floats | None, flat: SolverGraph
) -> tuple[Floats, int] | None:
    """Return the angles and the number of steps. ``flat`` has the capacities to factorise."""
    topology, merged, merge = grid.topology, problem.solver_graph, grid.topology.bus_merge
    edges, island = sine_edges(topology, problem.shift), merged.graph.component
    solve, injection_mw, share = (
        kernels.solver(flat.laplacian, flat.capacity_mw),
        problem.injection_mw,
        None,
    )
    if topology.losses is not None:
        fixed_mw = topology.node_draws_mw(constant_draws_mw(topology))
        injection_mw = with_draws(grid, problem, fixed_mw).injection_mw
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
    for count in range(1, _MOST_STEPS):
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
    fed_mw = scheduled_mw.clip(min=0)
    share = np.nan_to_num(topology.island_sum(scheduled_mw) / topology.island_sum(fed_mw))
    expected_mw = fed_mw * share.clip(0, MOST_LOSS_SHARE)[topology.island]
    return with_draws(grid, problem, expected_mw).injection_mw
