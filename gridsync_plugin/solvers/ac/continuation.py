"""Continuation power flow: follows a solution as the factor rises, up to the nose.

Each step is parametrised by the branch angle or the magnitude that moves fastest, so it passes
the nose, where the factor's slope changes sign. Failing to get further proves nothing.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Complexes, Floats, largest
from ...parallel import Clock
from .jacobian import Polar, Solver
from .newton import newton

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
    #: λ + jγ by bus. At the nose it is the left null vector, scaled to (λ, γ) · Sbus = −1.
    multiplier: Complexes

    @property
    def factor(self) -> float:
        return float(self.points[-1][-1])


@dataclass(frozen=True, eq=False)
class _CurvePoint:
    point: Floats
    solve: Solver
    #: The point's derivative by the factor.
    tangent: Floats


@dataclass(frozen=True, eq=False)
class _Parameter:
    """The continuation parameter: the branch angle or the magnitude that a step holds fixed."""

    polar: Polar
    origin: Floats
    entry: int
    sign: float

    def __call__(self, change: Floats) -> float:
        return self.sign * self.polar.motion(self.origin, change)[self.entry]


def follow(polar: Polar, start: Floats, clock: Clock) -> Curve:
    """Follow the solution from ``start``. If it passes a factor of 1, that is among the points."""
    with np.errstate(all="ignore"):
        here, points, reaches_nose = _curve_point(polar, start), [start], False
        if here is None:
            return Curve(points, False, 0 * start, np.zeros(len(start) // 2, dtype=complex))
        length = _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            motion = polar.motion(here.point, here.tangent)
            is_in_range = largest(np.log10(np.abs(here.point[1::2] / start[1::2]))) < _MOST_DECADES
            if length < _SHORTEST_STEP or not (motion.any() and is_in_range) or clock.has_run_out():
                break
            fastest = int(np.abs(motion).argmax())
            parameter = _Parameter(polar, here.point, fastest, np.sign(motion[fastest]))
            guess = here.point + length / parameter(here.tangent) * here.tangent
            there = _correct(polar, guess, parameter, length, clock)
            if there is not None and parameter(there.tangent) < 0:
                there = _nose(polar, here, there, parameter, clock)
                reaches_nose = there is not None
            passed = None if there is None else _passed_points(polar, here, there, parameter, clock)
            if there is None or passed is None:
                length, reaches_nose = length / 3, False
                continue
            points += passed
            here, length = there, min(1.5 * length, _LONGEST_STEP)
            if reaches_nose:
                break
        return Curve(points, reaches_nose, here.tangent, _multiplier(polar, here))


def _curve_point(polar: Polar, point: Floats) -> _CurvePoint | None:
    # Exactly at the nose the Jacobian can be singular to the last digit.
    solve = polar.factorise(point) or polar.factorise(point * (1 + 1e-12))
    if solve is None:
        return None
    tangent = _tangent(polar, point, solve)
    return _CurvePoint(point, solve, tangent) if np.isfinite(tangent).all() else None


def _correct(
    polar: Polar, guess: Floats, parameter: _Parameter | None, reach: float, clock: Clock
) -> _CurvePoint | None:
    """Return to the curve with the parameter held, or else the factor, and without straying."""

    def with_parameter_held(point: Floats, change: Floats, solve: Solver) -> Floats:
        if parameter:
            tangent = _tangent(polar, point, solve)
            change = change - np.divide(parameter(change), parameter(tangent)) * tangent
        is_near = largest(polar.motion(guess, point + change - guess)) <= reach
        return change if is_near else change * np.nan

    point = newton(polar, guess, _MOST_CORRECTIONS, clock, with_parameter_held)
    return None if point is None else _curve_point(polar, point)


def _tangent(polar: Polar, point: Floats, solve: Solver) -> Floats:
    tangent = solve(polar.schedule(point), "N")
    tangent[-1] = 1.0
    return tangent


def _nose(
    polar: Polar, before: _CurvePoint, after: _CurvePoint, parameter: _Parameter, clock: Clock
) -> _CurvePoint | None:
    """Find where the factor's slope vanishes, by regula falsi."""
    reach = parameter(after.point - before.point)
    for _ in range(_MOST_REFINEMENTS):
        rising, falling = 1 / parameter(before.tangent), 1 / parameter(after.tangent)
        best = max(before, after, key=lambda solved: abs(parameter(solved.tangent)))
        span = after.point - before.point
        left_to_gain = min(rising, -falling) ** 2 * parameter(span) / (rising - falling)
        if left_to_gain <= 1e-11 * abs(best.point[-1]):
            return best
        guess = before.point + np.clip(rising / (rising - falling), 1e-3, 1 - 1e-3) * span
        if (between := _correct(polar, guess, parameter, reach, clock)) is None:
            break
        before, after = (between, after) if parameter(between.tangent) > 0 else (before, between)
    return best if left_to_gain <= 1e-7 * abs(best.point[-1]) else None


def _passed_points(
    polar: Polar, here: _CurvePoint, there: _CurvePoint, parameter: _Parameter, clock: Clock
) -> list[Floats] | None:
    """Return the points that a step adds, or None if it has left the curve."""
    low, high, span = here.point[-1], there.point[-1], there.point - here.point
    if high <= low:
        return [] if there is here else None
    if not low < 1 < high:
        return [there.point]
    # The factor is close to a parabola along the step.
    slope = parameter(span) / parameter(there.tangent)
    bend = max(high - low - slope, 0.0)
    back = 2 * (high - 1) / (slope + np.sqrt(slope**2 + 4 * bend * (high - 1)))
    guess = there.point - back * span
    guess[-1] = 1.0
    as_given = _correct(polar, guess, None, parameter(span), clock)
    return None if as_given is None else [as_given.point, there.point]


def _multiplier(polar: Polar, solved: _CurvePoint) -> Complexes:
    """Take one step of inverse iteration, from the right null vector to the left one."""
    right = solved.tangent.copy()
    right[2 * polar.equations.reference] = 0.0
    left = solved.solve(right / (largest(right[:-1]) or 1.0), "T")[:-1]
    left /= -(left @ polar.schedule(solved.point)) or 1.0
    return left[::2] + 1j * left[1::2]
