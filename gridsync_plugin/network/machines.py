"""Chooses the machines of the classical model, and gathers their data."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..grid.parsing import numbers
from ..labels import element_name, listing
from ..linalg.arrays import Bools, Floats
from .model import Machines
from .options import ModelOptions

#: Each of these is an option, and the name of an input column.
MACHINE_DATA = ("xd_prime", "inertia", "damping")


def choose(candidates: Machines, wanted: Any) -> Bools:
    """Read ``machines``: labels, or the names of whole tables."""
    labels, chosen = candidates.table.index, candidates.is_default
    if wanted is not None:
        chosen = np.zeros(len(labels), dtype=bool)
        for entry in [wanted] if isinstance(wanted, str) or wanted in list(labels) else wanted:
            is_table = isinstance(entry, str) and entry in labels.levels[0]
            chosen |= (
                labels.isin([entry], level=0) if is_table else _mask(labels, entry, "machines")
            )
    if not chosen.any():
        raise ModelError("The classical model needs a machine; add one, or choose with machines=.")
    return chosen


def machine_table(
    candidates: Machines, row: int, chosen: Bools, options: ModelOptions
) -> pd.DataFrame:
    """Take each value from its option, else from its column, else from an estimate."""
    power_mva = candidates.power_mva[row, chosen]
    table = candidates.table.loc[chosen, ["bus"]].assign(p_mw=power_mva.real, q_mvar=power_mva.imag)
    for name, estimate in _estimates(np.abs(power_mva.real)).items():
        values = _given(candidates.table, name, options.get(name))[chosen]
        is_bad = np.isinf(values) | (values < 0 if name == "damping" else values <= 0)
        if is_bad.any():
            raise ModelError(
                f"The {name} of {listing(table.index[is_bad], element_name)} is "
                f"{values[is_bad][0]:g}; set it to a positive number."
            )
        table[name] = np.where(np.isnan(values), estimate, values)
        table[f"{name}_estimated"] = np.isnan(values)
    return table


def _estimates(power_mw: Floats) -> dict[str, Floats]:
    """Nishikawa and Motter's fits to the dispatch. Unknown damping is left out."""
    return {
        "xd_prime": np.minimum(92.8 * np.maximum(power_mw, 1.0) ** -1.3, 1.0),
        "inertia": np.maximum(0.04 * power_mw, 0.1),
        "damping": np.zeros(len(power_mw)),
    }


def _given(table: pd.DataFrame, name: str, option: Any) -> Floats:
    if option is not None and not isinstance(option, Mapping | pd.Series):
        if np.ndim(option):
            raise ModelError(f"Give {name} as one number, or as a mapping by machine label.")
        return numbers(option, len(table), name, "machine")
    cells = table.get(name, pd.Series(np.nan, table.index)).to_numpy(dtype=object, copy=True)
    position = {label: number for number, label in enumerate(table.index)}
    for label, value in {} if option is None else option.items():
        row = position[label] if label in position else _mask(table.index, label, name).argmax()
        cells[row] = value
    values = np.full(len(table), np.nan)
    for row in np.flatnonzero(pd.notna(cells)):
        told = f"{name} of {element_name(table.index[row])}"
        values[row] = numbers(cells[row], 1, told, "machine")[0]
    return values


def _mask(labels: pd.MultiIndex, label: Hashable, option: str) -> Bools:
    """Find a full label, or a name that only one machine has."""
    found = np.array([label in (full, full[1]) for full in labels], dtype=bool)
    if found.sum() != 1:
        raise ModelError(
            f"{option} names {label!r}, which is not exactly one element in service. "
            f"Use labels such as {listing(labels, repr)}."
        )
    return found
