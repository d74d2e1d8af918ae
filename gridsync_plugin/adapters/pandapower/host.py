"""A pandapower net as a host."""

import inspect
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...grid.arrays import Floats
from ...grid.errors import ModelError, NoNormalState
from ...grid.model import Grid
from ...grid.state import State
from ...solvers.batch import FlowResult, Solution
from ...solvers.single import Method, solve
from ..circuit import Circuit
from ..options import read_options
from . import ac, reading, writing
from .internals import CONVERSION_DEFAULTS, Conversion, working_copy
from .slack import Slack

#: What ``run_timeseries``, ``run_control`` and ``run_contingency`` hand to a run function.
_HOST_KEYWORDS = {
    *inspect.signature(pp.runpp).parameters,
    *CONVERSION_DEFAULTS,
    *ac.SOLVER_KEYWORDS,
    "check_each_level",
    "continue_on_divergence",
    "contingency_evaluation_function",
    "delta_q",
    "neglect_open_switch_branches",
    "only_v_results",
    "output_writer",
    "permc_spec",
    "progress_function",
    "raise_errors",
    "recycle",
    "run",
    "start_step",
    "stop_step",
    "use_umfpack",
    "v_debug",
    "verbose",
}


class NoNormalLoadflow(NoNormalState, pp.LoadflowNotConverged):
    """Existing handlers for a failed ``runpp`` catch this too."""


class PandapowerHost:
    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        self._net, self._keywords = net, keywords
        stored = dict(net.get("user_pf_options") or {})
        nested = [name for value in stored.values() if isinstance(value, dict) for name in value]
        self._options = read_options(keywords, {*_HOST_KEYWORDS, *stored, *nested})

    def grid(self, snapshot: Hashable | None) -> Grid:
        _refuse_snapshots(snapshot)
        circuit, options = self._circuit, self._options
        reading.warn_of_what_is_left_out(self._conversion, circuit, not options["losses"])
        scheduled_mw = reading.scheduled_mw(self._conversion, self._voltage_pu)
        reading.check_converters(circuit, scheduled_mw)
        weight = self._slack.by_node(len(circuit.nodes))
        return Grid(
            circuit.layout(options, self._voltage_pu),
            scheduled_mw,
            weight if options["distributed_slack"] else None,
        )

    def run(self, snapshots: Any, method: Method, winding: Any) -> FlowResult:
        _refuse_snapshots(snapshots)
        with self._publishing() as tables:
            state = solve(self.grid(None), method=method, winding=winding)
            if not state.solved:
                raise NoNormalLoadflow(state)
            tables |= self._tables(state)
        return FlowResult([Solution.of_state(state)])

    @contextmanager
    def _publishing(self) -> Iterator[dict[str, pd.DataFrame]]:
        """Write the collected tables at the end; after any failure, leave no old result."""
        tables: dict[str, pd.DataFrame] = {}
        try:
            yield tables
        except BaseException:
            writing.publish(self._net, {})
            raise
        writing.publish(self._net, tables)

    def _tables(self, state: State) -> dict[str, pd.DataFrame]:
        tables = writing.standard_tables(self._conversion, self._slack, state, self._voltage_pu)
        return tables | {"res_sync_branch": writing.branch_table(state)}

    @cached_property
    def _ac_net(self) -> Any:
        return ac.run_ac(self._net, self._keywords, self._options["distributed_slack"])

    @cached_property
    def _conversion(self) -> Conversion:
        work = working_copy(self._net)
        if self._options["voltage"] == "ac":
            ac.take_over_loads(work, self._ac_net)
        return Conversion.of(work, self._keywords)

    @cached_property
    def _circuit(self) -> Circuit:
        return reading.read_circuit(self._conversion)

    @cached_property
    def _slack(self) -> Slack:
        return Slack.of(self._conversion, self._circuit, self._options["distributed_slack"])

    @cached_property
    def _voltage_pu(self) -> Floats | None:
        match self._options["voltage"]:
            case "setpoint":
                return reading.set_point_voltage_pu(self._conversion)
            case "ac":
                return np.abs(ac.node_voltage_pu(self._ac_net, self._conversion, self._circuit))
        return None


def _refuse_snapshots(snapshots: Any) -> None:
    if snapshots is not None:
        raise ModelError(
            "A pandapower net has no snapshots. For a time series, use "
            "run_timeseries(net, run=run_convex_pf)."
        )
