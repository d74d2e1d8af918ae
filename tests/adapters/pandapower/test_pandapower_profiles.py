"""Profiles, against pandapower's own conversion of each single step."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.equations import assert_same_step, reactive_reader, steps_of
from support.pandapower_nets import (
    assert_same_tables,
    chain,
    every_element,
    tables,
    with_converters,
)

import gridsync_plugin as gs
from gridsync_plugin.adapters.hosts import host_of
from gridsync_plugin.analysis.series import at_ac_solutions
from gridsync_plugin.network.build import build_batches

STEPS = pd.date_range("2031-05-01", periods=3, freq="15min")


def random_profiles(net, keys, seed=0):
    """Values around the net's own, in reverse order and for only some of many elements."""
    rng, profiles = np.random.default_rng(seed), {}
    for element, column in (key.split(".") for key in keys.split()):
        own = net[element][column][::-1]
        own = own[:-1] if len(own) > 2 else own
        shape = (len(STEPS), len(own))
        if column in ("in_service", "closed"):
            values = np.arange(np.prod(shape)).reshape(shape[::-1]).T % 2 == 0
        elif "vm" in column or column in ("cos_phi", "efficiency_percent"):
            values = own.to_numpy() * rng.uniform(0.97, 1.03, shape)
        else:
            values = (own.to_numpy() + 0.3) * rng.uniform(-1, 1.5, shape)
        profiles[element, column] = pd.DataFrame(values, STEPS, own.index)
    return profiles


def net_at(net, profiles, step):
    net = copy.deepcopy(net)
    for (element, column), frame in profiles.items():
        net[element].loc[frame.columns, column] = frame.loc[step]
    return net


def assert_like_single_steps(net, profiles, make_reader=reactive_reader, **options):
    before, reader = tables(net, results=False), make_reader(net, **options)
    found = steps_of(reader.read_profiles(profiles))
    assert reader.steps.equals(STEPS)
    assert_same_tables(net, before, check_exact=True)
    for step in STEPS:
        assert_same_step(
            *found[step], make_reader(net_at(net, profiles, step), **options).read(None)
        )
    return {network for network, _ in found.values()}


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ("load.p_mw load.q_mvar sgen.p_mw gen.p_mw storage.p_mw ward.ps_mw xward.qs_mvar", {}),
        ("load.scaling sgen.in_service gen.scaling motor.pn_mech_mw asymmetric_load.p_b_mw", {}),
        ("sgen.p_mw sgen.scaling sgen.in_service storage.q_mvar storage.in_service", {}),
        (
            "motor.cos_phi dcline.p_mw asymmetric_sgen.q_a_mvar asymmetric_sgen.q_c_mvar",
            {},
        ),
        ("ext_grid.vm_pu gen.vm_pu xward.vm_pu dcline.vm_to_pu load.p_mw", {}),
        ("sgen.p_mw sgen.q_mvar gen.p_mw", {"enforce_p_lims": True, "enforce_q_lims": True}),
    ],
)
def test_injections_and_set_points_share_one_circuit(keys, options):
    net = every_element(asymmetric=True)
    net.load.loc[[1, 4], ["const_z_p_percent", "const_i_q_percent"]] = 40.0, 70.0
    net.gen["max_p_mw"], net.sgen["min_p_mw"], net.sgen["max_q_mvar"] = 9.0, 2.0, 0.1
    pp.set_user_pf_options(net, **options)
    (network,) = assert_like_single_steps(net, random_profiles(net, keys))
    assert network.scheduled_mw.flags.f_contiguous
    assert network.scheduled_mvar.flags.f_contiguous


def test_what_changes_the_circuit_is_followed_in_groups():
    net = every_element()
    net.gen["vm_pu"] = 1.01
    profiles = random_profiles(net, "load.p_mw load.in_service gen.in_service")
    for key, index, values in [
        (("trafo", "tap_pos"), 1, [1, -3, 1]),
        (("load", "const_z_p_percent"), 1, [50.0, 20.0, 50.0]),
        (("shunt", "step"), 0, [0, 3, 0]),
        (("switch", "closed"), 1, [False, True, False]),
        (("line", "in_service"), 77, [True, False, True]),
    ]:
        profiles[key] = pd.DataFrame({index: values}, STEPS)
    assert len(assert_like_single_steps(net, profiles)) == 2


def test_direct_current_loads_vary_too():
    net = with_converters()
    pp.create_load_dc(net, 1, 4.0, scaling=0.5)
    assert_like_single_steps(net, random_profiles(net, "load_dc.p_dc_mw load.in_service"))


