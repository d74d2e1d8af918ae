"""Slips in impedances, capacitances, taps and shifts, which show in the per-unit circuit."""

from collections.abc import Iterator

import numpy as np

from ...adapters.nameplates import Finding, Nameplates
from ...labels import listing
from ...linalg.arrays import Bools, Complexes, Floats, largest
from ...network.circuit import Circuit
from .shift_rules import contradictions

#: Converted cases put such ratings where they have none.
_PLACEHOLDER_MVA = 9000
#: No branch drops this much at its rating, and no line has this much impedance.
_MOST_DROP_PU, _MOST_OHM_PER_KV = 2.5, 12.5
_JOIN = "Correct its {}, or join its buses into one."


class BranchRules:
    """In what a rule tells, ``{}`` stands for the host's column."""

    def __init__(self, plates: Nameplates, circuit: Circuit, is_troubled: bool) -> None:
        self._plates, self._circuit, self._is_troubled = plates, circuit, is_troubled
        self._size = np.where(circuit.is_linear, np.nan, np.abs(circuit.impedance).max(axis=0))
        rating_mva = circuit.ratings.mva[0]
        self._rating_mva = np.where(rating_mva < _PLACEHOLDER_MVA, rating_mva, np.nan)
        kinds = circuit.edges.get_level_values(0).astype(str).str.lower()
        self._is_line = np.asarray(kinds == "line")
        self._is_transformer = np.asarray(kinds.str.startswith(("trafo", "transformer")))

    def findings(self, voltage_pu: Complexes | None, is_rounded_off: bool) -> Iterator[Finding]:
        """``is_rounded_off`` tells that rounding alone exceeds the host's tolerance."""
        yield from self._no_impedance(1e-6 * is_rounded_off)
        yield from self._taps()
        yield from self._shifts()
        yield from self._charging()
        if self._is_troubled:
            yield from self._impedances(self._is_strained(voltage_pu))

    def _no_impedance(self, share_of_largest: float) -> Iterator[Finding]:
        is_tiny = self._size <= share_of_largest * np.nanmax(self._size, initial=0)
        for edge in _largest_first(-self._size, is_tiny):
            amount = "next to no" if self._size[edge] else "no"
            yield self._finding(edge, "impedance", f"has {amount} impedance. {_JOIN}")

    def _taps(self) -> Iterator[Finding]:
        ratio = np.divide(*self._circuit.tap)
        for edge in _largest_first(ratio, (ratio < 0.5) | (ratio > 2)):
            told = f"has an off-nominal ratio of {ratio[edge]:.3g}, not one near 1."
            yield self._finding(edge, "tap", told + " Correct its {}.")

    def _shifts(self) -> Iterator[Finding]:
        most_degree = 45 if self._is_troubled else 90
        for edge, degree, others in contradictions(
            self._circuit, self._is_transformer, most_degree
        ):
            cure = f"Make its {{}} agree with {listing(others) or 'the loop'}, or open the loop."
            told = f"closes a loop whose shifts add up to {degree:.0f}°, not 0°. {cure}"
            yield self._finding(edge, "shift", told)

    def _charging(self) -> Iterator[Finding]:
        idle_mva = np.abs(self._circuit.shunt_admittance.sum(axis=0))
        is_wrong = idle_mva > 10 * self._rating_mva
        if self._is_troubled:  # The second is a line near resonance with itself.
            is_wrong = (idle_mva > 2 * self._rating_mva) | (idle_mva * self._size > 1)
        for edge in _largest_first(idle_mva, is_wrong):
            told = f"takes {idle_mva[edge]:,.4g} MVA without any load."
            yield self._finding(edge, "charging", told + " Check the unit of its {}.")

    def _impedances(self, is_strained: Bools) -> Iterator[Finding]:
        circuit, size = self._circuit, self._size
        drop_pu = size * self._rating_mva
        level_kv = self._plates.level_kv.reindex(circuit.nodes).to_numpy()[circuit.graph.start]
        is_high = drop_pu > _MOST_DROP_PU
        is_long = np.isnan(drop_pu) & self._is_line & (size * level_kv > _MOST_OHM_PER_KV)
        # With neither a level nor a rating, only the other branches can tell.
        median = np.median(size[size > 0]) if (size > 0).any() else np.inf
        is_odd = np.isnan(drop_pu) & ~self._is_line & (size > 1000 * median)
        for edge in _largest_first(size, (is_high | is_long | is_odd) & is_strained):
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
        inner_pu = voltage_pu[np.array([graph.start, graph.end])] / circuit.tap
        drop_pu = np.abs(inner_pu[0] * np.exp(-1j * circuit.shift) - inner_pu[1])
        return drop_pu > 0.1 * largest(drop_pu)

    def _finding(self, edge: int, quantity: str, told: str) -> Finding:
        """A leg is blamed on its three-winding transformer."""
        kind, index = self._circuit.edges[edge]
        element, column = kind.split("_")[0], self._plates.column(kind, quantity)
        return element, index, column, f"{element} {index} {told.replace('{}', column, 1)}"


def _largest_first(values: Floats, is_chosen: Bools) -> list[int]:
    chosen = np.flatnonzero(is_chosen)
    return chosen[np.argsort(-values[chosen], kind="stable")].tolist()
