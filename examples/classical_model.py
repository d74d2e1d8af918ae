"""Anderson and Fouad's nine-bus system: rotor angles, modes and a swing."""

import pandapower.networks

import gridsync_plugin as gs

net = pandapower.networks.case9()
net.f_hz = 60
net.ext_grid[["vm_pu", "xd_prime", "inertia"]] = 1.04, 0.0608, 23.64
net.gen[["vm_pu", "xd_prime", "inertia"]] = [[1.025, 0.1198, 6.40], [1.025, 0.1813, 3.01]]

state = gs.run_convex_pf(net, model="classical").state()
print(net.res_sync_machine[["element", "index", "e_pu", "rotor_angle_degree"]].round(4))
print(state.grid.reduced_admittance.round(4))

result = gs.stability(state)
print(result)
print(result.modes[["frequency_rad_s", "main_node"]])
print(gs.simulate(state, {("gen", 0): 0.3}, damping=20.0))
