"""Profiles, against the reading of a network that holds each step's values."""

import numpy as np
import pandas as pd
import pytest
from support.equations import assert_same_step, reactive_reader, steps_of
from support.pypsa_nets import every_component, inputs, pair

import gridsync_plugin as gs


@pytest.mark.parametrize("options", [{"distributed_slack": True}, {"voltage": "ac"}])
def test_profiles_go_before_the_networks_own_series(options):
    n = every_component(direct_current=False)
    steps = n.snapshots[[2, 0, 1]]
    values = {
        ("Load", "p_set"): {"works": [120.0, 10.0, 60.0], "city": [70.0, 90.0, 40.0]},
        ("loads", "q_set"): {"works": [5.0, -9.0, 0.0]},
        ("generators_t", "p_set"): {"idle": [1.0, 2.0, 3.0]},
        ("Link", "efficiency2"): {"chp": [0.1, 0.2, 0.25]},
        ("Bus", "v_mag_pu_set"): {"c": [1.0, 1.03, 0.99]},
        ("Line", "s_max_pu"): {"ca": [0.7, 1.2, 1.0]},
        ("Line", "active"): {"off": [True, False, True]},
        ("Transformer", "tap_position"): {"bd": [1, -2, 1]},
        ("Store", "p_set"): {},
    }
    profiles = {key: pd.DataFrame(columns, steps) for key, columns in values.items()}
    before, reader = inputs(n), reactive_reader(n, **options)
    found = steps_of(reader.read_profiles(profiles))
    assert reader.steps.equals(steps)
    assert len({network for network, _ in found.values()}) == 2
    for name, table in inputs(n).items():
        pd.testing.assert_frame_equal(table, before[name], check_exact=True)

    del n.c["Load"].dynamic["p_set"]["city"]
    for step in steps:
        for (name, attribute), frame in profiles.items():
            n.c[name.removesuffix("_t")].static.loc[frame.columns, attribute] = frame.loc[step]
        assert_same_step(*found[step], reactive_reader(n, **options).read(step))


def test_other_steps_need_a_profile_for_all_that_varies():
    n = pair([1.0, 2.0], ["winter", "summer"])
    n.add("Generator", "wind", bus="east", p_set=[3.0, 4.0])
    n.add("Load", "works", bus="east", p_set=[7.0, 7.0])
    profiles = {("Load", "p_set"): pd.DataFrame({"town": [10.0, 20.0, 30.0]})}
    with pytest.raises(gs.ModelError, match="p_set of Generator wind changes over"):
        list(reactive_reader(n).read_profiles(profiles))
    profiles["Generator", "p_set"] = pd.DataFrame({"wind": [1.0, 0.0, 2.0]})
    (network,) = reactive_reader(n).read_profiles(profiles)
    np.testing.assert_allclose(network.scheduled_mw[:, 1], [-16, -27, -35])
    assert network.scheduled_mw.flags.f_contiguous
    with pytest.raises(gs.ModelError, match=r"'p_max_pu'\) cannot be followed"):
        list(
            reactive_reader(n).read_profiles(
                {("Generator", "p_max_pu"): pd.DataFrame({"wind": [1]})}
            )
        )


def test_each_scenario_gets_the_profiles():
    n = pair()
    n.add("Load", "works", bus="east")
    n.set_scenarios({"calm": 0.5, "cold": 0.5})
    n.c["Load"].static.loc[("cold", "works"), "p_set"] = 5.0
    reader = reactive_reader(n)
    found = steps_of(reader.read_profiles({("Load", "p_set"): pd.DataFrame({"town": [1.0, 2.0]})}))
    drawn_mw = [-found[step][0].scheduled_mw[found[step][1], 1] for step in reader.steps]
    assert drawn_mw == [1, 2, 6, 7]


def test_each_period_has_its_own_lines():
    n = pair(snapshots=pd.MultiIndex.from_product([[2025, 2035], [0, 1]]))
    n.investment_periods = [2025, 2035]
    n.add("Line", "second", bus0="west", bus1="east", x=50.0, build_year=2030)
    town = pd.DataFrame({"town": [1.0, 2.0, 3.0]}, n.snapshots[1:])
    networks = reactive_reader(n).read_profiles({("Load", "p_set"): town})
    assert [(len(each.snapshots), len(each.circuit.edges)) for each in networks] == [(1, 1), (2, 2)]
    with pytest.raises(gs.ModelError, match="investment periods"):
        list(reactive_reader(n).read_profiles({("Load", "p_set"): town.reset_index(drop=True)}))


def test_names_may_be_in_another_letter_case():
    n = pair()
    name = n.c["Load"].static.index[0].swapcase()
    result = gs.solve_series(n, {("Load", "p_set"): pd.DataFrame({name: [7.0, 9.0]})})
    assert result.flow.iloc[:, 0].tolist() == pytest.approx([7, 9])
