"""A host needs a reader and a writer, and nothing else: this file is all of one."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest

import gridsync_plugin as gs
from gridsync_plugin.adapters import hosts
from gridsync_plugin.grid.ratings import Ratings
from gridsync_plugin.labels import Names
from gridsync_plugin.linalg.graph import Graph
from gridsync_plugin.network.circuit import Circuit
from gridsync_plugin.network.host import Host
from gridsync_plugin.network.model import Network


@dataclass
class Toy:
    """Towns with their load in MW, the first being the slack, and cables with z on 1 MVA."""

    towns: dict
    cables: dict
    results: dict = field(default_factory=dict)


class ToyHost(Host):
    def read(self, snapshot):
        towns, cables = pd.Index(self.net.towns), pd.Index(self.net.cables)
        start, end, impedance = map(np.array, zip(*self.net.cables.values(), strict=True))
        is_slack, zeros = towns == towns[0], np.zeros(len(cables))
        circuit = Circuit(
            nodes=towns,
            edges=cables,
            graph=Graph(len(towns), towns.get_indexer(start), towns.get_indexer(end)),
            names=Names("bus", "branch"),
            impedance=np.array([impedance, impedance]),
            shunt_admittance=np.zeros((2, len(cables)), complex),
            tap=np.ones((2, len(cables))),
            shift=zeros,
            dc_reactance=impedance.imag,
            is_linear=zeros > 0,
            fixed_angle=np.where(is_slack, 0.0, np.nan),
            ratings=Ratings.of_power(zeros + 60),
        )
        load_mw = np.array([list(self.net.towns.values())], dtype=float)
        return Network(circuit, -load_mw, np.zeros(len(towns), complex), is_slack, 1.05)

    def write(self, network, solution):
        self.found = dict(zip(network.circuit.edges, solution.end_flows_mw()[0][0], strict=True))

    def publish(self):
        self.net.results = self.found

    def withdraw(self):
        self.net.results = {}


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(hosts.ADAPTERS, Toy, ToyHost)
    cables = {"old": ("north", "south", 0.001 + 0.01j), "new": ("north", "south", 0.002 + 0.02j)}
    return Toy({"north": 0.0, "south": 75.0}, cables)


def test_the_main_job_runs_on_a_third_host(toy):
    state = gs.run_convex_pf(toy).state()
    assert toy.results == pytest.approx({"old": 50.0, "new": 25.0})
    assert state.edge_angle["old"] == pytest.approx(np.pi / 6)


def test_it_gets_every_model_and_analysis(toy):
    gs.run_convex_pf(toy, losses=True)
    assert sum(toy.results.values()) > 75 + 0.001 * 50**2
    assert gs.sync_margin(toy, voltage="setpoint").factor == pytest.approx(2 * 1.05)
    assert gs.screen_outages(toy)["verdict"].tolist() == ["infeasible", "normal"]
    assert gs.normal_states(toy).count == 1


def test_a_failure_leaves_no_old_result(toy):
    gs.run_convex_pf(toy)
    toy.towns["south"] = np.nan
    with pytest.raises(gs.ModelError, match="bus south"):
        gs.run_convex_pf(toy)
    assert toy.results == {}


def test_it_runs_profiles_of_its_buses(toy):
    profiles = {("bus", "injection_mw"): pd.DataFrame({"south": [-30.0, -60.0, -200.0]})}
    result = gs.solve_series(toy, profiles)
    assert result.verdict.tolist() == ["normal", "normal", "infeasible"]
    assert result.flow["old"].tolist()[:2] == pytest.approx([20, 40])


def test_it_runs_outages_in_each_step(toy):
    profiles = {("bus", "injection_mw"): pd.DataFrame({"south": [-30.0, -45.0]})}
    found = gs.run_contingencies(toy, profiles=profiles)
    assert found.branches["max_loading_percent"].tolist() == pytest.approx([75, 75])
    assert gs.run_contingencies(toy).violations["loading_percent"].tolist() == pytest.approx([125])
    assert toy.results == pytest.approx({"old": 50.0, "new": 25.0})


def test_it_gets_the_estimate_the_ac_solution_and_the_diagnosis(toy):
    toy.towns["south"] = 20.0
    impedance = 1 / (1 / (0.001 + 0.01j) + 1 / (0.002 + 0.02j))
    half = 1.05**2 / 2 - impedance.real * 20
    exact_pu = np.sqrt(half + np.sqrt(half**2 - abs(impedance * 20) ** 2))
    estimated_pu = gs.run_convex_pf(toy, voltage="estimated").state().voltage_pu["south"]
    assert estimated_pu == pytest.approx(exact_pu, abs=1e-4)
    assert gs.solve(toy, voltage="ac").voltage_pu["south"] == pytest.approx(exact_pu)
    assert gs.compare_with_ac(toy).summary.loc["convex_losses_voltage", "max_mw"] < 1e-6
    limit = 1.05**2 / (2 * 20 * (impedance.real + abs(impedance)))
    assert gs.diagnose_ac(toy).factor == pytest.approx(limit)


def test_what_it_lacks_gets_an_error(toy):
    with pytest.raises(gs.ModelError, match="names no machines"):
        gs.to_grid(toy, model="classical")
    with pytest.raises(gs.ModelError, match="no tables for all states"):
        gs.run_all_normal_states(toy)
    with pytest.raises(gs.ModelError, match="Choose from bus"):
        gs.solve_series(toy, {("load", "p_mw"): pd.DataFrame({"south": [1.0]})})


def test_one_part_of_a_zip_load_counts_without_the_other(toy, monkeypatch):
    read, load_mva = ToyHost.read, np.array([[0, -20 + 0j]])
    monkeypatch.setattr(
        ToyHost, "read", lambda *given: replace(read(*given), constant_impedance_mva=load_mva)
    )
    toy.towns["south"] = 20.0
    # A voltage divider: the cables in parallel, and the load's resistance of 1/20.
    expected_pu = 1.05 * 0.05 / abs(0.05 + (0.001 + 0.01j) * 2 / 3)
    assert gs.solve(toy, model="ac").voltage_pu["south"] == pytest.approx(expected_pu, abs=1e-9)
