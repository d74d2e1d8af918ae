"""The mismatch of the AC equations in polar form, and the factors of its Jacobian.

Bus i has the equations 2i (P) and 2i + 1 (Q), and the unknowns 2i (angle) and 2i + 1 (magnitude).
At a reference the island's slack power takes the angle's place. The factor s is the last entry
of a point. With Sᵢⱼ = Vᵢ conj(Yᵢⱼ Vⱼ) and Sᵢ = Σⱼ Sᵢⱼ, the derivatives of Sbus are

    ∂Sᵢ/∂θⱼ = −j Sᵢⱼ + j Sᵢ [i = j]        ∂Sᵢ/∂|Vⱼ| = (Sᵢⱼ + Sᵢ [i = j]) / |Vⱼ|
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...linalg.arrays import Complexes, Floats, Ints, largest, sum_by
from ...linalg.laplacian import Laplacian
from ...network.ac_equations import AcEquations

#: A mismatch counts as none below this share of the largest schedule, or of its own terms.
_TOLERANCE, _ROUNDING = 1e-10, 1e-14

#: Solves with the Jacobian ("N") or with its transpose ("T").
Solver = Callable[[Floats, str], Floats]


class Polar:
    """Orders the unknowns once, so that each Jacobian costs only its numerical factorisation."""

    def __init__(self, equations: AcEquations) -> None:
        self.equations, size = equations, equations.bus_count
        self._entries = equations.ybus.tocoo()
        slots = np.add.outer(2 * _bus_order(equations), np.arange(2)).ravel()
        self._slots = slots[(slots % 2 == 0) | ~equations.is_pv[slots // 2]]
        place = np.full(2 * size, -1)
        place[self._slots] = np.arange(len(self._slots))
        column_place = place.copy()
        column_place[2 * equations.reference] = -1

        buses, self._takers = np.arange(size), np.flatnonzero(equations.slack_weight)
        row, column = (2 * np.append(each, buses) for each in self._entries.coords)
        references = equations.reference[equations.graph.component[self._takers]]
        rows = place[np.concatenate([row, row + 1, row, row + 1, 2 * self._takers])]
        columns = np.append(
            column_place[np.concatenate([column, column, column + 1, column + 1])],
            place[2 * references],
        )
        self._kept, count = np.flatnonzero((rows >= 0) & (columns >= 0)), len(self._slots)
        keys, self._target = np.unique((columns * count + rows)[self._kept], return_inverse=True)
        starts = np.searchsorted(keys, np.arange(count + 1) * count)
        self._pattern = (keys % count).astype(np.int32), starts.astype(np.int32)

    def point(self, voltage_pu: Complexes, factor: float) -> Floats:
        """Return the point of these voltages, with the PV set points and slack angles imposed."""
        equations, island = self.equations, self.equations.graph.component
        angle = np.angle(voltage_pu)
        angle += (equations.reference_angle - angle[equations.reference])[island]
        angle[equations.reference] = 0.0
        magnitude_pu = np.where(equations.is_pv, equations.set_point_pu, np.abs(voltage_pu))
        point = np.append(np.column_stack([angle, magnitude_pu]), factor)
        lacking_mw = self.mismatch(point)[::2] * (equations.slack_weight != 0)
        point[2 * equations.reference] = sum_by(island, lacking_mw, len(equations.reference))
        return point

    def voltage_pu(self, point: Floats) -> Complexes:
        angle = point[:-1:2].copy()
        angle[self.equations.reference] = self.equations.reference_angle
        return point[1::2] * np.exp(1j * angle)

    def slack_mw(self, point: Floats) -> Floats:
        equations = self.equations
        return equations.slack_weight * point[2 * equations.reference][equations.graph.component]

    def mismatch(self, point: Floats) -> Floats:
        equations, voltage_pu = self.equations, self.voltage_pu(point)
        power_mva = voltage_pu * (equations.ybus @ voltage_pu).conj() - self.slack_mw(point)
        return self._rows(power_mva) - point[-1] * self.schedule(point)

    def schedule(self, point: Floats) -> Floats:
        """Return −∂F/∂s, for the mismatch F and the load factor s."""
        return self._rows(self.equations.schedule_at(np.abs(point[1::2])))

    def is_solution(self, point: Floats, mismatch: Floats) -> bool:
        """Judge by current. By power alone, a short circuit at a bus without load would pass."""
        equations, magnitude_pu = self.equations, np.abs(point[1::2])
        allowed = _ROUNDING * (equations.ybus_size @ magnitude_pu)
        allowed += _TOLERANCE * abs(point[-1]) * largest(equations.binding_mva)
        allowed += _ROUNDING * np.abs(point[-1] * equations.scheduled_mva).sum(axis=0)
        is_small = np.hypot(mismatch[::2], mismatch[1::2]) <= allowed * magnitude_pu
        return bool((is_small & (magnitude_pu > 1e-6)).all())

    def motion(self, point: Floats, change: Floats) -> Floats:
        """Return what a change does to each branch's angle, then to each relative magnitude."""
        angle = change[:-1:2] * ~self.equations.is_reference
        return np.append(self.equations.graph.across(angle), change[1::2] / point[1::2])

    def factorise(self, point: Floats) -> Solver | None:
        """Return None if the Jacobian is singular."""
        equations, voltage_pu, magnitude_pu = self.equations, self.voltage_pu(point), point[1::2]
        row, column = self._entries.coords
        terms = voltage_pu[row] * (self._entries.data * voltage_pu[column]).conj()
        power_mva = voltage_pu * (equations.ybus @ voltage_pu).conj()
        _, current, impedance = point[-1] * equations.scheduled_mva
        by_angle = 1j * np.append(-terms, power_mva)
        by_size = np.append(
            terms / magnitude_pu[column],
            power_mva / magnitude_pu - current - 2 * impedance * magnitude_pu,
        )
        parts = [by_angle.real, by_angle.imag, by_size.real, by_size.imag]
        values = np.concatenate([*parts, -equations.slack_weight[self._takers]])[self._kept]
        if not np.isfinite(values).all():
            return None
        matrix = sparse.csc_array(
            (np.bincount(self._target, values), *self._pattern), shape=(len(self._slots),) * 2
        )
        try:
            factors = splu(matrix, "NATURAL", diag_pivot_thresh=1e-3, relax=1, panel_size=1)
        except RuntimeError:
            return None

        def solve(right_side: Floats, transposed: str) -> Floats:
            solution = np.zeros(len(point))
            solution[self._slots] = factors.solve(right_side[self._slots], transposed)
            return solution

        return solve

    def _rows(self, power_mva: Complexes) -> Floats:
        return np.column_stack([power_mva.real, power_mva.imag * ~self.equations.is_pv]).ravel()


def _bus_order(equations: AcEquations) -> Ints:
    """A fill-reducing order. The references come last, since a shared slack fills their columns."""
    graph = equations.graph
    factors = Laplacian(graph, equations.reference).factors(np.ones(graph.edge_count))
    assert factors is not None
    order = np.asarray(factors[2], dtype=np.intp)
    return order[np.argsort(equations.is_reference[order], kind="stable")]
