"""The outages, the limits and the result columns of pandapower's own ``run_contingency``."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...grid.voltage_band import VoltageBand
from ...labels import outage_name
from ...linalg.arrays import Bools, Floats
from ...linalg.graph import Graph
from ...network.host import ContingencyTables
from ...network.profiles import Profile
from .checks import is_live, numbers_in

_BRANCH_TABLES = ("line", "trafo", "trafo3w")
#: The outage of one of these only opens edges.
PLAIN_BRANCHES = (*_BRANCH_TABLES, "impedance")
_NOT_ELEMENTS = ("controller", "measurement")


def has_element(net: Any, label: Hashable) -> bool:
    if not (isinstance(label, tuple) and len(label) == 2 and isinstance(label[0], str)):
        return False
    table = None if label[0] in _NOT_ELEMENTS else net.get(label[0])
    return (
        isinstance(table, pd.DataFrame) and flag_of(label[0]) in table and label[1] in table.index
    )


def flag_of(name: str) -> str:
    return "closed" if name == "switch" else "in_service"


def without(
    net: Any, profiles: Sequence[Profile], out: Mapping[Any, bool]
) -> tuple[Any, list[Profile]]:
    """Return a shallow copy and its profiles, with elements out or with one circuit less."""
    net, profiles = copy.copy(net) if out else net, list(profiles)
    for (name, index), is_one in out.items():
        name = "trafo3w" if name.startswith("trafo3w") else name
        net[name], column = net[name].copy(), "parallel" if is_one else flag_of(name)
        net[name].loc[index, column] = net[name].loc[index, column] - 1 if is_one else False
        for number, each in enumerate(profiles):
            if (each.element, each.column) == (name, column):
                is_it = each.position == net[name].index.get_loc(index)
                values = np.where(is_it, (each.values - 1).clip(min=1) * is_one, each.values)
                profiles[number] = replace(each, values=values, mean=values.mean(axis=0))
    if out and len(net.vsc):
        net["vsc"] = net.vsc.assign(in_service=_can_convert(net))
    return net, profiles


def _can_convert(net: Any) -> Bools:
    """In ``runpp``, a converter stops once nothing holds the voltage of its DC grid."""
    place, vsc = net.bus_dc.index.get_indexer, net.vsc
    lines = net.line_dc[net.line_dc["in_service"]]
    is_up = net.bus_dc["in_service"].to_numpy(dtype=bool)
    start, end = place(lines["from_bus_dc"]), place(lines["to_bus_dc"])
    graph = Graph(len(is_up), start, end).keep(is_up[start] & is_up[end])
    is_on = is_live(net, "vsc") & is_up[place(vsc["bus_dc"])]
    holders = vsc["bus_dc"][is_on & (vsc["control_mode_dc"] != "p_mw").to_numpy()]
    held = place([*holders, *net.source_dc["bus_dc"][net.source_dc["in_service"]]])
    return is_on & graph.joined_to(held)[place(vsc["bus_dc"])]


def limits_percent(net: Any, edges: pd.Index, intact_percent: Floats | float) -> Floats:
    limit_percent, column = np.full(len(edges), intact_percent), "max_loading_percent_nminus1"
    for kind in filter(lambda kind: column in net[kind], _BRANCH_TABLES):
        at = np.flatnonzero(edges.get_level_values(0).str.fullmatch(f"{kind}(_.v)?"))
        rows = net[kind].index.get_indexer(edges.get_level_values(1)[at])
        given = numbers_in(net[kind][column])[rows]
        limit_percent[at] = np.where(given > 0, given, limit_percent[at])
    return limit_percent


def band_under_outage(net: Any, band: VoltageBand) -> VoltageBand:
    given = net.bus.reindex(band.buses, columns=["min_vm_nminus1_pu", "max_vm_nminus1_pu"])
    given_pu = given.to_numpy(dtype=float).T
    return replace(band, limits_pu=np.where(given_pu > 0, given_pu, band.limits_pu))


def with_extremes(net: Any, found: ContingencyTables) -> dict[str, pd.DataFrame]:
    """Return the net's result tables with the columns of a contingency analysis."""
    tables, kinds = {}, found.branches.index.get_level_values(0).astype(str)
    for kind in filter(lambda kind: len(net[kind]), _BRANCH_TABLES):
        # A trafo3w has the loading of its worst leg.
        legs = found.branches[kinds.str.fullmatch(f"{kind}(_.v)?")].droplevel(0)
        legs = legs.sort_values("max_loading_percent", ascending=False, kind="stable")
        own = legs[~legs.index.duplicated()].reindex(net[kind].index)
        causes = [_single(cause) for cause in own["cause"]]
        results = net[f"res_{kind}"].reindex(net[kind].index)
        tables[f"res_{kind}"] = results.assign(
            causes_overloading=[(kind, index) in found.overloading for index in results.index],
            cause_element=[element for element, _ in causes],
            cause_index=[index for _, index in causes],
            max_loading_percent=own["max_loading_percent"],
            min_loading_percent=legs["min_loading_percent"].groupby(level=0).max(),
        )
    buses = found.buses.reindex(net.bus.index)[["max_vm_pu", "min_vm_pu"]]
    return tables | {"res_bus": net["res_bus"].reindex(net.bus.index).assign(**buses)}


def _single(cause: Any) -> tuple[str | None, Any]:
    """The host's columns hold one element. A multiple outage goes by its name, with index −1."""
    if not isinstance(cause, tuple):
        return None, -1
    if isinstance(cause[0], tuple):
        return outage_name(cause), -1
    return cause[0], cause[1]
