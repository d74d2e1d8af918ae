"""From a `Network` to grids: the one place that applies the model options, for every host."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import AcNotConverged, ModelError, warn
from ..grid.dispatch import Dispatch
from ..grid.model import Grid
from ..grid.topology import Topology
from ..grid.voltage_band import VoltageBand
from ..labels import listing
from ..linalg.arrays import Floats, Ints, alike_rows
from .batch import AcSetup, Batch
from .circuit import Circuit
from .kron import classical_grid
from .losses import ac_branches, exact_branches, losses_from_flow, with_stand_in_reactances
from .model import Network
from .options import ModelOptions, read_options
from .ybus import warn_of_unusual_solution


def build_batches(network: Network, options: ModelOptions) -> Iterator[Batch]:
    """Yield the snapshots in groups that share their capacities."""
    rows = np.arange(len(network.scheduled_mw))
    if options["model"] == "ac":
        yield _ac_batch(network, options)
        return
    network.circuit.warn_of_couplers(options["losses"])
    if options["voltage"] in ("flat", "estimated"):
        yield _batch(network, options, rows, None)
    elif options["voltage"] == "setpoint":
        voltage_pu = network.schedule.set_point_pu
        for alike in alike_rows(voltage_pu) if len(voltage_pu) > 1 else [rows]:
            yield _batch(network, options, alike, voltage_pu[alike[0]])
    else:
        assert network.ac_voltage_pu is not None, "the AC power flow must have run"
        warn_of_unusual_solution(network.circuit, network.ac_voltage_pu)
        for row, voltage_pu in zip(rows[:, None], np.abs(network.ac_voltage_pu), strict=True):
            if np.isnan(voltage_pu).any():
                yield _batch(network, read_options({}), row, None, network.ac_failure)
            else:
                yield _batch(network, options, row, voltage_pu)


def _ac_batch(network: Network, options: ModelOptions) -> Batch:
    """A direct-current grid obeys the AC equations too, with plain resistances and no Q."""
    circuit, solve_by_host = network.circuit, network.solve_by_host
    if circuit.is_short.any() and not solve_by_host:
        edges = circuit.names.edges(circuit.edges[circuit.is_short])
        raise AcNotConverged(
            f"AC cannot be solved on {edges}, which has no impedance. Give it one."
        )
    if not solve_by_host and circuit.is_linear.any():
        resistance = np.where(circuit.is_linear, circuit.dc_reactance, circuit.impedance)
        mvar = network.schedule.scheduled_mvar * ~circuit.is_direct_node
        reactance = circuit.dc_reactance * ~circuit.is_linear
        none = np.zeros(len(reactance), dtype=bool)
        circuit = replace(circuit, impedance=resistance, dc_reactance=reactance, is_linear=none)
        network = replace(network, circuit=circuit, scheduled_mvar=mvar)
    rows = np.arange(len(network.scheduled_mw))
    batch = _batch(replace(network, unmodelled=()), options, rows, None, network.ac_failure)
    setup = AcSetup(circuit, bool(options.get("enforce_q_lims")), solve_by_host)
    return replace(batch, ac=setup, controls=network.controls)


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
            if network.unmodelled:
                told = listing(network.unmodelled)
                warn(f"The estimated voltages do not model {told}, as AC would.")
            reactive = network.schedule
            _check_voltages(network.circuit, reactive.set_point_pu)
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
        slack_weight=weight,
        demand_mw=None if network.demand_mw is None else network.demand_mw[rows],
        rows=rows,
        has_labels=labels is not None,
        obstacle=obstacle,
        rating_share=share,
        reactive=reactive,
        positions=rows if network.positions is None else network.positions[rows],
    )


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
        end_voltage_pu = np.where(circuit.is_linear, 1.0, voltage_pu[circuit.graph.ends])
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
    band = None
    if is_estimated or options["voltage"] == "ac":
        band = network.limits.band if network.limits else VoltageBand.without_limits(circuit.nodes)
        band = band.replaced(options.get("voltage_band"))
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
        ac_branches=ac_branches(circuit) if is_estimated else None,
        band=band,
        length_km=circuit.length_km,
        coordinates=circuit.coordinates,
    )
