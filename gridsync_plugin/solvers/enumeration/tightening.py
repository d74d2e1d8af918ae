"""Tightens a box by pushing its unknowns to their ends in the linear program."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ...linalg.arrays import Floats, Ints
from .chains import Chains
from .clock import Clock
from .pruning import Pruner
from .relaxation import Relaxation


class Tightener:
    """Serves the box that it was made for, and every box inside that one.

    Its methods shrink a box in place, and return False if no state is left in it.
    """

    def __init__(self, chains: Chains, box: Floats) -> None:
        self._chains, self._pruner = chains, Pruner(chains, chains.curves(box))

    def propagate(self, box: Floats, rounds: int = 3) -> bool:
        return self._pruner.propagate(box, rounds)

    def windings(self, box: Floats, clock: Clock) -> bool:
        return self._push(box, self._chains.open_windings(box), 1e-6, clock)

    def angles(self, box: Floats, chains: Ints, clock: Clock) -> bool:
        return self._push(box, self._chains.count + chains, 0.02, clock)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._pruner)

    def _push(self, box: Floats, unknowns: Iterable[int], least_gain: float, clock: Clock) -> bool:
        # An end that an earlier solution has reached cannot move, and needs no program.
        reached = np.full(box.shape, [[np.inf], [-np.inf]])
        for unknown in unknowns:
            for side, direction in ((1, 1.0), (0, -1.0)):
                width = box[1, unknown] - box[0, unknown]
                gain = direction * (box[side, unknown] - reached[side, unknown])
                if width == 0 or gain <= least_gain * width:
                    continue
                if clock.has_run_out():
                    return True
                point, multipliers = self._relaxation.push(box, unknown, direction, clock)
                if multipliers is not None and not self._pruner.combine(box, multipliers):
                    return False
                if point is not None:
                    reached = np.array(
                        [np.minimum(reached[0], point), np.maximum(reached[1], point)]
                    )
        return self.propagate(box)
