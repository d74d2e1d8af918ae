"""Asks the package about one case through its public functions, and checks each claim."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csgraph
from support.graphs import pruning_everything

import gridsync_plugin as gs

from .oracles import Oracle

#: The manual's tolerances: on an angle in radians, and on how overfull a cut may be.
_ANGLE = 2e-6
_CUT = 1e-8
_SNAPSHOTS = 100


@dataclass
class Ledger:
    claims: Counter = field(default_factory=Counter)
    false: list[str] = field(default_factory=list)
    #: Outcomes, by whether the grid has negative capacities.
    outcomes: Counter = field(default_factory=Counter)
    seed: int = 0
    #: Is called between the solves of a bisection, which together can take minutes.
    on_progress: Callable[[], object] = lambda: None

    def check(self, kind, holds, *details):
        """``holds`` is one claim, or an array with a claim for each edge."""
        self.claims[kind] += np.size(holds)
        if not np.all(holds):
            self.false.append(f"seed {self.seed}: {kind}: {' '.join(map(str, details))}")


def to_grid(case):
    return gs.Grid.from_edges(
        case.ends, case.capacity, case.injection, case.shift, fixed_angle=case.fixed
    )


class Audit:
    def __init__(self, case, rng, ledger):
        self.case, self.rng, self.ledger, self.check = case, rng, ledger, ledger.check
        self.grid, self.oracle = to_grid(case), Oracle(case)
        self.weakest = np.abs(case.capacity[case.capacity != 0]).min(initial=np.inf)
        self._known = {}

    def run(self):
        usual = self.usual_state()
        if len(usual.winding):
            self.verdict(gs.solve(self.grid, winding=self.rng.integers(-1, 2, len(usual.winding))))
        limits = [1 / (self.oracle.fullest_cut(self.case.injection) or 1)]
        if self.rng.random() < 0.3:
            limits += self.margin()
        near = [limit * (1 + side * self._hair()) for limit in limits for side in (-1, 1)]
        self.series([*near, *limits[-1] * self.rng.uniform(0, 1, 2)])
        self.batch(min(limits) * self.rng.uniform(0.2, 1))
        self.outages()
        self.search(self.rng.choice([1, 0.3, limits[-1] * (1 - self._hair())]))
        for factor in [1, *min(limits) * self.rng.uniform(0, 1, 9)]:
            self.bounds(factor)
        if len(limits) > 1:
            self.brink(limits[1])

    def usual_state(self):
        usual = self.verdict(gs.solve(self.grid))
        self.ledger.outcomes[self.case.is_mixed, str(usual.verdict)] += 1
        return usual

    def verdict(self, state, injection=None):
        injection = self.case.injection if injection is None else injection
        verdict, fullest = state.verdict, self.oracle.fullest_cut(injection)
        if verdict == "infeasible":
            self.check("infeasible", fullest > 1, fullest)
            self._cut(state, injection)
        elif state.solved or "A flow fits" in state.message:
            self.check("a flow fits", fullest <= 1 + _CUT, verdict, fullest)
        if verdict == "no_state":
            self.check("no_state", not self._has_state(injection, state.winding))
        if state.solved:
            self._state(state, injection)
        return state

    def margin(self):
        margin, injection = gs.sync_margin(self.grid), self.case.injection
        fullest = self.oracle.fullest_cut(injection)
        self.check("margin", abs(1 / margin.cut_factor - fullest) <= 1e-6 * fullest, "cut", fullest)
        if not 0 < margin.factor < np.inf:
            return []
        below = margin.factor * (1 - 1e-6) * injection
        state = self.verdict(gs.solve(self.grid.with_injection(below)), below)
        self.check(
            "margin", state.verdict not in ("no_state", "infeasible"), "below", margin.factor
        )
        if margin.certified:
            beyond = margin.factor * (1 + 1e-6) * injection
            self.check(
                "margin", not self._has_state(beyond, state.winding), "beyond", margin.factor
            )
        return [margin.factor]

    def brink(self, limit):
        """Bisect to the last digit for the boldest claims, on either side of where a state ends."""

        def grid(factor):
            self.ledger.on_progress()
            return self.grid.with_injection(factor * self.case.injection)

        low, high = limit * (1 - 1e-6), limit * (1 + 1e-6)
        factors = []
        for kinds in (["normal"], ["normal", "boundary"], ["normal", "boundary", "undecided"]):
            if gs.solve(grid(low)).verdict in kinds:
                last, low = _bisect(
                    lambda at, kinds=kinds: gs.solve(grid(at)).verdict in kinds, low, high
                )
                factors += [last, low]
        if factors:
            self.series(factors)
            self.search(self.rng.choice(factors), " at the brink")
        self.bounds(
            _bisect(lambda at: gs.dc_error_bounds(grid(at)).proves_normal_state, 0, high)[0]
        )

    def series(self, factors):
        rows = np.outer(self.rng.permutation(factors), self.case.injection)
        result = gs.solve_series(self.grid, rows)
        for row, verdict, flow in zip(rows, result.verdict, result.flow.to_numpy(), strict=True):
            state = self.verdict(gs.solve(self.grid.with_injection(row)), row)
            self.check("series", verdict == state.verdict, verdict, state.verdict)
            if state.solved:
                self.check("series", self._is_near(flow, state.flow.to_numpy()).all(), "flows")

    def batch(self, factor):
        """Many snapshots that the fast path should settle go straight to the oracle."""
        top = factor * self.case.injection
        if gs.solve(self.grid.with_injection(top)).verdict != "normal":
            return
        rows = (
            top
            * self.rng.uniform(0.5, 1, (_SNAPSHOTS, 1))
            * self.rng.uniform(0.9, 1, (_SNAPSHOTS, len(top)))
        )
        for island in map(np.flatnonzero, _islands(self.case)):
            rows[:, island[0]] = -rows[:, island[1:]].sum(axis=1)
        result, zero = gs.solve_series(self.grid, rows), np.zeros(len(gs.cycle_basis(self.grid)))
        tables = (result.verdict, result.angle.to_numpy(), result.flow.to_numpy())
        for row, verdict, angle, flow in zip(rows, *tables, strict=True):
            if verdict == "normal":
                delta = angle[self.oracle.start] - angle[self.oracle.end] - self.case.shift
                truth = self.oracle.solve(
                    row, self._winding(zero), (delta + np.pi) % math.tau - np.pi
                )
                if truth is not None or not self.case.is_mixed:
                    self.check("normal in a batch", truth.reserve > 0)
                    self.check("flows in a batch", self._is_near(flow, truth.flow).all())

    def outages(self):
        count = len(self.case.ends)
        lost = [[edge] for edge in self.rng.permutation(count)[:3]]
        lost += [self.rng.permutation(count)[:size] for size in (2, 3) if size < count]
        table = gs.screen_outages(self.grid, outages=[list(self.grid.edges[each]) for each in lost])
        for edges, row in zip(lost, table.itertuples(), strict=True):
            left = self.case.without(edges)
            is_split = len(_islands(left)) > len(_islands(self.case))
            self.check("outage", (row.verdict == "islanded") == is_split, edges, row.verdict)
            if not is_split:
                audit = Audit(left, self.rng, self.ledger)
                state = audit.verdict(gs.solve(audit.grid))
                self.check(
                    "outage", row.verdict == state.verdict, edges, row.verdict, state.verdict
                )
                if state.solved:
                    miss = math.radians(row.max_angle_degree) - state.edge_angle.abs().max()
                    self.check("outage", abs(miss) < _ANGLE, edges, "angle", miss)

    def search(self, factor, place=""):
        injection, degrees = (
            factor * self.case.injection,
            float(self.rng.choice([90, 90, 89.999, 65])),
        )
        with pruning_everything(self.rng.integers(3)):
            states = gs.normal_states(
                self.grid.with_injection(injection), max_angle_degree=degrees, time_limit_s=None
            )
        outcome = "complete" if states.complete else "incomplete"
        self.ledger.outcomes[self.case.is_mixed, outcome + place] += 1
        listed = [self.verdict(state, injection).edge_angle.to_numpy() for state in states]
        for number, (state, delta) in enumerate(zip(states, listed, strict=True)):
            is_new = all(np.abs(delta - other).max() > _ANGLE for other in listed[:number])
            is_inside = np.abs(delta).max() < math.radians(degrees)
            self.check("listed state", state.verdict == "normal" and is_inside and is_new, number)
        if states.complete:
            missed = [
                each
                for each in self._states(injection)
                if each.reserve > math.radians(90 - degrees) + _ANGLE
                and not any(np.abs(each.delta - delta).max() < 10 * _ANGLE for delta in listed)
            ]
            self.check("complete", not missed and states.count == len(listed), factor, missed)

    def bounds(self, factor):
        injection = factor * self.case.injection
        grid = self.grid.with_injection(injection)
        bounds = gs.dc_error_bounds(grid)
        if not np.isfinite(bounds.projected_bound):
            return
        state = gs.solve(grid)
        truth = self._polished(state, injection) if state.solved else None
        covered = re.search(r"stay within ([\d.]+)°", bounds.message)
        is_covered = truth is not None and truth.reserve > 0
        if is_covered and covered:
            is_covered = self._negative_degrees(truth.delta) < float(covered[1])
        if bounds.proves_normal_state:
            self.check("bounds prove a state", is_covered, factor, state.verdict)
        if not is_covered:
            return
        table = {name: column.to_numpy() for name, column in bounds.branches.items()}
        error = truth.flow - table["linear_mw"]
        slack = 1e-13 * np.abs(truth.flow) + 1e-9 * self.weakest + self._shift_rounding_mw
        is_inside = (table["lower_mw"] - slack <= truth.flow) & (
            truth.flow <= table["upper_mw"] + slack
        )
        self.check("range of a flow", is_inside, factor, truth.flow, table)
        self.check("bound on a flow", np.abs(error) <= table["bound_mw"] + slack, factor, error)
        error = np.sign(error) * (np.abs(error) - slack * np.sign(self.case.capacity)).clip(min=0)
        norm = math.sqrt(max(0, math.fsum(error**2 / self.case.capacity)))
        self.check(
            "bound on the norm", norm <= bounds.projected_bound <= bounds.norm_bound, factor, norm
        )

    def _state(self, state, injection):
        delta, truth = state.edge_angle.to_numpy(), self._polished(state, injection)
        self.check("winding", self.oracle.winding(delta) == self._winding(state.winding))
        if truth is None:  # Where capacities cancel, the last digit of a shift can decide.
            flow = self.case.capacity * np.sin(delta)
            miss = (injection - self.grid.incidence @ flow)[self.oracle.free]
            scale = (abs(self.grid.incidence) @ np.abs(flow))[self.oracle.free] + self.weakest
            is_exact = self.case.is_mixed and (abs(miss) < 1e-15 * scale).all()
            self.check("singular state", is_exact, state.verdict, delta, miss)
            return
        holds = truth.reserve > 0 if state.verdict == "normal" else abs(truth.reserve) < _ANGLE
        self.check(str(state.verdict), holds, truth.reserve)
        is_right = np.abs(delta - truth.delta).max() < _ANGLE
        is_right &= self._is_near(state.flow.to_numpy(), truth.flow).all()
        self.check(
            "angles and flows", is_right, delta - truth.delta, state.flow.to_numpy() - truth.flow
        )
        if self.case.is_mixed and state.certified and self.rng.random() < 0.3:
            rivals = [
                each
                for each in self._states(injection)
                if each.winding == truth.winding
                and self._negative_degrees(each.delta) < state.certified_angle_degree
                and np.abs(each.delta - truth.delta).max() > _ANGLE
            ]
            self.check("unique", not rivals, rivals)

    def _cut(self, state, injection):
        inside = np.isin(range(len(injection)), state.cut.nodes)
        crossing = inside[self.oracle.start] != inside[self.oracle.end]
        told = [state.cut.demand_mw, state.cut.capacity_mw]
        true = [abs(math.fsum(injection[inside])), np.abs(self.case.capacity[crossing]).sum()]
        is_free = not inside[list(self.case.fixed)].any()
        self.check(
            "cut", is_free and true[0] > true[1] and np.allclose(told, true, 1e-12, 0), told, true
        )

    def _has_state(self, injection, winding):
        own = self._winding(winding)
        if self.case.is_mixed:
            return any(each.winding == own for each in self._states(injection))
        return self.oracle.solve(injection, own).reserve > 0

    def _states(self, injection):
        key = injection.tobytes()
        if key not in self._known:
            self._known[key] = self.oracle.states(injection, self.rng)
        return self._known[key]

    def _polished(self, state, injection):
        delta = state.edge_angle.to_numpy()
        start = injection, self.oracle.winding(delta), delta
        # With mixed signs a rising tail can fold the equations at 90°. The sine itself is flat.
        return self.oracle.solve(*start) or self.oracle.solve(*start, tail=0)

    def _winding(self, winding):
        """Translate a winding vector by the DC flow of an idle grid, which always exists."""
        key = tuple(winding)
        if key not in self._known:
            state = gs.solve(self._plain_grid, method="linear", winding=winding)
            self._known[key] = self.oracle.winding(state.edge_angle.to_numpy())
        return self._known[key]

    @cached_property
    def _plain_grid(self):
        return to_grid(replace(self.case.scaled(0), capacity=1.0 * (self.case.capacity != 0)))

    @cached_property
    def _shift_rounding_mw(self):
        """The last digit of a shift drives this much around a loop of stiff edges."""
        sizes = np.abs([*self.case.shift, *self.case.fixed.values()])
        return 1e-15 * sizes.sum() * np.abs(self.case.capacity)

    def _is_near(self, flow, true):
        return np.abs(flow - true) <= 1e-6 * (np.abs(true) + self.weakest) + self._shift_rounding_mw

    def _negative_degrees(self, delta):
        is_negative = (self.case.capacity < 0) & (self.oracle.start != self.oracle.end)
        is_negative &= ~np.isin([self.oracle.start, self.oracle.end], list(self.case.fixed)).all(
            axis=0
        )
        return math.degrees(np.abs(delta[is_negative]).max(initial=0))

    def _hair(self):
        return self.rng.choice([0, 1e-12, 5e-9, 1e-7, 3e-6, 1e-4, 1e-2])


def _bisect(holds, low, high):
    """Return two neighbouring floats, of which the first is as ``low`` and the second not."""
    for _ in range(60):
        if not low < (middle := (low + high) / 2) < high:
            break
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low, high


def _islands(case):
    """Return a row for each island, which marks its nodes."""
    start, end = np.transpose(case.ends)[:, case.capacity != 0]
    links = coo_array((np.ones(len(start)), (start, end)), shape=(len(case.injection),) * 2)
    count, island = csgraph.connected_components(links, directed=False)
    return island == np.arange(count)[:, None]
