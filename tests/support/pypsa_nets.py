"""PyPSA networks for the tests."""

import numpy as np
import pandas as pd
import pypsa

from support.graphs import random_edges


def pair(load_mw=40.0, snapshots=None):
    """A slack and a load, with 800 MW of capacity between them."""
    network = pypsa.Network()
    if snapshots is not None:
        network.set_snapshots(snapshots)
    network.add("Bus", ["west", "east"], v_nom=200.0)
    network.add("Line", "tie", bus0="west", bus1="east", x=50.0, s_nom=300.0)
    network.add("Generator", "plant", bus="west", control="Slack")
    network.add("Load", "town", bus="east", p_set=load_mw)
    return network


def lossless_mesh(seed, load_mw, size=12, snapshots=3):
    """A network on which ``pf`` solves the sine flow, with taps and phase shifters."""
    rng = np.random.default_rng(seed)
    network = pypsa.Network()
    network.set_snapshots(range(snapshots))
    buses = pd.Index([f"b{number}" for number in range(size)])
    network.add("Bus", buses, v_nom=100.0)
    for number, (start, end) in enumerate(random_edges(rng, size, size // 2)):
        ends = {"bus0": buses[start], "bus1": buses[end]}
        if number % 4:
            network.add("Line", f"l{number}", x=rng.uniform(5, 25), **ends)
        else:
            tap = {"tap_ratio": rng.uniform(0.9, 1.1), "tap_side": number % 8 // 4}
            shift = rng.uniform(-12, 12)
            network.add(
                "Transformer", f"t{number}", x=0.1, s_nom=90, phase_shift=shift, **tap, **ends
            )

    def profile():
        return pd.DataFrame(rng.uniform(0, load_mw, (snapshots, size)), network.snapshots, buses)

    network.add(
        "Generator", buses, bus=buses, control=["Slack"] + ["PV"] * (size - 1), p_set=profile()
    )
    network.add("Load", buses, bus=buses, p_set=profile())
    return network


def every_component(direct_current=True):
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    network.add("Bus", ["a", "b", "c"], v_nom=380.0, v_mag_pu_set=[1.02, 1.0, 1.01])
    network.add("Bus", ["d", "e"], v_nom=110.0)
    network.add("Bus", "heat", carrier="heat")
    network.add("Line", "ab", bus0="a", bus1="b", x=30.0, r=3.0, b=2e-4, g=1e-6, s_nom=900)
    network.add("Line", "ca", bus0="c", bus1="a", x=45.0, r=4.0, s_nom=700)
    kind = "Al/St 240/40 4-bundle 380.0"
    network.add("Line", "bc", bus0="b", bus1="c", type=kind, length=120, num_parallel=2)
    network.add("Line", "de", bus0="d", bus1="e", x=9.0, r=2.0)
    network.add("Line", "off", bus0="a", bus1="b", x=5.0, active=False)
    network.add("Transformer", "bd", bus0="b", bus1="d", type="160 MVA 380/110 kV", tap_position=2)
    shifter = {"phase_shift": 3.0, "tap_ratio": 1.04, "tap_side": 1, "g": 1e-3, "b": -4e-3}
    network.add("Transformer", "ce", bus0="c", bus1="e", x=0.12, r=0.004, s_nom=200, **shifter)
    network.add("Generator", "wind", bus="c", p_set=[90.0, 20.0, 140.0], control="PV")
    network.add("Generator", "main", bus="a", p_set=100.0, control="Slack")
    network.add("Generator", "idle", bus="b")
    network.add("Generator", "boiler", bus="heat")
    network.add("Load", "city", bus="d", p_set=[80.0, 120.0, 60.0], q_set=15.0)
    network.add("Load", "works", bus="b", p_set=150.0)
    network.add("Load", "homes", bus="heat", p_set=30.0)
    network.add("StorageUnit", "pump", bus="e", p_set=[-20.0, 25.0, 0.0])
    network.add("Store", "battery", bus="b", p_set=5.0)
    network.add("ShuntImpedance", "shunt", bus="e", g=1e-4, b=3e-4)
    ports = {"bus0": "b", "bus1": "e", "bus2": "heat", "efficiency": 0.6, "efficiency2": 0.3}
    network.add("Link", "chp", p_set=[10.0, 20.0, 30.0], **ports)
    if "Process" in network.all_components:
        network.add("Process", "heater", bus0="c", bus1="heat", rate1=2.5, p_set=4.0)
    if direct_current:
        network.add("Bus", ["p", "q", "r"], v_nom=300.0, carrier="DC")
        network.add("Line", ["pq", "qr", "rp"], bus0=list("pqr"), bus1=list("qrp"), r=[4, 6, 3])
        network.add("Link", ["in", "out"], bus0=["a", "q"], bus1=["p", "c"], p_set=35.0)
    return network


def results(network, component, attribute):
    return network.c[component].dynamic[attribute]


def inputs(network):
    found = {}
    for component in network.components:
        found[component.name] = component.static.copy()
        is_input = component.defaults["status"].str.startswith("Input")
        for attribute in is_input.index[is_input].intersection(list(component.dynamic)):
            found[component.name, attribute] = component.dynamic[attribute].copy()
    return found
