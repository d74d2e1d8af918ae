"""PyPSA's own AC power flow, run on a scratch network."""

import numpy as np
import pandas as pd
import pypsa

from ...errors import AcNotConverged
from ...linalg.arrays import Complexes, Floats, first_of_each
from ...network.model import Network
from .branches import host_silenced

FAILURE = (
    "PyPSA's AC power flow did not converge, and this needs its solution. Generators are PQ by "
    'default, which leaves the voltages uncontrolled: set control="PV" on them, and check '
    "that n.pf() converges."
)


def solve_voltages(network: Network, start_pu: Floats, start_angle: Floats) -> Complexes:
    """Return the voltages as snapshots × nodes, with NaN where ``pf`` does not converge.

    The scratch network has one generator and one load on each bus. That lets ``pf`` handle
    what it would refuse or ignore in the user's: scenarios, periods and inactive components.
    """
    circuit = network.circuit
    is_ac = ~circuit.is_linear
    graph = circuit.graph.keep(is_ac)
    is_used = np.isin(np.arange(graph.node_count), [graph.start, graph.end])
    slacks = np.flatnonzero(~np.isnan(circuit.fixed_angle))
    if len(first_of_each(graph.component[slacks])) < len(slacks):
        raise AcNotConverged(
            "PyPSA's AC power flow takes one reference bus in each island. Install pandapower, "
            "which takes several."
        )
    voltage_pu = start_pu.astype(complex)
    if not is_used.any():
        return voltage_pu
    names = pd.Index(np.arange(graph.node_count).astype(str))
    buses = names[is_used]
    control = np.where(network.holds_voltage, "PV", "PQ").astype(object)
    control[slacks] = "Slack"
    generation_mw = 0 * start_pu if network.slack_weight is None else network.slack_weight
    drawn_mva, tap = generation_mw - network.scheduled_mva, circuit.tap[:, is_ac]
    impedance, shunt = circuit.impedance[0, is_ac], circuit.shunt_admittance[:, is_ac].sum(axis=0)
    slack_angle = np.zeros(graph.node_count)
    slack_angle[graph.component[slacks]] = circuit.fixed_angle[slacks]
    slack_angle = slack_angle[graph.component]

    def frame(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values[:, is_used], scratch.snapshots, buses)

    with host_silenced():
        scratch = pypsa.Network(ignore_standard_types=True)
        scratch.set_snapshots(range(len(drawn_mva)))
        scratch.add("Bus", buses, v_mag_pu_set=frame(start_pu))
        scratch.add(
            "Transformer",
            np.arange(graph.edge_count).astype(str),
            bus0=names[graph.start].to_numpy(),
            bus1=names[graph.end].to_numpy(),
            model="pi",
            s_nom=1.0,
            r=impedance.real,
            x=impedance.imag,
            g=shunt.real,
            b=shunt.imag,
            tap_ratio=tap.prod(axis=0),
            tap_side=(tap[1] != 1).astype(int),
            phase_shift=np.degrees(circuit.shift[is_ac]),
        )
        at_bus = network.shunt_mva[is_used]
        scratch.add("ShuntImpedance", buses, bus=buses, g=at_bus.real, b=at_bus.imag)
        scratch.add(
            "Generator", buses, bus=buses, control=control[is_used], p_set=frame(generation_mw)
        )
        scratch.add(
            "Load", buses, bus=buses, p_set=frame(drawn_mva.real), q_set=frame(drawn_mva.imag)
        )

        results = scratch.c["Bus"].dynamic
        results["v_ang"] = frame(start_angle - slack_angle)
        results["v_mag_pu"] = frame(start_pu)
        try:
            outcome = scratch.pf(use_seed=True, distribute_slack=network.slack_weight is not None)
        except (ValueError, RuntimeError, ArithmeticError):
            return voltage_pu * np.nan
        magnitude_pu, angle = (results[name][buses].to_numpy() for name in ("v_mag_pu", "v_ang"))
        voltage_pu[:, is_used] = magnitude_pu * np.exp(1j * (angle + slack_angle[is_used]))
    voltage_pu[~outcome["converged"].to_numpy(dtype=bool).all(axis=1)] = np.nan
    return voltage_pu
