import pickle
import re

import numpy as np
import pytest
from scipy.io import savemat
from support.cases import SMALL, write_case
from support.graphs import library_case

import gridsync_plugin as gs
from gridsync_plugin.adapters import opening
from gridsync_plugin.adapters.hosts import host_of
from gridsync_plugin.analysis.series import at_ac_solution

INJECTION_MW = {1: 92, 2: 40, 7: -92, 4: -40}


def assert_is_small(grid):
    assert grid.injection.to_dict() == pytest.approx(INJECTION_MW)
    assert grid.capacity["branch"].to_dict() == pytest.approx({1: 1000, 2: 500, 3: 2500, 4: 800})
    assert np.degrees(grid.shift).tolist() == pytest.approx([0, 0, -3, 0])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end, tmp_path):
    path = write_case(tmp_path, SMALL.replace("\n", line_end), "my case.M", encoding)
    assert_is_small(gs.read_case(path))


SPELLINGS = {
    "commas": re.sub(r"(?<=\S)\t", ",", SMALL),
    "commas and blanks": re.sub(r"(?<=\S)\t", " , ", SMALL),
    "no semicolons": SMALL.replace(";\n", "\n"),
    "one line": SMALL.replace(";\n\t", "; "),
    "continued": SMALL.replace("\t230", " ... base kV\n\t230").replace("= [", "= ...\n["),
    "comments": SMALL.replace("0.9;", "0.9; % 1 2 ]; 'x\n%\t9\t1\t500"),
    "block comment": SMALL + "%{\nmpc.baseMVA = 1;\n%{\n%}\nmpc.bus = [];\n%}\n",
    "arithmetic": SMALL.replace("\t90\t", "\t100 - 10\t")
    .replace("0.125", "1/2^3")
    .replace("\t60\t", "\t6d1\t"),
    "hard blanks": SMALL.replace("\t", "\u00a0"),
    "another name": SMALL.replace("mpc", "s"),
    "a script": SMALL.partition("\n")[2],
    "version 1": SMALL.replace("function mpc", "function [baseMVA, bus, gen, branch]").replace(
        "mpc.", ""
    ),
    "costs": SMALL
    + "mpc.gencost(:, 5) = rand(3, 1);\nif x\n mpc.gen(k, PMAX) = 1;\nend\nreturn\nmpc = 1",
    "kilowatts": SMALL.replace("\t90\t", "\t9e4\t")
    + "define_constants;\nmpc.bus(3, [PD, QD]) = mpc.bus(3, [PD QD]) / 1e3;",
    "a range": SMALL.replace("= 100;", "= 50;")
    + "mpc.branch(:, 3:4) = 0.5 .* mpc.branch(:, 3:4);\nend",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_read_the_same(spelling, tmp_path):
    assert_is_small(gs.read_case(write_case(tmp_path, SPELLINGS[spelling])))


@pytest.mark.parametrize(
    ("name", "load_mw"), [("case33bw", 3.715), ("case69", 3.8021), ("case141", 11.9446)]
)
def test_unit_conversions_are_applied(name, load_mw):
    assert library_case(name).injection.max() == pytest.approx(load_mw, abs=1e-4)


def test_ohms_become_per_unit():
    assert library_case("case33bw").capacity.iloc[0] == pytest.approx(12.66**2 / 0.047)


REFUSED = {
    "line 5: a bracket is never closed": SMALL[: SMALL.index("\t7\t1")],
    "does not define mpc.branch": SMALL[: SMALL.index("mpc.branch")],
    "line 1: the file is empty": "",
    "line 1: '<html>'": "<html>\n<body>",
    "line 8: this row of bus has 12": SMALL.replace("\t90\t", "\t"),
    "line 8: 'ninety' is not a number": SMALL.replace("\t90\t", "\tninety\t"),
    "line 8: PD in row 3 of bus is nan": SMALL.replace("\t90\t", "\tNaN\t"),
    "line 6: commas and blanks": SMALL.replace("1.1", "1,1"),
    "line 9: BUS_I in row 4 of bus is 2": SMALL.replace("\t4\t1\t40", "\t2\t1\t40"),
    "line 18: T_BUS in row 2 of branch is 8": SMALL.replace("\t2\t7\t", "\t2\t8\t"),
    "line 24: 'mpc = scale_load": SMALL + "mpc = scale_load(2, mpc);",
    "line 25: 'mpc.bus": SMALL + "if heavy\n mpc.bus(:, PD) = 0;\nend",
    "line 25: 'mpc.baseMVA": SMALL + "k = rand;\nmpc.baseMVA = k;",
    "line 25: 'mpc.gen": SMALL + "mpc.gen(:, PMAX) = f(1);\nmpc.gen(:, PG) = mpc.gen(:, PMAX);",
    "line 24: 'if heavy mpc": SMALL + "if heavy mpc.baseMVA = 1; end",
    "line 24: 'mpc.branch": SMALL + "mpc.branch(2, :) = [];",
    "line 24: 'mpc.gen = [mpc": SMALL + "mpc.gen = [mpc.gen; 7 5 0 0 0 1 100 1 9 0];",
    "line 24: 'eval": SMALL + "eval('mpc.baseMVA = 1');",
    "line 24: 'more_load'": SMALL + "more_load",
    "line 24: mpc.dcbus describes a DC": SMALL + "mpc.dcbus = [1 1 0];",
    "No generator is in service": SMALL.replace("100\t1\t200", "100\t0\t200"),
}


@pytest.mark.parametrize("told", REFUSED)
def test_what_cannot_be_read_is_refused_by_file_and_line(told, tmp_path):
    with pytest.raises(gs.ModelError, match=f"small.m: .*{re.escape(told)}"):
        gs.read_case(write_case(tmp_path, REFUSED[told]))


def test_no_truncation_is_misread(tmp_path):
    for length in range(1, SMALL.index("mpc.bus_name") - 3):
        with pytest.raises(gs.ModelError):
            gs.read_case(write_case(tmp_path, SMALL[:length]))


def test_nothing_is_executed(tmp_path):
    witness = tmp_path / "ran"
    for line in (f"mpc.baseMVA = open('{witness}', 'w');", f"system('touch {witness}');"):
        with pytest.raises(gs.ModelError):
            gs.read_case(write_case(tmp_path, SMALL + line))
    assert not witness.exists()


def test_an_isolated_bus_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(gs.GridSyncWarning, match="40 MW of load .* at bus 4"):
        grid = gs.read_case(write_case(tmp_path, SMALL.replace("\t4\t1\t40", "\t4\t4\t40")))
    assert (list(grid.nodes), len(grid.edges)) == ([1, 2, 7], 2)


def test_several_reference_buses_hold_their_angles(tmp_path):
    text = SMALL.replace("\t2\t2\t20\t5\t0\t0\t1\t1\t0", "\t2\t3\t20\t5\t0\t0\t1\t1\t-6")
    state = gs.solve(gs.read_case(write_case(tmp_path, text)))
    assert state.flow["branch", 1] == pytest.approx(1000 * np.sin(np.radians(6)))


def test_a_reference_without_a_generator_hands_over(tmp_path):
    with pytest.warns(gs.GridSyncWarning, match="bus 2 takes the slack"):
        grid = gs.read_case(write_case(tmp_path, SMALL.replace("1.02\t100\t1", "1.02\t100\t0")))
    assert grid.injection[[1, 2]].tolist() == [0, 132]


def test_a_dc_line_moves_power_less_its_losses(tmp_path):
    rows = "2 7 1 30 28.7 0 0 1 1 0 50 0 0 0 0 1 0.01; 1 4 0 99 99 0 0 1 1 0 99 0 0 0 0 0 0"
    grid = gs.read_case(write_case(tmp_path, f"{SMALL}mpc.dcline = [{rows}];"))
    assert grid.injection.to_dict() == pytest.approx({1: 93.3, 2: 10, 7: -63.3, 4: -40})


def test_the_distributed_slack_follows_the_dispatch(tmp_path):
    path = write_case(tmp_path, SMALL.replace("\t1\t0\t0\tInf", "\t1\t20\t0\tInf"))
    assert gs.read_case(path, distributed_slack=True).injection[[1, 2]].tolist() == [38, 94]


@pytest.mark.parametrize("as_struct", [True, False])
def test_binary_files(as_struct, tmp_path):
    case = opening.open_case(write_case(tmp_path))
    fields = {name: getattr(case, name).values for name in ("bus", "gen", "branch")} | {
        "baseMVA": 100
    }
    path = tmp_path / "small.mat"
    savemat(path, {"mpc": fields} if as_struct else fields)
    assert_is_small(gs.read_case(path))
    path.write_bytes(path.read_bytes()[:400])
    with pytest.raises(gs.ModelError, match="cut short"):
        gs.read_case(path)


@pytest.mark.parametrize("distributed", [False, True])
def test_the_operating_point_solves_the_ac_equations_of_the_file(distributed, tmp_path):
    path = write_case(tmp_path, SMALL.replace("0.8\t-3", "0.97\t-3"))
    options = {"distributed_slack": distributed, "voltage": "ac"}
    host = host_of(opening.open_case(path), options)
    (voltage,) = at_ac_solution(host, host.read(None)).ac_voltage_pu
    admittance = np.diag([0, 0, 0.02 + 0.1j, 0])
    turns = 0.97 * np.exp(-1j * np.radians(3))
    for a, b, z, charging, ratio in [
        (0, 1, 0.01 + 0.1j, 0.01j, 1),
        (1, 2, 0.02 + 0.2j, 0.01j, 1),
        (3, 2, 0.002 + 0.05j, 0, turns),
        (0, 3, 0.01 + 0.125j, 0.01j, 1),
    ]:
        admittance[[a, b], [a, b]] += (1 / z + charging) / abs(ratio) ** 2, 1 / z + charging
        admittance[[a, b], [b, a]] -= 1 / z / np.conj(ratio), 1 / z / ratio
    power_mva = 100 * voltage * (admittance @ voltage).conj()
    np.testing.assert_allclose(power_mva[2:], [-90 - 20j, -40 - 10j], atol=1e-4)
    assert power_mva[0 if distributed else 1].real == pytest.approx(
        0 if distributed else 40, abs=1e-4
    )
    np.testing.assert_allclose(np.abs(voltage[:2]), [1.02, 1.01])
    state = gs.solve(gs.read_case(path, voltage="ac", losses=True, distributed_slack=distributed))
    np.testing.assert_allclose(state.angle, np.angle(voltage), atol=1e-7)


def test_foreign_things_are_refused(tmp_path):
    for name in ("net.p", "net.json"):
        (tmp_path / name).write_bytes(pickle.dumps({}))
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(501_000_000)
    (tmp_path / "notes.txt").write_text("x")
    for name, told in {
        "net.p": "pickles are refused",
        "net.json": "this is a pickle",
        "huge.m": "limit of 500 MB",
        "notes.txt": "not a case file",
        "absent.m": "no such file",
        ".": "buses.csv",
    }.items():
        with pytest.raises(gs.ModelError, match=told):
            gs.read_case(tmp_path / name)
    with pytest.raises(gs.ModelError, match="Did you mean case_ACTIVSg200"):
        gs.read_case("case_activsg200")
