"""Numbers that stand out where the grid gives way. Each is a finding only if its cure works."""

from collections.abc import Collection, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...network.nameplates import DataFinding, Nameplates, times
from ...network.ybus import end_power_mva
from .evidence import Evidence

_MOST_BY_BURDEN, _MOST_BY_SIZE = 5, 5
#: A number stands out at this multiple of what is typical, or of the largest of its kind.
_TIMES_TYPICAL, _TIMES_LARGEST = 5.0, 2.0
#: With fewer of a kind, the host's usual value stands in for theirs.
_FEWEST_PEERS = 4
_USUAL_SET_POINTS_PU = (0.88, 1.12)
#: These do harm also where they are too small.
_RATINGS = "sn_|s_nom"


class Suspect(NamedTuple):
    finding: DataFinding
    #: Its multiple of the largest of its kind.
    excess: float


def placed_powers(plates: Nameplates, evidence: Evidence) -> pd.DataFrame:
    """Return the powers that count, by their ``burden`` on the limit: their term in λP + γQ."""
    circuit, powers = evidence.network.circuit, plates.powers
    node = circuit.names.positions(circuit.nodes, powers["bus"])
    power_mva = (powers["value"] * powers["scaling"]).to_numpy(dtype=complex)
    multiplier = 0 * power_mva if evidence.multiplier is None else evidence.multiplier[node]
    powers = powers.assign(size=np.abs(power_mva), burden=-(multiplier.conj() * power_mva).real)
    powers = powers[(node >= 0) & (powers["size"] > 0)]
    return powers.sort_values(["burden", "size"], ascending=False, kind="stable")


def burden_shares(plates: Nameplates, evidence: Evidence) -> pd.Series:
    """Return the elements that lower the limit, each with its share in that, the largest first."""
    powers = placed_powers(plates, evidence)
    burden = powers.groupby(["element", "index"], sort=False)["burden"].sum()
    burden = burden[burden > 0].sort_values(ascending=False, kind="stable")
    return burden / burden.sum()


def suspects(
    plates: Nameplates, evidence: Evidence | None, flagged: Collection[Any]
) -> list[Suspect]:
    """Return the oddest first. ``flagged`` has the elements that some rule has named."""
    found = [*_parameters(plates, evidence, flagged), *_set_points(plates)]
    found += _powers(plates, evidence) if evidence else []
    return sorted(found, key=lambda each: (each.finding[:2] not in flagged, -each.excess))


def _powers(plates: Nameplates, evidence: Evidence) -> Iterator[Suspect]:
    powers = placed_powers(plates, evidence)
    total_burden = powers["burden"].clip(lower=0).sum()
    for row in powers.head(_MOST_BY_BURDEN).to_dict("records"):
        element, index, column, size = (row[key] for key in ("element", "index", "column", "size"))
        others = powers[(powers["element"] != element) | (powers["index"] != index)]
        if others.empty:
            return
        alike = others[(others["element"] == element) & (others["column"] == column)]
        unit, number = ("var", row["value"].imag) if row["value"].imag else ("W", row["value"].real)
        told = f"is {number:g} M{unit}"
        if len(alike) > 1 and np.sign(row["value"]) not in np.sign(alike["value"].to_numpy()):
            message = f"{told}, and the only one of its sign. Perhaps it should be {-number:g}."
            yield Suspect(DataFinding.about(element, index, column, message, times(-1)), 1.0)
        excess = size / others["size"].max()
        peers = (alike if len(alike) else others)["size"]
        typical = peers.median()
        dominates = size > 10 * typical and row["burden"] > total_burden / 2
        if excess < _TIMES_LARGEST and not dominates:
            continue
        if is_scaled := abs(row["scaling"]) >= 10:
            column, number = plates.column(element, "scaling"), abs(row["scaling"])
            told = f"multiplies its power by {number:g}"
        divisors = _powers_of_ten(size / typical)
        if peers.min() / 3 <= size / 1000 <= others["size"].max() and not is_scaled:
            divisors = [1000.0, *(each for each in divisors if each != 1000)]
        for divisor in divisors:
            is_unit = divisor == 1000 and not is_scaled
            cure = f"If it is in k{unit}, set it to" if is_unit else "Perhaps it should be"
            message = (
                f"{told}, where {typical:.3g} M{unit} is typical. {cure} {number / divisor:g}."
            )
            finding = DataFinding.about(element, index, column, message, times(1 / divisor))
            yield Suspect(finding, excess)


