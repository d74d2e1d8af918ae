"""The AC side of a circuit: its admittances, and the power that given voltages drive."""

import numpy as np
from scipy import sparse

from ..linalg.arrays import Complexes
from .circuit import Circuit


def two_ports(circuit: Circuit) -> Complexes:
    """Return each branch's 2×2 admittance matrix, with the branches along the last axis."""
    conducts = (circuit.impedance != 0) & ~circuit.is_linear
    series = np.where(conducts, 1 / np.where(conducts, circuit.impedance, 1.0), 0.0)
    own = series + circuit.shunt_admittance
    ratio = circuit.tap * np.exp(1j * np.array([circuit.shift, 0 * circuit.shift]))
    return np.array([[own[0], -series[0]], [-series[1], own[1]]]) / (ratio.conj()[:, None] * ratio)


def bus_admittance(circuit: Circuit) -> sparse.csc_array:
    """Return the branches' part of the nodal admittance matrix."""
    ends = np.array([circuit.graph.start, circuit.graph.end])
    rows, columns = np.repeat(ends, 2, axis=0).ravel(), np.tile(ends, (2, 1)).ravel()
    return sparse.csc_array(
        (two_ports(circuit).ravel(), (rows, columns)), shape=(len(circuit.nodes),) * 2
    )


def end_power_mva(circuit: Circuit, voltage_pu: Complexes) -> Complexes:
    """Return the power into each branch at its start (row 0) and at its end (row 1)."""
    at_ends_pu = voltage_pu[np.array([circuit.graph.start, circuit.graph.end])]
    return at_ends_pu * (two_ports(circuit) * at_ends_pu).sum(axis=1).conj()


def node_power_mva(circuit: Circuit, voltage_pu: Complexes) -> Complexes:
    """Return what each node feeds into its branches."""
    return voltage_pu * (bus_admittance(circuit) @ voltage_pu).conj()
