"""The Laplacian of the admittances 1/z, as a real and symmetric matrix of twice the size.

To first order a branch carries ``P − jQ = (Δu + jΔθ) / z``, with u = log V. A PV bus fixes u
but not θ, which no complex matrix can express. So the unknowns are θ above u, and the right
side is P above −Q. With ``1/z = g − jb``, a branch adds ``b Δθ² + 2 g Δθ Δu − b Δu²`` to the
quadratic form. That is the Laplacian of six real edges.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Complexes, Floats, Ints
from .graph import Graph
from .laplacian import Laplacian


@dataclass(frozen=True, eq=False)
class ComplexLaplacian:
    laplacian: Laplacian
    weights: Floats
    #: By branch: the 2×2 matrix from (Δθ, Δu) to (P, −Q).
    blocks: Floats

    @classmethod
    def of(cls, graph: Graph, admittance: Complexes, fixed: Ints, pv: Ints) -> Self:
        """Ground the angles of the ``fixed`` nodes, and the magnitudes of the ``pv`` ones."""
        size, g, b = graph.node_count, admittance.real, -admittance.imag
        start, end = graph.start, graph.end
        doubled = Graph(
            2 * size,
            np.concatenate([start, size + start, start, end, start, end]),
            np.concatenate([end, size + end, size + end, size + start, size + start, size + end]),
        )
        laplacian = Laplacian(doubled, np.append(fixed, size + pv))
        blocks = np.array([[b, g], [g, -b]]).transpose(2, 0, 1)
        return cls(laplacian, np.concatenate([b, -b, g, g, -g, -g]), blocks)
