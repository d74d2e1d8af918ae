"""A PyPSA network as a host."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ...grid.arrays import Complexes, Ints
from ...grid.classical import ClassicalGrid
from ...grid.errors import AcNotConverged, warn
from ...grid.model import Grid
from ...solvers.batch import Batch, FlowResult, Solution
from ...solvers.report import undecided_state
from ...solvers.search.result import NormalStates, Search
from ...solvers.series import solve_batch
from ...solvers.single import Method
from .. import kron
from ..circuit import Circuit
from ..options import read_options
from . import ac, results, tables
from .machines import OperatingPoint
from .reading import Part, Reading
from .writing import Tables


class PypsaHost:
    def __init__(self, network: Any, keywords: Mapping[str, Any]) -> None:
        self._network, self._options = network, read_options(keywords)
        self._has_warned_of_estimates = False
        self._single: dict[Hashable, tuple[Reading, Part]] = {}

    def grid(self, snapshot: Hashable | None) -> Grid:
        return self._only_part(snapshot)[1].batch.grid_at(0)

    def ac_solution(self, snapshot: Hashable | None) -> tuple[Circuit, Complexes]:
        _, part = self._only_part(snapshot)
        assert part.ac_voltage_pu is not None, 'the host was made without voltage="ac"'
        return part.circuit, part.ac_voltage_pu

    def run(self, snapshots: Any, method: Method, winding: Any) -> FlowResult:
        network, rows = self._network, tables.select_rows(self._network, snapshots)
        solutions, lacks_ac = [], []
        with self._collecting(rows) as collected:
            for reading, part in self._parts(tables.views_of(network, rows)):
                lacks_ac.append(part.lacks_ac)
                if part.lacks_ac:
                    solution = _failure(part, ac.FAILURE)
                else:
                    solution = solve_batch(part.batch, method, winding)
                results.put_solution(collected, reading, part, solution)
                solutions.append(solution)
            if all(lacks_ac):
                raise AcNotConverged(ac.FAILURE)
        collected.publish()

        first, *others = (
            tables.snapshot_labels(network, scenario, rows)
            for scenario in tables.scenarios_of(network)
        )
        result = FlowResult(solutions, first.append(others) if others else first)
        if not result.converged:
            warn(f"Snapshots without a state have NaN results.\n{result}")
        return result

    def run_all(self, snapshot: Hashable | None, search: Search) -> NormalStates:
        with self._collecting(tables.one_snapshot(self._network, snapshot).rows) as collected:
            reading, part = self._only_part(snapshot)
            states, shown = search(part.batch.grid_at(0))
            solution = _failure(part, states.message)
            if shown is not None:
                solution.store(0, shown)
            results.put_solution(collected, reading, part, solution)
            summary = results.put_states(collected, reading, part, states)
        collected.publish(summary)
        return states

    @contextmanager
    def _collecting(self, rows: Ints) -> Iterator[Tables]:
        collected = Tables(self._network, rows)
        try:
            yield collected
        except BaseException:
            collected.withdraw()
            raise

    def _parts(self, views: list[tables.View]) -> Iterator[tuple[Reading, Part]]:
        for view in views:
            reading = Reading(view, self._options)
            reading.warn()
            for part in reading.parts():
                if self._options["model"] == "classical" and not part.lacks_ac:
                    grid, old = self._reduced(reading, part), part.batch
                    batch = Batch(
                        grid, old.snapshots, grid._scheduled_mw[None], None, old.demand_mw
                    )
                    yield reading, replace(part, batch=batch)
                else:
                    yield reading, part

    def _reduced(self, reading: Reading, part: Part) -> ClassicalGrid:
        point = OperatingPoint.of(reading, part)
        grid = kron.classical_grid(
            part.circuit, point.voltage_pu, point.candidates(), self._options
        )
        if not self._has_warned_of_estimates and grid._machines["xd_prime_estimated"].any():
            self._has_warned_of_estimates = True
            kron.warn_of_estimates(grid._machines)
        return grid

    def _only_part(self, snapshot: Hashable | None) -> tuple[Reading, Part]:
        view = tables.one_snapshot(self._network, snapshot)
        if view.labels[0] not in self._single:
            (self._single[view.labels[0]],) = self._parts([view])
        reading, part = self._single[view.labels[0]]
        if part.lacks_ac:
            raise AcNotConverged(ac.FAILURE)
        return reading, part


def _failure(part: Part, message: str) -> Solution:
    solution = Solution.empty(part.batch)
    solution.store(0, undecided_state(part.batch.grid_at(0), message))
    return solution
