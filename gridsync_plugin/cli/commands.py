"""What each command of the command line works out."""

import logging
import multiprocessing
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..adapters.inputs import opened, to_grid
from ..analysis.comparison import compare_with_ac
from ..analysis.contingency.outages import screen_outages
from ..analysis.diagnosis.diagnose import diagnose_ac
from ..analysis.margin import sync_margin
from ..errors import GridSyncError, ModelError, UnknownSnapshot, collecting_warnings
from ..grid.model import Grid
from ..grid.normal_states import plain_frame
from ..grid.state import State, Verdict
from ..labels import counted
from ..network.options import ModelOptions
from ..plotting.curves import plot_ac_error, plot_margin
from ..plotting.maps import plot_network
from ..solvers.enumeration.all_states import normal_states
from ..solvers.single import solve
from ..study.cases import study_cases
from .diagnosis import diagnosis_outcome
from .exit_codes import BAD_INPUT, NO_STATE, SOLVED, UNDECIDED
from .output import Outcome, check_targets, deliver


def execute(options: Namespace) -> int:
    """Run a command. The hosts' own remarks are dropped, and ours go to standard error."""
    logging.disable(logging.WARNING)
    with collecting_warnings() as told, warnings.catch_warnings(action="ignore"):
        try:
            check_targets(options)
            outcome = _COMMANDS[options.command](options)
            for warning in dict.fromkeys(told):
                if warning not in outcome.text:
                    print(f"gridsync: warning: {warning}", file=sys.stderr)
            deliver(outcome, options)
        except BrokenPipeError:
            raise
        except (GridSyncError, OSError, BrokenExecutor) as error:
            print(f"gridsync: error: {error}", file=sys.stderr)
            return BAD_INPUT
        finally:
            logging.disable(logging.NOTSET)
    return outcome.exit_code


def _flow(options: Namespace) -> Outcome:
    state = solve(grid := _grid(options), method=options.method)
    columns = {
        "flow_mw": state.flow,
        "angle_degree": np.degrees(state.edge_angle),
        "loading": state.loading,
    }
    table = _by_edge(grid, pd.DataFrame(columns))
    angles = dict(
        zip(map(grid.topology.names.node, grid.nodes), np.degrees(state.angle), strict=True)
    )
    return Outcome(
        _exit_code([state.verdict]),
        f"{grid!r}\n{state!r}",
        _facts(state) | {"node_angle_degree": angles},
        table,
        table.dropna().sort_values("loading", ascending=False),
        lambda ax: plot_network(state, ax=ax),
    )


def _states(options: Namespace) -> Outcome:
    grid = _grid(options)
    with _executor(options) as executor:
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


def _margin(options: Namespace) -> Outcome:
    grid = _grid(options)
    margin = sync_margin(grid, options.direction and _direction(grid, options.direction))
    factors = {name: getattr(margin, name) for name in ("factor", "cut_factor", "linear_factor")}
    critical = [grid.topology.names.edge(edge) for edge in margin.critical_edges]
    return Outcome(
        _exit_code([solve(grid).verdict]),
        margin.message,
        factors | {"certified": margin.certified, "critical_edges": critical},
        pd.DataFrame([factors | {"critical_edges": "; ".join(critical)}]),
        pd.DataFrame(),
        lambda ax: plot_margin(margin, ax=ax),
    )


def _compare(options: Namespace) -> Outcome:
    with opened(options.case) as net:
        comparison = _at_snapshot(
            options, lambda at: compare_with_ac(net, snapshot=at, **_model(options))
        )
    table = _by_edge(comparison.state.grid, comparison.branches)
    shown = table[["edge", "ac_mw", "dc_error_mw", "sine_mw", "losses_mw", "voltage_mw"]]
    has_ac = comparison.ac_converged
    return Outcome(
        _exit_code([comparison.verdict]) or (SOLVED if has_ac else UNDECIDED),
        repr(comparison),
        _facts(comparison.state)
        | {"ac_converged": has_ac, "summary": comparison.summary.to_dict("index")},
        table,
        shown.dropna(subset="ac_mw").sort_values("dc_error_mw", key=abs, ascending=False),
        lambda ax: (
            plot_ac_error(comparison, ax=ax) if has_ac else plot_margin(comparison.margin, ax=ax)
        ),
    )


def _diagnose(options: Namespace) -> Outcome:
    given = {"time_limit_s": options.time_limit_s, **_model(options)}
    with opened(options.case) as net:
        return diagnosis_outcome(
            _at_snapshot(options, lambda at: diagnose_ac(net, snapshot=at, **given))
        )


