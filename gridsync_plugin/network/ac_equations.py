"""The AC equations of one snapshot, with a factor s on everything that is scheduled.

    V conj(Ybus V) = s (S_P + S_I |V| + S_Z |V|²) + weight × the island's slack

S_P, S_I and S_Z are the ZIP parts of the schedule, and Q is free at the PV buses.

Nodes whose voltages are in a fixed ratio count as one bus: those
that zero impedance joins, and the slacks of one island. So each island has one reference.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..errors import ModelError
from ..linalg.arrays import Bools, Complexes, Floats, Ints, first_of_each, gathering, sum_by, wrap
from ..linalg.graph import Forest, Graph
from .circuit import Circuit
from .model import Network
from .ybus import ybus_terms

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
    ybus: sparse.csr_array
    #: For each entry of Ybus, the sum of the sizes of its terms.
    ybus_size: sparse.csr_array
    #: Three rows: the ZIP parts S_P, S_I and S_Z.
    scheduled_mva: Complexes
    #: A slack counts as PV.
    is_pv: Bools
    set_point_pu: Floats
    #: By island.
    reference: Ints
    reference_angle: Floats
    #: Each bus's share in its island's slack.
    slack_weight: Floats
    has_ideal_couplers: bool

    @classmethod
    def of(cls, network: Network, distributed_slack: bool = False, row: int = 0) -> "AcEquations":
        """Take one snapshot of the network. Direct-current grids are left out."""
        circuit = network.circuit
        fixed_angle, is_pv, set_point_pu = _controls(network, distributed_slack, row)
        bus_of, ratio = _tie(circuit, fixed_angle, set_point_pu)
        size, gather = int(bus_of.max()) + 1, gathering(bus_of)

        is_ac = ~circuit.is_linear
        ends = circuit.graph.ends[:, is_ac]
        graph, impedance = Graph(size, *bus_of[ends]), circuit.impedance[0, is_ac]
        by_node = ybus_terms(circuit, network.shunt_mva)
        terms = by_node.data * ratio[by_node.row].conj() * ratio[by_node.col]
        places = bus_of[by_node.row], bus_of[by_node.col]

        pv_pu, own_pu = np.ones(size), set_point_pu / np.abs(ratio)
        pv_pu[bus_of[is_pv]] = own_pu[is_pv]
        clashes = is_pv & (np.abs(pv_pu[bus_of] - own_pu) > _AGREEMENT)
        if clashes.any():
            joined = circuit.nodes[is_pv & np.isin(bus_of, bus_of[clashes])]
            raise ModelError(
                f"Zero impedance joins {circuit.names.nodes(joined)}, which are held at "
                "different voltages. Give them one set point."
            )
        fixed = np.flatnonzero(~np.isnan(fixed_angle))
        fixed = fixed[first_of_each(graph.component[bus_of[fixed]])]
        weight = np.zeros(size)
        if distributed_slack and network.slack_weight is not None:
            weight = gather @ network.slack_weight[row]
        total = sum_by(graph.component, weight, len(fixed))
        weight[bus_of[fixed]] += total == 0
        return cls(
            bus_of=bus_of,
            node_ratio=ratio,
            graph=graph,
            series_admittance=np.divide(1, impedance, out=0 * impedance, where=impedance != 0),
            end_ratio=circuit.end_ratio[:, is_ac] / ratio[ends],
            ybus=sparse.csr_array((terms, places), shape=(size, size)),
            ybus_size=sparse.csr_array((np.abs(terms), places), shape=(size, size)),
            scheduled_mva=(
                gather @ (_zip_parts_mva(network, row) * np.abs(ratio) ** [[0], [1], [2]]).T
            ).T,
            is_pv=gather @ is_pv > 0,
            set_point_pu=pv_pu,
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
        """The size of each bus's schedule, without what a slack or a PV bus takes at once."""
        is_sole_slack = self.is_reference & (self.slack_weight == 1)
        real, reactive = self.scheduled_mva.real, self.scheduled_mva.imag
        return np.hypot(real * ~is_sole_slack, reactive * ~self.is_pv).sum(axis=0)

    def schedule_at(self, magnitude_pu: Floats) -> Complexes:
        constant, current, impedance = self.scheduled_mva
        return constant + (current + impedance * magnitude_pu) * magnitude_pu

    def at_nodes(self, voltage_pu: Complexes) -> Complexes:
        return voltage_pu[self.bus_of] * self.node_ratio

    def at_buses(self, node_voltage_pu: Complexes) -> Complexes:
        return (node_voltage_pu / self.node_ratio)[first_of_each(self.bus_of)]

    def series_mva(self, voltage_pu: Complexes) -> float:
        """Return Σ |z| |I|². Among the solutions for one schedule, the usual one has the least."""
        inner_pu = voltage_pu[self.graph.ends] / self.end_ratio
        return float(np.abs(self.series_admittance) @ np.abs(inner_pu[0] - inner_pu[1]) ** 2)


def _zip_parts_mva(network: Network, row: int) -> Complexes:
    schedule = network.schedule.part([row])
    whole = network.scheduled_mw[row] + 1j * schedule.scheduled_mvar
    zip_mva = schedule.zip_mva
    parts = np.zeros((2, whole.size)) if zip_mva is None else zip_mva[:, 0]
    return np.vstack([whole - parts[0] - parts[1], parts])


def _controls(network: Network, distributed_slack: bool, row: int) -> tuple[Floats, Bools, Floats]:
    """Return the fixed angles, the PV nodes and their set points. A lone node is a slack."""
    circuit = network.circuit
    graph = circuit.graph.keep(~circuit.is_linear)
    fixed_angle = circuit.one_angle_per_island() if distributed_slack else circuit.fixed_angle
    is_lone = np.bincount(graph.component)[graph.component] == 1
    fixed_angle = np.where(is_lone, np.nan_to_num(fixed_angle), fixed_angle)
    is_fixed = ~np.isnan(fixed_angle)
    is_adrift = ~graph.joined_to(is_fixed)
    if is_adrift.any():
        nodes = circuit.names.nodes(circuit.nodes[is_adrift])
        raise ModelError(f"No slack fixes the angle of {nodes}. Give that island one.")
    set_point_pu = network.held_voltage_pu()[row]
    is_bad = ~(np.isfinite(set_point_pu) & (set_point_pu > 0))
    if (is_bad & ~is_lone).any():
        nodes = circuit.names.nodes(circuit.nodes[is_bad & ~is_lone])
        raise ModelError(f"The voltage set point of {nodes} is not a positive number; correct it.")
    return fixed_angle, network.holds_voltage | is_fixed, np.where(is_bad, 1.0, set_point_pu)


def _tie(circuit: Circuit, fixed_angle: Floats, set_point_pu: Floats) -> tuple[Ints, Complexes]:
    """Return each node's bus, and its voltage over that bus's."""
    is_short = circuit.is_short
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
        np.log(np.divide(*circuit.end_ratio[:, is_short])),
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
