"""Splits a grid into parts whose states do not affect each other."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...grid.cycle_basis import turns_on_chords
from ...grid.solver_graph import SolverGraph
from ...linalg.arrays import TURN, Floats, Ints, first_of_each, members_of_each
from ...linalg.graph import Forest, Graph
from ..convexity import reachable_angles
from ..newton import Problem

#: Every bound on an angle is widened by this many radians, far more than rounding can cost.
MARGIN = 1e-4


@dataclass(frozen=True, eq=False)
class Block:
    """Whole biconnected blocks of a solver graph, as a problem of their own."""

    problem: Problem
    #: The grid's numbers for this block's cycles, and their rows of Cᵀ on its edges.
    cycle_numbers: Ints
    cycles: sparse.csr_array
    chords: Ints
    #: Any flow that meets the injections.
    base_flow_mw: Floats
    #: The windings that each cycle's length allows, as rows of lowest and highest.
    winding_range: Ints

    def wound(self, winding: Ints) -> Problem:
        turns = turns_on_chords(self.cycles, self.chords, winding)
        return replace(self.problem, shift=self.problem.shift - TURN * turns)


def split(problem: Problem, limit: float) -> tuple[list[Block], Floats]:
    """Return the blocks with cycles, and the angle of every bridge and self-loop (else 0)."""
    merged, graph = problem.solver_graph, problem.solver_graph.graph
    tree = graph.spanning_edges(-np.abs(merged.capacity_mw))
    flow_mw = np.zeros(graph.edge_count)
    if len(tree):
        flow_mw[tree] = Forest(graph.keep(tree), merged.grounds).flow(problem.injection_mw)
    is_loop = graph.start == graph.end
    fixed_delta = np.arcsin((flow_mw / merged.capacity_mw).clip(-1, 1)) * graph.is_bridge
    fixed_delta = merged.on_sine_edges(np.where(is_loop, -problem.shift, fixed_delta))
    if not merged.cycle_count:
        return [], fixed_delta

    cycles, chords = merged.cycles.matrix, merged.cycles.chords
    reach = np.minimum(reachable_angles(merged, problem.injection_mw) + MARGIN, limit)
    # No margin: a cycle that needs all its edges at the limit holds no state that counts.
    spread, centre = (abs(cycles) @ reach - 1e-10) / TURN, cycles @ problem.shift / TURN
    winding_range = np.array([np.ceil(centre - spread), np.floor(centre + spread)]).astype(np.int64)

    # Blocks that need no search are solved as one.
    needs_search = np.concatenate(
        [chords[winding_range[0] < winding_range[1]], merged.negative_edges]
    )
    group = np.where(np.isin(graph.block, graph.block[needs_search]), graph.block, -1)
    counts = ~(is_loop | graph.is_bridge)
    counts[merged.linear_edges] = False
    meshed, counted = np.flatnonzero(counts), np.flatnonzero(counts[chords])
    blocks = []
    for at_edges, at_cycles in zip(
        members_of_each(group[meshed]), members_of_each(group[chords[counted]]), strict=True
    ):
        edges, numbers = meshed[at_edges], counted[at_cycles]
        nodes, ends = np.unique([graph.start[edges], graph.end[edges]], return_inverse=True)
        part = Graph(len(nodes), *ends.reshape(2, -1))
        own = SolverGraph(
            part, merged.capacity_mw[edges], merged.shift[edges], first_of_each(part.component)
        )
        blocks.append(
            Block(
                Problem(own, part.incidence @ flow_mw[edges], own.shift),
                numbers,
                cycles[numbers][:, edges],
                np.searchsorted(edges, chords[numbers]),
                flow_mw[edges],
                winding_range[:, numbers],
            )
        )
    return sorted(blocks, key=lambda block: len(block.chords)), fixed_delta
