import numpy as np
import pytest
from support.equations import assert_solves, reactive_reader

from gridsync_plugin.adapters.files import open_case
from gridsync_plugin.solvers.ac.newton import solve_ac


@pytest.mark.parametrize("name", ["case9.m", "case33bw.m", "case118.m"])
def test_newton_converges_from_a_flat_start(name):
    network = reactive_reader(open_case(name)).read(None)
    voltage_pu, steps = solve_ac(network, np.ones(len(network.circuit.nodes), dtype=complex))
    assert 3 <= steps <= 5
    assert_solves(network, voltage_pu)
    assert solve_ac(network, voltage_pu)[1] == 0
    assert solve_ac(network, voltage_pu * 0.9, max_steps=1) == (None, 1)
