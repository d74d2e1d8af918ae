"""The convex problem of one winding vector, and the tally of such solves."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from ...grid.coupling import SINE
from ...grid.state import Verdict
from ...linalg.arrays import Floats, Ints, largest
from ..certificates import BOUNDARY_TOLERANCE, classify
from ..convexity import is_convex
from ..newton import minimise
from .blocks import Block

Winding = tuple[int, ...]


class Leaf:
    def __init__(self, block: Block, winding: Ints, limit: float) -> None:
        problem = block.wound(winding)
        self._core, self._point = problem.solver_graph, minimise(problem)
        self._verdict = classify(problem, self._point)
        self.winding: Winding = tuple(winding.tolist())
        is_inside = largest(self._point.delta) < limit - BOUNDARY_TOLERANCE
        self.is_state = self._verdict is Verdict.NORMAL and is_inside

    @property
    def energy(self) -> float:
        return float(self._core.capacity_mw @ SINE.energy(self._point.delta))

    def is_settled(self, reach: Floats | None) -> bool:
        """Whether no other state of this winding can exist with its angles within the reach."""
        if self._verdict is Verdict.NO_STATE:
            return True
        if reach is None:
            return self._verdict is not Verdict.UNDECIDED
        covered = np.maximum(reach, np.abs(self._point.delta))
        return self._point.converged and is_convex(self._core, covered)


@dataclass
class Tally:
    """What has been found in one block. Only the states of lowest energy are kept."""

    kept: int
    count: int = 0
    solves: int = 0
    #: Winding vectors that may hold a state that was not found.
    unsettled: int = 0
    energies: dict[Winding, float] = field(default_factory=dict)
    #: States found ahead of the exhaustive search, which must not count again there.
    ahead: set[Winding] = field(default_factory=set)

    def add(self, winding: Winding, energy: float, is_ahead: bool = False) -> None:
        self.count += winding not in self.ahead
        if is_ahead:
            self.ahead.add(winding)
        self.energies[winding] = energy
        if len(self.energies) > 2 * self.kept:
            self.energies = {winding: energy for energy, winding in self.lowest()}

    def lowest(self) -> list[tuple[float, Winding]]:
        return heapq.nsmallest(self.kept, ((e, winding) for winding, e in self.energies.items()))
