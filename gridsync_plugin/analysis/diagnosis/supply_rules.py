"""Slips in what is scheduled, and in who supplies it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...labels import named
from ...linalg.arrays import largest, members_of_each, sum_by
from ...network.circuit import Circuit
from ...network.model import Network
from ...network.nameplates import DataFinding, Nameplates, times
from ...network.ybus import end_power_mva
from ...solvers.ac.continuation import Curve
from .evidence import Evidence
from .suspects import placed_powers

#: Nobody overloads a grid this far on purpose: as the factor left, and as a multiple of a rating.
_LEAST_FACTOR, _LEAST_DISPATCHED_FACTOR, _MOST_OVERLOAD = 0.03, 0.008, 25
#: From here on it is the scaling that is to blame, and not the power that it scales.
_LEAST_PERCENT = 10


def kilowatts(
    plates: Nameplates, evidence: Evidence, has_other_cause: bool
) -> Iterator[DataFinding]:
    """Name the powers that set the limit, if it is far too low, and their like."""
    curve, factor, powers = evidence.curve, evidence.own_factor, placed_powers(plates, evidence)
    if curve is None or not 0 < factor < 1.5 or powers.empty:
        return
    worst = powers.iloc[0]
    is_alike = (powers["element"] == worst["element"]) & (powers["column"] == worst["column"])

    others = powers["size"][is_alike].iloc[1:]
    stands_out = len(others) > 1 and worst["size"] > max(200 * others.median(), 10 * others.max())
    if evidence.dispatched_share > 0.05:
        # Here a mere imbalance, pushed through the slack's one branch, also gives a tiny factor.
        is_far_too_much = factor < _LEAST_DISPATCHED_FACTOR and not has_other_cause
    else:
        is_far_too_much = factor < _LEAST_FACTOR and not has_other_cause
        is_far_too_much |= _overload(evidence, curve) > _MOST_OVERLOAD
    if not (stands_out or is_far_too_much):
        return
    is_blamed = powers["burden"] > 0.1 * worst["burden"]
    if len(others) and worst["size"] < 30 * others.median():
        is_blamed |= is_alike  # It does not stand out, so the whole column is in the wrong unit.
    is_scaled_up = powers["scaling"].abs() >= _LEAST_PERCENT
    scaled_up = powers.loc[is_blamed & is_scaled_up, ["element", "index", "scaling"]]
    for element, index, scaling in scaled_up.drop_duplicates().itertuples(index=False):
        told = (
            f"multiplies its power by {abs(scaling):g}, to far beyond what the grid can carry. If "
            "it is in percent, divide it by 100."
        )
        yield DataFinding.about(
            element, index, plates.column(element, "scaling"), told, times(0.01)
        )
    too_large = powers.loc[is_blamed & ~is_scaled_up, ["element", "index", "value", "column"]]
    for element, index, value, column in too_large.itertuples(index=False):
        unit, number = ("var", value.imag) if value.imag else ("W", value.real)
        prefix, scale = ("k", 1e3) if factor > 1e-3 / 2 else ("", 1e6)
        told = (
            f"is {number:g} M{unit}, far beyond what the grid can carry. If it is in "
            f"{prefix}{unit}, set it to {number / scale:g}."
        )
        yield DataFinding.about(element, index, column, told, times(1 / scale))


def _overload(evidence: Evidence, curve: Curve) -> float:
    """Return the highest flow over its rating that the schedule drives, beyond that at no load."""
    circuit = evidence.network.circuit
    first_mva, last_mva = (
        end_power_mva(circuit, evidence.equations.at_nodes(evidence.polar.voltage_pu(point)))
        for point in (curve.points[0], curve.points[-1])
    )
    is_rated = circuit.ratings.mva[0] > 0
    driven_mva = np.abs(last_mva - first_mva).min(axis=0) / curve.factor
    return largest(driven_mva[is_rated] / circuit.ratings.mva[0, is_rated])


def shunts(plates: Nameplates, circuit: Circuit) -> Iterator[DataFinding]:
    """Name those that dwarf their bus's ratings, or come near its short-circuit power."""
    rows, graph = plates.shunts, circuit.graph
    most_mva = np.fmin(
        5 * graph.sum_at_ends(circuit.ratings.mva[0]),
        0.3 * graph.sum_at_ends(np.abs(circuit.series_admittance[0])),
    )
    node = circuit.names.positions(circuit.nodes, rows["bus"])
    is_wrong = (node >= 0) & (most_mva[node] > 0) & (rows["mva"] > most_mva[node])
    for element, index, _, mva, column in rows[is_wrong].itertuples(index=False):
        message = (
            f"{element} {index} takes {mva:,.4g} MVA at 1 pu, far beyond what its bus can carry. "
            f"Check the unit of its {column}."
        )
        yield DataFinding(element, index, column, message, {column: times(1e-3)})


