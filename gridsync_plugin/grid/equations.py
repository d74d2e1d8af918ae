"""The real power flow equations of one winding vector: ``p = E K sin(Eᵀθ − shift)``.

Past its limit the coupling is continued as a rising straight line. With positive capacities the
equations then have exactly one solution, and a normal state exists if and only if that is one.
This is the dual of the paper's problem in "Solutions by convex optimization".
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import TURN, Floats, Ints, largest
from .coupling import SINE, Coupling, sine
from .model import Grid
from .solver_graph import SolverGraph

#: Iteration ends at a step that moves no edge's angle by more than this, in radians.
STEP_TOLERANCE = 1e-10
_SMALLEST_SLOPE = 1e-9
#: A step that moves no angle further than this, in radians, is small.
SMALL_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Point:
    """Angles on a solver graph, with the edge angles and flows that go with them."""

    angle: Floats
    delta: Floats
    flow_mw: Floats
    #: Injection less outflow, with 0 at the grounded nodes.
    mismatch_mw: Floats
    converged: bool = False
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Problem:
    """The equations for one solver graph, one set of injections and one winding vector."""

    solver_graph: SolverGraph
    injection_mw: Floats
    #: The solver graph's shifts, less the whole turns of the winding vector.
    shift: Floats
    coupling: Coupling = SINE
    #: The slope of the line that continues the coupling.
    tail_slope: float = 1.0

    def at(self, angle: Floats, iterations: int = 0) -> Point:
        delta = self.solver_graph.graph.across(angle)
        delta -= self.shift
        return self._point(angle, delta, iterations)

    def after(self, point: Point, step: Floats) -> Point:
        change = self.solver_graph.graph.across(step)
        if largest(change) <= SMALL_STEP:
            return self.nudged(point, step, change)
        return self.at(point.angle + step, point.iterations + 1)

    def nudged(self, point: Point, step: Floats, change: Floats) -> Point:
        """Add a small step to the edge angles themselves.

        A stiff edge's angle has digits that the difference of its nodes' angles cannot hold.
        """
        return self._point(point.angle + step, point.delta + change, point.iterations + 1)

    def _point(self, angle: Floats, delta: Floats, iterations: int) -> Point:
        flow_mw = self.solver_graph.capacity_mw * self.share(delta)
        mismatch_mw = self.solver_graph.mismatch_mw(self.injection_mw, flow_mw)
        return Point(angle, delta, flow_mw, mismatch_mw, iterations=iterations)

    def slope(self, delta: Floats) -> Floats:
        limit = self.coupling.limit
        slope = np.maximum(self.coupling.slope(delta.clip(-limit, limit)), _SMALLEST_SLOPE)
        slope[np.abs(delta) > limit] = self.tail_slope
        return self.solver_graph.on_sine_edges(slope, 1.0)

    def overshoot(self, point: Point) -> Floats:
        """Return how far each edge's angle lies past the limit; negative if it is normal."""
        return self.solver_graph.on_sine_edges(np.abs(point.delta)) - self.coupling.limit

    def share(self, delta: Floats) -> Floats:
        """Return f/K by the continued coupling."""
        limit = self.coupling.limit
        widest = largest(delta)
        if widest <= limit:
            share = sine(delta, widest) if self.coupling is SINE else self.coupling.function(delta)
        else:
            inside = delta.clip(-limit, limit)
            share = self.coupling.function(inside) + self.tail_slope * (delta - inside)
        if len(self.solver_graph.linear_edges):
            share[self.solver_graph.linear_edges] = delta[self.solver_graph.linear_edges]
        return share


def pose(grid: Grid, winding: Ints | None = None, coupling: Coupling = SINE) -> Problem:
    """Return the lossless equations on the grid's solver graph."""
    bus_merge = grid.topology.bus_merge
    shift = bus_merge.solver_graph.shift
    if winding is not None and winding.any():
        shift = shift - TURN * bus_merge.solver_graph.cycles.turns_for(winding)
    return Problem(
        bus_merge.solver_graph,
        bus_merge.merged_injection(grid.dispatch.balanced_mw),
        shift,
        coupling,
    )
