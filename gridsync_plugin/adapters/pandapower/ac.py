"""pandapower's own AC power flow, run on a copy."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus

from ...errors import AcNotConverged, ModelError, collecting_warnings, warn
from ...labels import listing
from ...linalg.arrays import Complexes, largest, sum_by
from ...network.ac import node_power_mva
from ...network.circuit import Circuit
from ...network.model import Network
from .culprit import culprit
from .internals import (
    RESULT_TABLES,
    Conversion,
    reason_of,
    solved_branch_arrays,
    tolerance_mw,
    working_copy,
)
from .keywords import SOLVER_KEYWORDS, shaping_options, stored_options

FAILURE = (
    "pandapower's AC power flow did not converge, and this needs its solution. Make "
    "runpp(net) converge first: lower the load, add voltage control, or raise max_iteration "
    "with set_user_pf_options."
)
_STARTS = ("init", "init_vm_pu", "init_va_degree")


class AcLoadflowNotConverged(AcNotConverged, pp.LoadflowNotConverged):
    """pandapower's drivers catch this as they do a failed ``runpp``."""


def refuse_zero_impedances(circuit: Circuit) -> None:
    if (is_zero := (circuit.impedance == 0).any(axis=0) & ~circuit.is_linear).any():
        edges = circuit.names.edges(circuit.edges[is_zero])
        raise AcNotConverged(
            f"pandapower's AC power flow cannot run on {edges}, which has no impedance. "
            "Give it one, or replace it by a closed switch."
        )


def run_ac(net: Any, keywords: Mapping[str, Any], distributed_slack: bool) -> Any:
    """Return a solved copy. After the user's start, try the usual one, then the last results."""
    given = {**stored_options(net), **keywords}
    ignored = ["tdpf=True"] * bool(given.get("tdpf"))
    if given.get("distributed_slack") and "distributed_slack" not in keywords:
        ignored.append("distributed_slack=True, unless you pass it to this call,")
    if ignored:
        warn(f"Our AC run ignores {listing(ignored)} and so differs from the net's runpp.")
    # Results should not depend on whether lightsim2grid happens to be installed.
    # And for one run, compiling with numba takes far longer than it saves.
    options = {"lightsim2grid": False, "numba": False, **shaping_options(given)}
    options |= {name: given[name] for name in SOLVER_KEYWORDS if name in given}
    options["distributed_slack"] = bool(distributed_slack)
    if _fuses_voltage_levels(net):
        options["numba"] = True

    own = {name: options.pop(name) for name in _STARTS if name in options}
    results = net.get("res_bus", pd.DataFrame())
    has_results = results.index.equals(net.bus.index) and results["va_degree"].notna().any()
    wants_results = any(isinstance(value, str) and value == "results" for value in own.values())
    starts = [own] * bool(own and (has_results or not wants_results)) + [{}]
    for start in starts + [{"init": "results"}] * bool(has_results and not wants_results):
        run = partial(_solved_copy, options=options | start)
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


def _solved_copy(net: Any, options: Mapping[str, Any]) -> Any:
    with collecting_warnings():  # The conversion has given them already.
        work = working_copy(net, reactive=True)
    work.update({name: net[name].copy() for name in RESULT_TABLES if name in net})
    work["user_pf_options"] = {}
    with np.errstate(all="ignore"):
        pp.runpp(work, **options)
    return work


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
    fed_mw = network.scheduled_mw[0] - np.abs(voltage_pu) ** 2 * network.shunt_mva.real
    gap_mw = np.abs(node_power_mva(circuit, voltage_pu).real - fed_mw)
    gap_mw[(network.slack_weight[0] > 0) | circuit.is_direct_node] = 0.0
    if gap_mw.max() > 1e-4 * largest(fed_mw) + 100 * tolerance_mw(solved):
        warn(
            f"The solution of runpp leaves {gap_mw.max():.3g} MW unbalanced in this model, at "
            f"{circuit.names.node(circuit.nodes[gap_mw.argmax()])}, so their flows differ. Check "
            "the elements there, and the net's user_pf_options."
        )


