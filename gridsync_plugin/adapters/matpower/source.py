"""A MATPOWER case as a source of grids. Its AC solution comes from an installed host."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from ...grid.arrays import Complexes, Floats, sum_by
from ...grid.errors import AcNotConverged, ModelError
from ...grid.model import Grid
from ...solvers.single import solve
from .. import kron
from ..ac import AcProblem, Candidates, node_power_mva
from ..circuit import Circuit
from ..options import read_options
from .case import Case
from .reading import Reading, row_labels


class MatpowerSource:
    def __init__(self, case: Case, keywords: Mapping[str, Any]) -> None:
        self._options, self._reading = read_options(keywords), Reading(case)

    def grid(self, snapshot: Hashable | None) -> Grid:
        if snapshot is not None:
            raise ModelError("A MATPOWER case has no snapshots; leave that argument out.")
        reading, options = self._reading, self._options
        if options["model"] == "classical":
            grid = kron.classical_grid(reading.circuit, self._voltage_pu, self._machines(), options)
            kron.warn_of_estimates(grid._machines)
            return grid
        reading.circuit.warn_of_couplers()
        magnitude_pu = None
        if options["voltage"] == "setpoint":
            magnitude_pu = np.nan_to_num(reading.set_point_pu, nan=1.0)
        elif options["voltage"] == "ac":
            magnitude_pu = np.abs(self._voltage_pu)
        squared = 1.0 if magnitude_pu is None else magnitude_pu**2
        scheduled_mw = reading.scheduled_mva.real - squared * reading.shunt_mva.real
        return Grid(reading.circuit.layout(options, magnitude_pu), scheduled_mw, self._slack_weight)

    def ac_solution(self, snapshot: Hashable | None) -> tuple[Circuit, Complexes]:
        return self._reading.circuit, self._voltage_pu

    @cached_property
    def _slack_weight(self) -> Floats | None:
        reading = self._reading
        if not self._options["distributed_slack"]:
            return None
        return sum_by(reading.gen_node, reading.gen_weights(True), len(reading.nodes))

    @cached_property
    def _voltage_pu(self) -> Complexes:
        """Start from the file's voltages, as MATPOWER does, and else from our own angles."""
        if find_spec("pandapower"):
            from ..pandapower.scratch import solve_voltages
        elif find_spec("pypsa"):
            from ..pypsa.ac import solve_voltages
        else:
            raise ModelError("This needs an AC power flow; install pandapower or PyPSA.")
        reading, weight = self._reading, self._slack_weight
        circuit, (stored_pu, stored_angle) = reading.circuit, reading.stored_voltage_pu
        is_short = circuit.impedance[0] == 0
        if is_short.any():
            edges = circuit.names.edges(circuit.edges[is_short])
            raise AcNotConverged(f"An AC power flow needs an impedance on {edges}; give it one.")
        if weight is not None:
            circuit = replace(circuit, fixed_angle=circuit.one_angle_per_island())
        holds_voltage = ~np.isnan(reading.set_point_pu)
        problem = AcProblem(
            circuit,
            reading.scheduled_mva[None],
            reading.shunt_mva,
            holds_voltage,
            np.where(holds_voltage, reading.set_point_pu, stored_pu)[None],
            stored_angle[None],
            None if weight is None else weight[None],
        )
        voltage_pu = solve_voltages(problem)[0]
        if np.isnan(voltage_pu).any():
            layout = circuit.layout(read_options({"losses": True}))
            guess = solve(Grid(layout, (reading.scheduled_mva - reading.shunt_mva).real, weight))
            if guess.solved:
                voltage_pu = solve_voltages(replace(problem, start_angle=guess._angle[None]))[0]
        if np.isnan(voltage_pu).any():
            raise AcNotConverged(
                "The AC power flow did not converge, and this needs its solution. Check that the "
                "generation matches the load: a case made for optimisation may hold no dispatch."
            )
        return voltage_pu

    def _machines(self) -> Candidates:
        """The slack goes by the weights, and each bus's reactive power in equal parts."""
        reading, voltage_pu = self._reading, self._voltage_pu
        node, size = reading.gen_node, len(reading.nodes)
        extra_mva = node_power_mva(reading.circuit, voltage_pu) - reading.scheduled_mva
        extra_mva += np.abs(voltage_pu) ** 2 * reading.shunt_mva.conj()
        weight = reading.gen_weights(self._options["distributed_slack"])
        total = sum_by(node, weight, size)[node]
        power_mw = reading.gen_mva.real + extra_mva.real[node] * weight / np.where(total, total, 1)
        bus_mvar = sum_by(node, reading.gen_mva.imag, size) + extra_mva.imag
        shared_mvar = bus_mvar[node] / np.bincount(node)[node]
        power_mvar = np.where(
            np.isnan(reading.set_point_pu[node]), reading.gen_mva.imag, shared_mvar
        )
        table = pd.DataFrame({"bus": reading.nodes[node]}, row_labels("gen", reading.gen_rows + 1))
        return Candidates(table, node, power_mw + 1j * power_mvar, np.ones(len(node), dtype=bool))
