"""Finds bad data in a net's input tables before pandapower's conversion can misread it."""

from collections.abc import Hashable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError, NoSupply, warn
from ...labels import named
from ...linalg.arrays import Bools, Floats

_SIDES = ("hv", "mv", "lv")
_PHASES = "p_a_mw p_b_mw p_c_mw scaling"
_CONVERTER = "x_ohm control_value_dc"
#: For each table, the columns that must be finite, and those that must also be positive.
_NUMBERS = {
    "bus": ("", "vn_kv"),
    "line": ("length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km", "parallel"),
    "trafo": (
        "vk_percent vkr_percent pfe_kw i0_percent shift_degree",
        "sn_mva vn_hv_kv vn_lv_kv parallel df",
    ),
    "trafo3w": (
        " ".join(f"vk_{side}_percent vkr_{side}_percent" for side in _SIDES)
        + " pfe_kw i0_percent shift_mv_degree shift_lv_degree",
        " ".join(f"sn_{side}_mva vn_{side}_kv" for side in _SIDES),
    ),
    "impedance": ("rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu", "sn_mva"),
    "ext_grid": ("va_degree", "vm_pu"),
    "gen": ("p_mw scaling", "vm_pu"),
    "sgen": ("p_mw scaling", ""),
    "load": ("p_mw scaling", ""),
    "storage": ("p_mw scaling", ""),
    "motor": ("pn_mech_mw loading_percent scaling", "efficiency_percent"),
    "asymmetric_load": (_PHASES, ""),
    "asymmetric_sgen": (_PHASES, ""),
    "shunt": ("p_mw step", ""),
    "ward": ("ps_mw pz_mw", ""),
    "xward": ("ps_mw pz_mw r_ohm x_ohm", "vm_pu"),
    "dcline": ("p_mw loss_percent loss_mw", "vm_from_pu vm_to_pu"),
    "switch": ("", ""),
    "svc": ("", ""),
    "ssc": ("", ""),
    "bus_dc": ("", "vn_kv"),
    "line_dc": ("length_km r_ohm_per_km", "parallel"),
    "load_dc": ("p_dc_mw", ""),
    "source_dc": ("", ""),
    "vsc": (_CONVERTER, ""),
    "vsc_stacked": (_CONVERTER, ""),
}
#: Numbers that may be blank.
_OPTIONAL_NUMBERS = {
    "line": "max_i_ka df",
    **dict.fromkeys(["trafo", "trafo3w"], "tap_pos tap_neutral tap_step_percent tap_step_degree"),
    **dict.fromkeys(["ext_grid", "xward"], "slack_weight"),
    "gen": "slack_weight min_q_mvar max_q_mvar",
    **dict.fromkeys(["load", "sgen", "storage"], "q_mvar"),
    "shunt": "q_mvar vn_kv",
    "switch": "z_ohm in_ka",
}
#: pandapower uses the labels of these as positions in its arrays.
_NUMBERED = ("bus", "bus_dc", "gen", "ext_grid")
_SHARES = " ".join(f"const_{kind}_{part}_percent" for kind in "iz" for part in "pq")
_REACTIVE_NUMBERS = {
    "load": (f"q_mvar {_SHARES}", ""),
    **dict.fromkeys(["sgen", "storage", "shunt"], ("q_mvar", "")),
    **dict.fromkeys(["ward", "xward"], ("qs_mvar qz_mvar", "")),
    **dict.fromkeys(["asymmetric_load", "asymmetric_sgen"], ("q_a_mvar q_b_mvar q_c_mvar", "")),
    "motor": ("", "cos_phi"),
    "svc": ("x_l_ohm x_cvar_ohm thyristor_firing_angle_degree", ""),
    "ssc": ("r_ohm x_ohm va_internal_degree", "vm_internal_pu"),
}
_BUS_COLUMNS = {
    "bus": ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"),
    "bus_dc": ("bus_dc", "from_bus_dc", "to_bus_dc", "bus_dc_plus", "bus_dc_minus"),
}
#: The columns that tie each table in, where they are not just ``bus``.
_TERMINALS = {
    **dict.fromkeys(["bus", "bus_dc"], ""),
    **dict.fromkeys(["line", "impedance", "dcline"], "from_bus to_bus"),
    **dict.fromkeys(["load_dc", "source_dc"], "bus_dc"),
    "trafo": "hv_bus lv_bus",
    "trafo3w": "hv_bus mv_bus lv_bus",
    "line_dc": "from_bus_dc to_bus_dc",
    "vsc": "bus bus_dc",
    "vsc_stacked": "bus bus_dc_plus bus_dc_minus",
}
_SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_UNSUPPORTED = {
    "tcsc": 'Use model="ac", or replace it by an impedance element with its present reactance',
    "vsc_bipolar": "Replace it by a vsc or a dcline",
}


