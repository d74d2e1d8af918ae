"""Random small grids with losses: each state solves its equations, and all paths agree.

``python tests/sweep/test_lossy_sweep.py COUNT`` runs more seeds than the tests do.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import minimize

import gridsync_plugin as gs
from gridsync_plugin.files.matpower.case import Case


def random_case(rng):
    """Cables and lines, some without reactance or with a negative one, from idle to overloaded."""
    size = rng.integers(2, 8)
    ends = [(rng.integers(node), node) for node in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(rng.integers(4))]
    impedance = 10 ** rng.uniform(-2, -0.5, len(ends))
    angle = rng.choice(
        [0, 0.1, 0.8, 1.4, 1.5, -1.5], len(ends), p=[0.05, 0.15, 0.25, 0.25, 0.25, 0.05]
    )
    branch, bus = np.zeros((len(ends), 11)), np.zeros((size, 9))
    branch[:, :2], branch[:, 10] = np.array(ends) + 1, 1
    branch[:, 2], branch[:, 3] = impedance * np.cos(angle), impedance * np.sin(angle)
    branch[:, 4], branch[:, 5] = rng.uniform(0, 0.05, len(ends)), 1.0
    is_transformer = (rng.random(len(ends)) < 0.2) & (angle > 1)
    branch[is_transformer, 8:10] = rng.uniform([0.95, -5], [1.05, 5], (is_transformer.sum(), 2))
    bus[:, 0], bus[:, 7] = np.arange(size) + 1, 1
    bus[:, 1] = np.append(3, rng.choice([1, 2, 3], size - 1, p=[0.7, 0.25, 0.05]))
    load = 10 ** rng.uniform(-1, 1)
    bus[:, 2], bus[:, 3] = rng.normal(0.5, 0.6, size) * load, rng.normal(0.1, 0.2, size) * load
    held = np.flatnonzero(bus[:, 1] > 1)
    gen = np.zeros((len(held), 8))
    gen[:, 0], gen[:, 1], gen[:, 5], gen[:, 7] = held + 1, rng.uniform(0, load, len(held)), 1.0, 1
    return Case.of({"baseMVA": 1.0, "bus": bus, "gen": gen, "branch": branch}, {})


def flat_injections_mw(case, angle):
    """The model of ``losses=True``, written out from the case's own columns."""
    branch = case.branch
    start, end = branch["F_BUS"].astype(int) - 1, branch["T_BUS"].astype(int) - 1
    capacity = 1 / (branch["BR_X"] * np.where(branch["TAP"], branch["TAP"], 1))
    delta = angle[start] - angle[end] - np.radians(branch["SHIFT"])
    flow, half_loss = capacity * np.sin(delta), branch["BR_R"] * capacity**2 * (1 - np.cos(delta))
    return np.bincount(np.append(start, end), np.append(half_loss + flow, half_loss - flow))


def least_shortfall_mw(case, cut, scheduled_mw, rng):
    """Let an optimiser try to balance the cut's side as a whole, at any angles at all."""
    side = np.array(cut.nodes) - 1
    surplus_mw = scheduled_mw[side].sum()

    def shortfall_mw(angle):
        return np.sign(surplus_mw) * (surplus_mw - flat_injections_mw(case, angle)[side].sum())

    return min(minimize(shortfall_mw, start).fun for start in rng.normal(size=(4, len(case.bus))))


def check(seed):
    rng = np.random.default_rng(seed)
    case, is_flat, is_shared = random_case(rng), seed % 2, seed % 3 == 0
    model = {"losses": True} if is_flat else {"voltage": "estimated"}
    grid = gs.to_grid(case, distributed_slack=is_shared, **model)
    state, scheduled_mw = gs.solve(grid), grid.dispatch.scheduled_mw
    assert state.verdict != "no_state"
    if state.solved and is_flat and case.branch["BR_X"].all():
        np.testing.assert_allclose(
            flat_injections_mw(case, state.arrays.angle), state.injection, atol=1e-7
        )
        is_free = (grid.dispatch.slack_share == 0) & np.isnan(grid.topology.fixed_angle)
        np.testing.assert_allclose(state.injection[is_free], scheduled_mw[is_free], atol=1e-7)

    if state.verdict == "infeasible" and is_flat and case.branch["BR_X"].all():
        assert least_shortfall_mw(case, state.cut, scheduled_mw, rng) > 0

    series = gs.solve_series(grid, np.outer([1, 0.9, 0.5], scheduled_mw))
    assert series.verdict[0] == state.verdict
    np.testing.assert_allclose(series.flow.iloc[0], state.flow, rtol=1e-5, atol=1e-5)

    row = rng.integers(len(case.branch))
    outage = gs.screen_outages(grid, outages=[grid.edges[row]]).iloc[0]
    if outage["verdict"] != "islanded" and case.branch["BR_X"].all():
        case.branch.values[row, 10] = 0
        alone = gs.solve(case, distributed_slack=is_shared, **model)
        assert outage["verdict"] == alone.verdict
        expected = alone.loading_percent.max() / 100
        assert outage["max_thermal_loading"] == pytest.approx(expected, rel=1e-5, nan_ok=True)
    return str(state.verdict)


@pytest.mark.filterwarnings("ignore::gridsync_plugin.GridSyncWarning")
def test_lossy_states_hold_and_every_path_agrees():
    verdicts = Counter(map(check, range(60)))
    assert min(verdicts["normal"], verdicts["infeasible"]) > 0


@pytest.mark.filterwarnings("ignore::gridsync_plugin.GridSyncWarning")
@pytest.mark.parametrize("seed", [872, 1062, 1926])
def test_a_proof_does_not_hang_on_where_a_diverging_iteration_stops(seed):
    check(seed)


@pytest.mark.parametrize("r_over_x", [0.1, 1, 5])
def test_a_load_is_infeasible_from_just_beyond_what_a_lossy_line_delivers(r_over_x):
    """K sin δ − r K² (1 − cos δ) peaks at √(K² + v²) − v, with v = r K²."""

    def verdict(share):
        load_mw = share * 10 * (np.hypot(1, r_over_x) - r_over_x)
        bus = [[1, 3, 0, 0, 0, 0, 0, 1, 0], [2, 1, load_mw, 0, 0, 0, 0, 1, 0]]
        tables = {"bus": bus, "gen": [[1, 0, 0, 0, 0, 1, 0, 1]]}
        tables["branch"] = [[1, 2, 0.1 * r_over_x, 0.1, 0, 0, 0, 0, 0, 0, 1]]
        fields = {name: np.array(rows, dtype=float) for name, rows in tables.items()}
        return gs.solve(Case.of({"baseMVA": 1.0, **fields}, {}), losses=True).verdict

    assert [verdict(0.99), verdict(1 + 1e-6)] == ["normal", "infeasible"]
    assert verdict(1 - 1e-9) != "infeasible"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    outcomes = Counter()
    for seed in range(int(sys.argv[1])):
        try:
            outcomes[check(seed)] += 1
        except AssertionError as error:
            outcomes["FAULT"] += 1
            print(seed, error.__traceback__.tb_next.tb_lineno, " ".join(str(error).split())[:200])
    print(outcomes)
