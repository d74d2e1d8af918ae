"""The main job in each host that is installed: a state, and then a proof that there is none."""

import logging
from importlib.util import find_spec

import gridsync_plugin as gs


def with_pandapower():
    import pandapower.networks

    net = pandapower.networks.case30()
    print(gs.run_convex_pf(net))
    print(net.res_line[["p_from_mw", "loading_percent"]].head(3).round(2))

    net.load["scaling"] = net.gen["scaling"] = 20
    try:
        gs.run_convex_pf(net)
    except gs.NoNormalState as error:
        print(error)


def with_pypsa():
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(["night", "day", "peak"])
    network.add("Bus", ["north", "south"], v_nom=220)
    network.add("Line", "tie", bus0="north", bus1="south", x=80)
    network.add("Generator", "plant", bus="north")
    network.add("Load", "city", bus="south", p_set=[200, 500, 700])
    print(gs.run_convex_pf(network, snapshots=["night", "day"]))
    print(network.c["Line"].dynamic["sync_loading"].round(3))
    print(gs.solve(gs.to_grid(network, snapshot="peak")))


if __name__ == "__main__":
    logging.disable(logging.INFO)
    for host, run in [("pandapower", with_pandapower), ("pypsa", with_pypsa)]:
        if find_spec(host):
            print(f"\n--- {host}")
            run()
