"""PyPSA's own AC power flow, run on a scratch network that holds one view."""

import numpy as np
import pandas as pd
import pypsa

from ...grid.arrays import Complexes, Floats
from ..circuit import Circuit
from .branches import host_silenced
from .dispatch import Slack, shunt_port

FAILURE = (
    "PyPSA's AC power flow did not converge, and this needs its solution. Generators are PQ by "
    'default, which leaves the voltages uncontrolled: set control="PV" on them, and check '
    "that n.pf() converges."
)
_PARAMETERS = {
    "Line": ["bus0", "bus1", "r", "x", "g", "b"],
    "Transformer": ["bus0", "bus1", "r", "x", "g", "b", "s_nom", "tap_ratio", "tap_side", "model"],
}


def solve_voltages(
    circuit: Circuit,
    branches: dict[str, pd.DataFrame],
    slack: Slack,
    scheduled_mva: Complexes,
    set_point_pu: Floats,
    slack_weight: Floats | None,
    start_angle: Floats,
) -> Complexes:
    """Return the voltages as snapshots × buses, with NaN where ``pf`` does not converge.

    The scratch network has one generator and one load on each bus. That lets ``pf`` handle
    what it would refuse or ignore in the user's: scenarios, periods and inactive components.
    """
    view, graph = slack.view, circuit.graph
    has_branch = np.zeros(graph.node_count, dtype=bool)
    has_branch[graph.start[~circuit.is_linear]] = has_branch[graph.end[~circuit.is_linear]] = True
    voltage_pu = set_point_pu.astype(complex)
    if not has_branch.any():
        return voltage_pu
    buses = circuit.nodes[has_branch]
    control = np.full(graph.node_count, "PQ", dtype=object)
    control[slack.generators.bus[slack.holds_voltage]] = "PV"
    control[slack.buses] = "Slack"
    generation_mw = np.zeros(scheduled_mva.shape) if slack_weight is None else slack_weight
    shunts = view.static("ShuntImpedance")[shunt_port(view, "b").sign != 0]
    shunts = shunts[shunts["bus"].isin(buses)]

    def frame(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values[:, has_branch], scratch.snapshots, buses)

    with host_silenced():
        scratch = pypsa.Network(ignore_standard_types=True)
        scratch.set_snapshots(range(len(scheduled_mva)))
        v_nom = view.static("Bus")["v_nom"][has_branch]
        scratch.add("Bus", buses, v_nom=v_nom, v_mag_pu_set=frame(set_point_pu))
        for name, table in branches.items():
            is_kind = circuit.edges.get_level_values(0) == name
            table = table[_PARAMETERS[name]]
            if name == "Transformer":
                table = table.assign(phase_shift=np.degrees(circuit.shift[is_kind]))
            table = table[~circuit.is_linear[is_kind]]
            if len(table):
                scratch.add(name, table.index, **table)
        if len(shunts):
            scratch.add("ShuntImpedance", shunts.index, **shunts[["bus", "g", "b"]])
        scratch.add(
            "Generator", buses, bus=buses, control=control[has_branch], p_set=frame(generation_mw)
        )
        drawn_mva = generation_mw - scheduled_mva
        scratch.add(
            "Load", buses, bus=buses, p_set=frame(drawn_mva.real), q_set=frame(drawn_mva.imag)
        )

        results = scratch.c["Bus"].dynamic
        # A flat start cannot cross a vector group's 150°; the DC angles can.
        results["v_ang"], results["v_mag_pu"] = frame(start_angle), frame(set_point_pu)
        try:
            outcome = scratch.pf(use_seed=True, distribute_slack=slack_weight is not None)
        except (ValueError, RuntimeError, ArithmeticError):
            return voltage_pu * np.nan
        magnitude_pu, angle = (results[name][buses].to_numpy() for name in ("v_mag_pu", "v_ang"))
        voltage_pu[:, has_branch] = magnitude_pu * np.exp(1j * angle)
    voltage_pu[~outcome["converged"].to_numpy(dtype=bool).all(axis=1)] = np.nan
    return voltage_pu
