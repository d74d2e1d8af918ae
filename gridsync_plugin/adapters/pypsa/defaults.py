"""Tells where one of PyPSA's defaults stands in for a value that a file seems to give."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import warn
from ...files.tables.numbers import readings_of
from ...files.tables.table import Table
from ...files.tables.words import key_of, split_unit, truth_of
from ...labels import named
from ...linalg.arrays import Bools
from .branches import BRANCHES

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
_BY_TYPE = ("x", "r", "s_nom", "tap_ratio", "phase_shift")
_ACTIVE = "inservice status enabled online on aktiv inbetrieb"


@dataclass(frozen=True, eq=False)
class Given:
    """What the files give for one kind of component."""

    kind: str
    table: Table
    #: The position of each column in the table, PyPSA's or not.
    columns: Mapping[str, int]
    #: PyPSA's columns, with their gaps.
    frame: pd.DataFrame
    series: Mapping[str, pd.DataFrame]

    def warn_of_defaults(self) -> None:
        self._warn_of_gaps()
        self._warn_of_other_names()
        if self.kind == "Load" and "p" in self.series:
            self._warn_of_results_for_set_points()

    def _warn_of_gaps(self) -> None:
        frame, table = self.frame, self.table
        never_blank = [
            *_NEEDED.get(self.kind, []),
            "active",
            *["efficiency"] * (self.kind == "Link"),
        ]
        for name in frame.columns.intersection([*never_blank, "p_set", "q_set"]):
            # PyPSA's export leaves a value empty that is not set, and never writes n/a.
            is_doubtful = (np.array(table.texts(self.columns[name])) != "") | (name in never_blank)
            for row in np.flatnonzero(frame[name].isna() & is_doubtful & self._is_static(name))[:1]:
                about = table.about_cell(row, self.columns[name])
                warn(f"{about} gives {frame.index[row]} PyPSA's default. Fill in the value.")

    def _warn_of_other_names(self) -> None:
        """Any unread column of numbers may be a needed attribute. The others go by their names."""
        table, needed = self.table, _NEEDED.get(self.kind, [])
        unread = [
            at for key, at in self.columns.items() if key not in self.frame or key in _PER_UNIT
        ]
        names = _OTHER_NAMES.get(self.kind, {}) | {"active": _ACTIVE} | dict.fromkeys(needed, "")
        for name in [name for name in names if name not in self.frame]:
            for at in unread:
                title = key_of(split_unit(table.header[at])[0])
                is_named = name in needed or title in names[name].split()
                if is_named and (_says_something(table, at, name) & self._is_static(name)).any():
                    warn(f"{table.about_column(at)} is passed over. If it is {name}, call it so.")
                    break

    def _warn_of_results_for_set_points(self) -> None:
        loads, result_mw = self.frame.index, self.series["p"]
        is_zero = self.frame["p_set"].fillna(0) == 0 if "p_set" in self.frame else True
        has_drawn = loads.isin(result_mw.columns[result_mw.fillna(0).any()])
        if len(lost := loads[is_zero & has_drawn & self._is_static("p_set")]):
            warn(
                f"The table loads-p holds results, so {named('Load', lost)} counts as 0 MW. If "
                "those are set points, call it loads-p_set."
            )

    def _is_static(self, name: str) -> Bools:
        """Tell which components take this attribute from neither a series nor a type."""
        is_given = self.frame.index.isin(self.series[name].columns if name in self.series else [])
        if self.kind in BRANCHES and name in _BY_TYPE and "type" in self.frame:
            is_given |= self.frame["type"].notna().to_numpy()
        return ~is_given


def _says_something(table: Table, at: int, name: str) -> Bools:
    """Tell which cells hold a False for ``active``, or else a number other than 0."""
    if name == "active":
        return np.array([truth_of(cell) is False for cell in table.columns[at]], dtype=bool)
    return np.array([any(readings_of(cell)) for cell in table.columns[at]], dtype=bool)
