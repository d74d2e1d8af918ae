"""The truth about a small grid: every cut, every winding, and 45 digits. Imports no solver."""

import itertools
import math
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import cached_property

import numpy as np

_DIGITS = Context(prec=45)
_RIGHT_ANGLE = Decimal("1.57079632679489661923132169163975144209858470")
_TERMS = [_DIGITS.divide((-1) ** n, math.factorial(2 * n + 1)) for n in range(19, -1, -1)]


@dataclass(frozen=True)
class Solution:
    winding: tuple[int, ...]
    delta: np.ndarray
    flow: np.ndarray
    #: How far the widest edge is from 90°, in radians; negative beyond it.
    reserve: float


class Oracle:
    """An island without a fixed angle is held, and balanced, at its first node."""

    def __init__(self, case):
        self.case, self.size = case, len(case.injection)
        self.closed = np.flatnonzero(case.capacity).tolist()
        self.held, self.tree, reached = dict(case.fixed), [], set(case.fixed)
        while len(reached) < self.size:
            leaving = [e for e in self.closed if sum(n in reached for n in case.ends[e]) == 1]
            if leaving:
                edge = max(leaving, key=lambda e: abs(case.capacity[e]))
                (node,) = set(case.ends[edge]) - reached
                self.tree.append((edge, node))
            else:
                node = min(set(range(self.size)) - reached)
                self.held[node] = 0.0
            reached.add(node)
        self.free = [node for _, node in self.tree]
        self.chords = sorted(set(self.closed) - {edge for edge, _ in self.tree})
        self.start, self.end = np.transpose(case.ends)

    def angles(self, delta):
        """Return the node angles that give the tree these edge angles. Edges run along axis 0."""
        angle = np.zeros((self.size, *np.shape(delta)[1:]))
        for node, value in self.held.items():
            angle[node] = value
        for edge, node in self.tree:
            (start, end), drop = self.case.ends[edge], delta[edge] + self.case.shift[edge]
            angle[node] = angle[start] - drop if node == end else angle[end] + drop
        return angle

    def winding(self, delta):
        angle = self.angles(delta)
        turns = (angle[self.start] - angle[self.end] - self.case.shift - delta) / math.tau
        return tuple(round(turns[edge]) for edge in self.chords)

    def windings(self):
        """Return every winding vector that leaves each edge under 90°, and perhaps more."""
        count = len(self.case.ends)
        centre, moved = self.angles(np.zeros(count)), self.angles(np.eye(count))
        ranges = []
        for edge in self.chords:
            start, end = self.case.ends[edge]
            drop = centre[start] - centre[end]
            length = 1 + np.abs(moved[start] - moved[end] - drop).sum()
            middle = (drop - self.case.shift[edge]) / math.tau
            ranges.append(
                range(math.ceil(middle - length / 4), math.floor(middle + length / 4) + 1)
            )
        return itertools.product(*ranges)

    @cached_property
    def _cuts(self):
        inside = np.zeros((2 ** len(self.free), self.size), dtype=bool)
        inside[:, self.free] = list(itertools.product([False, True], repeat=len(self.free)))
        crossing = inside[:, self.start] != inside[:, self.end]
        return inside[1:], crossing[1:] @ np.abs(self.case.capacity)

    def fullest_cut(self, injection):
        """Return the highest demand over capacity among all sets of free nodes."""
        inside, capacity = self._cuts
        doubt = 1e-14 * (inside @ np.abs(injection)) / capacity
        rough = np.abs(inside @ injection) / capacity
        close = np.flatnonzero(rough + doubt >= (rough - doubt).max(initial=0))
        return max((abs(math.fsum(injection[inside[n]])) / capacity[n] for n in close), default=0.0)

    def solve(self, injection, winding, delta=None, tail=1):
        """Solve with the sine continued past 90° by a line of that slope; None if Newton fails.

        With positive capacities there is one solution, so where it starts does not matter.
        """
        case = self.case
        with localcontext(_DIGITS):
            first = self.angles(np.zeros(len(case.ends)) if delta is None else delta)
            angle, power = ([*map(Decimal, each.tolist())] for each in (first, injection))
            shift = [*map(Decimal, case.shift.tolist())]
            for edge, turns in zip(self.chords, winding, strict=True):
                shift[edge] += 4 * _RIGHT_ANGLE * turns
            edges = [(*case.ends[e], Decimal(case.capacity[e]), shift[e]) for e in self.closed]
            found = _newton(edges, self.free, power, angle, tail, is_convex=not case.is_mixed)
            if found is None:
                return None
            values = np.zeros((2, len(case.ends)))
            values[:, self.closed] = found
            return Solution(winding, *values, float(_RIGHT_ANGLE - max(map(abs, [0, *found[0]]))))

    def states(self, injection, rng):
        """Return the normal states: all of them, or with negative capacities all that turn up."""
        if not self.case.is_mixed:
            found = [self.solve(injection, winding) for winding in self.windings()]
            assert None not in found, "the oracle failed on a convex problem"
        else:
            found = []
            for delta in self._shots(injection, rng):
                new = self.solve(injection, self.winding(delta), delta)
                if new and all(np.abs(new.delta - old.delta).max() > 1e-7 for old in found):
                    found.append(new)
        return [each for each in found if each.reserve > 0]

    @np.errstate(all="ignore")
    def _shots(self, injection, rng):
        """Run plain Newton on the true sine from many normal starts at once."""
        case, count = self.case, len(self.case.ends)
        angle = self.angles(
            rng.uniform(-1.55, 1.55, (count, 96)) * rng.choice([1, 1, 0], (count, 96))
        ).T
        incidence = (np.eye(self.size)[self.start] - np.eye(self.size)[self.end])[:, self.free]
        for _ in range(25):
            delta = angle[:, self.start] - angle[:, self.end] - case.shift
            jacobian = incidence.T * (case.capacity * np.cos(delta))[:, None] @ incidence
            jacobian += 1e-11 * np.abs(case.capacity[self.closed]).min() * np.eye(len(self.free))
            miss = injection[self.free] - (case.capacity * np.sin(delta)) @ incidence
            jacobian[~(np.abs(np.linalg.det(jacobian)) > 0)] = np.eye(len(self.free))
            step = np.linalg.solve(jacobian, miss[..., None])[..., 0]
            size = np.abs(step).max(axis=1, initial=0)
            angle[:, self.free] += step / np.maximum(1, 2 * size)[:, None]
        delta = ((delta + math.pi) % math.tau - math.pi) * (case.capacity != 0)
        delta = delta[(size < 1e-4) & (np.abs(delta).max(axis=1) < math.pi / 2 + 1e-3)]
        return delta[np.unique(delta.round(4) + 0.0, axis=0, return_index=True)[1]]


