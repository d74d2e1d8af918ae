"""Runs the examples, and the notebook, which needs no Jupyter for that."""

import ast
import json
import logging
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot
from support.manual import skip_without_hosts

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.close("all")
    yield
    pyplot.close("all")
    logging.disable(logging.NOTSET)


@pytest.mark.parametrize(
    ("command", "told", "picture"),
    [
        ("first_flow.py", "740 MW must leave bus 12 over line 15", None),
        ("second_state.py", "Exactly 2 normal states", None),
        ("oscillators.py", "Winding -2", None),
        ("paper_figures.py --samples 20", "0.0 % for N = 4", "rings.png"),
        ("year_of_profiles.py", "Overload: trafo 0", "duration.png"),
        ("classical_model.py", "0.162", "swing.png"),
        ("contingencies.py", "35 outages in 24 snapshots", "contingencies.png"),
    ],
)
@pytest.mark.filterwarnings("default")
def test_each_example_prints_and_draws(command, told, picture, capsys, monkeypatch):
    script = EXAMPLES / command.split()[0]
    skip_without_hosts(script.read_text(encoding="utf-8"))
    monkeypatch.setattr("sys.argv", command.split())
    runpy.run_path(str(script), run_name="__main__")
    assert told in capsys.readouterr().out
    assert picture is None or next(Path().rglob(picture)).read_bytes().startswith(b"\x89PNG")


def test_the_notebook_runs_and_stores_no_output():
    pytest.importorskip("pandapower")
    cells = json.loads((EXAMPLES / "tour.ipynb").read_text(encoding="utf-8"))["cells"]
    names, views = {}, []
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        assert (cell["outputs"], cell["execution_count"]) == ([], None)
        code = ast.parse("".join(cell["source"]))
        shown = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
        exec(ast.unparse(code), names)
        if shown:
            views.append(eval(ast.unparse(shown), names)._repr_html_())
    assert (len(views), len(pyplot.get_fignums())) == (5, 4)
    assert "Exactly 2 normal states" in views[3]
    assert names["diagnosis"].verdict == "infeasible"
