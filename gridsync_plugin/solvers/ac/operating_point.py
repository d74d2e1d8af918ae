"""The AC solution on which ``voltage="ac"`` and the classical model rest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import AcNotConverged
from ...linalg.arrays import Complexes
from ...network.ac_equations import AcEquations
from ...network.host import Host
from ...network.model import Network
from ...parallel import Clock
from .jacobian import Polar
from .newton import newton, no_load_voltages, solve_from_afar


def at_ac_solution(host: Host, network: Network, by_host: bool = False) -> Network:
    """Return the network with its AC voltages, unless it has them or the model needs none.

    ``by_host`` lets the host's solver, started from ours, have the last word on one snapshot.
    """
    if host.options["voltage"] != "ac" or network.ac_voltage_pu is not None:
        return network
    circuit, is_shared = network.circuit, host.options["distributed_slack"]
    if (is_short := (circuit.impedance[0] == 0) & ~circuit.is_linear).any():
        edges = circuit.names.edges(circuit.edges[is_short])
        raise AcNotConverged(f"An AC power flow needs an impedance on {edges}; give it one.")
    rows = range(len(network.scheduled_mw))
    voltage_pu = np.array(
        [_solve(AcEquations.of(network, is_shared, row), network) for row in rows]
    )
    if by_host and host.has_ac_solver:
        start = {"vm_pu": abs(voltage_pu[0]), "va_degree": np.angle(voltage_pu[0], deg=True)}
        recipe = next(host.recipes(pd.DataFrame(start, circuit.nodes), 0.0))
        run = host.run_ac(network, np.inf, None if np.isnan(voltage_pu).any() else recipe)
        voltage_pu[0] = np.nan if run.voltage_pu is None else run.voltage_pu
    network = replace(network, ac_voltage_pu=voltage_pu, ac_failure=host.ac_failure)
    is_classical = host.options["model"] == "classical"
    return replace(network, machines=host.machines(network)) if is_classical else network


def _solve(equations: AcEquations, network: Network) -> Complexes:
    polar, clock, point = Polar(equations), Clock(np.inf), None
    if network.start_pu is not None:
        start = polar.point(equations.at_buses(network.start_pu), 1.0)
        point = newton(polar, start, 20, clock)
    if point is None:
        point = solve_from_afar(polar, no_load_voltages(equations), 1.0, clock)
    return equations.at_nodes(
        polar.voltage_pu(np.nan * np.ones(2 * equations.bus_count + 1) if point is None else point)
    )
