"""What goes into each of PyPSA's result tables."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import warn
from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates, plain_frame
from ...linalg.arrays import Floats, Ints
from ...network.machines import MACHINE_DATA
from ...network.model import Machines, Network
from ...network.options import enforces_limits
from ...network.profiles import require_known
from ...network.solution import Solution
from ...network.ybus import beyond_schedule_mva, end_power_mva
from .branches import BRANCHES
from .dispatch import MACHINE_KINDS
from .reading import ViewReading
from .tables import View
from .writing import Tables

#: Each per-state table must span all snapshots. Together they may take about 2 GB.
_MOST_PER_STATE_CELLS = 250_000_000


_Values = dict[tuple[str, str], Floats]


def put_solution(tables: Tables, network: Network, solution: Solution) -> None:
    view = network.origin.reading.view.part(network.origin.rows[solution.batch.rows])
    for (component, attribute), array in _results(network, solution).items():
        port = network.origin.reading.ports.get((component, attribute))
        if port and view.was_optimised and (failed := np.isnan(solution.angle[:, :1])).any():
            # This table may be the only place that holds the dispatch.
            array = np.where(failed, port.power_mw[network.origin.rows[solution.batch.rows]], array)
        tables.put(view, component, attribute, array)


def result_frame(
    network: Network, solution: Solution, component: str, attribute: str
) -> pd.DataFrame:
    view = network.origin.reading.view
    names = {
        each.list_name + end: each.name for each in view.network.components for end in ("", "_t")
    }
    component, parts = names.get(component, component), []
    for _, part in solution.in_parts():
        values = _results(network, part)
        known = dict.fromkeys(key[0] for key in values)
        require_known(component, known, f"{component!r} has no results")
        own = [key[1] for key in values if key[0] == component]
        require_known(attribute, own, f"{component} has no result {attribute!r}")
        parts.append(values[component, attribute])
    return pd.DataFrame(np.vstack(parts), columns=view.static(component).index, copy=False)


def _results(network: Network, solution: Solution) -> _Values:
    """Return every table that ``lpf`` or ``pf`` fills, with NaN throughout a failed snapshot."""
    (reading, places), batch = network.origin, solution.batch
    view, failed = reading.view.part(places[batch.rows]), np.isnan(solution.angle[:, 0])
    if isinstance(batch.grid, ClassicalGrid):
        assert network.ac_voltage_pu is not None
        values = {key: array[batch.rows] for key, array in _at_ac_solution(network).items()}
        values |= _by_machine(view, batch.grid, "rotor_angle", solution.angle[0])
        power_mva = end_power_mva(network.circuit, network.ac_voltage_pu[batch.rows][0])
        # pf solves no direct-current grid, so its lines have no AC result.
        power_mva[:, network.circuit.is_linear] = np.nan
        flows = dict(zip(["p0", "p1", "q0", "q1"], [*power_mva.real, *power_mva.imag], strict=True))
    else:
        values = _of_solution(reading, places[batch.rows], solution)
        flows = dict(zip(["p0", "p1"], solution.end_flows_mw(), strict=True))
        if reading.options["model"] != "classical":
            flows["sync_loading"] = solution.sync_loading()
        if solution.into_ends_mvar is not None:
            flows |= {f"q{end}": solution.into_ends_mvar[:, end] for end in (0, 1)}

    for attribute, array in flows.items():
        values |= _by_branch(view, network.circuit.edges, attribute, np.atleast_2d(array))
    return {
        key: np.where(failed[:, None], np.nan, array) if failed.any() else np.atleast_2d(array)
        for key, array in values.items()
    }


def _by_branch(view: View, edges: pd.Index, attribute: str, values: Floats) -> _Values:
    """Lines and transformers that are not edges carry nothing."""
    found = {}
    for name in BRANCHES:
        is_kind, labels = edges.get_level_values(0) == name, view.static(name).index
        found[name, attribute] = own = values[:, is_kind]
        if is_kind.sum() < len(labels):
            found[name, attribute] = full = np.zeros((len(values), len(labels)))
            full[:, labels.get_indexer(edges.get_level_values(1)[is_kind])] = own
    return found


def read_machines(network: Network) -> Machines:
    reading, circuit, values = network.origin.reading, network.circuit, _at_ac_solution(network)
    is_ac = np.isin(np.arange(len(circuit.nodes)), circuit.graph.ends)
    is_ac |= (reading.view.static("Bus")["carrier"] == "AC").to_numpy()
    is_ac &= ~circuit.is_direct_node
    parts, nodes, power_mva = {}, [], []
    for name in MACHINE_KINDS:
        port, static = reading.ports[name, "p"], reading.view.static(name)
        is_on = (port.sign != 0) & is_ac[port.bus]
        parts[name] = static[is_on].reindex(columns=["bus", *MACHINE_DATA]).astype(object)
        nodes.append(port.bus[is_on])
        power_mva.append((port.sign * (values[name, "p"] + 1j * values[name, "q"]))[:, is_on])
    table = pd.concat(parts, names=["component", "name"])
    is_default = table.index.isin(["Generator"], level=0)
    return Machines(table, np.concatenate(nodes), np.hstack(power_mva), is_default)


def put_states(tables: Tables, network: Network, states: NormalStates) -> dict[str, Any]:
    """Set the per-state tables, and return the summary for ``n.meta``."""
    view, grid = network.origin.reading.view, states.grid
    cells = len(view.network.snapshots) * (len(grid.nodes) + len(network.circuit.edges))
    written = states[: max(1, _MOST_PER_STATE_CELLS // cells)]
    if len(written) < len(states):
        warn(
            f"Only the first {len(written):,} states get tables, since each spans all snapshots. "
            "For the others, keep just this snapshot with n.set_snapshots."
        )
    for number, state in enumerate(written):
        if isinstance(grid, ClassicalGrid):
            angles = _by_machine(view, grid, f"rotor_angle_state_{number}", state.arrays.angle)
        else:
            angle = np.where(network.circuit.is_direct_node, 0.0, state.arrays.angle)
            angles = {("Bus", f"v_ang_state_{number}"): angle}
            angles |= _by_branch(
                view, grid.edges, f"p0_state_{number}", state.arrays.into_start_mw[None]
            )
        for (component, attribute), values in angles.items():
            tables.put(view, component, attribute, np.atleast_2d(values))
    return {
        "snapshot": str(grid.snapshot),
        "count": states.count,
        "complete": states.complete,
        "message": states.message,
        "states": plain_frame(states).replace({np.nan: None}).to_dict("records"),
    }


def _of_solution(reading: ViewReading, places: Ints, solution: Solution) -> _Values:
    # Elsewhere the slack is rounding, which should not appear as power at an idle bus.
    takes_slack = reading.circuit.is_fixed
    if solution.batch.slack_weight is not None:
        takes_slack = takes_slack | solution.batch.slack_weight.any(axis=0)
    slack_mw = solution.slack_mw(np.flatnonzero(takes_slack))
    pv_mvar = None if solution.into_ends_mvar is None else solution.pv_mvar()
    voltage_pu, is_direct = solution.used_voltage_pu(), reading.circuit.is_direct_node
    values = _by_component(reading, places, voltage_pu, slack_mw, pv_mvar)
    if solution.batch.ac:  # Unlike lpf, pf leaves the shunts out of a bus's power.
        return values | {
            ("Bus", "p"): solution.batch.scheduled_mw + reading.shunt_mva.real + slack_mw,
            ("Bus", "v_ang"): solution.angle,
            ("Bus", "v_mag_pu"): voltage_pu,
        }
    return values | {
        ("Bus", "p"): solution.injection()[0] + slack_mw,
        ("Bus", "v_ang"): np.where(is_direct, 0.0, solution.angle),
        ("Bus", "v_mag_pu"): np.where(is_direct, 1 + solution.angle, voltage_pu),
    }


def _at_ac_solution(network: Network) -> _Values:
    """Return the tables of ``pf``, whose bus power leaves the shunts out."""
    (reading, places), voltage_pu = network.origin, network.ac_voltage_pu
    assert voltage_pu is not None
    extra_mva = np.where(network.circuit.is_direct_node, 0.0, beyond_schedule_mva(network))
    return _by_component(reading, places, abs(voltage_pu), extra_mva.real, extra_mva.imag) | {
        ("Bus", "p"): network.scheduled_mw + extra_mva.real,
        ("Bus", "v_ang"): np.angle(voltage_pu),
        ("Bus", "v_mag_pu"): abs(voltage_pu),
    }


def _by_component(
    reading: ViewReading, places: Ints, voltage_pu: Floats, slack_mw: Floats, pv_mvar: Floats | None
) -> _Values:
    """Share out what the buses supply beyond their schedule. Without ``pv_mvar`` there is no q."""
    rows = slice(None) if len(places) == len(reading.view.rows) else places
    values = {key: port.power_mw[rows] for key, port in reading.ports.items()}
    weights = reading.weights if reading.weights.ndim == 1 else reading.weights[rows]
    values["Generator", "p"] = values["Generator", "p"] + reading.slack.split(slack_mw, weights)
    square = voltage_pu[:, reading.shunts.bus] ** 2
    values["ShuntImpedance", "p"] = reading.shunts.power_mw[rows] * square
    if pv_mvar is not None:
        set_mvar, takers = reading.reactive_set_points_mvar, reading.slack.reactive_takers
        values |= {(name, "q"): mvar[rows].copy() for name, mvar in set_mvar.items()}
        port = reading.ports["Generator", "p"]
        values["Generator", "q"][:, takers] += pv_mvar[:, port.bus[takers]] / port.sign[takers]
        if enforces_limits(reading.options):
            at, held_mvar = reading.limited, pv_mvar + reading.generator_mvar[rows]
            shared_mvar = reading.limits.reactive.shares(held_mvar)
            values["Generator", "q"][:, at] = shared_mvar / port.sign[at]
        values["ShuntImpedance", "q"] = reading.reactive_shunts.power_mw[rows] * square
        values["Bus", "q"] = reading.dispatch_mvar[rows] + pv_mvar
    return values


def _by_machine(view: View, grid: ClassicalGrid, attribute: str, values: Floats) -> _Values:
    by_label = grid.topology.by_node(values, attribute)
    return {
        (kind, attribute): by_label[kind].reindex(view.static(kind).index).to_numpy()
        for kind in MACHINE_KINDS
        if kind in grid.nodes.get_level_values(0)
    }
