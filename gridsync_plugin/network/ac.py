"""The AC side of a circuit: its admittances, and the power that given voltages drive."""

import numpy as np
from scipy import sparse

from ..errors import warn
from ..linalg.arrays import Complexes
from .circuit import Circuit

#: No grid runs with a magnitude under this.
COLLAPSED_PU = 0.3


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
