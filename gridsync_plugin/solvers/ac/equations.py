"""The AC equations of one snapshot, with a factor s on everything that is scheduled.

    V conj(Y V) = s (constant + current |V| + impedance |V|²) + weight × the island's slack

Q is free where |V| is held. Nodes whose voltages are in a fixed ratio count as one bus: those
that zero impedance joins, and the slacks of one island. So each island has one reference.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...errors import ModelError
from ...linalg.arrays import Bools, Complexes, Floats, Ints, first_of_each, gathering, sum_by, wrap
from ...linalg.graph import Forest, Graph
from ...network.ac import two_ports
from ...network.circuit import Circuit
from ...network.model import Network

#: Ratios and set points that differ by less than this agree.
_AGREEMENT = 1e-12


@dataclass(frozen=True, eq=False)
class AcEquations:
    """Arrays are by bus, in MVA and per unit, unless their comment says otherwise."""

    #: By node of the network: its bus, and its voltage over that bus's.
    bus_of: Ints
    node_ratio: Complexes
    graph: Graph
    #: By branch: its series admittance, and the ideal transformer at its start and at its end.
    series_admittance: Complexes
    end_ratio: Complexes
    admittance: sparse.csr_array
    #: For each entry of the admittance matrix, the sum of the sizes of its terms.
    admittance_size: sparse.csr_array
    #: Three rows: the parts of the schedule that go with 1, with |V| and with |V|².
    scheduled_mva: Complexes
    is_held: Bools
    set_point_pu: Floats
    #: By island.
    reference: Ints
    reference_angle: Floats
    #: Each bus's share in its island's slack.
    slack_weight: Floats
    has_ideal_couplers: bool

    @classmethod
    def of(cls, network: Network, distributed_slack: bool = False) -> "AcEquations":
        """Take the network's first snapshot. Direct-current grids are left out."""
        circuit = network.circuit
        fixed_angle, is_held, set_point_pu = _controls(network, distributed_slack)
        bus_of, ratio = _tie(circuit, fixed_angle, set_point_pu)
        size, gather = int(bus_of.max()) + 1, gathering(bus_of)

        is_ac = ~circuit.is_linear
        ends = np.array([circuit.graph.start, circuit.graph.end])[:, is_ac]
        graph, impedance = Graph(size, *bus_of[ends]), circuit.impedance[0, is_ac]
        ports = two_ports(circuit)[..., is_ac] * ratio[ends].conj()[:, None] * ratio[ends]
        terms = np.append(ports, network.shunt_mva * np.abs(ratio) ** 2)
        places = (
            np.append(np.repeat(bus_of[ends], 2, axis=0), bus_of),
            np.append(np.tile(bus_of[ends], (2, 1)), bus_of),
        )

        held_pu, own_pu = np.ones(size), set_point_pu / np.abs(ratio)
        held_pu[bus_of[is_held]] = own_pu[is_held]
        clashes = is_held & (np.abs(held_pu[bus_of] - own_pu) > _AGREEMENT)
        if clashes.any():
            joined = circuit.nodes[is_held & np.isin(bus_of, bus_of[clashes])]
            raise ModelError(
                f"Zero impedance joins {circuit.names.nodes(joined)}, which are held at "
                "different voltages. Give them one set point."
            )
        fixed = np.flatnonzero(~np.isnan(fixed_angle))
        fixed = fixed[first_of_each(graph.component[bus_of[fixed]])]
        weight = np.zeros(size)
        if distributed_slack and network.slack_weight is not None:
            weight = gather @ network.slack_weight[0]
        total = sum_by(graph.component, weight, len(fixed))
        weight[bus_of[fixed]] += total == 0
        return cls(
            bus_of=bus_of,
            node_ratio=ratio,
            graph=graph,
            series_admittance=np.divide(1, impedance, out=0 * impedance, where=impedance != 0),
            end_ratio=_end_ratio(circuit)[:, is_ac] / ratio[ends],
            admittance=sparse.csr_array((terms, places), shape=(size, size)),
            admittance_size=sparse.csr_array((np.abs(terms), places), shape=(size, size)),
            scheduled_mva=(gather @ (_schedule(network) * np.abs(ratio) ** [[0], [1], [2]]).T).T,
            is_held=gather @ is_held > 0,
            set_point_pu=held_pu,
            reference=bus_of[fixed],
            reference_angle=fixed_angle[fixed] - np.angle(ratio[fixed]),
            slack_weight=weight / np.where(total == 0, 1.0, total)[graph.component],
            has_ideal_couplers=not impedance.all(),
        )

    @property
    def bus_count(self) -> int:
        return self.graph.node_count

    @cached_property
    def is_reference(self) -> Bools:
        return np.isin(np.arange(self.bus_count), self.reference)

    @cached_property
    def binding_mva(self) -> Floats:
        """The size of each bus's schedule, without what a slack or a held voltage takes at once."""
        is_sole_slack = self.is_reference & (self.slack_weight == 1)
        real, reactive = self.scheduled_mva.real, self.scheduled_mva.imag
        return np.hypot(real * ~is_sole_slack, reactive * ~self.is_held).sum(axis=0)

    def schedule_at(self, magnitude_pu: Floats) -> Complexes:
        constant, current, impedance = self.scheduled_mva
        return constant + (current + impedance * magnitude_pu) * magnitude_pu

    def at_nodes(self, voltage_pu: Complexes) -> Complexes:
        return voltage_pu[self.bus_of] * self.node_ratio

    def at_buses(self, node_voltage_pu: Complexes) -> Complexes:
        return (node_voltage_pu / self.node_ratio)[first_of_each(self.bus_of)]

    def series_mva(self, voltage_pu: Complexes) -> float:
        """Return Σ |z| |I|². Among the solutions for one schedule, the usual one has the least."""
        inner_pu = voltage_pu[np.array([self.graph.start, self.graph.end])] / self.end_ratio
        return float(np.abs(self.series_admittance) @ np.abs(inner_pu[0] - inner_pu[1]) ** 2)


