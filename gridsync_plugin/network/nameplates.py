"""A network's data as its user typed it, in one form for all hosts, to be checked for slips."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd


class DataFinding(NamedTuple):
    """What is wrong, and its cure."""

    element: str
    #: The element's own index.
    label: Hashable
    column: str
    message: str
    #: By column: the value to try, or a function of the present one.
    cure: Mapping[str, Any] | None = None

    @classmethod
    def about(cls, element: str, label: Any, column: str, told: str, cure: Any = None) -> Self:
        """Blame one cell. ``told`` goes on from its name, and ``cure`` is for that cell."""
        message = f"{column} of {element} {label} {told}"
        return cls(element, label, column, message, None if cure is None else {column: cure})


def cells_to_cure(findings: Iterable[DataFinding]) -> Iterator[tuple[str, Any, str, Any]]:
    """Yield the element, its index, the column and the cure."""
    for each in findings:
        for column, cure in (each.cure or {}).items():
            yield each.element, each.label, column, cure


def times(factor: float) -> Callable[[Any], Any]:
    return lambda value: value * factor


def cured(value: Any, cure: Any) -> Any:
    return cure(value) if callable(cure) else cure


#: The further columns of each table, after ``element`` and ``index``.
_COLUMNS = {
    "lines": ["bus0", "bus1", "length_km", "type"],
    "windings": ["bus", "rated_kv", "column"],
    "powers": ["bus", "value", "scaling", "column"],
    "shunts": ["bus", "mva", "column"],
    "set_points": ["vm_pu", "column"],
    "parameters": ["value", "column", "bus", "typical"],
}


@dataclass(frozen=True, eq=False)
class Nameplates:
    """Only elements in service are listed. What a host does not know is NaN, or has no row."""

    #: The nominal voltage by bus.
    level_kv: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    #: ``length_km`` is NaN where the impedance does not follow from it.
    lines: pd.DataFrame = field(default_factory=lambda: table("lines", []))
    #: A row for each side of a transformer.
    windings: pd.DataFrame = field(default_factory=lambda: table("windings", []))
    #: ``value`` is the column's value, in MW or in j Mvar. Times ``scaling``, it enters the bus.
    powers: pd.DataFrame = field(default_factory=lambda: table("powers", []))
    #: ``mva`` is the size of what the column makes it take at 1 pu.
    shunts: pd.DataFrame = field(default_factory=lambda: table("shunts", []))
    set_points: pd.DataFrame = field(default_factory=lambda: table("set_points", []))
    #: The branches' numbers, each with a bus of its level, and a value that is usual anywhere.
    parameters: pd.DataFrame = field(default_factory=lambda: table("parameters", []))
    #: The buses with an element that can be the slack. None if the host does not need one.
    sources: pd.Index | None = None
    #: The host's name for a bus, and the element and the cure for a missing slack.
    bus_element: str = "bus"
    slack_element: str = ""
    slack_cure: str = ""
    #: Those of these elements that are out of service.
    unused_slacks: Sequence[Hashable] = ()
    #: The host's column for a quantity, by (element, quantity) or by the quantity alone.
    columns: Mapping[Hashable, str] = field(default_factory=dict)
    #: The level that the host assumes where none is given.
    default_kv: float = np.nan
    #: Mistakes that only this host allows.
    faults: Sequence[DataFinding] = ()
    #: What its solver fails on, or reads otherwise than we do. It counts where that has shown.
    quirks: Sequence[DataFinding] = ()

    def column(self, element: str, quantity: str) -> str:
        return self.columns.get((element, quantity), self.columns.get(quantity, quantity))


def table(kind: str, parts: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    """Stack parts of (element, index, *columns). A column may be one value for all its rows."""
    names, frames = ["element", "index", *_COLUMNS[kind]], []
    for element, index, *columns in parts:
        if len(index):
            plain = [each if np.isscalar(each) else np.asarray(each) for each in columns]
            values = [element, np.asarray(index, object), *plain]
            frames.append(pd.DataFrame(dict(zip(names, values, strict=True))))
    if not frames:
        return pd.DataFrame(columns=names, dtype=float)
    return pd.concat(frames, ignore_index=True)
