"""Looks for multipliers that bound the factor: at the nose, or by the cone program.

This file only proposes. `proved_factor` decides, so a fault here costs a proof at worst.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...labels import counted
from ...linalg.arrays import Bools, Complexes
from ...network.ac_equations import AcEquations
from ...parallel import Clock
from ...proofs.ac_checker import Multipliers, admissible, claimed_factor, proved_factor
from ...proofs.ac_forms import Forms
from .cone import cone_multipliers

#: What a repair of the multipliers may add to the bound, as a share of it.
_COSTS = np.logspace(-6, -0.5, 12)
#: Kron reduction fills the matrix in, so busier buses stay.
_MOST_NEIGHBOURS = 12
_WORTH_A_CAP = 1.02


@dataclass(frozen=True, eq=False)
class Proof:
    factor: float
    method: str
    forms: Forms
    multipliers: Multipliers
    #: Infinity if the proof holds at any voltage.
    cap_pu: float

    def assumptions(self, equations: AcEquations) -> tuple[str, ...]:
        found = ["voltage set points held", "no reactive limits"]
        if np.isfinite(self.cap_pu):
            found.append(f"every voltage under {self.cap_pu:g} pu")
        if idle := int((~np.isin(equations.bus_of, self.forms.buses)).sum()):
            found.append(f"no short circuit at {counted(idle, 'unloaded bus')}")
        return tuple(found)


@dataclass(frozen=True, eq=False)
class Prover:
    equations: AcEquations
    #: Voltages that follow the taps and the shifts, and drive next to no current.
    no_load_pu: Complexes
    clock: Clock

    def at_nose(self, voltage_pu: Complexes, multiplier: Complexes, reduced: bool) -> Proof | None:
        """Take λ and γ from the left null vector, and μ from A V = 0."""
        if self.clock.has_run_out():
            return None
        forms = self._reduced if reduced else self._whole
        if reduced and forms is self._whole:
            return None
        power = multiplier * self._is_in_weakest_part(multiplier)
        power, _ = admissible(forms, power[forms.buses])
        voltage = -_pull(forms, power, voltage_pu[forms.buses]).real * forms.is_pv
        return self._repaired(forms, Multipliers(power, voltage), "nose", np.inf, 0.0)

    def by_cone(self, known_pu: Complexes, unit_factor: float, cap_pu: float) -> Proof | None:
        """``known_pu`` and ``unit_factor`` only scale the program; a solution serves best.

        The program has no cap: where charging rules a grid, one would cut off real solutions.
        Only the repair of its multipliers may use ``cap_pu``, and only if that gains much.
        """
        if self.clock.has_run_out() or not len((forms := self._chains_reduced).pairs[0]):
            return None
        found = cone_multipliers(forms, known_pu[forms.buses], unit_factor, self.clock)
        proof = self._repaired(forms, found, "cone program", np.inf, unit_factor)
        enough = _WORTH_A_CAP * claimed_factor(forms, found, np.inf)
        if cap_pu == np.inf or (proof and proof.factor <= enough):
            return proof
        capped = self._repaired(forms, found, "cone program", cap_pu, unit_factor)
        is_worth_it = capped and (not proof or _WORTH_A_CAP * capped.factor < proof.factor)
        return capped if is_worth_it else proof

    @cached_property
    def _whole(self) -> Forms:
        return Forms.of(self.equations)

    @cached_property
    def _chains_reduced(self) -> Forms:
        """Most stars stay: their mesh can have negative resistance, which loosens the cones."""
        series = self.equations.series_admittance
        is_negative = (series.imag > 0) | (series.real < 0)
        is_beside_one = self.equations.graph.sum_at_ends(1.0 * is_negative) > 0
        return self._whole.without_idle_buses(np.where(is_beside_one, _MOST_NEIGHBOURS, 2))

    @cached_property
    def _reduced(self) -> Forms:
        return self._whole.without_idle_buses(np.full(self.equations.bus_count, _MOST_NEIGHBOURS))

    def _is_in_weakest_part(self, multiplier: Complexes) -> Bools:
        """Beyond a single slack the null vector holds only rounding, of any sign."""
        equations, graph = self.equations, self.equations.graph
        is_wall = equations.is_reference & (equations.slack_weight == 1)
        part = graph.keep(~(is_wall[graph.start] | is_wall[graph.end])).component
        return part == part[np.abs(multiplier).argmax()]

    def _repaired(
        self, forms: Forms, multipliers: Multipliers, method: str, cap_pu: float, unit_factor: float
    ) -> Proof | None:
        """The best multipliers make A singular. Add the least that makes it pass the check."""
        slope = abs(float(np.vdot(multipliers.power, forms.scheduled_mva).real))
        if not 0 < (weight := max(_weight(forms, multipliers), slope * unit_factor)) < np.inf:
            return None
        best = None
        for repair in self._repairs(forms, multipliers.power, cap_pu):
            # The cheapest repair is the likeliest, and the costliest tells whether any works.
            failed, passed, tried = -1, len(_COSTS), 0
            while passed - failed > 1 and not self.clock.has_run_out():
                trial = multipliers.plus(_COSTS[tried] * weight, repair)
                if best and claimed_factor(forms, trial, cap_pu) >= best.factor:
                    passed = tried
                elif (factor := proved_factor(forms, trial, cap_pu)) < np.inf:
                    passed, best = tried, Proof(factor, method, forms, trial, cap_pu)
                else:
                    failed = tried
                tried = passed - 1 if passed == len(_COSTS) else (failed + passed) // 2
            if passed <= 2 or self.clock.has_run_out():
                break
        return best

    def _repairs(self, forms: Forms, power: Complexes, cap_pu: float) -> Iterator[Multipliers]:
        """Yield multipliers of weight 1 to 3 whose own form is positive, on most grids."""
        size, scale = abs(forms.ybus), np.abs(power) + np.abs(power).mean()
        row_size = scale * size.sum(axis=1) + scale @ size
        voltage = row_size * forms.is_pv / (row_size @ (forms.is_pv * forms.set_point_pu**2))
        if cap_pu < np.inf:
            voltage += row_size * ~forms.is_pv / (row_size.sum() * cap_pu**2)
        diagonal = Multipliers(0 * power, voltage)
        yield diagonal
        losses = _losses(forms, self.no_load_pu[forms.buses], power != 0)
        if losses and 0 < (weight := _weight(forms, losses)) < np.inf:
            yield diagonal.plus(1 / weight, losses)


def _losses(forms: Forms, no_load_pu: Complexes, matters: Bools) -> Multipliers | None:
    """Weigh each PQ bus by its impedance to the PV buses. The form is then a sum of losses."""
    free, power = np.flatnonzero(~forms.is_pv), np.zeros(len(no_load_pu), dtype=complex)
    turned = sparse.diags_array(no_load_pu.conj()) @ forms.ybus @ sparse.diags_array(no_load_pu)
    try:
        power[free] = splu(turned[free][:, free].T.tocsc()).solve(matters[free] + 0j)
    except (RuntimeError, ValueError):
        return None
    if forms.slack_weight[free].any():
        power.real = 0.0
    return Multipliers(power, 2 * np.abs(_pull(forms, power, no_load_pu)) * forms.is_pv)


def _pull(forms: Forms, power: Complexes, voltage_pu: Complexes) -> Complexes:
    """Return A V / V, without μ."""
    weighted = sparse.diags_array(power) @ forms.ybus
    return (weighted + weighted.conj().T) @ voltage_pu / (2 * voltage_pu)


def _weight(forms: Forms, multipliers: Multipliers) -> float:
    """Return how much these multipliers weigh in the bound."""
    return abs(float(multipliers.voltage @ forms.set_point_pu**2))
