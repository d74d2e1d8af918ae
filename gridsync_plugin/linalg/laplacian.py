"""The grounded Laplacian E W Eᵀ, ordered once and refactorised for each set of weights."""

import threading
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from .arrays import EPSILON, Floats, Ints, largest
from .graph import Graph

#: qdldl does not pivot. A solve that misses by more than this share is done again with pivoting.
_RESIDUAL_LIMIT = 1e-7


def laplacian_matrix(graph: Graph, weights: Floats) -> sparse.csr_array:
    """Return E W Eᵀ, with no node grounded."""
    return (graph.incidence @ sparse.diags_array(weights) @ graph.incidence.T).tocsr()


class Laplacian:
    """Solves ``E W Eᵀ θ = p`` with θ = 0 at the grounded nodes.

    Grounded nodes keep their rows, as rows of the identity, so no vector is ever re-indexed.
    Weights are recognised by identity: pass the same array again to reuse its factors.
    """

    def __init__(self, graph: Graph, grounds: Ints) -> None:
        self.graph, self.grounds = graph, grounds
        size = graph.node_count
        free = np.ones(size, dtype=bool)
        free[grounds] = False
        edge = np.flatnonzero(graph.start != graph.end)
        low = np.minimum(graph.start, graph.end)[edge].astype(np.int64)
        high = np.maximum(graph.start, graph.end)[edge].astype(np.int64)
        inner = free[low] & free[high]

        off_diagonal = (high * size + low)[inner]
        diagonal = np.arange(size, dtype=np.int64) * (size + 1)
        keys, slot = np.unique(np.concatenate([diagonal, off_diagonal]), return_inverse=True)
        slots = np.concatenate([slot[low[free[low]]], slot[high[free[high]]], slot[size:]])
        edges = np.concatenate([edge[free[low]], edge[free[high]], edge[inner]])
        signs = np.repeat([1.0, -1.0], [len(edges) - len(off_diagonal), len(off_diagonal)])
        self._entries_from_weights = sparse.coo_matrix(
            (signs, (slots, edges)), shape=(len(keys), graph.edge_count)
        )
        self._diagonal_slots = slot[:size]
        column_starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, column_starts))

        self._lock = threading.RLock()
        self._ldl: Any = None
        self._pivoted: Any = None
        self._weights: Floats | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Laplacian, (self.graph, self.grounds)

    def fits(self, graph: Graph, grounds: Ints) -> bool:
        own = self.graph
        pairs = [(own.start, graph.start), (own.end, graph.end), (self.grounds, grounds)]
        return own.node_count == graph.node_count and all(np.array_equal(*pair) for pair in pairs)

    def solve(self, weights: Floats, injection: Floats) -> Floats:
        """Return the potentials, or NaN where the matrix is singular."""
        right_side = injection.copy()
        right_side[self.grounds] = 0.0
        with self._lock:
            self._factorise(weights)
            if self._pivoted is not None:
                return self._pivoted(right_side)
            return self._ldl.solve(right_side)

    def solve_many(self, weights: Floats, injections: Floats) -> Floats:
        """Solve for each column."""
        potentials = np.empty(injections.shape, order="F")
        for column, injection in enumerate(injections.T):
            potentials[:, column] = self.solve(weights, injection)
        return potentials

    def factors(self, weights: Floats) -> tuple[sparse.csc_matrix, Floats, Ints] | None:
        """Return the strictly lower L, the pivots and the ordering; None if they are unsound."""
        with self._lock:
            self._factorise(weights)
            return None if self._pivoted is not None else self._ldl.factors()

    def negative_eigenvalue_count(self, weights: Floats) -> int | None:
        """Count them from the pivots. None means that the matrix is singular, or may be."""
        factors = self.factors(weights)
        if factors is None:
            return None
        _, pivots, order = factors
        # A pivot that is lost in the rounding of its own row has no reliable sign.
        row_size = self.graph.sum_at_ends(np.abs(weights))
        row_size[self.grounds] = 1.0
        if not (np.abs(pivots) > 1e-13 * row_size[order]).all():
            return None
        return int((pivots < 0).sum())

    def proved_negative_eigenvalues(self, weights: Floats) -> int:
        """Return a number of negative eigenvalues that the matrix has at least.

        The diagonal is raised by more than rounding can lower it, and that can only lose some.
        """
        lift = 256 * EPSILON * self.graph.sum_at_ends(np.abs(weights))
        lift[self.grounds] = 256 * EPSILON
        with self._lock, np.errstate(all="ignore"):
            if self._ldl is None:
                self._factorise(np.ones(len(weights)))
            self._weights = None
            for _ in range(3):
                self._assemble(weights)
                self._upper.data[self._diagonal_slots] += lift
                self._ldl.update(self._upper, upper=True)
                lower, pivots, order = self._ldl.factors()
                # Rounding is in proportion to |L| |D| |Lᵀ|, which a small pivot inflates.
                rounding = 64 * EPSILON * (np.abs(pivots) + lower.power(2) @ np.abs(pivots))
                if pivots.all() and (rounding <= lift[order]).all():
                    return int((pivots < 0).sum())
                lift[order] = np.fmax(lift[order], 4 * rounding)
        return 0

    def refined(
        self, weights: Floats, injection: Floats, offset: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Solve ``E W (Eᵀθ − offset) = p`` to the last digit of each flow.

        Return θ, ``Eᵀθ − offset``, and the last correction to that as a measure of its error.
        """
        graph, potential, drop = self.graph, np.zeros(self.graph.node_count), -offset
        before = np.inf
        for _ in range(8):
            step = self.solve(weights, graph.imbalance(injection, weights * drop))
            change = graph.across(step)
            potential, drop, size = potential + step, drop + change, largest(weights * change)
            if not 1e-13 * largest(weights * drop) < size < before / 2:
                break
            before = size
        return potential, drop, np.abs(change)

    def relative_error(self, weights: Floats) -> float:
        """Measure by what share one plain solve is off."""
        first = self.solve(weights, self._probe())
        left = self.graph.imbalance(self._probe(), weights * self.graph.across(first))
        return largest(self.solve(weights, left)) / (largest(first) or 1.0)

    def _assemble(self, weights: Floats) -> None:
        self._upper.data = self._entries_from_weights @ weights
        self._upper.data[self._diagonal_slots[self.grounds]] = 1.0

    def _factorise(self, weights: Floats) -> None:
        if weights is self._weights:
            return
        self._weights = self._pivoted = None
        self._assemble(weights)
        if self._ldl is not None:
            self._ldl.update(self._upper, upper=True)
        else:
            try:
                self._ldl = qdldl.Solver(self._upper, upper=True)
            except (RuntimeError, ValueError):  # A zero pivot. Any matrix can give the ordering.
                self._factorise(np.ones(len(weights)))
                self._factorise(weights)
        if not weights.min(initial=1.0) > 0 and not self._passes_probe(weights):
            self._pivoted = self._pivoting_solver()
        self._weights = weights

    def _passes_probe(self, weights: Floats) -> bool:
        probe = self._probe()
        with np.errstate(all="ignore"):
            answer = self._ldl.solve(probe)
            # A zero pivot stops qdldl silently, and leaves the later factors as they were.
            answer[self.grounds] = 0.0
            residual = self.graph.outflow(weights * self.graph.across(answer)) - probe
            residual[self.grounds] = 0.0
            return largest(residual) <= _RESIDUAL_LIMIT * len(probe) ** 0.5

    def _probe(self) -> Floats:
        return 1.0 + (np.arange(self.graph.node_count) * 40503 & 0xFFFF) / 0xFFFF

    def _pivoting_solver(self) -> Any:
        matrix = self._upper + sparse.triu(self._upper, 1).T
        try:
            return splu(matrix.tocsc()).solve
        except RuntimeError:
            return lambda right_side: np.full_like(right_side, np.nan)
