"""Describes the public surface as plain data.

``python tests/release/surface.py FOLDER`` saves that description, with one small file of each
kind that users keep results in. ``version_1`` was written so by commit 2d111fd, and ``version_2``
by commit 52b691e.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import gridsync_plugin as gs
from gridsync_plugin.cli import main

RING = [(node, (node + 1) % 6) for node in range(6)]
COMMANDS = ["flow", "states", "margin", "compare", "outages", "study", "contingencies", "diagnose"]
#: Further outputs, whose keys and columns depend on a flag.
VARIANTS = [
    "flow case9.m --voltage estimated",
    "study case9.m --states --ac --diagnose",
    "contingencies case9.m --table outages",
    "contingencies case39.m --table violations",
]
SERIES_TABLES = ["branches", "steps", "loading_percent", "flow_mw", "voltage_pu"]


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def results():
    """Return one instance of each result class."""
    grid = gs.read_case("case9.m")
    state, classical = gs.solve(grid), gs.read_case("case9.m", model="classical", xd_prime=0.1)
    diagnosis = gs.diagnose_ac("case9.m")
    found = [
        grid,
        classical,
        state,
        gs.solve(gs.Grid.from_edges(RING, 1, {0: 3, 1: -3})).cut,
        gs.solve_series(grid, [grid.injection]),
        gs.normal_states(grid),
        gs.cycle_basis(grid)[0],
        gs.sync_margin(grid),
        gs.dc_error_bounds(grid),
        gs.compare_with_ac("case9.m"),
        gs.stability(gs.solve(classical), inertia=5),
        gs.simulate(state, 0.0, duration_s=0.01, samples=2),
        gs.run_contingencies("case9.m"),
        diagnosis,
        diagnosis.certificate,
    ]
    return {type(each).__name__: each for each in found}


def columns(made):
    grid, state = made["Grid"], made["State"]
    frames = {
        "NormalStates.to_frame": made["NormalStates"].to_frame(),
        "ErrorBounds.branches": made["ErrorBounds"].branches,
        "Comparison.branches": made["Comparison"].branches,
        "Comparison.summary": made["Comparison"].summary,
        "Comparison.summary rows": made["Comparison"].summary.T,
        "Comparison.causes rows": made["Comparison"].causes.T,
        "ClassicalGrid.machines": made["ClassicalGrid"].machines,
        "Stability.modes": made["Stability"].modes,
        "screen_outages": gs.screen_outages(grid),
        "study_cases": gs.study_cases("case9.m", states=True, ac=True, diagnose=True),
        "Contingencies.branches": made["Contingencies"].branches,
        "Contingencies.outages": made["Contingencies"].outages,
        "Contingencies.violations": made["Contingencies"].violations,
        "AcDiagnosis.voltage": made["AcDiagnosis"].voltage,
        "AcDiagnosis.findings": made["AcDiagnosis"].findings,
        "AcCertificate.multipliers": made["AcCertificate"].multipliers,
        "helmholtz": gs.helmholtz(grid, state.flow),
        "cycle_loading_ratios": gs.cycle_loading_ratios(state),
    }
    return {name: list(frame.columns) for name, frame in frames.items()}


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(arguments)
    return text.getvalue()


def command(name, *arguments):
    content = json.loads(printed(name, *arguments, "--json"))
    usage = printed(name, "--help").partition("\n\n")[0]
    choices = re.findall(r"(--[\w-]+)\s+\{(.*?)\}", usage)
    return {
        "flags": sorted(set(re.findall(r"--[\w-]+", usage))),
        "choices": [f"{flag} {word}" for flag, words in choices for word in words.split(",")],
        "keys": list(content),
        "columns": list(content["table"][0]),
        "inner keys": {
            key: list(content[key]) for key in ("certificate", "summary") if key in content
        },
    }


def commands():
    found = {name: command(name, "case9.m") for name in COMMANDS}
    found |= {line: command(*line.split()) for line in VARIANTS}
    with tempfile.TemporaryDirectory() as folder:
        case, loads = Path(folder, "ring.nc"), Path(folder, "loads-p_set.csv")
        pypsa_ring().export_to_netcdf(case)
        loads.write_text("step,town\n0,40\n1,50\n")
        given = [str(case), "--profiles", str(loads), "--voltage", "estimated", "--table"]
        return found | {f"series {name}": command("series", *given, name) for name in SERIES_TABLES}


def describe():
    public = {name: getattr(gs, name) for name in gs.__all__}
    made = results()
    calls = {name: item for name, item in public.items() if inspect.isfunction(item)}
    calls["Coupling"] = gs.Coupling
    for name, instance in made.items():
        methods = inspect.getmembers(instance, inspect.ismethod)
        calls |= {f"{name}.{own}": method for own, method in methods if own[0] != "_"}
    return {
        "calls": {name: parameters(call) for name, call in calls.items()},
        "names": sorted(public),
        "attributes": {
            name: [own for own in dir(each) if own[0] != "_"] for name, each in made.items()
        },
        "bases": {
            name: [base.__name__ for base in item.__mro__]
            for name, item in public.items()
            if inspect.isclass(item)
        },
        "verdicts": [f"{each.name} {each.value}" for each in gs.Verdict],
        "ac verdicts": [f"{each.name} {each.value}" for each in gs.AcVerdict],
        "options": list(gs.ModelOptions.__annotations__),
        "columns": columns(made),
        "commands": commands(),
    }


def pandapower_ring():
    import pandapower as pp

    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 6, 110.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, *zip(*RING, strict=True), 1.0, 1.0, 12.1, 0.0, 1.0)
    pp.create_load(net, 3, 60.0)
    return net


def pypsa_ring():
    import pypsa

    n = pypsa.Network()
    n.add("Bus", list("abcdef"), v_nom=110)
    n.add("Line", list("uvwxyz"), bus0=list("abcdef"), bus1=list("bcdefa"), x=12.1, s_nom=50)
    n.add("Generator", "plant", bus="a")
    n.add("Load", "town", bus="d", p_set=60.0)
    return n


def outage_frame():
    edges, capacity = [(0, 1), (1, 2), (0, 2), (2, 3)], [60, 60, 99, 99]
    return gs.screen_outages(gs.Grid.from_edges(edges, capacity, [70, 0, 0, -70]))


def verdict_frame():
    """A frame as a user would build it from results, with both kinds of verdict."""
    cases = ["case9.m", "case145.m"]
    columns = {
        "verdict": [gs.solve(case).verdict for case in cases],
        "ac_verdict": [gs.diagnose_ac(case).verdict for case in cases],
    }
    return pd.DataFrame(columns, cases, dtype=object)


def contingency_frames():
    found = gs.run_contingencies("case30.m", voltage="estimated")
    return {name: getattr(found, name) for name in ("branches", "outages", "violations")}


def save(folder):
    import pandapower as pp

    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe().items())
    (folder / "surface.json").write_text("{" + ",\n".join(lines) + "}\n")
    net, n = pandapower_ring(), pypsa_ring()
    gs.run_contingencies(net, voltage="estimated")
    pp.to_json(net, str(folder / "ring.json"))
    gs.run_contingencies(n, voltage="estimated")
    n.export_to_netcdf(folder / "ring.nc", compression={"zlib": True, "complevel": 9})
    gs.study_cases(["case9.m", "case145.m"], output=folder / "study.csv", diagnose=True)
    verdict_frame().to_pickle(folder / "verdicts.pkl")
    pd.to_pickle(contingency_frames(), folder / "contingencies.pkl")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    save(Path(sys.argv[1]))
