import io
import multiprocessing
import os
import sys
import warnings
from collections import deque
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import distributed
import numpy as np
import pandas as pd
import pytest
from support.graphs import library_case, scaled, windings

import gridsync_plugin as gs
from gridsync_plugin import parallel
from gridsync_plugin.parallel import run_tasks

pytestmark = pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(
            n_workers=2, processes=True, silence_logs=60, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(
    scope="module",
    params=[
        "threads",
        *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("processes", "dask")),
    ],
)
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
    else:
        spawn = multiprocessing.get_context("spawn")
        with (
            ThreadPoolExecutor(2)
            if request.param == "threads"
            else ProcessPoolExecutor(2, spawn) as pool
        ):
            yield pool


def check_series(executor):
    grid = library_case("case118")
    injections = np.outer(np.linspace(0.2, 7, 600), grid.injection)
    found, serial = (gs.solve_series(grid, injections, executor=each) for each in (executor, None))
    assert set(serial.verdict) > {"normal"}
    pd.testing.assert_series_equal(found.verdict, serial.verdict)
    pd.testing.assert_frame_equal(found.flow, serial.flow, rtol=0, atol=1e-7)


def check_outages(executor):
    grid = scaled(library_case("case300"), 1.2)
    found, serial = (
        gs.screen_outages(grid, executor=each).astype({"cut": str}) for each in (executor, None)
    )
    numbers = ["verdict", "cut", "max_loading", "cut_off_mw"]
    pd.testing.assert_frame_equal(found[numbers], serial[numbers], rtol=0, atol=1e-9)


def check_contingencies(executor):
    grid = library_case("case39", voltage="estimated")
    with warnings.catch_warnings(action="ignore", category=gs.GridSyncWarning):
        found, serial = (gs.run_contingencies(grid, executor=each) for each in (executor, None))
    assert len(serial.violations)
    for name in ("branches", "outages", "violations"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(serial, name))


def check_exact_ac(executor):
    options = {"model": "ac", "enforce_q_lims": True}
    factors = np.linspace(0.8, 1.1, 1200)
    injections = np.outer(factors, library_case("case118").injection)
    found, serial = (
        gs.solve_series("case118.m", injections, executor=each, **options)
        for each in (executor, None)
    )
    assert serial.converged
    pd.testing.assert_frame_equal(found.voltage_pu, serial.voltage_pu, rtol=0, atol=1e-8)
    found, serial = (
        gs.run_contingencies("case30.m", executor=each, **options) for each in (executor, None)
    )
    pd.testing.assert_frame_equal(found.outages, serial.outages, rtol=0, atol=1e-6)


def check_states(executor):
    grid = library_case("case_ACTIVSg200")
    found, serial = (
        gs.normal_states(grid, max_angle_degree=68, executor=each) for each in (executor, None)
    )
    assert (found.complete, found.count, windings(found)) == (True, serial.count, windings(serial))


def check_study(executor):
    cases = ["case9.m", "case145.m", "nowhere", library_case("case30")]
    found, serial = (
        gs.study_cases(cases, executor=each).drop(columns="seconds") for each in (executor, None)
    )
    pd.testing.assert_frame_equal(found, serial)


CHECKS = [check_series, check_outages, check_contingencies, check_states, check_study]


@pytest.mark.parametrize("check", [*CHECKS, check_exact_ac])
def test_results_equal_the_serial_ones(check, executor):
    check(executor)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.slow
def test_the_loss_of_a_worker_loses_no_result(check, client, tmp_path):
    class Fatal(distributed.WorkerPlugin):
        """Ends the first worker that starts a task. Being local, it is sent by value."""

        def transition(self, key, start, finish, **_):
            if finish == "executing" and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)

    client.wait_for_workers(2)
    client.register_plugin(Fatal(), name="fatal")
    check(client)
    assert (tmp_path / "died").exists()


def test_the_grid_is_not_sent_with_each_task():
    class Counting(ThreadPoolExecutor):
        payloads = 0

        def submit(self, function, work, token, payload, task):
            self.payloads += payload is not None
            return super().submit(function, work, token, payload, task)

    with Counting(2) as pool:
        results = dict(run_tasks(pool, lambda shared, task: shared * task, 3, deque(range(200))))
    assert results == {task: 3 * task for task in range(200)}
    assert pool.payloads <= 6


class Terminal(io.StringIO):
    def isatty(self):
        return True


#: A notebook's stream is no terminal, and is known by where its class comes from.
Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize(
    ("stream", "shows"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_progress_shows_only_where_someone_watches(stream, shows, monkeypatch):
    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_PROGRESS_SHOWS", 0)
    monkeypatch.setattr(parallel, "tqdm", partial(parallel.tqdm, disable=False))  # TQDM_DISABLE
    monkeypatch.setattr(sys, "stderr", stream())
    gs.screen_outages("case9.m")
    assert ("Outages" in sys.stderr.getvalue()) == shows
