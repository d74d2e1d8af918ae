"""The problem of one winding vector, and the tally of such solves."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from ..grid.coupling import SINE
from ..grid.equations import Point
from ..grid.state import Verdict
from ..linalg.arrays import RIGHT_ANGLE, Floats, Ints, largest
from ..proofs.certificates import classify, is_past_the_limit
from ..proofs.convexity import is_convex, is_in_convex_region
from ..proofs.enclosure import MOST_DOUBT
from ..solvers.sine.decision import preferred
from ..solvers.sine.newton import minimise
from ..solvers.sine.subdivision import all_solutions
from .blocks import Block

Winding = tuple[int, ...]


def is_near_the_limit(delta: Floats) -> bool:
    """Whether a state of one block may be ``boundary`` with the whole grid's rounding."""
    return largest(delta) > RIGHT_ANGLE - 3 * MOST_DOUBT


@dataclass(frozen=True, order=True)
class Found:
    """A state of one block."""

    energy: float
    winding: Winding
    #: The edge angles, if the winding vector alone may not lead back to this state.
    delta: Floats | None = field(default=None, compare=False)


class Leaf:
    def __init__(self, block: Block, winding: Ints) -> None:
        self._block, self._problem = block, block.wound(winding)
        self.winding: Winding = tuple(winding.tolist())
        self._point = minimise(self._problem)
        self._verdict = classify(self._problem, self._point)
        if self.is_mixed:
            self._point, self._verdict = preferred(self._problem, self._point, self._verdict)
        self.states: list[Found] = self._counted(self._point, self._verdict)

    @property
    def is_mixed(self) -> bool:
        merged = self._problem.solver_graph
        return len(merged.negative_edges) > 0 and bool(merged.in_mixed_block.any())

    def is_settled(self, reach: Floats) -> bool:
        """Whether `states` holds all of this winding that have their angles within the reach."""
        if self._verdict is Verdict.NO_STATE or not self.is_mixed:
            return self._verdict is not Verdict.UNDECIDED
        if self._verdict is Verdict.UNDECIDED and not is_past_the_limit(self._problem, self._point):
            return False
        covered = np.maximum(reach, np.abs(self._point.delta) + MOST_DOUBT)
        return is_convex(self._problem.solver_graph, covered)

    def subdivide(self, reach: Floats) -> bool:
        """Look for further states within the reach. Tell whether that settled the winding."""
        solutions = all_solutions(self._problem, reach)
        for point in solutions.points:
            if not self.states or largest(point.delta - self._point.delta) > 10 * MOST_DOUBT:
                self.states += self._counted(point, classify(self._problem, point))
        return solutions.complete

    def _counted(self, point: Point, verdict: Verdict) -> list[Found]:
        merged = self._problem.solver_graph
        if verdict is not Verdict.NORMAL or (np.abs(point.delta) > self._block.widest).any():
            return []
        energy = float(merged.capacity_mw @ merged.on_sine_edges(SINE.energy(point.delta)))
        is_found_again = not is_near_the_limit(merged.on_sine_edges(point.delta)) and (
            not self.is_mixed or (point is self._point and is_in_convex_region(merged, point.delta))
        )
        return [Found(energy, self.winding, None if is_found_again else point.delta)]


@dataclass
class Tally:
    """What has been found in one block. Only the states of lowest energy are kept."""

    kept: int
    count: int = 0
    #: Winding vectors that may hold a state that was not found.
    unsettled: int = 0
    _states: dict[Winding, list[Found]] = field(default_factory=dict)
    #: How many states were found ahead of the exhaustive search, and must not count again there.
    _ahead: dict[Winding, int] = field(default_factory=dict)

    def add(self, states: list[Found], is_ahead: bool = False) -> None:
        """Take the states of one winding vector, in place of those that it had."""
        if not states:
            return
        winding = states[0].winding
        self.count += len(states) - self._ahead.get(winding, 0)
        if is_ahead:
            self._ahead[winding] = len(states)
        self._states[winding] = states
        if len(self._states) > 2 * self.kept:
            self._states = {each.winding: self._states[each.winding] for each in self.lowest()}

    def lowest(self) -> list[Found]:
        return heapq.nsmallest(self.kept, (each for own in self._states.values() for each in own))
