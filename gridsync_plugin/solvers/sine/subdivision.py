"""Every solution of a small block for one winding vector, whatever the signs of its capacities.

Boxes of edge angles are shrunk by the equations and halved, all at once, until each is empty or
a point. Every bound is rounded outwards, so no solution is lost.
"""

from dataclasses import dataclass

import numpy as np

from ...grid.equations import Point, Problem
from ...grid.state import Verdict
from ...linalg.arrays import EPSILON, RIGHT_ANGLE, Floats, largest
from ...linalg.graph import Forest
from ...proofs.certificates import classify
from .newton import minimise

#: The matrices are dense, and the number of boxes grows fast with that of the cycles.
MOST_EDGES_SUBDIVIDED = 60
#: The work is counted, not timed, so that a verdict is the same on every machine.
_MOST_MATRIX_ENTRIES = 4_000_000
_MOST_ROUNDS = 120
_MOST_STARTS = 12
#: A box this narrow, in radians, is handed to Newton.
_POINT_WIDTH = 1e-6
_ROUNDING = 64 * EPSILON


@dataclass(frozen=True, eq=False)
class Roots:
    """Normal and boundary points, and whether it is proved that there is no other."""

    points: list[Point]
    complete: bool


@np.errstate(all="ignore")
def all_solutions(problem: Problem, reach: Floats | float = RIGHT_ANGLE) -> Roots:
    """Find those with every |δ| within the reach. The coupling must be the sine."""
    merged = problem.solver_graph
    size = merged.graph.edge_count
    if size > MOST_EDGES_SUBDIVIDED or len(merged.linear_edges):
        return Roots([], False)
    equations, reach = _Equations(problem), np.minimum(reach, RIGHT_ANGLE) * np.ones((1, size))
    boxes, narrow, work = np.array([-reach, reach]), np.empty((2, 0, size)), 0
    for _ in range(_MOST_ROUNDS):
        work += boxes.shape[1] * size**2
        if not boxes.shape[1] or work > _MOST_MATRIX_ENTRIES:
            break
        boxes = equations.linearised(equations.propagated(boxes))
        is_narrow = (boxes[1] - boxes[0]).max(axis=1) < _POINT_WIDTH
        narrow = np.concatenate([narrow, boxes[:, is_narrow]], axis=1)
        boxes = _halved(boxes[:, ~is_narrow])
    return _identify(equations, np.concatenate([narrow, boxes], axis=1))


