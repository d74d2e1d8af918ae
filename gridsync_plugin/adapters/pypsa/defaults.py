"""Tells where one of PyPSA's defaults stands in for a value that a file seems to give."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...errors import warn
from ..tables.numbers import readings_of
from ..tables.table import Table
from ..tables.words import key_of, split_unit, truth_of
from .tables import named

#: Here PyPSA's default is more likely to hide a slip than to be meant.
_NEEDED = {"Bus": ["v_nom"], "Load": ["p_set"], "Line": ["x"], "Transformer": ["x", "s_nom"]}
#: What people, pandapower and MATPOWER call the attributes, as keys without a unit.
_FED = {
    "p_set": "p pg pd power activepower dispatch generation output leistung wirkleistung",
    "q_set": "q qg qd reactivepower blindleistung",
}
_BRANCH = {"r": "r rpu resistance", "s_nom": "sn rating ratea", "num_parallel": "parallel"}
_OTHER_NAMES = {
    **dict.fromkeys(["Generator", "Load", "StorageUnit", "Store", "Link", "Process"], _FED),
    "Bus": {"v_mag_pu_set": "vm vset vg"},
    "Line": _BRANCH,
    "Transformer": _BRANCH
    | {"tap_ratio": "tap ratio", "tap_position": "tappos", "phase_shift": "shift angle"},
}
#: Results, which PyPSA works out anew.
_PER_UNIT = ("x_pu", "r_pu")
_ACTIVE = "inservice status enabled online on aktiv inbetrieb"


def warn_of_defaults(
    table: Table,
    kind: str,
    frame: pd.DataFrame,
    columns: Mapping[str, int],
    series: Mapping[str, pd.DataFrame],
) -> None:
    """``frame`` holds those of the table's ``columns`` that are PyPSA's, with their gaps."""
    has_type = kind in ("Line", "Transformer") and "type" in frame and frame["type"].notna()

    def is_open(name: str) -> np.ndarray:
        varies = frame.index.isin(series[name].columns if name in series else [])
        return ~np.asarray(varies | (has_type & (name in ("x", "r", "s_nom", "tap_ratio"))))

    needed = _NEEDED.get(kind, [])
    never_blank = [*needed, "active", *["efficiency"] * (kind == "Link")]
    for name in frame.columns.intersection([*never_blank, "p_set", "q_set"]):
        # PyPSA's export leaves a value empty that is not set, and never writes n/a.
        is_doubtful = (np.array(table.texts(columns[name])) != "") | (name in never_blank)
        for row in np.flatnonzero(frame[name].isna() & is_doubtful & is_open(name))[:1]:
            about = table.about_cell(row, columns[name])
            warn(f"{about} gives {frame.index[row]} PyPSA's default. Fill in the value.")

    unread = [at for name, at in columns.items() if name not in frame or name in _PER_UNIT]
    other_names = _OTHER_NAMES.get(kind, {}) | {"active": _ACTIVE} | dict.fromkeys(needed, "")
    for name, others in other_names.items():
        for at in unread if name not in frame else ():
            is_named = name in needed or key_of(split_unit(table.header[at])[0]) in others.split()
            if is_named and (_differs_from_default(table, at, name) & is_open(name)).any():
                warn(f"{table.about_column(at)} is passed over. If it is {name}, call it so.")
                break
    if kind == "Load" and "p" in series:
        is_unset = is_open("p_set") & (frame["p_set"].fillna(0) == 0 if "p_set" in frame else True)
        if len(lost := frame.index[is_unset & frame.index.isin(_ever_used(series["p"]))]):
            warn(
                f"The table loads-p holds results, so {named(kind, lost)} counts as 0 MW. If those "
                "are set points, call it loads-p_set."
            )


def _differs_from_default(table: Table, at: int, name: str) -> np.ndarray:
    if name == "active":
        return np.array([truth_of(cell) is False for cell in table.columns[at]], dtype=bool)
    return np.array([any(readings_of(cell)) for cell in table.columns[at]], dtype=bool)


def _ever_used(power_mw: pd.DataFrame) -> pd.Index:
    return power_mw.columns[power_mw.fillna(0).any()]
