from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from support.graphs import library_case, random_grid, ring, seeds, windings

import gridsync_plugin as gs
from gridsync_plugin.cli import main
from gridsync_plugin.grid.model import redispatched
from gridsync_plugin.grid.ratings import Ratings


def rated(grid, rating_mw, **dispatch):
    ratings = Ratings.of_power(np.broadcast_to(rating_mw, len(grid.edges)))
    return redispatched(grid, topology=replace(grid.topology, ratings=ratings), **dispatch)


def within(states, percent):
    return [state for state in states if not (state.loading_percent > percent).any()]


@settings(max_examples=40)
@given(seeds)
def test_the_result_is_the_full_search_filtered(seed):
    rng, degrees = np.random.default_rng(seed), [90, 70][seed % 2]
    grid = random_grid(seed, 0.05, 0.4, 0.3, negative=seed % 5 // 4, size=14 + seed % 13, reach=2)
    count = len(grid.edges)
    rating_mw = np.where(rng.random(count) < 0.2, np.nan, rng.uniform(0.4, 1, count))
    grid = rated(grid, rating_mw, rating_share=rng.uniform(0.8, 1, count))
    full = gs.normal_states(grid, max_angle_degree=degrees)
    states = gs.normal_states(grid, max_angle_degree=degrees, max_loading_percent=200)
    assert states.complete
    assert (states.count, windings(states)) == (len(kept := within(full, 200)), windings(kept))


def test_a_library_case_equals_its_full_search_filtered():
    grid = library_case("case_ACTIVSg200")
    full = gs.normal_states(grid, max_angle_degree=60)
    percent = full.to_frame()["max_loading_percent"].median()
    states = gs.normal_states(grid, max_angle_degree=60, max_loading_percent=percent)
    assert windings(states) == windings(within(full, percent))
    assert 1 < states.count < full.count
    assert f"within 60° and {percent:g} % of the ratings" in states.message


def test_a_branch_at_its_very_limit_counts():
    grid = rated(ring(12), 0.5)  # One turn puts sin 30° on every edge.
    counts = [gs.normal_states(grid, max_loading_percent=percent).count for percent in (99.99, 100)]
    assert counts == [1, 3]


def test_the_message_says_what_complete_covers():
    states = gs.normal_states(rated(ring(12), [0.6] * 9 + [np.nan] * 3), max_loading_percent=100)
    assert states.message == (
        "Exactly 3 normal states within 100 % of the ratings.\n"
        "The search is complete within these limits only. "
        "3 of 12 edges had no rating, and no limit but the angle."
    )
    unrated = gs.normal_states(ring(12), max_loading_percent=100)
    assert (unrated.count, "12 of 12 edges" in unrated.message) == (5, True)
    assert unrated.to_frame()["max_loading_percent"].isna().all()


def test_an_overloaded_bridge_rules_all_out():
    grid = rated(gs.Grid.from_edges([(0, 1)], 10, [3, -3]), 2.0)
    states = gs.normal_states(grid, max_loading_percent=149)
    assert (states.count, states.complete, "edge 0–1" in states.message) == (0, True, True)


@pytest.mark.filterwarnings("ignore:Infinite capacity")
def test_the_rating_of_a_coupler_counts():
    grid = rated(ring(13, capacity=[np.inf] + [1] * 12), [0.6] + [np.nan] * 12)
    states = gs.normal_states(grid, max_loading_percent=100)
    assert (states.count, states.complete) == (3, True)
    with pytest.warns(gs.GridSyncWarning, match="Couplers have ratings"):
        assert not gs.normal_states(grid, max_loading_percent=100, max_states=4).complete


def test_the_frame_names_the_hottest_branch_and_the_loop():
    states = gs.normal_states(library_case("case30"))
    frame, wound = states.to_frame(), states[1]
    assert frame["max_loading_edge"][1] == wound.loading_percent.idxmax()
    assert frame["max_loading_percent"][1] == wound.loading_percent.max()
    assert frame["loop"][0] == ()
    loop = wound.grid.edges.get_indexer(list(frame["loop"][1]))
    direction = np.sign(wound.flow - states[0].flow).to_numpy()[loop]
    assert not (wound.grid.incidence[:, loop] @ direction).any()
    assert direction @ wound.edge_angle.to_numpy()[loop] == pytest.approx(2 * np.pi)
    assert f"The loop runs over branch {frame['loop'][1][0][1]}, " in repr(states)


def test_the_loop_is_the_one_that_carries_most_even_without_a_usual_state():
    edges = [(node, (node + 1) % 12) for node in range(12)] + [(3, 4), (20, 0)]
    grid = gs.Grid.from_edges(edges, [1] * 12 + [2, 1], {0: 1.5, 1: -1.5})
    assert not gs.solve(grid).solved
    for loop in gs.normal_states(grid).to_frame()["loop"]:
        assert set(loop) == set(grid.edges.delete([3, 13]))


def test_the_command_line_takes_the_limit(capsys):
    assert main(["states", "case30.m", "--max-loading-percent", "200"]) == 0
    assert "Exactly 1 normal state within 200 % of the ratings" in capsys.readouterr().out


def test_a_study_keeps_its_limit_apart(tmp_path):
    options = {"states": True, "output": tmp_path / "study.csv"}
    first = gs.study_cases("case30.m", max_loading_percent=200, **options)
    assert first["states"].tolist() == [1]
    pd.testing.assert_frame_equal(
        gs.study_cases("case30.m", max_loading_percent=200.0, **options), first
    )
    with pytest.raises(gs.ModelError, match="other settings"):
        gs.study_cases("case30.m", **options)
    with pytest.raises(gs.ModelError, match="states=True"):
        gs.study_cases("case30.m", max_loading_percent=200)


def test_a_host_gets_only_the_states_within_the_limit():
    net = pytest.importorskip("pandapower.networks").case30()
    assert gs.run_all_normal_states(net, max_loading_percent=200).count == 1
    assert net.res_sync_state["max_loading_percent"].tolist() == pytest.approx(
        [net.res_line["loading_percent"].max()]
    )
    assert gs.run_all_normal_states(net, max_loading_percent=10).count == 0
    assert net.res_line["p_from_mw"].isna().all()


def test_a_national_grid_is_settled_within_its_ratings():
    states = gs.normal_states(library_case("case_ACTIVSg2000"), max_loading_percent=200)
    assert (states.count, states.complete, states[0].winding.any()) == (1, True, False)
