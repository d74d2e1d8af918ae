"""Phase shifts that contradict one another around a loop."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph

from ...linalg.arrays import Bools, Ints, first_of_each, wrap
from ...linalg.graph import Forest, Graph
from ...network.circuit import Circuit

_MOST_LOOPS_TOLD = 20
#: Vector groups leave multiples of this around a loop. Phase shifters leave any angle.
_CLOCK_DEGREE = 30


def contradictions(
    circuit: Circuit, is_transformer: Bools, most_degree: float
) -> Iterator[tuple[int, float, list[str]]]:
    """Yield the branch to blame, the angle left around its loop, and what else shifts there."""
    if not wrap(circuit.shift).any():
        return
    # The slacks close loops too, through one more node at angle 0.
    top, fixed = len(circuit.nodes), np.flatnonzero(~np.isnan(circuit.fixed_angle))
    ends = np.append(circuit.graph.start, fixed), np.append(circuit.graph.end, [top] * len(fixed))
    graph, shift = Graph(top + 1, *ends), wrap(np.append(circuit.shift, circuit.fixed_angle[fixed]))
    can_shift = np.append(is_transformer | (circuit.shift != 0), [False] * len(fixed))

    # The forest leaves out, and so blames, the rarest shift of each loop; at a tie, that of 0.
    kind = np.unique(np.where(can_shift, np.round(shift, 6), np.inf), return_inverse=True)[1]
    rarity = 1 / np.bincount(kind)[kind] + 1e-9 * (shift == 0)
    spanning = graph.spanning_edges(can_shift * rarity)
    tree, roots = graph.keep(spanning), first_of_each(graph.component)
    angle = Forest(tree, roots).potential(shift[spanning])
    left_degree = np.abs(np.degrees(wrap(graph.across(angle) - shift)))
    hours = left_degree / _CLOCK_DEGREE
    is_vector_group = (np.abs(hours - np.round(hours)) < 1e-5) & (hours > 0.5)
    is_wrong = can_shift & (is_vector_group | (left_degree > most_degree))

    parent = tree.rooted_search(csgraph.breadth_first_order, roots)[1]
    lower_end = np.where(parent[tree.start] == tree.end, tree.start, tree.end)
    for edge in np.flatnonzero(is_wrong)[:_MOST_LOOPS_TOLD].tolist():
        nodes = _way_to_root(parent, graph.start[edge]) ^ _way_to_root(parent, graph.end[edge])
        loop = spanning[np.isin(lower_end, list(nodes))]
        others = [circuit.names.edge(circuit.edges[each]) for each in loop[can_shift[loop]]]
        passes_slacks = bool((loop >= circuit.graph.edge_count).any())
        yield edge, left_degree[edge], others + ["the slacks' angles"] * passes_slacks


def _way_to_root(parent: Ints, node: int) -> set[int]:
    nodes = set()
    while node >= 0:
        nodes.add(int(node))
        node = parent[node]
    return nodes
