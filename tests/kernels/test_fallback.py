"""Compiled kernels may fail; a solve may not."""

import json
import os
import subprocess
import sys

import pytest

pytest.importorskip("numba")

SCRIPT = """
import json, sys, warnings
import numpy as np
import gridsync_plugin as gs
from gridsync_plugin.kernels import choice

choice.WORK_WORTH_COMPILING = 0
{sabotage}
line = gs.Grid.from_edges([(0, 1)], 100.0, 0.0)
with warnings.catch_warnings(record=True) as told:
    warnings.simplefilter("always")
    for _ in range(2):
        angle = gs.solve_series(line, [[50, -50]] * 40).angle
print(json.dumps([np.degrees(angle[0] - angle[1]).tolist(), [str(each.message) for each in told]]))
"""
SABOTAGE = {
    "switched off": "",
    "an internal is gone": "import numba.extending; del numba.extending.lower_builtin",
    "the cache is unusable": (
        "import numba.core.caching as c; c.Cache.load_overload = lambda *_: open('/no/such')"
    ),
    "one kernel fails to compile": (
        "from gridsync_plugin.kernels import numba_kernels as k; import numba;"
        "k._advance = numba.njit(lambda a, b, c, d, e: object())"
    ),
}


@pytest.mark.parametrize("fault", SABOTAGE)
def test_numpy_stands_in_with_one_warning(fault):
    environment = os.environ | {"NUMBA_DISABLE_JIT": str(int(fault == "switched off"))}
    command = [sys.executable, "-c", SCRIPT.format(sabotage=SABOTAGE[fault])]
    angle_degree, told = json.loads(subprocess.check_output(command, env=environment))
    assert angle_degree == pytest.approx([30] * 40)
    assert len(told) == 1
    assert "numpy stands in" in told[0]