def _end_ratio(circuit: Circuit) -> Complexes:
    return np.array([circuit.tap[0] * np.exp(1j * circuit.shift), circuit.tap[1]])


def _schedule(network: Network) -> Complexes:
    whole = network.scheduled_mva[0]
    current, impedance = (
        0 * whole if part is None else part[0]
        for part in (network.constant_current_mva, network.constant_impedance_mva)
    )
    return np.array([whole - current - impedance, current, impedance])


def _controls(network: Network, distributed_slack: bool) -> tuple[Floats, Bools, Floats]:
    """Return the fixed angles, the held nodes and their set points. A lone node is a slack."""
    circuit = network.circuit
    island = circuit.graph.keep(~circuit.is_linear).component
    fixed_angle = circuit.one_angle_per_island() if distributed_slack else circuit.fixed_angle
    is_lone = np.bincount(island)[island] == 1
    fixed_angle = np.where(is_lone, np.nan_to_num(fixed_angle), fixed_angle)
    is_fixed = ~np.isnan(fixed_angle)
    is_adrift = ~np.isin(island, island[is_fixed])
    if is_adrift.any():
        nodes = circuit.names.nodes(circuit.nodes[is_adrift])
        raise ModelError(f"No slack fixes the angle of {nodes}. Give that island one.")
    set_point_pu = network.held_voltage_pu()[0]
    is_bad = ~(np.isfinite(set_point_pu) & (set_point_pu > 0))
    if (is_bad & ~is_lone).any():
        nodes = circuit.names.nodes(circuit.nodes[is_bad & ~is_lone])
        raise ModelError(f"The voltage set point of {nodes} is not a positive number; correct it.")
    return fixed_angle, network.holds_voltage | is_fixed, np.where(is_bad, 1.0, set_point_pu)


def _tie(circuit: Circuit, fixed_angle: Floats, set_point_pu: Floats) -> tuple[Ints, Complexes]:
    """Return each node's bus, and its voltage over that bus's."""
    is_short = (circuit.impedance == 0).any(axis=0) & ~circuit.is_linear
    one_sided = is_short & circuit.impedance.any(axis=0)
    if one_sided.any():
        edges = circuit.names.edges(circuit.edges[one_sided])
        raise ModelError(f"{edges} has no impedance in one direction only; give it one in both.")
    fixed = np.flatnonzero(~np.isnan(fixed_angle))
    island = circuit.graph.keep(~circuit.is_linear).component[fixed]
    leader = fixed[first_of_each(island)][island]
    fixed, leader = fixed[fixed != leader], leader[fixed != leader]
    ties = Graph(
        len(circuit.nodes),
        np.append(circuit.graph.start[is_short], fixed),
        np.append(circuit.graph.end[is_short], leader),
    )
    if not ties.edge_count:
        return np.arange(ties.node_count), np.ones(ties.node_count, dtype=complex)
    log_voltage = np.log(set_point_pu) + 1j * fixed_angle
    drop = np.append(
        np.log(np.divide(*_end_ratio(circuit)[:, is_short])),
        log_voltage[fixed] - log_voltage[leader],
    )
    spanning = ties.spanning_edges()
    forest = Forest(ties.keep(spanning), first_of_each(ties.component))
    log_size, angle = forest.potential(drop.real[spanning]), forest.potential(drop.imag[spanning])
    misfit = np.hypot(ties.across(log_size) - drop.real, wrap(ties.across(angle) - drop.imag))
    if (misfit > _AGREEMENT).any():
        nodes = circuit.names.nodes(circuit.nodes[np.unique(ties.start[misfit > _AGREEMENT])])
        raise ModelError(
            f"Zero impedance ties {nodes} to two different voltages. Give those branches an "
            "impedance."
        )
    return ties.component, np.exp(log_size + 1j * angle)
