"""From one view of a PyPSA network to batches of snapshots that share a grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...grid.arrays import Complexes, Floats, Ints, members_of_each
from ...grid.model import Grid
from ...solvers.batch import Batch
from ...solvers.series import solve_batch
from ..ac import AcProblem
from ..circuit import Circuit
from ..options import ModelOptions, read_options
from . import ac, branches, dispatch
from .tables import View, demand_mw


@dataclass(frozen=True, eq=False)
class Part:
    """Snapshots of a reading that have the same phase shifts and voltages."""

    rows: Ints
    circuit: Circuit
    batch: Batch
    #: None for flat voltages.
    voltage_pu: Floats | None
    #: The host's AC voltages, where the model needs them. NaN if it found none.
    ac_voltage_pu: Complexes | None

    @property
    def lacks_ac(self) -> bool:
        return self.ac_voltage_pu is not None and bool(np.isnan(self.ac_voltage_pu).any())


class Reading:
    """The branches and the dispatch of one view. Arrays have a row for each snapshot."""

    def __init__(self, view: View, options: ModelOptions) -> None:
        self.view, self.options = view, options
        self.branches = branches.carrying_branches(view)
        self.ports = dispatch.read_ports(view)
        self.shunts = dispatch.shunt_port(view)
        unreferenced = branches.read_circuit(view, self.branches)
        self.slack = dispatch.Slack(view, unreferenced, self.ports["Generator", "p"])
        self.weights = self.slack.weights(options["distributed_slack"])

        self.bus_count = len(unreferenced.nodes)
        fixed_angle = np.full(self.bus_count, np.nan)
        fixed_angle[self.slack.buses] = 0.0
        self.circuit = replace(unreferenced, fixed_angle=fixed_angle)
        self._dispatch_mw = np.zeros((len(view.rows), self.bus_count))
        for port in self.ports.values():
            self._dispatch_mw += port.at_buses(port.power_mw, self.bus_count)
        self._shunt_mw = self.shunts.at_buses(self.shunts.power_mw[:1], self.bus_count)[0]

    def warn(self) -> None:
        self.circuit.warn_of_couplers()
        self.slack.warn_of_missing_dispatch(self.ports)
        self.slack.warn_of_power_from_nothing(self._dispatch_mw + self._shunt_mw)

    def parts(self) -> Iterator[Part]:
        shifts = branches.transformer_shifts(self.view, self.branches["Transformer"])
        for rows in _alike(shifts):
            shift = np.append(np.zeros(len(self.branches["Line"])), shifts[rows[0]])
            circuit = replace(self.circuit, shift=shift)
            if self.options["voltage"] == "ac":
                for row, voltage_pu in zip(rows, self._ac_voltages(circuit, rows), strict=True):
                    magnitude_pu = np.nan_to_num(np.abs(voltage_pu), nan=1.0)
                    yield self._part(np.array([row]), circuit, magnitude_pu, voltage_pu)
            elif self.options["voltage"] == "setpoint":
                for alike in _alike(self._set_point_pu[rows]):
                    yield self._part(rows[alike], circuit, self._set_point_pu[rows[alike[0]]])
            else:
                yield self._part(rows, circuit, None)

    @cached_property
    def reactive_set_points_mvar(self) -> dict[str, Floats]:
        return {name: dispatch.set_points(self.view, name, "q_set") for name in dispatch.ONE_PORTS}

    @cached_property
    def scheduled_mva(self) -> Complexes:
        """The set points at each bus, without the shunts."""
        return self._dispatch_mw + 1j * sum(
            self.ports[name, "p"].at_buses(values, self.bus_count)
            for name, values in self.reactive_set_points_mvar.items()
        )

    @cached_property
    def reactive_shunts(self) -> dispatch.Port:
        return dispatch.shunt_port(self.view, "b")

    @cached_property
    def shunt_mva(self) -> Complexes:
        """The admittance to ground at each bus."""
        port = self.reactive_shunts
        return -self._shunt_mw - 1j * port.at_buses(port.power_mw[:1], self.bus_count)[0]

    @cached_property
    def _set_point_pu(self) -> Floats:
        return self.slack.set_point_voltage_pu()

    @cached_property
    def _demand_mw(self) -> Floats:
        return demand_mw(self.view)

    @cached_property
    def _bus_weights(self) -> Floats | None:
        if not self.options["distributed_slack"]:
            return None
        weights = self.slack.generators.at_buses(self.weights, self.bus_count)
        bare = np.setdiff1d(
            self.slack.buses, self.slack.generators.bus[self.slack.is_slack_generator]
        )
        weights[:, bare] = 1.0
        return weights

    def _part(
        self,
        rows: Ints,
        circuit: Circuit,
        voltage_pu: Floats | None,
        ac_voltage_pu: Complexes | None = None,
        options: ModelOptions | None = None,
    ) -> Part:
        squared = 1.0 if voltage_pu is None else voltage_pu**2
        layout = circuit.layout(options or self.options, voltage_pu)
        scheduled_mw = self._dispatch_mw[rows] + squared * self._shunt_mw
        batch = Batch(
            Grid(layout, scheduled_mw[0], None, branches.likely_mistakes(self.branches)),
            self.view.part(rows).labels,
            scheduled_mw,
            None if self._bus_weights is None else self._bus_weights[rows],
            self._demand_mw[rows],
        )
        return Part(rows, circuit, batch, voltage_pu, ac_voltage_pu)

    def _ac_voltages(self, circuit: Circuit, rows: Ints) -> Complexes:
        flat = self._part(rows, circuit, None, options=read_options({})).batch
        problem = AcProblem(
            circuit,
            self.scheduled_mva[rows],
            self.shunt_mva,
            self.slack.is_held,
            self._set_point_pu[rows],
            # A flat start cannot cross a vector group's 150°; the DC angles can.
            np.nan_to_num(solve_batch(flat, "linear").angle),
            flat.slack_weight,
        )
        return ac.solve_voltages(problem)


def _alike(values: Floats) -> list[Ints]:
    """Group the rows that are equal."""
    varying = values[:, (values != values[:1]).any(axis=0)]
    if not varying.size:
        return [np.arange(len(values))]
    return members_of_each(
        pd.factorize(np.unique(varying, axis=0, return_inverse=True)[1].ravel())[0]
    )
