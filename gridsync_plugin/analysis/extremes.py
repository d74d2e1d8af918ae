"""Keeps the extremes of many scenarios, by branch and by bus, and nothing else of them."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..grid.ratings import is_overloaded
from ..grid.state import Verdict
from ..grid.voltage_band import VoltageBand
from ..linalg.arrays import Bools, Floats, Ints
from ..network.solution import Solution
from ..solvers.sine.estimate import is_doubtful

#: From the best to the worst.
SEVERITY = (
    Verdict.NORMAL, Verdict.APPROXIMATE, Verdict.BOUNDARY, Verdict.ISLANDED,
    Verdict.UNDECIDED, Verdict.NO_STATE, Verdict.INFEASIBLE,
)  # fmt: skip
_RANKS = {verdict: rank for rank, verdict in enumerate(SEVERITY)}


class Spread(NamedTuple):
    """By column: the extremes, their scenarios, and how many scenarios are beyond the limit."""

    highest: Floats
    at_highest: Ints
    lowest: Floats
    at_lowest: Ints
    beyond: Ints

    @classmethod
    def blank(cls, count: int) -> Self:
        highest, lowest = np.full((2, count), np.nan)
        return cls(highest, np.full(count, -1), lowest, np.full(count, -1), np.zeros(count, int))

    @classmethod
    def of(cls, values: Floats, scenarios: Ints, beyond: Ints, places_lowest: bool = False) -> Self:
        """``values`` is scenarios × columns, and ``beyond`` names a column for each violation."""
        # Unlike argmax, this runs along the rows and passes over NaN. A tie goes to the earliest.
        order = np.argsort(scenarios)[::-1]
        earliness = (np.argsort(order) + 1).astype(np.min_scalar_type(len(order)))[:, None]

        def place(extreme: Floats) -> Ints:
            return np.append(-1, scenarios[order])[((values == extreme) * earliness).max(axis=0)]

        highest, lowest = np.fmax.reduce(values), np.fmin.reduce(values)
        at_highest, count = place(highest), np.bincount(beyond, minlength=values.shape[1])
        return cls(
            highest, at_highest, lowest, place(lowest) if places_lowest else at_highest, count
        )


class Extremes:
    """The `Spread` of each label that was ever seen. NaN and −1 stand for nothing seen."""

    def __init__(self, labels: pd.Index) -> None:
        self.labels, self.spread = labels, Spread.blank(len(labels))

    def places(self, labels: pd.Index) -> Ints:
        """Return where these labels stand, and add those that are new."""
        if labels.equals(self.labels):
            return np.arange(len(labels))
        if len(new := labels[self.labels.get_indexer(labels) < 0]):
            self.labels = self.labels.append(new)
            longer: Any = map(np.append, self.spread, Spread.blank(len(new)))
            self.spread = Spread(*longer)
        return self.labels.get_indexer(labels)

    def add(self, places: Ints, new: Spread) -> None:
        self.spread.beyond[places] += new.beyond
        for first, is_worse in [(0, np.greater), (2, np.less)]:
            (kept, kept_at), (value, at) = self.spread[first : first + 2], new[first : first + 2]
            before = kept[places]
            is_new = is_worse(value, before) | (np.isnan(before) & (at >= 0))
            is_new |= (value == before) & (at < kept_at[places])
            kept[places[is_new]], kept_at[places[is_new]] = value[is_new], at[is_new]


class Survey(NamedTuple):
    """What is kept of some scenarios. The violations are (scenario, column, value)."""

    by_scenario: dict[str, Any]
    loading: Spread
    overloads: tuple[Ints, Ints, Floats]
    voltage: Spread | None = None
    outside: tuple[Ints, Ints, Floats] | None = None


def verdicts_of(found: Solution) -> dict[str, Any]:
    """Return the severity, the doubt and the factor of each scenario."""
    is_unsure, count = np.zeros(len(found.verdicts), dtype=bool), len(found.verdicts)
    if found.mismatch_pu is not None:
        is_unsure = is_doubtful(found.used_voltage_pu().min(axis=1), found.mismatch_pu)
    return {
        "severity": np.array([_RANKS.get(verdict, 0) for verdict in found.verdicts]),
        "is_doubtful": is_unsure,
        "factor": np.full(count, np.nan) if found.factor is None else found.factor,
    }


def survey(
    scenarios: Ints,
    percent: Floats,
    limit_percent: Floats | float,
    voltage_pu: Floats | None,
    band: VoltageBand | None,
) -> Survey:
    """Hold scenarios × edges and scenarios × nodes against their limits."""

    def beyond(values: Floats, is_beyond: Bools) -> tuple[Ints, Ints, Floats]:
        rows, columns = np.divmod(np.flatnonzero(is_beyond), values.shape[1] or 1)
        return rows, columns, values[rows, columns]

    rows, edges, over = beyond(percent, is_overloaded(percent, limit_percent))
    by_scenario = {
        "max_loading_percent": np.fmax.reduce(percent, axis=1, initial=np.nan),
        "overloads": np.bincount(rows, minlength=len(scenarios)),
    }
    found = Survey(
        by_scenario, Spread.of(percent, scenarios, edges), (scenarios[rows], edges, over)
    )
    if voltage_pu is None or band is None:
        return found
    voltage_pu = voltage_pu.take(band.node, axis=1)
    rows, buses, outside = beyond(voltage_pu, band.is_outside(voltage_pu))
    by_scenario["min_vm_pu"] = np.fmin.reduce(voltage_pu, axis=1)
    by_scenario["max_vm_pu"] = np.fmax.reduce(voltage_pu, axis=1)
    by_scenario["voltage_violations"] = np.bincount(rows, minlength=len(scenarios))
    return found._replace(
        voltage=Spread.of(voltage_pu, scenarios, buses, True),
        outside=(scenarios[rows], buses, outside),
    )


class Rows:
    """The worst of what each row has seen: a row is a step, or an outage."""

    def __init__(self, count: int) -> None:
        self.values = {name: np.full(count, blank) for name, (blank, _) in _RULES.items()}

    def add(self, rows: Ints, found: dict[str, Any]) -> None:
        for name in found:
            _RULES[name][1].at(self.values[name], rows, found[name])

    def frame(self, index: pd.Index, columns: str) -> pd.DataFrame:
        own = self.values | {"trusted": ~self.values["is_doubtful"]}
        own["verdict"] = pd.Series(np.array(SEVERITY, dtype=object)[own["severity"]], dtype=object)
        return pd.DataFrame({name: own[name] for name in columns.split()}).set_axis(index)


_RULES: dict[str, tuple[Any, np.ufunc]] = {
    "severity": (0, np.maximum),
    "is_doubtful": (False, np.logical_or),
    **dict.fromkeys(["overloads", "voltage_violations"], (0, np.add)),
    **dict.fromkeys(["factor", "min_vm_pu"], (np.nan, np.fmin)),
    **dict.fromkeys(["max_loading_percent", "max_vm_pu", "losses_mw"], (np.nan, np.fmax)),
    **dict.fromkeys(["cut_off_mw", "lost_load_mw", "lost_generation_mw"], (0.0, np.fmax)),
}


def as_objects(labels: Iterable[Hashable]) -> Any:
    """Tuples stay whole."""
    return np.fromiter(labels, dtype=object)


def labels_at(labels: Iterable[Hashable], numbers: Ints, index: Any = None) -> pd.Series:
    """Return the labels with these numbers, and None for −1."""
    return pd.Series(as_objects([*labels, None])[numbers], index, dtype=object, copy=False)
