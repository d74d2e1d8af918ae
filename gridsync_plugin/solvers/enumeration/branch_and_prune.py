"""Branch and prune over the windings of one block."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...linalg.arrays import Floats, Ints
from .blocks import Block
from .chains import Chains
from .clock import Clock
from .leaves import Found, Leaf, Tally
from .tightening import Tightener

#: With this many winding vectors or fewer, solving them all is cheaper than pruning.
_FEW_WINDINGS = 4
#: With more than this many, it pays to tighten the curves too.
_MANY_WINDINGS = 1000
_SHARE_OF_CHAINS_TIGHTENED = 0.3
_SECONDS_PER_TASK = 0.5


@dataclass
class Report:
    """What one task found, and the boxes that it left."""

    #: By winding vector.
    states: list[list[Found]] = field(default_factory=list)
    solves: int = 0
    unsettled: int = 0
    boxes: list[Floats] = field(default_factory=list)


class BranchAndPrune:
    def __init__(self, block: Block) -> None:
        self._block, self.chains = block, Chains(block)
        self._negative_chains = np.unique(
            self.chains.chain_of(block.problem.solver_graph.negative_edges)
        )
        self._root = self.chains.box.copy()

    def root(self, clock: Clock) -> Floats | None:
        """Tighten for as long as that helps. None means that there is no state."""
        box, chains = self._root, self.chains
        if (box[0] > box[1]).any() or not Tightener(chains, box).propagate(box, 30):
            return None
        while self.volume(box) > _FEW_WINDINGS and not clock.has_run_out():
            before = chains.angle_widths(box).sum()
            tightener = Tightener(chains, box)
            if not tightener.windings(box, clock):
                return None
            if self.volume(box) <= _MANY_WINDINGS:
                break
            if not tightener.angles(box, np.arange(chains.count), clock):
                return None
            if chains.angle_widths(box).sum() > 0.9 * before:
                break
        return box.copy()

    def volume(self, box: Floats) -> int:
        """Return the number of winding vectors in a box."""
        lower, upper = box[:, self.chains.open_windings(box)].astype(int)
        return math.prod((upper - lower + 1).tolist())

    def walk(self, box: Floats, tally: Tally, clock: Clock) -> None:
        """Step from state to state, one turn at a time, so that small windings are found first."""
        chains = self.chains
        lower, upper = (self._winding(bounds) for bounds in box[:, 2 * chains.count :])
        steps = list(itertools.product(np.flatnonzero(upper > lower), (1, -1)))
        start = np.clip(0, lower, upper)
        queue, tried = deque([start]), set()
        while queue:
            origin = queue.popleft()
            for cycle, turn in steps:
                winding = origin.copy()
                winding[cycle] += turn
                # A clash of hashes only leaves a state to the exhaustive search.
                if (
                    hash(winding.tobytes()) in tried
                    or not lower[cycle] <= winding[cycle] <= upper[cycle]
                ):
                    continue
                if clock.has_run_out() or tally.count >= tally.kept:
                    return
                tried.add(hash(winding.tobytes()))
                leaf = Leaf(self._block, winding)
                tally.solves += 1
                if leaf.states:
                    tally.add(leaf.states, is_ahead=True)
                    queue.append(winding)

    def explore(self, boxes: list[Floats], clock: Clock) -> Report:
        """Search depth first for a moment, from the last box."""
        report, pause = Report(), Clock(_SECONDS_PER_TASK)
        stack: list[tuple[Floats, Tightener | None]] = [(box.copy(), None) for box in boxes]
        while stack and not clock.has_run_out() and not pause.has_run_out():
            box, tightener = stack.pop()
            tightener = self._tighten(box, tightener or Tightener(self.chains, box), clock)
            if tightener is None:
                continue
            if self.volume(box) > _FEW_WINDINGS:
                stack += [(child, tightener) for child in self._children(box)]
                continue
            lower, upper = box[:, 2 * self.chains.count :].astype(int)
            for winding in itertools.product(*map(range, lower, upper + 1)):
                self._solve(box, np.array(winding, dtype=int), report, clock)
        report.boxes = [box for box, _ in stack]
        return report

    def _tighten(self, box: Floats, tightener: Tightener, clock: Clock) -> Tightener | None:
        if not tightener.propagate(box):
            return None
        if self.volume(box) > _FEW_WINDINGS and not tightener.windings(box, clock):
            return None
        if self.volume(box) > _MANY_WINDINGS:
            tightener = Tightener(self.chains, box)
            by_width = np.argsort(-self.chains.angle_widths(box), kind="stable")
            widest = np.sort(by_width[: int(_SHARE_OF_CHAINS_TIGHTENED * len(by_width))])
            if not (tightener.angles(box, widest, clock) and tightener.windings(box, clock)):
                return None
        return tightener

    def _children(self, box: Floats) -> Iterator[Floats]:
        """Fix the cycle that can wind least, since most of its turns then fail at once."""
        candidates = self.chains.open_windings(box)
        freedom = np.ptp(self._root, axis=0) + 0.1 * np.ptp(box, axis=0)
        unknown = candidates[freedom[candidates].argmin()]
        lower, upper = box[:, unknown].astype(int)
        for turns in sorted(range(lower, upper + 1), key=abs, reverse=True):
            child = box.copy()
            child[:, unknown] = turns
            yield child

    def _winding(self, searched: Floats | Ints) -> Ints:
        winding = np.zeros(len(self._block.chords), dtype=np.int64)
        winding[self.chains.cycles] = searched
        return winding

    def _solve(self, box: Floats, searched: Ints, report: Report, clock: Clock) -> None:
        leaf = Leaf(self._block, self._winding(searched))
        box = box.copy()
        box[:, 2 * self.chains.count :] = searched
        report.solves += 1
        report.unsettled += not self._settle(leaf, box, clock)
        if leaf.states:
            report.states.append(leaf.states)

    def _settle(self, leaf: Leaf, box: Floats, clock: Clock) -> bool:
        """Negative edges need a box so small that the problem is convex throughout it."""
        chains = self.chains
        if leaf.is_settled(chains.reach(box)) or (
            leaf.is_mixed and leaf.subdivide(chains.reach(box))
        ):
            return True
        for pushed in [self._negative_chains] * 2 + [np.arange(chains.count)] * 3:
            tightener = Tightener(chains, box)
            is_live = tightener.propagate(box, 10) and tightener.angles(box, pushed, clock)
            if not is_live or leaf.is_settled(chains.reach(box)):
                return True
        return False
