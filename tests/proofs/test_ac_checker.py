"""The checker must refuse whatever proves nothing, however the multipliers were made."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from support.equations import reactive_reader

from gridsync_plugin.adapters.opening import open_case
from gridsync_plugin.network.ac_equations import AcEquations
from gridsync_plugin.parallel import Clock
from gridsync_plugin.proofs.ac_checker import Multipliers, proved_factor
from gridsync_plugin.proofs.ac_forms import DATA_ERROR, Forms
from gridsync_plugin.solvers.ac.jacobian import Polar
from gridsync_plugin.solvers.ac.limit import find_proof, find_solutions


def reactor(susceptance, drawn_mvar):
    """One reactance and a reactive load. Its limit is susceptance / (4 × load), exactly."""
    admittance = sparse.csr_array(-1j * susceptance * np.array([[1, -1], [-1, 1]]))
    return Forms(
        buses=np.arange(2),
        ybus=admittance,
        ybus_error=DATA_ERROR * abs(admittance),
        scheduled_mva=np.array([0, -1j * drawn_mvar]),
        is_pv=np.array([True, False]),
        set_point_pu=np.ones(2),
        slack_weight=np.array([1.0, 0.0]),
        island=np.zeros(2, dtype=int),
    )


def test_rounding_never_takes_the_bound_under_the_exact_limit():
    rng, passed = np.random.default_rng(0), 0
    for susceptance, drawn_mvar, scale in 10 ** rng.uniform(-8, 8, (120, 3)):
        excess = rng.choice([-1, 1]) * 10 ** rng.uniform(-17, -10)
        mu = np.array([susceptance / 4 * (1 + excess), 0]) * scale
        multipliers = Multipliers(np.array([0, 1j * scale]), mu)
        factor = proved_factor(reactor(susceptance, drawn_mvar), multipliers, np.inf)
        if factor < np.inf:
            passed += 1
            assert Fraction(factor) > Fraction(susceptance) / 4 / Fraction(drawn_mvar)
        assert factor < np.inf or excess < 1e-12
    assert passed > 10


def test_a_free_voltage_counts_at_the_cap():
    forms, multipliers = reactor(4.0, 1.0), Multipliers(np.array([0, 1j]), np.array([0.51, 4.0]))
    assert proved_factor(forms, multipliers, 1.5) == pytest.approx(0.51 + 4 * 1.5**2)
    assert proved_factor(forms, multipliers, np.inf) == np.inf


@pytest.mark.parametrize("mu", [np.nan, np.inf, -1.0, 0.0])
def test_nonsense_proves_nothing(mu):
    for power in (1j, -1j, 0j):
        multipliers = Multipliers(np.array([0, power]), np.array([mu, 0]))
        assert proved_factor(reactor(4.0, 1.0), multipliers, 1.5) == np.inf


@pytest.mark.parametrize("distributed_slack", [False, True])
def test_no_tampering_gets_under_a_solution(distributed_slack):
    network = reactive_reader(open_case("case14.m"), distributed_slack=distributed_slack).read(None)
    polar, clock = Polar(AcEquations.of(network, distributed_slack)), Clock(np.inf)
    solutions = find_solutions(polar, None, clock)
    proof, rng, factors = find_proof(polar, solutions, clock), np.random.default_rng(1), []
    (power, voltage), size = vars(proof.multipliers).values(), len(proof.forms.buses)
    for noise in np.logspace(-7, 0, 60):
        # The slack's λ and the held buses' γ are disturbed too.
        other = power + noise * np.abs(power).max() * (rng.normal(size=(size, 2)) @ [1, 1j])
        raised = voltage + noise * voltage.max() * rng.uniform(-1, 20, size)
        factors.append(proved_factor(proof.forms, Multipliers(other, raised), 1.5))
    assert solutions.curve.factor < min(factors) < 1.01 * solutions.curve.factor
