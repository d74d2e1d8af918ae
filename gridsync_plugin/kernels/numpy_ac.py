"""The kernels of Newton on the AC equations, in numpy. `numba_ac` has the same, and is faster.

Arrays hold one value for each node above another: θ above |V|, e above f, or P above Q. The
unknowns are θ and u = Δ|V|/|V|. With Sᵢⱼ = Vᵢ conj(Yᵢⱼ Vⱼ), the Jacobian's block is
(−j Sᵢⱼ, Sᵢⱼ), and the diagonal adds (j Sᵢ, Sᵢ). A block takes four rows: ∂P/∂θ, ∂P/∂u, ∂Q/∂θ
and ∂Q/∂u.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid.ratings import Ratings
from ..linalg.arrays import Complexes, Floats, Ints
from ..linalg.block_lu import BlockPattern
from ..linalg.graph import Graph

#: No step changes a magnitude by more than this share.
LONGEST_STEP = 0.3


class Ybus(NamedTuple):
    matrix: sparse.csr_array
    pattern: BlockPattern
    #: By entry of the matrix: its real and its imaginary part, and its block in the pattern.
    entries: Floats
    blocks: Ints


def move(
    polar: Floats, step: Floats | None, rectangular: Floats, length: Floats | float = 1.0
) -> None:
    """Take so much of the step, if there is one, and fill in e and f."""
    size = len(polar) // 2
    if step is not None:
        polar[:size] += length * step[:size]
        polar[size:] *= 1 + (length * step[size:]).clip(-LONGEST_STEP, LONGEST_STEP)
    rectangular[:size] = polar[size:] * np.cos(polar[:size])
    rectangular[size:] = polar[size:] * np.sin(polar[:size])


def power_mismatch(ybus: Ybus, rectangular: Floats, schedule_mva: Floats, out: Floats) -> None:
    """Fill in the schedule less V conj(Ybus V)."""
    voltage_pu = as_complex(rectangular)
    power_mva = voltage_pu * (ybus.matrix @ voltage_pu).conj()
    np.subtract(schedule_mva, np.concatenate([power_mva.real, power_mva.imag]), out=out)


def worst_mismatch(mismatch: Floats, is_equation: Floats, scale: Floats) -> Floats:
    """Set the rows that are no equation to 0. Return each scenario's largest scaled one, or NaN."""
    mismatch *= is_equation
    return (np.abs(mismatch) * scale[:, None]).max(axis=0)


def jacobian(ybus: Ybus, rectangular: Floats, blocks: Floats) -> None:
    voltage_pu, matrix = as_complex(rectangular), ybus.matrix
    at_rows = np.repeat(voltage_pu, np.diff(matrix.indptr), axis=0)
    terms = at_rows * (matrix.data[:, None] * voltage_pu[matrix.indices]).conj()
    by_block = blocks.reshape(-1, 4, blocks.shape[1])
    by_block.fill(0.0)
    by_block[ybus.blocks] = block_of(terms)
    by_block[: len(voltage_pu)] += diagonal_of(voltage_pu * (matrix @ voltage_pu).conj())


def block_of(term_mva: Complexes) -> Floats:
    """Return (−j S, S). The scenarios stay on the last axis, after the block's four rows."""
    return np.stack([term_mva.imag, term_mva.real, -term_mva.real, term_mva.imag], axis=-2)


def diagonal_of(power_mva: Complexes) -> Floats:
    """Return (j S, S), as `block_of` does."""
    return np.stack([-power_mva.imag, power_mva.real, power_mva.real, power_mva.imag], axis=-2)


def factorise(pattern: BlockPattern, blocks: Floats, is_equation: Floats) -> tuple[Any, Floats]:
    """Return each scenario's factors and its determinant's sign. May overwrite ``blocks``.

    The rows that are no equation count as those of the identity. SuperLU pivots where it must.
    """
    size, (rows, columns) = len(pattern.order), pattern.places
    slots = np.add.outer(pattern.order, [0, size]).ravel()
    rows = np.add.outer(rows, [0, 0, size, size])
    columns = np.add.outer(columns, [0, size, 0, size])
    factors: list[Any] = []
    for values, is_kept in zip(blocks[:-4].T, is_equation.T > 0, strict=True):
        kept, place = slots[is_kept[slots]], np.zeros(2 * size, dtype=np.int32)
        place[kept] = np.arange(len(kept))
        at = np.flatnonzero(is_kept[rows.ravel()] & is_kept[columns.ravel()] & (values != 0))
        places = place[rows.ravel()[at]], place[columns.ravel()[at]]
        matrix = sparse.csc_array((values[at], places), shape=(len(kept),) * 2)
        try:
            is_sound = len(kept) and np.isfinite(matrix.data).all()
            lu = splu(matrix, "NATURAL", 1e-3, relax=1, panel_size=1) if is_sound else None
        except RuntimeError:
            lu = None
        factors.append((kept, lu))
    return factors, np.array([_sign(lu) if lu else 0.0 for _, lu in factors])


def substitute(pattern: BlockPattern, factors: Any, values: Floats) -> None:
    """Replace mismatches by steps. The factors are each scenario's own, or of one for all."""
    if isinstance(factors, np.ndarray):  # The compiled kernel has made them, and then failed.
        values.fill(np.nan)
        return
    for column, (kept, lu) in enumerate(factors):
        at = kept if len(factors) == 1 else (kept, column)
        values[at] = lu.solve(values[at]) if lu else np.nan


def current_loading(
    graph: Graph,
    two_ports: Floats,
    ratings: Ratings,
    polar: Floats,
    rectangular: Floats,
    out: Floats,
) -> None:
    """Fill in the loading in percent. ``two_ports`` has a row of four complex numbers by edge."""
    voltage_pu = as_complex(rectangular)[graph.ends]
    ports = two_ports.view(complex).T.reshape(2, 2, -1, 1)
    current = np.abs((ports * voltage_pu).sum(axis=1))
    current *= np.where(ratings.is_current[:, None], 1.0, polar[graph.node_count + graph.ends])
    np.fmax.reduce(current * ratings.percent_per_mva(False)[..., None], out=out)


def as_complex(stacked: Floats) -> Complexes:
    return stacked[: len(stacked) // 2] + 1j * stacked[len(stacked) // 2 :]


def _sign(lu: Any) -> float:
    """A permutation is odd if its size less the number of its cycles is."""
    swaps, size = int((lu.U.diagonal() < 0).sum()), len(lu.perm_r)
    if not np.array_equal(lu.perm_r, lu.perm_c):
        swaps += size - 1 - int(Graph(size, lu.perm_r, lu.perm_c).component.max())
    return (-1.0) ** swaps
