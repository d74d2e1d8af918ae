"""Losses from the flow and estimated voltages, against closed forms and brute force."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support.cases import write_case

import gridsync_plugin as gs

LOSSY = [{"losses": True}, {"voltage": "estimated"}]
pytestmark = pytest.mark.filterwarnings("ignore:Zero reactance")


def case_of(folder, loads_mva, branches, generators=()):
    """Bus 1 is the slack. A branch is (from, to, r, x), per unit on 1 MVA."""
    held = [bus for bus, _ in generators]
    buses = [
        f"{bus} {3 if bus == 1 else 1 + (bus in held)} {load.real} {load.imag} 0 0 1 1 0 1 1 1 1"
        for bus, load in enumerate(map(complex, [0, *loads_mva]), 1)
    ]
    gens = [f"{bus} {mw} 0 0 0 1 1 1 0 0" for bus, mw in [(1, 0), *generators]]
    rows = [f"{a} {b} {r} {x} 0 0 0 0 0 0 1" for a, b, r, x in branches]
    tables = {"bus": buses, "gen": gens, "branch": rows}
    text = "".join(f"mpc.{name} = [{'; '.join(each)}];\n" for name, each in tables.items())
    return write_case(folder, f"mpc.baseMVA = 1;\n{text}")


def far_end_pu(load_mva, z):
    """The two-bus AC solution."""
    half = 0.5 - (z * np.conj(load_mva)).real
    return np.sqrt(half + np.sqrt(half**2 - abs(z * load_mva) ** 2))


@pytest.mark.parametrize(("r", "x"), [(0.01, 0.1), (0.05, 0.05), (0.05, 0.0005), (0.05, 0.0)])
def test_one_cable_has_the_closed_forms(r, x, tmp_path):
    path = case_of(tmp_path, [1 + 0.3j], [(1, 2, r, x)])

    def loss_mw(f):
        return 2 * r * f**2 / (1 + np.sqrt(1 - (f * x) ** 2))

    flat, flow_mw = gs.solve(path, losses=True), brentq(lambda f: f - loss_mw(f) / 2 - 1, 0, 2)
    assert (flat.verdict, flat.certified) == ("normal", True)
    assert flat.flow.item() == pytest.approx(flow_mw, rel=1e-7)
    assert flat.injection.tolist() == pytest.approx([1 + loss_mw(flow_mw), -1], rel=1e-7)

    estimated, exact_pu = gs.solve(path, voltage="estimated"), far_end_pu(1 + 0.3j, r + 1j * x)
    assert estimated.voltage_pu.tolist() == pytest.approx([1, exact_pu], abs=2e-5)
    assert estimated.injection.sum() == pytest.approx(r * 1.09 / exact_pu**2, rel=1e-3)
    exact_angle = -np.arcsin((x - 0.3 * r) / exact_pu)
    assert estimated.angle[2] == pytest.approx(exact_angle, abs=2e-5)


@pytest.mark.parametrize("x_over_r", [0.0, 0.02, 1.0])
def test_a_mesh_of_cables_shares_its_load_as_ac_does(x_over_r, tmp_path):
    """Two cables in parallel divide the current by their impedances."""
    first, second = 0.02 * (1 + 1j * x_over_r), 0.05 * (1 + 3j * x_over_r)
    path = case_of(tmp_path, [1 + 0.5j], [(1, 2, z.real, z.imag) for z in (first, second)])
    whole = first * second / (first + second)
    sent_mva = 1 + 0.5j + whole * 1.25 / far_end_pu(1 + 0.5j, whole) ** 2
    state = gs.solve(path, voltage="estimated")
    expected_mw = [(sent_mva * np.conj(whole / z)).real for z in (first, second)]
    assert state.arrays.into_start_mw.tolist() == pytest.approx(expected_mw, abs=1e-5)


@pytest.mark.parametrize("model", LOSSY)
@pytest.mark.parametrize("name", ["case33bw.m", "case141.m", "case118.m", "case300.m"])
@pytest.mark.parametrize("shared", [False, True])
def test_power_balances_with_the_losses(name, model, shared):
    state = gs.solve(name, distributed_slack=shared, **model)
    dispatch = state.grid.dispatch
    extra_mw = state.injection.to_numpy() - dispatch.scheduled_mw
    np.testing.assert_allclose(extra_mw, extra_mw.sum() * dispatch.slack_share, atol=1e-6)
    assert state.injection.sum() == pytest.approx(state.arrays.end_losses_mw.sum())
    assert state.injection.sum() > 0
    delta = state.grid.incidence.T @ state.angle - state.grid.shift
    np.testing.assert_allclose(state.grid.capacity * np.sin(delta), state.flow, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "flat", "estimated"),
    [
        ("case33bw", 0.41, 0.001),
        ("case69", 0.41, 0.001),
        ("case30", 0.66, 0.001),
        ("case118", 0.25, 0.001),
    ],
)
def test_the_error_against_ac_is_a_share_of_that_of_dc(name, flat, estimated):
    rms_mw = gs.compare_with_ac(f"{name}.m").summary["rms_mw"]
    assert rms_mw["convex_losses"] / rms_mw["linear"] == pytest.approx(flat, abs=0.006)
    assert rms_mw["convex_estimated"] / rms_mw["linear"] < estimated


def test_a_cut_that_lacks_capacity_is_a_proof_with_losses_too(tmp_path):
    state = gs.solve(
        case_of(tmp_path, [0, 11], [(1, 2, 0.001, 0.01), (2, 3, 0.02, 0.1)]), losses=True
    )
    assert (state.verdict, state.certified) == ("infeasible", True)
    assert (list(state.cut.nodes), state.cut.demand_mw) == ([3], 11)
    assert state.cut.capacity_mw == pytest.approx(10)
    assert "whatever the losses are" in state.message
    assert "not on AC" in state.message


def test_losses_can_take_up_an_export_that_no_lossless_flow_could_carry(tmp_path):
    path = case_of(tmp_path, [0], [(1, 2, 0.02, 0.1)], generators=[(2, 10.5)])
    assert gs.solve(path).verdict == "infeasible"
    assert gs.solve(path, losses=True).verdict == "normal"


@pytest.mark.parametrize("seed", range(12))
def test_no_infeasible_verdict_with_losses_is_false(seed, tmp_path):
    """Search all angles of a triangle for a balance, with resistances of either sign."""
    rng = np.random.default_rng(seed)
    x, r = rng.uniform(0.5, 2, 3) * rng.choice([1, 1, 1, -1], 3), rng.normal(0.1, 0.2, 3)
    ends, direction = [(1, 2), (2, 3), (1, 3)], rng.normal(size=2)
    grid = gs.read_case(
        case_of(tmp_path, [0, 0], [(*e, *z) for e, *z in zip(ends, r, x, strict=True)]), losses=True
    )
    angle = [0, 0, *np.meshgrid(*[np.linspace(-np.pi, np.pi, 400)] * 2)]
    fed = np.zeros((4, 400, 400))
    for (a, b), own_r, own_x in zip(ends, r, x, strict=True):
        delta = angle[a] - angle[b]
        half_loss = own_r / own_x**2 * (1 - np.cos(delta))
        fed[a] += half_loss + np.sin(delta) / own_x
        fed[b] += half_loss - np.sin(delta) / own_x
    verdicts = set()
    for size in np.geomspace(0.1, 30, 14):
        wanted = size * direction / np.abs(direction).max()
        state = gs.solve(grid.with_injection([0, *wanted]))
        verdicts.add(state.verdict)
        if state.verdict == "infeasible":
            side = np.isin([2, 3], state.cut.nodes)
            reached = fed[2:][side].sum(axis=0)
            assert not reached.min() <= wanted[side].sum() <= reached.max()
        if state.solved:
            assert state.injection.iloc[1:].tolist() == pytest.approx(wanted, abs=1e-8)
    assert "infeasible" in verdicts
    assert "no_state" not in verdicts


@pytest.mark.parametrize(
    ("name", "limit"), [("case9", 2.6412), ("case33bw", 3.6222), ("case118", 3.1871)]
)
def test_the_estimate_warns_at_the_ac_limit_and_not_far_below(name, limit, tmp_path):
    from gridsync_plugin.adapters.opening import library_cases

    (source,) = (path for path in library_cases("matpower") if path.stem == name)

    def scaled(factor):
        scaling = "".join(
            f"mpc.{table}(:, {columns}) = mpc.{table}(:, {columns}) * {factor};\n"
            for table, columns in [("bus", "[3 4]"), ("gen", "[2 3]")]
        )
        return write_case(tmp_path, source.read_text() + scaling)

    assert "trust" not in gs.solve(scaled(0.4 * limit), voltage="estimated").message
    with pytest.warns(gs.GridSyncWarning, match="Do not trust.*diagnose_ac"):
        state = gs.solve(scaled(1.01 * limit), voltage="estimated")
    assert state.solved
    assert "Do not trust" in repr(state)


def test_a_series_names_the_snapshots_that_it_does_not_trust():
    grid = gs.read_case("case33bw.m", voltage="estimated")
    with pytest.warns(gs.GridSyncWarning, match="at snapshot 2\\. "):
        result = gs.solve_series(grid, np.outer([1, 0.5, 4, 1], grid.dispatch.scheduled_mw))
    assert result.voltage_pu.min(axis=1).argmin() == 2


def test_the_estimate_is_made_anew_for_new_injections_but_not_for_a_states_grid():
    grid = gs.read_case("case33bw.m", voltage="estimated")
    state, light_mw = gs.solve(grid), 0.2 * grid.dispatch.scheduled_mw
    assert gs.solve(grid.with_injection(light_mw)).voltage_pu.min() > state.voltage_pu.min() + 0.03
    assert gs.solve(state.grid.with_injection(light_mw)).voltage_pu.equals(state.voltage_pu)
    np.testing.assert_allclose(gs.solve(state.grid).flow, state.flow, atol=1e-8)


@pytest.mark.parametrize("model", [{}, *LOSSY])
def test_repeated_solves_turn_to_compiled_kernels_and_agree(model, kernels):
    grid = gs.read_case("case300.m", distributed_slack=True, **model)
    first, *_, last = (gs.solve(grid) for _ in range(5))
    assert (last.verdict, last.certified) == (first.verdict, first.certified) == ("normal", True)
    np.testing.assert_allclose(last.flow, first.flow, atol=1e-6)
    np.testing.assert_allclose(last.voltage_pu, first.voltage_pu, atol=1e-10)


def test_the_margin_and_the_search_hold_the_estimated_voltages():
    state = gs.solve("case9.m", voltage="estimated")
    assert gs.sync_margin("case9.m", voltage="estimated").factor == pytest.approx(
        gs.sync_margin(state.grid).factor
    )
    with pytest.warns(gs.GridSyncWarning, match="Incomplete"):
        states = gs.normal_states("case9.m", voltage="estimated")
    np.testing.assert_allclose(states[0].flow, state.flow, atol=1e-7)


def test_a_surplus_that_is_meant_for_the_losses_does_not_spoil_the_estimate(tmp_path):
    """The slack hangs on a line that could not carry the surplus of 0.39 MW."""
    branches = [(1, 2, 0, 5), (2, 3, 0.0035, 0.01)]
    path = case_of(tmp_path, [0, 10], branches, generators=[(2, 10.39)])
    state = gs.solve(path, voltage="estimated")
    assert state.voltage_pu[3] == pytest.approx(far_end_pu(10, 0.0035 + 0.01j), abs=1e-4)
    assert abs(state.injection[1]) < 0.02
