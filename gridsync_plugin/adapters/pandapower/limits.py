"""A net's limits: the ratings behind ``loading_percent``, and the ranges of Q, V and the taps."""

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from ...grid.ac_data import ReactiveLimits
from ...grid.ratings import Ratings
from ...grid.voltage_band import VoltageBand
from ...linalg.arrays import Floats
from ...network.model import OperatingLimits
from .checks import numbers_in
from .internals import Conversion

#: pandapower's stand-ins for a missing limit.
_NO_LIMIT_MVAR, _NO_LIMIT_PU = 1e9, 2.0
_BAND, _TAPS = ("min_vm_pu", "max_vm_pu"), ["tap_min", "tap_pos", "tap_max"]


def read_ratings(conversion: Conversion, edge_count: int) -> Ratings:
    """Edges are as in `labels.edge_labels`. Impedances, xwards and converters have no rating."""
    work, ppci = conversion.work, conversion.ppci
    by_current = conversion.options["trafo_loading"] == "current"

    def product(table: str, *columns: str) -> Floats:
        given = work[table]
        blank = np.full(len(given), np.nan)
        return np.prod([numbers_in(given[c]) if c in given else blank for c in columns], axis=0)

    def winding(table: str, rated_mva: Floats, side: str) -> Floats:
        return rated_mva / product(table, f"vn_{side}_kv") if by_current else rated_mva

    # A limit on the current is in MVA per kV until the ends' voltage levels are known.
    parts: list[tuple[Floats, Floats, bool]] = [(np.empty(0), np.empty(0), False)]
    for table, index in conversion.branch_tables().items():
        unrated = np.full(len(index), np.nan)
        if table == "line":
            limit = 3**0.5 * product(table, "max_i_ka", "df", "parallel")
            parts.append((limit, limit, True))
        elif table == "switch":
            limit = 3**0.5 * product(table, "in_ka")[work.switch.index.get_indexer(index)]
            parts.append((limit, limit, True))
        elif table == "trafo":
            rated_mva = product(table, "sn_mva", "df", "parallel")
            high, low = (winding(table, rated_mva, side) for side in ("hv", "lv"))
            parts.append((high, low, by_current))
        elif table == "trafo3w":
            high, *others = (
                winding(table, product(table, f"sn_{side}_mva"), side)
                for side in ("hv", "mv", "lv")
            )
            parts += [(high, unrated, by_current), *((unrated, low, by_current) for low in others)]
        else:
            parts.append((unrated, unrated, False))
    is_kept = conversion.is_kept("branch")
    limits = np.hstack([(start, end) for start, end, _ in parts])[:, is_kept]
    ends = ppci["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp).T

    ac, bus = slice(len(ppci["branch"])), ppci["bus"]
    mva, voltage_pu = np.full((2, edge_count), np.nan), np.ones((2, edge_count))
    is_current = np.zeros(edge_count, dtype=bool)
    is_current[ac] = np.concatenate([np.full(len(end), kind) for _, end, kind in parts])[is_kept]
    mva[:, ac] = limits * np.where(is_current[ac], bus[ends, idx_bus.BASE_KV], 1.0)
    voltage_pu[:, ac] = bus[ends, idx_bus.VM]
    if len(ppci["branch_dc"]):
        level_kv = work.bus_dc["vn_kv"][work.line_dc["from_bus_dc"]].to_numpy()
        rated_mw = level_kv * product("line_dc", "max_i_ka", "df", "parallel")
        mva[:, -len(ppci["branch_dc"]) :] = rated_mw[conversion.is_kept("branch_dc")]
    limit_percent = by_edge(conversion, "max_loading_percent", edge_count)
    return Ratings(mva, is_current, voltage_pu, np.where(limit_percent > 0, limit_percent, 100.0))


def by_edge(conversion: Conversion, column: str, edge_count: int) -> Floats:
    """Return a column of the branch tables by edge, with NaN where there is none."""
    values = np.full(len(conversion.is_kept("branch")), np.nan)
    for name in ("line", "trafo", "trafo3w"):
        if column in conversion.work[name] and len(rows := conversion.branch_rows(name)):
            values[rows] = np.resize(numbers_in(conversion.work[name][column]), len(rows))
    values = values[conversion.is_kept("branch")]
    return np.append(values, np.full(edge_count - len(values), np.nan))


def read_limits(conversion: Conversion) -> OperatingLimits:
    work, is_on = conversion.work, conversion.is_supplied("gen")
    # The ppci has the limits as runpp takes them, with capability curves and the dclines' ends.
    gen = conversion.ppci["gen"][conversion.generator_rows("gen")]
    labels = [("gen", index) for index in work.gen.index[~conversion.is_helper("gen")]]
    labels += [("dcline", index) for index in work.dcline.index.repeat(2)]
    is_pv = ~work.gen["slack"].to_numpy(dtype=bool)[is_on]
    generators = pd.Index(labels, dtype=object, tupleize_cols=False)[is_on][is_pv]
    range_mvar = gen[is_pv][:, [idx_gen.QMIN, idx_gen.QMAX]].T
    range_mvar[np.abs(range_mvar) >= _NO_LIMIT_MVAR] = np.nan
    reactive = ReactiveLimits(generators, gen[is_pv, idx_gen.GEN_BUS].astype(np.intp), range_mvar)

    band_pu = np.array(
        [numbers_in(work.bus[c]) if c in work.bus else np.zeros(len(work.bus)) for c in _BAND]
    )
    band_pu[1, band_pu[1] == _NO_LIMIT_PU] = np.nan
    band = VoltageBand.of(work.bus.index, conversion.node_of(work.bus.index), band_pu)
    taps = {name: work[name].reindex(columns=_TAPS).astype(float) for name in ("trafo", "trafo3w")}
    return OperatingLimits(reactive, band, taps)
