import json
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from support.cases import SMALL, write_case

import gridsync_plugin as gs
from gridsync_plugin.cli import main
from gridsync_plugin.cli.parser import parser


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
        ("contingencies case30.m", "38 normal, 3 islanded", 41),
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
        ("study . --output a.xlsx", "would count as a case"),
        ("series case9.m", "Give --profiles"),
        ("series case9.m --profiles nowhere", "no such file"),
        ("series case9.m --profiles a.xlsx --output a.xlsx", "overwrite the profiles"),
        ("series case9.m --profiles . --output a.csv", "would count as a profile"),
        ("series case9.m --table voltage_pu", "--voltage estimated"),
        ("contingencies case9.m --profiles . --snapshot 3", "leave --snapshot out"),
        ("contingencies case9.m --outages north", "'north' is not an edge"),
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


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"gridsync {gs.__version__}\n"


def test_each_help_has_a_valid_example(capsys):
    def help_of(*command):
        with pytest.raises(SystemExit):
            main([*command, "--help"])
        return capsys.readouterr().out

    commands = re.findall(r"^    (\w+)", help_of(), re.MULTILINE)
    assert len(commands) == 10
    for command in commands:
        example = re.search(rf"example:\n  gridsync ({command} .*)", help_of(command))[1]
        assert parser().parse_args(shlex.split(example)).case


@pytest.mark.parametrize(
    ("command", "code"),
    [("flow", 0), ("states", 4), ("margin", 0), ("outages", 0), ("contingencies", 0), ("study", 0)],
)
def test_each_command_takes_estimated_voltages(command, code, capsys, tmp_path):
    files = ["--output", tmp_path / "a.xlsx", "--plot", tmp_path / "a.svg"]
    found, text, _ = run(capsys, f"{command} case9.m --voltage estimated --json", *files)
    assert found == code
    sheet = pd.read_excel(tmp_path / "a.xlsx")
    assert list(sheet) == list(json.loads(text)["table"][0])
    assert len(sheet) == len(json.loads(text)["table"])


def test_a_flow_shows_the_loading_and_the_voltages_of_ac(capsys):
    pandapower = pytest.importorskip("pandapower")
    from pandapower.networks import case30

    pandapower.runpp(net := case30(), numba=False)
    content = json.loads(run(capsys, "flow case30 --voltage estimated --json")[1])
    table, voltage_pu = pd.DataFrame(content["table"]), content["node_voltage_pu"]
    assert list(voltage_pu.values()) == pytest.approx(net.res_bus["vm_pu"].tolist(), abs=1e-3)
    assert list(table["end_voltage_pu"]) == pytest.approx(list(net.res_line["vm_to_pu"]), abs=1e-3)
    percent = net.res_line["loading_percent"]
    assert table["loading_percent"].tolist() == pytest.approx(percent.tolist(), abs=0.5)
    text = run(capsys, "flow case30 --voltage estimated --top 1")[1]
    assert f"lowest at bus {net.res_bus['vm_pu'].idxmin()}," in text
    assert text.splitlines()[-2].split()[:2] == ["line", str(percent.idxmax())]


def test_tables_show_the_users_own_names(capsys, tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.networks.case9()
    net.line["name"] = [f"=cable {index}" for index in net.line.index]
    pp.to_json(net, case := str(tmp_path / "named.json"))
    _, text, _ = run(capsys, "contingencies", case, "--output", tmp_path / "out.csv")
    assert re.search(r"line 4 +=cable 4 ", text)
    saved = pd.read_csv(tmp_path / "out.csv").set_index("edge")
    assert (saved.columns[-1], saved.at["line 4", "edge_name"]) == ("edge_name", "'=cable 4")
