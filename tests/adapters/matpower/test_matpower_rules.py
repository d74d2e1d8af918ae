"""Statements, extensions and DC lines, by the rules of MATLAB and of MATPOWER's source."""

import re

import numpy as np
import pytest
from scipy.io import savemat
from support.cases import SMALL, write_case

import gridsync_plugin as gs
from gridsync_plugin.adapters import opening
from gridsync_plugin.files.matpower.case import INDEX_FUNCTIONS


def read(folder, statements, **model):
    return gs.read_case(write_case(folder, SMALL + statements), **model)


@pytest.mark.parametrize("function", INDEX_FUNCTIONS)
def test_the_constants_are_those_of_matpower(function):
    cases = opening.library_cases("matpower") or pytest.skip("needs the package matpower")
    source = (cases[0].parents[1] / "lib" / f"{function}.m").read_text()
    numbers = dict(re.findall(r"^(\w+) *= *(\d+);", source, re.MULTILINE))
    outputs = re.findall(r"\w+", source[source.index("[") : source.index("]")])
    assert list(INDEX_FUNCTIONS[function].items()) == [(n, int(numbers[n])) for n in outputs]


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.bus(mpc.bus(:, BUS_TYPE) == PQ & mpc.bus(:, PD) >= 1, [VMAX, VMIN]) = 1;",
        "mpc.gen(:, PC1:APF) = 0; mpc.branch(:, MU_ANGMAX) = f(mpc);",
        "mpc.gen(:, PMAX) *= 2;",
        "mpc.gen(:, 9:end) = [];",
        "mpc.gen = [mpc.gen zeros(size(mpc.gen, 1), 11)]; mpc.gen(:, end) = 0;",
        "for k = 1:3\n if k == 2, continue; end\n mpc.gen(k, PMIN) = 0;\nend",
        "mpc.gencost(mpc.gen(:, PG) == 0, [COST NCOST]) = 0; mpc.gen(:, PMAX) = COST;",
        "assert(size(mpc.bus, 1) == 4, 'cannot eval'); check_limits(mpc); tic; hold on",
        "if ~exist('x', 'var') error('no x'); end",
        "if nargout == 0\n mpc.bus\n return\nend\nmpc.gen(:, QMAX) = 9;",
        "heavy = false; if heavy\n mpc.bus(:, PD) = 0;\nelseif heavy > 1\n mpc = f(mpc);\nend",
        "k = 1; clear k",
        "mpc = rmfield(mpc, 'bus_name'); mpc = toggle_reserves(mpc, 'on');",
        "mpc.reserves.req = [1 2]; mpc.if.map = [1 2]; mpc.year = 2026; mpc.owner = {'a b'; 'c'};",
        "mpc.storage = []; mpc.switch = [1 2 0 0 1 9 1]; mpc.switch = zeros(0, 7);",
        "mpc.dcline = [1 4 1 9 9 0 0 1 1 0 9 0 0 0 0 0 0]; mpc = toggle_dcline(mpc, 'off');",
    ],
)
def test_what_cannot_change_a_flow_is_passed_over(statements, tmp_path):
    grid, clean = read(tmp_path, statements), read(tmp_path, "")
    assert grid.injection.equals(clean.injection)
    assert grid.capacity.equals(clean.capacity)


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.gen(:, PMAX) = 5; mpc.bus(4, PD) = mpc.gen(1, PMAX);",
        "mpc.gen(:, RAMP_Q) = 5; mpc.bus(4, PD) = mpc.gen(1, 20);",
        "mpc.bus(4, PD) /= 8;",
        "if 0, f;\xa0else mpc.bus(4, PD) = 5; end",
        "if 3 <= 1 | 2, mpc.bus(4, PD) = 5; end",
        "mpc.bus(4, [PD QD]) = [5 -2];",
        "mpc.bus(4, [QD PD]) = [1 +5];",
        "mpc.bus(4, [PD QD]) = [7 - 2, 1];",
        "k = 5; mpc.bus(4, [PD QD]) = [k (2)];",
        "mpc.bus(4, [PD QD]) = [(7 -2) 2 * 3];",
        "mpc.bus(mpc.bus(:, BUS_I) >= 4 & mpc.bus(:, PD) ~= 0 | 0, PD) = 5;",
        "k = find(mpc.bus(:, BUS_I) == 4); mpc.bus(k, PD) = mpc.bus(k, PD) / 8;",
        "k = mpc.bus(:, PD) > 1e9; mpc.bus(k, PD) = 2 * mpc.bus(k, PD); mpc.bus(4, PD) = 5;",
        "mpc.bus(4, PD) = (1 < 2) + (2 < 3) + 3 * true;",
        "k = 2; if k == 1, mpc.bus(4, PD) = 1; elseif (k == 2), mpc.bus(4, PD) = 5; else, f; end",
        "if 0, f; else mpc.bus(4, PD) = 5; end",
        "if true\n mpc.bus(4, PD) = 5;\n return\nend\nmpc.bus(4, PD) = 6;",
        "c = idx_dcline; mpc.dcline = [1 4 1 9 0 0 0 1 1 0 9 0 0 0 0 0 0];"
        "mpc.dcline(1, c.PF) = 35;",
    ],
)
def test_what_surely_runs_is_applied(statements, tmp_path):
    assert read(tmp_path, statements).injection[4] == -5


