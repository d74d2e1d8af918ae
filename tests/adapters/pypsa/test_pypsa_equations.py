"""The reactive side against pf, and the ratings."""

import numpy as np
import pytest
from support.equations import assert_solves, reactive_reader
from support.pypsa_nets import every_component, pair, results

import gridsync_plugin as gs


def test_the_solution_of_pf_solves_the_network():
    n = every_component(direct_current=False)
    n.c["Transformer"].static.loc["bd", "tap_position"] = -1
    n.add("Generator", "solar", bus="d", p_set=5.0, q_set=[1.0, -2.0, 3.0])
    n.add("StorageUnit", "cell", bus="d", p_set=1.0, q_set=2.0, control="PV")
    (network,) = reactive_reader(n).read_all(None)
    assert n.pf(x_tol=1e-9)["converged"].all(axis=None)
    voltage_pu = results(n, "Bus", "v_mag_pu") * np.exp(1j * results(n, "Bus", "v_ang"))
    for row, at_buses in enumerate(voltage_pu[network.circuit.nodes].to_numpy()):
        assert_solves(network, at_buses, row)
    assert network.unmodelled == ()


def test_what_pf_counts_otherwise_is_named():
    n = every_component()
    n.c["ShuntImpedance"].static["active"] = False
    direct, shunt = reactive_reader(n).read(None).unmodelled
    assert "Line pq" in direct
    assert "ShuntImpedance shunt" in shunt


@pytest.mark.parametrize(
    ("component", "name", "attribute", "value"),
    [
        ("Load", "city", "q_set", np.inf),
        ("ShuntImpedance", "shunt", "b", np.nan),
        ("Bus", "c", "v_mag_pu_set", 0.0),
    ],
)
def test_bad_reactive_data_is_named_only_where_it_counts(component, name, attribute, value):
    n = every_component()
    n.c[component].static.loc[name, attribute] = value
    assert gs.solve(gs.to_grid(n)).solved
    with pytest.raises(gs.ModelError, match=f"{attribute} of {component} {name}"):
        reactive_reader(n).read(None)


def test_loading_follows_s_max_pu_over_time():
    n = pair([90.0, 150.0, 120.0], range(3))
    n.add("Line", "new", bus0="west", bus1="east", x=50.0, s_nom=10.0, s_max_pu=[1.0, 0.5, 0.25])
    n.add("Line", "unrated", bus0="west", bus1="east", x=50.0)
    lines = n.c["Line"].static
    lines.loc["tie", "s_max_pu"] = 0.5
    lines.loc["new", ["s_nom_extendable", "s_nom_opt"]] = True, 100.0
    result = gs.run_convex_pf(n)
    expected = [[20, 30, np.nan], [100 / 3, 100, np.nan], [80 / 3, 160, np.nan]]
    np.testing.assert_allclose(result.loading_percent, expected)
    np.testing.assert_allclose(result.state(2).loading_percent, expected[2])
    np.testing.assert_allclose(gs.solve(gs.to_grid(n, snapshot=2)).loading_percent, expected[2])
    assert "Line new is at 160.0 % of its rating at snapshot 2" in repr(result)
