"""Kron reduction: from an AC operating point to the classical model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ..errors import warn
from ..grid.classical import BASE_MVA, ClassicalGrid, MachineData
from ..grid.dispatch import Dispatch
from ..grid.parsing import edge_labels
from ..grid.topology import Topology
from ..labels import Names, counted, element_name, listing
from ..linalg.arrays import RIGHT_ANGLE, Complexes, Floats, Ints, first_of_each, wrap
from ..linalg.graph import Graph
from .circuit import Circuit
from .machine_network import MachineNetwork
from .machines import choose, machine_table
from .model import Network
from .options import ModelOptions

_VECTOR_GROUP_STEP = np.pi / 6


def classical_grid(network: Network, row: int, options: ModelOptions) -> ClassicalGrid:
    circuit, candidates = network.circuit, network.machines
    assert candidates is not None
    assert network.ac_voltage_pu is not None
    voltage_pu, chosen = network.ac_voltage_pu[row], choose(candidates, options.get("machines"))
    machines, node = machine_table(candidates, row, chosen, options), candidates.node[chosen]
    _warn_of_estimates(machines)
    power_mva = candidates.power_mva[row, chosen]
    reactance = machines["xd_prime"].to_numpy() / BASE_MVA
    internal_pu = voltage_pu[node] + 1j * reactance * (power_mva / voltage_pu[node]).conj()
    behind = MachineNetwork.at(circuit, voltage_pu, node, power_mva, 1 / (1j * reactance))
    admittance = behind.reduced()

    group_angle = _vector_group_angles(circuit)[node]
    rotor_angle = _unwrapped(circuit, voltage_pu)[node] + np.angle(internal_pu / voltage_pu[node])
    turned = np.abs(internal_pu) * np.exp(1j * group_angle)
    coupling_mw = (turned.conj()[:, None] * admittance * turned).imag
    coupling_mw = np.triu(coupling_mw + coupling_mw.T, 1) / 2
    is_kept = (coupling_mw != 0) & (np.abs(coupling_mw) >= options.get("freeze_below_mw", 0.0))
    graph = Graph(len(node), *np.nonzero(is_kept))
    capacity_mw = coupling_mw[is_kept]
    delta = graph.across(rotor_angle - group_angle)

    # Conductances, asymmetry and frozen couplings stay at their operating point. What is
    # left of each machine's power is then just what the kept couplings carry there.
    effective_mw = graph.incidence @ (capacity_mw * np.sin(delta))
    fixed_angle = np.full(len(node), np.nan)
    references = first_of_each(graph.component)
    fixed_angle[references] = rotor_angle[references]
    topology = Topology(
        nodes=machines.index,
        edges=edge_labels(machines.index, graph),
        graph=graph,
        capacity_mw=capacity_mw,
        shift=graph.across(group_angle),
        fixed_angle=fixed_angle,
        is_linear=np.zeros(graph.edge_count, dtype=bool),
        names=Names("machine", "coupling"),
        voltage_pu=np.abs(internal_pu),
        coordinates=circuit.coordinates and partial(_at_nodes, circuit.coordinates, node),
    )
    machines.insert(3, "e_pu", np.abs(internal_pu))
    machines.insert(4, "rotor_angle", rotor_angle)
    frequency_hz = options.get("frequency_hz", candidates.frequency_hz)
    frozen_mw = power_mva.real - effective_mw
    return ClassicalGrid(
        Dispatch(topology, effective_mw, hints=_wide_pair_hint(capacity_mw, delta)),
        machine_data=MachineData(machines, admittance / BASE_MVA, frequency_hz, frozen_mw, behind),
    )


def _warn_of_estimates(machines: pd.DataFrame) -> None:
    estimated = machines.index[machines["xd_prime_estimated"].to_numpy()]
    if len(estimated):
        warn(
            f"No x′d is given for {listing(estimated, element_name)}, so it is estimated from "
            "the dispatch. Pass xd_prime, or fill a column of that name."
        )


def _vector_group_angles(circuit: Circuit) -> Floats:
    """Return each bus's turn by whole multiples of 30°, which must not count as a load angle."""
    steps = np.round(circuit.shift / _VECTOR_GROUP_STEP)
    is_group = np.abs(circuit.shift - steps * _VECTOR_GROUP_STEP) < 1e-9
    turn = wrap(is_group * circuit.shift)
    return circuit.graph.potential(turn, np.abs(turn))


def _unwrapped(circuit: Circuit, voltage_pu: Complexes) -> Floats:
    """Return the AC angles without jumps of 360° between neighbours."""
    graph, angle = circuit.graph, np.angle(voltage_pu)
    drop = wrap(graph.across(angle))
    root_angle = angle[first_of_each(graph.component)][graph.component]
    return root_angle + graph.potential(drop, np.abs(drop))


def _wide_pair_hint(capacity_mw: Floats, delta: Floats) -> tuple[str, ...]:
    is_wide = np.abs(wrap(delta)) >= RIGHT_ANGLE
    if not is_wide.any():
        return ()
    strongest_mw = np.abs(capacity_mw[is_wide]).max()
    return (
        f"At the AC operating point {counted(int(is_wide.sum()), 'machine pair')} "
        f"({is_wide.mean():.2%}) lie over 90° apart, so it solves the equations but is not "
        'normal. It may still be stable: test stability(grid, grid.machines["rotor_angle"]). '
        f"freeze_below_mw={1.1 * strongest_mw:.2g} freezes all those couplings.",
    )


def _at_nodes(coordinates: Callable[[], Floats], node: Ints) -> Floats:
    return coordinates()[node]
