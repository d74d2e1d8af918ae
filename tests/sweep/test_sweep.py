"""A short run must find nothing, and must find each error that is planted in the solvers."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from gridsync_plugin.analysis import bounds, margin
from gridsync_plugin.enumeration import all_states
from gridsync_plugin.proofs import certificates, convexity
from gridsync_plugin.solvers.sine import decision, newton
from gridsync_plugin.solvers.sine.subdivision import Roots
from sweep.cases import Case
from sweep.claims import Ledger
from sweep.oracles import Oracle
from sweep.run import audit_seed


@pytest.mark.parametrize(("non_convex", "grids", "claims"), [(False, 30, 4000), (True, 60, 300)])
@pytest.mark.sampled
def test_no_claim_is_false(non_convex, grids, claims):
    ledger = Ledger()
    for seed in range(grids):
        audit_seed(seed, ledger, non_convex)
    assert ledger.false == []
    assert ledger.claims.total() > claims
    assert ledger.outcomes[True, "undecided"] + ledger.outcomes[True, "incomplete"] <= 1


def six_ring(transfer):
    ends = [(node, (node + 1) % 6) for node in range(6)]
    return Case(ends, np.ones(6), np.zeros(6), transfer * np.array([1.0, -1, 0, 0, 0, 0]), {})


def test_the_oracle_has_the_closed_forms():
    oracle, limit = Oracle(six_ring(0)), 1 + np.sin(np.pi / 10)
    states = oracle.states(np.zeros(6), None)
    assert sorted(each.delta[0] for each in states) == pytest.approx(np.radians([-60, 0, 60]))
    assert oracle.solve(six_ring(limit).injection, (0,)).reserve == pytest.approx(0, abs=1e-14)
    assert oracle.fullest_cut(six_ring(3).injection) == 1.5


def test_the_oracle_finds_several_states_of_one_winding():
    case = Case([(0, 1), (1, 2), (2, 0)], np.array([1, 1, -0.51]), np.zeros(3), np.zeros(3), {})
    states, root = Oracle(case).states(np.zeros(3), np.random.default_rng(0)), (1 - 1.02**-2) ** 0.5
    assert sorted(each.flow[0] for each in states) == pytest.approx([-root, 0, root])


def altered(change):
    """Plant an error in what a function returns."""
    return lambda real: lambda *arguments: change(real(*arguments))


def without_wound_states(parts):
    return [replace(block, winding_range=0 * block.winding_range) for block in parts[0]], parts[1]


def narrowed(ball):
    return ball and replace(ball, radius_mw=0.9 * ball.radius_mw)


#: Where the error goes, what it does, the claim that it breaks, and a seed to start at.
PLANTED = [
    (certificates, "BOUNDARY_TOLERANCE", lambda _: 1e-3, "a flow fits", 2),
    (certificates, "angle_doubt", altered(lambda doubt: doubt - 1e-3), "no_state", 0),
    (certificates, "has_solution_beside", altered(lambda _: True), "singular state", 34),
    (newton, "STEP_TOLERANCE", lambda _: 1e-2, "outage", 5),
    (convexity, "is_convex", altered(lambda _: True), "no_state", 102),
    (decision, "all_solutions", altered(lambda _: Roots([], True)), "no_state", 102),
    (all_states, "split", altered(without_wound_states), "complete", 21),
    (bounds, "_ball", altered(narrowed), "range of a flow", 1),
    (margin, "_cut_factor", altered(lambda factor: 1.00001 * factor), "margin", 16),
]


@pytest.mark.parametrize(("module", "name", "plant", "kind", "first_seed"), PLANTED)
@pytest.mark.sampled
def test_a_planted_error_is_caught(module, name, plant, kind, first_seed, monkeypatch):
    real = getattr(module, name)
    for title, user in list(sys.modules.items()):
        if title.startswith("gridsync_plugin.") and getattr(user, name, None) is real:
            monkeypatch.setattr(user, name, plant(real))
    ledger = Ledger()
    for seed in range(first_seed, first_seed + 150):
        audit_seed(seed, ledger)
        if any(f": {kind}:" in line for line in ledger.false):
            return
    pytest.fail(f"No false claim of the kind {kind!r} was found, only {ledger.false[:3]}")
