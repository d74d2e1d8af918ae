"""The branch-flow cone program, whose dual gives multipliers. Nothing here is trusted.

Voltages are taken relative to a known state, U = V / V₀, which removes every tap and shift. A
pair of buses with admittance y has the scaled current D = √|y| (Uᵢ − Uⱼ), the flow F = Uᵢ conj(D)
and ℓ = |D|², relaxed to |F|² ≤ ℓ vᵢ. Unlike the products Uᵢ conj(Uⱼ), these stay well scaled at
tiny impedances, and they hold any admittance matrix: asymmetric, or Kron-reduced.
"""

import clarabel
import numpy as np
from scipy import sparse

from ...linalg.arrays import Complexes, Floats, Ints
from ...parallel import Clock
from ...proofs.ac_checker import Multipliers
from ...proofs.ac_forms import Forms

#: Constraints: their matrix, and their right side.
_Rows = tuple[sparse.csr_array, Floats | float]


def cone_multipliers(
    forms: Forms, known_pu: Complexes, unit_factor: float, clock: Clock
) -> Multipliers:
    """Maximise the factor, which is expected near ``unit_factor``."""
    first, second = forms.pairs
    size, count, squared = len(forms.buses), len(first), np.abs(known_pu) ** 2
    scheduled_mva = unit_factor * forms.scheduled_mva
    base_mva = float(np.abs(scheduled_mva[scheduled_mva != 0]).mean())
    turned = sparse.diags_array(known_pu) @ forms.ybus.conj()
    turned = sparse.csr_array(turned @ sparse.diags_array(known_pu.conj() / base_mva))
    forward, backward = turned[first, second], turned[second, first]
    strength = np.maximum(np.maximum(np.abs(forward), np.abs(backward)), 1e-12)
    drop = np.minimum(strength**-0.5, 1.0)

    def at(buses: Ints, values: Complexes) -> sparse.csr_array:
        return sparse.csr_array((values, (buses, np.arange(count))), shape=(size, count))

    # The columns are v, Re F, Im F, ℓ, each island's slack, and the factor.
    by_flow = at(second, backward * drop) - at(first, forward * drop)
    slack = sparse.csr_array((forms.slack_weight, (np.arange(size), forms.island)))
    balance = sparse.hstack(
        [
            sparse.diags_array(turned.sum(axis=1)),
            by_flow,
            1j * by_flow,
            at(second, -backward * drop**2),
            -slack,
            sparse.csr_array(-scheduled_mva[:, None] / base_mva),
        ],
        format="csr",
    )
    unit = sparse.eye_array(balance.shape[1], format="csr")
    real, imaginary, current = (unit[size + part * count :][:count] for part in range(3))
    ohm = unit[second] - unit[first] + sparse.diags_array(2 * drop) @ real
    ohm -= sparse.diags_array(drop**2) @ current
    pv, pq = np.flatnonzero(forms.is_pv), np.flatnonzero(~forms.is_pv)
    cones = sparse.vstack([current + unit[first], 2 * real, 2 * imaginary, current - unit[first]])
    interleaved = np.arange(4 * count).reshape(4, count).T.ravel()
    rows: list[_Rows] = [
        (balance.real, 0.0),
        (balance.imag[pq], 0.0),
        (ohm, 0.0),
        (unit[pv], forms.set_point_pu[pv] ** 2 / squared[pv]),
        (-unit[[-1]], 0.0),
        (-cones.tocsr()[interleaved], 0.0),
    ]
    duals = _duals(rows, count, 0.7 * clock.seconds_left)
    power, voltage = duals[0] + 0j, np.zeros(size)
    power[pq] += 1j * duals[1]
    voltage[pv] = duals[3]
    return Multipliers(power / base_mva, voltage / squared)


def _duals(rows: list[_Rows], cone_count: int, seconds: float) -> list[Floats]:
    """The first four groups of rows are equations, the next a limit, and the last cones."""
    heights = [matrix.shape[0] for matrix, _ in rows]
    matrix = sparse.csc_matrix(sparse.vstack([matrix for matrix, _ in rows]))
    matrix.eliminate_zeros()
    width, settings = matrix.shape[1], clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    settings.direct_solve_method = "qdldl"
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((width, width)),
        np.append(np.zeros(width - 1), -1.0),
        matrix,
        np.concatenate([np.broadcast_to(side, each.shape[0]) for each, side in rows]),
        [
            clarabel.ZeroConeT(sum(heights[:4])),
            clarabel.NonnegativeConeT(heights[4]),
            *[clarabel.SecondOrderConeT(4)] * cone_count,
        ],
        settings,
    ).solve()
    return np.split(np.array(solution.z), np.cumsum(heights)[:-1])
