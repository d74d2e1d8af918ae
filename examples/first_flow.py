"""The main job on case30 in both hosts: a state, and then a proof that there is none."""

import logging

import pandapower.networks
import pypsa
from pandapower.converter.pypower import to_ppc

import gridsync_plugin as gs

logging.disable(logging.WARNING)

print("--- pandapower")
net = pandapower.networks.case30()
print(gs.run_convex_pf(net))
print(net.res_line[["p_from_mw", "loading_percent"]].head(3).round(2))

print("\n--- pandapower, exact AC")
print(gs.run_ac_pf(net))

print("\n--- PyPSA")
network = pypsa.Network()
network.import_from_pypower_ppc(to_ppc(net, init="flat"))
print(gs.run_convex_pf(network))
print(network.c["Line"].dynamic["p0"].iloc[:, :3].round(2))

print("\n--- pandapower, at twenty times the load")
net.load["scaling"] = net.gen["scaling"] = 20
try:
    gs.run_convex_pf(net)
except gs.NoNormalState as error:
    print(error)
