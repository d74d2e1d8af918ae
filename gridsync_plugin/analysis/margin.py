"""How far the injections can grow before the usual state is lost."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..grid.equations import Problem, pose
from ..grid.html import Printed
from ..grid.model import Grid, redispatched
from ..grid.parsing import by_label
from ..grid.state import State, Verdict
from ..labels import ByLabel, at_snapshot
from ..linalg.arrays import Floats, largest
from ..proofs.certificates import classify
from ..proofs.cuts import flow_limits_mw, tightest_piece, violated_cut
from ..solvers.sine import approximate
from ..solvers.sine.decision import decide, preferred
from ..solvers.sine.estimate import at_estimated_voltages
from ..solvers.sine.newton import minimise
from ..solvers.sine.single import solve_and_warn

_PRECISION = 1e-9
_STEPS_TO_THE_ESTIMATE = 8
_MOST_STEPS = 200
_MOST_RESTARTS = 4


@dataclass(frozen=True, eq=False)
class Ray:
    """The grids with the injections ``base + factor · direction``."""

    grid: Grid
    base_mw: Floats
    direction_mw: Floats

    def at(self, factor: float) -> Grid:
        return redispatched(
            self.grid, scheduled_mw=self.base_mw + factor * self.direction_mw, hints=()
        )

    def on_solver_graph(self) -> tuple[Floats, Floats]:
        gather, balanced = self.grid.topology.bus_merge.merged_injection, self.grid.dispatch.balance
        direction_mw = gather(balanced(self.direction_mw))
        direction_mw = direction_mw * (abs(direction_mw) > self.rounding_mw())
        return gather(balanced(self.base_mw)), direction_mw

    def rounding_mw(self) -> Floats:
        """Return what the slack and the fusing of nodes can leave of a direction that cancels."""
        taken_mw = self.grid.dispatch.balance(self.direction_mw) - self.direction_mw
        sizes_mw = np.abs(self.direction_mw) + np.abs(taken_mw)
        return 1e-14 * self.grid.topology.bus_merge.merged_injection(sizes_mw)


@dataclass(frozen=True, eq=False, repr=False)
class Margin(Printed):
    """Factors on the injections, or on the user's direction. NaN if there is no state to lose.

    Attributes
    ----------
    factor
        Where the normal state of z = 0 is lost.
    cut_factor
        Where no flow fits any more, whatever the winding. It ignores losses.
    linear_factor
        Where DC loads an edge to its capacity: the test of Dörfler, Chertkov and Bullo.
    critical_edges
        The edges that reach 90° at ``factor``.
    certified
        Whether it is proved that there is no such state just beyond ``factor``.
    message
        The outcome in words.
    grid
        The `Grid` whose injections were scaled.
    """

    grid: Grid
    factor: float
    cut_factor: float
    linear_factor: float
    critical_edges: pd.Index
    certified: bool
    message: str
    ray: Ray


def find_margin(grid: Grid, direction: ByLabel | None = None) -> Margin:
    grid = at_estimated_voltages(grid)[0]
    if direction is None:
        ray = Ray(grid, 0 * grid.dispatch.scheduled_mw, grid.dispatch.scheduled_mw)
    else:
        ray = Ray(grid, grid.dispatch.scheduled_mw, _read_direction(grid, direction))
    cut_factor, linear_factor = _cut_factor(ray), _linear_factor(ray)
    # Shifters can overload a grid by themselves, so that it has a state only in between.
    starts = (
        [1.0, 0.0, *np.linspace(0.9, 0.1, 9) * min(cut_factor, 1)] if direction is None else [0.0]
    )
    start = next((at for at in starts if _normal_angles(ray.at(at), None) is not None), None)
    critical, certified = grid.edges[:0], False
    if start is None:
        factor = np.nan
        lines = [f"There is no normal state to start from: {solve_and_warn(ray.at(starts[0]))!r}"]
    elif cut_factor == linear_factor == np.inf:
        factor, certified, lines = np.inf, True, ["No AC branch carries these injections."]
    else:
        estimates = [at for at in (linear_factor, cut_factor) if start < at < np.inf]
        reach = min(estimates, default=2 * start or 1.0)
        is_lost_at_one = (
            start != starts[0] and solve_and_warn(grid).verdict is not Verdict.UNDECIDED
        )
        high = 1.0 if is_lost_at_one else np.inf
        step = max(min(reach, high) - start, 0.01 * min(reach, high)) / _STEPS_TO_THE_ESTIMATE
        # With negative capacities another state can take over from the one that was followed.
        for _ in range(_MOST_RESTARTS):
            factor, loading = _first_loss(ray, start, step, high)
            if abs(factor - cut_factor) <= 1e-7 * factor and grid.topology.losses is None:
                factor = cut_factor
            start = factor * (1 + 1e-6)
            beyond = solve_and_warn(ray.at(start))
            if beyond.verdict is not Verdict.NORMAL or start >= high:
                break
        critical = grid.edges[loading >= 1 - 1e-7]
        certified = beyond.certified and not beyond.solved
        lines = _describe(grid, factor, critical, direction is None, beyond)
    if np.isfinite(cut_factor):
        opening = "No flow" if grid.topology.losses is None else "Without losses, no flow"
        lines += [
            f"{opening} fits beyond {cut_factor:.6g}, and DC estimates {linear_factor:.6g}.",
            "This is the limit of synchronism at fixed voltages, not a voltage or thermal limit.",
            "It is not the AC limit, which can be far lower: diagnose_ac finds that.",
        ]
    lines += filter(None, [grid.caveat])
    return Margin(
        grid, factor, cut_factor, linear_factor, critical, certified, "\n".join(lines), ray
    )


def _read_direction(grid: Grid, direction: Any) -> Floats:
    if np.isscalar(direction):
        raise ModelError("Give the direction as MW by node, such as {3: 100, 8: -100}.")
    direction_mw = by_label(grid.topology.names.at_nodes(direction), grid.nodes, "direction")
    grid.dispatch.check(direction_mw)
    return direction_mw


def _normal_angles(grid: Grid, start: Floats | None) -> tuple[Floats | None, Floats] | None:
    """Return a start for the next solve and the edge angles, or None without a normal state.

    Without a start, it looks as far as `solve` does.
    """
    if grid.topology.losses is not None:
        state = solve_and_warn(grid)
        return (None, state.arrays.delta) if state.verdict is Verdict.NORMAL else None
    problem = pose(grid)
    point = minimise(problem, start)
    point, verdict = preferred(problem, point, classify(problem, point))
    if start is None and verdict in (Verdict.UNDECIDED, Verdict.BOUNDARY):
        point, finding = decide(problem, point)
        verdict = finding.verdict
    if verdict is not Verdict.NORMAL:
        return None
    delta = problem.solver_graph.on_sine_edges(point.delta)
    return point.angle, grid.topology.bus_merge.edge_values(delta)


def _first_loss(ray: Ray, low: float, step: float, high: float) -> tuple[float, Floats]:
    """March up to the first failure, then bisect. Return the factor, and the loadings there."""
    last = _normal_angles(ray.at(low), None)
    assert last is not None
    for _ in range(_MOST_STEPS):
        if high - low <= _PRECISION * low:
            break
        trial = min(low + step, (low + high) / 2)
        if found := _normal_angles(ray.at(trial), last[0]):
            low, last, step = trial, found, 1.1 * step
        else:
            high = trial
    return float(low), np.abs(np.sin(last[1]))


def _cut_factor(ray: Ray) -> float:
    """Dinkelbach's method: go down to where the last violated cut is just full."""
    merged, (base_mw, direction_mw) = ray.grid.topology.solver_graph, ray.on_solver_graph()
    limit_mw = flow_limits_mw(merged)
    cut = tightest_piece(merged, direction_mw, limit_mw, np.isfinite(limit_mw))
    if cut is None or abs(cut.surplus_mw) <= ray.rounding_mw()[cut.inside].sum():
        return np.inf
    factor, tolerance = np.inf, _PRECISION
    while cut is not None and tolerance < 1e-5:
        sign = np.sign(cut.surplus_mw)
        growth_mw = sign * math.fsum(direction_mw[cut.inside])
        if growth_mw <= 0:
            return np.nan
        full_at = float((cut.capacity_mw - sign * math.fsum(base_mw[cut.inside])) / growth_mw)
        if not full_at < factor:  # Only the rounding of the scaled injections overfills this cut.
            tolerance *= 10
        factor = min(factor, full_at)
        injection_mw = base_mw + factor * direction_mw
        angle = merged.linear_angle(injection_mw, 0 * merged.shift)
        guess_mw = merged.capacity_mw * merged.graph.across(angle)
        cut = violated_cut(merged, injection_mw, limit_mw, guess_mw, tolerance)
    return factor


