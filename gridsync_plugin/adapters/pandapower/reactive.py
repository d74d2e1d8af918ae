"""What ``runpp`` models beyond ``rundcpp``: PV buses and ZIP loads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_bus

from ...errors import ModelError
from ...labels import element_name, listing, named
from ...linalg.arrays import Bools, Complexes, Floats
from ...network.model import Network
from .checks import numbers_in
from .internals import Conversion

#: The columns of the loads' shares that go with the voltage, and with its square.
SHARE_COLUMNS = [[f"const_{kind}_{part}_percent" for part in "pq"] for kind in "iz"]


def voltage_holders(conversion: Conversion) -> pd.DataFrame:
    """Return ``node`` and ``vm_pu`` of all that holds a voltage, by (element, index, column)."""
    work = conversion.work
    parts: list[tuple[list[Any], Any, Floats]] = [([], np.empty(0, dtype=np.intp), np.empty(0))]

    def add(name: str, column: str, is_on: Bools, node: Any) -> None:
        if is_on.any():
            table = work[name]
            labels = [(name, index, column) for index in table.index[is_on]]
            parts.append((labels, node[is_on], numbers_in(table[column])[is_on]))

    for name, column in [("ext_grid", "vm_pu"), ("gen", "vm_pu")]:
        node = conversion.node_of(work[name]["bus"])
        add(name, column, conversion.is_supplied(name) & ~conversion.is_helper(name), node)
    if len(work.dcline):
        is_fed = conversion.is_supplied("gen")[conversion.is_helper("gen")]
        for side, is_on in [("to", is_fed[::2]), ("from", is_fed[1::2])]:
            add("dcline", f"vm_{side}_pu", is_on, conversion.node_of(work.dcline[f"{side}_bus"]))
    add("xward", "vm_pu", conversion.is_supplied("xward"), conversion.helper_nodes("xward"))
    for name, column in [("svc", "set_vm_pu"), ("ssc", "set_vm_pu"), ("vsc", "control_value_ac")]:
        if len(work[name]):
            is_on = conversion.is_supplied(name) & work[name]["controllable"].to_numpy(dtype=bool)
            if name == "vsc":
                is_on &= work.vsc["control_mode_ac"].isin(["vm_pu", "slack"]).to_numpy()
            add(name, column, is_on, conversion.node_of(work[name]["bus"]))
    labels = pd.Index([label for part in parts for label in part[0]], tupleize_cols=False)
    nodes, vm_pu = (np.concatenate([part[place] for part in parts]) for place in (1, 2))
    return pd.DataFrame({"node": nodes, "vm_pu": vm_pu}, labels)


def held_voltage_pu(holders: pd.DataFrame, vm_pu: Floats, node_count: int) -> Floats:
    """Turn steps × holders into steps × nodes. Those at one node must agree, as in ``runpp``."""
    node = holders["node"].to_numpy()
    held_pu = np.ones((len(vm_pu), node_count), order="F")
    held_pu[:, node[::-1]] = vm_pu[:, ::-1]
    is_bad = ~(np.isfinite(vm_pu) & (vm_pu > 0)).all(axis=0)
    if is_bad.any():
        name, index, column = holders.index[is_bad][0]
        raise ModelError(f"The {column} of {name} {index} must be a positive number.")
    clashes = np.isin(node, node[~np.isclose(vm_pu, held_pu[:, node]).all(axis=0)])
    if clashes.any():
        elements = listing([label[:2] for label in holders.index[clashes]], element_name)
        raise ModelError(
            f"{elements} hold one bus at different voltages. Give them the same set point."
        )
    return held_pu


def load_shares(conversion: Conversion, node_count: int) -> Floats | None:
    """Return (current, impedance) × (P, Q) × nodes, or None if all loads have constant power.

    ``runpp`` averages the shares of a bus's loads without regard to their size, and applies
    them to all at the node but its gens. Of fused buses, the last in a `set` of them counts.
    """
    load = conversion.work.load
    if not conversion.options["voltage_depend_loads"] or not len(load):
        return None
    is_on = conversion.is_supplied("load")
    percent = np.array([[numbers_in(load[name])[is_on] for name in row] for row in SHARE_COLUMNS])
    if not percent.any():
        return None
    is_over = (percent.sum(axis=0) > 100).any(axis=0)
    if is_over.any():
        raise ModelError(
            f"The const_z and const_i shares of {named('load', load.index[is_on][is_over])} add "
            "up to more than 100 percent. Lower them."
        )
    by_bus = pd.DataFrame(percent.reshape(4, -1).T).groupby(load["bus"].to_numpy()[is_on]).mean()
    by_bus = by_bus.reindex(list(set(load["bus"]))).dropna()
    shares = np.zeros((4, node_count))
    shares[:, conversion.node_of(by_bus.index)] = by_bus.to_numpy().T / 100
    return shares.reshape(2, 2, -1)


def dependent_parts_mva(
    shares: Floats | None, infeed_mw: Floats, infeed_mvar: Floats
) -> dict[str, Any]:
    """Return a `Network`'s voltage-dependent fields, given what all but the gens feed in."""
    if shares is None:
        return {}
    parts: list[Complexes] = [infeed_mw * of_p + 1j * (infeed_mvar * of_q) for of_p, of_q in shares]
    return dict(zip(["constant_current_mva", "constant_impedance_mva"], parts, strict=True))


def unmodelled(net: Any, conversion: Conversion, given: Mapping[str, Any]) -> tuple[str, ...]:
    """Name what ``runpp`` would model with these options, and a `Network` cannot hold."""
    work = conversion.work
    found = [named("tcsc", net.tcsc.index[net.tcsc["in_service"].to_numpy(dtype=bool)])]
    for name in ("svc", "ssc", "vsc"):
        is_on = conversion.is_supplied(name) & ~conversion.is_helper(name)
        found += [named(name, work[name].index[is_on])]
    if len(work.vsc_stacked):
        found += [named("vsc_stacked", work.vsc_stacked.index[work.vsc_stacked["in_service"]])]
    found += [named("line_dc", work.line_dc.index[conversion.is_kept("branch_dc")])]
    found += ["tdpf"] * bool(given.get("tdpf"))
    return tuple(filter(None, found))


def unfollowed(conversion: Conversion, given: Mapping[str, Any], shared: bool) -> tuple[str, ...]:
    """Name the options of ``runpp`` that only ``model="ac"`` follows."""
    has_gens = (conversion.ppci["bus"][:, idx_bus.BUS_TYPE] == idx_bus.PV).any()
    counts = {"enforce_q_lims": has_gens, "distributed_slack": not shared}
    return tuple(name for name in counts if counts[name] and given.get(name))


def with_set_points(network: Network, conversion: Conversion) -> Network:
    """Add the voltages that only ``runpp`` holds, and check that the set points agree."""
    holders, node_count = voltage_holders(conversion), len(network.circuit.nodes)
    return replace(
        network,
        holds_voltage=np.isin(np.arange(node_count), holders["node"]),
        set_point_pu=held_voltage_pu(holders, holders["vm_pu"].to_numpy()[None], node_count),
    )
