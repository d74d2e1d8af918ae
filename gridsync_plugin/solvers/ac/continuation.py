"""Continuation power flow: follows a solution as the factor rises, up to the nose.

Each step is parametrised by the branch angle or the magnitude that moves fastest, so it passes
the nose, where the factor's slope changes sign. Failing to get further proves nothing.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Complexes, Floats, largest
from ..enumeration.clock import Clock
from .jacobian import Polar, Solver

#: Steps are measured by `Polar.motion`.
_LONGEST_STEP, _SHORTEST_STEP = 0.15, 1e-7
_MOST_STEPS, _MOST_CORRECTIONS, _MOST_REFINEMENTS = 300, 6, 12
#: Some schedules have no nose: their voltages rise, or sink, for ever.
_MOST_DECADES = 3


@dataclass(frozen=True, eq=False)
class Curve:
    """Solutions by rising factor."""

    points: list[Floats]
    reaches_nose: bool
    #: How the last point moves with the factor. At the nose it is the right null vector.
    tangent: Floats
    #: λ + jγ by bus. At the nose it is the left null vector, signed to weigh against the schedule.
    multiplier: Complexes

    @property
    def factor(self) -> float:
        return float(self.points[-1][-1])


@dataclass(frozen=True, eq=False)
class _Station:
    point: Floats
    solve: Solver
    #: The point's derivative by the factor.
    tangent: Floats


@dataclass(frozen=True, eq=False)
class _Gauge:
    """The one entry of `Polar.motion` that parametrises a step."""

    polar: Polar
    origin: Floats
    entry: int
    sign: float

    def __call__(self, change: Floats) -> float:
        return self.sign * self.polar.motion(self.origin, change)[self.entry]


def follow(polar: Polar, start: Floats, clock: Clock) -> Curve:
    """Follow the solution from ``start``. If it passes a factor of 1, that is among the points."""
    with np.errstate(all="ignore"):
        here, points, reaches_nose = _station(polar, start), [start], False
        if here is None:
            return Curve(points, False, 0 * start, np.zeros(len(start) // 2, dtype=complex))
        length = _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            motion = polar.motion(here.point, here.tangent)
            is_in_range = largest(np.log10(np.abs(here.point[1::2] / start[1::2]))) < _MOST_DECADES
            if length < _SHORTEST_STEP or not (motion.any() and is_in_range) or clock.has_run_out():
                break
            fastest = int(np.abs(motion).argmax())
            gauge = _Gauge(polar, here.point, fastest, np.sign(motion[fastest]))
            guess = here.point + length / gauge(here.tangent) * here.tangent
            there = _correct(polar, guess, gauge, length, clock)
            if there is not None and gauge(there.tangent) < 0:
                there = _nose(polar, here, there, gauge, clock)
                reaches_nose = there is not None
            passed = None if there is None else _passed_points(polar, here, there, gauge, clock)
            if there is None or passed is None:
                length, reaches_nose = length / 3, False
                continue
            points += passed
            here, length = there, min(1.5 * length, _LONGEST_STEP)
            if reaches_nose:
                break
        return Curve(points, reaches_nose, here.tangent, _multiplier(polar, here))


def _station(polar: Polar, point: Floats) -> _Station | None:
    # Exactly at the nose the Jacobian can be singular to the last digit.
    solve = polar.factorise(point) or polar.factorise(point * (1 + 1e-12))
    if solve is None:
        return None
    tangent = solve(polar.schedule(point), "N")
    tangent[-1] = 1.0
    return _Station(point, solve, tangent) if np.isfinite(tangent).all() else None


def _correct(
    polar: Polar, guess: Floats, gauge: _Gauge | None, reach: float, clock: Clock
) -> _Station | None:
    """Return to the curve with the gauge held, or else the factor, and without straying."""
    point = guess
    for _ in range(_MOST_CORRECTIONS + 1):
        if clock.has_run_out() or (station := _station(polar, point)) is None:
            return None
        mismatch = polar.mismatch(point)
        if polar.is_solution(point, mismatch):
            return station
        change = station.solve(-mismatch, "N")
        if gauge:
            change -= gauge(change) / gauge(station.tangent) * station.tangent
        point = point + change
        if not largest(polar.motion(guess, point - guess)) <= reach:
            return None
    return None


def _nose(
    polar: Polar, before: _Station, after: _Station, gauge: _Gauge, clock: Clock
) -> _Station | None:
    """Find where the factor's slope vanishes, by regula falsi."""
    reach = gauge(after.point - before.point)
    for _ in range(_MOST_REFINEMENTS):
        rising, falling = 1 / gauge(before.tangent), 1 / gauge(after.tangent)
        best = max(before, after, key=lambda station: abs(gauge(station.tangent)))
        span = after.point - before.point
        left_to_gain = min(rising, -falling) ** 2 * gauge(span) / (rising - falling)
        if left_to_gain <= 1e-11 * abs(best.point[-1]):
            return best
        guess = before.point + np.clip(rising / (rising - falling), 1e-3, 1 - 1e-3) * span
        if (between := _correct(polar, guess, gauge, reach, clock)) is None:
            break
        before, after = (between, after) if gauge(between.tangent) > 0 else (before, between)
    return best if left_to_gain <= 1e-7 * abs(best.point[-1]) else None


def _passed_points(
    polar: Polar, here: _Station, there: _Station, gauge: _Gauge, clock: Clock
) -> list[Floats] | None:
    """Return the points that a step adds, or None if it has left the curve."""
    low, high, span = here.point[-1], there.point[-1], there.point - here.point
    if high <= low:
        return [] if there is here else None
    if not low < 1 < high:
        return [there.point]
    # The factor is close to a parabola along the step.
    slope = gauge(span) / gauge(there.tangent)
    bend = max(high - low - slope, 0.0)
    guess = (
        there.point - 2 * (high - 1) / (slope + np.sqrt(slope**2 + 4 * bend * (high - 1))) * span
    )
    guess[-1] = 1.0
    as_given = _correct(polar, guess, None, gauge(span), clock)
    return None if as_given is None else [as_given.point, there.point]


def _multiplier(polar: Polar, station: _Station) -> Complexes:
    """Take one step of inverse iteration, from the right null vector to the left one."""
    right = station.tangent.copy()
    right[2 * polar.equations.reference] = 0.0
    left = station.solve(right / (largest(right[:-1]) or 1.0), "T")[:-1]
    left /= -(left @ polar.schedule(station.point)) or 1.0
    return left[::2] + 1j * left[1::2]
