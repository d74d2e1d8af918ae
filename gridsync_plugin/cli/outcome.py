"""What a command has found, before it is printed or saved."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..grid.state import Verdict
from ..labels import counted
from .exit_codes import NO_STATE, SOLVED, UNDECIDED


@dataclass(frozen=True)
class Outcome:
    exit_code: int
    text: str
    #: What ``--json`` gives beside the table.
    facts: dict[str, Any]
    table: pd.DataFrame
    #: The rows and columns that are worth printing, most important first.
    shown: pd.DataFrame
    draw: Callable[[Any], Any]
    #: What a workbook gets, by sheet, if that is more than the table.
    sheets: Mapping[str, pd.DataFrame] = field(default_factory=dict)


def exit_code(verdicts: Iterable[str]) -> int:
    found = set(verdicts)
    if Verdict.UNDECIDED in found:
        return UNDECIDED
    return NO_STATE if found & {Verdict.NO_STATE, Verdict.INFEASIBLE} else SOLVED


def tally(verdicts: pd.Series, noun: str) -> str:
    counts = ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.value_counts().items())
    return f"{counted(len(verdicts), noun)}: {counts}."


def side_by_side(*drawings: Callable[..., Any]) -> Callable[[Any], None]:
    """Return an `Outcome.draw` that gives each drawing its own ``ax``."""

    def draw(ax: Any) -> None:
        figure = ax.figure
        ax.set_visible(False)
        figure.set_size_inches(6.5 * len(drawings), 5)
        for drawing, own in zip(drawings, figure.subplots(1, len(drawings)), strict=True):
            drawing(ax=own)

    return draw
