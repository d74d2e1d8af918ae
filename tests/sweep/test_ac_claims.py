"""Every claim of `diagnose_ac` on seeded adversarial grids, against independent oracles.

``GRIDSYNC_AC_SWEEP=300 pytest tests/sweep/test_ac_claims.py`` runs that many grids of each kind.
"""

import os

import numpy as np
import pandas as pd
import pytest
from support.ac_oracles import Problem, two_bus_limit

import gridsync_plugin as gs
from gridsync_plugin.adapters import hosts
from gridsync_plugin.grid.ratings import Ratings
from gridsync_plugin.labels import Names
from gridsync_plugin.linalg.graph import Graph
from gridsync_plugin.network.circuit import Circuit
from gridsync_plugin.network.host import Host
from gridsync_plugin.network.model import Network

COUNT = int(os.environ.get("GRIDSYNC_AC_SWEEP", 6))
KINDS = [
    "plain",
    "negative",
    "asymmetric",
    "slacks",
    "shared",
    "charged",
    "shifted",
    "stiff",
    "all",
]


class Given(Host):
    def read(self, snapshot):
        return self.net


@pytest.fixture(autouse=True)
def networks_as_input(monkeypatch):
    monkeypatch.setitem(hosts.ADAPTERS, Network, Given)


def as_network(problem, ends, impedance, tap, shift, shunt):
    count = len(shift)
    circuit = Circuit(
        nodes=pd.RangeIndex(len(shunt)),
        edges=pd.MultiIndex.from_product([["branch"], range(count)]),
        graph=Graph(len(shunt), *ends),
        names=Names("bus", "branch"),
        impedance=impedance,
        shunt_admittance=0 * impedance,
        tap=np.array([tap, np.ones(count)]),
        shift=shift,
        dc_reactance=impedance[0].imag,
        is_linear=np.zeros(count, dtype=bool),
        fixed_angle=problem.angle,
        ratings=Ratings.of_power(np.full(count, np.nan)),
    )
    return Network(
        circuit=circuit,
        scheduled_mw=problem.power.real[None],
        scheduled_mvar=problem.power.imag[None],
        shunt_mva=shunt,
        holds_voltage=~np.isnan(problem.set_point),
        set_point_pu=problem.set_point[None],
        slack_weight=None if problem.weight is None else problem.weight[None],
    )


def random_grid(kind, rng):
    def has(feature):
        return kind == feature or (kind == "all" and rng.random() < 0.4)

    size = rng.integers(3, 7)
    pairs = [(rng.integers(node), node) for node in range(1, size)]
    pairs += [rng.choice(size, 2, replace=False) for _ in range(rng.integers(3))]
    ends, count = np.array(pairs).T, len(pairs)
    forward = 10 ** rng.uniform(-1.5, -0.3, count) * np.exp(
        1j * rng.uniform(0, 1.8, count).clip(0.1, np.pi / 2)
    )
    if has("negative"):
        forward.imag *= np.where(rng.random(count) < 0.35, -0.6, 1)
        forward.real *= np.where(rng.random(count) < 0.15, -0.5, 1)
    if has("stiff"):
        forward[rng.integers(count)] *= 1e-4
    backward = forward * (1 + has("asymmetric") * (rng.normal(0, 0.15, (count, 2)) @ [1, 1j]))
    tap, shift = np.ones(count), np.zeros(count)
    if has("shifted"):
        tap, shift = rng.uniform(0.85, 1.15, count), rng.choice([0, 0, 0.2, -0.5, 2.618], count)
    shunt = has("charged") * rng.exponential(1, size) * rng.choice([0, 1j, 2j, 0.5, -1j], size)

    admittance = np.diag(shunt).astype(complex)
    for i, j, there, back, ratio in zip(
        *ends, forward, backward, tap * np.exp(1j * shift), strict=True
    ):
        admittance[i, [i, j]] += np.array([1 / ratio, -1]) / there / ratio.conj()
        admittance[j, [i, j]] += np.array([-1 / ratio, 1]) / back
    power = (rng.normal(-0.4, 1, size) + 1j * rng.normal(-0.1, 0.5, size)) * 10 ** rng.uniform(
        -0.3, 1
    )
    power[:-1] *= rng.random(size - 1) < 0.7
    set_point, angle, weight = (
        np.where(rng.random(size) < 0.25, 1.0, np.nan),
        np.full(size, np.nan),
        None,
    )
    angle[0] = rng.uniform(-3, 3)
    if has("slacks"):
        angle[1] = angle[0] + rng.normal(0, 0.3)
    elif has("shared"):
        weight = rng.choice([0, 0, 1, 2.5, -0.2], size) + np.eye(size)[rng.integers(size)] * 1.5
    set_point = np.where(np.isnan(angle), set_point, 1.0) * rng.uniform(0.95, 1.08, size)
    problem = Problem(admittance, power, set_point, angle, weight)
    return problem, as_network(problem, ends, np.array([forward, backward]), tap, shift, shunt)


