"""Checks of transformers and stepped shunts, whose data may stand in a characteristic table."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError, warn
from ...labels import named
from ...linalg.arrays import Bools
from .checks import numbers_in

_WINDINGS = {"trafo": [""], "trafo3w": ["_hv", "_mv", "_lv"]}


def apply_step_tables(work: Any) -> None:
    """Put the present step's data into a working copy's own columns, where it gets checked."""
    for name, windings in _WINDINGS.items():
        table = work[name]
        if (is_used := _uses_table(table, "tap_dependency_table")).any():
            columns = [f"{kind}{side}_percent" for side in windings for kind in ("vk", "vkr")]
            wanted = [*columns, "voltage_ratio", "angle_deg"]
            rows = _rows_at_steps(work, name, is_used, "tap_pos", "trafo", wanted)
            _overwrite(table, is_used, rows[columns])
            _warn_of_shared_steps(name, table[is_used])
    if (is_used := _uses_table(work.shunt, "step_dependency_table")).any():
        rows = _rows_at_steps(work, "shunt", is_used, "step", "shunt", ["p_mw", "q_mvar"])
        # pandapower's results divide by the step, which may be 0.
        _overwrite(work.shunt, is_used, rows.assign(step=1.0))
        work.shunt["step_dependency_table"] = False
        work.shunt["id_characteristic_table"] = pd.NA


def check_transformers(work: Any) -> None:
    """Raise on impossible data, and make that of unused transformers harmless."""
    for name, windings in _WINDINGS.items():
        table = work[name]
        if not len(table):
            continue
        is_off = ~table["in_service"].to_numpy()
        for side in windings:
            whole, resistive = f"vk{side}_percent", f"vkr{side}_percent"
            is_bad = ~is_off & (np.abs(table[resistive].to_numpy()) > table[whole].abs().to_numpy())
            if is_bad.any():
                raise ModelError(
                    f"The {resistive} of {named(name, table.index[is_bad])} exceeds its {whole}, "
                    "of which it is the resistive part. Lower it."
                )
            if is_off.any():
                _overwrite(table, is_off, {whole: 10.0, resistive: 0.0})
        if is_off.any():
            _overwrite(table, is_off, {"pfe_kw": 0.0, "i0_percent": 0.0})
            if name == "trafo3w":
                _overwrite(table, is_off, {f"sn{side}_mva": 1.0 for side in windings})
            for column in table.filter(regex="^tap2?_changer_type$"):
                table[column] = table[column].astype(object).mask(is_off, None)
    # An ideal transformer has no T equivalent, and pandapower would divide by zero.
    if (is_ideal := work.trafo["vk_percent"].to_numpy() == 0).any():
        _overwrite(work.trafo, is_ideal, {"pfe_kw": 0.0, "i0_percent": 0.0})


def _uses_table(table: pd.DataFrame, flag: str) -> Bools:
    """Tell which elements in service follow a table, and clear the flag of all others."""
    if not len(table) or flag not in table:
        return np.zeros(len(table), dtype=bool)
    flags = table[flag] if table[flag].dtype == bool else table[flag].isin([True])
    is_used = flags.to_numpy(dtype=bool) & table["in_service"].to_numpy()
    if flags.any() or table[flag].dtype != bool:
        table[flag] = is_used
    return is_used


def _rows_at_steps(
    work: Any, name: str, is_used: Bools, step: str, kind: str, columns: list[str]
) -> pd.DataFrame:
    """pandapower fills in nonsense for a step that the table lacks."""
    table, source = work[name][is_used], f"{kind}_characteristic_table"
    steps = work.get(source, pd.DataFrame()).reindex(
        columns=["id_characteristic", "step", *columns]
    )
    steps = pd.DataFrame({column: numbers_in(steps[column]) for column in steps}).dropna()
    steps = steps.set_index(["id_characteristic", "step"])
    keys = table.reindex(columns=["id_characteristic_table", step])
    wanted = pd.MultiIndex.from_arrays([numbers_in(keys[column]) for column in keys])
    rows = steps[~steps.index.duplicated(keep="last")].reindex(wanted)
    if len(lacking := table.index[rows.isna().any(axis=1).to_numpy()]):
        raise ModelError(
            f"The {step} of {named(name, lacking)} has no complete row in {source}. Add that "
            f"step, or set {'step' if kind == 'shunt' else 'tap'}_dependency_table to False."
        )
    return rows


def _overwrite(table: pd.DataFrame, where: Bools, values: Any) -> None:
    for column in values:
        numbers = numbers_in(table[column]).copy()
        numbers[where] = values[column]
        table[column] = numbers


def _warn_of_shared_steps(name: str, table: pd.DataFrame) -> None:
    differs = table.groupby("id_characteristic_table")["tap_pos"].transform("nunique") > 1
    if differs.any():
        warn(
            f"{named(name, table.index[differs])} share a characteristic at different tap_pos, "
            "but pandapower gives them all the data of one step, and so does this model. Give "
            "each its own id_characteristic_table."
        )


TAP_NEEDS = (
    "a tap needs a tap_changer_type, a tap_side, a tap_neutral, and a tap_step_percent or _degree"
)