def _share(delta, tail):
    if abs(delta) >= _RIGHT_ANGLE:
        return (1 + tail * (abs(delta) - _RIGHT_ANGLE)).copy_sign(delta)
    total, square = 0, delta * delta
    for term in _TERMS:
        total = total * square + term
    return total * delta


def _newton(edges, free, power, angle, tail, is_convex):
    def evaluate(angle):
        delta = [angle[start] - angle[end] - shift for start, end, _, shift in edges]
        flow, miss = (
            [edge[2] * _share(each, tail) for edge, each in zip(edges, delta, strict=True)],
            [*power],
        )
        for (start, end, _, _), carried in zip(edges, flow, strict=True):
            miss[start] -= carried
            miss[end] += carried
        return delta, flow, [miss[node] for node in free]

    def moved(length):
        trial = [*angle]
        for node, move in zip(free, step, strict=True):
            trial[node] += length * move
        return trial

    delta, _, miss = evaluate(angle)
    for _ in range(400 if is_convex else 40):
        matrix = [[Decimal(0)] * len(angle) for _ in angle]
        for (start, end, capacity, _), each in zip(edges, delta, strict=True):
            room = float(_RIGHT_ANGLE - abs(each))
            weight = capacity * Decimal(math.sin(room) + 1e-20 if room > 0 else tail)
            for here, there in ((start, end), (end, start)):
                matrix[here][here] += weight
                matrix[here][there] -= weight
        for node in [] if is_convex else free:  # Capacities that cancel leave an angle free.
            matrix[node][node] += Decimal("1e-14") * min(abs(edge[2]) for edge in edges)
        step = _gauss([[matrix[row][column] for column in free] for row in free], miss)
        if step is None:
            return None
        if max(map(abs, step), default=0) < 1e-19:
            return evaluate(moved(1))[:2]
        # The slope of the convex energy along the step tells when it has gone too far.
        short, long, length = 0, 1, Decimal(1)
        first = sum(a * b for a, b in zip(miss, step, strict=True))
        for _ in range(150):
            trial = moved(length)
            delta, _, miss = evaluate(trial)
            fall = sum(a * b for a, b in zip(miss, step, strict=True))
            if not is_convex or abs(fall) < first / 4 or (fall > 0 and length == 1):
                break
            short, long = (length, long) if fall > 0 else (short, length)
            length = (short + long) / Decimal(2)
        angle = trial
    return None


def _gauss(matrix, right):
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for column in range(len(rows)):
        rows[column:] = sorted(rows[column:], key=lambda row: -abs(row[column]))
        pivot = rows[column]
        if not pivot[column]:
            return None
        for number, row in enumerate(rows):
            if number != column and row[column]:
                factor = row[column] / pivot[column]
                rows[number] = [a - factor * b for a, b in zip(row, pivot, strict=True)]
    return [row[-1] / row[number] for number, row in enumerate(rows)]
