"""``runpp`` on a copy of the net: as a reference, and where our equations lack a device."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged
from pandapower.pypower import idx_brch, idx_bus

from ...errors import AcNotConverged, ModelError, collecting_warnings, warn, warnings_ignored
from ...labels import listing
from ...linalg.arrays import Complexes, Ints, largest
from ...network.circuit import Circuit
from ...network.model import Network
from ...network.ybus import node_power_mva
from .culprit import culprit
from .internals import (
    RESULT_TABLES,
    Conversion,
    detached,
    reason_of,
    solved_branch_arrays,
    tolerance_mw,
    working_copy,
)
from .keywords import solver_options, stored_options
from .labels import branch_parts

FAILURE = (
    "This needs a solution of the equations of runpp, which did not converge. diagnose_ac tells "
    "why: perhaps lower the load, or add voltage control."
)
STARTS = ("init", "init_vm_pu", "init_va_degree")


class AcLoadflowNotConverged(AcNotConverged, pp.LoadflowNotConverged):
    """pandapower's drivers catch this as they do a failed ``runpp``."""


def refuse_zero_impedances(circuit: Circuit) -> None:
    if circuit.is_short.any():
        edges = circuit.names.edges(circuit.edges[circuit.is_short])
        raise AcNotConverged(
            f"pandapower's AC power flow cannot run on {edges}, which has no impedance. "
            "Give it one, or replace it by a closed switch."
        )


def converged_copy(net: Any, keywords: Mapping[str, Any], distributed_slack: bool) -> Any:
    """Return a solved copy. After the user's start, try the usual one, then the last results."""
    given = {**stored_options(net), **keywords}
    ignored = ["tdpf=True"] * bool(given.get("tdpf"))
    if given.get("distributed_slack") and "distributed_slack" not in keywords:
        ignored.append("distributed_slack=True, unless you pass it to this call,")
    if ignored:
        warn(f"Our AC run ignores {listing(ignored)} and so differs from the net's runpp.")
    options = solver_options(given) | {"distributed_slack": bool(distributed_slack), "tdpf": False}
    if _fuses_voltage_levels(net):
        options["numba"] = True

    own = {name: options.pop(name) for name in STARTS if name in options}
    results = net.get("res_bus", pd.DataFrame())
    has_results = results.index.equals(net.bus.index) and results["va_degree"].notna().any()
    wants_results = any(isinstance(value, str) and value == "results" for value in own.values())
    starts = [own] * bool(own and (has_results or not wants_results)) + [{}]
    for start in starts + [{"init": "results"}] * bool(has_results and not wants_results):
        run = partial(runpp_on_copy, options=options | start)
        try:
            return run(net)
        except pp.LoadflowNotConverged:
            continue
        except ModelError:
            raise
        except Exception as error:
            if start == {"init": "results"}:
                continue
            element = culprit(net, run, error)
            raise AcNotConverged(
                f"pandapower's AC power flow cannot run on {element or 'this net'}: "
                f"{reason_of(error)}"
            ) from error
    raise AcLoadflowNotConverged(FAILURE)


def runpp_on_copy(net: Any, options: Mapping[str, Any], may_fail: bool = False) -> Any:
    """Return a copy on which ``runpp`` has run, with these options in place of the stored ones."""
    with collecting_warnings():  # The conversion has given them already.
        work = working_copy(with_tcsc_as_impedance(net), reactive=True)
    if len(work.tcsc) != len(net.tcsc):
        work.update(tcsc=net.tcsc.copy(), impedance=net.impedance.copy())
    work.update({name: net[name].copy() for name in RESULT_TABLES if name in net})
    work.update(user_pf_options={}, _ppc=None)
    # Results should not depend on whether lightsim2grid happens to be installed.
    # And for one run, compiling with numba takes far longer than it saves.
    options = {"lightsim2grid": False, "numba": False, **options}
    with suppress(*[Exception] * may_fail):
        _runpp(work, options | {"recycle": None, "only_v_results": False})
    return work


def runpp_as_the_user(net: Any, keywords: Mapping[str, Any]) -> Any:
    """Return a plain copy on which ``runpp`` has run, with its own stored options."""
    work = copy.deepcopy(net)
    # A keyword at its default would give way to a stored option.
    work["user_pf_options"] = {k: v for k, v in stored_options(net).items() if k not in keywords}
    # numba changes nothing else, and takes seconds to compile.
    _runpp(work, {"numba": _fuses_voltage_levels(net), **keywords})
    return work


def _runpp(work: Any, keywords: Mapping[str, Any]) -> None:
    with warnings_ignored(), np.errstate(all="ignore"):
        pp.runpp(work, **keywords)


def _fuses_voltage_levels(net: Any) -> bool:
    """Such a node gets the level of one bus, and without numba of another than in our model."""
    switch = net.switch[net.switch["et"] == "b"]
    levels_kv = (net.bus["vn_kv"].reindex(switch[end]).to_numpy() for end in ("bus", "element"))
    return not np.array_equal(*levels_kv)


def warn_of_mismatch(network: Network, solved: Any) -> None:
    """Catch whatever else ``runpp`` reads otherwise than our model does."""
    assert network.ac_voltage_pu is not None
    assert network.slack_weight is not None
    circuit, voltage_pu = network.circuit, network.ac_voltage_pu[0]
    if len(solved.vsc) or len(solved.vsc_stacked) or circuit.is_coupler.any():
        return
    infeed_mw = network.scheduled_mw[0] - np.abs(voltage_pu) ** 2 * network.shunt_mva.real
    gap_mw = np.abs(node_power_mva(circuit, voltage_pu).real - infeed_mw)
    gap_mw[(network.slack_weight[0] > 0) | circuit.is_direct_node] = 0.0
    if gap_mw.max() > 1e-4 * largest(infeed_mw) + 100 * tolerance_mw(solved):
        warn(
            f"The solution of runpp leaves {gap_mw.max():.3g} MW unbalanced in this model, at "
            f"{circuit.names.node(circuit.nodes[gap_mw.argmax()])}, so their flows differ. Check "
            "the elements there, and the net's user_pf_options."
        )


