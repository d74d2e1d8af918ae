"""Small grids, and checks that use nothing of the package but its public results."""

import itertools
import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies
from scipy.optimize import linprog

import gridsync_plugin as gs
from gridsync_plugin.enumeration import branch_and_prune

seeds = strategies.integers(0, 2**32 - 1)


def ring(size, injection=0.0, capacity=1.0, shift=None):
    edges = [(node, (node + 1) % size) for node in range(size)]
    return gs.Grid.from_edges(edges, capacity, injection, shift)


def from_digits(text):
    """Read "01 12" as unit edges without load."""
    return gs.Grid.from_edges([(int(a), int(b)) for a, b in text.split()], 1.0, 0.0)


def random_edges(rng, size, chords, reach=None):
    """A random tree with chords, which may be parallel. A short reach makes long cycles."""
    edges = [(rng.integers(max(0, node - (reach or size)), node), node) for node in range(1, size)]
    edges += [rng.choice(size, 2, replace=False) for _ in range(chords)]
    return [(int(a), int(b))[:: rng.choice([1, -1])] for a, b in edges]


def random_grid(seed, load=0.3, shift=0.0, decades=1.0, negative=0, size=None, reach=None):
    """Negative edges are series capacitors, which cancel part of the edge beside them."""
    rng = np.random.default_rng(seed)
    size = size or rng.integers(3, 14)
    edges = random_edges(rng, size, rng.integers(1, 5), reach)
    capacity = list(10 ** rng.uniform(0, decades, len(edges)))
    injection = rng.normal(size=size)
    for number in range(negative):
        start, end = edges[number]
        edges[number] = (start, size + number)
        edges.append((size + number, end))
        capacity.append(-capacity[number] * rng.uniform(2, 6))
    injection = np.append(load * (injection - injection.mean()), np.zeros(negative))
    shifts = rng.uniform(-shift, shift, len(edges)) * (rng.random(len(edges)) < 0.4)
    return gs.Grid.from_edges(edges, capacity, injection, shifts)


def scaled(grid, factor):
    return grid.with_injection(factor * grid.injection.to_numpy())


def check_state(state, tolerance=1e-8):
    """The angles alone must give the flows, and the flows the injections."""
    grid = state.grid
    incidence, capacity = grid.incidence.toarray(), grid.capacity.to_numpy()
    delta = incidence.T @ state.angle.to_numpy() - grid.shift.to_numpy()
    flow, scale = capacity * np.sin(delta), np.abs(capacity).max()
    assert np.abs(flow - state.flow.to_numpy()).max() < tolerance * scale
    assert np.abs(incidence @ flow - grid.injection.to_numpy()).max() < tolerance * scale
    assert np.cos(delta).min() > (0 if state.verdict == "normal" else -1e-6)


def check_cut(state):
    grid, cut = state.grid, state.cut
    inside = grid.nodes.isin(cut.nodes)
    crossing = (grid.incidence.T @ inside.astype(float)) != 0
    demand = abs(grid.injection[inside].sum())
    capacity = grid.capacity[crossing].abs().sum()
    assert set(cut.edges) == set(grid.edges[crossing])
    assert (cut.demand_mw, cut.capacity_mw) == pytest.approx((demand, capacity))
    assert demand > capacity


def largest_fitting_factor(grid):
    """Scale the injections up by a linear program, for as long as any flow fits."""
    limit = grid.capacity.abs().to_numpy()
    balance = np.column_stack([grid.incidence.toarray(), -grid.injection.to_numpy()])
    result = linprog(
        [0] * len(limit) + [-1],
        A_eq=balance,
        b_eq=np.zeros(len(balance)),
        bounds=[*zip(-limit, limit, strict=True), (0, None)],
    )
    return result.x[-1]


def brute_force_states(grid, max_angle_degree=90):
    """Solve every winding vector that the cycles' lengths and shifts allow."""
    ranges = []
    for cycle in gs.cycle_basis(grid):
        turns = len(cycle.edges) / 4 + grid.shift[cycle.edges].abs().sum() / (2 * np.pi)
        ranges.append(range(-int(turns), int(turns) + 1))
    states = [gs.solve(grid, winding=winding) for winding in itertools.product(*ranges)]
    return [
        state
        for state in states
        if state.verdict == "normal" and np.degrees(state.edge_angle.abs().max()) < max_angle_degree
    ]


def pruning_everything(way):
    """Make small graphs meet the pruning of large ones: 1 by programs, 2 by tiny patches too."""
    lowered = {"_FEW_WINDINGS": 1, "_FEW_FOR_THE_SIEVE": 1, "_MOST_FOR_THE_LATTICE": 1}
    if way == 2:
        lowered |= {"_PATCH_SIZES": [(2, 3)] * 3, "_DUE": 0.5, "_MOST_FOR_THE_LATTICE": 9}
    return mock.patch.multiple(branch_and_prune, **lowered) if way else nullcontext()


def library_case(name, **model):
    """Read a case from the ``matpower`` package."""
    return gs.read_case(f"{name}.m", **model)


def windings(states):
    return {tuple(state.winding) for state in states}


def mixed_injections(grid, seed, count=40):
    """From light load to overload, with some a millionth either side of the limit."""
    rng = np.random.default_rng(seed)
    rows = []
    for share in rng.choice([0.1, 0.4, 0.7, 0.95, 1 - 1e-6, 1 + 1e-6, 1.5], count):
        direction = grid.injection.to_numpy() * rng.uniform(0.5, 1.5, len(grid.nodes))
        direction -= direction.mean()
        rows.append(share * largest_fitting_factor(grid.with_injection(direction)) * direction)
    return np.array(rows)


def tangled_grid(without=()):
    """With a coupler, an open edge, a self-loop, two fixed angles and a second island."""
    edges = [(0, 1), (1, 2), (2, 3), (3, 0), (1, 3), (1, 3), (2, 2), (0, 2), (3, 4), (5, 6), (6, 5)]
    capacity = np.array([4, np.inf, 3, 5, 2, 1, 1, 0, 6, 2, 3])
    capacity[list(without)] = 0
    shift = [0, 0, 0.1, 0, 0, 0, 0.2, 0, 0, 0, 0]
    injection = [0, -2, 1, -1.5, 0, 0, -2.5]
    with warnings.catch_warnings(action="ignore", category=gs.GridSyncWarning):
        return gs.Grid.from_edges(
            edges, capacity, injection, shift, fixed_angle={0: 0, 4: 0.1, 5: 0}
        )
