"""Runs the search over all blocks of a grid, within its limits."""

import heapq
import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.arrays import Ints
from ..parallel import Clock, progress_bar, run_tasks, worker_count
from ..proofs.convexity import reachable_angles
from ..solvers.sine.decision import BlockState
from .blocks import Block
from .branch_and_prune import BranchAndPrune, Node, Report
from .leaves import Leaf, Tally

#: Beyond this, the tables of a block's curves alone would take hundreds of megabytes.
MOST_EDGES_SEARCHED = 50_000
#: A search among fewer winding vectors ends soon enough to need no head start.
_WINDINGS_WORTH_A_WALK = 10**10
_WINDINGS_WORTH_A_LONG_WALK = 10**15
#: How many winding vectors a short walk tries.
_SHORT_WALK = 500


@dataclass(eq=False)
class _Task:
    tree: int
    nodes: list[Node]
    clock: Clock


class Enumeration:
    """Whenever it stops, its tallies are true and `open_volume` counts what is left."""

    def __init__(self, blocks: list[Block], max_states: int) -> None:
        self._blocks = blocks
        self.tallies = [Tally(max_states) for _ in blocks]
        self._trees: dict[int, BranchAndPrune] = {}
        self._unopened = set(range(len(blocks)))
        self._open: set[_Task] = set()

    def run(self, seconds: float, executor: Any) -> None:
        began = time.monotonic()
        shown = "{desc}: {elapsed}{postfix}"
        with progress_bar(0, "Searching for states", bar_format=shown) as bar:

            def show() -> None:
                if time.monotonic() - began > bar.n + 0.5:
                    bar.set_postfix_str(f"{self.count:,} found", refresh=False)
                    bar.update(time.monotonic() - began - bar.n)

            clock = Clock(seconds, show)
            for number in range(len(self._blocks)):
                self._try_smallest_winding(number)
            for number in sorted(self._unopened):
                if clock.has_run_out() or self.is_proved_empty:
                    return
                self._plant(number, clock)
            self._explore(clock, executor)

    @property
    def count(self) -> int:
        return math.prod(tally.count for tally in self.tallies)

    @property
    def unsettled(self) -> int:
        return sum(tally.unsettled for tally in self.tallies)

    @property
    def is_proved_empty(self) -> bool:
        busy = self._unopened | {task.tree for task in self._open}
        return any(
            not (tally.count or tally.unsettled or number in busy)
            for number, tally in enumerate(self.tallies)
        )

    @property
    def open_volume(self) -> int:
        """The number of the blocks' winding vectors that were not yet looked at."""
        ranges = (self._blocks[number].winding_range for number in self._unopened)
        return sum(math.prod((high - low + 1).clip(min=1).tolist()) for low, high in ranges) + sum(
            self._trees[task.tree].volume(node.box) for task in self._open for node in task.nodes
        )

    def lowest(self, cycle_count: int, most: int) -> list[tuple[Ints, list[BlockState]]]:
        """Combine the blocks' states into the grid's states of lowest energy.

        Each is a winding vector, with the angles of the blocks in which that does not fix them.
        """
        if not self.count:
            return []
        shared = np.zeros(cycle_count, dtype=np.int16)
        combined: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
        varying = []
        for block, tally in zip(self._blocks, self.tallies, strict=True):
            own = tally.lowest()
            shared[block.cycle_numbers] = own[0].winding
            if len(own) > 1 or own[0].delta is not None:
                varying.append((block, own))
                # The pair of ranks (i, j) has i·j pairs at or below it.
                sums = (
                    (energy + own[rank].energy, (*ranks, rank))
                    for place, (energy, ranks) in enumerate(combined, 1)
                    for rank in range(min(len(own), most // place))
                )
                combined = heapq.nsmallest(most, sums)
        states: list[tuple[Ints, list[BlockState]]] = []
        for _, ranks in combined:
            winding, known = shared.copy(), []
            for (block, own), rank in zip(varying, ranks, strict=True):
                winding[block.cycle_numbers] = own[rank].winding
                if (delta := own[rank].delta) is not None:
                    known.append((block.edges, delta))
            states.append((winding, known))
        return states

    def _try_smallest_winding(self, number: int) -> None:
        block, tally = self._blocks[number], self.tallies[number]
        problem, (lower, upper) = block.problem, block.winding_range
        if (lower > upper).any():
            self._unopened.remove(number)
            return
        leaf = Leaf(block, np.clip(0, lower, upper))
        tally.add(leaf.states, is_ahead=True)
        if (lower < upper).any():
            return
        reach = reachable_angles(problem.solver_graph, problem.injection_mw)
        is_settled = leaf.is_settled(np.minimum(reach, block.widest))
        if is_settled or not block.needs_search:
            tally.unsettled += not is_settled
            self._unopened.remove(number)

    def _plant(self, number: int, clock: Clock) -> None:
        block = self._blocks[number]
        if block.problem.solver_graph.graph.edge_count > MOST_EDGES_SEARCHED:
            return
        tree = self._trees[number] = BranchAndPrune(block)
        root = tree.root(clock.share(0.5))
        if root is not None:
            self._open.add(_Task(number, [root], clock))
        self._unopened.remove(number)
        if root is not None and (volume := tree.volume(root.box)) > _WINDINGS_WORTH_A_WALK:
            most_tried = _SHORT_WALK if volume < _WINDINGS_WORTH_A_LONG_WALK else math.inf
            tree.walk(root.box, self.tallies[number], clock.share(0.3), most_tried)

    def _explore(self, clock: Clock, executor: Any) -> None:
        queue = deque(sorted(self._open, key=lambda task: task.tree))
        wanted = 1 if executor is None else 2 * worker_count(executor)
        for task, report in run_tasks(executor, _explore, self._trees, queue):
            tally = self.tallies[task.tree]
            for states in report.states:
                tally.add(states)
            tally.unsettled += report.unsettled
            # Nodes are dealt out only while a worker would be idle, which bounds their number.
            hands = max(1, min(len(report.nodes), wanted - len(self._open) + 1))
            dealt = [_Task(task.tree, report.nodes[hand::hands], clock) for hand in range(hands)]
            dealt = [each for each in dealt if each.nodes]
            self._open = (self._open | set(dealt)) - {task}
            if self.is_proved_empty:
                return
            if not clock.has_run_out():
                queue.extend(dealt)


def _explore(trees: dict[int, BranchAndPrune], task: _Task) -> Report:
    return trees[task.tree].explore(task.nodes, task.clock)
