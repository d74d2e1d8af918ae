"""Faults and modes with the whole reduced admittance: closed forms, ANDES and plain integration."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import nine_bus

import gridsync_plugin as gs
from gridsync_plugin.analysis.dynamics.faults import read_faults
from gridsync_plugin.cli import main
from gridsync_plugin.network.ybus import ybus_terms

LABELS = [("gen", number) for number in (1, 2, 3)]
NINE_BUS = {
    "xd_prime": dict(zip(LABELS, nine_bus.XD_PRIME, strict=True)),
    "inertia": dict(zip(LABELS, nine_bus.INERTIA, strict=True)),
    "frequency_hz": 60,
}


def case_file(folder, loads, generators, branches):
    """Loads are by bus, generators are (bus, MW, pu), and the first of those is the slack."""
    count, held = max(max(row[:2]) for row in branches), [row[0] for row in generators]
    kinds = dict.fromkeys(held, 2) | {held[0]: 3}
    tables = {
        "bus": [
            (bus, kinds.get(bus, 1), *loads.get(bus, (0, 0)), 0, 0, 1, 1, 0, 100, 1, 2, 0)
            for bus in range(1, count + 1)
        ],
        "gen": [(bus, mw, 0, 999, -999, pu, 100, 1, 999, 0) for bus, mw, pu in generators],
        "branch": [(*row, 0, 0, 0, 0, 0, 1, -360, 360) for row in branches],
    }
    text = "".join(
        f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in rows)}];\n"
        for name, rows in tables.items()
    )
    (path := folder / "case.m").write_text(f"mpc.version = '2';\nmpc.baseMVA = 100;\n{text}")
    return path


@pytest.fixture
def nine(tmp_path):
    generators = list(zip((1, 2, 3), nine_bus.DISPATCH_MW, nine_bus.SET_POINTS_PU, strict=True))
    path = case_file(tmp_path, nine_bus.LOADS, generators, nine_bus.BRANCHES)
    return gs.to_grid(path, model="classical", **NINE_BUS)


def on_infinite_bus(folder, power_mw, inertia=5.0, load_mw=0, **options):
    lines = [(1, 2, 0, 0.6, 0), (1, 2, 0, 0.6, 0)]
    path = case_file(folder, {2: (load_mw, 0)}, [(1, 0, 1), (2, power_mw, 1)], lines)
    data = {"xd_prime": {1: 1e-6, 2: 0.2}, "inertia": {1: 1e7, 2: inertia}} | options
    return gs.to_grid(path, model="classical", **data)


@pytest.mark.parametrize(("power_mw", "inertia"), [(80, 5.0), (110, 2.0), (40, 9.0)])
def test_one_machine_has_the_clearing_time_of_equal_areas(power_mw, inertia, tmp_path):
    grid, p = on_infinite_bus(tmp_path, power_mw, inertia), power_mw / 100
    terminal = np.exp(1j * np.arcsin(0.3 * p))
    internal = terminal + 0.2 * (terminal - 1) / 0.3
    start, most = np.angle(internal), abs(internal) / 0.8
    last = np.pi - np.arcsin(p / most)
    critical = np.arccos(p / most * (last - start) + np.cos(last))
    expected_s = np.sqrt(4 * inertia * (critical - start) / (100 * np.pi * p))
    found = gs.critical_clearing_times(grid, faults=[(("branch", 1), 2)])
    assert -1e-4 < expected_s - found["cct_s"][0] < 1.1e-3
    assert found["status"][0] == "found"


def test_the_nine_bus_system_has_the_times_and_modes_of_andes(nine):
    """The last fault is stable again at 272 ms."""
    faults = [(("branch", 6), 7), (("branch", 7), 9), (("branch", 8), 8)]
    found = gs.critical_clearing_times(nine, faults=faults)
    assert found["cct_s"].tolist() == pytest.approx([0.162, 0.214, 0.261], abs=1.5e-3)
    assert found["machine"][:2].tolist() == [("gen", 2), ("gen", 3)]
    assert list(zip(found["edge"], found["bus"], strict=True)) == faults
    modes = gs.stability(gs.solve(nine)).modes
    assert modes["frequency_rad_s"].tolist() == pytest.approx([8.690, 13.360], abs=6e-4)


def test_new_england_has_the_times_and_modes_of_andes():
    net = pytest.importorskip("pandapower.networks").case39()
    data = {
        31: (0.0697, 30.3), 30: (0.031, 42.0), 32: (0.0531, 35.8), 33: (0.0436, 28.6),
        34: (0.132, 26.0), 35: (0.05, 34.8), 36: (0.049, 26.4), 37: (0.057, 24.3),
        38: (0.057, 34.5), 39: (0.006, 500),
    }  # fmt: skip
    net.f_hz = 60
    for table in (net.ext_grid, net.gen):
        table[["xd_prime", "inertia"]] = [data[bus + 1] for bus in table["bus"]]
    line = {
        frozenset(ends): index for index, *ends in net.line[["from_bus", "to_bus"]].itertuples()
    }
    faults = [(("line", line[frozenset(ends)]), ends[0]) for ends in [(15, 16), (28, 25)]]
    found = gs.critical_clearing_times(net, faults=faults)
    assert found["cct_s"].tolist() == pytest.approx([0.131, 0.072], abs=1.5e-3)
    expected = [3.874, 5.945, 6.405, 7.129, 7.920, 8.080, 9.260, 9.640, 9.714]
    modes = gs.stability(gs.solve(net, model="classical")).modes
    assert modes["frequency_rad_s"].tolist() == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize("damping", [0.0, 8.0])
def test_every_clearing_time_agrees_with_a_plain_simulation(damping, nine, tmp_path):
    grid = gs.to_grid(tmp_path / "case.m", model="classical", damping=damping, **NINE_BUS)
    with ThreadPoolExecutor(2) as executor:
        found = gs.critical_clearing_times(grid, horizon_s=1.5, executor=executor)
    assert found["status"].tolist() == ["the trip parts machines"] * 6 + ["found"] * 12
    for edge, bus, cct_s, _, machine in found[6:].itertuples(index=False):
        holds, slips = (
            repr(
                gs.simulate(
                    grid, fault=(edge, bus), clearing_time_s=cct_s + more_s, duration_s=1.5 + cct_s
                )
            )
            for more_s in (-0.001, 0.002)
        )
        assert holds.startswith("No machine slips")
        assert slips.startswith("Out of step")
        assert machine in LABELS


def test_the_updates_give_the_admittance_of_a_fresh_reduction():
    """With a phase shifter, a three-winding transformer, and spurs with and without load."""
    net = pytest.importorskip("pandapower.networks").example_multivoltage()
    grid = gs.to_grid(net, model="classical", xd_prime=0.3, inertia=4.0)
    network, circuit = grid.machine_data.network, grid.machine_data.network.circuit

    def reduced(opened, grounded):
        terminals = np.zeros((len(circuit.nodes), len(network.node)), complex)
        terminals[network.node, np.arange(len(network.node))] = network.stator
        kept = circuit.keep(~np.isin(np.arange(len(circuit.edges)), opened))
        ybus = ybus_terms(kept, network.load_admittance + terminals.sum(axis=1)).toarray()
        island = kept.graph.component
        live = np.setdiff1d(np.flatnonzero(np.isin(island, island[network.node])), grounded)
        inner = np.linalg.solve(ybus[np.ix_(live, live)], terminals[live])
        return np.diag(network.stator) - terminals[live].T @ inner

    faults, intact = read_faults(circuit, None), reduced([], [])
    assert [each.bus for each in faults if each.edge == ("trafo3w", 0)] == [33, 36, 37]
    for each in faults:
        left, right = network.grounding(each.node)
        np.testing.assert_allclose(intact + left @ right, reduced([], [each.node]), atol=1e-6)
        if not network.parts_machines(each.opened):
            left, right = network.opening(each.opened)
            np.testing.assert_allclose(intact + left @ right, reduced(each.opened, []), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"power_mw": 150}, "the trip alone is unstable"),
        ({"power_mw": 2}, "stable beyond 1 s"),
        ({"power_mw": 325}, "unstable before the fault"),
    ],
)
def test_a_fault_without_a_time_says_why(options, status, tmp_path):
    found = gs.critical_clearing_times(
        on_infinite_bus(tmp_path, **options), faults=[(("branch", 1), 2)]
    )
    assert found["status"][0] == status
    assert np.isnan(found["cct_s"][0])


def test_a_swing_that_the_conductances_make_grow_is_unstable(tmp_path):
    path = case_file(tmp_path, {2: (300, 0)}, [(1, 0, 1), (2, 460, 1)], [(1, 2, 0, 0.5, 0)])
    data = {"xd_prime": {1: 0.01, 2: 0.1}, "inertia": {1: 1000.0, 2: 20.0}, "damping": 20.0}
    state = gs.solve(path, model="classical", **data)
    assert repr(gs.stability(state)).startswith("Unstable in the classical model with its")
    assert "gen 2 has slipped" in repr(gs.simulate(state, {("gen", 2): 0.01}, duration_s=20))
    frozen = gs.stability(state, lossless=True)
    assert frozen.stable
    for result in (frozen, state, gs.sync_margin(state.grid), gs.normal_states(state.grid)):
        assert "conductances frozen" in repr(result)


def test_another_dispatch_is_tested_at_its_own_equilibrium(nine):
    state = gs.solve(nine.with_injection(1.5 * nine.injection))
    result = gs.stability(state, damping=30.0)
    assert "solves only the frozen model" in repr(result)
    with pytest.warns(gs.GridSyncWarning, match="moves by itself"):
        settled = gs.simulate(state, damping=30.0, duration_s=40).angle.iloc[-1]
    with pytest.warns(gs.GridSyncWarning, match="no equilibrium"):  # All machines drift together.
        expected = gs.stability(state.grid, settled, damping=30.0)
    assert result.eigenvalue == pytest.approx(expected.eigenvalue, rel=1e-5)


def test_estimated_data_makes_the_times_rough():
    with pytest.warns(gs.GridSyncWarning, match="rough.*gen 1.*Fill inertia,"):
        found = gs.critical_clearing_times("case9.m", faults=[(("branch", 8), 8)], xd_prime=0.1)
    assert found["status"][0] == "rough: fill inertia"


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"inertia": {2: "six"}}, "inertia of gen 2"),
        ({"inertia": {2: -1.0}}, "inertia of gen 2"),
        ({"inertia": {1: 5, 2: 1e-7, 3: 5}}, "gen 2 would swing"),
        ({"faults": [(("branch", 8), 3)]}, "Choose from 8 and 9"),
        ({"faults": [(("branch", 80), 3)]}, "not an edge in service"),
        ({"faults": (("branch", 8), 8)}, "is no fault"),
        ({"horizon_s": 0}, "horizon_s"),
    ],
)
def test_bad_input_names_its_element(options, told):
    with pytest.raises(gs.ModelError, match=told):
        gs.critical_clearing_times("case9.m", **{"xd_prime": 0.1, "inertia": 5.0} | options)


def test_pypsa_has_the_times_of_the_same_matpower_case(nine):
    n = pytest.importorskip("pypsa").Network()
    n.add(
        "Bus",
        [str(bus) for bus in range(1, 10)],
        v_nom=100,
        v_mag_pu_set=[*nine_bus.SET_POINTS_PU, *[1] * 6],
    )
    for start, end, r, x, b in nine_bus.BRANCHES:
        n.add(
            "Line",
            f"{start}-{end}",
            bus0=str(start),
            bus1=str(end),
            r=100 * r,
            x=100 * x,
            b=b / 100,
        )
    for bus, (mw, mvar) in nine_bus.LOADS.items():
        n.add("Load", str(bus), bus=str(bus), p_set=mw, q_set=mvar)
    n.add(
        "Generator",
        list("abc"),
        bus=list("123"),
        p_set=nine_bus.DISPATCH_MW,
        control=["Slack", "PV", "PV"],
        xd_prime=nine_bus.XD_PRIME,
        inertia=nine_bus.INERTIA,
    )
    expected = gs.critical_clearing_times(nine, horizon_s=1)["cct_s"]
    np.testing.assert_array_equal(
        gs.critical_clearing_times(n, horizon_s=1, frequency_hz=60)["cct_s"], expected
    )
    named = gs.critical_clearing_times(n, faults=[("5-7", "7")], frequency_hz=60)
    assert named["machine"][0] == ("Generator", "b")


def faulted_ring(clearing_time_s, edge=None):
    edges, feeds = [(node, (node + 1) % 12) for node in range(12)], np.arange(12) % 2 == 0
    grid = gs.Grid.from_edges(edges, [200.0] + [300.0] * 11, np.where(feeds, 100.0, -100.0))
    data = {"inertia": 4.0 * feeds, "damping": np.where(feeds, 20.0, 2.0)}
    return grid, gs.simulate(
        gs.solve(grid), fault=(edge, 0), clearing_time_s=clearing_time_s, **data
    )


@pytest.mark.parametrize(("clearing_time_s", "turns"), [(0.34, 0), (0.35, 1), (0.36, 0)])
def test_a_cleared_fault_can_leave_a_ring_in_another_normal_state(clearing_time_s, turns):
    grid, trajectory = faulted_ring(clearing_time_s)
    assert abs(trajectory.winding[0]) == turns
    assert ("141.6 MW circulate" in repr(trajectory)) == bool(turns)
    flow_mw = grid.capacity * np.sin(grid.incidence.T @ trajectory.angle.iloc[-1].to_numpy())
    np.testing.assert_allclose(flow_mw, gs.solve(grid, winding=trajectory.winding).flow, atol=0.1)


def test_an_opened_ring_has_no_winding():
    _, trajectory = faulted_ring(0.35, (0, 1))
    assert trajectory.winding.tolist() == [0]
    assert abs(np.sin(trajectory.angle.iloc[-1].diff()[2])) == pytest.approx(1 / 3, abs=1e-3)


def test_the_swing_curves_are_drawn_from_the_centre_of_inertia(nine):
    from matplotlib.figure import Figure

    trajectory = gs.simulate(nine, fault=(("branch", 6), 7), clearing_time_s=0.083, duration_s=2)
    ax = gs.plot_swing(trajectory, ax=Figure().subplots())
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    first, second, third = (curves[f"gen {number}"] for number in (1, 2, 3))
    np.testing.assert_allclose(np.dot(nine_bus.INERTIA, [first, second, third]), 0, atol=1e-9)
    assert (second - first)[:200].max() == pytest.approx(85.5, abs=0.5)  # Anderson and Fouad's.


def test_the_command(tmp_path, capsys):
    words = ["clearing", "case9.m", "--xd-prime=0.12", "--inertia=6", "--frequency-hz=60"]
    assert main([*words, "--faults", "branch 8@8", "--json", f"--plot={tmp_path / 'a.png'}"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["table"]
    data = {"xd_prime": 0.12, "inertia": 6.0, "frequency_hz": 60}
    expected = gs.critical_clearing_times("case9.m", faults=[(("branch", 8), 8)], **data)
    assert (row["edge"], row["cct_s"]) == ("branch 8", expected["cct_s"][0])
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert main([*words, "--faults", "branch 8"]) == 2
    assert "branch 1@1" in capsys.readouterr().err
