"""The columns of a pandapower net in which a slip makes ``runpp`` fail."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...network.nameplates import DataFinding, Nameplates, table
from .checks import dead_slacks, numbers_in

_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
#: The sign of what each table feeds in, and its columns of real and of reactive power.
_POWERS: dict[str, tuple[Any, ...]] = {
    "load": (-1, "p_mw", "q_mvar"),
    "sgen": (1, "p_mw", "q_mvar"),
    "gen": (1, "p_mw"),
    "storage": (-1, "p_mw", "q_mvar"),
    "motor": (-1, "pn_mech_mw"),
    "ward": (-1, "ps_mw", "qs_mvar"),
    "xward": (-1, "ps_mw", "qs_mvar"),
    "asymmetric_load": (-1, "p_a_mw", "p_b_mw", "p_c_mw"),
    "asymmetric_sgen": (1, "p_a_mw", "p_b_mw", "p_c_mw"),
}
#: What no conductor exceeds, and the unit that a larger value is likely to be in.
_MOST_PER_KM = {"r_ohm_per_km": (50, "mΩ"), "x_ohm_per_km": (50, "mΩ"), "c_nf_per_km": (5000, "pF")}
#: What is usual for a branch's numbers, and the power of its level in kV that this goes with.
_TYPICAL: dict[str, dict[str, tuple[float, int]]] = {
    "line": {
        "length_km": (0.2, 1),
        "r_ohm_per_km": (0.2, 0),
        "x_ohm_per_km": (0.2, 0),
        "c_nf_per_km": (100, 0),
    },
    "trafo": {
        "sn_mva": (1.5, 1),
        "vk_percent": (8, 0),
        "i0_percent": (0.2, 0),
        "tap_step_percent": (2, 0),
    },
    "trafo3w": {
        **{f"sn_{side}_mva": (30, 0) for side in _SIDES["trafo3w"]},
        **{f"vk_{side}_percent": (10, 0) for side in _SIDES["trafo3w"]},
    },
}
_COLUMNS: dict[Hashable, str] = {
    "level": "vn_kv",
    "length": "length_km",
    "bus0": "from_bus",
    "bus1": "to_bus",
    "tap": "tap_pos",
    "shift": "shift_degree",
    "slack": "in_service",
    "type": "std_type",
    "min_q": "min_q_mvar",
    "max_q": "max_q_mvar",
    "angle": "va_degree",
    "impedance": "x_ohm",
    "resistance": "r_ohm",
    ("line", "impedance"): "x_ohm_per_km",
    ("line", "resistance"): "r_ohm_per_km",
    ("line", "charging"): "c_nf_per_km",
    ("trafo", "bus0"): "hv_bus",
    ("trafo", "bus1"): "lv_bus",
    ("trafo3w", "bus0"): "hv_bus",
    ("trafo", "impedance"): "vk_percent",
    ("trafo", "resistance"): "vkr_percent",
    ("trafo", "charging"): "i0_percent",
    ("impedance", "impedance"): "xft_pu",
    ("impedance", "resistance"): "rft_pu",
    ("impedance", "charging"): "bf_pu",
    ("switch", "impedance"): "z_ohm",
    ("switch", "resistance"): "z_ohm",
    **{(f"trafo3w_{side}", "impedance"): f"vk_{side}_percent" for side in _SIDES["trafo3w"]},
    **{(f"trafo3w_{side}", "resistance"): f"vkr_{side}_percent" for side in _SIDES["trafo3w"]},
    **{(f"trafo3w_{side}", "charging"): "i0_percent" for side in _SIDES["trafo3w"]},
    **{(f"trafo3w_{side}", "shift"): f"shift_{side}_degree" for side in ("mv", "lv")},
}


def read_nameplates(net: Any) -> Nameplates:
    live = {
        name: _in_service(net, name) for name in ("line", "ext_grid", "shunt", *_SIDES, *_POWERS)
    }
    line, gen, ext_grid = live["line"], live["gen"], live["ext_grid"]
    # Converted cases hold each line's whole impedance in one kilometre.
    length_km = np.where(numbers_in(line["length_km"]) == 1, np.nan, numbers_in(line["length_km"]))
    windings = [
        (name, rows.index, rows[f"{side}_bus"], numbers_in(rows[f"vn_{side}_kv"]), f"vn_{side}_kv")
        for name, sides in _SIDES.items()
        for rows in [live[name]]
        for side in sides
    ]
    powers = []
    for name, (sign, *columns) in _POWERS.items():
        rows = live[name]
        scaling = sign * (numbers_in(rows["scaling"]) if "scaling" in rows else 1.0)
        for column in columns:
            value = numbers_in(rows[column]) * (1j if column.endswith("mvar") else 1 + 0j)
            powers.append((name, rows.index, rows["bus"], value, scaling, column))
    set_points = [
        (name, live[name].index, numbers_in(live[name]["vm_pu"]), "vm_pu")
        for name in ("ext_grid", "gen", "xward")
    ]
    shunt, step = live["shunt"], numbers_in(live["shunt"]["step"])
    shunts = [
        ("shunt", shunt.index, shunt["bus"], abs(numbers_in(shunt[column]) * step), column)
        for column in ("p_mw", "q_mvar")
    ]
    lines = [("line", line.index, line["from_bus"], line["to_bus"], length_km, line["std_type"])]
    level_kv = pd.Series(numbers_in(net.bus["vn_kv"]), net.bus.index)
    slack_buses = np.append(ext_grid["bus"], gen["bus"][gen["slack"].isin([True])])
    dead = [
        DataFinding("bus", bus, "in_service", told, {"in_service": True})
        for bus, told in dead_slacks(net)
        if not len(slack_buses)
    ]
    return Nameplates(
        level_kv=level_kv[net.bus["in_service"].isin([True])],
        parameters=table("parameters", _parameters(live, level_kv)),
        lines=table("lines", lines),
        windings=table("windings", windings),
        powers=table("powers", powers),
        shunts=table("shunts", shunts),
        set_points=table("set_points", set_points),
        sources=None if len(net.source_dc) else pd.Index(slack_buses),
        slack_element="ext_grid",
        slack_cure="Connect it to an ext_grid in service, or set slack=True on a gen",
        unused_slacks=list(net.ext_grid.index.difference(ext_grid.index)),
        columns=_COLUMNS,
        faults=[*dead, *_line_faults(line[~np.isnan(length_km)]), *_trafo_faults(live["trafo"])],
    )


def _parameters(live: Mapping[str, pd.DataFrame], level_kv: pd.Series) -> Iterator[tuple[Any, ...]]:
    for name, columns in _TYPICAL.items():
        rows = live[name]
        bus = rows["from_bus" if name == "line" else "lv_bus"]
        kv = level_kv.reindex(bus).to_numpy()
        for column, (usual, power) in columns.items():
            typical = usual * kv**power
            # Converted cases hold a whole line in 1 km, and put placeholders for ratings.
            if column.endswith("per_km"):
                typical = typical * np.where(numbers_in(rows["length_km"]) == 1, kv / 2, 1)
            if column == "vk_percent":
                typical = typical * np.fmax(1, numbers_in(rows["sn_mva"]) / 100)
            yield name, rows.index, numbers_in(rows[column]), column, bus, typical


def _in_service(net: Any, name: str) -> pd.DataFrame:
    rows, live_buses = net[name], net.bus.index[net.bus["in_service"].isin([True])]
    is_on = rows["in_service"].isin([True]).to_numpy()
    for column in rows.columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "lv_bus"]):
        is_on = is_on & rows[column].isin(live_buses).to_numpy()
    return rows[is_on]


def _line_faults(line: pd.DataFrame) -> Iterator[DataFinding]:
    for column, (most, unit) in _MOST_PER_KM.items():
        values = numbers_in(line[column])
        for index, value in zip(line.index[values > most], values[values > most], strict=True):
            told = f"is {value:g}. If its unit is {unit}/km, set it to {value / 1000:g}."
            yield DataFinding.about("line", index, column, told, value / 1000)


def _trafo_faults(trafo: pd.DataFrame) -> Iterator[DataFinding]:
    vk, vkr, pfe_kw, sn_mva = (
        numbers_in(trafo[column]) for column in ("vk_percent", "vkr_percent", "pfe_kw", "sn_mva")
    )
    for row in np.flatnonzero(np.abs(vkr) > np.abs(vk) * (1 + 1e-9)):
        told = f"is {vkr[row]:g}, more than the whole vk_percent of {vk[row]:g}."
        told += " Swap them, or lower it."
        finding = DataFinding.about("trafo", trafo.index[row], "vkr_percent", told)
        yield finding._replace(cure={"vk_percent": vkr[row], "vkr_percent": vk[row]})
    for row in np.flatnonzero(pfe_kw > 200 * sn_mva):
        told = f"is {pfe_kw[row]:g}, on a rating of {sn_mva[row]:g} MVA."
        told += f" If it is in W, set it to {pfe_kw[row] / 1000:g}."
        yield DataFinding.about("trafo", trafo.index[row], "pfe_kw", told, pfe_kw[row] / 1000)
