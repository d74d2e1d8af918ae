"""The kernels in numpy. `numba_kernels` has the same functions, and is faster."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..grid.coupling import sine
from ..grid.ratings import Ratings
from ..linalg.arrays import RIGHT_ANGLE, Complexes, Floats, Ints, largest
from ..linalg.graph import Graph
from ..linalg.laplacian import Laplacian
from .branch_equations import AcEdges, SineEdges, angle_losses, end_powers, sine_form

#: The number of scenarios must be a multiple of this.
WIDTH = 1


def threads() -> int:
    """Return how many threads can run kernels at once."""
    return 1


def solver(laplacian: Laplacian, weights: Floats) -> Callable[[Floats], None]:
    """Return a function that replaces injections by their potentials."""

    def solve(values: Floats) -> None:
        for column in values.T:
            column[:] = laplacian.solve(weights, column)

    return solve


def sine_mismatch(edges: SineEdges, angle: Floats, out: Floats) -> None:
    """Take the flows, and the losses that go with the angles, from the injections in ``out``."""
    graph = edges.graph
    flow_mw, lost_mw = sine_terms(edges, graph.across(angle))
    flow_mw *= _rows(edges.capacity_mw)
    if lost_mw is None:
        out -= graph.outflow(flow_mw)
    else:
        out -= graph.at_ends(lost_mw[0] + flow_mw, lost_mw[1] - flow_mw)


def sine_shares(
    edges: SineEdges, angle: Floats, shares: Floats, end_losses_mw: Floats | None
) -> None:
    """Fill in f/K, which stays at ±1 beyond 90°, and add to the losses at both ends."""
    shares[:], lost_mw = sine_terms(edges, edges.graph.across(angle))
    if end_losses_mw is not None and lost_mw is not None:
        end_losses_mw[0] += lost_mw[0]
        end_losses_mw[1] += lost_mw[1]


def sine_terms(edges: SineEdges, across: Floats) -> tuple[Floats, tuple[Floats, Floats] | None]:
    """Return f/K and the losses, given the angles across the edges. Overwrites ``across``."""
    across -= _rows(edges.shift)
    share, versine = sine_and_versine(across, edges.loss_ratios is not None)
    if edges.is_linear.any():
        share = np.where(_rows(edges.is_linear), across, share)
    if edges.loss_ratios is None:
        return share, None
    capacity_mw = _rows(edges.capacity_mw)
    return share, angle_losses(
        capacity_mw, capacity_mw * share, versine, columns_of(edges.loss_ratios)
    )


def inject(
    infeed_mw: Floats, infeed_mvar: Floats, shunt_mva: Complexes, voltage_pu: Floats, out: Floats
) -> None:
    """Fill in P above −Q, with the shunts at these voltages. ``infeed_mw`` has them at 1 pu."""
    square = voltage_pu**2
    out[: len(square)] = infeed_mw - _rows(shunt_mva.real) * (square - 1)
    out[len(square) :] = -_rows(shunt_mva.imag) * square - infeed_mvar


def ac_mismatch(edges: AcEdges, angle: Floats, voltage_pu: Floats, out: Floats) -> None:
    """Take what flows into the branches from ``out``, which holds P above −Q."""
    _take_out(edges.graph, end_powers(*_ends(edges, angle, voltage_pu)), out)


def linearise(
    edges: AcEdges, angle: Floats, voltage_pu: Floats, by_edge: Floats, left_mw: Floats, out: Floats
) -> None:
    """Do as `ac_mismatch`, and fill in K, the shift, the constant losses and Q at both ends.

    The constant losses, about r Q² / 2W, are what makes both ends exact at this point. They are
    taken from ``left_mw``.
    """
    start_pu, end_pu, sin, _, admittances = ends = _ends(edges, angle, voltage_pu)
    start_mw, by_edge[4], end_mw, by_edge[5] = powers = end_powers(*ends)
    _take_out(edges.graph, powers, out)
    by_edge[0], lead, flow_mw, versine = sine_form(
        start_pu, end_pu, sin, admittances, _rows(edges.reactance)
    )
    varying_mw = angle_losses(by_edge[0], flow_mw, versine, columns_of(edges.loss_ratios))
    by_edge[1] = _rows(edges.shift) - lead
    by_edge[2], by_edge[3] = start_mw - flow_mw - varying_mw[0], end_mw + flow_mw - varying_mw[1]
    left_mw -= edges.graph.at_ends(by_edge[2], by_edge[3])


def correct(step: Floats, responses: Floats, amounts: Floats) -> None:
    """Add these amounts of the responses to the step."""
    for response, amount in zip(responses, amounts, strict=True):
        step += response * amount


def advance(
    angle: Floats, step: Floats, responses: Floats, amounts: Floats, refill: Floats
) -> Floats:
    """Add the corrected step to the angles, and set it to ``refill``. Return the largest moves."""
    correct(step, responses, amounts)
    angle += step
    move = np.abs(step).max(axis=0)
    step[:] = refill
    return move


def thermal_loading(
    graph: Graph,
    ratings: Ratings,
    flow_mw: Floats,
    end_losses_mw: Floats | None,
    into_ends_mvar: Floats | None,
    voltage_pu: Floats | None,
    out: Floats,
) -> None:
    """Fill in the loading in percent."""
    ends_mva = np.array([flow_mw, -flow_mw]) + (0.0 if end_losses_mw is None else end_losses_mw)
    if into_ends_mvar is not None:
        ends_mva = np.sqrt(ends_mva**2 + into_ends_mvar**2)
    ends_pu = None if voltage_pu is None else (voltage_pu[graph.start].T, voltage_pu[graph.end].T)
    out[:] = ratings.loading_percent(ends_mva[0].T, ends_mva[1].T, ends_pu).T


def peaks(values: Floats, scale: Floats) -> tuple[Floats, Ints]:
    """Return each scenario's largest |value| × scale, and its row. NaN is passed over."""
    sizes = np.fmax(np.abs(values) * scale[:, None], 0.0)
    return sizes.max(axis=0), sizes.argmax(axis=0)


def sine_and_versine(delta: Floats, with_versine: bool = True) -> tuple[Floats, Any]:
    widest = largest(delta)
    if not widest <= RIGHT_ANGLE:
        delta, widest = delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE), RIGHT_ANGLE
    if not with_versine:
        return sine(delta, widest), None
    half = sine(delta * 0.5, widest / 2)
    square = half * half
    return 2 * half * np.sqrt(1 - square), 2 * square


def columns_of(table: Floats) -> Floats:
    """Put the last axis first, with each column shaped to meet edges × scenarios."""
    return np.moveaxis(table if table.ndim == 3 else table[:, None], -1, 0)


def _rows(values: Any) -> Any:
    return values if values.ndim == 2 else values[:, None]


def _take_out(graph: Graph, powers: tuple[Floats, ...], out: Floats) -> None:
    start_mw, start_mvar, end_mw, end_mvar = powers
    out[: graph.node_count] -= graph.at_ends(start_mw, end_mw)
    out[graph.node_count :] += graph.at_ends(start_mvar, end_mvar)


def _ends(edges: AcEdges, angle: Floats, voltage_pu: Floats) -> tuple[Any, Any, Any, Any, Any]:
    graph = edges.graph
    sin, versine = sine_and_versine(graph.across(angle) - _rows(edges.shift))
    start_pu, end_pu = (voltage_pu.take(ends, axis=0) for ends in (graph.start, graph.end))
    return start_pu, end_pu, sin, versine, columns_of(edges.admittances)
