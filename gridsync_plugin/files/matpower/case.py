"""A MATPOWER case as plain matrices, and the names of their columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError
from ...linalg.arrays import Bools, Floats

#: MATPOWER's names for the leading columns, up to the last one that is used here.
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT "
    "LOSS0 LOSS1",
}
_IGNORED = "BUS_AREA QMAX QMIN MBASE RATE_B RATE_C PT PMIN PMAX QMINF QMAXF QMINT QMAXT"
FIELDS = ("baseMVA", *COLUMNS)
PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4


def is_used(field: str, column: int) -> bool:
    names = COLUMNS[field].split()
    return column < len(names) and names[column] not in _IGNORED.split()


@dataclass(frozen=True, eq=False)
class Matrix:
    """One matrix, which knows where in the file its rows stand."""

    name: str
    values: Floats
    #: The file's line for each row; empty for a binary file.
    lines: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, COLUMNS[self.name].split().index(column)]

    def refuse(self, is_bad: Bools, column: str, cure: str) -> None:
        if is_bad.any():
            row = int(is_bad.argmax())
            line = f"line {self.lines[row]}: " if self.lines else ""
            raise ModelError(
                f"{line}{column} in row {row + 1} of {self.name} is {self[column][row]:g}; {cure}."
            )

    def require_finite(self, columns: str, matters: Bools | bool = True) -> None:
        for column in columns.split():
            self.refuse(~np.isfinite(self[column]) & matters, column, "give a finite number")


@dataclass(frozen=True, eq=False)
class Case:
    base_mva: float
    bus: Matrix
    gen: Matrix
    branch: Matrix
    dcline: Matrix

    @classmethod
    def of(cls, fields: Mapping[str, Any], lines: Mapping[str, tuple[int, ...]]) -> "Case":
        missing = [name for name in FIELDS if name not in fields and name != "dcline"]
        if missing:
            raise ModelError(
                f"it does not define mpc.{missing[0]}, so it is cut short or not a MATPOWER case."
            )
        base_mva = np.asarray(fields["baseMVA"], dtype=float)
        if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
            raise ModelError(f"baseMVA is {base_mva.squeeze()}; give one positive number.")
        tables = []
        for name, columns in COLUMNS.items():
            width = len(columns.split())
            values = np.atleast_2d(np.asarray(fields.get(name, []), dtype=float))
            if values.size and values.shape[1] < width:
                line = f"line {lines[name][0]}: " if lines.get(name) else ""
                raise ModelError(
                    f"{line}{name} has {values.shape[1]} columns, and needs at least {width}."
                )
            values = values if values.size else np.empty((0, width))
            tables.append(Matrix(name, values, lines.get(name, ())))
        return cls(base_mva.item(), *tables)


def _counted(names: str, first: int = 1) -> dict[str, float]:
    return {name: float(number) for number, name in enumerate(names.split(), first)}


#: In the order of each function's outputs, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _counted("PQ PV REF NONE")
    | _counted(COLUMNS["bus"] + " BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_gen": _counted(COLUMNS["gen"] + " PMAX PMIN")
    | _counted("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _counted("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _counted(COLUMNS["branch"])
    | _counted("PF QF PT QT MU_SF MU_ST", 14)
    | _counted("ANGMIN ANGMAX", 12)
    | _counted("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _counted("PW_LINEAR POLYNOMIAL") | _counted("MODEL STARTUP SHUTDOWN NCOST COST"),
}
#: What ``define_constants`` defines.
CONSTANTS = {name: number for each in INDEX_FUNCTIONS.values() for name, number in each.items()}
#: The fields of the struct that ``idx_dcline`` returns.
DCLINE_FIELDS = _counted(COLUMNS["dcline"] + " MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT")
