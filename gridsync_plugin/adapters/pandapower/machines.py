"""pandapower's elements as machines of the classical model."""

from typing import Any

import numpy as np
import pandas as pd

from ...network.machines import MACHINE_DATA
from ...network.model import Machines
from .internals import Conversion

#: The sign that turns each table's result into generation.
_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "storage": -1, "motor": -1}
_DEFAULT_TABLES = ["ext_grid", "gen"]


def read_machines(solved: Any, conversion: Conversion) -> Machines:
    parts, power_mva = {}, []
    for name, sign in _SIGNS.items():
        table = solved[name]
        table = table[table["in_service"].astype(bool) & (conversion.node_of(table["bus"]) >= 0)]
        result = solved[f"res_{name}"].reindex(table.index)
        parts[name] = table.reindex(columns=["bus", *MACHINE_DATA]).astype(object)
        power_mva.append(sign * (result["p_mw"] + 1j * result["q_mvar"]).to_numpy(dtype=complex))
    table = pd.concat(parts, names=["element", "index"]).astype({"bus": np.int64})
    is_default = table.index.isin(_DEFAULT_TABLES, level=0)
    return Machines(
        table,
        conversion.node_of(table["bus"]),
        np.concatenate(power_mva)[None],
        is_default,
        solved.f_hz,
    )
