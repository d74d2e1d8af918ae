"""Finds the element behind one of pandapower's own errors, which seldom name it."""

import copy
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import collecting_warnings, warnings_ignored

#: Each table refers only to the buses and to tables before it.
_TABLES = (
    "line trafo trafo3w impedance switch gen load sgen storage motor asymmetric_load "
    "asymmetric_sgen shunt ward xward dcline svc ssc line_dc load_dc vsc vsc_stacked"
)


def culprit(net: Any, run: Callable[[Any], object], error: Exception) -> str | None:
    """Add the elements one by one, by bisection, and name the first that brings the error."""
    is_kept = {name: np.zeros(len(net[name]), dtype=bool) for name in _TABLES.split()}
    is_kept["gen"] = net.gen["slack"].to_numpy(dtype=bool)
    suspects = [(name, row) for name, kept in is_kept.items() for row in np.flatnonzero(~kept)]

    def fails_with(count: int) -> bool:
        part, is_in = copy.copy(net), copy.deepcopy(is_kept)
        for name, row in suspects[:count]:
            is_in[name][row] = True
        part.update({name: net[name][rows] for name, rows in is_in.items()})
        try:
            run(part)
        except Exception as other:
            return type(other) is type(error) and str(other)[:30] == str(error)[:30]
        return False

    with warnings_ignored(), collecting_warnings():
        count = bisect_left(range(len(suspects) + 1), True, key=fails_with)
    if not 0 < count <= len(suspects):
        return None
    name, row = suspects[count - 1]
    return f"{name} {net[name].index[row]}"
