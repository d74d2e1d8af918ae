"""The loops around Newton: reactive limits, controllers, and stepping up the load."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...linalg.arrays import Bools, Floats, Ints
from ...network.controls import Controls
from ...network.ybus import COLLAPSED_PU, two_ports
from .lanes import LaneNewton, Lanes

#: pandapower's limit on the rounds of its controllers.
_MOST_ROUNDS = 30
#: A setting that moves by less than this does not call for another sweep.
_SAME_SETTING = 1e-7
_SWEEPS_REMEMBERED = 6
#: The load factor of a failure is found to this share of itself.
_FACTOR_RESOLUTION = 1e-3


def within_limits(newton: LaneNewton, lanes: Lanes, at_anchor: bool = True) -> Bools:
    """Solve in place, with the reactive limits if the scenarios have any, by pandapower's rule.

    All PV buses hold their voltage first. Each round then turns every one that is beyond a limit
    into a PQ bus at that limit, and none is ever released.
    """
    is_solved, size = newton.solve(lanes, at_anchor), newton.graph.node_count
    waiting = [(np.arange(lanes.count), lanes)] * (lanes.range_mvar is not None)
    while waiting:
        columns, own = waiting.pop()
        assert own.range_mvar is not None
        added_mvar = -newton.mismatch_mva(own)[size:]
        allowed_mvar = added_mvar.clip(*own.range_mvar)
        is_beyond = (allowed_mvar != added_mvar) & (own.is_equation[size:] == 0)
        distinct = np.unique(columns, return_index=True)[1]
        must_pin = is_beyond.any(axis=0) & is_solved[columns]
        for some in newton.rows_of(distinct[must_pin[distinct]]):
            pinned = own.part(some)
            pinned.schedule_mva[size:] += np.where(is_beyond, allowed_mvar, 0.0)[:, some]
            pinned.is_equation[size:] += is_beyond[:, some]
            is_solved[columns[some]] = newton.solve(pinned, at_anchor=False)
            lanes.polar[:, columns[some]] = pinned.polar
            waiting.append((columns[some], pinned))
    return is_solved


def pinned_from_the_start(newton: LaneNewton, lanes: Lanes) -> bool:
    """Solve one scenario whose set points cannot all be held, with its limits from the start.

    The result counts if each pinned generator leaves its voltage on the side that it should.
    """
    assert lanes.range_mvar is not None
    size, own = newton.graph.node_count, lanes.first()
    added_mvar = -newton.mismatch_mva(own)[size:]
    lacking_mvar = (added_mvar - added_mvar.clip(*lanes.range_mvar)) * (own.is_equation[size:] == 0)
    own.schedule_mva[size:] += (added_mvar - lacking_mvar) * (lacking_mvar != 0)
    own.is_equation[size:] += lacking_mvar != 0
    if not (lacking_mvar.any() and within_limits(newton, own, at_anchor=False)[0]):
        return False
    if ((own.polar - lanes.polar)[size:] * lacking_mvar > 0).any():
        return False
    lanes.polar[:] = own.polar
    return True


def stepped_up(newton: LaneNewton, lanes: Lanes, no_load_angle: Floats) -> Floats:
    """Raise a factor on every P and Q towards 1, from the voltages in ``lanes``.

    Return the highest factor that was solved, or NaN, and leave its solution in ``lanes``.
    """
    size, start_pu = newton.graph.node_count, lanes.polar[newton.graph.node_count :].copy()
    start_angle = lanes.polar[:size] - no_load_angle[:, None]
    factor, step = np.zeros(lanes.count), np.full(lanes.count, 0.5)
    while len(live := np.flatnonzero((factor < 1) & (step > _FACTOR_RESOLUTION * factor + 1e-6))):
        for columns in newton.rows_of(live):
            trial, own = np.minimum(factor + step, 1.0)[columns], lanes.part(columns)
            scaled_angle = no_load_angle[:, None] + trial * start_angle[:, columns]
            np.copyto(own.polar[:size], scaled_angle, where=factor[columns] == 0)
            np.copyto(own.polar[size:], start_pu[:, columns], where=own.is_equation[size:] == 0)
            own.scale(trial)
            is_solved = within_limits(newton, own, at_anchor=False)
            is_solved &= own.polar[size:].min(axis=0) > COLLAPSED_PU
            lanes.polar[:, columns[is_solved]] = own.polar[:, is_solved]
            step[columns] = np.where(is_solved, step[columns], (trial - factor[columns]) / 2)
            factor[columns[is_solved]] = trial[is_solved]
    return np.where(factor > 0, factor, np.nan)


@dataclass(frozen=True, eq=False)
class ControlLoop:
    """Runs the controllers on a block. ``lanes`` are its scenarios without them."""

    newton: LaneNewton
    lanes: Lanes
    controls: Controls
    #: Solves some scenarios in place, and tells which it has solved.
    flow: Callable[[Lanes], Bools]

    def run(self, carried: Floats) -> tuple[Floats, Bools, Bools]:
        """Return the final settings, which scenarios are solved, and which have come to rest.

        A snapshot starts from the settings that the one before has left. So all run at once on a
        guess of those, and again where the guess was wrong, until it is right everywhere. Each
        sweep settles at least one more snapshot.
        """
        given, count = self.controls.by_snapshot[:, 0].T, self.lanes.count
        start, end = np.full((2, *given.shape), np.nan)
        is_solved, is_settled = np.zeros((2, count), dtype=bool)
        outcome = end, is_solved, is_settled, self.solved_polar
        earlier: deque[tuple[Floats, list[Any]]] = deque(maxlen=_SWEEPS_REMEMBERED)
        while True:
            left = np.column_stack([carried, np.where(end != start, end, given)[:, :-1]])
            guess = np.where(np.isnan(given), _filled_forward(left), given)
            is_wrong = ~(np.abs(guess - start) <= _SAME_SETTING).all(axis=0)
            if not is_wrong.any():
                return end, is_solved, is_settled
            start[:, is_wrong] = end[:, is_wrong] = guess[:, is_wrong]
            # A tap goes back and forth, so most snapshots have been solved from this start before.
            for own_start, own_outcome in earlier:
                is_known = is_wrong & (np.abs(guess - own_start) <= _SAME_SETTING).all(axis=0)
                for values, known in zip(outcome, own_outcome, strict=True):
                    np.copyto(values, known, where=is_known)
                is_wrong &= ~is_known
            if is_wrong.any():
                self._settle(np.flatnonzero(is_wrong), end, is_solved, is_settled)
                earlier.append((start.copy(), [values.copy() for values in outcome]))

    def with_settings(self, columns: Ints, settings: Floats) -> Lanes:
        own = self.lanes.part(columns)
        edges, branches = self.controls.tapped(settings[:, columns])
        scheduled = self.controls.by_snapshot[columns, 1].T
        self.controls.add_infeed(settings[:, columns] - scheduled, own.schedule_mva)
        if branches is None:
            return own
        change = two_ports(branches) - self.newton.two_ports[:, :, edges, None]
        changed = np.repeat(edges[:, None], len(columns), axis=1)
        if own.removal and own.changed_edges is not None and own.change is not None:
            change *= ~((changed[:, None] == own.removal.edges) & own.removal.is_real).any(axis=1)
            changed = np.vstack([own.changed_edges, changed])
            change = np.concatenate([own.change, change], axis=2)
        return replace(own, changed_edges=changed, change=change)

    def _settle(self, columns: Ints, settings: Floats, is_solved: Bools, is_settled: Bools) -> None:
        size, removal = self.newton.graph.node_count, self.lanes.removal
        is_pq = self.lanes.is_equation[size:] > 0

        def solve(columns: Ints) -> None:
            for some in self.newton.rows_of(columns):
                own = self.with_settings(some, settings)
                is_solved[some] = solved = self.flow(own)
                voltage_pu[:, some] = own.polar[size:]
                self.solved_polar[:, some] = own.polar
                # The next round starts from here, but with the PV buses at their set points.
                kept = some[solved]
                self.lanes.polar[:size, kept] = own.polar[:size, solved]
                start_pu = self.lanes.polar[size:, kept]
                self.lanes.polar[size:, kept] = np.where(
                    is_pq[:, kept], own.polar[size:, solved], start_pu
                )

        voltage_pu = np.empty((size, self.lanes.count))
        solve(columns)
        is_settled[columns] = True
        for level in sorted({control.level for control, _ in self.controls}):
            live = columns
            for _ in range(_MOST_ROUNDS + 1):
                live = live[is_solved[live]]
                seen_pu, acts = voltage_pu[:, live], np.zeros(len(live), dtype=bool)
                if removal and removal.is_live is not None:
                    seen_pu[~removal.is_live[:, live]] = np.nan
                for control, rows in self.controls:
                    if control.level == level and len(live):
                        target = self.controls.by_snapshot[live, 2, rows].T
                        must_act, after = control.check(settings[rows, live], seen_pu, target)
                        settings[rows, live[must_act]] = after[:, must_act]
                        acts |= must_act
                if not len(live := live[acts]):
                    break
                solve(live)
            is_settled[live] = False

    @cached_property
    def solved_polar(self) -> Floats:
        return np.empty(self.lanes.polar.shape)


def _filled_forward(values: Floats) -> Floats:
    last_known = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    return np.take_along_axis(values, np.maximum.accumulate(last_known, axis=1), axis=1)
