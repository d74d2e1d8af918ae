"""The AC operating point of one snapshot, by component, as ``pf`` would report it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...linalg.arrays import Complexes, Floats, Ints, first_of_each
from ...network.ac import node_power_mva
from ...network.circuit import Circuit
from ...network.machines import MACHINE_DATA
from ...network.model import Machines, Network
from .dispatch import Slack
from .reading import Reading

MACHINE_KINDS = ("Generator", "StorageUnit")


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    reading: Reading
    #: The snapshot's position in the reading.
    row: int
    circuit: Circuit
    voltage_pu: Complexes

    @cached_property
    def bus_mva(self) -> Complexes:
        """What each bus's components feed in. Shunts do not count, as in ``pf``."""
        shunts_mva = np.abs(self.voltage_pu) ** 2 * self.reading.shunt_mva.conj()
        solved_mva = node_power_mva(self.circuit, self.voltage_pu) + shunts_mva
        return np.where(
            self.circuit.is_direct_node, self.reading.scheduled_mva[self.row], solved_mva
        )

    def power_mva(self, component: str) -> Complexes:
        """Return ``p + jq`` of a one-port component."""
        reading, slack = self.reading, self.reading.slack
        port = reading.ports[component, "p"]
        power_mw: Floats = port.power_mw[self.row]
        power_mvar = reading.reactive_set_points_mvar[component][self.row].copy()
        if component == "Generator":
            extra_mva = self.bus_mva - reading.scheduled_mva[self.row]
            weights = reading.weights if reading.weights.ndim == 1 else reading.weights[self.row]
            power_mw = power_mw + slack.split(extra_mva.real[None], weights)[0]
            takers = reactive_takers(slack)
            power_mvar[takers] += extra_mva.imag[port.bus[takers]] / port.sign[takers]
        return power_mw + 1j * power_mvar


def reactive_takers(slack: Slack) -> Ints:
    """One generator holds each bus's voltage: the slack, or else the first."""
    holders = np.flatnonzero(slack.holds_voltage)
    holders = holders[np.argsort(~slack.is_slack_generator[holders], kind="stable")]
    return holders[first_of_each(slack.generators.bus[holders])]


def read_machines(reading: Reading, rows: Ints, network: Network) -> Machines:
    assert network.ac_voltage_pu is not None, "the classical model always runs AC"
    view, circuit, graph = reading.view, network.circuit, network.circuit.graph
    points = [
        OperatingPoint(reading, row, circuit, voltage_pu)
        for row, voltage_pu in zip(rows, network.ac_voltage_pu, strict=True)
    ]
    is_ac = np.isin(np.arange(graph.node_count), [graph.start, graph.end])
    is_ac |= (view.static("Bus")["carrier"] == "AC").to_numpy()
    is_ac &= ~circuit.is_direct_node
    parts, nodes, power_mva = {}, [], []
    for name in MACHINE_KINDS:
        port = reading.ports[name, "p"]
        is_on = (port.sign != 0) & is_ac[port.bus]
        columns = ["bus", *MACHINE_DATA]
        parts[name] = view.static(name)[is_on].reindex(columns=columns).astype(object)
        nodes.append(port.bus[is_on])
        power_mva.append([(port.sign * point.power_mva(name))[is_on] for point in points])
    table = pd.concat(parts, names=["component", "name"])
    is_default = table.index.isin(["Generator"], level=0)
    return Machines(table, np.concatenate(nodes), np.hstack(power_mva), is_default)
