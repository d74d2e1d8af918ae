"""Slips in impedances, capacitances, taps and shifts, which show in the per-unit circuit."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph

from ...labels import listing
from ...linalg.arrays import Bools, Complexes, Floats, Ints, first_of_each, largest, wrap
from ...linalg.graph import Forest, Graph
from ...linalg.laplacian import Laplacian
from ...linalg.selected_inverse import inverse_entries
from ...network.circuit import Circuit
from ...network.model import Network
from ...network.nameplates import DataFinding, Nameplates

#: Converted cases put such ratings where they have none.
_PLACEHOLDER_MVA = 9000
#: No branch drops this much at its rating, and no line has this much impedance.
_MOST_DROP_PU, _MOST_OHM_PER_KV = 2.5, 12.5
_JOIN = "Correct its {}, or join its buses into one."
_MOST_LOOPS_TOLD = 20
#: So many weak branches beside far stronger paths are what a network reduction leaves.
_FEWEST_EQUIVALENTS = 4
#: Vector groups leave multiples of this around a loop. Phase shifters leave any angle.
_CLOCK_DEGREE = 30


class BranchRules:
    """In what a rule tells, ``{}`` stands for the host's column."""

    def __init__(self, plates: Nameplates, network: Network, is_troubled: bool) -> None:
        circuit = network.circuit
        self._tap_ranges = network.limits.tap_ranges if network.limits else {}
        self._plates, self._circuit, self._is_troubled = plates, circuit, is_troubled
        self._size = np.where(circuit.is_linear, np.nan, np.abs(circuit.impedance).max(axis=0))
        rating_mva = circuit.ratings.mva[0]
        self._rating_mva = np.where(rating_mva < _PLACEHOLDER_MVA, rating_mva, np.nan)
        kinds = circuit.edges.get_level_values(0).astype(str).str.lower()
        self._is_line = np.asarray(kinds == "line")
        self._is_transformer = np.asarray(kinds.str.startswith(("trafo", "transformer")))

    def findings(
        self, voltage_pu: Complexes | None, is_rounded_off: bool, host_stops: bool
    ) -> Iterator[DataFinding]:
        """``is_rounded_off`` tells that rounding alone exceeds the host's tolerance."""
        yield from self._no_impedance(1e-6 * is_rounded_off)
        if host_stops:
            yield from self._no_reactance()
        yield from self._tap_positions()
        yield from self._taps()
        yield from self._shifts()
        yield from self._charging()
        if self._is_troubled:
            yield from self._impedances(self._is_strained(voltage_pu))

    def _no_impedance(self, share_of_largest: float) -> Iterator[DataFinding]:
        is_tiny = self._size <= share_of_largest * np.nanmax(self._size, initial=0)
        for edge in _largest_first(-self._size, is_tiny):
            amount = "next to no" if self._size[edge] else "no"
            yield self._finding(edge, "impedance", f"has {amount} impedance. {_JOIN}")

    def _no_reactance(self) -> Iterator[DataFinding]:
        """AC can do without, but a DC start divides by it."""
        impedance = self._circuit.impedance[0]
        is_resistor = (self._size > 0) & (np.abs(impedance.imag) < 1e-12 * self._size)
        for edge in np.flatnonzero(is_resistor).tolist():
            yield self._finding(edge, "impedance", "has no reactance. Correct its {}.")

    def _tap_positions(self) -> Iterator[DataFinding]:
        edges, ratio = self._circuit.edges, np.divide(*self._circuit.tap)
        for element, rows in self._tap_ranges.items():
            (lowest, position, highest), column = rows.to_numpy().T, rows.columns[1]
            for row in np.flatnonzero((position - lowest) * (position - highest) > 0):
                label = rows.index[row]
                is_own = [(kind.split("_")[0], index) == (element, label) for kind, index in edges]
                if any(is_own):
                    worst = max(ratio[is_own], key=lambda each: abs(each - 1))
                    told = (
                        f"is {position[row]:g}, outside its range of {lowest[row]:g} to "
                        f"{highest[row]:g}, which makes its ratio {worst:.3g}. Set it within that."
                    )
                    middle = round((lowest[row] + highest[row]) / 2)
                    yield DataFinding.about(element, label, column, told, middle)

    def _taps(self) -> Iterator[DataFinding]:
        ratio = np.divide(*self._circuit.tap)
        for edge in _largest_first(ratio, (ratio < 0.5) | (ratio > 2)):
            told = f"has an off-nominal ratio of {ratio[edge]:.3g}, not one near 1."
            yield self._finding(edge, "tap", told + " Correct its {}.")

    def _shifts(self) -> Iterator[DataFinding]:
        most_degree = 45 if self._is_troubled else 90
        for edge, degree, others in contradictions(
            self._circuit, self._is_transformer, most_degree
        ):
            cure = f"Make its {{}} agree with {listing(others) or 'the loop'}, or open the loop."
            told = f"closes a loop whose shifts add up to {degree:.0f}°, not 0°. {cure}"
            yield self._finding(edge, "shift", told)

    def _charging(self) -> Iterator[DataFinding]:
        idle_mva = np.abs(self._circuit.shunt_admittance.sum(axis=0))
        is_wrong = idle_mva > 10 * self._rating_mva
        if self._is_troubled:  # The second is a line near resonance with itself.
            is_wrong = (idle_mva > 2 * self._rating_mva) | (idle_mva * self._size > 1)
        for edge in _largest_first(idle_mva, is_wrong):
            told = f"takes {idle_mva[edge]:,.4g} MVA without any load."
            yield self._finding(edge, "charging", told + " Check the unit of its {}.")

    def _impedances(self, is_strained: Bools) -> Iterator[DataFinding]:
        circuit, size = self._circuit, self._size
        drop_pu = size * self._rating_mva
        level_kv = self._plates.level_kv.reindex(circuit.nodes).to_numpy()[circuit.graph.start]
        is_high = drop_pu > _MOST_DROP_PU
        is_long = np.isnan(drop_pu) & self._is_line & (size * level_kv > _MOST_OHM_PER_KV)
        # With neither a level nor a rating, only the other branches can tell.
        median = np.median(size[size > 0]) if (size > 0).any() else np.inf
        is_odd = np.isnan(drop_pu) & ~self._is_line & (size > 1000 * median)
        is_wrong = is_high | is_long | is_odd
        if is_wrong.sum() >= _FEWEST_EQUIVALENTS:
            is_equivalent = is_wrong & self._is_bypassed()
            if is_equivalent.sum() >= _FEWEST_EQUIVALENTS:
                is_wrong &= ~is_equivalent
        for edge in _largest_first(size, is_wrong & is_strained):
            if is_high[edge]:
                told = f"would drop {drop_pu[edge]:.3g} pu at its rating"
            elif is_long[edge]:
                told = f"has {size[edge] * level_kv[edge] ** 2:.3g} Ω at {level_kv[edge]:g} kV"
            else:
                told = f"has {size[edge] / median:,.0f} times the median branch's impedance"
            impedance = circuit.impedance[0, edge]
            quantity = "resistance" if abs(impedance.real) > abs(impedance.imag) else "impedance"
            cure = "its {}, and of its length" if self._is_line[edge] else "its {}"
            yield self._finding(edge, quantity, f"{told}. Check the unit of {cure}.")

    def _is_strained(self, voltage_pu: Complexes | None) -> Bools:
        """An odd impedance is a cause only if much of the voltage is lost across it."""
        circuit, graph = self._circuit, self._circuit.graph
        if voltage_pu is None:
            return np.ones(graph.edge_count, dtype=bool)
        inner_pu = voltage_pu[graph.ends] / circuit.tap
        drop_pu = np.abs(inner_pu[0] * np.exp(-1j * circuit.shift) - inner_pu[1])
        return drop_pu > 0.1 * largest(drop_pu)

    def _is_bypassed(self) -> Bools:
        """Tell which branches carry under a tenth of a transfer between their own ends."""
        graph, weight = self._circuit.graph, 1 / np.where(self._size > 0, self._size, 1e-9)
        at_node, at_edge = inverse_entries(Laplacian(graph, first_of_each(graph.component)), weight)
        return weight * (at_node[graph.ends].sum(axis=0) - 2 * at_edge) < 0.1

    def _finding(self, edge: int, quantity: str, told: str) -> DataFinding:
        """A leg is blamed on its three-winding transformer."""
        kind, index = self._circuit.edges[edge]
        element, column = kind.split("_")[0], self._plates.column(kind, quantity)
        message = f"{element} {index} {told.replace('{}', column, 1)}"
        return DataFinding(element, index, column, message)


def _largest_first(values: Floats, is_chosen: Bools) -> list[int]:
    chosen = np.flatnonzero(is_chosen)
    return chosen[np.argsort(-values[chosen], kind="stable")].tolist()


def contradictions(
    circuit: Circuit, is_transformer: Bools, most_degree: float
) -> Iterator[tuple[int, float, list[str]]]:
    """Yield the branch to blame, the angle left around its loop, and what else shifts there."""
    if not wrap(circuit.shift).any():
        return
    # The slacks close loops too, through one more node at angle 0.
    top, fixed = len(circuit.nodes), np.flatnonzero(circuit.is_fixed)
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
