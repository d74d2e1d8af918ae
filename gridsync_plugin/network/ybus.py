"""Ybus, and the power that given voltages drive through it.

A branch with series admittance y, end shunts y₀ and y₁ and ratios t₀ and t₁ has the two-port

    [ (y + y₀) / |t₀|²      −y / (conj(t₀) t₁) ]
    [ −y / (conj(t₁) t₀)    (y + y₁) / |t₁|²   ]
"""

import numpy as np
from scipy import sparse

from ..errors import warn
from ..grid.ac_data import PiBranches
from ..linalg.arrays import Complexes
from .circuit import Circuit
from .model import Network

#: No grid runs with a magnitude under this.
COLLAPSED_PU = 0.3


def two_ports(branches: PiBranches) -> Complexes:
    """Return each branch's 2×2 admittance matrix, with the branches along the further axes."""
    conducts = (branches.impedance != 0) & ~np.asarray(getattr(branches, "is_linear", False))
    series = np.where(conducts, 1 / np.where(conducts, branches.impedance, 1.0), 0.0)
    own, ratio = series + branches.shunt_admittance, branches.end_ratio
    return np.array([[own[0], -series[0]], [-series[1], own[1]]]) / (ratio.conj()[:, None] * ratio)


def ybus_terms(circuit: Circuit, shunt_mva: Complexes | float = 0.0) -> sparse.coo_array:
    """Return Ybus by node, with the terms of each entry not yet added up."""
    ends, nodes = circuit.graph.ends[:, ~circuit.is_linear], np.arange(len(circuit.nodes))
    rows, columns = np.repeat(ends, 2, axis=0), np.tile(ends, (2, 1))
    terms = np.append(two_ports(circuit)[..., ~circuit.is_linear], shunt_mva + 0.0 * nodes)
    places = np.append(rows, nodes), np.append(columns, nodes)
    return sparse.coo_array((terms, places), shape=(len(nodes),) * 2)


def end_power_mva(circuit: Circuit, voltage_pu: Complexes) -> Complexes:
    """Return the power into each branch at its start (row 0) and at its end (row 1)."""
    at_ends_pu = voltage_pu[circuit.graph.ends]
    return at_ends_pu * (two_ports(circuit) * at_ends_pu).sum(axis=1).conj()


def node_power_mva(
    circuit: Circuit, voltage_pu: Complexes, shunt_mva: Complexes | float = 0.0
) -> Complexes:
    """Return Sbus = V conj(Ybus V): what each node feeds into its branches and these shunts."""
    return voltage_pu * (ybus_terms(circuit, shunt_mva) @ voltage_pu).conj()


def beyond_schedule_mva(network: Network) -> Complexes:
    """Return what the slacks and PV buses add in the AC solution, as snapshots × nodes."""
    assert network.ac_voltage_pu is not None
    voltage_pu = network.ac_voltage_pu.T
    power_mw, power_mvar = network.schedule.zip_injection(network.scheduled_mw.T, abs(voltage_pu))
    solved_mva = node_power_mva(network.circuit, voltage_pu, network.shunt_mva)
    return (solved_mva - power_mw - 1j * power_mvar).T


def warn_of_unusual_solution(circuit: Circuit, voltage_pu: Complexes) -> None:
    """From a poor start, Newton converges to solutions that no grid runs at. Rows are snapshots."""
    graph, names = circuit.graph, circuit.names
    across = voltage_pu[:, graph.start] * voltage_pu[:, graph.end].conj()
    is_wide = ((across * np.exp(-1j * circuit.shift)).real < 0).any(axis=0) & ~circuit.is_linear
    is_collapsed = (np.abs(voltage_pu) < COLLAPSED_PU).any(axis=0)
    if is_collapsed.any():
        sign = f"a collapsed voltage at {names.nodes(circuit.nodes[is_collapsed])}"
    elif is_wide.any():
        sign = f"over 90° across {names.edges(circuit.edges[is_wide])}"
    else:
        return
    warn(
        f"The host's AC solution has {sign}, so the flows at its magnitudes need not be its own. "
        "It may have converged to an unusual solution; diagnose_ac tells."
    )
