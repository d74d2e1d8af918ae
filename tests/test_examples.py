"""Runs the examples of the two studies, and the notebook, which needs no Jupyter for that."""

import ast
import json
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    pytest.importorskip("pandapower")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    ("script", "told", "picture"),
    [
        ("year_of_profiles.py", "Overload: trafo 0", "duration.png"),
        ("classical_model.py", "0.162", "swing.png"),
        ("contingencies.py", "35 outages in 24 snapshots", "contingencies.png"),
    ],
)
def test_each_study_prints_and_draws(script, told, picture, capsys):
    runpy.run_path(str(EXAMPLES / script))
    assert told in capsys.readouterr().out
    assert Path(picture).read_bytes().startswith(b"\x89PNG")


def test_the_notebook_runs_and_stores_no_output():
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
