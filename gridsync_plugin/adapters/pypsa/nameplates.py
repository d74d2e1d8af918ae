"""The attributes of a PyPSA network in which a slip makes ``pf`` fail."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...network.nameplates import Nameplates, table
from .dispatch import ONE_PORTS
from .tables import View

_COLUMNS: dict[Hashable, str] = {
    "level": "v_nom",
    "impedance": "x",
    "resistance": "r",
    "charging": "b",
    "tap": "tap_ratio",
    "shift": "phase_shift",
    "slack": "control",
    "scaling": "sign",
}


def read_nameplates(view: View) -> Nameplates:
    buses = view.static("Bus")
    live = {
        name: view.static(name)[view.active(name)] for name in ("Line", "Transformer", *ONE_PORTS)
    }
    line, trafo = live["Line"], live["Transformer"]
    length_km = line["length"].where(line["type"] != "")
    types = view.static("TransformerType").reindex(trafo["type"])
    windings = [
        ("Transformer", trafo.index, trafo[f"bus{side}"], types[f"v_nom_{side}"], "type")
        for side in (0, 1)
    ]
    powers = [
        (name, rows.index, rows["bus"], unit * values[view.active(name)], rows["sign"], attribute)
        for name in ONE_PORTS
        for rows in [live[name]]
        for attribute, unit in [("p_set", 1 + 0j), ("q_set", 1j)]
        for values in view.series(name, attribute)
    ]
    shunt = view.static("ShuntImpedance")[view.active("ShuntImpedance")]
    squared_kv = buses["v_nom"].reindex(shunt["bus"]).to_numpy() ** 2
    shunts = [
        ("ShuntImpedance", shunt.index, shunt["bus"], shunt[c].abs() * squared_kv, c) for c in "gb"
    ]
    has_generator = buses.index.isin(live["Generator"]["bus"])
    set_pu = view.series("Bus", "v_mag_pu_set")[0, has_generator]
    return Nameplates(
        level_kv=buses["v_nom"].astype(float),
        lines=table("lines", [("Line", line.index, line["bus0"], line["bus1"], length_km)]),
        windings=table("windings", windings),
        powers=table("powers", powers),
        shunts=table("shunts", shunts),
        set_points=table(
            "set_points", [("Bus", buses.index[has_generator], set_pu, "v_mag_pu_set")]
        ),
        sources=pd.Index(np.asarray(live["Generator"]["bus"])),
        bus_element="Bus",
        slack_element="Generator",
        slack_cure='Connect it, or give it an active Generator with control="Slack"',
        unused_slacks=list(view.static("Generator").index[~view.active("Generator")]),
        columns=_COLUMNS,
        default_kv=1.0,
    )
