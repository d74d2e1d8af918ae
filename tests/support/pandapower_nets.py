"""pandapower nets for the tests."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import gridsync_plugin as gs


@cache
def _bundled(name):
    return getattr(pandapower.networks, name)()


def bundled(name):
    return copy.deepcopy(_bundled(name))


def chain(*capacities_mw):
    """Buses in a row at 100 kV, fed from the first."""
    net = pp.create_empty_network()
    pp.create_buses(net, len(capacities_mw) + 1, 100.0)
    pp.create_ext_grid(net, 0)
    for bus, capacity_mw in enumerate(capacities_mw):
        add_line(net, bus, bus + 1, capacity_mw)
    return net


def add_line(net, start, end, capacity_mw, r_ohm=0.0):
    return pp.create_line_from_parameters(net, start, end, 1, r_ohm, 1e4 / capacity_mw, 0, 1)


def add_transformer(net, high, low, shift_degree=0.0):
    voltages_kv = net.bus["vn_kv"][[high, low]]
    return pp.create_transformer_from_parameters(
        net, high, low, 60, *voltages_kv, 0, 12, 0, 0, shift_degree=shift_degree
    )


def lossless_twin(net, load_factor=1.0):
    """Return a copy on which ``runpp`` solves the sine flow: no losses, and 1 pu everywhere."""
    net = copy.deepcopy(net)
    net.line[["r_ohm_per_km", "c_nf_per_km", "g_us_per_km"]] = 0.0
    net.trafo[["vkr_percent", "pfe_kw", "i0_percent"]] = 0.0
    net.shunt["in_service"] = False
    for table in (net.load, net.gen, net.sgen):
        table["p_mw"] *= load_factor
    free = net.bus.index.difference(net.gen["bus"][net.gen["in_service"]])
    pp.create_gens(net, free.difference(net.ext_grid["bus"]), 0.0)
    net.gen["vm_pu"] = net.ext_grid["vm_pu"] = 1.0
    return net


def every_element(asymmetric=False):
    """A meshed net with each AC element of ``rundcpp``, odd indices and parts switched off."""
    net = pp.create_empty_network(sn_mva=37.0)
    a, b, c, d, e, f = pp.create_buses(net, 6, 110.0, index=[12, 3, 40, 7, 21, 5])
    medium, low, other, off = (pp.create_bus(net, kv) for kv in (20.0, 10.0, 20.0, 110.0))
    net.bus.loc[off, "in_service"] = False
    pp.create_ext_grid(net, a, vm_pu=1.02, va_degree=4.0)
    for start, end, km in [(a, b, 30), (b, c, 22), (c, a, 41), (a, b, 35), (d, e, 9), (c, off, 3)]:
        pp.create_line(net, start, end, km, "243-AL1/39-ST1A 110.0", parallel=1 + (km == 22))
    pp.create_line(net, b, e, 12, "243-AL1/39-ST1A 110.0", in_service=False, index=77)
    pp.create_switch(net, e, pp.create_line(net, a, e, 8, "149-AL1/24-ST1A 110.0"), "l", False)
    pp.create_switch(net, c, d, "b")
    pp.create_switch(net, e, f, "b", z_ohm=0.4)
    pp.create_impedance(net, b, f, 0.01, 0.06, 50.0)
    pp.create_transformer(net, b, other, "40 MVA 110/20 kV", tap_pos=3)
    pp.create_transformer(net, c, other, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_switch(net, a, pp.create_transformer(net, a, other, "25 MVA 110/20 kV"), "t", False)
    pp.create_transformer3w(net, e, medium, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    shifter = add_transformer(net, a, f)
    net.trafo.loc[shifter, ["tap_side", "tap_changer_type"]] = "hv", "Ideal"
    net.trafo.loc[shifter, ["tap_neutral", "tap_pos", "tap_step_degree"]] = 0, 2, 1.5
    pp.create_gen(net, c, 25.0, vm_pu=1.01, scaling=0.8)
    pp.create_gen(net, b, 9.0, in_service=False)
    pp.create_sgen(net, medium, 6.0, 1.0)
    for bus, power_mw in [(b, 30), (d, 14), (other, 19), (low, 8), (medium, 11), (off, 5), (a, 2)]:
        pp.create_load(net, bus, power_mw, power_mw / 5, scaling=1.1)
    pp.create_storage(net, f, 3.0, 10.0)
    pp.create_motor(net, low, 2.0, 0.9, efficiency_percent=92, loading_percent=80)
    pp.create_shunt(net, e, -2.0, 0.3, step=2, max_step=3)
    pp.create_ward(net, f, 2.0, 0.5, 1.0, 0.2)
    pp.create_xward(net, d, 1.5, 0.2, 0.7, 0.1, 1.0, 30.0, 1.01)
    pp.create_dcline(net, b, f, 7.0, 2.0, 0.1, 1.01, 1.01)
    if asymmetric:
        pp.create_asymmetric_load(net, low, 0.1, 0.2, 0.4)
        pp.create_asymmetric_sgen(net, medium, 0.3, 0.0, 0.1)
    return net


def random_net(seed):
    """`every_element` with other powers, limits, ZIP shares, slacks and stored options."""
    rng, net = np.random.default_rng(seed), every_element(asymmetric=seed % 2)
    net.load[["p_mw", "q_mvar"]] *= rng.uniform(0.2, 1.3, (len(net.load), 2))
    net.trafo.loc[[0, 1], "tap_pos"] = rng.integers(-4, 5, 2)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.985, 1.025
    net.gen[["min_q_mvar", "max_q_mvar"]] = rng.uniform(1, 25, (2, 2)) * [-1, 1]
    net.gen["slack_weight"] = rng.choice([0, 1, 2.5], 2)
    if seed % 3 == 0:
        pp.create_gen(net, 40, 4.0, vm_pu=1.01, min_q_mvar=-2.0, max_q_mvar=rng.uniform(1, 9))
    if seed % 3 == 1:
        net.load.loc[[2, 3, 6], ["const_z_p_percent", "const_i_q_percent"]] = rng.uniform(
            0, 90, (3, 2)
        )
    if seed % 4 == 2:
        pp.create_ext_grid(net, 21, vm_pu=1.012, va_degree=3.0)
    if seed % 5 == 1:
        pp.create_gen(net, 12, 6.0, vm_pu=1.02, min_q_mvar=-3.0, max_q_mvar=3.0)
    if seed % 5 == 3:
        pp.set_user_pf_options(net, trafo_model="pi", trafo_loading="power", enforce_q_lims=True)
    return net


def assert_as_runpp(net, atol=2e-6, **options):
    """Every result column of `run_ac_pf` must be that of ``runpp``. Return our result."""
    theirs = copy.deepcopy(net)
    pp.runpp(
        theirs, numba=False, lightsim2grid=False, tolerance_mva=1e-10, max_iteration=30, **options
    )
    result = gs.run_ac_pf(net, **options)
    expected = {
        name: table for name, table in tables(theirs, True).items() if len(table) and name[0] != "_"
    }
    assert_same_tables(net, expected, atol=atol, rtol=1e-7, check_dtype=False)
    return result


def with_converters():
    net = chain(400, 300, 500)
    pp.create_load(net, 3, 60.0)
    start, end = (pp.create_bus_dc(net, 150.0) for _ in range(2))
    pp.create_line_dc_from_parameters(net, start, end, 50, 0.02, 1.0)
    for bus, bus_dc, mode, value in [(1, start, "vm_pu", 1.0), (3, end, "p_mw", 20.0)]:
        pp.create_vsc(
            net,
            bus,
            bus_dc,
            0.1,
            5.0,
            0.1,
            control_mode_ac="q_mvar",
            control_value_ac=0,
            control_mode_dc=mode,
            control_value_dc=value,
        )
    return net


def tables(net, results):
    return {
        name: table.copy(deep=True)
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and name.startswith(("res_", "_")) == results
    }


def assert_same_tables(found, expected, **tolerances):
    for name, table in expected.items():
        pd.testing.assert_frame_equal(found[name], table, obj=name, **tolerances)


def angle_gap(first_degree, second_degree):
    return np.abs(np.angle(np.exp(1j * np.radians(first_degree - second_degree)))).max()
