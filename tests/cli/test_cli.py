import json
import subprocess
import sys

import pandas as pd
import pytest
from support.cases import SMALL, write_case

from gridsync_plugin.cli import main


def run(capsys, line, *more):
    code = main([*line.split(), *map(str, more)])
    return code, *capsys.readouterr()


@pytest.mark.parametrize(
    ("line", "told", "rows"),
    [
        ("flow case30.m", "2.97° across branch 16", 41),
        ("states case30.m", "Exactly 2 normal states", 2),
        ("margin case30.m", "19.305 times", 1),
        ("compare case30.m", "convex_losses_voltage", 41),
        ("outages case30.m", "38 normal, 3 islanded", 41),
        ("study case30.m case9.m", "2 cases: 2 normal", 2),
    ],
)
def test_each_command_prints_saves_and_plots(line, told, rows, capsys, tmp_path):
    code, text, errors = run(
        capsys, line, "--output", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    )
    assert (code, told in text, "error" in errors) == (0, True, False)
    assert len(pd.read_csv(tmp_path / "a.csv")) == rows
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    _, text, _ = run(capsys, line, "--json", "--output", tmp_path / "a.json")
    assert len(json.loads(text)["table"]) == rows
    assert json.loads(text) == json.loads((tmp_path / "a.json").read_text())


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("flow case145.m", 3),
        ("states case145.m", 3),
        ("margin case145.m", 3),
        ("study case9.m case145.m", 3),
        ("flow case145.m --losses", 0),
        ("flow case145.m --method corrected", 4),
        ("states case_ACTIVSg200.m --time-limit-s 0", 4),
        ("study case9.m nowhere", 2),
    ],
)
def test_exit_codes_tell_the_outcomes_apart(line, code, capsys):
    assert run(capsys, line)[0] == code


def test_json_holds_the_proof(capsys):
    content = json.loads(run(capsys, "flow case145.m --json")[1])
    assert (content["verdict"], content["cut"]["nodes"]) == ("infeasible", [137])
    assert content["table"][0]["flow_mw"] is None


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("flow nowhere.m", "no such file"),
        ("flow case9.m --snapshot 3", "no snapshots"),
        ("flow case9.m --output a.txt", ".csv or .json"),
        ("flow case9.m --plot no/such/a.png", "folder that exists"),
        ("flow a.json --output a.json", "overwrite the case"),
        ("study . --output a.json", "would count as a case"),
        ("states case9.m --max-angle-degree 100", "max_angle_degree"),
        ("margin case9.m --direction 77=5", "a bus of the case"),
    ],
)
def test_mistakes_get_one_line_and_no_traceback(line, told, capsys):
    code, text, errors = run(capsys, line)
    assert (code, text, errors.count("\n")) == (2, "", 1)
    assert told in errors


def test_warnings_stay_out_of_the_json(capsys, tmp_path):
    path = write_case(tmp_path, SMALL.replace("\t4\t1\t40", "\t4\t4\t40"))
    _, text, errors = run(capsys, "flow --json", path)
    assert json.loads(text)["verdict"] == "normal"
    assert errors.startswith("gridsync: warning: 40 MW")


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:numpy.ndarray size changed")
def test_a_pypsa_snapshot_by_its_number(capsys, tmp_path):
    pytest.importorskip("pypsa")
    from support.pypsa_nets import pair

    pair([100.0, 900.0], snapshots=range(2)).export_to_netcdf(tmp_path / "a.nc")
    assert [run(capsys, line, tmp_path / "a.nc")[0] for line in ("flow", "flow --snapshot 0")] == [
        3,
        0,
    ]


def test_workers_from_the_real_command():
    command = [sys.executable, "-m", "gridsync_plugin", "outages", "case30.m", "--workers", "2"]
    assert "38 normal" in subprocess.check_output(command, text=True)


def test_help_loads_no_library():
    command = [sys.executable, "-X", "importtime", "-m", "gridsync_plugin", "flow", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--voltage" in done.stdout
    assert "numpy" not in done.stderr


def test_a_repeated_direction_adds_up(capsys):
    lines = ["--direction 5=-50 --direction 2=100", "--direction 5=-50 2=100"]
    assert len({run(capsys, f"margin case9.m {line}")[1] for line in lines}) == 1
