"""`run_contingencies` against one solve for each outage, on cases that need no host."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support.cases import SMALL, write_case

import gridsync_plugin as gs
from gridsync_plugin.adapters.opening import library_cases

(SOURCE,) = (path for path in library_cases("matpower") if path.stem == "case30")
MODELS = [
    {},
    {"losses": True},
    {"voltage": "estimated"},
    {"losses": True, "distributed_slack": True},
]


@pytest.mark.filterwarnings("ignore::gridsync_plugin.GridSyncWarning")
@pytest.mark.parametrize("model", MODELS)
def test_every_frame_is_that_of_the_cases_with_one_branch_off(model, tmp_path, kernels):
    rows = [1, 7, 10, 13, 25, 34, 36, 40]  # 13 and 34 cut off one bus, which has no generator.
    text = SOURCE.read_text() + "mpc.branch(:, 6) = 0.7 * mpc.branch(:, 6);"
    whole = write_case(tmp_path, text, "whole.m")
    found = gs.run_contingencies(whole, outages=[("branch", row) for row in rows], **model)
    percent = pd.DataFrame(
        {
            row: gs.solve(
                write_case(tmp_path, f"{text}mpc.branch({row}, 11) = 0;"), **model
            ).loading_percent["branch"]
            for row in rows
        }
    ).sort_index()
    np.testing.assert_allclose(
        found.branches["max_loading_percent"], percent.max(axis=1), atol=1e-5
    )
    np.testing.assert_allclose(
        found.branches["loading_percent"], gs.solve(whole, **model).loading_percent
    )
    for (_, row), (cause, highest) in found.branches[["cause", "max_loading_percent"]].iterrows():
        assert percent.loc[row, cause[1]] == pytest.approx(highest, abs=1e-5)
    np.testing.assert_allclose(found.outages["max_loading_percent"], percent.max(), atol=1e-5)
    assert found.outages["overloads"].tolist() == (percent > 100).sum().tolist()
    over = percent.T.stack().loc[lambda each: each > 100]
    assert [(row.outage[1], row.edge[1]) for row in found.violations.itertuples()] == list(
        over.index
    )
    assert found.outages["cut_off_mw"].tolist() == pytest.approx([0, 0, 0, 0, 0, 3.5, 0, 0])
    assert found.outages.index[found.outages["verdict"] == "islanded"].tolist() == [
        ("branch", 13),
        ("branch", 34),
    ]
    assert "The worst: branch" in repr(found)


def test_an_outage_without_a_state_is_marked_and_named():
    grid = gs.Grid.from_edges([(0, 1), (1, 2), (0, 2), (2, 3)], [60, 60, 99, 99], [70, 0, 0, -70])
    found = gs.run_contingencies(grid, outages=[(0, 1), (0, 2), (2, 3), [(0, 1), (0, 2)]])
    assert found.outages["verdict"].tolist() == ["normal", "infeasible", "islanded", "islanded"]
    assert found.outages["cut_off_mw"].tolist() == [0, 0, 70, 70]
    assert found.violations.empty
    assert "no branch has a rating" in repr(found)
    assert "what has no state" in repr(found)
    assert gs.run_contingencies(grid, outages=[]).outages.empty


@pytest.mark.filterwarnings("ignore:Zero reactance")
@pytest.mark.parametrize("method", ["exact", "linear", "corrected"])
def test_a_coupler_can_fail_too(method, tmp_path):
    coupled = SMALL.replace("\t1\t4\t0.01\t0.125\t0.02", "\t1\t4\t0\t0\t0")
    found = gs.run_contingencies(
        write_case(tmp_path, coupled), outages=[("branch", 4)], method=method
    )
    alone = gs.solve(write_case(tmp_path, f"{coupled}mpc.branch(4, 11) = 0;"), method=method)
    assert found.branches["max_loading_percent"].iloc[0] == pytest.approx(
        alone.loading_percent.iloc[0]
    )


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_an_executor_gives_the_same_frames():
    grid = gs.read_case("case_ACTIVSg500.m", voltage="estimated")
    serial = gs.run_contingencies(grid)
    with ThreadPoolExecutor(2) as executor:
        shared = gs.run_contingencies(grid, executor=executor)
    assert len(serial.violations)
    pd.testing.assert_frame_equal(serial.outages, shared.outages)
    pd.testing.assert_frame_equal(serial.violations, shared.violations)
    np.testing.assert_allclose(
        serial.branches["max_loading_percent"], shared.branches["max_loading_percent"]
    )
