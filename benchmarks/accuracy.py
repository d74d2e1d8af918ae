"""Prints the tables of docs/modes.md: ``python benchmarks/accuracy.py [--scigrid FILE]``."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import simbench
from timing import parse_arguments, print_table, quiet

import gridsync_plugin as gs
from gridsync_plugin.adapters.hosts import host_of
from gridsync_plugin.adapters.opening import library_cases, open_case
from gridsync_plugin.adapters.pandapower.files import bundled_nets
from gridsync_plugin.network.ac_equations import AcEquations
from gridsync_plugin.network.build import build_batches
from gridsync_plugin.network.ybus import end_power_mva
from gridsync_plugin.parallel import Clock
from gridsync_plugin.solvers.ac.jacobian import Polar
from gridsync_plugin.solvers.ac.newton import newton
from gridsync_plugin.solvers.sine.estimate import doubt_about

Row = list[str]
SIMBENCH = (
    "LV-rural1 LV-rural2 LV-rural3 LV-semiurb4 LV-semiurb5 LV-urban6 "
    "MV-rural MV-semiurb MV-urban MV-comm HV-mixed HV-urban EHV-mixed"
)
_MOST_BUSES_LOADED_UP = 2000
_SHARES_OF_THE_LIMIT = (0.5, 0.8, 0.95, 1.0)


@cache
def matpower() -> dict[str, Any]:
    return {path.stem: open_case(path) for path in library_cases("matpower")}


def scigrid_hours(path: str) -> Iterator[tuple[str, Any, Any]]:
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network(path)
    network.c["Generator"].static["control"] = "PV"
    for snapshot in network.snapshots[::4]:
        yield f"{snapshot:%H} h", network, snapshot


def errors(library: str, cases: Iterable[tuple[str, Any, Any]]) -> Row:
    """Cases on which the host's AC flow fails, or DC is exact, are left out."""
    ratios = {}
    for name, case, snapshot in cases:
        try:
            rms_mw = gs.compare_with_ac(case, snapshot=snapshot).summary["rms_mw"]
        except gs.ModelError:
            continue
        if rms_mw["linear"] > 1e-9:
            ratios[name] = rms_mw.fillna(np.inf) / rms_mw["linear"]
    table, cells = pd.DataFrame(ratios).T, []
    for model in ("convex_losses", "convex_estimated"):
        worst = ", ".join(
            f"{ratio:.2g} ({name})" for name, ratio in table[model].nlargest(2).items()
        )
        cells += [f"{table[model].median():.2g}", worst]
    return [library, str(len(table)), *cells]


def libraries(scigrid: str | None) -> Iterator[Row]:
    yield errors("MATPOWER", ((name, case, None) for name, case in matpower().items()))
    built = (
        (name, build())
        for name, build in bundled_nets().items()
        if not name.startswith("create_empty")
    )
    yield errors("pandapower", ((name, net, None) for name, net in built))
    nets = ((name, simbench.get_simbench_net(f"1-{name}--0-sw"), None) for name in SIMBENCH.split())
    yield errors("SimBench", nets)
    if scigrid:
        yield errors("SciGRID-DE", scigrid_hours(scigrid))


def solve_ac(network: Any, start_pu: Any, max_steps: int = 10) -> tuple[Any, int]:
    """Take full Newton steps. Return the voltages by node, or None, and the number of steps."""
    equations, steps = AcEquations.of(network), []
    polar = Polar(equations)
    start = polar.point(equations.at_buses(start_pu), 1.0)
    point = newton(
        polar, start, max_steps, Clock(np.inf), lambda _, step, __: steps.append(1) or step
    )
    return None if point is None else equations.at_nodes(polar.voltage_pu(point)), len(steps)


def estimate(network: Any, options: Any) -> tuple[gs.State, Any]:
    state = gs.solve(next(build_batches(network, options)).grid_at(0))
    return state, state.voltage_pu.to_numpy() * np.exp(1j * state.arrays.angle)


