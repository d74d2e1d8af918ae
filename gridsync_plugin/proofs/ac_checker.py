"""Decides what multipliers prove. Every AC verdict of ``infeasible`` passes through here.

With m = λ + jγ, the sum Σ λP + γQ + μ|V|² is the form VᴴAV of A = Herm(diag(m) Ybus) + diag(μ).
If A is positive semidefinite, every solution has 0 ≤ s Σ (λp + γq) + Σ μ|V|², which bounds s.
Nothing here trusts where the multipliers came from, nor the factorisation: L D Lᵀ is positive
semidefinite for any L, and what it leaves of A must be diagonally dominant beyond all rounding.
"""

import math
from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from ..linalg.arrays import EPSILON, Complexes, Floats, Ints, first_of_each, sum_by
from .ac_forms import DATA_ERROR, Forms


@dataclass(frozen=True, eq=False)
class Multipliers:
    #: λ + jγ by bus.
    power: Complexes
    #: μ by bus. At a PQ bus, a positive value needs a cap on the voltage.
    voltage: Floats

    def plus(self, share: float, other: "Multipliers") -> "Multipliers":
        return Multipliers(self.power + share * other.power, self.voltage + share * other.voltage)


def proved_factor(forms: Forms, multipliers: Multipliers, cap_pu: float) -> float:
    """Return a factor above which no solution exists; infinity if these prove nothing."""
    if not (np.isfinite(multipliers.power).all() and np.isfinite(multipliers.voltage).all()):
        return np.inf
    power, power_error = admissible(forms, multipliers.power)
    error = sparse.diags_array(np.abs(power) + power_error) @ forms.ybus_error
    error += sparse.diags_array(8 * EPSILON * np.abs(power) + power_error) @ abs(forms.ybus)
    error += sparse.diags_array(2 * EPSILON * np.abs(multipliers.voltage))
    matrix = form_matrix(forms, Multipliers(power, multipliers.voltage))
    if not _is_semidefinite(matrix, (error + error.T) / 2):
        return np.inf
    return claimed_factor(forms, multipliers, cap_pu)


def claimed_factor(forms: Forms, multipliers: Multipliers, cap_pu: float) -> float:
    """Return the bound that holds if A is positive semidefinite, rounded upwards."""
    (power, power_error), scheduled_mva = admissible(forms, multipliers.power), forms.scheduled_mva
    slope = _upper_sum(np.append(power.real * scheduled_mva.real, power.imag * scheduled_mva.imag))
    slope += 2 * float(power_error @ np.abs(scheduled_mva.real))
    worst_pu = np.where(multipliers.voltage > 0, cap_pu, 0.0)
    worst_pu[forms.is_pv] = forms.set_point_pu[forms.is_pv]
    offset = _upper_sum(multipliers.voltage * worst_pu**2)
    return max(offset / -slope * (1 + DATA_ERROR), 0.0) if slope < 0 else np.inf


def admissible(forms: Forms, power: Complexes) -> tuple[Complexes, Floats]:
    """Drop the powers that are free: γ = 0 at PV buses, and Σ λ × weight = 0 in each island.

    The bus with the largest weight takes the λ that does so. Its error comes second.
    """
    weight, island = forms.slack_weight, forms.island
    by_weight = np.argsort(-np.abs(weight), kind="stable")
    pivot = by_weight[first_of_each(island[by_weight])]
    real, error = power.real.copy(), np.zeros(len(power))
    real[pivot] = 0.0
    rounding = DATA_ERROR + EPSILON * sum_by(island, 1.0 * (weight != 0), len(pivot))
    error[pivot] = rounding * sum_by(island, np.abs(real * weight), len(pivot)) / abs(weight[pivot])
    real[pivot] = -sum_by(island, real * weight, len(pivot)) / weight[pivot]
    return np.asarray(real + 1j * power.imag * ~forms.is_pv, dtype=complex), error


def form_matrix(forms: Forms, multipliers: Multipliers) -> sparse.csr_array:
    """Return A as a real matrix, which acts on the real parts of V and then the imaginary ones."""
    weighted = sparse.diags_array(multipliers.power) @ forms.ybus
    matrix = (weighted + weighted.conj().T) / 2 + sparse.diags_array(multipliers.voltage)
    return sparse.block_array(
        [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]], format="csr"
    )


def positive_factors(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Floats, Ints] | None:
    """Return L, D and the ordering, if every pivot is positive."""
    try:
        lower, pivots, order = qdldl.Solver(sparse.csc_matrix(matrix)).factors()
    except (RuntimeError, ValueError):
        return None
    lower = sparse.csr_array(lower) + sparse.eye_array(len(pivots))
    return (lower, pivots, order) if (pivots > 0).all() else None


def _is_semidefinite(matrix: sparse.csr_array, error: sparse.csr_array) -> bool:
    """Tell whether every Hermitian matrix within ``error`` of this one is."""
    # Rows that are exactly zero drop out. Powers of two scale the rest without rounding.
    size = np.tile(error.sum(axis=1), 2)
    used = np.flatnonzero(size)
    if not len(used) or size[used].min() < 1e-200:
        return False
    scale = np.zeros(len(size))
    scale[used] = 2.0 ** -np.round(np.log2(size[used] / EPSILON) / 2)
    data_error = (scale * np.tile(error @ scale[: len(size) // 2], 2))[used]
    matrix = (sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale))[used][:, used]

    def rounding(lower: sparse.csr_array, pivots: Floats, order: Ints) -> Floats:
        product = abs(lower) @ (pivots * abs(lower).sum(axis=0)) + abs(matrix).sum(axis=1)[order]
        return 1.01 * (data_error[order] + EPSILON * (np.diff(lower.indptr) + 4) * product)

    if (factors := positive_factors(matrix)) is None:
        return False
    room = 2 * rounding(*factors)[np.argsort(factors[2])]
    if (factors := positive_factors(matrix - sparse.diags_array(room))) is None:
        return False
    lower, pivots, order = factors
    rest = matrix[order][:, order] - lower @ sparse.diags_array(pivots) @ lower.T
    beside = abs(rest - sparse.diags_array(rest.diagonal())).sum(axis=1)
    return bool((rest.diagonal() > 1.01 * beside + rounding(*factors)).all())


def _upper_sum(terms: Floats) -> float:
    return math.fsum(terms) + 4 * DATA_ERROR * math.fsum(np.abs(terms))
