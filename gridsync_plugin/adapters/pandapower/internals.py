"""Every call into pandapower's private functions. They only ever see a working copy."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_auxiliary_elements, _init_rundcpp_options
from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter
from pandapower.pd2ppc import _pd2ppc
from pandapower.powerflow import _ppci_to_net
from pandapower.results import get_relevant_elements, init_element

from ...errors import ModelError
from ...linalg.arrays import Bools, Floats, Ints
from .checks import check_numbers, check_reactive_power, check_structure
from .culprit import culprit
from .keywords import CONVERSION_DEFAULTS, shaping_options
from .taps import apply_step_tables, check_transformers

#: The tables to which pandapower appends two rows for each row of another.
_HELPED_BY = {"gen": "dcline", "vsc": "vsc_stacked"}
RESULT_TABLES = tuple(f"res_{element}" for element in get_relevant_elements("dc"))


def working_copy(net: Any, reactive: bool = False) -> Any:
    """Return a checked copy whose input tables may be changed freely."""
    work = copy.copy(net)
    for name in get_relevant_elements("dc"):
        if name not in net:
            raise ModelError(
                f"The net has no {name} table. Update it with pandapower.convert_format(net)."
            )
        if len(net[name]):
            # In the two largest tables, columns are only ever replaced, never written into.
            work[name] = net[name].copy(deep=name not in ("bus", "line"))
    # pandapower appends helper rows to these two, even where they are empty.
    for name, helped in _HELPED_BY.items():
        if len(net[helped]) and not len(net[name]):
            work[name] = net[name].copy()
    check_structure(work)
    apply_step_tables(work)
    check_numbers(work)
    check_transformers(work)
    if reactive:
        check_reactive_power(work)
    return work


def blank_results(net: Any) -> None:
    """Give the net new result tables that hold only NaN."""
    for element in filter(net.__contains__, get_relevant_elements("pf")):
        init_element(net, element)


def detached(net: Any) -> Any:
    """Return a copy whose input tables stay as they are, whatever happens to the net."""
    own = copy.copy(net)
    inputs = [name for name in net if isinstance(net[name], pd.DataFrame) and name[:4] != "res_"]
    own.update({name: net[name].copy() for name in inputs if len(net[name].index)})
    own.update(_ppc=None, user_pf_options=copy.deepcopy(net.get("user_pf_options")))
    return own


def transformer_branches(conversion: "Conversion", name: str, table: pd.DataFrame) -> Floats:
    """Return the rows that the ``branch`` array would have for this table of transformers."""
    work, ppc = copy.copy(conversion.work), dict(conversion.work["_ppc"])
    count, lookups = len(table) * (3 if name == "trafo3w" else 1), dict(work["_pd2ppc_lookups"])
    lookups["branch"], ppc["branch"] = {name: (0, count)}, np.zeros((count, ppc["branch"].shape[1]))
    if name == "trafo3w":  # A star point has the level of the hv bus.
        lookups["aux"] = {name: table["hv_bus"].to_numpy()}
    work.update({name: table, "_pd2ppc_lookups": lookups})
    with np.errstate(all="ignore"):
        (_calc_trafo3w_parameter if name == "trafo3w" else _calc_trafo_parameter)(work, ppc)
    return ppc["branch"].real


@dataclass(frozen=True, eq=False)
class Conversion:
    """A working copy and its ``ppci``: the arrays of the parts that are supplied."""

    work: Any
    ppci: dict[str, Any]
    #: The options that shaped it.
    options: dict[str, Any]

    @classmethod
    def of(cls, net: Any, keywords: Mapping[str, Any], reactive: bool = False) -> "Conversion":
        """Check and convert a copy of the net."""
        work, options = working_copy(net, reactive), shaping_options(keywords)
        try:
            return cls(work, _convert(work, options), options)
        except Exception as error:
            element = culprit(net, lambda part: _convert(working_copy(part), options), error)
            raise ModelError(
                f"pandapower cannot convert {element or 'this net'}: {reason_of(error)}"
            ) from error

    def node_of(self, buses: Any, table: str = "bus") -> Ints:
        """Return the buses' rows in the ppci, or −1 for those that are not supplied."""
        rows = self.work["_pd2ppc_lookups"][table][np.asarray(buses, dtype=np.intp)]
        return np.where(rows < len(self.ppci[table]), rows, -1)

    def helper_nodes(self, table: str) -> Ints:
        """Return the row of each element's own inner bus."""
        return self.node_of(self.work["_pd2ppc_lookups"]["aux"].get(table, []))

    def is_supplied(self, table: str) -> Bools:
        return self.work["_is_elements"][table]

    def is_helper(self, table: str) -> Bools:
        """Tell which rows stand for a dcline's ends (to, then from) or a stacked converter."""
        count = len(self.work[table])
        helpers = 2 * len(self.work[_HELPED_BY[table]]) if table in _HELPED_BY else 0
        return np.arange(count) >= count - helpers

    def is_kept(self, array: str) -> Bools:
        """Tell which rows of a full array, such as ``branch``, are in the ppci."""
        return self.ppci["internal"][f"{array}_is"]

    def branch_tables(self) -> dict[str, pd.Index]:
        """Return the elements behind the full ``branch`` array, in its order."""
        tables = {name: self.work[name].index for name in self.work["_pd2ppc_lookups"]["branch"]}
        if "switch" in tables:
            tables["switch"] = tables["switch"][self.work["_impedance_bb_switches"]]
        return tables

    def generator_rows(self, table: str) -> slice:
        """Return the rows of the ppci's ``gen`` array that a table's supplied elements fill."""
        return slice(*self.work["_gen_order"].get(table, (0, 0)))

    @property
    def slack_rows(self) -> Ints:
        return self.ppci["internal"]["ref_gens"]

    def branch_rows(self, table: str) -> Ints:
        """Return the rows of the full ``branch`` array that a table fills."""
        return np.arange(*self.work["_pd2ppc_lookups"]["branch"].get(table, (0, 0)))

    def edges_of(self, rows: Ints) -> tuple[Ints, Bools]:
        """Return the edges of some rows of the full ``branch`` array, and which rows have one."""
        is_kept = self.is_kept("branch")
        return np.cumsum(is_kept)[rows[is_kept[rows]]] - 1, is_kept[rows]

    @property
    def has_zip_loads(self) -> bool:
        shares = self.work.load.filter(regex="^const_._._percent$").to_numpy(dtype=float)
        return self.options["voltage_depend_loads"] and bool(np.nan_to_num(shares).any())

    def extract_results(self, as_ac: bool = False) -> None:
        """Fill the working copy's result tables from the solved ppci."""
        if as_ac:
            self.work["_options"].update(ac=True, voltage_depend_loads=self.has_zip_loads)
        for element in get_relevant_elements("dc"):
            old = self.work.get(f"res_{element}")
            if len(self.work[element].index) or old is None or len(old.index):
                init_element(self.work, element)
        self.ppci.update(success=True, iterations=1, et=0.0)
        try:
            with np.errstate(all="ignore"):
                _ppci_to_net(self.ppci, self.work)
        except (UserWarning, ValueError, LookupError, TypeError, AttributeError) as error:
            raise ModelError(f"pandapower cannot fill its result tables: {error!r}") from error


