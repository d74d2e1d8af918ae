from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.quiver import Quiver
from matplotlib.text import Text
from support.graphs import library_case, ring, scaled, tangled_grid

import gridsync_plugin as gs


@pytest.fixture(autouse=True)
def drawn_and_closed():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def tags(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("build", [tangled_grid, lambda: library_case("case1354pegase")])
def test_the_map_colours_every_edge_by_its_loading(build):
    state = gs.solve(build())
    shown = state.loading_percent if state.loading_percent.notna().any() else state.loading
    lines = gs.plot_network(state).collections[1]
    np.testing.assert_allclose(lines.get_array(), np.sort(shown.dropna()))
    assert np.isfinite(lines.get_segments()).all()


def test_the_map_shows_a_cut_and_a_circulation():
    grid = library_case("case30")
    ax = gs.plot_network(gs.solve(scaled(grid, 21)))
    assert ax.get_title() == "infeasible: 777 MW needed, 714.29 MW available"
    assert legend(ax) == ["1 branch in the cut", "the side that must export"]
    assert tags(ax) == ["branch 16: 714.29 MW at most"]
    state = gs.solve(ring(7), winding=[1])
    ax = gs.plot_network(state)
    assert legend(ax) == ["the loop, of 7 edges"]
    (arrows,) = ax.findobj(Quiver)
    along = np.diff(ax.collections[0].get_segments(), axis=1)[:, 0] * state.flow.to_numpy()[:, None]
    for x, y, u, v in zip(arrows.X, arrows.Y, arrows.U, arrows.V, strict=True):
        edge = np.hypot(*(np.mean(ax.collections[0].get_segments(), axis=1) - [x, y]).T).argmin()
        assert along[edge] @ [u, v] > 0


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


def test_the_margin_curve_ends_where_the_state_does():
    # The transfer across the capacitor is 0.8 sin δ − sin(δ/2), which peaks under 90°.
    grid = gs.Grid.from_edges([(0, 1), (1, 2), (0, 2)], [1.0, -0.8, 1.0], [0.0, 0.1, -0.1])
    peak_degree = np.degrees(2 * np.arccos((0.5 + np.sqrt(0.25 + 8 * 0.8**2)) / (4 * 0.8)))
    ax = gs.plot_margin(gs.sync_margin(grid))
    assert ax.lines[2].get_ydata()[0] == pytest.approx(peak_degree, abs=0.1)
    assert legend(ax)[2].startswith("followed up to")


def test_the_worst_branches_are_named_and_no_name_covers_another():
    state = gs.solve(scaled(library_case("case1354pegase"), 1.1))
    ax = gs.plot_network(state, named=8)
    worst = state.loading_percent.nlargest(8)
    assert tags(ax) == [f"branch {row}: {percent:.1f} %" for (_, row), percent in worst.items()]
    assert legend(ax)[0] == f"{(state.loading_percent > 100).sum()} branches over 100 %"
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_map_of_outages_shows_the_highest_loading():
    found = gs.run_contingencies("case30.m")
    ax = gs.plot_network(found)
    highest = np.sort(found.branches["max_loading_percent"])
    np.testing.assert_allclose(ax.collections[1].get_array(), highest)
    assert ax.figure.axes[1].get_ylabel() == "highest loading (% of rating)"


def test_a_duration_curve_counts_the_steps_at_or_over_each_loading():
    pytest.importorskip("pypsa")
    from support.pypsa_nets import pair

    network = pair([150.0, 900.0, -330.0, 30.0], snapshots=range(4))
    network.remove("Line", "tie")
    network.add("Line", "$_ or $", bus0="west", bus1="east", x=50.0, s_nom=300.0)
    with pytest.warns(gs.GridSyncWarning, match="without a state"):
        result = gs.run_convex_pf(network)
    ax = gs.plot_duration_curve(result, ("Line", "$_ or $"))
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 110], [25, 50], [50, 10], [75, 10]])
    assert legend(ax) == ["Line $_ or $: overloaded in 1 step", "rating"]
    assert ax.get_title() == "4 steps, leaving out 1 without a state"
    assert tags(gs.plot_network(result)) == ["Line $_ or $: 110.0 %"]
    with pytest.raises(gs.ModelError, match="'tie' names no edge"):
        gs.plot_duration_curve(result, "tie")


def test_buses_without_a_place_leave_the_others_where_they_are():
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network()
    network.add("Bus", list("abcd"), x=[8.0, 10, 10, 8], y=[50.0, 50, 52, 52])
    network.add("Bus", ["between", "far", "farther"])
    ends = [("a", "between"), ("between", "b"), ("b", "c"), ("c", "d"), ("far", "farther")]
    for start, end in ends:
        network.add("Line", start, bus0=start, bus1=end, x=1.0)
    network.add("Generator", ["a", "far"], bus=["a", "far"], control="Slack")
    ax = gs.plot_network(gs.solve(network))
    segments = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(segments[:2], [[[8, 50], [9, 50]], [[9, 50], [10, 50]]])
    assert (np.abs(segments[4] - [11, 51]) <= 1).all()
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(51)))


def test_a_lone_bus_has_a_map():
    assert gs.plot_network(gs.solve(gs.Grid.from_matrix([[0.0]], [0.0]))).get_title() == "normal"
