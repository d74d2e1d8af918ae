"""How the command line prints and saves a result."""

import json
import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..files.drafts import draft_of
from ..labels import counted
from ..plotting.axes import new_axes
from .outcome import Outcome
from .spreadsheets import require_openpyxl, save_csv, save_workbook

_SUFFIXES = {"output": (".xlsx", ".csv", ".json"), "plot": (".png", ".svg", ".pdf")}
#: Of a series, which can have a column for each branch.
_MOST_COLUMNS_PRINTED = 8


def check_targets(options: Namespace) -> None:
    """Find what would keep a result from being saved, before the work is done."""
    cases = options.case if isinstance(options.case, list) else [options.case]
    for option, suffixes in _SUFFIXES.items():
        if (name := getattr(options, option)) is None:
            continue
        path = Path(name)
        if path.suffix.lower() not in suffixes:
            raise ModelError(
                f"--{option} {name}: end the name in {', '.join(suffixes[:-1])} or {suffixes[-1]}."
            )
        if path.is_dir() or not path.parent.is_dir():
            raise ModelError(f"--{option} {name}: give a file in a folder that exists.")
        sources = [Path(case).resolve() for case in cases]
        is_inside = path.resolve().parent in sources
        if options.command == "study" and is_inside and path.suffix.lower() in (".json", ".xlsx"):
            raise ModelError(f"--{option} {name} would count as a case; choose another folder.")
        if path.resolve() in sources or (
            is_inside and path.exists() and options.command != "study"
        ):
            raise ModelError(f"--{option} {name} would overwrite the case; choose another name.")
        if option == "output" and getattr(options, "profiles", None):
            _keep_out_of_profiles(path, Path(options.profiles).expanduser())
        if path.suffix.lower() == ".xlsx":
            require_openpyxl()
    if options.plot:
        new_axes(windowless=True)


def _keep_out_of_profiles(output: Path, profiles: Path) -> None:
    if profiles.resolve() == output.resolve():
        raise ModelError(f"--output {output} would overwrite the profiles; choose another name.")
    if profiles.resolve() == output.resolve().parent and output.suffix.lower() == ".csv":
        raise ModelError(f"--output {output} would count as a profile; choose another folder.")


def deliver(outcome: Outcome, options: Namespace) -> None:
    if names := getattr(options, "given_names", None):
        outcome = replace(
            outcome,
            table=_with_names(outcome.table, names),
            shown=_with_names(outcome.shown, names, is_beside=True),
            sheets={title: _with_names(each, names) for title, each in outcome.sheets.items()},
        )
    try:
        if options.output:
            _save(outcome, Path(options.output), options.command)
        if options.plot:
            ax = new_axes(windowless=True)
            outcome.draw(ax)
            with draft_of(path := Path(options.plot)) as draft:
                ax.figure.savefig(draft, dpi=120, format=path.suffix[1:].lower())
    finally:  # A result that cannot be saved or drawn is still worth having.
        print(_json(outcome) if options.json else _readable(outcome, options))


def _with_names(
    table: pd.DataFrame, names: dict[str, str], is_beside: bool = False
) -> pd.DataFrame:
    """Add the user's names. In a file they come last, so that no other column moves."""
    for column in table.columns.intersection(["edge", "outage", "bus", "node"], sort=False):
        labels = table[column].astype(str)
        labels = "bus " + labels if column == "bus" else labels
        own = labels.str.replace(r"^(trafo3w)_.v", r"\1", regex=True).map(names)
        if own.notna().any():
            place = table.columns.get_loc(column) + 1 if is_beside else table.shape[1]
            table = table.copy()
            table.insert(place, f"{column}_name", own)
    return table


def _save(outcome: Outcome, path: Path, command: str) -> None:
    if path.suffix.lower() == ".json":
        with draft_of(path) as draft:
            draft.write_text(_json(outcome), encoding="utf-8")
    elif path.suffix.lower() == ".xlsx":
        summary = pd.DataFrame({"summary": outcome.text.splitlines()})
        save_workbook({**(outcome.sheets or {command: outcome.table}), "summary": summary}, path)
    elif command != "study":  # A study has saved its own rows.
        save_csv(outcome.table, path)


def _readable(outcome: Outcome, options: Namespace) -> str:
    lines, shown = [outcome.text], outcome.shown.head(getattr(options, "top", len(outcome.shown)))
    is_too_wide = options.command == "series" and len(shown.columns) > _MOST_COLUMNS_PRINTED
    shown = shown.iloc[:, :_MOST_COLUMNS_PRINTED] if is_too_wide else shown
    if len(shown):
        shown = shown.astype(object).where(shown.notna(), "")
        lines += ["", shown.map(_rounded).to_string(index=False)]
    if more := len(outcome.shown) - len(shown):
        lines.append(f"{counted(more, 'more row')}; see --top, --output and --json.")
    if more := len(outcome.shown.columns) - len(shown.columns):
        lines.append(f"{counted(more, 'more column')}; see --output and --json.")
    return "\n".join(lines)


def _rounded(cell: Any) -> Any:
    return f"{cell:.5g}" if isinstance(cell, float) else cell


def _json(outcome: Outcome) -> str:
    content = {**outcome.facts, "message": outcome.text, "table": outcome.table.to_dict("records")}
    return json.dumps(_plain(content), allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    """JSON has neither NaN nor infinity, so both become null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    is_not_finite = isinstance(value, float) and not math.isfinite(value)
    return None if value is pd.NA or value is pd.NaT or is_not_finite else value
