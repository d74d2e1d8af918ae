"""A PyPSA network as a host."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...grid.arrays import Ints
from ...grid.errors import AcNotConverged, warn
from ...grid.model import Grid
from ...solvers.batch import FlowResult, Solution
from ...solvers.report import undecided_state
from ...solvers.series import solve_batch
from ...solvers.single import Method
from ..options import read_options
from . import ac, tables, writing
from .reading import Part, Reading


class PypsaHost:
    def __init__(self, network: Any, keywords: Mapping[str, Any]) -> None:
        self._network, self._options = network, read_options(keywords)

    def grid(self, snapshot: Hashable | None) -> Grid:
        _, part = self._only_part(tables.one_snapshot(self._network, snapshot))
        return part.batch.grid_at(0)

    def run(self, snapshots: Any, method: Method, winding: Any) -> FlowResult:
        network, rows = self._network, tables.select_rows(self._network, snapshots)
        solutions, lacks_ac = [], []
        with self._collecting(rows) as results:
            for reading in self._readings(tables.views_of(network, rows)):
                for part in reading.parts():
                    lacks_ac.append(part.lacks_ac)
                    if part.lacks_ac:
                        solution = Solution.empty(part.batch)
                        solution.store(0, undecided_state(part.batch.grid_at(0), ac.FAILURE))
                    else:
                        solution = solve_batch(part.batch, method, winding)
                    writing.put_solution(results, reading, part, solution)
                    solutions.append(solution)
            if all(lacks_ac):
                raise AcNotConverged(ac.FAILURE)
        results.publish()

        first, *others = (
            tables.snapshot_labels(network, scenario, rows)
            for scenario in tables.scenarios_of(network)
        )
        result = FlowResult(solutions, first.append(others) if others else first)
        if not result.converged:
            warn(f"Snapshots without a state have NaN results.\n{result}")
        return result

    @contextmanager
    def _collecting(self, rows: Ints) -> Iterator[writing.Tables]:
        results = writing.Tables(self._network, rows)
        try:
            yield results
        except BaseException:
            results.withdraw()
            raise

    def _readings(self, views: list[tables.View]) -> Iterator[Reading]:
        for view in views:
            reading = Reading(view, self._options)
            reading.warn()
            yield reading

    def _only_part(self, view: tables.View) -> tuple[Reading, Part]:
        (reading,) = self._readings([view])
        (part,) = reading.parts()
        if part.lacks_ac:
            raise AcNotConverged(ac.FAILURE)
        return reading, part