def test_flat_loading_follows_the_set_points_as_in_rundcpp():
    net = every_element()
    profiles = random_profiles(net, "ext_grid.vm_pu gen.vm_pu load.p_mw")
    reader = host_of(net, {})
    (network,) = reader.read_profiles(profiles)
    (batch,) = build_batches(network, reader.options)
    for row, step in enumerate(STEPS):
        single = net_at(net, profiles, step)
        pp.rundcpp(single)
        percent = gs.solve(batch.grid_at(row), method="linear").loading_percent["line"]
        np.testing.assert_allclose(
            percent, single.res_line["loading_percent"][percent.index], atol=1e-8
        )


@pytest.mark.filterwarnings("ignore::gridsync_plugin.GridSyncWarning")
@pytest.mark.parametrize("options", [{"voltage": "ac"}, {"model": "classical"}])
def test_a_step_without_an_ac_solution_is_marked(options):
    net = chain(400, 400)
    pp.create_gen(net, 1, 10.0)
    pp.create_load(net, 2, 1.0)
    profiles = {("load", "p_mw"): pd.DataFrame({0: [50.0, 390.0, 90.0]}, STEPS)}
    reader = host_of(net, options)
    networks = at_ac_solutions(reader, reader.read_profiles(profiles))
    batches = [b for each in networks for b in build_batches(each, reader.options)]
    assert [bool(batch.obstacle) for batch in batches] == [False, True, False]
    expected = gs.to_grid(net_at(net, profiles, STEPS[2]), **options)
    np.testing.assert_allclose(batches[2].grid_at(0).capacity, expected.capacity)
    assert batches[2].grid_at(0).snapshot == STEPS[2]


def test_frames_are_taken_as_they_come():
    """Long enough for several blocks, with an empty frame, text labels and a gap in the net."""
    net = chain(400)
    pp.create_loads(net, [1, 1], [np.nan, 2.0], scaling=0.5)
    values = np.arange(70_001)
    profiles = {
        ("gen", "p_mw"): pd.DataFrame(index=range(9)),
        ("load", "p_mw"): pd.DataFrame({"0": values}),
    }
    (network,) = host_of(net, {}).read_profiles(profiles)
    np.testing.assert_allclose(network.scheduled_mw[:, 1], -values / 2 - 1)


def test_power_that_is_cut_off_at_some_step_is_told_once():
    net = chain(400, 400)
    pp.create_load(net, 2, 0.0)
    profiles = {
        ("load", "p_mw"): pd.DataFrame({0: [0.0, 5.0, 7.0]}),
        ("line", "in_service"): pd.DataFrame({1: [False] * 3}),
    }
    for options in ({}, {"voltage": "ac"}):
        with pytest.warns(gs.GridSyncWarning, match="left out: load 0") as told:
            list(host_of(net, options).read_profiles(profiles))
        assert len(told) == 1


def frame(*values, column=0, index=None):
    return pd.DataFrame({column: values}, index)


@pytest.mark.parametrize(
    ("profiles", "told"),
    [
        ({("lode", "p_mw"): frame(1)}, "Did you mean 'load'"),
        ({("load", "bus"): frame(1)}, r"\('load', 'bus'\) cannot be followed"),
        ({("load", "p_mw"): frame(1, column=8)}, "names load 8, which does not exist"),
        ({("load", "p_mw"): pd.DataFrame([[1, 2]], columns=[0, 0])}, "load 0 twice"),
        ({("load", "p_mw"): frame(1, np.nan, index=["am", "pm"])}, "load 0 is nan at step pm"),
        ({("load", "p_mw"): frame(1, pd.NA).convert_dtypes()}, "load 0 is nan at step 1"),
        ({("load", "p_mw"): frame(1, "n/a")}, "load 0 is nan at step 1"),
        ({("load", "p_mw"): frame(1j)}, "real numbers"),
        ({("load", "in_service"): frame(0.5)}, "True or False"),
        ({("ext_grid", "vm_pu"): frame(1, 0)}, "ext_grid 0 is 0 at step 1"),
        ({("load", "p_mw"): frame(1, 2), ("load", "q_mvar"): frame(1)}, "1 steps against 2"),
        ({("load", "p_mw"): frame(1), ("load", "q_mvar"): frame(1, index=[5])}, "5 against 0"),
        ({("ext_grid", "in_service"): frame(True, False)}, "At step 1: The network has no slack"),
        ({"load": frame(1)}, "Give them as"),
        ({}, "no steps"),
    ],
)
def test_bad_profiles_are_named(profiles, told):
    with pytest.raises(gs.ModelError, match=told):
        list(host_of(loaded(), {}).read_profiles(profiles))


@cache
def loaded():
    net = chain(400)
    pp.create_load(net, 1, 1.0)
    return net
