"""The one AC model: every user of it sees the same branches, and the hosts' limits are data."""

import numpy as np
import pytest
from support.equations import reactive_reader

import gridsync_plugin as gs
from gridsync_plugin.adapters.opening import open_case
from gridsync_plugin.kernels import numpy_kernels
from gridsync_plugin.linalg.arrays import Workspace
from gridsync_plugin.network.ac_equations import AcEquations
from gridsync_plugin.network.ybus import node_power_mva
from gridsync_plugin.solvers.sine.estimate import Estimator


def test_the_estimate_and_the_ac_equations_have_the_branches_of_ybus():
    network = reactive_reader(open_case("case89pegase.m")).read(None)
    rng, size = np.random.default_rng(0), len(network.circuit.nodes)
    angle, magnitude_pu = rng.normal(0, 0.1, size), rng.normal(1, 0.05, size)
    voltage_pu = magnitude_pu * np.exp(1j * angle)
    expected_mva = node_power_mva(network.circuit, voltage_pu, network.shunt_mva)
    ybus = AcEquations.of(network).ybus
    np.testing.assert_allclose(voltage_pu * (ybus @ voltage_pu).conj(), expected_mva, rtol=1e-9)

    grid = gs.read_case("case89pegase.m", voltage="estimated")
    edges, left = Estimator(grid, numpy_kernels, Workspace()).linear.edges, np.zeros((2 * size, 1))
    angle -= grid.topology.bus_merge.offset
    numpy_kernels.ac_mismatch(edges, angle[:, None], magnitude_pu[:, None], left)
    carried_mva = node_power_mva(network.circuit, voltage_pu)
    np.testing.assert_allclose(1j * left[size:, 0] - left[:size, 0], carried_mva, rtol=1e-9)


def test_matpowers_limits():
    limits = reactive_reader(open_case("case14.m")).read(None).limits
    assert limits.reactive.generators.tolist() == [("gen", row) for row in (2, 3, 4, 5)]
    assert limits.reactive.range_mvar.tolist() == [[-40, 0, -6, -6], [50, 40, 24, 24]]
    assert limits.band.limits_pu[:, 0].tolist() == [0.94, 1.06]


def test_pandapowers_limits():
    pytest.importorskip("pandapower")
    from support.pandapower_nets import every_element

    net = every_element()
    net.gen["max_q_mvar"] = 7.0
    net.bus.loc[[40, 7], "min_vm_pu"] = 0.9, 0.95
    network = reactive_reader(net).read(None)
    limits, fused = network.limits, network.circuit.nodes.get_loc(40)
    assert limits.reactive.generators.tolist() == [("gen", 0), ("dcline", 0), ("dcline", 0)]
    np.testing.assert_array_equal(limits.reactive.range_mvar[:, 0], [np.nan, 7])
    assert limits.reactive.node[0] == fused
    assert limits.band.limits_pu[0, limits.band.node == fused].tolist() == [0.9, 0.95]
    assert limits.tap_ranges["trafo"].iloc[0].tolist() == [-9, 3, 9]


def test_pypsas_limits():
    pypsa = pytest.importorskip("pypsa")
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=[110, 20], v_mag_pu_min=[0.9, 0])
    n.add("Transformer", "t", bus0="a", bus1="b", type="40 MVA 110/20 kV", tap_position=2)
    n.add("Generator", ["grid", "plant"], bus=["a", "b"], control=["Slack", "PV"])
    n.c["Generator"].static["min_q_mvar"] = -3.0
    limits = reactive_reader(n).read(None).limits
    assert limits.reactive.generators.tolist() == [("Generator", "plant")]
    np.testing.assert_array_equal(limits.reactive.range_mvar, [[-3], [np.nan]])
    np.testing.assert_array_equal(limits.band.limits_pu, [[0.9, np.nan], [np.nan, np.nan]])
    assert limits.tap_ranges["Transformer"].iloc[0].tolist() == [-9, 2, 9]
