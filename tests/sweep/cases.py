"""Small grids that are drawn to be awkward."""

import math
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Case:
    ends: list[tuple[int, int]]
    capacity: np.ndarray
    shift: np.ndarray
    injection: np.ndarray
    fixed: dict[int, float]

    @property
    def is_mixed(self):
        return bool((self.capacity < 0).any())

    def scaled(self, factor):
        return replace(self, injection=factor * self.injection)

    def without(self, edges):
        return replace(self, capacity=self.capacity * ~np.isin(range(len(self.ends)), edges))


def draw(rng, is_large=False):
    """One island or two, each with its own kind of capacities, shifts and load."""
    ends, fixed, columns, first = [], {}, [], 0
    has_negatives = rng.random() < 0.4
    sizes = [rng.integers(2, 10)] if rng.random() < 0.8 else rng.integers(2, 6, 2)
    for size in [rng.integers(10, 14)] if is_large else sizes:
        own = _edges(rng, size)
        capacity = _capacities(rng, len(own))
        if has_negatives:
            _negate(rng, capacity)
        start, end = np.transpose(own)
        shift, offset = _shifts(rng, start, end, size)
        columns.append((capacity, shift, _injections(rng, start, end, capacity, size)))
        ends += [(int(first + a), int(first + b)) for a, b in own]
        for node in rng.permutation(size)[: rng.choice([0, 0, 1, 1, 2, 3])]:
            fixed[int(first + node)] = float(
                offset[node] + rng.choice([0, 0.1, 0.6]) * rng.normal()
            )
        first += size
    return Case(ends, *map(np.concatenate, zip(*columns, strict=True)), fixed)


def draw_non_convex(rng):
    """A third of the capacities are negative, and all are alike in size, so that they compete."""
    size = rng.integers(3, 9)
    ends = [(int(a), int(b)) for a, b in _edges(rng, size)]
    capacity = 10 ** rng.uniform(2, 2.7, len(ends)) * rng.choice([1, 1, -1], len(ends))
    capacity[0] = -abs(capacity[0])
    start, end = np.transpose(ends)
    shift = rng.choice([0, 0, 0.4]) * rng.uniform(-1, 1, len(ends))
    return Case(ends, capacity, shift, _injections(rng, start, end, capacity, size), {})


def _edges(rng, size):
    """Paths close into long cycles, which can wind. Chords may be parallel, or self-loops."""
    is_path = rng.random() < 0.6
    edges = [(node - 1 if is_path else rng.integers(node), node) for node in range(1, size)]
    edges += [(size - 1, 0)] * (rng.random() < 0.8)
    for _ in range(rng.integers(3)):
        twin = edges[rng.integers(len(edges))]
        edges.append(twin if rng.random() < 0.3 else rng.choice(size, 2, rng.random() < 0.2))
    return [tuple(edge)[:: rng.choice([1, -1])] for edge in edges]


def _capacities(rng, count):
    match rng.integers(5):
        case 0:
            return rng.choice([100.0, 200.0, 400.0], count)
        case 1:
            return 10 ** rng.uniform(0, 10, count)
        case 2:
            return np.where(rng.random(count) < 0.35, 1e10, rng.choice([1.0, 100.0, 200.0], count))
    return 10 ** (rng.uniform(-2, 8) + rng.uniform(0, rng.choice([0.3, 1.5]), count))


def _negate(rng, capacity):
    """Some are series capacitors, some cancel another edge, and some are just negative."""
    for edge in rng.integers(len(capacity), size=rng.integers(1, 3)):
        other = rng.choice(np.abs(capacity)) * rng.choice([1, 1.0045, 1.2])
        capacity[edge] = -rng.choice([abs(capacity[edge]), other, rng.uniform(2, 6) * other])


def _shifts(rng, start, end, size):
    """Return them with the node angles that they alone would cause, as vector groups do."""
    count, offset = len(start), np.zeros(size)
    match rng.integers(6):
        case 0:
            return rng.uniform(-0.8, 0.8, count) * (rng.random(count) < 0.6), offset
        case 1:
            return rng.uniform(-4, 4, count) * (rng.random(count) < 0.3), offset
        case 2:
            offset = rng.choice([0, 0.5, np.radians(150)], size)
        case 3:
            return rng.uniform(0.3, 0.78) * np.sign(end - start) * (rng.random(count) < 0.7), offset
    return offset[start] - offset[end], offset


def _injections(rng, start, end, capacity, size):
    match rng.integers(4):
        case 0:  # Every edge is loaded, so small flows lie beside enormous ones.
            angle = rng.normal(size=size)
            delta = angle[start] - angle[end]
            flow = capacity * np.sin(delta * rng.uniform(0.2, 1.6) / np.abs(delta).max())
            injection = np.bincount(start, flow, size) - np.bincount(end, flow, size)
        case 1:
            injection = np.abs(capacity).min() * rng.choice([0, 1e-4, 0.1]) * rng.normal(size=size)
        case _:
            injection = np.abs(capacity).min() * rng.normal(size=size) * (rng.random(size) < 0.7)
    injection[0] = -math.fsum(injection[1:])
    return injection