def covered(solutions, certificate):
    """Keep the solutions that meet the certificate's assumptions."""
    magnitude, is_idle = np.abs(solutions), certificate.multipliers["is_idle"].to_numpy()
    is_short = (magnitude[:, is_idle] < 1e-5).any(axis=1)
    return solutions[(magnitude.max(axis=1) <= certificate.max_voltage_pu) & ~is_short]


@pytest.mark.parametrize("kind", KINDS)
def test_no_claim_is_false(kind):
    proofs = tight = decided = found_below = 0
    for seed in range(COUNT):
        rng = np.random.default_rng([KINDS.index(kind), seed])
        problem, network = random_grid(kind, rng)
        found = gs.diagnose_ac(network, distributed_slack=problem.weight is not None)
        voltage = found.voltage["vm_pu"] * np.exp(1j * np.radians(found.voltage["va_degree"]))
        has_solution = found.verdict in ("solved", "solvable")
        assert has_solution <= (found.factor >= 1), seed
        assert (found.verdict == "infeasible") == (found.proved_factor < 1), seed
        assert not found.factor > found.proved_factor, seed
        if not np.isnan(found.factor):
            left = problem.residual(voltage.to_numpy(), 1.0 if has_solution else found.factor)
            assert np.abs(left).max() < 1e-7 * max(voltage.abs().max() ** 2, 1), seed
        decided += found.verdict != "undecided"
        if found.certificate:
            assert problem.bound(found.certificate) <= found.proved_factor, seed
            for factor in (
                found.proved_factor * 1.0001 + 1e-6,
                max(1.0, 1.3 * found.proved_factor),
            ):
                assert not len(covered(problem.solutions(factor, rng), found.certificate)), seed
            proofs += 1
            if found.proved_factor < 1.01 * found.factor:
                tight += 1
                found_below += len(problem.solutions(0.98 * found.factor, rng)) > 0
    # A sweep that proves nothing, or whose oracle finds nothing, would pass for no reason.
    assert min(proofs, decided) >= 0.6 * COUNT
    assert found_below >= 0.5 * tight > 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled
def test_no_verdict_of_the_ac_model_is_false(kind, kernels):
    decided = 0
    for seed in range(COUNT):
        rng = np.random.default_rng([KINDS.index(kind), seed, 1])
        problem, network = random_grid(kind, rng)
        scales = np.array([0.1, 0.4, 1.0, 2.5])
        power = pd.DataFrame(np.outer(scales, problem.power))
        profiles = {
            ("bus", "injection_mw"): power.apply(np.real),
            ("bus", "injection_mvar"): power.apply(np.imag),
        }
        found = gs.solve_series(
            network, profiles, model="ac", distributed_slack=problem.weight is not None
        )
        voltage = (found.voltage_pu * np.exp(1j * found.angle)).to_numpy()
        for scale, own, verdict, factor in zip(
            scales, voltage, found.verdict, found.steps["factor"], strict=True
        ):
            decided += verdict != "undecided"
            if verdict == "normal":
                assert np.abs(problem.residual(own, scale)).max() < 1e-7 * max(
                    np.abs(own).max() ** 2, 1
                ), seed
                across = network.circuit.graph.across(np.angle(own)) - network.circuit.shift
                assert (np.cos(across) > 0).all(), seed
            elif verdict == "infeasible":
                # A proof leaves out voltages of 0 at idle buses, and those over 10 pu.
                magnitude = np.abs(problem.solutions(scale, rng))
                assert not ((magnitude > 1e-5) & (magnitude < 10)).all(axis=1).any(), seed
                assert not factor >= 1, seed
    assert decided >= 2.4 * COUNT


def test_two_buses_have_their_closed_form():
    rng = np.random.default_rng(0)
    for _ in range(4 * COUNT):
        impedance = 10 ** rng.uniform(-6, 2) * np.exp(1j * rng.uniform(-np.pi, np.pi))
        drawn_mva = (
            10 ** rng.uniform(-3, 2) * np.exp(1j * rng.uniform(-np.pi, np.pi)) / abs(impedance)
        )
        source_pu, tap, shift = rng.uniform(0.9, 1.1), rng.uniform(0.8, 1.2), rng.uniform(-3, 3)
        fixed = np.array([source_pu, np.nan]), np.array([0.3, np.nan])
        network = as_network(
            Problem(None, np.array([0, -drawn_mva]), *fixed),
            np.array([[0], [1]]),
            np.full((2, 1), impedance),
            np.array([tap]),
            np.array([shift]),
            np.zeros(2, dtype=complex),
        )
        found, limit = gs.diagnose_ac(network), two_bus_limit(source_pu / tap, impedance, drawn_mva)
        assert found.proved_factor >= limit
        if abs(np.angle(-drawn_mva / impedance)) > 0.01:  # Else the nose is at hundreds of pu.
            assert found.factor == pytest.approx(limit, rel=1e-7)
            assert found.proved_factor == pytest.approx(limit, rel=1e-3)
            assert (found.verdict == "infeasible") == (limit < 1)
