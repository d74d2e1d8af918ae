import numpy as np
import pytest
from support.cases import SMALL, write_case
from support.equations import assert_solves, reactive_reader, solve_ac

import gridsync_plugin as gs
from gridsync_plugin.adapters.opening import open_case


@pytest.mark.parametrize("name", ["case9.m", "case33bw.m", "case118.m"])
def test_newton_converges_from_a_flat_start(name):
    network = reactive_reader(open_case(name)).read(None)
    voltage_pu, steps = solve_ac(network, np.ones(len(network.circuit.nodes), dtype=complex))
    assert 3 <= steps <= 5
    assert_solves(network, voltage_pu)
    assert solve_ac(network, voltage_pu)[1] == 0
    assert solve_ac(network, voltage_pu * 0.9, max_steps=1) == (None, 1)


@pytest.mark.parametrize(
    ("name", "limit", "gap"),
    [
        ("case14", 4.0603, 1e-4),
        ("case33bw", 3.6222, 1e-4),
        ("case118", 3.1871, 0.07),
        ("case145", 1.1563, 0.14),  # It has no solution without its load.
        ("case300", 1.4293, 1e-3),
        ("case1888rte", 1.6418, 0.05),  # Its negative reactances need the Kron reduction.
    ],
)
def test_the_limits_of_matpowers_cases(name, limit, gap):
    found = gs.diagnose_ac(f"{name}.m", time_limit_s=None)
    assert found.verdict == "solved"
    assert found.factor == pytest.approx(limit, abs=5e-5)
    assert found.factor < found.proved_factor < (1 + gap) * found.factor
    assert found.findings.empty


def test_zero_impedance_is_the_limit_of_a_small_one(tmp_path):
    def diagnosis(reactance):
        text = SMALL.replace("0.002\t0.05", f"0\t{reactance}")
        return gs.diagnose_ac(write_case(tmp_path, text))

    ideal, small = diagnosis(0), diagnosis(1e-6)
    assert ideal.factor == pytest.approx(small.factor, rel=1e-4)
    assert ideal.factor < ideal.proved_factor < 1.1 * ideal.factor
    np.testing.assert_allclose(ideal.voltage, small.voltage, atol=1e-3)
    assert tuple(ideal.findings.iloc[0, :3]) == ("branch", 3, "BR_X")
