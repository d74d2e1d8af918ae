"""Optimised dispatches, signs and curves."""

from unittest import mock

import numpy as np
import pypsa
import pytest
from support.pypsa_nets import pair, results

import gridsync_plugin as gs

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
has_curves = pytest.mark.skipif(
    not hasattr(pypsa.Network().c["Link"], "piecewise"), reason="needs PyPSA 1.4"
)


def market():
    n = pair([50.0, 250.0], snapshots=range(2))
    n.c["Generator"].static.loc["plant", ["p_nom", "marginal_cost"]] = 500.0, 40.0
    n.add("Generator", "wind", bus="east", p_nom=100.0, p_max_pu=[1.0, 0.1])
    return n


def test_what_lacks_a_set_point_takes_the_optimisers_dispatch():
    n = market()
    n.add("StorageUnit", ["pump", "idle"], bus="east", p_nom=[20.0, 0.0])
    n.add("Generator", "chp", bus="east", p_nom=9.0, p_set=[4.0, np.nan])
    n.optimize(log_to_console=False)
    n.c["Generator"].dynamic["p_set"]["wind"] = results(n, "Generator", "p")["wind"]
    expected = results(n, "Line", "p0").copy()
    for _ in range(2):  # The first run writes over the optimiser's results.
        gs.run_convex_pf(n)
        np.testing.assert_allclose(results(n, "Line", "p0"), expected, atol=1e-6)


@pytest.mark.skipif("Process" not in pypsa.Network().all_components, reason="needs processes")
def test_a_rate_that_would_count_twice_is_told_and_the_cure_works():
    n = market()
    n.add("Bus", "tank", carrier="H2")
    n.add("Load", "buyer", bus="tank", p_set=6.0)
    n.add("Process", "stack", bus0="east", bus1="tank", p_nom=50.0, rate0=-1.5)
    n.optimize(log_to_console=False)
    expected = results(n, "Line", "p0").copy()
    n.optimize.fix_optimal_dispatch()
    with pytest.warns(gs.GridSyncWarning) as told:
        gs.run_convex_pf(n)
    assert "Process stack is its optimised p0, so rate0" in str(told[0].message)
    n.c["Process"].dynamic["p_set"] = n.c["Process"].dynamic["p"]
    gs.run_convex_pf(n)
    np.testing.assert_allclose(results(n, "Line", "p0"), expected, atol=1e-6)


@has_curves
def test_curves_are_followed_as_the_optimiser_does():
    n = market()
    n.add("Bus", ["isle", "heat"], carrier=["AC", "heat"])
    n.add("Generator", ["diesel", "boiler"], bus=["isle", "heat"], p_nom=99.0, marginal_cost=900.0)
    n.add("Load", ["farm", "bath"], bus=["isle", "heat"], p_set=[70.0, 60.0])
    curves = {"efficiency": {0.0: 0.9, 0.4: 0.9, 1.0: 0.6}, "efficiency2": {0.0: 0.1, 1.0: 0.3}}
    n.add(
        "Link",
        "cable",
        bus0="east",
        bus1="isle",
        bus2="heat",
        p_nom=80.0,
        p_set=[20.0, 60.0],
        **curves,
    )
    n.optimize(log_to_console=False)
    expected = {port: results(n, "Link", port).copy() for port in ("p1", "p2")}
    n.optimize.fix_optimal_dispatch()
    gs.run_convex_pf(n)
    for port, power_mw in expected.items():
        np.testing.assert_allclose(results(n, "Link", port), power_mw, atol=1e-6)


@pytest.mark.parametrize("distributed", [False, True])
@pytest.mark.parametrize("sign", [-1.0, 0.5])
def test_a_generators_sign_leaves_the_flows_of_pf_and_a_balance(sign, distributed):
    n, twin = pair(90.0), pair(90.0)
    for each in (n, twin):
        each.c["Generator"].static.loc["plant", ["p_set", "sign"]] = 20.0, sign
        each.add("Generator", "other", bus="east", p_set=10.0, sign=2 * sign, control="PV")
    twin.pf(distribute_slack=distributed, x_tol=1e-10)
    gs.run_convex_pf(n, distributed_slack=distributed)
    np.testing.assert_allclose(results(n, "Line", "p0"), results(twin, "Line", "p0"))
    assert results(n, "Generator", "p").iloc[0] @ [sign, 2 * sign] == pytest.approx(90)


def test_an_inactive_generator_takes_no_share_of_the_slack():
    n = pair(90.0)
    n.c["Generator"].static.loc["plant", "p_set"] = 20.0
    n.add("Generator", "mothballed", bus="east", p_set=60.0, active=False)
    gs.run_convex_pf(n, distributed_slack=True)
    assert results(n, "Generator", "p").iloc[0].tolist() == pytest.approx([90, 0])


def test_only_electric_load_chooses_the_default_snapshot():
    n = pair([10.0, 30.0, 20.0], range(3))
    n.add("Bus", ["gas", "homes"], carrier=["gas", "low voltage"])
    n.add("Generator", ["well", "roof"], bus=["gas", "homes"])
    n.add("Load", "kiln", bus="gas", p_set=[500.0, 0.0, 0.0])
    assert gs.to_grid(n).snapshot == 1
    n.add("Load", "lamps", bus="homes", p_set=[0.0, 0.0, 15.0])
    assert gs.to_grid(n).snapshot == 2


def test_a_typed_shifter_keeps_its_shift_until_one_is_chosen():
    n = pair()
    n.add("Bus", "low", v_nom=20.0)
    n.add("Transformer", "free", bus0="east", bus1="low", type="25 MVA 110/20 kV")
    n.c["Transformer"].static[["phase_shift_min", "phase_shift_max"]] = 100.0, 170.0
    assert np.degrees(gs.to_grid(n).shift["Transformer", "free"]) == pytest.approx(150)


def test_text_for_a_number_is_named():
    n = pair()
    n.c["Load"].static["p_set"] = "much"
    with pytest.raises(gs.ModelError, match="p_set of Load town is not a number"):
        gs.to_grid(n)


def test_an_old_pypsa_is_told_what_is_needed():
    n = pair()
    with (
        mock.patch.object(pypsa, "__version__", "0.30.1"),
        pytest.raises(gs.ModelError, match=r"pypsa 1\.0 or newer"),
    ):
        gs.to_grid(n)