def node_voltage_pu(solved: Any, conversion: Conversion, circuit: Circuit) -> Complexes:
    """Return the complex voltage at each node. DC buses and idle helper nodes get 1."""
    bus, branch = solved_branch_arrays(solved)
    voltage_pu = np.ones(len(circuit.nodes), dtype=complex)
    # The two conversions number their buses differently, but their branches alike.
    kept = branch[conversion.is_kept("branch")].real
    for column, ends in [
        (idx_brch.F_BUS, circuit.graph.start),
        (idx_brch.T_BUS, circuit.graph.end),
    ]:
        rows = bus[kept[:, column].astype(np.intp)]
        angle = np.radians(rows[:, idx_bus.VA])
        voltage_pu[ends[: len(kept)]] = rows[:, idx_bus.VM] * np.exp(1j * angle)
    node = conversion.node_of(solved.bus.index)
    at_bus = solved.res_bus["vm_pu"] * np.exp(1j * np.radians(solved.res_bus["va_degree"]))
    voltage_pu[node[node >= 0]] = at_bus.to_numpy()[node >= 0]
    return voltage_pu


def at_solution(network: Network, solved: Any, conversion: Conversion, shared: bool) -> Network:
    """Return the network with the AC voltages, and with constant powers as they are at those."""
    circuit, load = network.circuit, conversion.work.load
    voltage_pu = node_voltage_pu(solved, conversion, circuit)
    scheduled_mva = network.scheduled_mva[0] - _compensators_mva(solved, conversion, voltage_pu)
    if network.constant_current_mva is not None and network.constant_impedance_mva is not None:
        change_mva = network.constant_current_mva[0] * (np.abs(voltage_pu) - 1)
        change_mva += network.constant_impedance_mva[0] * (np.abs(voltage_pu) ** 2 - 1)
        is_on = conversion.is_supplied("load")
        less_mw = (load["p_mw"] * load["scaling"] - solved.res_load["p_mw"]).to_numpy()[is_on]
        if not shared:
            # No equation holds at a slack, so it may supply just what res_load shows.
            by_node_mw = sum_by(conversion.node_of(load["bus"])[is_on], less_mw, len(voltage_pu))
            change_mva.real = np.where(np.isnan(circuit.fixed_angle), change_mva.real, by_node_mw)
        scheduled_mva += change_mva
        for column in ("p_mw", "q_mvar"):
            load[column] = np.where(is_on, solved.res_load[column], 0.0)
        load["scaling"] = 1.0
    return replace(
        network,
        scheduled_mw=scheduled_mva.real[None],
        scheduled_mvar=scheduled_mva.imag[None],
        constant_current_mva=None,
        constant_impedance_mva=None,
        ac_voltage_pu=voltage_pu[None],
    )


def _compensators_mva(solved: Any, conversion: Conversion, voltage_pu: Complexes) -> Complexes:
    """Return what svcs and sscs draw at each node. No result table has an ssc's losses."""
    drawn_mva = np.zeros(len(voltage_pu), dtype=complex)
    if (is_on := conversion.is_supplied("svc")).any():
        node = conversion.node_of(solved.svc["bus"])[is_on]
        np.add.at(drawn_mva, node, 1j * solved.res_svc["q_mvar"].to_numpy()[is_on])
    if (is_on := conversion.is_supplied("ssc")).any():
        ssc, result = solved.ssc[is_on], solved.res_ssc[is_on]
        node, level_kv = conversion.node_of(ssc["bus"]), solved.bus["vn_kv"][ssc["bus"]].to_numpy()
        inner_pu = result["vm_internal_pu"] * np.exp(1j * np.radians(result["va_internal_degree"]))
        current = (voltage_pu[node] - inner_pu) * level_kv**2 / (ssc["r_ohm"] + 1j * ssc["x_ohm"])
        np.add.at(drawn_mva, node, voltage_pu[node] * current.to_numpy().conj())
    return drawn_mva
