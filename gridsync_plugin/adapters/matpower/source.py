"""A MATPOWER case as a `Network`. Its AC solution comes from an installed host."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec

import numpy as np
import pandas as pd

from ...errors import AcNotConverged, ModelError
from ...linalg.arrays import Complexes, Floats, sum_by
from ...network.ac import node_power_mva
from ...network.build import dc_angles
from ...network.model import Machines, Network
from ..base import Reader
from .reading import Reading, row_labels


class MatpowerReader(Reader):
    def read(self, snapshot: Hashable | None) -> Network:
        if snapshot is not None:
            raise ModelError("A MATPOWER case has no snapshots; leave that argument out.")
        reading = self._reading
        network = Network(
            circuit=reading.circuit,
            scheduled_mw=reading.scheduled_mva.real[None],
            scheduled_mvar=reading.scheduled_mva.imag[None],
            shunt_mva=reading.shunt_mva,
            holds_voltage=~np.isnan(reading.set_point_pu),
            set_point_pu=reading.set_point_pu[None],
            slack_weight=self._dispatch_weight if self.options["distributed_slack"] else None,
        )
        if self.options["voltage"] != "ac":
            return network
        voltage_pu = self._solve_ac(network)
        return replace(network, ac_voltage_pu=voltage_pu, machines=self._machines(voltage_pu[0]))

    @cached_property
    def _reading(self) -> Reading:
        return Reading(self.net)

    @property
    def _dispatch_weight(self) -> Floats:
        reading = self._reading
        weight = sum_by(reading.gen_node, reading.gen_weights(True), len(reading.nodes))
        # An island may be fed by DC lines alone.
        island = reading.circuit.graph.component
        has_weight = np.isin(island, island[weight > 0])
        return np.where(has_weight, weight, ~np.isnan(reading.circuit.fixed_angle))[None]

    def _solve_ac(self, network: Network) -> Complexes:
        """Start from the file's voltages, as MATPOWER does, and else from DC angles."""
        if find_spec("pandapower"):
            from ..pandapower.ac_solve import solve_voltages
        elif find_spec("pypsa"):
            from ..pypsa.ac_solve import solve_voltages
        else:
            raise ModelError("This needs an AC power flow; install pandapower or PyPSA.")
        circuit, (stored_pu, stored_angle) = network.circuit, self._reading.stored_voltage_pu
        is_short = circuit.impedance[0] == 0
        if is_short.any():
            edges = circuit.names.edges(circuit.edges[is_short])
            raise AcNotConverged(f"An AC power flow needs an impedance on {edges}; give it one.")
        if network.slack_weight is not None:
            circuit = replace(circuit, fixed_angle=circuit.one_angle_per_island())
            network = replace(network, circuit=circuit)
        start_pu = network.held_voltage_pu(stored_pu)
        voltage_pu = solve_voltages(network, start_pu, stored_angle[None])
        if np.isnan(voltage_pu).any():
            # The generation includes the losses, which must not all land on the slack.
            voltage_pu = solve_voltages(
                network, start_pu, dc_angles(network, self._dispatch_weight)
            )
        if np.isnan(voltage_pu).any():
            raise AcNotConverged(
                "The AC power flow did not converge, and this needs its solution. Check that the "
                "generation matches the load: a case made for optimisation may hold no dispatch."
            )
        return voltage_pu

    def _machines(self, voltage_pu: Complexes) -> Machines:
        """The slack goes by the weights, and each bus's reactive power in equal parts."""
        reading = self._reading
        node, size = reading.gen_node, len(reading.nodes)
        extra_mva = node_power_mva(reading.circuit, voltage_pu) - reading.scheduled_mva
        extra_mva += np.abs(voltage_pu) ** 2 * reading.shunt_mva.conj()
        weight = reading.gen_weights(self.options["distributed_slack"])
        total = sum_by(node, weight, size)[node]
        power_mw = reading.gen_mva.real + extra_mva.real[node] * weight / np.where(total, total, 1)
        bus_mvar = sum_by(node, reading.gen_mva.imag, size) + extra_mva.imag
        shared_mvar = bus_mvar[node] / np.bincount(node)[node]
        power_mvar = np.where(
            np.isnan(reading.set_point_pu[node]), reading.gen_mva.imag, shared_mvar
        )
        table = pd.DataFrame({"bus": reading.nodes[node]}, row_labels("gen", reading.gen_rows + 1))
        return Machines(
            table, node, (power_mw + 1j * power_mvar)[None], np.ones(len(node), dtype=bool)
        )
