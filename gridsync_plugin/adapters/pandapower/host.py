"""A pandapower net as a host."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandapower as pp
import pandas as pd

from ...errors import ModelError
from ...grid.batch import Solution
from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates
from ...grid.state import SOLVED, NoNormalState
from ...network.circuit import Circuit
from ...network.model import Network
from ..base import Host
from . import ac, reactive, reading, writing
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
from .slack import Slack


class NoNormalLoadflow(NoNormalState, pp.LoadflowNotConverged):
    """Existing handlers for a failed ``runpp`` catch this too."""


class PandapowerHost(Host):
    _has_started = False

    def own_keywords(self) -> Collection[str]:
        return {*HOST_KEYWORDS, *stored_names(self.net)}

    def read(self, snapshot: Hashable | None) -> Network:
        if snapshot is not None:
            raise ModelError(
                "A pandapower net has no snapshots. For a time series, use "
                "run_timeseries(net, run=run_convex_pf)."
            )
        self._has_started = True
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
        return self._with_ac_solution(network) if self.options["voltage"] == "ac" else network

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
        return Slack.of(self._conversion, self._circuit, self.options["distributed_slack"])
