"""A host needs a reader and a writer, and nothing else: this file is all of one."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import gridsync_plugin as gs
from gridsync_plugin.adapters import hosts
from gridsync_plugin.adapters.base import Host
from gridsync_plugin.grid.ratings import Ratings
from gridsync_plugin.labels import Names
from gridsync_plugin.linalg.graph import Graph
from gridsync_plugin.network.circuit import Circuit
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
            ratings=Ratings.of_power(zeros + np.nan),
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