def _outages(options: Namespace) -> Outcome:
    grid = _grid(options)
    with _executor(options) as executor:
        found = screen_outages(grid, method=options.method, executor=executor)
    table = _by_edge(grid, found).rename(columns={"edge": "outage"})
    for column, name in [
        ("cut", repr),
        *((c, grid.topology.names.edge) for c in table.filter(like="_edge")),
    ]:
        table[column] = [None if cell is None else name(cell) for cell in table[column]]
    is_whole = table["verdict"] != Verdict.ISLANDED
    shown = table[is_whole].sort_values("max_loading", ascending=False, na_position="first")
    shown = pd.concat([shown, table[~is_whole].sort_values("cut_off_mw", ascending=False)])
    label = "highest loading |f/K| after this branch fails"
    return Outcome(
        _exit_code(table["verdict"]),
        f"{grid!r}\n{_tally(table['verdict'], 'outage')}",
        {},
        table,
        shown.drop(columns=["cut", "max_loading"]),
        lambda ax: plot_network(solve(grid), found["max_loading"], label=label, ax=ax),
    )


def _study(options: Namespace) -> Outcome:
    output = options.output if (options.output or "").lower().endswith(".csv") else None
    asked = {
        name: getattr(options, name)
        for name in ("states", "ac", "diagnose", "time_limit_s", "max_loading_percent")
    }
    with _executor(options) as executor:
        table = study_cases(
            options.case, executor=executor, output=output, **asked, **_model(options)
        )
    table = table.reset_index()
    reasons = [
        f"{row.case}: {row.reason.removeprefix(f'{row.case}: ')}"
        for row in table.itertuples()
        if row.reason
    ]

    def draw(ax: Any) -> None:
        for verdict, rows in table.dropna(subset="margin").groupby("verdict"):
            ax.loglog(rows["nodes"].astype(float), rows["margin"], "o", label=verdict)
        ax.axhline(1, color="0.5", linestyle=":", label="present load")
        ax.set(xlabel="nodes", ylabel="factor at which the normal state is lost")
        ax.legend()

    return Outcome(
        BAD_INPUT if (table["verdict"] == "error").any() else _exit_code(table["verdict"]),
        "\n".join([*reasons, _tally(table["verdict"], "case")]),
        {},
        table,
        table.drop(columns=["reason", "warnings", "ac_finding"], errors="ignore"),
        draw,
    )


_COMMANDS: dict[str, Callable[[Namespace], Outcome]] = {
    "flow": _flow,
    "states": _states,
    "margin": _margin,
    "compare": _compare,
    "diagnose": _diagnose,
    "outages": _outages,
    "study": _study,
}


def _model(options: Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name, None) for name in ModelOptions.__annotations__}
    return {name: value for name, value in given.items() if value is not None}


def _grid(options: Namespace) -> Grid:
    with opened(options.case) as net:
        return _at_snapshot(options, lambda at: to_grid(net, snapshot=at, **_model(options)))


def _at_snapshot(options: Namespace, work: Callable[[Hashable | None], Any]) -> Any:
    """Take the snapshot as text, or failing that as numbers, or as parts between commas."""
    parts = [
        int(part) if part.isdecimal() else part for part in (options.snapshot or "").split(",")
    ]
    label = tuple(parts) if len(parts) > 1 else parts[0]
    try:
        return work(options.snapshot)
    except UnknownSnapshot:
        if not options.snapshot or label == options.snapshot:
            raise
    return work(label)


def _direction(grid: Grid, entries: list[str]) -> dict[Hashable, float]:
    buses = {str(bus): bus for bus in [*grid.nodes, *grid.topology.names.node_of_bus]}
    direction_mw: dict[Hashable, float] = {}
    for entry in entries:
        name, _, power = entry.rpartition("=")
        try:
            direction_mw[buses[name]] = direction_mw.get(buses[name], 0.0) + float(power)
        except (KeyError, ValueError) as error:
            raise ModelError(
                f"--direction {entry}: give a bus of the case and MW, such as {grid.nodes[0]}=100."
            ) from error
    return direction_mw


@contextmanager
def _executor(options: Namespace) -> Iterator[ProcessPoolExecutor | None]:
    if options.workers in (None, 1):
        yield None
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.workers, context, _silence_hosts) as executor:
        yield executor


def _silence_hosts() -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")


def _exit_code(verdicts: Iterable[str]) -> int:
    found = set(verdicts)
    if Verdict.UNDECIDED in found:
        return UNDECIDED
    return NO_STATE if found & {Verdict.NO_STATE, Verdict.INFEASIBLE} else SOLVED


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


def _tally(verdicts: pd.Series, noun: str) -> str:
    counts = ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.value_counts().items())
    return f"{counted(len(verdicts), noun)}: {counts}."
