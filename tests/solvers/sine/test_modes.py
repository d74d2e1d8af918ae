"""In every mode and on both kinds of kernel, a batch gives what single solves give."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from support.cases import SMALL, write_case

import gridsync_plugin as gs
from gridsync_plugin.analysis.contingency.islanding import with_dead_nodes
from gridsync_plugin.network.batch import Batch
from gridsync_plugin.solvers.sine.batched import BatchedSolver
from gridsync_plugin.solvers.sine.model import SineModel, outaged

pytestmark = pytest.mark.filterwarnings("ignore::gridsync_plugin.GridSyncWarning")

MODES = {"lossless": {}, "losses": {"losses": True}, "estimated": {"voltage": "estimated"}}
#: A resistor to bus 8, a coupler to bus 9, a second slack at bus 10, and a generator at bus 11.
ODD = (
    SMALL.replace(
        "];\nmpc.gen = [",
        "8 1 9 2 0 0 1 1 0 230 1 1 1; 9 1 5 1 1 3 1 1 0 230 1 1 1; 10 3 0 0 0 0 1 1 -2 230 1 1 1;"
        "11 2 0 0 0 0 1 1 0 230 1 1 1];\nmpc.gen = [10 20 0 0 0 1.03 100 1 0 0;"
        "11 15 0 0 0 0.99 100 1 0 0;",
    )
    .replace(
        "];\nmpc.bus_name",
        "7 8 .05 0 0 50 0 0 0 0 1 0 0; 8 9 0 0 0 50 0 0 0 0 1 0 0;"
        "10 4 .03 .1 .05 50 0 0 0 0 1 0 0;"
        "9 11 .2 .1 .01 50 0 0 0 0 1 0 0];\nmpc.bus_name",
    )
    .replace("0.8\t-3", "0.97\t-3")
)


@pytest.fixture(params=["case33bw.m", "case300.m", "odd"])
def case(request, tmp_path):
    return write_case(tmp_path, ODD) if request.param == "odd" else request.param


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("method", "shared"), [("exact", False), ("exact", True), ("linear", True)]
)
def test_a_series(case, mode, method, shared, kernels, monkeypatch):
    grid = gs.read_case(case, distributed_slack=shared, **MODES[mode])
    scheduled_mw = grid.dispatch.scheduled_mw
    injections = scheduled_mw * np.random.default_rng(0).normal(1, 0.02, (19, len(scheduled_mw)))
    monkeypatch.setattr(SineModel, "solve_one", None)  # None may need the full solver.
    result = gs.solve_series(grid, injections, method=method)
    for row in (0, 7, 18):
        state = gs.solve(grid.with_injection(injections[row]), method=method)
        assert result.verdict[row] == state.verdict
        np.testing.assert_allclose(result.angle.iloc[row], state.angle, atol=1e-8)
        np.testing.assert_allclose(result.flow.iloc[row], state.flow, atol=2e-6)
        np.testing.assert_allclose(result.voltage_pu.iloc[row], state.voltage_pu, atol=1e-9)
        np.testing.assert_allclose(
            result.loading_percent.iloc[row], state.loading_percent, atol=1e-5
        )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("method", "shared"), [("exact", False), ("exact", True), ("linear", False)]
)
def test_outages_with_and_without_a_part_cut_off(case, mode, method, shared, kernels):
    grid = gs.read_case(case, distributed_slack=shared, **MODES[mode])
    topology, rng = grid.topology, np.random.default_rng(1)
    edges = rng.permutation(topology.bus_merge.edges)[:9].tolist()
    listed = [(edge,) for edge in edges] + [tuple(edges[:2]), tuple(edges[2:5])]
    outages = with_dead_nodes(topology, listed)
    assert any(len(outage.dead_nodes) for outage in outages)
    batch = Batch.of(grid)
    block = BatchedSolver.near(grid, len(outages), method).solve(batch, outages)
    assert np.count_nonzero(block.verdicts) >= len(outages) - 2
    percent = block.loading_percent()
    for column in np.flatnonzero(block.verdicts):
        state = gs.solve(outaged(grid, outages[column]), method=method)
        np.testing.assert_allclose(block.flow_mw[column], state.flow, atol=1e-5)
        np.testing.assert_allclose(percent[column], state.loading_percent, atol=1e-4)


def test_a_winding_holds_in_a_batch_with_estimated_voltages(kernels):
    grid = gs.read_case("case_ACTIVSg200.m", voltage="estimated")
    winding = gs.normal_states("case_ACTIVSg200.m", max_angle_degree=40)[1].winding
    batch = Batch.of(grid)
    block = BatchedSolver.near(grid, 1, "exact", winding).solve(batch)
    assert block.verdicts.all()
    np.testing.assert_allclose(block.flow_mw[0], gs.solve(grid, winding=winding).flow, atol=1e-5)


@pytest.mark.parametrize(
    ("kernels_file", "inlined"),
    [
        ("numba_kernels.py", ["branch_equations.py", "simd.py"]),
        ("numba_ac.py", ["simd.py", "numba_kernels.py"]),
    ],
)
def test_the_compiled_cache_follows_the_sources_that_it_inlines(kernels_file, inlined):
    """After a change to these files, put the new digest into the file of kernels."""
    folder = Path(gs.__file__).parent / "kernels"
    text = "".join((folder / name).read_text("utf-8") for name in inlined)
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    assert f'INLINED_SOURCES = "{digest}"' in (folder / kernels_file).read_text("utf-8")
