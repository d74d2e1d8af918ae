"""Lays a batch out as `Lanes`, and gives Newton angles to start from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...grid.topology import Topology
from ...kernels.branch_equations import SineEdges
from ...kernels.choice import NUMPY
from ...kernels.removal import Removal
from ...linalg.arrays import TURN, Complexes, Floats, Workspace, largest, wrap
from ...network.batch import Batch, Outage
from ..sine.estimate import Estimator
from .lanes import LaneNewton, Lanes

_NO_LIMITS_MVAR = np.array([-np.inf, np.inf])[:, None, None]


def lanes_of(
    newton: LaneNewton, batch: Batch, outages: Sequence[Outage] | None, width: int, start: Floats
) -> Lanes:
    """The arrays are those of Newton's workspace, and last until the next call."""
    schedule, topology, work = batch.schedule, batch.grid.topology, newton.workspace
    assert schedule is not None
    assert batch.ac is not None
    size, is_pv, slacks = len(topology.nodes), schedule.is_pv.copy(), topology.slacks
    is_pv[slacks] = True
    polar = work.filled("polar", start, 2 * size, width)
    polar[size:][is_pv] = schedule.set_point_pu.T[is_pv]
    schedule_mva = work.array("schedule", 2 * size, width)
    np.add(batch.scheduled_mw.T, schedule.shunt_mva.real[:, None], out=schedule_mva[:size])
    schedule_mva[size:] = schedule.scheduled_mvar.T
    rows = np.append(np.ones(size), 1.0 - is_pv)
    rows[slacks] = 0.0
    is_equation = work.filled("is equation", rows[:, None], 2 * size, width)

    removal = None if outages is None else Removal.of(topology.graph, outages, width)
    is_live = removal.is_live if removal else None
    optional: dict[str, Any] = {"slack_share": batch.slack_share(is_live)}
    if is_live is not None:
        is_equation.reshape(2, size, width)[:] *= is_live
    if (parts := schedule.zip_mva) is not None:
        optional["zip_mva"] = np.concatenate([parts.real, parts.imag], axis=2).swapaxes(1, 2)
    if batch.ac.enforces_limits and schedule.limits:
        # Without the generators' own Q in the schedule, a factor on that leaves their limits.
        schedule_mva[size:] -= is_pv[:, None] * schedule.generated_mvar(np.zeros((1, size))).T
        range_mvar = schedule.limits.by_node(size)[..., None]
        range_mvar[:, slacks] = _NO_LIMITS_MVAR
        if np.isfinite(range_mvar).any():
            counts = True if is_live is None else is_live
            optional["range_mvar"] = np.where(counts, range_mvar, _NO_LIMITS_MVAR)
    optional = {
        name: np.broadcast_to(values, (*values.shape[:-1], width))
        for name, values in optional.items()
        if values is not None
    }
    if removal:
        change = -newton.two_ports[:, :, removal.edges] * removal.is_real
        optional |= {"changed_edges": removal.edges, "change": change}
    return Lanes(polar, schedule_mva, is_equation, removal=removal, **optional)


class EdgeAngles:
    """The angles across the edges, less the shifts and the whole turns of the usual state."""

    def __init__(self, topology: Topology) -> None:
        self._topology, merge, graph = topology, topology.bus_merge, topology.graph
        shift = merge.edge_values(topology.solver_graph.shift) + graph.across(merge.offset)
        is_linear = np.ones(len(shift), dtype=bool)
        #: For the kernels: edges whose flow is their angle.
        self.edges = SineEdges(graph, is_linear, 1.0 * is_linear, shift, None)

    def at(self, angle: Floats, removal: Removal | None = None) -> Floats:
        """Return those of one scenario, with 0 on the edges that carry nothing."""
        delta = self.edges.graph.across(angle) - self.edges.shift
        if removal:
            removal.blank(delta[:, None])
        return delta

    def unwrapped(self, voltage_pu: Complexes, outage: Outage | None) -> Floats:
        """Return the nodes' angles that leave no whole turn across a spanning tree."""
        topology, graph, angle = self._topology, self.edges.graph, np.angle(voltage_pu)
        is_out = np.isin(np.arange(graph.edge_count), outage.edges if outage else ())
        delta = self.at(angle)
        turns = graph.potential(wrap(delta) - delta, 1.0 * is_out, topology.references)
        origin = (topology.bus_merge.offset - angle)[topology.references][topology.island]
        return angle + turns + TURN * np.round(origin / TURN)


def estimated_start(batch: Batch, angles: EdgeAngles, outage: Outage | None = None) -> Floats:
    """Return the convex estimate of one scenario, or no load if that has run away."""
    grid, offset = batch.grid_at(0), batch.grid.topology.bus_merge.offset
    no_load = np.append(offset, np.ones(len(offset)))[:, None]
    if not len(grid.edges):
        return no_load
    removal = outage and Removal.of(grid.topology.graph, [outage], 1)
    share = batch.slack_share(removal.is_live if removal else None)
    assert grid.dispatch.reactive is not None
    estimator = Estimator(grid, NUMPY, Workspace())
    found = estimator.run(
        grid.dispatch.scheduled_mw[:, None], grid.dispatch.reactive, share, removal
    )
    angle = np.nan_to_num(found.angle[:, 0]) + offset
    is_sound = found.mismatch_pu[0] < 0.1 and found.voltage_pu.min() > 0.5
    if is_sound and largest(angles.at(angle, removal)) <= np.pi:
        return np.append(angle, found.voltage_pu)[:, None]
    return no_load