def _parameters(
    plates: Nameplates, evidence: Evidence | None, flagged: Collection[Any]
) -> Iterator[Suspect]:
    rows = plates.parameters[plates.parameters["value"].abs() > 0]
    if rows.empty:
        return
    level_kv = plates.level_kv.reindex(rows["bus"].to_numpy()).to_numpy()
    rows = rows.assign(level_kv=np.nan_to_num(level_kv), way=1)
    ratings = rows[rows["column"].str.match(_RATINGS)].assign(way=-1)
    rows = pd.concat([rows, ratings], ignore_index=True)
    rows["size"] = rows["value"].abs() ** rows["way"]
    kinds = rows.groupby(["element", "column", "level_kv", "way"])["size"]
    has_peers, usual = kinds.transform("size") >= _FEWEST_PEERS, rows["typical"] ** rows["way"]
    rows["typical"] = kinds.transform("median").where(has_peers, usual)
    is_largest = kinds.rank(method="first", ascending=False) == 1
    second = rows["size"].mask(is_largest).groupby(kinds.ngroup()).transform("max")
    largest_other = second.where(is_largest, kinds.transform("max"))
    rows["excess"] = rows["size"] / np.fmax(largest_other, 3 * usual * ~has_peers)
    rows = rows[rows["size"] >= _TIMES_TYPICAL * rows["typical"] * np.where(has_peers, 1, 4)]
    rows = rows.sort_values("excess", ascending=False, kind="stable")
    near = {*flagged, *_strained(evidence)}
    is_near = [label in near for label in zip(rows["element"], rows["index"], strict=True)]
    is_oddest = (np.arange(len(rows)) < _MOST_BY_SIZE) & (rows["excess"] >= _TIMES_LARGEST)
    is_chosen = is_oddest | np.array(is_near, dtype=bool)
    for row in rows[is_chosen].to_dict("records"):
        element, index, column, way = row["element"], row["index"], row["column"], row["way"]
        typical = row["typical"] ** way
        told = f"is {row['value']:g}, where {typical:.3g} is typical."
        for factor in np.power(_powers_of_ten(row["size"] / row["typical"]), -way):
            message = f"{told} Check its unit: perhaps it should be {row['value'] * factor:g}."
            finding = DataFinding.about(element, index, column, message, times(factor))
            yield Suspect(finding, row["excess"])


def _set_points(plates: Nameplates) -> Iterator[Suspect]:
    rows = plates.set_points[~plates.set_points["vm_pu"].between(*_USUAL_SET_POINTS_PU)]
    for element, index, vm_pu, column in rows.head(_MOST_BY_SIZE).itertuples(index=False):
        told = f"is {vm_pu:g} pu, where about 1 is typical."
        yield Suspect(DataFinding.about(element, index, column, told, 1.0), 100 * (vm_pu - 1) ** 2)


def _strained(evidence: Evidence | None) -> list[tuple[str, Hashable]]:
    """Return the branches whose impedance lowers the limit most."""
    if evidence is None or evidence.curve is None:
        return []
    circuit, equations, curve = evidence.network.circuit, evidence.equations, evidence.curve
    voltage_pu = equations.at_nodes(evidence.polar.voltage_pu(curve.points[-1]))
    carried_mva = np.abs(end_power_mva(circuit, voltage_pu)).max(axis=0)
    at_start, at_end = curve.multiplier[equations.bus_of][circuit.graph.ends]
    burden = carried_mva * np.abs(at_start - at_end)
    edges = circuit.edges[np.argsort(-burden)[:_MOST_BY_BURDEN]]
    return [(kind.split("_")[0], index) for kind, index in edges]


def _powers_of_ten(ratio: float) -> list[float]:
    """Return the likeliest slips behind this ratio. That of a unit, 1000, gets the benefit."""
    decades = np.log10(ratio)
    likeliest = 1000.0 if 2.3 < decades < 4 else float(10 ** max(1, round(decades)))
    return [likeliest, 10 * likeliest] if likeliest < 1000 else [likeliest]
