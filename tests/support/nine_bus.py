"""Anderson and Fouad's nine-bus system, with its published results."""

import numpy as np
import pytest

import gridsync_plugin as gs

SET_POINTS_PU = [1.04, 1.025, 1.025]
XD_PRIME = [0.0608, 0.1198, 0.1813]
INERTIA = [23.64, 6.40, 3.01]
#: From, to, r, x and b, per unit on 100 MVA.
BRANCHES = [
    (1, 4, 0, 0.0576, 0),
    (2, 7, 0, 0.0625, 0),
    (3, 9, 0, 0.0586, 0),
    (4, 5, 0.01, 0.085, 0.176),
    (4, 6, 0.017, 0.092, 0.158),
    (5, 7, 0.032, 0.161, 0.306),
    (6, 9, 0.039, 0.17, 0.358),
    (7, 8, 0.0085, 0.072, 0.149),
    (8, 9, 0.0119, 0.1008, 0.209),
]
LOADS = {5: (125, 50), 6: (90, 30), 8: (100, 35)}
DISPATCH_MW = [0.0, 163.0, 85.0]


def check_published_values(grid):
    voltage = grid.internal_voltage.to_numpy()
    np.testing.assert_allclose(np.abs(voltage), [1.0566, 1.0502, 1.0170], atol=1e-4)
    np.testing.assert_allclose(np.angle(voltage, deg=True), [2.272, 19.732, 13.166], atol=1e-3)
    upper = [0.8455 - 2.9883j, 0.2871 + 1.5129j, 0.2096 + 1.2256j]
    upper += [0.42 - 2.7239j, 0.2133 + 1.0879j, 0.277 - 2.3681j]
    np.testing.assert_allclose(
        grid.reduced_admittance.to_numpy()[np.triu_indices(3)], upper, atol=1e-4
    )
    state = gs.solve(grid)
    np.testing.assert_allclose(state.angle, np.angle(voltage), atol=1e-9)
    modes = gs.stability(state, frequency_hz=60, lossless=True).modes
    assert modes["frequency_rad_s"].tolist() == pytest.approx([8.806, 13.415], abs=1e-3)
