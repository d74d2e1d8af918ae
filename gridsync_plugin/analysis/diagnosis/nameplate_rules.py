"""Slips in voltage levels and lengths, which show without any calculation."""

from collections.abc import Collection, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...labels import element_name
from ...linalg.arrays import Bools, Floats
from ...network.nameplates import DataFinding, Nameplates

#: No grid has run above this.
_HIGHEST_KV = 1200
#: Rated and nominal voltages that are further apart than this do not belong together.
_LEVEL_RATIO = 1.3
#: A line type does not belong on a level of this many times its own.
_TYPE_RATIO = 1.9
#: Nothing works beyond these lengths: so many kilometres for each kV, and so many in all.
_MOST_KM_PER_KV, _MOST_KM = 12.5, 1500
_SET_POINTS_PU = (0.5, 1.5)


def volts(plates: Nameplates, odd: Collection[Hashable]) -> Iterator[DataFinding]:
    """A bus's level is in V if it is beyond any grid's, or 1000 times what its branches say."""
    level_kv, lines, sides = plates.level_kv, plates.lines, plates.windings
    lines = lines[~lines[["bus0", "bus1"]].isin(odd).any(axis=1)]  # Those buses are to blame.
    start_kv, end_kv = _at(plates, lines["bus0"]), _at(plates, lines["bus1"])
    suspects = [
        lines["bus0"][_is_thousandfold(start_kv, end_kv)],
        lines["bus1"][_is_thousandfold(end_kv, start_kv)],
        sides["bus"][_is_thousandfold(_at(plates, sides["bus"]), sides["rated_kv"].to_numpy())],
    ]
    is_wrong = (level_kv > _HIGHEST_KV).to_numpy()
    for buses in suspects:
        is_wrong = is_wrong | level_kv.index.isin(buses)
    element, column = plates.bus_element, plates.column(plates.bus_element, "level")
    for bus, kv in level_kv[is_wrong].items():
        told = f"is {kv:g} kV. If it is in V, set it to {kv / 1000:g}."
        yield DataFinding.about(element, bus, column, told, kv / 1000)


def odd_levels(plates: Nameplates) -> Iterator[DataFinding]:
    """A bus is at the wrong level if all its branches agree on another, and not by one winding."""
    lines, sides = plates.lines, plates.windings
    claims = [sides[["bus"]].assign(kv=sides["rated_kv"], weight=1)]
    for near, far in [("bus0", "bus1"), ("bus1", "bus0")]:
        far_kv = _at(plates, lines[far])
        # A line that is not made for its far end's level speaks for this end's.
        kv = np.where(far_kv > _TYPE_RATIO * _rated_kv(lines), _at(plates, lines[near]), far_kv)
        claims.append(pd.DataFrame({"bus": lines[near], "kv": kv, "weight": 2}))
    if not (claims := [each.dropna() for each in claims if len(each.dropna())]):
        return
    by_bus = pd.concat(claims).groupby("bus", sort=False)
    own = by_bus.agg(low=("kv", "min"), high=("kv", "max"), weight=("weight", "sum"))
    own = own.assign(level_kv=plates.level_kv)
    own = own[_differ(own["low"], own["level_kv"]) & ~_differ(own["low"], own["high"])]
    own = own[own["weight"] > 1].sort_values(["weight", "level_kv"], ascending=False, kind="stable")
    element, column = plates.bus_element, plates.column(plates.bus_element, "level")
    named: set[Hashable] = set()
    for bus, kv, _, _, level_kv in own.itertuples():
        attached = lines[(lines["bus0"] == bus) | (lines["bus1"] == bus)]
        # The far end of a spur sees the wrong level in its one neighbour.
        if named.isdisjoint([*attached["bus0"], *attached["bus1"]]):
            named.add(bus)
            told = f"is {level_kv:g} kV, but all its branches are for {kv:g} kV: set it to {kv:g}."
            if len(attached) == 1:
                line = element_name(tuple(attached.iloc[0, :2]))
                told += f" Or else {line} should be a transformer."
            yield DataFinding.about(element, bus, column, told, kv)


def line_types(plates: Nameplates, is_troubled: bool) -> Iterator[DataFinding]:
    lines = plates.lines.assign(level_kv=_at(plates, plates.lines["bus0"]))
    is_wrong = lines["level_kv"] > (_TYPE_RATIO if is_troubled else 9) * _rated_kv(lines)
    for element, index, *_, name, kv in _rows(lines[is_wrong]):
        told = f"is {name}, which is not made for {kv:g} kV. Choose one that is."
        yield DataFinding.about(element, index, plates.column(element, "type"), told)


def _rated_kv(lines: pd.DataFrame) -> Floats:
    """The hosts' standard types end in their rated voltage, but for the low-voltage cables."""
    names = lines["type"].astype(str)
    rated_kv = names.str.extract(r"[ /](\d+(?=\ kV$)|\d+\.\d$)")[0].astype(float)
    return rated_kv.mask(names.str.startswith("NAYY"), 1.0).clip(lower=1).to_numpy()


