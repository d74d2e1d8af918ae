"""How far DC power flow can be from the sine flow, without solving the sine flow.

The error ξ is a cycle flow. With ζ = w (arcsin(f/K) − f/K) at the DC flows, it obeys
‖ξ‖² ≤ −⟨Π_cycle ζ, ξ⟩ in the inner product Σ a b / w. Here w is K, and K cos γ on negative
edges. So ξ lies in the ball that has 0 and −Π_cycle ζ at the ends of a diameter. That is the
paper's theorem in "Bounding the error in the linear power flow approximation".
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..grid.equations import pose
from ..grid.html import Printed, html_table
from ..grid.model import Grid
from ..grid.solver_graph import SolverGraph
from ..labels import at_snapshot
from ..linalg.arrays import EPSILON, Bools, Floats, largest, sum_by
from ..linalg.selected_inverse import inverse_entries
from ..proofs.convexity import convex_angle, convex_weights
from ..proofs.cuts import flow_limits_mw
from ..solvers.sine import approximate

#: No bound is given if one solve with the Laplacian may be off by more than this share.
_MOST_SOLVE_ERROR = 0.01
_NOT_AC = "These bound DC against the lossless sine flow at z = 0, not against AC power flow."


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBounds(Printed):
    """Bounds on the sine flow less the DC flow; infinite where nothing can be proved.

    Attributes
    ----------
    norm_bound, projected_bound
        Bounds on √(Σ error² / K), in √MW. The second is the tighter.
    branches
        By edge: the DC flow ``linear_mw``, the paper's ``bound_mw`` on the error, its predicted
        sign ``direction``, and ``lower_mw`` and ``upper_mw``, a tighter range for the sine flow.
    proves_normal_state
        Whether that range keeps every edge under its capacity, so that a normal state exists.
    message
        The outcome in words.
    grid
        The `Grid` that the bounds are for.
    """

    grid: Grid
    norm_bound: float
    projected_bound: float
    branches: pd.DataFrame
    proves_normal_state: bool
    message: str

    def _html_tables(self) -> list[str]:
        name = self.grid.topology.names.edge
        return [html_table("Largest bounds", self.branches, name, "bound_mw")]


@dataclass(frozen=True, eq=False)
class _Ball:
    norm_bound: float
    projected_bound: float
    #: By edge of the solver graph.
    step_mw: Floats
    bound_mw: Floats
    radius_mw: Floats

    def fits(self, linear_mw: Floats, limit_mw: Floats) -> Bools:
        return np.abs(linear_mw + self.step_mw / 2) + self.radius_mw < (1 - 1e-8) * limit_mw


def error_bounds(grid: Grid) -> ErrorBounds:
    topology, problem = grid.topology, pose(grid)
    if topology.losses is not None:
        raise ModelError("The bounds are for the lossless model; leave out losses=True.")
    merged, (dc, dc_error) = problem.solver_graph, approximate.refined_linear(problem)
    if not approximate.is_within_capacity(problem, dc):
        cause = "DC loads a branch past its capacity" if dc.converged else "DC has no solution"
        return _report(grid, dc.flow_mw, None, f"No bound can be given: {cause}.")

    gap, limit_mw = approximate.needed_angle(problem, dc) - dc.delta, flow_limits_mw(merged)
    # Rounding acts as an error in each edge's shift, also where the shifts were moved to chords.
    bus_merge, graph = topology.bus_merge, topology.graph
    sizes = np.abs(dc.angle)[bus_merge.group] + np.abs(bus_merge.offset)
    sizes = (sizes[graph.start] + sizes[graph.end] + np.abs(topology.shift))[bus_merge.edges]
    noise = 4 * (dc_error + EPSILON * sizes)
    negative = merged.negative_edges
    cause = "negative reactances make the problem non-convex at this load"
    needed, widest = np.arcsin(largest(dc.delta[negative])), convex_angle(merged)
    # A narrow γ gives tighter bounds, but they must keep the negative edges within it.
    for gamma in dict.fromkeys([min(1.5 * needed + 0.05, widest), widest] * bool(needed < widest)):
        ball = _ball(merged, convex_weights(merged, gamma), gap, noise)
        if ball is None:
            cause = "capacities that cancel, or differ too widely, leave too few digits"
            break
        if ball.fits(dc.flow_mw, limit_mw * np.sin(gamma))[negative].all():
            within = f"{np.degrees(gamma):.3g}°"
            covered = f"They cover the state whose negative reactances stay within {within}."
            return _report(grid, dc.flow_mw, ball, covered * bool(len(negative)))
    return _report(grid, dc.flow_mw, None, f"No bound can be given: {cause}.")


@np.errstate(all="ignore")
def _ball(merged: SolverGraph, weights: Floats, gap: Floats, noise: Floats) -> _Ball | None:
    graph = merged.graph
    is_free, is_loop = ~graph.is_bridge, graph.start == graph.end
    # A self-loop's angle is fixed, so its error has the same size whatever the sign of K.
    gap = np.where(is_loop, np.sign(merged.capacity_mw), 1.0) * gap
    weights = np.where(is_loop, np.abs(merged.capacity_mw), weights)
    _, drop, error = merged.laplacian.refined(weights, np.zeros(graph.node_count), gap * is_free)
    step_mw, noise = weights * drop * is_free, (noise + 4 * error) * is_free
    leverage = _leverage(merged, weights)
    if leverage is None or not np.isfinite(step_mw).all():
        return None

    # The inequality holds in each block by itself. Where signs differ, its terms can cancel.
    terms = step_mw**2 / weights
    squares = sum_by(graph.block, terms + 1e-14 * np.abs(terms), graph.edge_count).clip(min=0)
    blur = np.sqrt(sum_by(graph.block, np.abs(weights) * noise**2, graph.edge_count))
    blur += sum_by(graph.block, leverage * noise * merged.in_mixed_block, graph.edge_count)
    radius_mw = leverage * (np.sqrt(squares) / 2 + blur)[graph.block]
    weighted = float(np.linalg.norm(np.sqrt(squares) + blur))
    # The ball is in the norm of w. In that of K, a negative edge's error takes less away.
    worst_mw = np.abs(step_mw) / 2 + radius_mw
    excess = worst_mw**2 @ (1 / np.abs(weights) - 1 / np.abs(merged.capacity_mw))
    projected = float(np.sqrt(weighted**2 + excess))
    # With negative weights, a projection can make a vector longer.
    plain = max(float(np.sqrt(np.abs(weights) @ gap**2)), projected)
    return _Ball(plain, projected, step_mw, leverage * weighted, radius_mw)


def _leverage(merged: SolverGraph, weights: Floats) -> Floats | None:
    """Bound the most that a cycle flow of norm 1 can put on each edge: √(w − w² Ω)."""
    graph = merged.graph
    at_node, at_edge = inverse_entries(merged.laplacian, weights)
    own = at_node[graph.start] + at_node[graph.end]
    resistance = own - 2 * at_edge
    measured = 100 * merged.laplacian.relative_error(weights)
    share = measured + 4 * EPSILON * graph.sum_at_ends(np.abs(weights)) @ np.abs(at_node)
    if not share < _MOST_SOLVE_ERROR:
        return None
    error = share * (np.abs(resistance) + 1 / np.abs(weights))
    # An indefinite matrix may be solved with pivoting. Its errors are then not symmetric, and so
    # do not cancel in the resistance, in any block.
    unsymmetric = share if len(merged.negative_edges) else 0.0
    error += (1e-12 + unsymmetric) * (np.abs(own) + np.abs(at_edge))
    square = (weights * (1 - weights * resistance)).clip(min=0) + weights**2 * error
    square = np.where(merged.in_mixed_block, square, np.minimum(square, np.abs(weights)))
    return np.sqrt(square) * ~graph.is_bridge


def _report(grid: Grid, merged_mw: Floats, ball: _Ball | None, remark: str) -> ErrorBounds:
    bus_merge, names = grid.topology.bus_merge, grid.topology.names
    linear_mw = bus_merge.edge_flow(merged_mw, grid.dispatch.balanced_mw)
    step_mw: Floats = np.zeros(len(linear_mw))
    bound_mw = radius_mw = step_mw + np.inf
    lines, proves = [remark], False
    if ball is not None:
        step_mw = bus_merge.edge_flow(ball.step_mw, np.zeros(len(grid.nodes)))
        bound_mw, radius_mw = (_with_couplers(grid, mw) for mw in (ball.bound_mw, ball.radius_mw))
        proves = bool(ball.fits(merged_mw, flow_limits_mw(bus_merge.solver_graph)).all())
        widest = names.edge(grid.edges[bound_mw.argmax()]) if largest(bound_mw) else ""
        where = widest and f"; the bound is widest on {widest}"
        lines[:0] = [
            f"DC is off by at most {largest(bound_mw):.3g} MW{at_snapshot(grid.snapshot)}{where}.",
            f"The bounds alone {'prove' if proves else 'do not prove'} that a normal state exists.",
        ]
    is_clear = np.abs(step_mw) > 1e-12 * largest(step_mw)
    branches = pd.DataFrame(
        {
            "linear_mw": linear_mw,
            "bound_mw": bound_mw,
            "direction": (np.sign(step_mw) * is_clear).astype(int),
            "lower_mw": linear_mw + step_mw / 2 - radius_mw,
            "upper_mw": linear_mw + step_mw / 2 + radius_mw,
        },
        grid.edges,
    )
    norms = (np.inf, np.inf) if ball is None else (ball.norm_bound, ball.projected_bound)
    return ErrorBounds(grid, *norms, branches, proves, "\n".join(filter(None, [*lines, _NOT_AC])))


def _with_couplers(grid: Grid, merged_mw: Floats) -> Floats:
    """A coupler is off by no more than all the edges together at the nodes that it fuses."""
    topology, bus_merge = grid.topology, grid.topology.bus_merge
    by_edge_mw = bus_merge.edge_values(merged_mw)
    at_group_mw = bus_merge.merged_injection(topology.graph.sum_at_ends(by_edge_mw))
    around_mw = at_group_mw[bus_merge.group[topology.graph.start]]
    return np.where(np.isinf(topology.capacity_mw), around_mw, by_edge_mw)