def node_voltage_pu(solved: Any, conversion: Conversion, circuit: Circuit) -> Complexes:
    """Return the complex voltage at each node. DC buses and idle helper nodes get 1."""
    (bus, branch), rows = solved_branch_arrays(solved), _branch_rows(solved, circuit)
    voltage_pu = np.ones(len(circuit.nodes), dtype=complex)
    # The two conversions number their buses differently.
    ends = bus[branch[rows[rows >= 0]][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp).T]
    at_ends_pu = ends[..., idx_bus.VM] * np.exp(1j * np.radians(ends[..., idx_bus.VA]))
    voltage_pu[circuit.graph.ends[:, rows >= 0]] = at_ends_pu
    node = conversion.node_of(solved.bus.index)
    at_bus = solved.res_bus["vm_pu"] * np.exp(1j * np.radians(solved.res_bus["va_degree"]))
    voltage_pu[node[node >= 0]] = at_bus.to_numpy()[node >= 0]
    return voltage_pu


def _branch_rows(solved: Any, circuit: Circuit) -> Ints:
    """Return each edge's row in the ``branch`` array that ``runpp`` left, or −1."""
    parts = branch_parts(Conversion(solved, {}, {})).items()
    row = {label: n for n, label in enumerate((name, i) for name, index in parts for i in index)}
    return np.array([row.get(edge, -1) for edge in circuit.edges], dtype=np.intp)


def run_controllers(work: Any, options: Mapping[str, Any]) -> bool:
    """Run pandapower's control loop on a copy of ours, and tell whether it came to rest."""
    with warnings_ignored(), np.errstate(all="ignore"):
        try:
            pp.control.run_control(work, **solver_options(options) | {"lightsim2grid": False})
        except (pp.LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged):
            return False
    return True


@dataclass(frozen=True, eq=False)
class HostFlow:
    """The `HostSolver` of one step."""

    net: Any
    options: Mapping[str, Any]
    conversion: Conversion
    circuit: Circuit
    #: Whether the controllers answer an outage. With nothing out they are at rest already.
    runs_control: bool

    def __call__(self, out: Sequence[Any]) -> tuple[Complexes, Complexes] | None:
        if (solved := self._solved(out) if out else self.intact) is None:
            return None
        rows, kinds = _branch_rows(solved, self.circuit), self.circuit.edges.get_level_values(0)
        flows = solved_branch_arrays(solved)[1].real[rows[rows >= 0]].T
        power_mva = np.full((2, len(rows)), np.nan + 0j)
        power_mva[:, rows >= 0] = (
            flows[[idx_brch.PF, idx_brch.PT]] + 1j * flows[[idx_brch.QF, idx_brch.QT]]
        )
        for name in {"tcsc", "line_dc"}.intersection(kinds):
            table = solved[f"res_{name}"].loc[self.circuit.edges.get_level_values(1)[kinds == name]]
            for row, end in zip(power_mva, ("from", "to"), strict=True):
                row[kinds == name] = table[f"p_{end}_mw"] + 1j * table.get(f"q_{end}_mvar", 0.0)
        return node_voltage_pu(solved, self.conversion, self.circuit), power_mva

    @cached_property
    def intact(self) -> Any:
        return self._solved(())

    def _solved(self, out: Sequence[Any]) -> Any:
        net = copy.deepcopy(self.net) if out and self.runs_control else detached(self.net)
        for kind, index in out:
            table = net["trafo3w" if kind.startswith("trafo3w") else kind]
            table.loc[index, "closed" if kind == "switch" else "in_service"] = False
        if out and self.runs_control and not run_controllers(net, self.options):
            return None
        try:
            return runpp_on_copy(net, solver_options(self.options))
        except pp.LoadflowNotConverged:
            return None
        except UserWarning as error:
            raise AcNotConverged(f"runpp cannot run on this net: {reason_of(error)}") from error


def with_tcsc_as_impedance(net: Any) -> Any:
    """Return a copy for the conversion alone, which then sees how the buses hang together."""
    if not len(tcsc := net.tcsc[net.tcsc["in_service"].to_numpy(dtype=bool)]):
        return net
    net = detached(net)
    net["tcsc"], net["impedance"] = net.tcsc.iloc[:0], net.impedance.copy()
    pp.create_impedances(
        net, tcsc["from_bus"].to_numpy(), tcsc["to_bus"].to_numpy(), 0.0, 0.01, net.sn_mva
    )
    return net


def with_tcsc_labels(circuit: Circuit, net: Any) -> Circuit:
    """Name the stand-ins of `with_tcsc_as_impedance`."""
    tcsc = net.tcsc.index[net.tcsc["in_service"].to_numpy(dtype=bool)]
    first = net.impedance.index.max() + 1 if len(net.impedance) else 0
    names = {("impedance", first + number): ("tcsc", index) for number, index in enumerate(tcsc)}
    if not names:
        return circuit
    edges = [names.get(edge, edge) for edge in circuit.edges]
    return replace(circuit, edges=pd.MultiIndex.from_tuples(edges, names=circuit.edges.names))
