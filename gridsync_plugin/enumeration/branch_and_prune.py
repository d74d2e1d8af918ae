"""Branch and prune over the windings of one block."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..linalg.arrays import Floats, Ints
from ..parallel import Clock
from .blocks import Block
from .chains import Chains
from .lattice import Lattice
from .leaves import Found, Leaf, Tally
from .pruning import Region
from .sieve import Sieve
from .tightening import Tightener

#: With this many winding vectors or fewer, solving them all is cheaper than pruning.
_FEW_WINDINGS = 30
#: The same, where the sieve takes them many at a time.
_FEW_FOR_THE_SIEVE = 3000
#: In a larger box, the lattice is not worth a try.
_MOST_FOR_THE_LATTICE = 10**9
#: The root is covered with ever larger patches, of so many targets and equations.
_PATCH_SIZES = [(8, 20), (12, 40), (24, 80)]
#: The largest of them pay only among more winding vectors than this.
_MANY_WINDINGS = 10**12
#: A patch is visited again once the ranges of its angles have lost so many radians in all.
_DUE_AT_THE_ROOT, _DUE = 4.0, 15.0
_SECONDS_PER_TASK = 0.5


@dataclass(frozen=True, eq=False)
class Node:
    box: Floats
    #: How much each patch has changed since its last visit.
    priorities: Floats


@dataclass
class Report:
    """What one task found, and the nodes that it left."""

    #: By winding vector.
    states: list[list[Found]] = field(default_factory=list)
    unsettled: int = 0
    nodes: list[Node] = field(default_factory=list)


class BranchAndPrune:
    def __init__(self, block: Block) -> None:
        self._block, self._chains = block, Chains(block)
        self._tightener, self._lattice = Tightener(self._chains), Lattice(self._chains)
        self._sieve, merged = Sieve(block), block.problem.solver_graph
        self._negative_chains = np.unique(self._chains.chain_of(merged.negative_edges))
        self._root = self._chains.box
        #: By unknown: the angle that each cycle can span at the root.
        self._spans: Floats = np.zeros(self._chains.first_angle)

    def root(self, clock: Clock) -> Node | None:
        """Tighten for as long as that pays. None means that there is no state."""
        chains, tightener = self._chains, self._tightener
        priorities: Floats = np.empty(0)
        if (chains.box[0] > chains.box[1]).any():
            return None
        region = Region(chains, chains.box)
        region.is_changed[:] = True
        if not tightener.propagate(region, 30):
            return None
        for sizes, least in zip(
            _PATCH_SIZES, [_FEW_FOR_THE_SIEVE] * 2 + [_MANY_WINDINGS], strict=True
        ):
            if self.volume(region.box) > least and not clock.has_run_out():
                priorities = tightener.lay_patches(region, *sizes, clock)
                if not tightener.locally(region, priorities, _DUE_AT_THE_ROOT, clock):
                    return None
        self._spans[chains.count :] = chains.around @ region.widths()[: chains.count]
        self._root = region.box
        return Node(region.box, priorities)

    def volume(self, box: Floats) -> int:
        """Return the number of winding vectors in a box."""
        lower, upper = box[:, self._chains.open_windings(box)].astype(int)
        return math.prod((upper - lower + 1).tolist())

    def walk(self, box: Floats, tally: Tally, clock: Clock, most_tried: float) -> None:
        """Step from state to state, one turn at a time, so that small windings are found first."""
        lower, upper = self._on_all_cycles(box[:, self._chains.count :])
        moved = np.flatnonzero(upper > lower)
        # An entry is a state and some of the cycles, so that large blocks need little memory.
        groups = np.split(moved, range(100, len(moved), 100))
        queue, tried = deque((np.clip(0, lower, upper), group) for group in groups), set[int]()
        while queue and len(tried) < most_tried and not clock.has_run_out():
            origin, cycles = queue.popleft()
            near = np.tile(origin, (2 * len(cycles), 1))
            near[np.arange(len(near)), cycles.repeat(2)] += np.tile([1, -1], len(cycles))
            near = near[((lower <= near) & (near <= upper)).all(axis=1)]
            # A clash of hashes only leaves a state to the exhaustive search.
            hashes = [hash(winding.tobytes()) for winding in near]
            near = near[[each not in tried for each in hashes]]
            tried.update(hashes)
            for winding in self._sieve.passed(near):
                if clock.has_run_out() or tally.count >= tally.kept:
                    return
                leaf = Leaf(self._block, winding)
                if leaf.states:
                    tally.add(leaf.states, is_ahead=True)
                    queue.extend((winding.copy(), group) for group in groups)

    def explore(self, nodes: list[Node], clock: Clock) -> Report:
        """Search depth first for a moment, from the last node."""
        report, pause = Report(nodes=list(nodes)), Clock(_SECONDS_PER_TASK)
        while report.nodes and not clock.has_run_out() and not pause.has_run_out():
            node = report.nodes.pop()
            region, priorities = Region(self._chains, node.box), node.priorities.copy()
            windings = self._narrow(region, priorities, clock)
            if windings is None:
                report.nodes += self._children(region, priorities)
                continue
            for winding in self._sieve.passed(self._on_all_cycles(windings)):
                if clock.has_run_out():  # The search ends here, so nothing is counted twice.
                    report.nodes.append(Node(region.box, priorities))
                    break
                self._solve(region.box, winding, report, clock)
        return report

    def _narrow(self, region: Region, priorities: Floats, clock: Clock) -> Ints | None:
        """Return the windings that are left once they are few, and else None."""
        tightener, before = self._tightener, region.widths()
        region.is_changed[self._chains.count :] = True

        def locally() -> bool:
            priorities[:] += tightener.priorities_since(before, region)
            return tightener.locally(region, priorities, _DUE, clock)

        few = _FEW_FOR_THE_SIEVE if self._sieve.serves else _FEW_WINDINGS
        for step in (
            lambda: tightener.propagate(region),
            lambda: tightener.windings(region, self._root, clock),
            locally,
        ):
            if not step():
                return np.empty((0, len(self._chains.cycles)), dtype=int)
            if self.volume(region.box) <= _MOST_FOR_THE_LATTICE:
                windings = self._lattice.windings(region, few)
                if windings is not None:
                    return windings
        return None

    def _children(self, region: Region, priorities: Floats) -> Iterator[Node]:
        """Fix the cycle that can wind least, since most of its turns then fail at once."""
        candidates = self._chains.open_windings(region.box)
        unknown = candidates[self._spans[candidates].argmin()]
        lower, upper = region.box[:, unknown].astype(int)
        before = region.widths()
        for turns in sorted(range(lower, upper + 1), key=abs, reverse=True):
            region.box[:, unknown] = turns
            yield Node(
                region.box.copy(), priorities + self._tightener.priorities_since(before, region)
            )

    def _on_all_cycles(self, searched: Floats | Ints) -> Ints:
        """Cycles around two parallel edges of equal shift do not wind."""
        windings = np.zeros((len(searched), len(self._block.chords)), dtype=np.int64)
        windings[:, self._chains.cycles] = searched
        return windings

    def _solve(self, box: Floats, winding: Ints, report: Report, clock: Clock) -> None:
        leaf, box = Leaf(self._block, winding), box.copy()
        box[:, self._chains.count :] = winding[self._chains.cycles]
        report.unsettled += not self._settle(leaf, box, clock)
        if leaf.states:
            report.states.append(leaf.states)

    def _settle(self, leaf: Leaf, box: Floats, clock: Clock) -> bool:
        """Negative edges need a box so small that the problem is convex throughout it."""
        chains, tightener = self._chains, self._tightener
        reach = chains.reach(box)
        if leaf.is_settled(reach) or (leaf.is_mixed and leaf.subdivide(reach)):
            return True
        region = Region(chains, box)
        region.is_changed[:] = True
        for pushed in (
            [np.empty(0, dtype=int)] + [self._negative_chains] * 2 + [np.arange(chains.count)] * 3
        ):
            is_live = tightener.propagate(region, 10) and tightener.angles(region, pushed, clock)
            if not is_live or leaf.is_settled(chains.reach(region.box)):
                return True
        return False
