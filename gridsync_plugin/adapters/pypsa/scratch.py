"""One snapshot as we read it, built anew as a PyPSA network, so that ``pf`` can solve it."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...network.circuit import Circuit
from . import branches, dispatch
from .tables import View


def scratch_network(view: View, circuit: Circuit) -> Any:
    """Return the AC islands that have branches, each with a generator.

    The islands are set by hand: PyPSA's search spends its time on cycles, unused here.
    """
    is_used = circuit.graph.joined_to(circuit.graph.start[~circuit.is_linear])
    island = pd.Series(circuit.graph.component, circuit.nodes).astype(str)[is_used]
    scratch = pypsa.Network(ignore_standard_types=True)

    def add(name: str, rows: pd.DataFrame, bus: str = "bus") -> None:
        rows = rows[rows[bus].isin(island.index)]
        if len(rows):
            scratch.add(name, rows.index, **{column: rows[column] for column in rows})

    set_pu = view.series("Bus", "v_mag_pu_set")[0]
    buses = view.static("Bus")[["v_nom"]].assign(v_mag_pu_set=set_pu).loc[island.index]
    scratch.add("Bus", buses.index, **buses)
    tables = branches.carrying_branches(view)
    shift_degree = np.degrees(circuit.shift[len(tables["Line"]) :])
    shared = ["bus0", "bus1", "r", "x", "g", "b"]
    add("Line", tables["Line"][shared], "bus0")
    trafo = tables["Transformer"][[*shared, "model", "s_nom", "tap_ratio", "tap_side"]]
    add("Transformer", trafo.assign(phase_shift=shift_degree), "bus0")
    shunts = view.static("ShuntImpedance")[["bus", "g", "b"]]
    add("ShuntImpedance", shunts[view.active("ShuntImpedance")])
    for name in dispatch.ONE_PORTS:
        rows = view.static(name)[["bus", "sign", *["control"] * (name == "Generator")]]
        powers = {each: dispatch.set_points(view, name, each)[0] for each in ("p_set", "q_set")}
        add(name, rows.assign(**powers)[view.active(name)])
    for (name, attribute), port in dispatch.read_ports(view).items():
        if name in dispatch.MULTI_PORTS:
            labels = f"{name} {attribute} of " + view.static(name).index.astype(str)
            ends = pd.DataFrame({"bus": circuit.nodes[port.bus], "p_set": port.power_mw[0]}, labels)
            add("Load", ends[port.sign != 0])

    slacks = circuit.nodes[circuit.is_fixed]
    bare = slacks.difference(scratch.c["Generator"].static["bus"])
    add("Generator", pd.DataFrame({"bus": bare}, "slack at " + bare.astype(str)))
    scratch.add("SubNetwork", island.unique(), carrier="AC")
    scratch.c["Bus"].static["sub_network"] = island
    for name in branches.BRANCHES:
        static = scratch.c[name].static
        static["sub_network"] = static["bus0"].map(island)
    return scratch