def newton_starts() -> Iterator[Row]:
    """The usual solution is the one that Newton finds from the file's own voltages."""
    by_steps: dict[str, list[str]] = {}
    for name, case in matpower().items():
        reader = host_of(case, {"voltage": "estimated"})
        network = reader.read(None)
        usual_pu = solve_ac(network, network.start_pu, max_steps=20)[0]
        if usual_pu is not None:
            found_pu, steps = solve_ac(network, estimate(network, reader.options)[1])
            is_usual = found_pu is not None and np.abs(found_pu - usual_pu).max() < 1e-5
            by_steps.setdefault(str(steps) if is_usual else "fails", []).append(name)
    for steps, names in sorted(by_steps.items()):
        yield [steps, str(len(names)), ", ".join(names) * (len(names) < 7)]


def towards_the_limit() -> Iterator[Row]:
    """Scale every P and Q to a share of the largest factor at which AC has a solution."""
    found: dict[float, list[tuple[float, float, bool]]] = {
        share: [] for share in _SHARES_OF_THE_LIMIT
    }
    for case in matpower().values():
        reader = host_of(case, {"voltage": "estimated"})
        network = reader.read(None)
        if len(network.circuit.nodes) > _MOST_BUSES_LOADED_UP:
            continue

        def scaled(factor: float, network: Any = network) -> Any:
            return replace(
                network,
                scheduled_mw=factor * network.scheduled_mw,
                scheduled_mvar=factor * network.scheduled_mvar,
            )

        limit, solved_pu = _limit(scaled, estimate(network, reader.options)[1])
        for share, rows in found.items() if limit else ():
            loaded = scaled(share * limit)
            state, start_pu = estimate(loaded, reader.options)
            exact_pu = (
                solved_pu if share == 1 else solve_ac(loaded, np.nan_to_num(start_pu, nan=1))[0]
            )
            is_told = not state.solved or bool(doubt_about(state.grid.topology))
            if exact_pu is not None:
                exact_mw = end_power_mva(loaded.circuit, exact_pu)[0].real
                share_off = np.linalg.norm(state.arrays.into_start_mw - exact_mw) / np.linalg.norm(
                    exact_mw
                )
                rows.append(
                    (np.abs(state.voltage_pu - np.abs(exact_pu)).max(), 100 * share_off, is_told)
                )
    for share, rows in found.items():
        error_pu, percent, is_told = np.array(rows).T
        yield [
            f"{share:.0%}",
            f"{np.nanmedian(error_pu):.2g} pu, {np.nanmax(error_pu):.2g} pu",
            f"{np.nanmedian(percent):.2g} %, {np.nanmax(percent):.2g} %",
            f"{int(is_told.sum())} of {len(rows)}",
            f"{error_pu[is_told == 0].max(initial=0):.2g} pu",
        ]


def _limit(scaled: Callable[[float], Any], start_pu: Any) -> tuple[float, Any]:
    """Step Newton's method up until it fails, to within 0.05 %."""
    factor, step, voltage_pu = 1.0, 0.5, solve_ac(scaled(1.0), start_pu)[0]
    while voltage_pu is not None and step > 5e-4 * factor:
        next_pu = solve_ac(scaled(factor + step), voltage_pu, max_steps=8)[0]
        if next_pu is None or np.abs(next_pu - voltage_pu).max() > 0.5:
            step /= 3
        else:
            factor, step, voltage_pu = factor + step, 1.3 * step, next_pu
    return (0.0 if voltage_pu is None else factor), voltage_pu


def main() -> None:
    arguments = parse_arguments(__doc__)
    quiet()
    errors_header = ["Cases", "Count", "Losses: median", "Worst", "Estimated: median", "Worst"]
    limit_header = [
        "Load",
        "Voltage error: median, worst",
        "Flow error: median, worst",
        "Warned",
        "Worst unwarned",
    ]
    parts = {
        "errors": (errors_header, lambda: libraries(arguments.scigrid)),
        "newton": (["Newton steps from the estimate", "Cases", ""], newton_starts),
        "limit": (limit_header, towards_the_limit),
    }
    for name in arguments.only or parts:
        print_table(parts[name][0], parts[name][1]())


if __name__ == "__main__":
    main()
