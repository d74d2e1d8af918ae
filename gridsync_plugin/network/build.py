"""From a `Network` to grids: the one place that applies the model options, for every host."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import AcNotConverged, ModelError, warn
from ..grid.batch import Batch
from ..grid.dispatch import Dispatch
from ..grid.model import Grid
from ..grid.reactive import ReactiveSchedule
from ..grid.topology import Topology
from ..labels import listing
from ..linalg.arrays import Floats, Ints, alike_rows
from .ac import warn_of_unusual_solution
from .circuit import Circuit
from .kron import classical_grid
from .losses import ac_branches, exact_branches, losses_from_flow, with_stand_in_reactances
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
    network.circuit.warn_of_couplers(options["losses"])
    rows = np.arange(len(network.scheduled_mw))
    if options["voltage"] in ("flat", "estimated"):
        yield _batch(network, options, rows, None)
    elif options["voltage"] == "setpoint":
        voltage_pu = np.where(network.holds_voltage, _unrepeated(network.set_point_pu), 1.0)
        for alike in alike_rows(voltage_pu) if len(voltage_pu) > 1 else [rows]:
            yield _batch(network, options, alike, voltage_pu[alike[0]])
    else:
        assert network.ac_voltage_pu is not None, "the reader must run the host's AC power flow"
        warn_of_unusual_solution(network.circuit, network.ac_voltage_pu)
        for row, voltage_pu in zip(rows[:, None], np.abs(network.ac_voltage_pu), strict=True):
            if np.isnan(voltage_pu).any():
                yield _batch(network, read_options({}), row, None, network.ac_failure)
            else:
                yield _batch(network, options, row, voltage_pu)


def dc_angles(network: Network, slack_weight: Floats | None) -> Floats:
    """Return a start for a host's AC power flow. A flat one cannot cross a vector group's 150°."""
    topology = _topology(network, read_options({}), None)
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
    weight = share = reactive = None
    at = slice(None) if len(rows) == len(network.scheduled_mw) else rows
    if options["model"] == "classical":
        grid: Grid = classical_grid(network, rows[0], options)
        scheduled_mw = grid.dispatch.scheduled_mw[None]
    else:
        scheduled_mw = network.scheduled_mw[at]
        if network.shunt_mva.real.any():
            squared = 1.0 if voltage_pu is None else voltage_pu**2
            scheduled_mw = scheduled_mw - squared * network.shunt_mva.real
        if options["voltage"] == "estimated":
            reactive = _reactive_schedule(network)
        topology = _topology(network, options, voltage_pu, rows[0])
        first = reactive and reactive.part(slice(1))
        grid = Grid(Dispatch(topology, scheduled_mw[0].copy(), hints=network.hints, reactive=first))
        if options["distributed_slack"] and network.slack_weight is not None:
            weight = network.slack_weight[at]
        if network.rating_share is not None:
            share = network.rating_share[at]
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
        reactive,
    )


def _reactive_schedule(network: Network) -> ReactiveSchedule:
    assert network.scheduled_mvar is not None, "the reader was not asked for reactive power"
    if network.unmodelled:
        warn(f"The estimated voltages do not model {listing(network.unmodelled)}, as AC would.")
    set_point_pu = np.where(network.holds_voltage, _unrepeated(network.set_point_pu), 1.0)
    _check_voltages(network.circuit, set_point_pu)
    return ReactiveSchedule(
        network.scheduled_mvar,
        set_point_pu[:1] if (set_point_pu == set_point_pu[0]).all() else set_point_pu,
        network.shunt_mva[None],
        network.constant_current_mva,
        network.constant_impedance_mva,
    )


def _unrepeated(by_snapshot: Floats | float) -> Floats:
    """A reader hands over what does not change as a view that repeats one row."""
    array = np.atleast_2d(by_snapshot)
    return array if array.strides[0] else array[:1]


def _check_voltages(circuit: Circuit, voltage_pu: Floats) -> None:
    is_bad = np.atleast_2d(~(np.isfinite(voltage_pu) & (voltage_pu > 0))).any(axis=0)
    if is_bad.any():
        raise ModelError(
            f"The voltage at {circuit.names.nodes(circuit.nodes[is_bad])} is not a positive "
            'number. Correct its set point, or use voltage="flat".'
        )


def _topology(
    network: Network, options: ModelOptions, voltage_pu: Floats | None, row: int = 0
) -> Topology:
    """Make K, and the losses if wanted, at these voltage magnitudes or at flat ones."""
    circuit = with_stand_in_reactances(network.circuit) if options["losses"] else network.circuit
    end_voltage_pu = np.ones(circuit.tap.shape)
    if voltage_pu is not None:
        _check_voltages(circuit, voltage_pu)
        ends = np.array([circuit.graph.start, circuit.graph.end])
        end_voltage_pu = np.where(circuit.is_linear, 1.0, voltage_pu[ends])
    with np.errstate(divide="ignore"):
        capacity_mw = end_voltage_pu.prod(axis=0) / circuit.dc_reactance
    shift, losses = circuit.shift, None
    if options["losses"] and options["voltage"] == "ac":
        assert network.ac_voltage_pu is not None
        exact_mw, shift, losses = exact_branches(circuit, network.ac_voltage_pu[row])
        capacity_mw = np.where(circuit.is_coupler | circuit.is_linear, capacity_mw, exact_mw)
    elif options["losses"]:
        losses = losses_from_flow(circuit, end_voltage_pu)
    ratings = circuit.ratings
    if voltage_pu is not None:
        ratings = replace(ratings, voltage_pu=end_voltage_pu)
    is_shared, is_estimated = options["distributed_slack"], options["voltage"] == "estimated"
    return Topology(
        nodes=circuit.nodes,
        edges=circuit.edges,
        graph=circuit.graph,
        capacity_mw=np.where(circuit.is_coupler, np.inf, capacity_mw),
        shift=shift,
        fixed_angle=circuit.one_angle_per_island() if is_shared else circuit.fixed_angle,
        is_linear=circuit.is_linear,
        names=circuit.names,
        losses=losses,
        voltage_pu=voltage_pu,
        ratings=ratings,
        ac_branches=ac_branches(circuit, network.holds_voltage) if is_estimated else None,
        coordinates=circuit.coordinates,
    )
