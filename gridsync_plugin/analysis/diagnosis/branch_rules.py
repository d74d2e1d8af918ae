"""Slips in impedances, capacitances, taps and shifts, which show in the per-unit circuit."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph

from ...adapters.nameplates import Finding, Nameplates
from ...linalg.arrays import Bools, Floats, Ints, first_of_each, wrap
from ...linalg.graph import Forest, Graph
from ...network.circuit import Circuit
from ...network.model import Network

#: Converted cases put such ratings where they have none.
_PLACEHOLDER_MVA = 9000
#: Per unit, at rated current.
_MOST_LINE_DROP, _MOST_TRANSFORMER_DROP = 3.0, 0.5
_MOST_OHM_PER_KV = 12.5
_MOST_LOOPS_TOLD = 20


def findings(plates: Nameplates, network: Network, is_troubled: bool) -> Iterator[Finding]:
    circuit = network.circuit
    branches = _Branches(plates, circuit)
    yield from branches.without_impedance()
    yield from branches.with_absurd_taps()
    if is_troubled:
        yield from branches.with_absurd_impedance()
    yield from branches.with_absurd_charging(is_troubled)
    yield from branches.with_contradicting_shifts(is_troubled)
    if is_troubled:
        yield from branches.with_tiny_impedance()


class _Branches:
    def __init__(self, plates: Nameplates, circuit: Circuit) -> None:
        self._plates, self._circuit = plates, circuit
        self._size = np.where(circuit.is_linear, np.nan, np.abs(circuit.impedance).max(axis=0))
        rating_mva = circuit.ratings.mva[0]
        self._rating_mva = np.where(rating_mva < _PLACEHOLDER_MVA, rating_mva, np.nan)
        kinds = circuit.edges.get_level_values(0).astype(str).str.lower()
        self._is_line = np.asarray(kinds == "line")
        self._is_transformer = np.asarray(kinds.str.startswith("tra"))

    def without_impedance(self) -> Iterator[Finding]:
        for edge in np.flatnonzero(self._size == 0):
            told = "has no impedance. Check its length and its {}, or join its buses into one."
            yield self._finding(edge, "impedance", told)

    def with_absurd_taps(self) -> Iterator[Finding]:
        """A wrong rated voltage gives such a ratio too, but has a finding of its own."""
        ratio = np.divide(*self._circuit.tap)
        for edge in np.flatnonzero((ratio < 0.5) | (ratio > 2)):
            told = (
                f"has an off-nominal ratio of {ratio[edge]:.3g}, not one near 1. Correct its {{}}."
            )
            if not self._has_wrong_level(edge):
                yield self._finding(edge, "tap", told)

    def with_absurd_impedance(self) -> Iterator[Finding]:
        circuit, drop_pu = self._circuit, self._size * self._rating_mva
        is_high = drop_pu > np.where(self._is_transformer, _MOST_TRANSFORMER_DROP, _MOST_LINE_DROP)
        level_kv = self._plates.level_kv.reindex(circuit.nodes).to_numpy()[circuit.graph.start]
        is_unrated = np.isnan(drop_pu)
        is_long = self._is_line & is_unrated & (self._size * level_kv > _MOST_OHM_PER_KV)
        # With neither a level nor a rating, only the other branches can tell.
        typical = np.nanmedian(self._size) if np.isfinite(self._size).any() else np.nan
        is_odd = is_unrated & ~self._is_line & (self._size > 1000 * typical) & (typical > 0)
        for edge in _largest_first(self._size, is_high | is_long | is_odd):
            impedance = circuit.impedance[0, edge]
            if is_high[edge]:
                told = f"would drop {drop_pu[edge]:.3g} pu at its rating"
            elif is_long[edge]:
                told = (
                    f"has {self._size[edge] * level_kv[edge] ** 2:.3g} Ω, at {level_kv[edge]:g} kV"
                )
            else:
                told = f"has {self._size[edge] / typical:,.0f} times the median branch's impedance"
            is_resistive = (
                abs(impedance.real) > abs(impedance.imag) and not self._is_transformer[edge]
            )
            quantity = "resistance" if is_resistive else "impedance"
            cure = "its {}, and of its length" if self._is_line[edge] else "its {}"
            yield self._finding(edge, quantity, f"{told}. Check the unit of {cure}.")

    def with_absurd_charging(self, is_troubled: bool) -> Iterator[Finding]:
        charging_mva = np.abs(self._circuit.shunt_admittance.sum(axis=0))
        share = charging_mva / self._rating_mva
        is_wrong = (share > (2 if is_troubled else 10)) | (
            (charging_mva * self._size > 1) & is_troubled
        )
        for edge in _largest_first(charging_mva, is_wrong):
            told = (
                f"takes {charging_mva[edge]:,.4g} MVA without any load. Check the unit of its {{}}."
            )
            yield self._finding(edge, "charging", told)

    def with_tiny_impedance(self) -> Iterator[Finding]:
        """The rounding of such a branch's power is above the hosts' tolerance."""
        for edge in np.flatnonzero(
            (self._size > 0) & (self._size < 1e-9 * np.nanmax(self._size, initial=0))
        ):
            told = (
                "has next to no impedance. Check its length and its {}, or join its buses into one."
            )
            yield self._finding(edge, "impedance", told)

    def with_contradicting_shifts(self, is_troubled: bool) -> Iterator[Finding]:
        """Vector groups leave multiples of 30° around a loop, and phase shifters any angle."""
        circuit, top = self._circuit, len(self._circuit.nodes)
        if not wrap(circuit.shift).any():
            return
        # The slacks close loops too, through one more node at angle 0.
        fixed = np.flatnonzero(~np.isnan(circuit.fixed_angle))
        graph = Graph(
            top + 1,
            np.append(circuit.graph.start, fixed),
            np.append(circuit.graph.end, 0 * fixed + top),
        )
        shift = wrap(np.append(circuit.shift, circuit.fixed_angle[fixed]))
        can_shift = np.append(
            self._is_transformer | (circuit.shift != 0), np.zeros(len(fixed), dtype=bool)
        )
        # Each loop is blamed on the transformer whose shift is the rarest, and 0 at a tie.
        _, group, counts = np.unique(
            np.where(can_shift, np.round(shift, 6), 9.0), return_inverse=True, return_counts=True
        )
        spanning = graph.spanning_edges(can_shift * (1 / counts[group] + 1e-9 * (shift == 0)))
        tree, roots = graph.keep(spanning), first_of_each(graph.component)
        left_degree = np.abs(
            np.degrees(wrap(graph.across(Forest(tree, roots).potential(shift[spanning])) - shift))
        )
        is_clock_number = np.abs(left_degree - 30 * np.round(left_degree / 30)) < 1e-3
        is_wrong = can_shift & (
            left_degree > np.where(is_clock_number, 29, 45 if is_troubled else 90)
        )
        if not is_troubled:
            is_wrong &= left_degree > 31
        parent = tree.rooted_search(csgraph.breadth_first_order, roots)[1]
        lower_end = np.where(parent[tree.start] == tree.end, tree.start, tree.end)
        for edge in np.flatnonzero(is_wrong)[:_MOST_LOOPS_TOLD]:
            on_loop = _above(parent, graph.start[edge]) ^ _above(parent, graph.end[edge])
            loop = spanning[np.isin(lower_end, list(on_loop))]
            others = [circuit.names.edge(circuit.edges[each]) for each in loop[can_shift[loop]]]
            others += ["the slacks' angles"] * bool((loop >= circuit.graph.edge_count).any())
            told = (
                f"closes a loop whose shifts add up to {left_degree[edge]:.0f}°, not 0°. "
                f"Make its {{}} agree with {', '.join(others) or 'the loop'}, or open the loop."
            )
            yield self._finding(edge, "shift", told)

    def _has_wrong_level(self, edge: int | np.integer) -> bool:
        element, index = self._circuit.edges[edge]
        sides = self._plates.windings
        own = sides[(sides["element"] == element.split("_")[0]) & (sides["index"] == index)]
        ratio = own["rated_kv"].to_numpy() / self._plates.level_kv.reindex(own["bus"]).to_numpy()
        return bool(((ratio < 0.7) | (ratio > 1.3)).any())

    def _finding(self, edge: int | np.integer, quantity: str, told: str) -> Finding:
        """``told`` has a ``{}`` for the column. A leg is blamed on its transformer."""
        kind, index = self._circuit.edges[edge]
        element, column = kind.split("_")[0], self._plates.column(kind, quantity)
        return element, index, column, f"{element} {index} {told.replace('{}', column, 1)}"


def _largest_first(values: Floats, is_chosen: Bools) -> list[int]:
    chosen = np.flatnonzero(is_chosen)
    return chosen[np.argsort(-values[chosen], kind="stable")].tolist()


def _above(parent: Ints, node: int) -> set[int]:
    path = set()
    while node >= 0:
        path.add(int(node))
        node = parent[node]
    return path
