"""The exact AC equations as the driver runs them.

Newton starts from the convex estimate, or from the solution of a typical scenario. What it does
not solve is stepped up from a lower load. For as long as the study's time for failures lasts,
continuation then finds the nose, and a certificate is sought that no solution exists.
"""

import copy
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ...grid.state import Verdict
from ...kernels.choice import NUMPY, is_worth_compiling, kernels_of_kind
from ...kernels.removal import Removal
from ...linalg.arrays import (
    RIGHT_ANGLE,
    Bools,
    Complexes,
    Floats,
    Workspace,
    largest,
    whole_rows,
)
from ...network.batch import Batch, Outage
from ...network.solution import Solution
from ...network.ybus import COLLAPSED_PU, two_ports
from ...parallel import Clock
from .lanes import LaneNewton, Lanes
from .limit import follow_to_the_limit
from .outer_loops import ControlLoop, pinned_from_the_start, stepped_up, within_limits
from .scenarios import EdgeAngles, estimated_start, lanes_of
from .solution import AcSolution

_FEWEST_SCENARIOS_BATCHED = 3
#: The time for continuation and proofs: in a single run, and in all of a study.
_SINGLE_SECONDS, _STUDY_SECONDS = 60.0, 20.0
_FEW_SCENARIOS, _MOST_NODES_PROVED = 100, 1000
_VALUES_IN_CACHE = 60_000
_UNSETTLED = "The controllers did not come to rest within 30 rounds."
_HOST_FAILS = "The host's solver does not converge, and no proof covers its devices."
_NONE_AT_REST = "We found no AC solution with the controllers at rest, and no proof covers that."
_NONE_WITHIN_LIMITS = (
    "We found no AC solution within the reactive limits, and no proof covers that."
)


@dataclass(eq=False)
class TimeForProofs:
    """The seconds that a study has left for its failures. Each worker gets as many."""

    seconds: float

    @classmethod
    def of(cls, scenario_count: int, node_count: int) -> Self:
        """On a large grid one proof takes as long as thousands of solutions, so it waits."""
        if scenario_count > _FEW_SCENARIOS and node_count > _MOST_NODES_PROVED:
            return cls(0.0)
        return cls(_SINGLE_SECONDS if scenario_count == 1 else _STUDY_SECONDS)


