"""Kuramoto oscillators on a ring: their locked states, and how weak the coupling may get."""

import numpy as np

import gridsync_plugin as gs

size = 12
neighbours = np.roll(np.eye(size), 1, axis=1)
natural_frequency = np.random.default_rng(1).normal(5.0, 0.15, size)
grid = gs.Grid.from_matrix(neighbours + neighbours.T, natural_frequency)
print(grid)

states = gs.normal_states(grid)
print(states.to_frame()[["winding", "energy", "max_angle_degree"]].round(3))
for state in states:
    end = gs.simulate(state, {0: 0.2}, duration_s=150).deviation.iloc[-1]
    eigenvalue = gs.stability(state).eigenvalue
    print(f"Winding {state.winding[0]:+d}: eigenvalue {eigenvalue:.3f}; a nudge fades to {end:.0e}")

print(f"The untwisted state needs a coupling of {1 / gs.sync_margin(grid).factor:.4f}.")
print("With tanh in place of the sine:", gs.solve(grid, coupling=np.tanh))
