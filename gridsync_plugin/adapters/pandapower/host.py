"""A pandapower net as a host."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import ModelError, collecting_warnings, warn
from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates
from ...grid.state import SOLVED, NoNormalState
from ...labels import element_name
from ...linalg.arrays import Floats
from ...network.host import AcRun, ContingencyTables, Host, HostEquations, Profiles, Recipe
from ...network.model import Network
from ...network.nameplates import Nameplates
from ...network.profiles import Profile, alike_steps
from ...network.solution import Solution
from . import ac, contingency, reactive, reading, writing
from .ac import read_machines
from .internals import RESULT_TABLES, Conversion
from .keywords import (
    CONVERSION_DEFAULTS,
    HOST_KEYWORDS,
    stored_names,
    stored_options,
    warn_of_idle_keywords,
)
from .limits import read_limits
from .nameplates import read_nameplates
from .profiles import changing_circuit, checked, over_steps, typical_net
from .slack import SlackShares
from .writing import state_tables


class NoNormalLoadflow(NoNormalState, pp.LoadflowNotConverged):
    """Existing handlers for a failed ``runpp`` catch this too."""


class PandapowerHost(Host):
    has_ac_solver, ac_solver = True, "runpp"

    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__(net, keywords)
        self._tables: dict[str, pd.DataFrame] = {}
        self._has_started = False

    def own_keywords(self) -> Collection[str]:
        return {*HOST_KEYWORDS, *stored_names(self.net)}

    def follow_ac(self) -> None:
        super().follow_ac()
        self.options["distributed_slack"] |= bool(stored_options(self.net).get("distributed_slack"))

    def read(self, snapshot: Hashable | None) -> Network:
        if snapshot is not None:
            raise ModelError(
                "A pandapower net has no snapshots. For a time series, use "
                "solve_series(net, profiles) or run_timeseries(net, run=run_convex_pf)."
            )
        self._has_started = True
        network = self._convert(self.net)
        return self._at_solution(network) if self.options["voltage"] == "ac" else network

    def read_profiles(self, profiles: Profiles) -> list[Network]:
        steps, given = checked(self.net, profiles)
        runs_ac, self.steps = self.options["voltage"] == "ac", steps
        fixed = given if runs_ac else changing_circuit(given, self.net, self._host_options)
        varying = [each for each in given if each not in fixed]
        groups = list(np.arange(len(steps))[:, None]) if runs_ac else alike_steps(fixed, steps)
        networks = []
        with collecting_warnings() as told:
            for rows in groups:
                own = [each.part(rows) for each in varying]
                net = typical_net(self.net, [each.part(rows[:1]) for each in fixed], own)
                try:
                    networks.append(self._read_steps(net, own, steps[rows]))
                except ModelError as error:
                    if len(groups) == 1:
                        raise
                    raise ModelError(f"At step {element_name(steps[rows[0]])}: {error}") from error
        # A warning that differs only in its megawatts is the same warning.
        for message in {re.sub(r"\S+ MW", "", each): each for each in told}.values():
            warn(message)
        # Profiles leave no results in the net, so their conversions need not be kept.
        return [replace(network, origin=None) for network in networks]

    def buses(self, network: Network) -> pd.Index:
        return self.net.bus.index

    def has_branch(self, label: Hashable) -> bool:
        return contingency.has_branch(self.net, label)

    def limits_percent(self, edges: pd.Index) -> Floats:
        return contingency.limits_percent(self.net, edges)

    def nameplates(self, snapshot: Hashable | None) -> Nameplates:
        return read_nameplates(self.net)

    def write(self, network: Network, solution: Solution) -> None:
        origin, state = network.origin, solution.state_at(0)
        if not state.solved:
            raise NoNormalLoadflow(state)
        if isinstance(state.grid, ClassicalGrid):
            self._tables.update({name: origin.solved[name] for name in RESULT_TABLES})
            self._tables["res_sync_machine"] = writing.machine_table(state.grid, state)
        else:
            self._tables.update(writing.standard_tables(origin.conversion, origin.slack, solution))
            self._tables["res_sync_branch"] = writing.branch_table(state)

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        self._tables.update(state_tables(states, network.origin.conversion))
        if shown.verdicts[0] in SOLVED:
            self.write(network, shown)

    def publish(self) -> None:
        writing.publish(self.net, self._tables)

    def publish_contingencies(self, found: ContingencyTables) -> None:
        self.net.update(contingency.with_extremes(self.net, found))

    def withdraw(self) -> None:
        if self._has_started:
            writing.publish(self.net, {})

    def run_ac(self, network: Network, seconds: float, recipe: Recipe | None = None) -> AcRun:
        options = {**self._host_options, "numba": False, **(recipe.options if recipe else {})}
        options["distributed_slack"] = self.options["distributed_slack"]
        try:
            solved = ac.runpp_on_copy(self.net, options)
        except pp.LoadflowNotConverged:
            return AcRun(None, "does not converge")
        except Exception as error:
            return AcRun.stopped_by(error)
        voltage_pu = ac.node_voltage_pu(solved, network.origin.conversion, network.circuit)
        return AcRun(voltage_pu) if np.isfinite(voltage_pu).all() else AcRun(None, "gives NaN")

    def ac_equations(self, network: Network) -> HostEquations | None:
        options = {**self._host_options, "numba": False, "distributed_slack": False}
        return ac.own_equations(self.net, options, network.circuit.graph)

    def recipes(self, voltage: pd.DataFrame, rounding_mva: float) -> Iterator[Recipe]:
        return ac.start_recipes(self.net, self.options["distributed_slack"], voltage, rounding_mva)

    def _convert(self, net: Any) -> Network:
        options, is_shared = self.options, self.options["distributed_slack"]
        conversion = Conversion.of(net, self._host_options, self.wants_reactive)
        circuit = reading.read_circuit(conversion)
        slack = SlackShares.of(conversion, circuit, is_shared)
        if options["voltage"] == "estimated" and not is_shared:
            slack = slack.as_in_runpp(conversion)
        network = reading.read_network(conversion, circuit, slack)
        warn_of_idle_keywords(net, self.keywords, self._is_like_runpp, options["voltage"] == "ac")
        reading.warn_of_cut_off_power(conversion)
        reading.warn_of_stacked_converters(conversion)
        if options["model"] == "network":
            reading.warn_of_asymmetry(circuit, not options["losses"])
            reading.check_converters(circuit, network.scheduled_mw[0])
        if self.wants_reactive or options["voltage"] != "flat":
            network = reactive.with_set_points(network, conversion)
        if self.wants_reactive:
            network = reading.with_reactive_power(network, conversion)
            left_out = reactive.unmodelled(conversion, self._host_options, is_shared)
            limits = read_limits(conversion, circuit)
            network = replace(network, unmodelled=left_out, limits=limits)
        return replace(network, origin=_Origin(net, conversion, slack))

    def _read_steps(self, net: Any, varying: Sequence[Profile], steps: pd.Index) -> Network:
        """Read the net as one group of steps. A step without an AC solution is marked."""
        network = self._convert(net)
        if self.options["voltage"] != "ac":
            is_flat = self.options["voltage"] == "flat" and not self.wants_reactive
            return over_steps(network, network.origin.conversion, varying, steps, is_flat)
        try:
            return replace(self._at_solution(network), snapshots=steps)
        except ac.AcLoadflowNotConverged as error:
            nothing = np.full(network.scheduled_mw.shape, np.nan + 0j)
            return replace(network, snapshots=steps, ac_voltage_pu=nothing, ac_failure=str(error))

    def _at_solution(self, network: Network) -> Network:
        (net, conversion, slack, _), is_shared = network.origin, self.options["distributed_slack"]
        ac.refuse_zero_impedances(network.circuit)
        solved = ac.converged_copy(net, self.keywords, is_shared)
        network = ac.at_solution(network, solved, conversion, is_shared)
        ac.warn_of_mismatch(network, solved)
        is_classical = self.options["model"] == "classical"
        return replace(
            network,
            machines=read_machines(solved, conversion) if is_classical else None,
            origin=_Origin(net, conversion, slack.as_in(solved, conversion), solved),
        )

    @property
    def _host_options(self) -> dict[str, Any]:
        if self._is_like_runpp:
            own = {name: value for name, value in self.keywords.items() if name in HOST_KEYWORDS}
            return stored_options(self.net) | own
        return {name: self.keywords[name] for name in CONVERSION_DEFAULTS if name in self.keywords}

    @property
    def _is_like_runpp(self) -> bool:
        """``rundcpp`` ignores the stored options, and ``runpp`` follows them."""
        return self.wants_reactive or self.options["losses"]


class _Origin(NamedTuple):
    net: Any
    conversion: Conversion
    slack: SlackShares
    #: A copy of the net with the AC results.
    solved: Any = None
