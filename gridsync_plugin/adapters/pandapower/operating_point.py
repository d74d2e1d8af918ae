"""A network at the AC solution that a net's result tables hold, and its machines there."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...linalg.arrays import Complexes, sum_by
from ...network.machines import MACHINE_DATA
from ...network.model import Machines, Network
from .internals import Conversion

#: The sign that turns each table's result into generation.
_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "storage": -1, "motor": -1}


_DEFAULT_TABLES = ["ext_grid", "gen"]


def at_solution(
    network: Network, voltage_pu: Complexes, solved: Any, conversion: Conversion, shared: bool
) -> Network:
    """Return the network with the AC voltages, and with constant powers as they are at those."""
    circuit, load = network.circuit, conversion.work.load
    scheduled_mva = network.scheduled_mw[0] + 1j * network.schedule.scheduled_mvar[0]
    scheduled_mva -= _compensators_mva(solved, conversion, voltage_pu)
    if network.constant_current_mva is not None and network.constant_impedance_mva is not None:
        change_mva = network.constant_current_mva[0] * (np.abs(voltage_pu) - 1)
        change_mva += network.constant_impedance_mva[0] * (np.abs(voltage_pu) ** 2 - 1)
        is_on = conversion.is_supplied("load")
        less_mw = (load["p_mw"] * load["scaling"] - solved.res_load["p_mw"]).to_numpy()[is_on]
        if not shared:
            # No equation holds at a slack, so it may supply just what res_load shows.
            by_node_mw = sum_by(conversion.node_of(load["bus"])[is_on], less_mw, len(voltage_pu))
            change_mva.real = np.where(circuit.is_fixed, by_node_mw, change_mva.real)
        scheduled_mva += change_mva
        for column in ("p_mw", "q_mvar"):
            load[column] = np.where(is_on, solved.res_load[column], 0.0)
        load["scaling"] = 1.0
    return replace(
        network,
        scheduled_mw=scheduled_mva.real[None],
        scheduled_mvar=scheduled_mva.imag[None],
        constant_current_mva=None,
        constant_impedance_mva=None,
        ac_voltage_pu=voltage_pu[None],
    )


def _compensators_mva(solved: Any, conversion: Conversion, voltage_pu: Complexes) -> Complexes:
    """Return what svcs and sscs draw at each node. No result table has an ssc's losses."""
    drawn_mva = np.zeros(len(voltage_pu), dtype=complex)
    if (is_on := conversion.is_supplied("svc")).any():
        node = conversion.node_of(solved.svc["bus"])[is_on]
        np.add.at(drawn_mva, node, 1j * solved.res_svc["q_mvar"].to_numpy()[is_on])
    if (is_on := conversion.is_supplied("ssc")).any():
        ssc, result = solved.ssc[is_on], solved.res_ssc[is_on]
        node, level_kv = conversion.node_of(ssc["bus"]), solved.bus["vn_kv"][ssc["bus"]].to_numpy()
        inner_pu = result["vm_internal_pu"] * np.exp(1j * np.radians(result["va_internal_degree"]))
        current = (voltage_pu[node] - inner_pu) * level_kv**2 / (ssc["r_ohm"] + 1j * ssc["x_ohm"])
        np.add.at(drawn_mva, node, voltage_pu[node] * current.to_numpy().conj())
    return drawn_mva


def read_machines(solved: Any, conversion: Conversion) -> Machines:
    parts, power_mva = {}, []
    for name, sign in _SIGNS.items():
        table = solved[name]
        table = table[table["in_service"].astype(bool) & (conversion.node_of(table["bus"]) >= 0)]
        result = solved[f"res_{name}"].reindex(table.index)
        parts[name] = table.reindex(columns=["bus", *MACHINE_DATA]).astype(object)
        power_mva.append(sign * (result["p_mw"] + 1j * result["q_mvar"]).to_numpy(dtype=complex))
    table = pd.concat(parts, names=["element", "index"]).astype({"bus": np.int64})
    is_default = table.index.isin(_DEFAULT_TABLES, level=0)
    node = conversion.node_of(table["bus"])
    return Machines(table, node, np.concatenate(power_mva)[None], is_default, solved.f_hz)
