"""Contingencies against PyPSA's own."""

import numpy as np
import pandas as pd
import pytest
from support.pypsa_nets import inputs, lossless_mesh, pair, results

import gridsync_plugin as gs


def rated_mesh():
    network = lossless_mesh(3, 40.0)
    lines = network.c["Line"].static
    lines["s_nom"] = np.linspace(20, 90, len(lines))
    share = pd.DataFrame({lines.index[0]: [1.0, 0.4, 0.8]}, network.snapshots)
    network.c["Line"].dynamic["s_max_pu"] = share
    return network


def test_linear_contingencies_are_those_of_lpf_contingency():
    network, reference = rated_mesh(), rated_mesh()
    names = network.c["Line"].static.index[1:6]
    before = inputs(network)
    found = gs.run_contingencies(network, outages=names, method="linear")
    assert inputs(network)["Line"].equals(before["Line"])
    assert not found.outages["cut_off_mw"].any()
    rating_mw = (
        reference.get_switchable_as_dense("Line", "s_max_pu") * reference.c["Line"].static["s_nom"]
    )
    overloads = set()
    for snapshot in reference.snapshots:
        flows_mw = reference.lpf_contingency([snapshot], [("Line", name) for name in names]).loc[
            "Line"
        ]
        percent = 100 * flows_mw.drop(columns="base").abs().div(rating_mw.loc[snapshot], axis=0)
        ours = results(network, "Line", "max_loading_percent").loc[snapshot]
        np.testing.assert_allclose(ours, percent.max(axis=1)[ours.index], atol=1e-7)
        np.testing.assert_allclose(
            results(network, "Line", "p0").loc[snapshot], flows_mw["base"][ours.index], atol=1e-7
        )
        overloads |= {
            (snapshot, outage, name)
            for outage in percent
            for name in percent.index[percent[outage] > 100]
        }
    lines = found.violations[[edge[0] == "Line" for edge in found.violations["edge"]]]
    assert {(row.snapshot, row.outage, row.edge[1]) for row in lines.itertuples()} == overloads
    assert overloads


def test_a_later_run_removes_the_table_of_an_earlier_analysis():
    network = rated_mesh()
    found = gs.run_contingencies(network, snapshots=network.snapshots[1])
    assert set(found.branches["snapshot"]) == {network.snapshots[1]}
    assert results(network, "Line", "max_loading_percent").notna().any(axis=1).tolist() == [
        False,
        True,
        False,
    ]
    gs.run_convex_pf(network)
    assert "max_loading_percent" not in network.c["Line"].dynamic


def test_a_line_fails_only_in_the_periods_in_which_it_stands():
    network = pair(40.0, pd.MultiIndex.from_product([[2030, 2040], [0]]))
    network.investment_periods = [2030, 2040]
    network.c["Line"].static["s_nom"] = 50.0
    network.add(
        "Line", "new", bus0="west", bus1="east", x=50.0, s_nom=25.0, build_year=2040, lifetime=30
    )
    found = gs.run_contingencies(network)
    assert found.outages["verdict"].tolist() == ["islanded", "normal"]
    assert found.outages["cut_off_mw"].tolist() == pytest.approx([40, 0])
    assert found.branches["max_loading_percent"].tolist() == pytest.approx([80, 160])
    assert found.branches["loading_percent"].tolist() == pytest.approx([80, 80])
    assert found.violations.iloc[0, :4].tolist() == [
        (2040, 0),
        ("Line", "tie"),
        ("Line", "new"),
        pytest.approx(160),
    ]


def test_profiles_take_the_place_of_the_snapshots():
    network = pair(40.0)
    (load,) = network.c["Load"].static.index
    profiles = {("Load", "p_set"): pd.DataFrame({load: [10.0, 900.0, 30.0]}, list("abc"))}
    assert gs.solve_series(network, profiles).verdict.to_dict() == {
        "a": "normal",
        "b": "infeasible",
        "c": "normal",
    }
    assert gs.run_contingencies(network, profiles=profiles).outages["cut_off_mw"].item() == 900


@pytest.mark.parametrize(("excess", "is_over"), [(1e-9, False), (1e-5, True)])
def test_a_branch_held_at_its_limit_is_not_overloaded(excess, is_over):
    network = pair(300 * (1 + excess))
    network.add("Line", "twin", bus0="west", bus1="east", x=50.0, s_nom=300.0)
    assert len(gs.run_contingencies(network).violations) == 2 * is_over
    network.c["Load"].static["p_set"] *= 2
    assert ("Overload" in repr(gs.run_convex_pf(network))) == is_over
    assert ("Overload" in repr(gs.solve(network))) == is_over