def windings(plates: Nameplates) -> Iterator[DataFinding]:
    sides = plates.windings.assign(level_kv=_at(plates, plates.windings["bus"]))
    level_kv, rated_kv = sides["level_kv"].to_numpy(), sides["rated_kv"].to_numpy()
    sides["misfits"] = _differ(level_kv, rated_kv) & ~_is_thousandfold(level_kv, rated_kv)
    if not sides["misfits"].any():
        return
    is_suspect = sides.groupby(["element", "index"], sort=False)["misfits"].transform("any")
    for (element, index), own in sides[is_suspect].groupby(["element", "index"], sort=False):
        rated, levels = (
            "/".join(f"{kv:g}" for kv in own[name]) for name in ("rated_kv", "level_kv")
        )
        told = f"{element} {index} is rated {rated} kV, but its buses are at {levels} kV."
        if not _differ(np.sort(own["rated_kv"]), np.sort(own["level_kv"])).any():
            ends = [plates.column(element, end) for end in ("bus0", "bus1")]
            swapped = dict(zip(ends, own["bus"].iloc[::-1], strict=True)) if len(own) == 2 else None
            message = f"{told} Its sides are swapped: exchange its buses."
            yield DataFinding(element, index, ends[0], message, swapped)
            continue
        wrong = own[own["misfits"]]
        bus, column, rated_kv, kv = wrong.iloc[0][["bus", "column", "rated_kv", "level_kv"]]
        cure = f"Correct its {column}, its standard type, or the level of bus {bus}."
        if _is_thousandfold(rated_kv, kv):
            cure = f"If {column} is in V, set it to {rated_kv / 1000:g}."
        is_typed = own["column"].duplicated().any()
        levels_kv = None if is_typed else dict(wrong[["column", "level_kv"]].to_numpy())
        yield DataFinding(element, index, column, f"{told} {cure}", levels_kv)


def lines_between_levels(plates: Nameplates) -> Iterator[DataFinding]:
    lines = plates.lines
    lines = lines.assign(start_kv=_at(plates, lines["bus0"]), end_kv=_at(plates, lines["bus1"]))
    level = plates.column(plates.bus_element, "level")
    low_kv, high_kv = np.sort(lines[["start_kv", "end_kv"]].to_numpy()).T
    is_wrong = _differ(low_kv, high_kv) & ~_is_thousandfold(high_kv, low_kv)
    for element, index, start, end, _, _, start_kv, end_kv in _rows(lines[is_wrong]):
        message = (
            f"{element} {index} joins bus {start} at {start_kv:g} kV to bus {end} at {end_kv:g} "
            f"kV. Use a transformer, or correct the bus or its {level}."
        )
        yield DataFinding(element, index, plates.column(element, "bus1"), message)


def set_points(plates: Nameplates) -> Iterator[DataFinding]:
    rows, (lowest, highest) = plates.set_points, _SET_POINTS_PU
    is_wrong = (rows["vm_pu"] < lowest) | (rows["vm_pu"] > highest)
    for element, index, vm_pu, column in _rows(rows[is_wrong]):
        told = f"is {vm_pu:g}. Give it in per unit, near 1."
        yield DataFinding.about(element, index, column, told, 1.0)


def lengths(plates: Nameplates) -> Iterator[DataFinding]:
    lines = plates.lines
    lines = lines.assign(level_kv=np.fmax(_at(plates, lines["bus0"]), _at(plates, lines["bus1"])))
    most_km = np.minimum(_MOST_KM_PER_KV * lines["level_kv"], _MOST_KM)
    is_wrong = (lines["length_km"] > most_km) & (lines["level_kv"] != plates.default_kv)
    is_wrong |= lines["length_km"] <= 0
    longest_first = lines[is_wrong].sort_values("length_km", ascending=False)
    for element, index, _, _, km, _, kv in _rows(longest_first):
        cure, cured_km = f"If it is in metres, set it to {km / 1000:g}.", km / 1000
        if km <= 0:
            cure, cured_km = "Make it positive, or join its buses.", -km
        told = f"is {km:g} km, at {kv:g} kV. {cure}"
        yield DataFinding.about(element, index, plates.column(element, "length"), told, cured_km)


def default_levels(plates: Nameplates, factor: float) -> Iterator[DataFinding]:
    """Impedances in per unit on 1 kV are common, so this counts only far from a solution."""
    level_kv, lines = plates.level_kv, plates.lines
    has_line = level_kv.index.isin([*lines["bus0"], *lines["bus1"]])
    is_default = has_line & (level_kv == plates.default_kv)
    element, column = plates.bus_element, plates.column(plates.bus_element, "level")
    for bus in level_kv.index[is_default & (not factor > 0.1)]:
        told = (
            f"is still at its default of {plates.default_kv:g} kV, and its lines' impedance "
            "counts in ohms. Set the voltage level."
        )
        yield DataFinding.about(element, bus, column, told)


def _at(plates: Nameplates, buses: pd.Series) -> Floats:
    return plates.level_kv.reindex(buses.to_numpy()).to_numpy(dtype=float)


def _rows(table: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    return table.itertuples(index=False, name=None)


def _differ(first_kv: Floats, second_kv: Floats) -> Bools:
    return (first_kv > _LEVEL_RATIO * second_kv) | (second_kv > _LEVEL_RATIO * first_kv)


def _is_thousandfold(high_kv: Floats, low_kv: Floats) -> Bools:
    return (high_kv > 800 * low_kv) & (high_kv < 1250 * low_kv)