def check_structure(work: Any) -> None:
    """Raise on bad labels, references and flags in a working copy, and give them plain types."""
    if not len(work.bus):
        raise ModelError("The network is empty; create at least one bus and an ext_grid.")
    for name in ("sn_mva", "f_hz"):
        if not (isinstance(work[name], Real) and 0 < float(work[name]) < np.inf):
            raise ModelError(f"net.{name} is {work[name]!r}; set it to a positive number.")
    for name, cure in _UNSUPPORTED.items():
        if len(work[name]) and work[name]["in_service"].any():
            elements = named(name, work[name].index[work[name]["in_service"].astype(bool)])
            raise ModelError(f"{elements} is not supported. {cure}, or take it out of service.")
    for name in _NUMBERS:
        if len(work[name]):
            _check_labels(work, name)
    _check_switches(work)
    _check_slack(work)


def check_numbers(work: Any) -> None:
    """Raise on bad numbers in a working copy, and make those of unused elements harmless."""
    for name, (finite, positive) in _NUMBERS.items():
        if len(table := work[name]):
            _check_numbers(name, table, finite.split(), positive.split())
            for column in _OPTIONAL_NUMBERS.get(name, "").split():
                if column in table:
                    _make_numeric(name, table, column)
    if len(shunt := work.shunt) and "vn_kv" in shunt:
        level_kv = work.bus["vn_kv"].to_numpy()[work.bus.index.get_indexer(shunt["bus"])]
        shunt["vn_kv"] = np.where(shunt["vn_kv"].isna(), level_kv, shunt["vn_kv"])
        _check_numbers("shunt", shunt, [], ["vn_kv"])
    if len(work.load_dc) and "scaling" in work.load_dc:
        _check_numbers("load_dc", work.load_dc, ["scaling"], [])
    if len(switch := work.switch):
        # Only with numba does pandapower fuse the buses of a switch whose z_ohm is blank.
        switch["z_ohm"] = switch["z_ohm"].fillna(0.0) if "z_ohm" in switch else 0.0


def _make_numeric(name: str, table: pd.DataFrame, column: str) -> None:
    if not _is_plain(table[column]):
        values = numbers_in(table[column])
        if (is_text := np.isnan(values) & table[column].notna().to_numpy()).any():
            raise ModelError(
                f"The {column} of {named(name, table.index[is_text])} is "
                f"{table[column][is_text].iloc[0]!r}; set it to a number."
            )
        table[column] = values


