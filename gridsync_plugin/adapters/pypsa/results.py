"""What goes into each of PyPSA's result tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import warn
from ...grid.batch import Solution
from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates, plain_frame
from ...linalg.arrays import Floats, Ints
from ...network.ac import end_power_mva
from ...network.model import Network
from .dispatch import ONE_PORTS
from .machines import MACHINE_KINDS, OperatingPoint, reactive_takers
from .reading import Reading
from .tables import View
from .writing import Tables

#: Each per-state table must span all snapshots. Together they may take about 2 GB.
_MOST_PER_STATE_CELLS = 250_000_000


@dataclass(frozen=True, eq=False)
class Part:
    """A network that was read, and its snapshots' places in the reading."""

    reading: Reading
    rows: Ints
    network: Network


def put_solution(tables: Tables, part: Part, solution: Solution) -> None:
    """Set every table that ``lpf`` fills, with NaN throughout a failed snapshot."""
    reading, network, batch = part.reading, part.network, solution.batch
    rows, grid = part.rows[batch.rows], batch.grid
    view = reading.view.part(rows)
    failed = np.isnan(solution.angle[:, 0])
    if isinstance(grid, ClassicalGrid):
        assert network.ac_voltage_pu is not None
        point = OperatingPoint(
            reading, rows[0], network.circuit, network.ac_voltage_pu[batch.rows][0]
        )
        values, flows = _operating_point(point)
        values |= _by_machine(view, grid, "rotor_angle", solution.angle[0])
    else:
        values = _network_model(reading, rows, solution)
        flows = dict(zip(["p0", "p1"], solution.end_flows_mw(), strict=True))
        if reading.options["model"] == "network":
            flows["sync_loading"] = solution.sync_loading()
        if solution.into_ends_mvar is not None:
            flows |= {f"q{end}": solution.into_ends_mvar[:, end] for end in (0, 1)}

    def blanked(array: Floats) -> Floats:
        return np.where(failed[:, None], np.nan, array) if failed.any() else np.atleast_2d(array)

    for (component, attribute), array in values.items():
        tables.put(view, component, attribute, blanked(array))
    for attribute, array in flows.items():
        tables.put_by_edge(view, part.network.circuit.edges, attribute, blanked(array))


def put_states(tables: Tables, part: Part, states: NormalStates) -> dict[str, Any]:
    """Set the per-state tables, and return the summary for ``n.meta``."""
    view, grid = part.reading.view, states.grid
    cells = len(view.network.snapshots) * (len(grid.nodes) + len(part.network.circuit.edges))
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
            angle = np.where(part.network.circuit.is_direct_node, 0.0, state.arrays.angle)
            angles = {("Bus", f"v_ang_state_{number}"): angle}
            tables.put_by_edge(
                view, grid.edges, f"p0_state_{number}", state.arrays.into_start_mw[None]
            )
        for (component, attribute), angle in angles.items():
            tables.put(view, component, attribute, angle[None])
    return {
        "snapshot": str(grid.snapshot),
        "count": states.count,
        "complete": states.complete,
        "message": states.message,
        "states": plain_frame(states).replace({np.nan: None}).to_dict("records"),
    }


def _network_model(
    reading: Reading, places: Ints, solution: Solution
) -> dict[tuple[str, str], Floats]:
    rows = slice(None) if len(places) == len(reading.view.rows) else places
    # Elsewhere the slack is rounding, which should not appear as power at an idle bus.
    takes_slack = ~np.isnan(reading.circuit.fixed_angle)
    if solution.batch.slack_weight is not None:
        takes_slack |= solution.batch.slack_weight.any(axis=0)
    slack_mw = solution.slack_mw(np.flatnonzero(takes_slack))
    values = {key: port.power_mw[rows] for key, port in reading.ports.items()}
    weights = reading.weights if reading.weights.ndim == 1 else reading.weights[rows]
    voltage_pu = solution.used_voltage_pu()
    if solution.into_ends_mvar is not None:
        values |= _reactive_power(reading, rows, solution)
    shunts, is_direct = reading.shunts, reading.circuit.is_direct_node
    return values | {
        ("Generator", "p"): values["Generator", "p"] + reading.slack.split(slack_mw, weights),
        ("ShuntImpedance", "p"): shunts.power_mw[rows] * voltage_pu[:, shunts.bus] ** 2,
        ("Bus", "p"): solution.fed()[0] + slack_mw,
        ("Bus", "v_ang"): np.where(is_direct, 0.0, solution.angle),
        ("Bus", "v_mag_pu"): np.where(is_direct, 1 + solution.angle, voltage_pu),
    }


def _reactive_power(
    reading: Reading, rows: slice | Ints, solution: Solution
) -> dict[tuple[str, str], Floats]:
    """Return the ``q`` tables, as ``pf`` fills them."""
    values = {
        (name, "q"): mvar[rows].copy() for name, mvar in reading.reactive_set_points_mvar.items()
    }
    controlled_mvar, takers = solution.controlled_mvar(), reactive_takers(reading.slack)
    port, shunts = reading.ports["Generator", "p"], reading.reactive_shunts
    values["Generator", "q"][:, takers] += controlled_mvar[:, port.bus[takers]] / port.sign[takers]
    return values | {
        ("Bus", "q"): reading.scheduled_mva[rows].imag + controlled_mvar,
        ("ShuntImpedance", "q"): shunts.power_mw[rows]
        * solution.used_voltage_pu()[:, shunts.bus] ** 2,
    }


def _operating_point(
    point: OperatingPoint,
) -> tuple[dict[tuple[str, str], Floats], dict[str, Floats]]:
    """Return the tables of ``pf``, by component and by branch."""
    reading, magnitude_pu = point.reading, np.abs(point.voltage_pu)
    values = {key: port.power_mw[point.row] for key, port in reading.ports.items()}
    for name, power_mva in [("Bus", point.bus_mva), *((n, point.power_mva(n)) for n in ONE_PORTS)]:
        values |= {(name, "p"): power_mva.real, (name, "q"): power_mva.imag}
    for attribute, port in [("p", reading.shunts), ("q", reading.reactive_shunts)]:
        values["ShuntImpedance", attribute] = port.power_mw[0] * magnitude_pu[port.bus] ** 2
    values |= {("Bus", "v_mag_pu"): magnitude_pu, ("Bus", "v_ang"): np.angle(point.voltage_pu)}
    # pf solves no direct-current grid, so its lines have no AC result.
    power_mva = np.where(
        point.circuit.is_linear, np.nan, end_power_mva(point.circuit, point.voltage_pu)
    )
    flows = {f"p{end}": power_mva[end].real for end in (0, 1)}
    return values, flows | {f"q{end}": power_mva[end].imag for end in (0, 1)}


def _by_machine(
    view: View, grid: ClassicalGrid, attribute: str, values: Floats
) -> dict[tuple[str, str], Floats]:
    by_label = grid.topology.by_node(values, attribute)
    return {
        (kind, attribute): by_label[kind].reindex(view.static(kind).index).to_numpy()
        for kind in MACHINE_KINDS
        if kind in grid.nodes.get_level_values(0)
    }
