"""A pandapower net as a host."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import ModelError, collecting_warnings, warn
from ...grid.batch import Solution
from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates
from ...grid.state import SOLVED, NoNormalState
from ...labels import element_name
from ...linalg.arrays import Floats
from ...network.circuit import Circuit
from ...network.contingency import ContingencyTables
from ...network.model import Network
from ..base import Host
from ..profiles import Profile, alike_steps
from . import ac, contingency, reactive, reading, writing
from .all_states import state_tables
from .internals import RESULT_TABLES, Conversion
from .keywords import (
    CONVERSION_DEFAULTS,
    HOST_KEYWORDS,
    stored_names,
    stored_options,
    warn_of_idle_keywords,
)
from .machines import read_machines
from .profiles import changing_circuit, checked, over_steps, typical_net
from .slack import Slack


class NoNormalLoadflow(NoNormalState, pp.LoadflowNotConverged):
    """Existing handlers for a failed ``runpp`` catch this too."""


class PandapowerHost(Host):
    _has_started = False
    _steps: pd.Index | None = None

    def own_keywords(self) -> Collection[str]:
        return {*HOST_KEYWORDS, *stored_names(self.net)}

    def read(self, snapshot: Hashable | None) -> Network:
        if snapshot is not None:
            raise ModelError(
                "A pandapower net has no snapshots. For a time series, use "
                "solve_series(net, profiles) or run_timeseries(net, run=run_convex_pf)."
            )
        self._has_started = True
        network = self._read_without_ac()
        return self._with_ac_solution(network) if self.options["voltage"] == "ac" else network

    def read_profiles(self, profiles: Mapping[tuple[str, str], pd.DataFrame]) -> list[Network]:
        steps, given = checked(self.net, profiles)
        runs_ac, self._steps = self.options["voltage"] == "ac", steps
        fixed = given if runs_ac else changing_circuit(given, self.net, self._host_options)
        varying = [each for each in given if each not in fixed]
        groups = list(np.arange(len(steps))[:, None]) if runs_ac else alike_steps(fixed, steps)
        networks = []
        with collecting_warnings() as told:
            for rows in groups:
                own = [each.part(rows) for each in varying]
                net = typical_net(self.net, [each.part(rows[:1]) for each in fixed], own)
                with collecting_warnings():  # Those about the keywords were given already.
                    step = PandapowerHost(net, self.keywords)
                step.wants_reactive = self.wants_reactive
                try:
                    networks.append(step.read_steps(own, steps[rows]))
                except ModelError as error:
                    if len(groups) == 1:
                        raise
                    raise ModelError(f"At step {element_name(steps[rows[0]])}: {error}") from error
        # A warning that differs only in its megawatts is the same warning.
        for message in {re.sub(r"\S+ MW", "", each): each for each in told}.values():
            warn(message)
        return networks

    def snapshot_order(self) -> pd.Index | None:
        return self._steps

    def read_steps(self, varying: Sequence[Profile], steps: pd.Index) -> Network:
        """Read the net as one group of steps. A step without an AC solution is marked."""
        network = self._read_without_ac()
        if self.options["voltage"] != "ac":
            is_flat = self.options["voltage"] == "flat" and not self.wants_reactive
            return over_steps(network, self._conversion, varying, steps, is_flat)
        try:
            return replace(self._with_ac_solution(network), snapshots=steps)
        except ac.AcLoadflowNotConverged as error:
            nothing = np.full(network.scheduled_mw.shape, np.nan + 0j)
            return replace(network, snapshots=steps, ac_voltage_pu=nothing, ac_failure=str(error))

    def _read_without_ac(self) -> Network:
        network = reading.read_network(self._conversion, self._circuit, self._slack)
        warn_of_idle_keywords(
            self.net, self.keywords, self._is_like_runpp, self.options["voltage"] == "ac"
        )
        reading.warn_of_cut_off_power(self._conversion)
        reading.warn_of_stacked_converters(self._conversion)
        if self.options["model"] == "network":
            reading.warn_of_asymmetry(self._circuit, not self.options["losses"])
            reading.check_converters(self._circuit, network.scheduled_mw[0])
        if self.wants_reactive or self.options["voltage"] != "flat":
            network = reading.with_set_points(network, self._conversion)
        if self.wants_reactive:
            left_out = reactive.unmodelled(
                self._conversion, self._host_options, self.options["distributed_slack"]
            )
            network = reading.with_reactive_power(network, self._conversion)
            network = replace(network, unmodelled=left_out)
        return network

    def write(self, network: Network, solution: Solution) -> None:
        state = solution.only_state
        assert state is not None
        if not state.solved:
            raise NoNormalLoadflow(state)
        if isinstance(state.grid, ClassicalGrid):
            self._tables.update({name: self._ac_net[name] for name in RESULT_TABLES})
            self._tables["res_sync_machine"] = writing.machine_table(state.grid, state)
        else:
            self._tables.update(writing.standard_tables(self._conversion, self._slack, solution))
            self._tables["res_sync_branch"] = writing.branch_table(state)

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        self._tables.update(state_tables(states, self._conversion))
        if shown.verdicts[0] in SOLVED:
            self.write(network, shown)

    def publish(self) -> None:
        writing.publish(self.net, self._tables)

    def has_branch(self, label: Hashable) -> bool:
        return contingency.has_branch(self.net, label)

    def limits_percent(self, edges: pd.Index) -> Floats:
        return contingency.limits_percent(self.net, edges)

    def add_contingencies(self, found: ContingencyTables) -> None:
        self.net.update(contingency.with_extremes(self.net, found))

    def withdraw(self) -> None:
        if self._has_started:
            writing.publish(self.net, {})

    def _with_ac_solution(self, network: Network) -> Network:
        solved, conversion = self._ac_net, self._conversion
        network = ac.at_solution(network, solved, conversion, self.options["distributed_slack"])
        ac.warn_of_mismatch(network, solved)
        self._slack = self._slack.as_in(solved, conversion)
        is_classical = self.options["model"] == "classical"
        return replace(
            network, machines=read_machines(solved, conversion) if is_classical else None
        )

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {}

    @cached_property
    def _ac_net(self) -> Any:
        ac.refuse_zero_impedances(self._circuit)
        return ac.run_ac(self.net, self.keywords, self.options["distributed_slack"])

    @cached_property
    def _host_options(self) -> dict[str, Any]:
        if self._is_like_runpp:
            return {**stored_options(self.net), **self.keywords}
        return {name: self.keywords[name] for name in CONVERSION_DEFAULTS if name in self.keywords}

    @property
    def _is_like_runpp(self) -> bool:
        """``rundcpp`` ignores the stored options, and ``runpp`` follows them."""
        return self.wants_reactive or self.options["losses"]

    @cached_property
    def _conversion(self) -> Conversion:
        return Conversion.of(self.net, self._host_options, self.wants_reactive)

    @cached_property
    def _circuit(self) -> Circuit:
        return reading.read_circuit(self._conversion)

    @cached_property
    def _slack(self) -> Slack:
        is_distributed = self.options["distributed_slack"]
        slack = Slack.of(self._conversion, self._circuit, is_distributed)
        is_estimated = self.options["voltage"] == "estimated"
        return slack.as_in_runpp(self._conversion) if is_estimated and not is_distributed else slack
