"""Any column of pandapower's tables, in every step of a series.

The columns that are asked for most are worked out for all steps at once. Any other is read from
the tables that a single run would fill, one step after the other.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_bus, idx_gen

from ...linalg.arrays import Floats, Ints
from ...network.profiles import Profile, require_known
from ...network.solution import Solution
from .checks import numbers_in
from .internals import Conversion
from .profiles import typical_net
from .slack import SlackShares
from .writing import degrees_of, generator_mvar, slack_mw

_ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}
_MORE_COLUMNS = {"line": "|i_ka|loading_percent", "trafo": "|loading_percent"}
_PLAIN_POWERS = ("load", "sgen", "storage")


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a `Network` came from."""

    net: Any
    conversion: Conversion
    slack: SlackShares
    #: The profiles over its steps. ``net`` holds their means.
    varying: Sequence[Profile] = ()
    #: A net with the AC results, where the model rests on them.
    solved: Any = None
    #: The tables of its only step, once they are written.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def inputs(self, solution: Solution, element: str, column: str) -> Floats:
        """Return an input column in each of the solution's steps, as the controllers left it."""
        table, batch = self.net[element], solution.batch
        values = np.tile(numbers_in(table[column]), (len(solution.verdicts), 1))
        for each in self.varying:
            if (each.element, each.column) == (element, column):
                values[:, each.position] = each.values[batch.rows]
        if batch.controls:
            for (name, index, own), settings in zip(
                batch.controls.labels, solution.settings.T, strict=True
            ):
                if (name, own) == (element, column):
                    values[:, table.index.get_loc(index)] = settings
        return values

    def net_at(self, step: Solution) -> Any:
        """Return a shallow copy of the net with the inputs of one step."""
        settings = step.batch.controls.labels if step.batch.controls else ()
        keys = {(each.element, each.column) for each in self.varying}
        profiles = []
        for name, column in keys | {(name, column) for name, _, column in settings}:
            values = self.inputs(step, name, column)
            profiles.append(Profile(name, column, np.arange(values.size), values, values[0]))
        return typical_net(self.net, profiles, [])