def _is_plain(column: pd.Series | pd.Index, kinds: str = "fiu") -> bool:
    """Tell whether numpy holds these numbers as they are. numba takes no others."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in kinds


def _check_labels(work: Any, name: str) -> None:
    table = work[name]
    if not table.index.is_unique:
        twice = named(name, table.index[table.index.duplicated()])
        raise ModelError(f"{twice} appears more than once; give each row its own index.")
    # pandapower copes with nullable types only in its own id columns.
    for column, dtype in table.dtypes.items():
        is_nullable = not isinstance(dtype, np.dtype) and dtype.kind in "biuf"
        if is_nullable and not str(column).startswith("id_") and not table[column].hasnans:
            table[column] = table[column].to_numpy(dtype=dtype.type)
    if name in _NUMBERED:
        numbers = numbers_in(table.index)
        is_bad = ~(numbers >= 0) | (numbers % 1 != 0)
        if not _is_plain(table.index, "iu"):
            is_bad |= np.array([isinstance(label, str) for label in table.index])
        if is_bad.any():
            raise ModelError(
                f"The index of {named(name, table.index[is_bad])} must be a whole number from 0 "
                "up. Renumber the table, and keep texts in its name column."
            )
        if not _is_plain(table.index, "iu"):
            table.index = table.index.astype(np.int64)
    needed = {"switch": "closed et element", "gen": "in_service slack"}.get(name, "in_service")
    for column in [*needed.split(), *_TERMINALS.get(name, "bus").split()]:
        if column not in table:
            raise ModelError(f"net.{name} lacks the column {column}; add it.")
    for bus_table, columns in _BUS_COLUMNS.items():
        for column in filter(table.columns.__contains__, columns):
            _check_references(name, table, column, bus_table, work[bus_table].index)
    for flag in filter(table.columns.__contains__, ("in_service", "closed", "slack")):
        if table[flag].dtype != bool:
            is_bad = ~table[flag].isin([True, False]).to_numpy()
            if is_bad.any():
                raise ModelError(
                    f"Set {flag} of {named(name, table.index[is_bad])} to True or False."
                )
            table[flag] = table[flag].astype(bool)


def _check_references(
    name: str, table: pd.DataFrame, column: str, target: str, known: pd.Index
) -> None:
    values = table[column].to_numpy()
    is_whole = _is_plain(table[column], "iu")
    is_missing = ~(
        np.isin(values, known.to_numpy()) if is_whole else table[column].isin(known).to_numpy()
    )
    if is_missing.any():
        raise ModelError(
            f"The {column} of {named(name, table.index[is_missing])} is "
            f"{named(target, table[column][is_missing].unique())}, which does not exist. "
            f"Create it, or drop the {name}."
        )
    if not is_whole:
        table[column] = table[column].astype(np.int64)


def _check_numbers(name: str, table: pd.DataFrame, finite: list[str], positive: list[str]) -> None:
    for column in finite + positive:
        if column not in table:
            raise ModelError(f"net.{name} lacks the column {column}; add it.")
        values = numbers_in(table[column])
        is_bad = ~np.isfinite(values) | ((values <= 0) & (column in positive))
        if is_bad.any():
            matters = is_bad & table["in_service"].to_numpy()
            if matters.any():
                raise ModelError(
                    f"The {column} of {named(name, table.index[matters])} is "
                    f"{table[column][matters].iloc[0]}; set it to a "
                    f"{'positive' if column in positive else 'finite'} number."
                )
        # pandapower multiplies unused elements by 0, which would spread their NaN.
        # And it would round a dcline's power to fit a gen table of whole numbers.
        if is_bad.any() or not _is_plain(table[column], "fiu" if column == "parallel" else "f"):
            harmless = column in positive or column.startswith("x")
            table[column] = np.where(is_bad, float(harmless), values)


def numbers_in(column: pd.Series | pd.Index) -> Floats:
    if _is_plain(column):
        return column.to_numpy(dtype=float)
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def check_reactive_power(work: Any) -> None:
    """Only the AC power flow needs these."""
    for name, (finite, positive) in _REACTIVE_NUMBERS.items():
        if len(work[name]):
            _check_numbers(name, work[name], finite.split(), positive.split())
    is_over = work.motor["cos_phi"].to_numpy() > 1
    if (is_bad := is_over & work.motor["in_service"].to_numpy(dtype=bool)).any():
        raise ModelError(f"The cos_phi of {named('motor', work.motor.index[is_bad])} exceeds 1.")
    if is_over.any():
        work.motor["cos_phi"] = work.motor["cos_phi"].clip(upper=1.0)


def _check_switches(work: Any) -> None:
    if not len(switch := work.switch):
        return
    kinds = switch["et"].to_numpy()
    if (is_odd := ~switch["et"].isin(list(_SWITCHED_TABLES)).to_numpy()).any():
        raise ModelError(
            f"The et of {named('switch', switch.index[is_odd])} is {kinds[is_odd][0]!r}; "
            f"choose from {tuple(_SWITCHED_TABLES)}."
        )
    element, bus = switch["element"].to_numpy(), switch["bus"].to_numpy()
    is_open = ~switch["closed"].to_numpy()
    for kind in pd.unique(kinds):
        target, is_kind = _SWITCHED_TABLES[kind], kinds == kind
        own = pd.DataFrame({"element": element[is_kind]}, switch.index[is_kind])
        _check_references("switch", own, "element", target, work[target].index)
        if kind in ("l", "t") and (opened := is_kind & is_open).any():
            rows = work[target].index.get_indexer(element[opened])
            ends = np.array(
                [work[target][end].to_numpy()[rows] for end in _TERMINALS[target].split()]
            )
            if len(astray := switch.index[opened][(ends != bus[opened]).all(axis=0)]):
                warn(
                    f"The bus of {named('switch', astray)} is at neither end of its {target}, so "
                    "pandapower may open the wrong end, and so may this model. Correct the bus."
                )
    if not _is_plain(switch["element"], "iu"):
        switch["element"] = switch["element"].astype(np.int64)


def _check_slack(work: Any) -> None:
    if not is_live(work, "ext_grid").any() and not (is_live(work, "gen") & work.gen["slack"]).any():
        is_dc_fed = len(work.source_dc) and (work.vsc["control_mode_ac"] == "slack").any()
        if not is_dc_fed:
            cures = [told for _, told in dead_slacks(work)]
            cures = cures or ["Create an ext_grid, or set slack=True on a gen."]
            raise NoSupply(f"The network has no slack in service. {cures[0]}")


def dead_slacks(net: Any) -> Iterator[tuple[Hashable, str]]:
    """Yield each bus that is out of service under a slack which is not, and what to tell."""
    dead = net.bus.index[net.bus["in_service"].isin([False])]
    slacks = {"ext_grid": net.ext_grid, "gen": net.gen[net.gen["slack"].isin([True])]}
    for name, table in slacks.items():
        is_stranded = table["in_service"].isin([True]) & table["bus"].isin(dead)
        for index, bus in table["bus"][is_stranded].items():
            told = f"The slack {name} {index} is at bus {bus}, which is out of service."
            yield bus, f"{told} Put that bus in service."


def is_live(net: Any, name: str) -> Bools:
    """Tell which elements are in service at a bus that is in service."""
    at_bus = net.bus.index.get_indexer(net[name]["bus"].to_numpy())
    return net[name]["in_service"].to_numpy(dtype=bool) & net.bus["in_service"].to_numpy()[at_bus]
