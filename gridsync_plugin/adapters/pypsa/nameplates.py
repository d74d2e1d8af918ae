"""The attributes of a PyPSA network in which a slip makes ``pf`` fail."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from ...linalg.arrays import first_of_each
from ...linalg.graph import Graph
from ...network.nameplates import DataFinding, Nameplates, table
from .branches import BRANCHES
from .dispatch import MULTI_PORTS, ONE_PORTS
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
    "min_q": "min_q_mvar",
    "max_q": "max_q_mvar",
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
    level_kv = buses["v_nom"].astype(float)
    plain = {name: live[name][live[name]["type"] == ""] for name in BRANCHES}
    parameters = []
    # What is usual, and the power of the level in kV that this goes with.
    for name, rows, column, usual, power in [
        ("Line", line[line["type"] != ""], "length", 0.2, 1),
        *(("Line", plain["Line"], column, 0.1, 1) for column in "rx"),
        ("Line", plain["Line"], "b", 1e-6, 1),
        ("Transformer", plain["Transformer"], "s_nom", 1.5, 1),
        ("Transformer", plain["Transformer"], "x", 0.08, 0),
        ("Transformer", plain["Transformer"], "r", 0.01, 0),
    ]:
        typical = usual * level_kv.reindex(rows["bus1"]) ** power
        parameters.append((name, rows.index, rows[column], column, rows["bus1"], typical))
    lines = [("Line", line.index, line["bus0"], line["bus1"], length_km, line["type"])]
    set_points = [("Bus", buses.index[has_generator], set_pu, "v_mag_pu_set")]
    return Nameplates(
        level_kv=level_kv,
        parameters=table("parameters", parameters),
        quirks=list(_quirks(view)),
        lines=table("lines", lines),
        windings=table("windings", windings),
        powers=table("powers", powers),
        shunts=table("shunts", shunts),
        set_points=table("set_points", set_points),
        sources=pd.Index(np.asarray(live["Generator"]["bus"])),
        bus_element="Bus",
        slack_element="Generator",
        slack_cure='Connect it, or give it an active Generator with control="Slack"',
        unused_slacks=list(view.static("Generator").index[~view.active("Generator")]),
        columns=_COLUMNS,
        default_kv=1.0,
    )


def _quirks(view: View) -> Iterator[DataFinding]:
    """Name what pf fails on, and what it counts otherwise than lpf or the optimiser would."""
    buses, generators = view.static("Bus"), view.static("Generator")
    ends = [
        np.concatenate(
            [view.buses_of(name, end, view.active(name))[view.active(name)] for name in BRANCHES]
        )
        for end in ("bus0", "bus1")
    ]
    graph = Graph(len(buses), *ends)
    island, is_fed = graph.component, graph.joined_to(buses.index.isin(generators["bus"]))
    is_first = np.isin(np.arange(len(island)), first_of_each(island))
    is_direct = (buses["carrier"] == "DC").to_numpy() & (np.bincount(island)[island] > 1)
    for bus in buses.index[is_first & is_direct]:
        told = f"n.pf() cannot solve the direct-current grid of Bus {bus}. Use run_ac_pf."
        yield DataFinding("Bus", bus, "carrier", told)
    for bus in buses.index[is_first & ~is_fed & ~is_direct]:
        told = f"n.pf() fails on the island of Bus {bus}, which has no generator."
        yield DataFinding(
            "Bus", bus, "control", f"{told} Connect it, add a Generator, or remove it."
        )
    is_holder = ~view.active("Generator") & (generators["control"] != "PQ").to_numpy()
    for name, bus in generators["bus"][is_holder].items():
        told = f"Generator {name} is not active, but n.pf() lets it hold the voltage of Bus {bus}."
        yield DataFinding("Generator", name, "control", f'{told} Set its control to "PQ".')
    for kind in filter(view.has, (*BRANCHES, *ONE_PORTS, *MULTI_PORTS, "ShuntImpedance")):
        rows, is_off = view.static(kind), ~view.active(kind)
        if kind in MULTI_PORTS:
            is_off &= np.nan_to_num(view.series(kind, "p_set")[0]) != 0
        elif kind != "ShuntImpedance":
            is_off &= rows["active"].to_numpy(dtype=bool)
        for name, is_active in rows["active"][is_off].items():
            column, told = "active", "is not active"
            if is_active:
                column, told = "build_year", "does not stand in this period"
            told = f"{kind} {name} {told}, but n.pf() counts it. Remove it for that run."
            yield DataFinding(kind, name, column, told)
    shunts = view.static("ShuntImpedance")
    for name in shunts.index[shunts["sign"] != -1]:
        told = f"n.pf() ignores the sign of ShuntImpedance {name}. Turn its g and b instead."
        yield DataFinding("ShuntImpedance", name, "sign", told)
    for kind in filter(view.has, ("Generator", "StorageUnit", "Store", *MULTI_PORTS)):
        given_mw = np.nan_to_num(view.given_series(kind, "p_set")[0])
        is_lost = ~np.isclose(given_mw, np.nan_to_num(view.series(kind, "p_set")[0]))
        for name in view.static(kind).index[is_lost]:
            told = f"n.pf() does not see the optimised dispatch of {kind} {name}."
            yield DataFinding(
                kind, name, "p_set", f"{told} Call n.optimize.fix_optimal_dispatch()."
            )
