"""What one branch carries. Plain arithmetic, so that arrays and SIMD rows alike can run it.

``sine`` is sin δ and ``versine`` is 1 − cos δ, which keeps its digits on a stiff branch.
"""

from typing import Any, NamedTuple

import numpy as np

from ..grid.topology import Topology
from ..linalg.arrays import Bools, Floats
from ..linalg.graph import Graph


class SineEdges(NamedTuple):
    """The real power model. K and the shift have one value for each edge, or one row."""

    graph: Graph
    is_linear: Bools
    capacity_mw: Floats
    shift: Floats
    #: Edges × the three ratios of `Losses`, or None without losses.
    loss_ratios: Floats | None


class AcEdges(NamedTuple):
    """Π branches. Each array has a row for each edge, in the order that the formulas unpack."""

    graph: Graph
    shift: Floats
    #: Both ends' 1/t; then for each end g and b = −Im y in series, and g and b of its shunt.
    admittances: Floats
    reactance: Floats
    loss_ratios: Floats


def clipped(value: Any, limit: float) -> Any:
    return np.clip(value, -limit, limit)


def square_root(value: Any) -> Any:
    return np.sqrt(value)


def angle_losses(capacity_mw: Any, flow_mw: Any, versine: Any, ratios: Any) -> tuple[Any, Any]:
    """Return the part of the losses at each end that goes with the angle."""
    at_start, at_end, asymmetry = ratios
    bent_mw = capacity_mw * versine
    return at_start * bent_mw, at_end * bent_mw + asymmetry * flow_mw


def end_powers(
    start_pu: Any, end_pu: Any, sine: Any, versine: Any, admittances: Any
) -> tuple[Any, Any, Any, Any]:
    """Return P and Q into the start, then into the end: `two_ports`, without its cancellation."""
    start_ratio, end_ratio, g0, b0, shunt_g0, shunt_b0, g1, b1, shunt_g1, shunt_b1 = admittances
    first, second = start_pu * start_ratio, end_pu * end_ratio
    product, drop = first * second, first - second
    across, bend = product * sine, product * versine
    along0, along1 = bend + first * drop, bend - second * drop
    square0, square1 = first * first, second * second
    return (
        g0 * along0 + b0 * across + shunt_g0 * square0,
        b0 * along0 - g0 * across - shunt_b0 * square0,
        g1 * along1 - b1 * across + shunt_g1 * square1,
        b1 * along1 + g1 * across - shunt_b1 * square1,
    )


def sine_form(
    start_pu: Any, end_pu: Any, sine: Any, admittances: Any, reactance: Any
) -> tuple[Any, Any, Any, Any]:
    """Write the branch's real flow as ``K sin(δ + lead)``, where the lead is about r Q / W.

    Return K, the lead, that flow, and the versine of δ + lead.
    """
    first, second = start_pu * admittances[0], end_pu * admittances[1]
    product = first * second
    flow_mw = admittances[2] * (first - second) * (first + second) * 0.5
    flow_mw = flow_mw + admittances[3] * product * sine
    share = clipped(flow_mw * reactance / product, 1.0)
    versine = share * share / (1.0 + square_root(1.0 - share * share))
    return product / reactance, arcsine(share) - arcsine(sine), flow_mw, versine


def arcsine(value: Any) -> Any:
    """Four terms serve, since only the difference of two nearby values is used."""
    square = value * value
    return value * (1.0 + square * (1 / 6 + square * (3 / 40 + square * (15 / 336))))


def sine_edges(topology: Topology, shift: Floats | None = None, linear: bool = False) -> SineEdges:
    """Describe the solver graph to the kernels. ``linear`` makes it a DC power flow."""
    merged, kept, losses = topology.solver_graph, topology.bus_merge.edges, topology.losses
    at = slice(None) if len(kept) == len(topology.edges) else kept
    ratios = losses.ratios[at] if losses else None
    is_linear = topology.is_linear[at] | linear
    shift = merged.shift if shift is None else shift
    return SineEdges(merged.graph, is_linear, merged.capacity_mw, shift, ratios)
