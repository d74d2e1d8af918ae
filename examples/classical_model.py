"""Anderson and Fouad's nine-bus system: its modes, its clearing times, and a fault's swing."""

import matplotlib.pyplot as plt
import pandapower.networks

import gridsync_plugin as gs

net = pandapower.networks.case9()
net.f_hz = 60
net.ext_grid[["vm_pu", "xd_prime", "inertia"]] = 1.04, 0.0608, 23.64
net.gen[["vm_pu", "xd_prime", "inertia"]] = [[1.025, 0.1198, 6.40], [1.025, 0.1813, 3.01]]

state = gs.run_convex_pf(net, model="classical").state()
print(net.res_sync_machine[["element", "index", "e_pu", "rotor_angle_degree"]].round(4))
print(gs.stability(state))
print(gs.stability(state).modes[["frequency_rad_s", "main_node"]])
print(gs.stability(state, lossless=True).modes[["frequency_rad_s", "main_node"]])

times = gs.critical_clearing_times(net)
print(times.sort_values("cct_s").head())

edge, bus, cct_s = times.loc[times["cct_s"].idxmin(), ["edge", "bus", "cct_s"]]
figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, clearing_time_s in zip(axes, [cct_s, cct_s + 0.002], strict=True):
    swing = gs.simulate(state, fault=(edge, bus), clearing_time_s=clearing_time_s, duration_s=3)
    gs.plot_swing(swing, ax=ax)
figure.savefig("swing.png", dpi=100)
