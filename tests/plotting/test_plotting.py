import numpy as np
import pytest
from matplotlib import pyplot
from support.graphs import library_case, ring, scaled, tangled_grid

import gridsync_plugin as gs


@pytest.fixture(autouse=True)
def drawn_and_closed():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("build", [tangled_grid, lambda: library_case("case1354pegase")])
def test_the_map_colours_every_edge_by_its_loading(build):
    state = gs.solve(build())
    lines = gs.plot_network(state).collections[1]
    np.testing.assert_allclose(lines.get_array(), np.sort(state.loading))
    assert np.isfinite(lines.get_segments()).all()


def test_the_map_shows_a_cut_and_a_circulation():
    grid = library_case("case30")
    ax = gs.plot_network(gs.solve(scaled(grid, 21)))
    assert (len(ax.lines), ax.get_title()) == (1, "infeasible: 777 MW needed, 714.29 MW available")
    ax = gs.plot_network(gs.solve(ring(7), winding=[1]))
    assert ax.collections[-1].N == 7


def test_the_map_uses_the_hosts_coordinates():
    pytest.importorskip("pypsa")
    from support.pypsa_nets import pair

    network = pair()
    network.c["Bus"].static[["x", "y"]] = [[7.0, 51.0], [13.0, 52.0]]
    ax = gs.plot_network(gs.dc_error_bounds(network), label="costs $1 or $_")
    assert ax.collections[0].get_segments()[0].tolist() == [[7, 51], [13, 52]]


def test_the_margin_curve_ends_at_90_degrees():
    margin = gs.sync_margin(ring(6, [1, -1, 0, 0, 0, 0]))
    _, ax = pyplot.subplots()
    assert gs.plot_margin(margin, ax=ax) is ax
    assert ax.lines[0].get_xydata()[-1].tolist() == pytest.approx([margin.factor, 90], rel=1e-5)


def test_the_error_plot_has_a_curve_for_each_model():
    pytest.importorskip("pypsa")
    from support.pypsa_nets import every_component

    comparison = gs.compare_with_ac(every_component())
    tops_mw = [line.get_ydata()[0] for line in gs.plot_ac_error(comparison).lines]
    assert tops_mw == pytest.approx(comparison.summary["max_mw"].tolist(), abs=1e-11)
    assert gs.plot_network(comparison).collections
