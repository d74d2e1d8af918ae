"""A pandapower net as a host."""

import inspect
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...grid.arrays import Complexes, Floats
from ...grid.classical import ClassicalGrid
from ...grid.core import Core
from ...grid.errors import ModelError, NoNormalState
from ...grid.laplacian import Laplacian
from ...grid.model import Grid
from ...grid.state import State
from ...solvers.batch import FlowResult, Solution
from ...solvers.search.result import NormalStates, Search
from ...solvers.single import Method, solve
from .. import kron
from ..ac import node_power_mva
from ..circuit import Circuit
from ..options import read_options
from . import ac, reading, writing
from .all_states import state_tables
from .internals import CONVERSION_DEFAULTS, RESULT_TABLES, Conversion, working_copy
from .machines import machine_candidates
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
_MOST_EDGES_REMEMBERED = 200_000
_last_laplacian: list[Laplacian] = []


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
        reading.warn_of_cut_off_power(self._conversion)
        if options["model"] == "classical":
            candidates = machine_candidates(self._ac_net, self._conversion)
            grid = kron.classical_grid(*self.ac_solution(None), candidates, options, self._net.f_hz)
            kron.warn_of_estimates(grid._machines)
            return grid
        reading.warn_of_odd_branches(circuit, not options["losses"])
        scheduled_mw = reading.scheduled_mw(self._conversion, self._voltage_pu)
        reading.check_converters(circuit, scheduled_mw)
        weight = self._slack.by_node(len(circuit.nodes))
        if options["voltage"] == "ac":
            # No result table shows what runpp has really drawn at these buses.
            buses = np.append(ac.voltage_dependent_buses(self._ac_net), self._ac_net.ssc["bus"])
            nodes = self._conversion.node_of(buses)
            nodes = nodes[(nodes >= 0) & (weight[nodes] == 0)]
            scheduled_mw[nodes] = node_power_mva(*self.ac_solution(None)).real[nodes]
        return Grid(
            circuit.layout(options, self._voltage_pu),
            scheduled_mw,
            weight if options["distributed_slack"] else None,
        )

    def run(self, snapshots: Any, method: Method, winding: Any) -> FlowResult:
        _refuse_snapshots(snapshots)
        with self._publishing() as tables:
            grid = self.grid(None)
            _share_ordering(grid._layout.reduction.core)
            state = solve(grid, method=method, winding=winding)
            if not state.solved:
                raise NoNormalLoadflow(state)
            tables |= self._tables(state)
        return FlowResult([Solution.of_state(state)])

    def run_all(self, snapshot: Hashable | None, search: Search) -> NormalStates:
        _refuse_snapshots(snapshot)
        with self._publishing() as tables:
            states, shown = search(self.grid(None))
            tables |= state_tables(states, self._conversion)
            if shown is not None:
                tables |= self._tables(shown)
        return states

    def ac_solution(self, snapshot: Hashable | None) -> tuple[Circuit, Complexes]:
        return self._circuit, ac.node_voltage_pu(self._ac_net, self._conversion, self._circuit)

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
        if isinstance(state.grid, ClassicalGrid):
            tables = {name: self._ac_net[name] for name in RESULT_TABLES}
            return tables | {"res_sync_machine": writing.machine_table(state.grid, state)}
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
        # rundcpp ignores the stored options, and runpp follows them.
        is_like_dc = self._options["voltage"] != "ac" and not self._options["losses"]
        stored = {} if is_like_dc else self._net.get("user_pf_options") or {}
        return Conversion.of(work, {**stored, **self._keywords})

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
                return np.abs(self.ac_solution(None)[1])
        return None


def _share_ordering(core: Core) -> None:
    """Time series and control loops run one topology again and again."""
    if core.graph.edge_count <= _MOST_EDGES_REMEMBERED:
        for laplacian in list(_last_laplacian):
            core.borrow(laplacian)
        _last_laplacian[:] = [core.laplacian]


def _refuse_snapshots(snapshots: Any) -> None:
    if snapshots is not None:
        raise ModelError(
            "A pandapower net has no snapshots. For a time series, use "
            "run_timeseries(net, run=run_convex_pf)."
        )