class AcModel:
    def __init__(self, batch: Batch, time_left: TimeForProofs, outage_count: int = 0) -> None:
        assert batch.ac is not None
        self.setup, self.time, self.typical = batch.ac, time_left, batch.typical()
        count, topology = len(batch.snapshots) * (outage_count or 1), batch.grid.topology
        self.is_sequential = bool(
            batch.controls and np.isnan(batch.controls.by_snapshot[:, 0]).any()
        )
        self._is_batched = count >= _FEWEST_SCENARIOS_BATCHED or self.is_sequential
        self._is_batched &= not (batch.obstacle or self.setup.solve_by_host)
        self._compiles = self._is_batched and is_worth_compiling(topology, count)
        rows = min(_VALUES_IN_CACHE // (16 * len(topology.nodes)), 128)
        self.block_size = 16 * (rows | 1) if self._is_batched else 1
        self.threads = kernels_of_kind(self._compiles).threads()
        self._angles = EdgeAngles(topology)

    def __getstate__(self) -> dict[str, Any]:
        local = ("_newton", "_pivoting", "_anchored")
        return {key: value for key, value in vars(self).items() if key not in local}

    def outage_sizes(self) -> Floats:
        if not self._is_batched:
            return np.zeros(0)
        delta = self._angles.at(self._start[:, 0])
        return np.abs(delta * self.typical.grid.topology.capacity_mw)

    def is_batched(self, outage: Outage | None) -> bool:
        return self._is_batched

    def solve_block(self, batch: Batch, outages: Sequence[Outage] | None) -> Solution:
        newton = self._anchored
        count = len(batch.snapshots) if outages is None else len(outages)
        width = count if count == 1 else whole_rows(count, newton.kernels.WIDTH)
        if len(batch.snapshots) not in (1, width) or batch.controls:
            # The last snapshot pads, so that the padding moves no tap.
            batch = batch.part(np.arange(width).clip(max=len(batch.snapshots) - 1))
        if outages is not None:
            outages = [*outages, *[outages[-1]] * (width - count)]
        lanes = lanes_of(newton, batch, outages, width, self._start)
        # Without controllers, what fails here can go to the careful solver.
        is_final = bool(batch.controls) or self.time.seconds <= 0
        return self._solution(newton, batch, lanes, count, is_final)

    @np.errstate(all="ignore")
    def solve_one(self, batch: Batch, outage: Outage | None) -> Solution:
        outages = None if outage is None else [outage]
        if batch.obstacle or self.setup.solve_by_host:
            return self._by_host(batch, outage)
        newton, start = self._pivoting, estimated_start(batch, self._angles, outage)
        lanes = lanes_of(newton, batch, outages, 1, start)
        can_prove = not batch.controls and lanes.range_mvar is None and self.time.seconds > 0
        found = self._solution(newton, batch, lanes, 1, is_final=not can_prove)
        if found.verdicts[0] is not None:
            return found
        began, clock = time.monotonic(), Clock(min(self.time.seconds, _SINGLE_SECONDS))
        voltage_pu, factor, reason = follow_to_the_limit(batch, outage, clock)
        self.time.seconds -= time.monotonic() - began
        if reason:
            found.verdicts[0], found.factor[0] = Verdict.INFEASIBLE, factor
            found.reasons[0] = reason
            return found
        lowest_pu = COLLAPSED_PU
        if voltage_pu is not None:  # It lies on the curve from no load, however low it is.
            lowest_pu = 0.0
            angle = self._angles.unwrapped(voltage_pu, outage)
            start = np.append(angle, np.abs(voltage_pu))[:, None]
        lanes = lanes_of(newton, batch, outages, 1, start)
        found = self._solution(newton, batch, lanes, 1, is_final=True, lowest_pu=lowest_pu)
        if found.verdicts[0] is not Verdict.NORMAL and factor < 1:
            found.factor[0] = np.fmax(found.factor[0], factor)
        return found

    @np.errstate(all="ignore")
    def scaled(self, factor: float, start_pu: Complexes) -> Complexes | None:
        """Return the typical scenario's voltages with a factor on every P and Q, or None."""
        start = np.append(np.angle(start_pu), np.abs(start_pu))[:, None]
        lanes = lanes_of(self._pivoting, self.typical, None, 1, start).first()
        lanes.scale(factor)
        is_solved = self._within_limits(self._pivoting, lanes)[0]
        angle, magnitude_pu = lanes.polar.reshape(2, -1)
        is_solved = is_solved and magnitude_pu.min() > COLLAPSED_PU
        return magnitude_pu * np.exp(1j * angle) if is_solved else None

    def _within_limits(self, newton: LaneNewton, lanes: Lanes) -> Bools:
        if lanes.count > 1 or lanes.range_mvar is None:
            return within_limits(newton, lanes)
        start = lanes.polar.copy()
        if within_limits(newton, lanes)[0]:
            return np.array([True])
        lanes.polar[:] = start
        return np.array([pinned_from_the_start(newton, lanes)])

    def _solution(
        self,
        newton: LaneNewton,
        batch: Batch,
        lanes: Lanes,
        count: int,
        is_final: bool,
        lowest_pu: float = COLLAPSED_PU,
    ) -> AcSolution:
        """Unless it ``is_final``, a scenario that fails gets the verdict None."""
        size, factor = len(batch.grid.nodes), np.full(lanes.count, np.nan)
        reasons = np.full(lanes.count, "", dtype=object)
        settings: Floats = np.empty((0, lanes.count))
        start = lanes.polar
        if is_final:  # What fails is then stepped up from here.
            start = newton.workspace.filled("first", start, *start.shape)
        if batch.controls:
            loop = ControlLoop(newton, lanes, batch.controls, partial(within_limits, newton))
            settings, is_solved, is_settled = loop.run(batch.controls.carried)
            batch.controls.carried[:], reasons[~is_settled] = settings[:, count - 1], _UNSETTLED
            lanes = loop.with_settings(np.arange(lanes.count), settings)
            lanes = replace(lanes, polar=loop.solved_polar)
        else:
            is_solved = is_settled = self._within_limits(newton, lanes)
        is_normal = is_solved & is_settled & self._is_normal(newton, lanes, lowest_pu)

        failed = np.flatnonzero((~is_normal & (reasons == ""))[:count])
        for columns in newton.rows_of(failed) if is_final else ():
            own = replace(lanes.part(columns), polar=start.take(columns, axis=1))
            factor[columns] = stepped_up(newton, own, batch.grid.topology.bus_merge.offset)
            lanes.polar[:, columns], is_reached = own.polar, factor[columns] == 1
            is_wide = is_reached & ~self._is_normal(newton, own, lowest_pu)
            reasons[columns[is_wide]] = "The AC solution that we found has a branch angle over 90°."
            if batch.controls:
                reasons[columns[~is_wide]] = _NONE_AT_REST
            else:
                is_normal[columns] = is_reached & ~is_wide
                if lanes.range_mvar is not None:
                    reasons[columns[~is_reached]] = _NONE_WITHIN_LIMITS
        factor[factor == 1] = np.nan
        verdicts = np.empty(lanes.count, dtype=object)
        verdicts.fill(Verdict.UNDECIDED if is_final else None)
        verdicts[is_normal], lanes.polar[:, ~is_normal] = [Verdict.NORMAL], np.nan
        arrays = {"angle": lanes.polar[:size], "voltage_pu": lanes.polar[size:], "factor": factor}
        arrays |= {"settings": settings, "reasons": reasons}
        arrays = {name: values[..., :count].T for name, values in arrays.items()}
        part = batch if len(batch.snapshots) <= count else batch.part(slice(count))
        found = AcSolution(part, verdicts[:count], **arrays)
        if lanes.removal:
            found.removal = lanes.removal.part(np.arange(count))
        if lanes.removal and not batch.controls:
            found.quick_loading = partial(self._loading, newton, lanes, found)
        return found

    def _is_normal(self, newton: LaneNewton, lanes: Lanes, lowest_pu: float) -> Bools:
        """The angles are not wrapped, so a solution that winds has one far over 90°."""
        size, edge_count = newton.graph.node_count, newton.graph.edge_count
        is_normal = lanes.polar[size:].min(axis=0) > lowest_pu
        if edge_count:
            kernels = NUMPY if lanes.count == 1 else newton.kernels
            delta = newton.workspace.array("delta", edge_count, lanes.count)
            kernels.sine_shares(self._angles.edges, lanes.polar[:size], delta, None)
            if lanes.removal:
                lanes.removal.blank(delta)
            is_normal &= kernels.peaks(delta, self._angles.edges.capacity_mw)[0] < RIGHT_ANGLE
        return is_normal

    def _by_host(self, batch: Batch, outage: Outage | None) -> AcSolution:
        found, solve = AcSolution.empty(batch), self.setup.solve_by_host
        for array in found.arrays().values():
            array[:] = np.nan
        found.removal = outage and Removal.of(batch.grid.topology.graph, [outage], 1)
        found.verdicts[0], found.reasons[0] = Verdict.UNDECIDED, batch.obstacle or _HOST_FAILS
        out = batch.grid.edges[list(outage.edges if outage else ())].tolist()
        if batch.obstacle or not solve or (solved := solve(out)) is None:
            return found
        voltage_pu, power_mva = np.nan_to_num(solved[0], nan=1.0), solved[1]
        angle = self._angles.unwrapped(voltage_pu, outage)
        delta = self._angles.at(angle, found.removal) * ~self.setup.circuit.is_linear
        found.reasons[0] = "The host's solver converges to a collapsed or a wound solution."
        if largest(delta) < RIGHT_ANGLE and np.abs(voltage_pu).min() > COLLAPSED_PU:
            found.verdicts[0] = Verdict.NORMAL
            found.reasons[0] = "The host's own solver found this."
            found.angle[0], found.voltage_pu[0] = angle, np.abs(voltage_pu)
            found.host_power = np.array([[power_mva.real, power_mva.imag]])
        return found

    def _loading(self, newton: LaneNewton, lanes: Lanes, found: AcSolution) -> Floats:
        kernels, work, ratings = newton.kernels, newton.workspace, self.setup.circuit.ratings
        rectangular = work.array("rectangular", *lanes.polar.shape)
        percent = work.array("loading", newton.graph.edge_count, lanes.count)
        kernels.move(lanes.polar, None, rectangular)
        kernels.current_loading(
            newton.graph, self._ports_by_edge, ratings, lanes.polar, rectangular, percent
        )
        share, by_scenario = found.batch.available_rating, percent.T[: len(found.verdicts)]
        return by_scenario if share is None else by_scenario / share

    @cached_property
    def _ports_by_edge(self) -> Floats:
        return np.ascontiguousarray(two_ports(self.setup.circuit).reshape(4, -1).T).view(float)

    @cached_property
    def _pivoting(self) -> LaneNewton:
        """For single scenarios: SuperLU pivots, and needs no compiling."""
        schedule = self.typical.schedule
        assert schedule is not None
        power_mva = np.hypot(self.typical.scheduled_mw, schedule.scheduled_mvar * ~schedule.is_pv)
        slacks = self.typical.grid.topology.slacks
        largest_mva = largest(np.delete(power_mva, slacks))
        return LaneNewton(self.setup.circuit, schedule.shunt_mva, slacks, largest_mva, NUMPY)

    @cached_property
    @np.errstate(all="ignore")
    def _typical_lanes(self) -> tuple[Lanes, bool]:
        """The typical scenario at its solution or else at its estimate, and which of the two."""
        newton, start = self._newton, estimated_start(self.typical, self._angles)
        estimated = lanes_of(newton, self.typical, None, 1, start).first()
        solved = estimated.first()
        if newton.solve(solved)[0] and self._is_normal(newton, solved, COLLAPSED_PU)[0]:
            return solved, True
        return estimated, False

    @property
    def _start(self) -> Floats:
        return self._typical_lanes[0].polar

    @cached_property
    def _newton(self) -> LaneNewton:
        newton = copy.copy(self._pivoting)
        newton.kernels, newton.workspace = kernels_of_kind(self._compiles), Workspace()
        return newton

    @cached_property
    def _anchored(self) -> LaneNewton:
        if self._typical_lanes[1]:
            self._newton.anchor_at(self._typical_lanes[0])
        return self._newton