def _convert(work: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    of_rundcpp = {name: options[name] for name in CONVERSION_DEFAULTS}
    _init_rundcpp_options(work, recycle=None, check_connectivity=True, **of_rundcpp)
    # We apply the loads' shares ourselves, without its loop over the buses.
    work["_options"].update(options, voltage_depend_loads=False)
    lookups = ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
    work["_pd2ppc_lookups"] = {name: np.empty(0, dtype=np.int64) for name in lookups}
    with np.errstate(all="ignore"):
        _add_auxiliary_elements(work)
        work["_ppc"], ppci = _pd2ppc(work)
    return ppci


def reason_of(error: Exception) -> str:
    """Put one of pandapower's errors into a sentence, with what the user can do."""
    text = f"{error} is missing" if isinstance(error, KeyError) else str(error).strip()
    return f"{text.partition(chr(10))[0].rstrip('.!')}. Check its data."


def tolerance_mw(solved: Any) -> float:
    """Despite its name, ``runpp`` takes ``tolerance_mva`` as per unit."""
    return float(solved["_options"]["tolerance_mva"] * solved.sn_mva)


def solved_branch_arrays(solved: Any) -> tuple[Any, Any]:
    """Return the full ``bus`` and ``branch`` arrays that ``runpp`` left."""
    return solved["_ppc"]["bus"], solved["_ppc"]["branch"]


def newton_arrays(solved: Any) -> dict[str, Any]:
    """Return the arrays of the supplied parts that ``runpp`` left, converged or not."""
    return (solved["_ppc"] or {}).get("internal", {})
