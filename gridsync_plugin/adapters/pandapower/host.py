"""A pandapower net as a host."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.results import get_relevant_elements

from ...errors import ModelError, collecting_warnings, warn
from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates
from ...grid.state import SOLVED, NoNormalState
from ...grid.voltage_band import VoltageBand
from ...labels import element_name, listing
from ...linalg.arrays import Complexes, Floats, Ints
from ...network.host import AcRun, ContingencyTables, Host, HostEquations, Profiles, Recipe
from ...network.model import Network
from ...network.nameplates import DataFinding, Nameplates, cured
from ...network.profiles import FLAGS, Profile, alike_steps
from ...network.solution import Solution
from . import ac, contingency, controllers, reactive, reading, writing
from .ac import AcLoadflowNotConverged, HostFlow
from .controllers import NotInBatch, in_service, is_profile
from .injections import load_and_generation_mw
from .internals import RESULT_TABLES, Conversion, detached
from .keywords import (
    CONVERSION_DEFAULTS,
    HOST_KEYWORDS,
    stored_names,
    stored_options,
    warn_of_idle_keywords,
)
from .limits import read_limits
from .nameplates import read_nameplates
from .operating_point import at_solution, read_machines
from .profiles import changing_circuit, checked, over_steps, typical_net, warn_of_idle_profiles
from .series import Origin, SeriesTables
from .slack import SlackShares
from .users_run import cheap_recipes, own_equations, start_recipes, users_keywords, users_run
from .writing import state_tables

_CONTROL_CURE = 'Controllers act with run_control=True, in exact AC (model="ac").'
_UNSETTLED = "pandapower's control loop did not come to rest, or runpp did not converge in it."


class NoNormalLoadflow(NoNormalState, pp.LoadflowNotConverged):
    """Existing handlers for a failed ``runpp`` catch this too."""


class PandapowerHost(Host):
    has_ac_solver, enforces_limits, ac_solver = True, True, "runpp"

    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__(net, keywords)
        self._is_ac = self.options["model"] == "ac"
        self._runs_control = self._is_ac and bool(self.options.get("run_control"))
        #: The options of the host that count, from the call and from the net.
        self._given = stored_options(net) | {
            k: v for k, v in keywords.items() if k in HOST_KEYWORDS and v is not None
        }
        if self._is_ac and stored_options(net).get("distributed_slack"):
            self.options["distributed_slack"] = True
        if self._is_ac or self.options["voltage"] == "ac":
            self.options["enforce_q_lims"] = bool(self._given.get("enforce_q_lims"))
        #: The tables in which profiles switch elements on and off.
        self._switched: set[str] = set()
        self._called_with: Mapping[str, Any] = keywords
        self._settings: dict[tuple[str, str], pd.Series] = {}
        self._tables: dict[str, pd.DataFrame] = {}
        self._has_started = False

    def own_keywords(self) -> Collection[str]:
        return {*HOST_KEYWORDS, *stored_names(self.net)}

    def read(self, snapshot: Hashable | None) -> Network:
        if snapshot is not None:
            raise ModelError(
                "A pandapower net has no snapshots. For a time series, use "
                "solve_series(net, profiles) or run_timeseries(net, run=run_ac_pf)."
            )
        self._has_started = True
        if "recycle" not in self.keywords:  # Else pandapower's own loop is calling.
            controllers.warn_of_idle(self.net, False, self._runs_control, _CONTROL_CURE)
            is_ignored = self.options.get("run_control") and not self._is_ac
            if is_ignored and len(self.net.controller) and not self.has_controllers:
                warn(f"run_control=True is ignored by this model. {_CONTROL_CURE}")
        elif not self.wants_reactive:
            controllers.warn_of_blind(self.net)
        net = contingency.without(self.net, [], self.out)[0]
        try:
            return self._read_steps(detached(net), [], None)
        except NotInBatch:
            return next(self._stepped_by_host(net, [], None, False))

    def read_profiles(self, profiles: Profiles) -> Iterator[Network]:
        controllers.warn_of_idle(
            self.net,
            True,
            self._runs_control,
            f"{_CONTROL_CURE} A ConstControl runs if no profiles are given.",
        )
        return self._read_series(*checked(self.net, profiles), False)

    def own_steps(self) -> Iterator[Network]:
        controllers.warn_of_idle(self.net, False, self._runs_control, _CONTROL_CURE)
        steps = self.steps = controllers.own_steps(self.net)
        try:
            profiles = controllers.own_profiles(self.net, self._runs_control)
        except NotInBatch:
            return self._stepped_by_host(self.net, [], steps, True)
        return self._read_series(*(checked(self.net, profiles) if profiles else (steps, [])), True)

    def at_solution(self, network: Network, solution: Solution) -> Network:
        if not (state := solution.state_at(0)).solved:
            return self._without_solution(network, AcLoadflowNotConverged(f"{ac.FAILURE}\n{state}"))
        origin = self._convert(network.origin.net, warns=False).origin
        slack = (
            origin.slack
            if self.options["distributed_slack"]
            else origin.slack.as_in_runpp(origin.conversion, self._given)
        )
        writing.standard_tables(origin.conversion, slack, solution)
        voltage_pu = solution.used_voltage_pu()[0] * np.exp(1j * solution.angle[0])
        return self._resting_on(network, voltage_pu, origin.conversion.work)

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
        for element, index, _, _, cure in findings:
            for column, value in (cure or {}).items():
                cells = net[element][column].astype(object)
                cells[index] = cured(cells[index], value)
                net[element][column] = cells.infer_objects()
        return PandapowerHost(net, self.keywords)

    @property
    def has_controllers(self) -> bool:
        return not all(map(is_profile, in_service(self.net)["object"]))

    def write(self, network: Network, solution: Solution) -> None:
        origin, state, controls = network.origin, solution.state_at(0), network.controls
        if not state.solved:
            raise NoNormalLoadflow(state)
        net = origin.net_at(solution) if controls else origin.net
        origin.tables.update(
            self._tables_of(self._convert(net, warns=False) if controls else network, solution)
        )
        self._tables.update(
            {name: each.copy() if len(each.index) else each for name, each in origin.tables.items()}
        )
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

    def _convert(self, net: Any, warns: bool = True) -> Network:
        if not warns:
            with collecting_warnings():
                return self._convert(net)
        options, is_shared = self.options, self.options["distributed_slack"]
        plain = ac.with_tcsc_as_impedance(net) if self._is_ac else net
        conversion = Conversion.of(plain, self._host_options, self.wants_reactive)
        circuit = reading.read_circuit(conversion)
        circuit = circuit if plain is net else ac.with_tcsc_labels(circuit, net)
        slack = SlackShares.of(conversion, circuit, is_shared)
        if options["voltage"] == "estimated" and not is_shared:
            slack = slack.as_in_runpp(conversion, self._given)
        network = reading.read_network(conversion, circuit, slack)
        is_exact = self._is_ac or options["voltage"] == "ac"
        if not is_exact:
            warn_of_idle_keywords(net, self.keywords, self._is_like_runpp)
        elif self._given.get("distributed_slack") and not is_shared:
            warn("This model ignores the net's distributed_slack=True; pass it to this call.")
        reading.warn_of_cut_off_power(conversion)
        reading.warn_of_stacked_converters(conversion)
        if options["model"] == "network":
            reading.warn_of_asymmetry(circuit, not options["losses"])
            reading.check_converters(circuit, network.scheduled_mw[0])
        if self.wants_reactive or options["voltage"] != "flat":
            network = reactive.with_set_points(network, conversion)
        if self.wants_reactive:
            network = reading.with_reactive_power(network, conversion)
            left_out = reactive.unmodelled(net, conversion, self._host_options)
            left_out += (
                () if is_exact else reactive.unfollowed(conversion, self._host_options, is_shared)
            )
            network = replace(network, unmodelled=left_out, limits=read_limits(conversion))
        return replace(network, origin=Origin(net, conversion, slack))

    def _read_series(
        self, steps: pd.Index, given: list[Profile], are_own: bool
    ) -> Iterator[Network]:
        warn_of_idle_profiles(self.net, given)
        net, given = contingency.without(detached(self.net), given, self.out)
        self.steps, self._switched = steps, {each.element for each in given if each.column in FLAGS}
        fixed = (
            given
            if self.options["voltage"] == "ac"
            else changing_circuit(given, net, self._host_options)
        )
        has_controllers = self._runs_control and self.has_controllers
        groups = (
            list(np.arange(len(steps))[:, None])
            if self.options["voltage"] == "ac"
            else alike_steps(fixed, steps)
        )
        try:
            if fixed and has_controllers:
                raise NotInBatch
            yield from self._in_groups(net, steps, given, fixed, groups)
        except NotInBatch:
            yield from self._stepped_by_host(net, [] if are_own else given, steps, are_own)

    def _in_groups(
        self,
        net: Any,
        steps: pd.Index,
        given: list[Profile],
        fixed: list[Profile],
        groups: list[Ints],
    ) -> Iterator[Network]:
        """Convert once for each group of steps, in which the ``fixed`` profiles agree."""
        varying, heard = [each for each in given if each not in fixed], set[str]()
        is_flat = self.options["voltage"] == "flat" and not self.wants_reactive
        for rows in groups:
            own = [each.part(rows) for each in varying]
            try:
                with collecting_warnings() as told:
                    typical = typical_net(net, [each.part(rows[:1]) for each in fixed], own)
                    network = self._read_steps(typical, own, steps[rows])
            except ModelError as error:
                if len(groups) == 1:
                    raise
                raise ModelError(f"At step {element_name(steps[rows[0]])}: {error}") from error
            except NotInBatch:
                if self._runs_control and self.has_controllers:
                    raise
                yield from self._in_groups(net, steps, given, given, list(rows[:, None]))
                continue
            for message in told:  # One that differs only in its megawatts is the same warning.
                if (key := re.sub(r"\S+ MW", "", message)) not in heard:
                    heard.add(key)
                    warn(message)
            if self.options["voltage"] == "ac":
                yield replace(network, positions=rows)
                continue
            for part in self.slices(len(rows), len(network.circuit.nodes)):
                sliced, controls = [each.part(part) for each in own], network.controls
                yield replace(
                    over_steps(
                        network, network.origin.conversion, sliced, steps[rows][part], is_flat
                    ),
                    positions=rows[part],
                    controls=controls and controls.part(part),
                    origin=replace(network.origin, varying=sliced),
                )

    def _read_steps(self, net: Any, varying: Sequence[Profile], steps: pd.Index | None) -> Network:
        """Read the net that is typical of one group of steps. Raises `NotInBatch`."""
        network = self._convert(net)
        conversion = network.origin.conversion
        if self.options["voltage"] == "ac":
            network = replace(network, snapshots=steps)
            return self.solved_by_host(network) if network.unmodelled else network
        if self._runs_control:
            network = replace(
                network, controls=controllers.read_controls(net, conversion, varying, steps)
            )
        if self._is_ac and network.unmodelled:
            if network.controls or varying or (steps is not None and len(steps) > 1):
                raise NotInBatch
            network = self._with_host_solver(network, listing(network.unmodelled))
        return replace(network, snapshots=steps)

    def _stepped_by_host(
        self, net: Any, profiles: Sequence[Profile], steps: pd.Index | None, runs_profiles: bool
    ) -> Iterator[Network]:
        runs = runs_profiles, self._runs_control
        nets = controllers.stepped_by_host(net, self._host_options, profiles, steps, runs)
        for row, (own, is_settled) in enumerate(nets):
            network = replace(
                self._convert(own, warns=not row),
                snapshots=None if steps is None else steps[row : row + 1],
            )
            if self._runs_control or (self._is_ac and network.unmodelled):
                lacked = [*network.unmodelled, *["the net's controllers"] * self._runs_control]
                network = self._with_host_solver(network, listing(lacked))
            elif self.options["voltage"] == "ac" and network.unmodelled:
                network = self.solved_by_host(network)
            network = replace(network, positions=np.array([row]))
            yield network if is_settled else replace(network, ac_failure=_UNSETTLED)

    def _with_host_solver(self, network: Network, lacked: str) -> Network:
        warn(f"Our batched AC solver does not cover {lacked}, so runpp solves step by step.")
        origin = network.origin
        options = self._host_options | {"distributed_slack": self.options["distributed_slack"]}
        flow = HostFlow(origin.net, options, origin.conversion, network.circuit, self._runs_control)
        return replace(network, solve_by_host=flow)

    def solved_by_host(self, network: Network, start: pd.DataFrame | None = None) -> Network:
        if network.ac_voltage_pu is not None:
            return network
        ac.refuse_zero_impedances(network.circuit)
        try:
            solved = ac.converged_copy(
                network.origin.net, self.keywords, self.options["distributed_slack"]
            )
        except AcLoadflowNotConverged as error:
            return self._without_solution(network, error)
        voltage_pu = ac.node_voltage_pu(solved, network.origin.conversion, network.circuit)
        network = self._resting_on(network, voltage_pu, solved)
        ac.warn_of_mismatch(network, solved)
        return network

    def _without_solution(self, network: Network, error: AcLoadflowNotConverged) -> Network:
        if network.snapshots is None:
            raise error
        nothing = np.full(network.scheduled_mw.shape, np.nan + 0j)
        return replace(network, ac_voltage_pu=nothing, ac_failure=str(error))

    def _resting_on(self, network: Network, voltage_pu: Complexes, solved: Any) -> Network:
        origin, is_classical = network.origin, self.options["model"] == "classical"
        conversion, is_shared = origin.conversion, self.options["distributed_slack"]
        return replace(
            at_solution(network, voltage_pu, solved, conversion, is_shared),
            machines=read_machines(solved, conversion) if is_classical else None,
            origin=replace(origin, slack=origin.slack.as_in(solved, conversion), solved=solved),
        )

    @property
    def _host_options(self) -> dict[str, Any]:
        if self._is_like_runpp:
            return self._given
        return {name: self.keywords[name] for name in CONVERSION_DEFAULTS if name in self.keywords}

    @property
    def _is_like_runpp(self) -> bool:
        """``rundcpp`` ignores the stored options, and ``runpp`` follows them."""
        return self.wants_reactive or self.options["losses"]