@pytest.mark.parametrize(
    "statements",
    [
        "if k == 1 mpc.bus(4, PD) = 5; end",
        "if k, return; end, mpc.bus(4, PD) = 5;",
        "if (k) return; end, mpc.bus(4, PD) = 5;",
        "k = 0; while f(k), if k, mpc.bus(4, PD) = 5; end, k = 1; end",
        "if k, f(1); else, mpc.baseMVA = 1; end",
        "mpc.gen(:, PMAX) = f(1); mpc.gen(mpc.gen(:, PMAX) > 50, PG) = 50;",
        "mpc.bus(~mpc.bus(:, PD) == 1, PD) = 50;",
        "mpc.bus(0 < mpc.bus(:, PD) < 50, PD) = 50;",
        "mpc.bus(mpc.bus(:, [PD QD]) > 50, PD) = 50;",
        "mpc.gen(k, PMAX) = 5; mpc.bus(4, PD) = mpc.gen(1, PMAX);",
        "mpc.gen(:, QMAX) = [];",
        "mpc.('baseMVA') = 1;",
        "mpc = struct();",
        "mpc = rmfield(other, 'x');",
        "load('more.mat');",
        "if k load more; end",
        "clear mpc",
        "more_load()",
        "error('not ready');",
    ],
)
def test_what_might_change_a_flow_is_refused(statements, tmp_path):
    with pytest.raises(gs.ModelError, match="line 24: "):
        read(tmp_path, statements)


@pytest.mark.parametrize("field", ["switch", "branchdc", "load3p", "storage", "facts", "dcLine"])
@pytest.mark.parametrize("form", ["matrix", "call", "binary"])
def test_every_table_that_is_not_modelled_is_named(field, form, tmp_path):
    value = "[1 4 10 0]" if form == "matrix" else "more()"
    path = write_case(tmp_path, f"{SMALL}mpc.{field} = {value};")
    if form == "binary":
        case, path = opening.open_case(write_case(tmp_path)), tmp_path / "small.mat"
        fields = {name: getattr(case, name).values for name in ("bus", "gen", "branch")}
        savemat(path, {"mpc": fields | {"baseMVA": 100, field: [[1, 4, 10, 0]]}})
    if field in ("switch", "branchdc", "load3p"):
        with pytest.raises(gs.ModelError, match=f"{field} describes"):
            gs.read_case(path)
    else:
        with pytest.warns(gs.GridSyncWarning, match=f"{field} is not modelled"):
            gs.read_case(path)


def dclines(*rows):
    limits = "0 99 -99 99 -99 99 0 0"
    body = "; ".join(f"{a} {b} 1 {mw} {mw} 0 0 {vf} {vt} {limits}" for a, b, mw, vf, vt in rows)
    return f"mpc.dcline = [{body}];"


def test_the_last_terminal_at_a_bus_sets_its_voltage(tmp_path):
    """The order is generators, then all sending ends, then all receiving ends."""
    grid = read(tmp_path, dclines((1, 2, 5, 0.9, 1.1), (2, 7, 5, 0.7, 0.8)), voltage="setpoint")
    assert grid.capacity["branch"][[1, 2]].tolist() == pytest.approx([990, 440])


@pytest.mark.parametrize("distributed", [False, True])
def test_an_island_fed_by_a_dc_line_alone(distributed, tmp_path):
    island = "mpc.branch([2 4], BR_STATUS) = 0;" + dclines((1, 4, 132, 1, 1))
    with pytest.warns(gs.GridSyncWarning, match="bus 4 takes the slack"):
        grid = read(tmp_path, island, distributed_slack=distributed)
    assert gs.solve(grid).flow["branch", 3] == pytest.approx(92)
    grid = read(tmp_path, island + "mpc.bus(4, [BUS_TYPE VA]) = [REF 9];")
    assert gs.solve(grid).angle[4] == pytest.approx(np.radians(9))