def _linear_factor(ray: Ray) -> float:
    problem, (base_mw, direction_mw) = pose(ray.grid), ray.on_solver_graph()
    base = approximate.linear(replace(problem, injection_mw=base_mw)).delta
    merged = problem.solver_graph
    rate = approximate.linear(Problem(merged, direction_mw, 0 * merged.shift)).delta
    moves = ~(np.abs(merged.on_sine_edges(rate)) <= 1e-13 * largest(rate))
    return float(((np.sign(rate) - base)[moves] / rate[moves]).min(initial=np.inf))


def _describe(
    grid: Grid, factor: float, critical: pd.Index, scales: bool, beyond: State
) -> list[str]:
    injections = f"the injections{at_snapshot(grid.snapshot)}"
    amount = f"{factor:.6g} times {injections}"
    if not scales:
        amount = f"{injections} plus {factor:.6g} times the direction"
    lines = [f"The normal state could be followed only up to {amount}."]
    if len(critical):
        edges = grid.topology.names.edges(critical)
        lines = [f"The normal state is lost at {amount}, with {edges} at 90°."]
    if scales and factor < 1:
        load_mw = -grid.dispatch.balanced_mw.clip(max=0).sum()
        lines.append(
            f"So {factor:.1%} would fit: {factor * load_mw:,.5g} of {load_mw:,.5g} MW of net load."
        )
    if beyond.solved or not beyond.certified:
        lines.append("It is not proved that there is none beyond.")
    return lines