class _Equations:
    """Kirchhoff's laws, ``nodal · sin δ = p`` and ``cycles · δ = −cycles · shift``.

    Boxes are arrays of (lower, upper) × boxes × edges. Methods drop those that hold no solution.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, merged = problem, problem.solver_graph
        nodal = merged.graph.incidence.toarray() * merged.capacity_mw
        self._nodal = np.delete(nodal / merged.stiffness_mw[:, None], merged.grounds, axis=0)
        self._supply = np.delete(problem.injection_mw / merged.stiffness_mw, merged.grounds)
        self._cycles = merged.cycles.matrix.toarray()
        self._turn = -self._cycles @ problem.shift
        self._turn_size = np.abs(self._cycles) @ np.abs(problem.shift)

    def propagated(self, boxes: Floats) -> Floats:
        """Apply each equation by itself."""
        shares = _narrowed(np.sin(boxes), self._nodal, self._supply, np.abs(self._supply))
        is_live = (shares[0] <= shares[1]).all(axis=1)
        outwards = _ROUNDING * np.array([-1, 1])[:, None, None]
        allowed = np.arcsin((shares + outwards * np.abs(shares)).clip(-1, 1))
        boxes = _common(boxes[:, is_live], (allowed + outwards * np.abs(allowed))[:, is_live])
        return _common(boxes, _narrowed(boxes, self._cycles, self._turn, self._turn_size))

    def linearised(self, boxes: Floats) -> Floats:
        """Apply all at once, with each sine in a band around its chord (Krawczyk's operator)."""
        middle, radius = boxes.mean(axis=0), (boxes[1] - boxes[0]) / 2
        slope = np.cos(middle) * np.sinc(radius / np.pi)
        # The sine is furthest from a line at the ends, or where the two are parallel.
        parallel = (np.array([-1, 1])[:, None, None] * np.arccos(slope)).clip(*boxes)
        extremes = np.concatenate([boxes, parallel])
        height = np.sin(extremes) - slope * (extremes - middle)
        share, band = (height.max(axis=0) + height.min(axis=0)) / 2, np.ptp(height, axis=0) / 2
        size = np.abs(boxes).max(axis=0)

        jacobian, inverse = self._jacobians(slope)
        miss = np.hstack(
            [self._supply - share @ self._nodal.T, self._turn - middle @ self._cycles.T]
        )
        rounding = _ROUNDING * np.hstack(
            [
                np.abs(self._supply) + size @ np.abs(self._nodal.T),
                self._turn_size + size @ np.abs(self._cycles.T),
            ]
        )
        centre = middle + _times(inverse, miss)
        spread = (
            _times(np.abs(inverse[:, :, : len(self._nodal)] @ self._nodal), band)
            + _times(np.abs(np.eye(size.shape[1]) - inverse @ jacobian), radius)
            + _times(np.abs(inverse), rounding)
            + _ROUNDING * size
        )
        return _common(boxes, np.array([centre - spread, centre + spread]))

    def isolation(self, delta: Floats) -> float:
        """Return a distance from a solution, in radians, within which there is no other."""
        jacobian, inverse = (each[0] for each in self._jacobians(np.cos(delta)[None]))
        if not np.abs(np.eye(len(delta)) - inverse @ jacobian).sum(axis=1).max() < 0.25:
            return 0.0
        # No cosine changes by more than its angle does, so the Jacobian stays regular that far.
        return 0.5 / np.abs(inverse[:, : len(self._nodal)] @ self._nodal).sum(axis=1).max()

    def _jacobians(self, slope: Floats) -> tuple[Floats, Floats]:
        """Any matrix may stand in for an inverse, since its error is allowed for."""
        cycles = np.broadcast_to(self._cycles, (len(slope), *self._cycles.shape))
        jacobian = np.concatenate([self._nodal * slope[:, None], cycles], axis=1)
        try:
            return jacobian, np.linalg.inv(jacobian)
        except np.linalg.LinAlgError:
            return jacobian, np.linalg.pinv(jacobian)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("bij,bj->bi", matrices, vectors)


def _narrowed(boxes: Floats, matrix: Floats, target: Floats, target_size: Floats) -> Floats:
    """Return the bounds that the rows of ``matrix · x = target`` put on each unknown."""
    middle, radius, sizes = boxes.mean(axis=0), (boxes[1] - boxes[0]) / 2, np.abs(matrix.T)
    miss = target - middle @ matrix.T
    room = radius @ sizes + _ROUNDING * (np.abs(boxes).max(axis=0) @ sizes + target_size)
    column, row = np.nonzero(matrix.T)
    starts = np.flatnonzero(np.diff(column, prepend=-1))
    needed, spare = miss[:, row] / matrix[row, column], room[:, row] / sizes[column, row]
    lower = boxes[1] + np.maximum.reduceat(needed - spare, starts, axis=1)
    upper = boxes[0] + np.minimum.reduceat(needed + spare, starts, axis=1)
    return np.array([np.maximum(lower, boxes[0]), np.minimum(upper, boxes[1])])


def _common(boxes: Floats, allowed: Floats) -> Floats:
    """Intersect. A bound that is NaN says nothing."""
    boxes = np.array([np.fmax(boxes[0], allowed[0]), np.fmin(boxes[1], allowed[1])])
    return boxes[:, (boxes[0] <= boxes[1]).all(axis=1)]


def _halved(boxes: Floats) -> Floats:
    rows, widest = np.arange(boxes.shape[1]), (boxes[1] - boxes[0]).argmax(axis=1)
    below, above = boxes.copy(), boxes.copy()
    # Off centre, or the solutions of symmetric grids would lie on the cuts.
    below[1, rows, widest] = above[0, rows, widest] = [0.47, 0.53] @ boxes[:, rows, widest]
    return np.concatenate([below, above], axis=1)


def _identify(equations: _Equations, boxes: Floats) -> Roots:
    """Run Newton from the boxes. A solution accounts for those in which it is the only one."""
    problem, graph = equations.problem, equations.problem.solver_graph.graph
    points: list[Point] = []
    if not boxes.shape[1]:
        return Roots(points, True)
    tree = graph.spanning_edges(-np.abs(problem.solver_graph.capacity_mw))
    forest = Forest(graph.keep(tree), problem.solver_graph.grounds)
    is_open, is_tried = np.ones(boxes.shape[1], dtype=bool), np.zeros(boxes.shape[1], dtype=bool)
    failures = 0
    while failures < _MOST_STARTS and len(waiting := np.flatnonzero(is_open & ~is_tried)):
        number = waiting[failures * len(waiting) // _MOST_STARTS]
        is_tried[number] = True
        start = forest.potential((boxes[:, number].mean(axis=0) + problem.shift)[tree])
        point = minimise(problem, start)
        is_new = all(largest(point.delta - other.delta) > 10 * _POINT_WIDTH for other in points)
        if not is_new or classify(problem, point) not in (Verdict.NORMAL, Verdict.BOUNDARY):
            failures += 1
            continue
        points.append(point)
        distance = np.abs(boxes - point.delta).max(axis=(0, 2))
        isolation = equations.isolation(point.delta)
        failures += not isolation > _POINT_WIDTH
        is_open &= ~(distance + _POINT_WIDTH < isolation)
    return Roots(points, not is_open.any())
