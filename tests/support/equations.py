"""Checks of a `Network` against a host's AC solution."""

import numpy as np

from gridsync_plugin.adapters.hosts import host_of
from gridsync_plugin.network.ac_equations import AcEquations
from gridsync_plugin.network.ybus import node_power_mva
from gridsync_plugin.parallel import Clock
from gridsync_plugin.solvers.ac.jacobian import Polar
from gridsync_plugin.solvers.ac.newton import newton


def reactive_reader(net, **options):
    reader = host_of(net, options)
    reader.wants_reactive = True
    return reader


def assert_solves(network, voltage_pu, row=0, atol=1e-6):
    """The voltages must leave no mismatch in any of the network's equations."""
    magnitude_pu, is_pv = np.abs(voltage_pu), network.holds_voltage
    fed_mva = scheduled_mva(network)[row] - magnitude_pu**2 * network.shunt_mva.conj()
    for power, part in enumerate([network.constant_current_mva, network.constant_impedance_mva], 1):
        if part is not None:
            fed_mva = fed_mva + part[row] * (magnitude_pu**power - 1)
    mismatch_mva = node_power_mva(network.circuit, voltage_pu) - fed_mva
    is_free = np.isnan(network.circuit.fixed_angle)
    np.testing.assert_allclose(mismatch_mva.real[is_free], 0, atol=atol)
    np.testing.assert_allclose(mismatch_mva.imag[~is_pv], 0, atol=atol)
    np.testing.assert_allclose(magnitude_pu[is_pv], network.held_voltage_pu()[row, is_pv])
    fixed_angle = network.circuit.fixed_angle[~is_free]
    np.testing.assert_allclose(np.angle(voltage_pu[~is_free]), fixed_angle, atol=1e-12)


def steps_of(networks):
    """Return each step's network and its row there."""
    return {step: (each, row) for each in networks for row, step in enumerate(each.snapshots)}


def assert_same_step(network, row, single):
    """One row of a network must be the network that was read for that step alone."""
    assert network.circuit.edges.equals(single.circuit.edges)
    order = network.circuit.nodes.get_indexer(single.circuit.nodes)
    for name in ("impedance", "tap", "shift"):
        np.testing.assert_allclose(getattr(network.circuit, name), getattr(single.circuit, name))
    np.testing.assert_allclose(network.shunt_mva[order], single.shunt_mva, atol=1e-12)
    np.testing.assert_allclose(network.held_voltage_pu()[row, order], single.held_voltage_pu()[0])
    for name in (
        "scheduled_mw",
        "scheduled_mvar",
        "constant_current_mva",
        "constant_impedance_mva",
        "slack_weight",
        "ac_voltage_pu",
    ):
        found, expected = getattr(network, name), getattr(single, name)
        assert (found is None) == (expected is None), name
        if found is not None:
            np.testing.assert_allclose(found[row, order], expected[0], atol=1e-9, err_msg=name)
    share = None if network.rating_share is None else network.rating_share[row]
    np.testing.assert_allclose(
        network.circuit.ratings.scaled(share).mva, single.circuit.ratings.mva
    )


def solve_ac(network, start_pu, max_steps=10):
    """Take full Newton steps. Return the voltages by node, or None, and the number of steps."""
    equations, steps = AcEquations.of(network), []
    polar = Polar(equations)
    start = polar.point(equations.at_buses(start_pu), 1.0)
    point = newton(
        polar, start, max_steps, Clock(np.inf), lambda _, step, __: steps.append(1) or step
    )
    return None if point is None else equations.at_nodes(polar.voltage_pu(point)), len(steps)


def scheduled_mva(network):
    return network.scheduled_mw + 1j * network.schedule.scheduled_mvar
