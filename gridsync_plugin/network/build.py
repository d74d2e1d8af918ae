"""From a `Network` to grids: the one place that applies the model options, for every host."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import AcNotConverged, ModelError
from ..grid.batch import Batch
from ..grid.dispatch import Dispatch
from ..grid.model import Grid
from ..grid.topology import Topology
from ..linalg.arrays import Floats, Ints, alike_rows
from .circuit import Circuit
from .kron import classical_grid
from .losses import lossy_branches
from .model import Network
from .options import ModelOptions, read_options


def build_grid(network: Network, options: ModelOptions) -> Grid:
    """Return the grid of a network's one snapshot."""
    (batch,) = build_batches(network, options)
    if batch.obstacle:
        raise AcNotConverged(batch.obstacle)
    return batch.grid_at(0)


def build_batches(network: Network, options: ModelOptions) -> Iterator[Batch]:
    """Yield the snapshots in groups that share their capacities."""
    network.circuit.warn_of_couplers()
    rows = np.arange(len(network.scheduled_mw))
    if options["voltage"] == "flat":
        yield _batch(network, options, rows, None)
    elif options["voltage"] == "setpoint":
        voltage_pu = network.held_voltage_pu()
        for alike in alike_rows(voltage_pu):
            yield _batch(network, options, alike, voltage_pu[alike[0]])
    else:
        assert network.ac_voltage_pu is not None, "the reader must run the host's AC power flow"
        for row, voltage_pu in zip(rows[:, None], np.abs(network.ac_voltage_pu), strict=True):
            if np.isnan(voltage_pu).any():
                yield _batch(network, read_options({}), row, None, network.ac_failure)
            else:
                yield _batch(network, options, row, voltage_pu)


def dc_angles(network: Network, slack_weight: Floats | None) -> Floats:
    """Return a start for a host's AC power flow. A flat one cannot cross a vector group's 150°."""
    topology = _topology(network.circuit, read_options({}), None)
    scheduled_mw = network.scheduled_mw - network.shunt_mva.real
    batch = Batch(
        Grid(Dispatch(topology, scheduled_mw[0])), pd.Index([]), scheduled_mw, slack_weight
    )
    merge, merged = topology.bus_merge, topology.solver_graph
    injections_mw = merge.merged_injection(batch.injection_mw().T).T
    angle = np.array([merged.linear_angle(each, merged.shift) for each in injections_mw])
    return np.nan_to_num(merge.node_angle(angle.T).T)


def _batch(
    network: Network,
    options: ModelOptions,
    rows: Ints,
    voltage_pu: Floats | None,
    obstacle: str = "",
) -> Batch:
    weight = share = None
    if options["model"] == "classical":
        grid: Grid = classical_grid(network, rows[0], options)
        scheduled_mw = grid.dispatch.scheduled_mw[None]
    else:
        squared = 1.0 if voltage_pu is None else voltage_pu**2
        scheduled_mw = network.scheduled_mw[rows] - squared * network.shunt_mva.real
        topology = _topology(network.circuit, options, voltage_pu)
        grid = Grid(Dispatch(topology, scheduled_mw[0], hints=network.hints))
        if options["distributed_slack"] and network.slack_weight is not None:
            weight = network.slack_weight[rows]
        if network.rating_share is not None:
            share = network.rating_share[rows]
    labels = network.snapshots
    return Batch(
        grid,
        pd.RangeIndex(len(rows), name="snapshot") if labels is None else labels[rows],
        scheduled_mw,
        weight,
        None if network.demand_mw is None else network.demand_mw[rows],
        rows,
        labels is not None,
        obstacle,
        share,
    )


def _topology(circuit: Circuit, options: ModelOptions, voltage_pu: Floats | None) -> Topology:
    """Make K, and the losses if wanted, at these voltage magnitudes or at flat ones."""
    end_voltage_pu = np.ones(circuit.tap.shape)
    if voltage_pu is not None:
        is_bad = ~(np.isfinite(voltage_pu) & (voltage_pu > 0))
        if is_bad.any():
            raise ModelError(
                f"The voltage at {circuit.names.nodes(circuit.nodes[is_bad])} is not a positive "
                'number. Correct its set point, or use voltage="flat".'
            )
        ends = np.array([circuit.graph.start, circuit.graph.end])
        end_voltage_pu = np.where(circuit.is_linear, 1.0, voltage_pu[ends])
    with np.errstate(divide="ignore"):
        capacity_mw = end_voltage_pu.prod(axis=0) / circuit.dc_reactance
    losses = None
    if options["losses"]:
        inner_pu = end_voltage_pu / circuit.tap
        lossy_mw, losses = lossy_branches(circuit, inner_pu, options["voltage"] == "ac")
        capacity_mw = np.where(circuit.is_coupler | circuit.is_linear, capacity_mw, lossy_mw)
    ratings = circuit.ratings
    if voltage_pu is not None:
        ratings = replace(ratings, voltage_pu=end_voltage_pu)
    is_shared = options["distributed_slack"]
    return Topology(
        nodes=circuit.nodes,
        edges=circuit.edges,
        graph=circuit.graph,
        capacity_mw=np.where(circuit.is_coupler, np.inf, capacity_mw),
        shift=circuit.shift,
        fixed_angle=circuit.one_angle_per_island() if is_shared else circuit.fixed_angle,
        is_linear=circuit.is_linear,
        names=circuit.names,
        losses=losses,
        voltage_pu=voltage_pu,
        ratings=ratings,
        coordinates=circuit.coordinates,
    )