@dataclass(frozen=True, eq=False)
class SeriesTables:
    origin: Origin
    solution: Solution
    #: Returns the tables of a single run, given the solution of one step.
    tables_of: Callable[[Solution], Mapping[str, pd.DataFrame]]

    def frame(self, element: str, column: str) -> pd.DataFrame:
        net, solution, name = self.origin.net, self.solution, element.removeprefix("res_")
        for each in self.origin.varying:
            each.require_unchanged()
        frames = [key for key in net if isinstance(net[key], pd.DataFrame)]
        tables = [key for key in frames if not key.startswith(("_", "res_"))]
        require_known(name, tables, f"The net has no table {element!r}")
        if name == element:
            numeric = list(net[name].select_dtypes(["number", "bool"]))
            require_known(column, numeric, f"{element} has no such numbers")
            return pd.DataFrame(self.origin.inputs(solution, name, column), columns=net[name].index)
        is_solved = ~np.isnan(solution.angle[:, 0])
        values = np.full((len(is_solved), len(net[name])), np.nan, order="F")
        solved = np.flatnonzero(is_solved).tolist() if len(net[name]) else []
        if len(solved) > 1 and (fill := self._filler(name, column)):
            for rows, part in solution.in_parts():
                at, own = fill(part)
                values[rows, at] = own
            # What is out of service has the same value in every step.
            if len(rest := np.delete(np.arange(len(net[name])), at)) and name != "bus":
                values[:, rest] = self._of_step(solved[0], element, column)[rest]
            values[~is_solved] = np.nan
        else:
            for row in solved:
                values[row] = self._of_step(row, element, column)
        return pd.DataFrame(values, columns=net[name].index, copy=False)

    def _of_step(self, row: int, element: str, column: str) -> Floats:
        tables = self.tables_of(self.solution.part(slice(row, row + 1)))
        require_known(element, list(tables), f"A power flow fills no table {element!r}")
        require_known(column, list(tables[element]), f"{element} has no column {column!r}")
        return tables[element][column].to_numpy(dtype=float)

    def _filler(self, name: str, column: str) -> Any:
        """Return a function from some steps to rows of the table and their values, or None."""
        conversion, has_q = self.origin.conversion, self.solution.voltage_pu is not None
        is_real = re.fullmatch(r"p_.*|va_degree|loading_percent", column)
        if not (has_q or is_real):
            return None
        if name == "bus" and column in ("vm_pu", "va_degree"):
            node = conversion.node_of(self.origin.net.bus.index)
            at = np.flatnonzero(node >= 0)
            if column == "vm_pu":
                return lambda part: (at, part.voltage_pu[:, node[at]])
            return lambda part: (at, degrees_of(part)[:, node[at]])
        side = "|".join(_ENDS.get(name, ()))
        pattern = f"p(l|_({side}))_mw|q(l|_({side}))_mvar|i_({side})_ka"
        if side and re.fullmatch(pattern + _MORE_COLUMNS.get(name, ""), column):
            return partial(self._of_branches, name, column)
        if column not in ("p_mw", "q_mvar") or conversion.options["enforce_p_lims"]:
            return None
        is_limited = name == "sgen" and conversion.options["enforce_q_lims"]
        is_zip = name == "load" and conversion.has_zip_loads
        if name in _PLAIN_POWERS and not (is_limited or is_zip):
            return partial(self._of_plain_powers, name, column)
        return partial(self._of_generators, name, column) if name in ("gen", "ext_grid") else None

    def _of_branches(self, name: str, column: str, part: Solution) -> tuple[Ints, Floats]:
        conversion, ends = self.origin.conversion, part.batch.grid.topology.graph.ends
        edges, is_kept = conversion.edges_of(conversion.branch_rows(name))
        at = np.flatnonzero(is_kept)
        if column == "loading_percent":
            return at, part.loading_percent()[:, edges]
        kind, *side, _ = column.split("_")
        by_end = np.array([each[:, edges] for each in part.end_flows_mw()])
        if kind[0] != "p" and part.into_ends_mvar is not None:
            mvar, nodes = part.into_ends_mvar[:, :, edges].swapaxes(0, 1), ends[:, edges]
            base_kv = conversion.ppci["bus"][nodes, idx_bus.BASE_KV]
            level_kv = (part.used_voltage_pu()[:, nodes] * base_kv).swapaxes(0, 1)
            by_end = mvar if kind[0] == "q" else np.hypot(by_end, mvar) / level_kv / 3**0.5
        if side:
            return at, by_end[_ENDS[name].index(side[0])]
        return at, by_end.max(axis=0) if kind == "i" else by_end.sum(axis=0)

    def _of_plain_powers(self, name: str, column: str, part: Solution) -> tuple[Any, Floats]:
        values = [
            self.origin.inputs(part, name, each) for each in (column, "scaling", "in_service")
        ]
        is_fed = self.origin.conversion.node_of(self.origin.net[name]["bus"]) >= 0
        return slice(None), values[0] * values[1] * values[2] * is_fed

    def _of_generators(self, name: str, column: str, part: Solution) -> tuple[Ints, Floats]:
        conversion = self.origin.conversion
        scheduled_mw = np.tile(conversion.ppci["gen"][:, idx_gen.PG], (len(part.verdicts), 1))

        def places(name: str) -> tuple[Ints, Ints]:
            at = np.flatnonzero(conversion.is_supplied(name)[: len(self.origin.net[name])])
            return at, conversion.generator_rows(name).start + np.arange(len(at))

        at, rows = places("gen")
        set_mw, scaling = (self.origin.inputs(part, "gen", each) for each in ("p_mw", "scaling"))
        scheduled_mw[:, rows] = (set_mw * scaling)[:, at]
        at, rows = places(name)
        if column == "q_mvar":
            return at, generator_mvar(conversion, part)[:, rows]
        slack = self.origin.slack
        taken_mw = slack.split(slack_mw(slack, part), scheduled_mw, part.batch)
        return at, (scheduled_mw + taken_mw)[:, rows]
