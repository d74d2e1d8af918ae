"""A pandapower net as a host: its elements, its result tables and its own solver."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.results import get_relevant_elements

from ...errors import collecting_warnings
from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates
from ...grid.state import SOLVED, NoNormalState
from ...grid.voltage_band import VoltageBand
from ...linalg.arrays import Floats
from ...network.host import AcRun, ContingencyTables, HostEquations, Recipe
from ...network.model import Network
from ...network.nameplates import DataFinding, Nameplates, cells_to_cure, cured
from ...network.solution import Solution
from . import contingency, writing
from .ac import HostFlow
from .injections import load_and_generation_mw
from .internals import RESULT_TABLES, detached
from .nameplates import read_nameplates
from .series import SeriesTables
from .steps import StepReader
from .users_run import cheap_recipes, own_equations, start_recipes, users_keywords, users_run
from .writing import state_tables


class NoNormalLoadflow(NoNormalState, pp.LoadflowNotConverged):
    """Existing handlers for a failed ``runpp`` catch this too."""


class PandapowerHost(StepReader):
    has_ac_solver, enforces_limits, ac_solver = True, True, "runpp"

    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__(net, keywords)
        self._called_with: Mapping[str, Any] = keywords
        #: What `publish` puts into the net: the controllers' settings, and the results.
        self._settings: dict[tuple[str, str], pd.Series] = {}
        self._tables: dict[str, pd.DataFrame] = {}

    def table(
        self, network: Network, solution: Solution, element: str, column: str
    ) -> pd.DataFrame:
        origin = network.origin

        def tables_of(step: Solution) -> dict[str, pd.DataFrame]:
            if origin.tables or network.solve_by_host or origin.solved is not None:
                origin.tables.update(origin.tables or self._tables_of(network, step))
                return origin.tables
            return self._tables_of(self._convert(origin.net_at(step), warns=False), step)

        return SeriesTables(origin, solution, tables_of).frame(element, column)

    def buses(self, network: Network) -> pd.Index:
        return self.net.bus.index

    def given_names(self) -> dict[str, str]:
        return {
            f"{element} {index}": name
            for element in get_relevant_elements("pf")
            for index, name in self.net.get(element, {}).get("name", {}).items()
            if isinstance(name, str) and name.strip()
        }

    def has_element(self, label: Hashable) -> bool:
        return contingency.has_element(self.net, label)

    def is_in_service(self, label: Any) -> bool:
        name, index = label
        if name.startswith(contingency.PLAIN_BRANCHES) and name != "line_dc":
            return False
        return bool(self.net[name].at[index, contingency.flag_of(name)]) or name in self._switched

    @cached_property
    def parallel_rows(self) -> Collection[Hashable]:
        tables = {name: self.net[name] for name in ("line", "trafo", "line_dc")}
        return {
            (name, index)
            for name, table in tables.items()
            for index in table.index[table["parallel"] > 1]
        }

    def for_contingencies(self) -> "PandapowerHost":
        return self._with_options("pf_options")

    def under_outages(self) -> "PandapowerHost":
        is_same = self._given.get("pf_options") == self._given.get("pf_options_nminus1")
        return self if is_same else self._with_options("pf_options_nminus1")

    def _with_options(self, name: str) -> "PandapowerHost":
        """As in ``run_contingency``, the call's own keywords go before these."""
        keywords = self._called_with
        given = {key: value for key, value in keywords.items() if value is not None}
        with collecting_warnings():
            other = PandapowerHost(self.net, {**self._given.get(name, {}), **given})
        other._called_with = keywords
        return other

    def limits_under_outage(
        self, edges: pd.Index, percent: Floats | float, band: VoltageBand | None
    ) -> tuple[Floats, VoltageBand | None]:
        if band and "voltage_band" not in self.options:
            band = contingency.band_under_outage(self.net, band)
        return contingency.limits_percent(self.net, edges, percent), band

    def load_and_generation_mw(self, network: Network) -> Floats:
        origin, count = network.origin, len(network.scheduled_mw)
        return load_and_generation_mw(origin.net, origin.conversion, origin.varying, count)

    def needs_own_results(self) -> bool:
        return not len(self.net.res_bus)

    def nameplates(self, snapshot: Hashable | None) -> Nameplates:
        return read_nameplates(self.net)

    def cured(self, findings: Sequence[DataFinding]) -> "PandapowerHost":
        net = detached(self.net)
        for element, index, column, cure in cells_to_cure(findings):
            cells = net[element][column].astype(object)
            cells[index] = cured(cells[index], cure)
            net[element][column] = cells.infer_objects()
        return PandapowerHost(net, self.keywords)

    def write(self, network: Network, solution: Solution) -> None:
        origin, state, controls = network.origin, solution.state_at(0), network.controls
        if not state.solved:
            raise NoNormalLoadflow(state)
        net = origin.net_at(solution) if controls else origin.net
        settled = self._convert(net, warns=False) if controls else network
        origin.tables.update(self._tables_of(settled, solution))
        for name, table in origin.tables.items():
            self._tables[name] = table.copy() if len(table.index) else table
        if isinstance(state.grid, ClassicalGrid):
            self._tables["res_sync_machine"] = writing.machine_table(state.grid, state)
        else:
            self._tables["res_sync_branch"] = writing.branch_table(state)
        if self._runs_control:  # As runpp does, leave the taps and set points where they ended.
            self._settings = {
                (name, column): values
                for name in get_relevant_elements("pf")
                if name in net and len(net[name])
                for column, values in net[name].items()
                if not values.equals(self.net[name].get(column))
            }

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        self._tables.update(state_tables(states, network.origin.conversion))
        if shown.verdicts[0] in SOLVED:
            self.write(network, shown)

    def publish(self) -> None:
        writing.publish(self.net, self._tables)
        for (name, column), values in self._settings.items():
            self.net[name][column] = values

    def publish_contingencies(self, found: ContingencyTables) -> None:
        self.net.update(contingency.with_extremes(self.net, found))

    def withdraw(self) -> None:
        if self._has_started:
            writing.publish(self.net, {})

    def run_ac(self, network: Network, seconds: float, recipe: Recipe | None = None) -> AcRun:
        call = users_keywords(self.keywords) | (recipe.options if recipe else {})
        return users_run(self.net, network, call)

    def ac_equations(self, network: Network) -> HostEquations | None:
        options = {**self._host_options, "numba": False, "distributed_slack": False}
        return own_equations(self.net, options, network.circuit.graph)

    def recipes(self, voltage: pd.DataFrame, rounding_mva: float) -> Iterator[Recipe]:
        return start_recipes(self.net, users_keywords(self.keywords), voltage, rounding_mva)

    def strict_recipe(self) -> Recipe:
        """In spite of its name, the tolerance is in per unit."""
        return Recipe("", {"tolerance_mva": 1e-8 / max(self.net.sn_mva, 1.0)})

    def retries(self) -> Iterator[Recipe]:
        return cheap_recipes(self.net, users_keywords(self.keywords))

    def _tables_of(self, network: Network, step: Solution) -> dict[str, pd.DataFrame]:
        origin, flow = network.origin, network.solve_by_host
        if isinstance(flow, HostFlow) or self.options["model"] == "classical":
            solved = flow.intact if isinstance(flow, HostFlow) else origin.solved
            return {name: solved[name] for name in (*RESULT_TABLES, "res_tcsc") if name in solved}
        return writing.standard_tables(origin.conversion, origin.slack, step)