def wrong_signs(plates: Nameplates) -> Iterator[DataFinding]:
    """A few negative loads stand for generation. If all are, the convention was mistaken."""
    rows = plates.powers[plates.powers["element"].isin(["load", "Load", "bus"])]
    real_mw = rows["value"].to_numpy(dtype=complex).real
    if np.count_nonzero(real_mw) > 1 and (real_mw <= 0).all():
        for element, index, _, value, _, column in rows[real_mw < 0].itertuples(index=False):
            told = f"is {value.real:g}, so this load feeds in. A load draws with a positive sign."
            yield DataFinding.about(element, index, column, told, times(-1))


def swapped_limits(plates: Nameplates, network: Network) -> Iterator[DataFinding]:
    if network.limits is None:
        return
    limits = network.limits.reactive
    for number in np.flatnonzero(limits.range_mvar[0] > limits.range_mvar[1]):
        element, index = limits.generators[number]
        lowest, highest = limits.range_mvar[:, number]
        low, high = (plates.column(element, name) for name in ("min_q", "max_q"))
        told = f"is {lowest:g}, above its {high} of {highest:g}. Swap them."
        swapped = None if element == "dcline" else {low: highest, high: lowest}
        yield DataFinding.about(element, index, low, told)._replace(cure=swapped)


def no_slack_at_all(plates: Nameplates) -> Iterator[DataFinding]:
    has_none = plates.sources is not None and plates.sources.empty
    is_explained = any(each.element == plates.bus_element for each in plates.faults)
    if has_none and len(plates.level_kv) + len(plates.powers) and not is_explained:
        element, index = plates.slack_element, next(iter(plates.unused_slacks), None)
        message = f"The network has no slack in service. {plates.slack_cure}."
        yield DataFinding(element, index, plates.column(element, "slack"), message)


def islands_without_slack(plates: Nameplates, network: Network) -> Iterator[DataFinding]:
    """pandapower and MATPOWER drop such an island, and PyPSA feeds it from its first bus."""
    circuit, powers = network.circuit, plates.powers[plates.powers["value"].abs() > 0]
    if plates.sources is None or plates.sources.empty or powers.empty:
        return
    island, node = circuit.graph.component, circuit.names.positions(circuit.nodes, powers["bus"])
    sources = circuit.names.positions(circuit.nodes, plates.sources)
    lacking_mw = np.abs(sum_by(island, network.scheduled_mw[0], len(island)))
    lacking_mw[island[sources[sources >= 0]]] = 0.0
    is_adrift = (node < 0) | (lacking_mw[island[node]] > 1e-6 * largest(network.scheduled_mw))
    adrift, group = powers[is_adrift], np.where(node < 0, -1, island[node])[is_adrift]
    for members in members_of_each(group):
        buses = pd.unique(adrift["bus"].to_numpy()[members])
        message = f"No slack supplies the power at {named('bus', buses)}. {plates.slack_cure}."
        column = plates.column(plates.slack_element, "slack")
        yield DataFinding(plates.bus_element, buses[0], column, message)
