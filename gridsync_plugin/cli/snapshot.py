"""The commands on one snapshot."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.diagnosis.result import AcVerdict
from ..api.ac import compare_with_ac, diagnose_ac
from ..api.analyses import sync_margin
from ..api.contingencies import screen_outages
from ..api.flow import solve
from ..api.states import normal_states
from ..grid.model import Grid
from ..grid.normal_states import plain_frame
from ..grid.state import State, Verdict
from ..plotting.curves import plot_ac_error, plot_margin
from ..plotting.diagnosis import plot_nose, plot_weak_buses
from ..plotting.maps import plot_network
from .arguments import at_chosen_snapshot, case_of, direction_of, executor_of, grid_of, model_of
from .exit_codes import NO_STATE, SOLVED, UNDECIDED
from .outcome import Outcome, exit_code, side_by_side, tally

_EXIT_CODES = {AcVerdict.INFEASIBLE: NO_STATE, AcVerdict.UNDECIDED: UNDECIDED}


def flow_outcome(options: Namespace) -> Outcome:
    with case_of(options) as net:
        given = model_of(options) | {"method": options.method}
        state = at_chosen_snapshot(options, lambda at: solve(net, snapshot=at, **given))
    grid = state.grid
    columns = {
        "flow_mw": state.flow,
        "angle_degree": np.degrees(state.edge_angle),
        "loading": state.loading,
        "loading_percent": state.loading_percent,
    }
    nodes = pd.DataFrame({"angle_degree": np.degrees(state.angle)})
    if grid.topology.voltage_pu is not None or grid.topology.band:
        voltage_pu = state.voltage_pu.to_numpy() * (1 if state.solved else np.nan)
        graph, nodes["voltage_pu"] = state.grid.topology.graph, voltage_pu
        columns |= {
            "start_voltage_pu": voltage_pu[graph.start],
            "end_voltage_pu": voltage_pu[graph.end],
        }
    nodes.index = pd.Index(map(grid.topology.names.node, grid.nodes), name="node")
    table = _by_edge(grid, pd.DataFrame(columns))
    shown = table.dropna(subset="flow_mw").dropna(axis="columns", how="all")
    order = [name for name in ("loading_percent", "loading") if name in shown]
    lines = [repr(grid), repr(state)]
    if state.solved and grid.topology.band:
        low, high = nodes["voltage_pu"].agg(["idxmin", "idxmax"])
        lines.append(f"The voltage is lowest at {low}, and highest at {high}.")
    if len(order) == 2:
        shown.insert(1, "loading_percent", shown.pop("loading_percent"))
        lines.append(
            "loading_percent is the share of the rating, and loading that of the 90° limit."
        )
    return Outcome(
        exit_code([state.verdict]),
        "\n".join(lines),
        _facts(state) | {f"node_{name}": nodes[name].to_dict() for name in nodes},
        table,
        shown.sort_values(order, ascending=False),
        lambda ax: plot_network(state, ax=ax),
        {"branches": table, "nodes": nodes.reset_index()},
    )


def states_outcome(options: Namespace) -> Outcome:
    grid = grid_of(options)
    with executor_of(options) as executor:
        limits = {
            name: getattr(options, name)
            for name in ("max_angle_degree", "max_loading_percent", "max_states", "time_limit_s")
        }
        states = normal_states(grid, executor=executor, **limits)
    table = plain_frame(states).reset_index()
    # The first state that winds is the one worth a picture.
    drawn = next((state for state in states if state.winding.any()), None)
    return Outcome(
        UNDECIDED if not states.complete else SOLVED if states.count else NO_STATE,
        states.message,
        {"count": states.count, "complete": states.complete},
        table,
        table,
        lambda ax: plot_network(drawn or solve(grid), ax=ax),
    )


def margin_outcome(options: Namespace) -> Outcome:
    grid = grid_of(options)
    margin = sync_margin(grid, options.direction and direction_of(grid, options.direction))
    factors = {name: getattr(margin, name) for name in ("factor", "cut_factor", "linear_factor")}
    critical = [grid.topology.names.edge(edge) for edge in margin.critical_edges]
    return Outcome(
        exit_code([solve(grid).verdict]),
        margin.message,
        factors | {"certified": margin.certified, "critical_edges": critical},
        pd.DataFrame([factors | {"critical_edges": "; ".join(critical)}]),
        pd.DataFrame(),
        lambda ax: plot_margin(margin, ax=ax),
    )


def compare_outcome(options: Namespace) -> Outcome:
    with case_of(options) as net:
        comparison = at_chosen_snapshot(
            options, lambda at: compare_with_ac(net, snapshot=at, **model_of(options))
        )
    table = _by_edge(comparison.state.grid, comparison.branches)
    shown = table[["edge", "ac_mw", "dc_error_mw", "sine_mw", "losses_mw", "voltage_mw"]]
    has_ac = comparison.ac_converged
    return Outcome(
        exit_code([comparison.verdict]) or (SOLVED if has_ac else UNDECIDED),
        repr(comparison),
        _facts(comparison.state)
        | {"ac_converged": has_ac, "summary": comparison.summary.to_dict("index")},
        table,
        shown.dropna(subset="ac_mw").sort_values("dc_error_mw", key=abs, ascending=False),
        lambda ax: (
            plot_ac_error(comparison, ax=ax) if has_ac else plot_margin(comparison.margin, ax=ax)
        ),
    )


def outages_outcome(options: Namespace) -> Outcome:
    grid = grid_of(options)
    with executor_of(options) as executor:
        found = screen_outages(grid, method=options.method, executor=executor)
    table = _by_edge(grid, found).rename(columns={"edge": "outage"})
    naming = dict.fromkeys(table.filter(like="_edge"), grid.topology.names.edge)
    for column, name in {"cut": repr, **naming}.items():
        table[column] = [None if cell is None else name(cell) for cell in table[column]]
    is_whole = table["verdict"] != Verdict.ISLANDED
    shown = table[is_whole].sort_values("max_loading", ascending=False, na_position="first")
    shown = pd.concat([shown, table[~is_whole].sort_values("cut_off_mw", ascending=False)])
    label = "highest loading |f/K| after this branch fails"
    return Outcome(
        exit_code(table["verdict"]),
        f"{grid!r}\n{tally(table['verdict'], 'outage')}\n"
        "This is about synchronism. For overloads and voltages, use gridsync contingencies.",
        {},
        table,
        shown.drop(columns=["cut", "max_loading"]),
        lambda ax: plot_network(solve(grid), found["max_loading"], label=label, ax=ax),
    )


def _facts(state: State) -> dict[str, Any]:
    cut, names = state.cut, state.grid.topology.names
    return {
        "verdict": state.verdict,
        "certified": state.certified,
        "snapshot": state.grid.snapshot,
        "critical_edges": [names.edge(edge) for edge in state.critical_edges],
        "cut": cut
        and {"nodes": list(cut.nodes), "demand_mw": cut.demand_mw, "capacity_mw": cut.capacity_mw},
    }


def _by_edge(grid: Grid, table: pd.DataFrame) -> pd.DataFrame:
    table = table.reset_index(drop=True)
    table.insert(0, "edge", [grid.topology.names.edge(edge) for edge in grid.edges])
    return table


def diagnosis_outcome(options: Namespace) -> Outcome:
    given = {"time_limit_s": options.time_limit_s, **model_of(options)}
    with case_of(options) as net:
        diagnosis = at_chosen_snapshot(options, lambda at: diagnose_ac(net, snapshot=at, **given))
    table = diagnosis.voltage.assign(weakness=diagnosis.weak_buses).rename_axis("bus").reset_index()
    certificate = diagnosis.certificate
    facts = {
        name: getattr(diagnosis, name)
        for name in ("verdict", "factor", "proved_factor", "limited_by")
    }
    facts["findings"] = diagnosis.findings.to_dict("records")
    facts["certificate"] = certificate and {
        "method": certificate.method,
        "assumptions": certificate.assumptions,
        "max_voltage_pu": certificate.max_voltage_pu,
        "multipliers": certificate.multipliers.rename_axis("node").reset_index().to_dict("records"),
    }
    draw = side_by_side(partial(plot_nose, diagnosis), partial(plot_weak_buses, diagnosis))
    shown = table.dropna().sort_values("weakness", ascending=False, kind="stable")
    return Outcome(
        _EXIT_CODES.get(diagnosis.verdict, SOLVED), diagnosis.message, facts, table, shown, draw
    )
