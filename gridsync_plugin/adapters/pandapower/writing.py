"""From a state to pandapower's result tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_brch_dc, idx_bus, idx_gen, idx_vsc

from ...grid.ac_data import ReactiveLimits
from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates, plain_frame
from ...grid.state import State
from ...linalg.arrays import Floats, gathering, sum_by, wrap
from ...network.solution import Solution
from .internals import RESULT_TABLES, Conversion, blank_results
from .reading import acts_as_branch, converter_set_point_mw
from .slack import SlackShares

_OWN_TABLES = (
    "res_sync_branch",
    "res_sync_machine",
    "res_sync_state",
    "res_sync_state_bus",
    "res_sync_state_branch",
    "res_sync_state_machine",
)
_TERMINALS = {
    "res_line": ("from", "to"),
    "res_impedance": ("from", "to"),
    "res_trafo": ("hv", "lv"),
    "res_trafo3w": ("hv", "mv", "lv"),
}


def standard_tables(
    conversion: Conversion, slack: SlackShares, solution: Solution
) -> dict[str, pd.DataFrame]:
    """Return the tables that ``rundcpp`` fills, or with estimated voltages those of ``runpp``.

    Overwrites the conversion's arrays and result tables.
    """
    work, ppci = conversion.work, conversion.ppci
    into_start_mw, into_end_mw = (flows[0] for flows in solution.end_flows_mw())
    bus, branch = ppci["bus"], ppci["branch"]
    bus[:, idx_bus.VA] = degrees_of(solution)[0, : len(bus)]
    is_estimated = solution.into_ends_mvar is not None
    if is_estimated or solution.batch.grid.topology.voltage_pu is not None:
        bus[:, idx_bus.VM] = solution.used_voltage_pu()[0, : len(bus)]
    branch[:, idx_brch.PF] = into_start_mw[: len(branch)]
    branch[:, idx_brch.PT] = into_end_mw[: len(branch)]
    _fill_direct_current(conversion, into_start_mw[len(branch) :])

    scheduled_mw = ppci["gen"][None, :, idx_gen.PG]
    taken_mw = slack.split(slack_mw(slack, solution), scheduled_mw, solution.batch)[0]
    ppci["gen"][:, idx_gen.PG] += taken_mw
    if solution.into_ends_mvar is not None:
        branch[:, [idx_brch.QF, idx_brch.QT]] = solution.into_ends_mvar[0, :, : len(branch)].T
        ppci["gen"][:, idx_gen.QG] = generator_mvar(conversion, solution)[0]
    conversion.extract_results(as_ac=is_estimated)

    if solution.batch.grid.topology.voltage_pu is not None and not is_estimated:
        for name in ("shunt", "ward", "xward"):
            if len(work[name]):
                at_bus_pu = work.res_bus["vm_pu"][work[name]["bus"]].fillna(0.0)
                work[f"res_{name}"]["vm_pu"] = at_bus_pu.to_numpy()

    by_xwards_mw = taken_mw[conversion.generator_rows("xward")]
    if by_xwards_mw.any():
        xwards = work.xward[conversion.is_supplied("xward")]
        work.res_xward.loc[xwards.index, "p_mw"] -= by_xwards_mw
        at_bus = pd.Series(by_xwards_mw).groupby(xwards["bus"].to_numpy()).sum()
        work.res_bus.loc[at_bus.index, "p_mw"] -= at_bus
    if solution.end_losses_mw is not None:
        for name, terminals in _TERMINALS.items():
            work[name]["pl_mw"] = sum(work[name][f"p_{side}_mw"] for side in terminals)
    return {name: work[name] for name in RESULT_TABLES}


def degrees_of(solution: Solution) -> Floats:
    """``runpp`` gives angles within ±180°, and ``rundcpp`` lets them run on."""
    return np.degrees(wrap(solution.angle) if solution.batch.ac else solution.angle)


def slack_mw(slack: SlackShares, solution: Solution) -> Floats:
    """Return what the slacks supply, as steps × nodes."""
    nodes = np.unique(slack.node[slack.weight > 0])
    supplied_mw = solution.slack_mw(nodes)
    supplied_mw[:, nodes] += _zip_change(solution)[0][:, nodes]
    return supplied_mw


def generator_mvar(conversion: Conversion, solution: Solution) -> Floats:
    """Return the Q of each row of the ``gen`` array in each step, shared as ``runpp`` does."""
    gen, ac = conversion.ppci["gen"], solution.batch.ac
    node = gen[:, idx_gen.GEN_BUS].astype(np.intp)
    range_mvar = gen[:, [idx_gen.QMIN, idx_gen.QMAX]].T
    node_mvar = solution.pv_mvar() + _zip_change(solution)[1]
    mvar = ReactiveLimits(pd.RangeIndex(len(gen)), node, range_mvar).shares(node_mvar)
    if ac and ac.enforces_limits:  # A slack takes over what the gens at its bus cannot give.
        is_slack = np.isin(np.arange(len(gen)), conversion.slack_rows)
        excess_mvar = (mvar - mvar.clip(*range_mvar)) * ~is_slack
        share = is_slack / np.maximum(sum_by(node, 1.0 * is_slack, 0)[node], 1)
        mvar += (gathering(node) @ excess_mvar.T)[node].T * share - excess_mvar
    return mvar


def _zip_change(solution: Solution) -> tuple[Floats, Floats]:
    """``runpp`` reports its generators as if the loads at their own bus had constant power."""
    schedule, nothing = solution.batch.schedule, np.zeros(solution.angle.shape)
    if not (solution.batch.ac and schedule and schedule.constant_current_mva is not None):
        return nothing, nothing
    change_mw, power_mvar = schedule.zip_injection(nothing.T, solution.used_voltage_pu().T)
    return change_mw.T, power_mvar.T - schedule.scheduled_mvar


def _fill_direct_current(conversion: Conversion, flow_mw: Floats) -> None:
    converter, line = conversion.ppci["vsc"], conversion.ppci["branch_dc"]
    is_branch = acts_as_branch(converter)
    converter[:, idx_vsc.VSC_P] = -converter_set_point_mw(conversion)
    converter[is_branch, idx_vsc.VSC_P] = flow_mw[: is_branch.sum()]
    converter[:, idx_vsc.VSC_P_DC] = -converter[:, idx_vsc.VSC_P]
    both_ends_mw = np.outer(flow_mw[is_branch.sum() :], [1, -1])
    line[:, [idx_brch_dc.DC_PF, idx_brch_dc.DC_PT]] = both_ends_mw
    line[:, [idx_brch_dc.DC_IF, idx_brch_dc.DC_IT]] = both_ends_mw / conversion.ppci["baseMVA"]


def branch_table(state: State) -> pd.DataFrame:
    """Return ``res_sync_branch``. It is flat, since Excel alters a MultiIndex."""
    edges = state.grid.edges
    capacity_mw = state.grid.topology.capacity_mw
    return pd.DataFrame(
        {
            "element": edges.get_level_values(0).to_numpy(),
            "index": edges.get_level_values(1).to_numpy(),
            # JSON has no infinity, so an ideal coupler's capacity is left blank.
            "capacity": np.where(np.isinf(capacity_mw), np.nan, capacity_mw),
            "angle": state.arrays.delta,
            "angle_degree": np.degrees(state.arrays.delta),
            "loading": state.loading.to_numpy(),
        }
    )


def machine_table(grid: ClassicalGrid, state: State) -> pd.DataFrame:
    """Return ``res_sync_machine``."""
    table = grid.machines.assign(rotor_angle=state.arrays.angle)
    table.insert(5, "rotor_angle_degree", np.degrees(state.arrays.angle))
    table.insert(6, "effective_p_mw", grid.dispatch.balanced_mw)
    return table.reset_index()


def publish(net: Any, tables: Mapping[str, pd.DataFrame]) -> None:
    """Replace all results by these. Without the standard tables, the run counts as failed."""
    converged = "res_bus" in tables
    net["converged"] = net["OPF_converged"] = False
    for name in (*_OWN_TABLES, "res_cost"):
        net.pop(name, None)
    if not converged:
        blank_results(net)
    net.update(tables)
    net["converged"] = converged


def state_tables(states: NormalStates, conversion: Conversion) -> dict[str, pd.DataFrame]:
    grid = states.grid
    summary = plain_frame(states).rename_axis(None).assign(complete=states.complete)
    tables = {"res_sync_state": summary}
    angle = np.reshape([state.arrays.angle for state in states], (len(states), len(grid.nodes)))
    if isinstance(grid, ClassicalGrid):
        return tables | {"res_sync_state_machine": _long(grid.nodes, rotor_angle=angle)}

    buses = conversion.work.bus.index.rename("bus")
    node = conversion.node_of(buses)
    angle_degree = np.where(node >= 0, np.degrees(angle[:, node]), np.nan)
    shape = (len(states), len(grid.edges))
    return tables | {
        "res_sync_state_bus": _long(buses, va_degree=angle_degree),
        "res_sync_state_branch": _long(
            grid.edges,
            p_mw=np.reshape([state.arrays.into_start_mw for state in states], shape),
            angle=np.reshape([state.arrays.delta for state in states], shape),
            loading=np.reshape([state.loading for state in states], shape),
        ),
    }


def _long(labels: pd.Index, **columns: Floats) -> pd.DataFrame:
    """Turn arrays of states × labels into a row for each pair."""
    state, position = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
    keys = {name: labels.get_level_values(name).to_numpy()[position] for name in labels.names}
    return pd.DataFrame({"state": state, **keys, **{k: v.ravel() for k, v in columns.items()}})
