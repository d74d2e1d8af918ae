"""Solves a network from another source with ``runpp``."""

import numpy as np
import pandapower as pp

from ...errors import AcNotConverged
from ...linalg.arrays import Complexes, Floats
from ...network.ac import two_ports
from ...network.model import Network


def solve_voltages(network: Network, start_pu: Floats, start_angle: Floats) -> Complexes:
    """Return the voltages of a network's one snapshot, or NaN if ``runpp`` finds none.

    Each branch becomes an asymmetric impedance element. That holds any two-port exactly, so
    no tap or shift goes through a conversion.
    """
    circuit, magnitude_pu = network.circuit, start_pu[0]
    graph, is_slack = circuit.graph, ~np.isnan(circuit.fixed_angle)
    weight = 1.0 * is_slack if network.slack_weight is None else network.slack_weight[0]
    net = pp.create_empty_network(sn_mva=100.0, add_stdtypes=False)
    buses = pp.create_buses(net, graph.node_count, 1.0)
    if graph.edge_count:
        (own_start, forward), (backward, own_end) = two_ports(circuit)
        values = {"ft": -1 / forward, "tf": -1 / backward}
        shunts = {"f": own_start + forward, "t": own_end + backward}
        pp.create_impedances(
            net,
            graph.start,
            graph.end,
            sn_mva=1.0,
            **{f"r{side}_pu": value.real for side, value in values.items()},
            **{f"x{side}_pu": value.imag for side, value in values.items()},
            **{f"g{side}_pu": value.real for side, value in shunts.items()},
            **{f"b{side}_pu": value.imag for side, value in shunts.items()},
        )
    pp.create_loads(net, buses, -network.scheduled_mva[0].real, -network.scheduled_mva[0].imag)
    pp.create_shunts(net, buses, -network.shunt_mva.imag, network.shunt_mva.real)
    held = np.flatnonzero((network.holds_voltage | (weight > 0)) & ~is_slack)
    if len(held):
        pp.create_gens(net, held, 0.0, magnitude_pu[held], slack_weight=weight[held])
    for bus in np.flatnonzero(is_slack):
        angle_degree = np.degrees(circuit.fixed_angle[bus])
        pp.create_ext_grid(net, bus, magnitude_pu[bus], angle_degree, slack_weight=weight[bus])
    try:
        with np.errstate(all="ignore"):
            pp.runpp(
                net,
                init_vm_pu=magnitude_pu,
                init_va_degree=np.degrees(start_angle[0]),
                distributed_slack=network.slack_weight is not None,
                max_iteration=20,
                lightsim2grid=False,
                numba=False,
            )
    except pp.LoadflowNotConverged:
        return np.full(network.scheduled_mva.shape, np.nan + 0j)
    except (UserWarning, ValueError, ArithmeticError, NotImplementedError) as error:
        raise AcNotConverged(f"pandapower's AC power flow cannot run: {error}") from error
    angle = np.radians(net.res_bus["va_degree"].to_numpy())
    return (net.res_bus["vm_pu"].to_numpy() * np.exp(1j * angle))[None]
