"""Eigenvalues of the linearised dynamics, without the trivial ones of turning a whole island."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ...errors import ModelError
from ...linalg.arrays import Complexes, Floats, Ints, first_of_each, largest, sum_by
from ...linalg.graph import Graph
from ...linalg.laplacian import Laplacian, laplacian_matrix
from .rotors import Rotors

_FEW_NODES = 200
_MOST_MOVING_NODES = 4000
#: A part of an eigenvalue counts as zero below this share of the largest.
_ROUNDING = 1e-9


def smallest_eigenvalue(graph: Graph, weights: Floats) -> float:
    size, island = graph.node_count, graph.component
    members = np.bincount(island)
    if size == len(members):
        return np.inf
    scale = largest(graph.sum_at_ends(np.abs(weights))) or 1.0
    if size <= _FEW_NODES or graph.edge_count > size**2 / 20:
        # The trivial eigenvalues are lifted above all others.
        lift = 3 * scale * (island[:, None] == island) / members[island]
        matrix = laplacian_matrix(graph, weights).toarray() + lift
        return float(linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0])

    # Tie every node to a ground, just strongly enough to make the matrix positive definite.
    nodes = np.arange(size)
    tied = Graph(size + 1, np.append(graph.start, nodes), np.append(graph.end, np.full(size, size)))
    laplacian = Laplacian(tied, np.array([size]))
    for tie in scale * 4.0 ** np.arange(-15, 2):
        shifted = np.append(weights, np.full(size, tie))
        if laplacian.negative_eigenvalue_count(shifted) == 0:
            break

    def centred(vector: Floats) -> Floats:
        return vector - (sum_by(island, vector, len(members)) / members)[island]

    def inverse(vector: Floats) -> Floats:
        return centred(laplacian.solve(shifted, np.append(centred(vector.ravel()), 0.0))[:size])

    start = np.random.default_rng(0).normal(size=size)
    operator = LinearOperator((size, size), inverse, dtype=float)
    return float(1 / eigsh(operator, 1, which="LA", v0=start, tol=1e-12)[0][0] - tie)


def swing_modes(matrix: Any, island: Ints, rotors: Rotors) -> tuple[Complexes, Ints]:
    """Return the modes that oscillate or grow, and the node with most kinetic energy in each.

    ``matrix`` is ∂P/∂θ: a sparse Laplacian, or a dense array that need not be symmetric.
    """
    moving = np.flatnonzero((rotors.mass > 0) | (rotors.friction > 0))
    is_laplacian = sparse.issparse(matrix)
    if not rotors.mass.any() or (is_laplacian and len(moving) > _MOST_MOVING_NODES):
        raise ModelError(
            f"Modes need inertia on at least one node, and inertia or damping on at most "
            f'{_MOST_MOVING_NODES:,}. Give them for the generators, or use model="classical".'
        )
    stiffness = _eliminate_others(sparse.csr_array(matrix), island, moving)
    mass, friction, island = rotors.mass[moving], rotors.friction[moving], island[moving]
    if mass.all() and np.allclose(friction / mass, friction[0] / mass[0], rtol=1e-12, atol=0):
        squares, shapes = (
            linalg.eigh(stiffness, np.diag(mass))
            if is_laplacian
            else linalg.eig(stiffness / mass[:, None])
        )
        kept = np.argsort(np.abs(squares))[len(np.unique(island)) :]
        decay = friction[0] / mass[0] / 2
        swing = np.sqrt(decay**2 - squares[kept] + 0j)
        roots, shapes = np.append(swing, -swing) - decay, np.tile(shapes[:, kept], 2)
    else:
        roots, shapes = _first_order_modes(stiffness, mass, friction, island)
    rounding = _ROUNDING * largest(np.abs(roots))
    kept = np.flatnonzero((roots.imag > rounding) | ((roots.imag == 0) & (roots.real > rounding)))
    kept = kept[np.argsort(roots.imag[kept], kind="stable")]
    return roots[kept], moving[(mass[:, None] * np.abs(shapes[:, kept]) ** 2).argmax(axis=0)]


def fastest_growing(roots: Complexes) -> int | None:
    """Return the place of the mode that grows fastest, if any grows beyond rounding."""
    grows = (roots.real > _ROUNDING * largest(np.abs(roots))).any()
    return int(roots.real.argmax()) if grows else None


def _eliminate_others(matrix: sparse.csr_array, island: Ints, moving: Ints) -> Floats:
    """Nodes with neither inertia nor damping follow the others at once."""
    is_other = np.isin(island, island[moving])
    is_other[moving] = False
    stiffness = matrix[moving][:, moving].toarray()
    if is_other.any():
        factors = splu(sparse.csc_array(matrix[is_other][:, is_other]))
        stiffness -= matrix[moving][:, is_other] @ factors.solve(
            matrix[is_other][:, moving].toarray()
        )
    return stiffness


def _first_order_modes(
    stiffness: Floats, mass: Floats, friction: Floats, island: Ints
) -> tuple[Complexes, Complexes]:
    size, heavy, light = len(mass), np.flatnonzero(mass), np.flatnonzero(mass == 0)
    speeds = size + np.arange(len(heavy))
    system = np.zeros((size + len(heavy),) * 2)
    system[heavy, speeds] = 1.0
    system[light, :size] = -stiffness[light] / friction[light, None]
    system[speeds, :size] = -stiffness[heavy] / mass[heavy, None]
    system[speeds, speeds] = -friction[heavy] / mass[heavy]
    velocity = system[:size].copy()
    # Angles count from the first of their island, which takes the trivial eigenvalue out.
    references = first_of_each(island)
    system[:size] -= velocity[references[np.unique(island, return_inverse=True)[1]]]
    kept = np.delete(np.arange(len(system)), references)
    roots, vectors = linalg.eig(system[np.ix_(kept, kept)])
    return roots, velocity[:, kept] @ vectors
