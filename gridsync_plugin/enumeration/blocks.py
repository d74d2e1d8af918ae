"""Splits a grid into parts whose states do not affect each other."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..grid.cycle_basis import turns_on_chords
from ..grid.equations import Problem
from ..linalg.arrays import TURN, Floats, Ints, members_of_each
from ..proofs.convexity import reachable_angles
from ..solvers.sine.parts import Parts

#: Every bound on an angle is widened by this many radians, far more than rounding can cost.
MARGIN = 1e-4


@dataclass(frozen=True, eq=False)
class Block:
    """Whole biconnected blocks of a solver graph, as a problem of their own."""

    problem: Problem
    #: The solver graph's numbers for this block's edges.
    edges: Ints
    #: The largest |δ| that counts on each of them.
    widest: Floats
    #: The same, or less where an edge's neighbours cannot bring it that much.
    reach: Floats
    #: The grid's numbers for this block's cycles, and their rows of Cᵀ on its edges.
    cycle_numbers: Ints
    cycles: sparse.csr_array
    chords: Ints
    #: Any flow that meets the injections.
    base_flow_mw: Floats
    #: The windings that each cycle's length allows, as rows of lowest and highest.
    winding_range: Ints
    #: False for the part that gathers all that one convex solve settles.
    needs_search: bool

    def wound(self, winding: Ints) -> Problem:
        turns = turns_on_chords(self.cycles, self.chords, winding)
        return replace(self.problem, shift=self.problem.shift - TURN * turns)


def split(problem: Problem, widest: Floats) -> tuple[list[Block], Floats]:
    """Return the blocks, and the angle of every bridge and self-loop (else 0)."""
    merged, graph, parts = problem.solver_graph, problem.solver_graph.graph, Parts(problem)
    if not graph.edge_count:
        return [], np.empty(0)
    cycles, chords = merged.cycles.matrix, merged.cycles.chords
    reach = np.minimum(reachable_angles(merged, problem.injection_mw) + MARGIN, widest)
    spread, centre = (abs(cycles) @ reach + 1e-10) / TURN, cycles @ problem.shift / TURN
    winding_range = np.array([np.ceil(centre - spread), np.floor(centre + spread)]).astype(np.int64)
    winding_range[:, np.isin(chords, merged.linear_edges)] = 0

    can_wind = np.isin(graph.block, graph.block[chords[winding_range[0] < winding_range[1]]])
    group = np.where(can_wind | merged.in_mixed_block, graph.block, -1)
    group[merged.linear_edges] = -1  # Their blocks have no sine, and so no curves to search.
    cycles_of = {group[chords[each[0]]]: each for each in members_of_each(group[chords])}
    blocks = []
    for edges in members_of_each(group):
        numbers = cycles_of.get(group[edges[0]], np.empty(0, dtype=np.intp))
        blocks.append(
            Block(
                parts.problem_on(edges),
                edges,
                widest[edges],
                reach[edges],
                numbers,
                cycles[numbers][:, edges],
                np.searchsorted(edges, chords[numbers]),
                parts.flow_mw[edges],
                winding_range[:, numbers],
                needs_search=bool(group[edges[0]] >= 0),
            )
        )
    return sorted(blocks, key=lambda block: len(block.chords)), parts.unmeshed_delta()
