"""Every result's view in a notebook, on a network whose names try to be markup."""

import inspect
from html.parser import HTMLParser

import pytest
from support.graphs import ring

import gridsync_plugin as gs

HOSTILE = """</td><script>alert("1")</script><img src=x onerror='y'> &amp; $x_1$"""
NO_RESULTS = {"AcVerdict", "Coupling", "ModelOptions", "Verdict", "ClassicalGrid"}


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.text, self.cells = [], "", []
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        if tag in ("th", "td"):
            self.cells.append("")

    def handle_data(self, data):
        self.text += data
        if self.tags[-1] in ("th", "td"):
            self.cells[-1] += data


@pytest.fixture(scope="module")
def results():
    pypsa = pytest.importorskip("pypsa")
    network, size = pypsa.Network(), 6
    network.set_snapshots([f"early {HOSTILE}", f"late {HOSTILE}"])
    buses = [f"{HOSTILE} {number}" for number in range(size)]
    network.add("Bus", buses, v_nom=200.0)
    network.add("Line", buses, bus0=buses, bus1=buses[1:] + buses[:1], x=50.0, r=1.0, s_nom=60.0)
    network.add("Generator", "plant", bus=buses[0], control="Slack")
    network.add("Load", "town", bus=buses[2], p_set=100.0)
    state, diagnosis = gs.solve(network), gs.diagnose_ac(network)
    found = [
        state,
        state.grid,
        gs.solve(state.grid.with_injection(50 * state.grid.injection)).cut,
        gs.cycle_basis(state.grid)[0],
        gs.normal_states(network),
        gs.run_convex_pf(network),
        gs.run_contingencies(network),
        gs.sync_margin(network),
        gs.dc_error_bounds(network),
        gs.compare_with_ac(network),
        diagnosis,
        diagnosis.certificate,
        gs.stability(state),
        gs.simulate(state, {buses[1]: 0.1}, dynamics="kuramoto", duration_s=0.01),
    ]
    return {type(result).__name__: result for result in found}


def test_every_result_has_a_view_in_which_names_stay_text(results):
    classes = [getattr(gs, name) for name in set(gs.__all__) - NO_RESULTS]
    kinds = [kind for kind in classes if inspect.isclass(kind) and not issubclass(kind, Exception)]
    assert {kind.__name__ for kind in kinds} == set(results)
    for name, result in results.items():
        page = Page(result)
        assert not {"script", "img"} & set(page.tags), name
        assert page.text.startswith(name)
        assert page.tags.count("tr") <= 12, name
        assert (HOSTILE in page.text) == (name not in ("AcCertificate", "Stability", "Trajectory"))


def test_the_most_loaded_branch_comes_first(results):
    # Two thirds of 100 MW take the short way, and all of it once the long way is out.
    cells = Page(results["State"]).cells
    assert cells[5].startswith(f"Line {HOSTILE}")
    assert float(cells[5 + cells.index("loading_percent")]) == pytest.approx(111.1, abs=0.1)
    cells = Page(results["Contingencies"]).cells
    assert cells[5 + cells.index("max_loading_percent")] == "166.67"


def test_a_view_says_how_much_it_leaves_out():
    assert "Most loaded (5 of 30)" in Page(gs.solve(ring(30))).text
    assert "(5 of 15)" in Page(gs.normal_states(ring(30))).text


def test_a_result_without_numbers_has_no_table():
    grid = gs.Grid.from_edges([(0, 1)], 1.0, [2.0, -2.0])
    for result in (gs.solve(grid), gs.normal_states(grid), gs.solve_series(grid, [[2, -2]] * 2)):
        assert "table" not in Page(result).tags
