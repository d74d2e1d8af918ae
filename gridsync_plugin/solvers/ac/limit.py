"""Closes in on the largest factor: solutions from below, and proofs from above."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Complexes, Floats, largest
from ..enumeration.clock import Clock
from .continuation import Curve, follow
from .jacobian import Polar
from .proofs import Proof, Prover
from .starts import no_load_voltages, solve_from_afar

#: Where else to look for a first solution, if there is none at 0 or at 1.
_OTHER_FACTORS = (0.5, 0.8, 0.2, 0.05, 0.95, 1e-3)
#: A proof this close to a solution ends the search. Within the second, no cap is worth assuming.
_EXACT, _CLOSE = 1.001, 1.1
#: The cap on voltages, for grids that need one. It stays well above every solution found.
_CAP_PU, _CAP_HEADROOM = 1.5, 1.2


@dataclass(frozen=True, eq=False)
class Solutions:
    #: The curve that reaches furthest, if any solution was found.
    curve: Curve | None
    #: The usual solution at a factor of 1, as far as one was found.
    as_given: Floats | None
    no_load_pu: Complexes


def find_solutions(polar: Polar, known: Floats | None, clock: Clock) -> Solutions:
    """Follow the solution from no load. ``known`` is one at a factor of 1, perhaps unusual."""
    equations, curves = polar.equations, []
    starts_pu = no_load_voltages(equations)
    if not equations.binding_mva.any():
        only = known if known is not None else solve_from_afar(polar, starts_pu, 1.0, clock)
        return Solutions(None, only, starts_pu[1])

    # A grid that needs its load, to draw down its voltages or to feed its losses, has none at 0.
    if (unloaded := solve_from_afar(polar, starts_pu, 0.0, clock.share(0.3))) is not None:
        curves.append(follow(polar, unloaded, clock))
    followed = [point for curve in curves for point in curve.points if point[-1] == 1]
    found = [known, None if followed else solve_from_afar(polar, starts_pu, 1.0, clock.share(0.5))]
    candidates = followed + [point for point in found if point is not None]
    for point in candidates[len(followed) :]:
        if not any(is_same(polar, point, other) for other in followed):
            curves.append(follow(polar, point, clock))
            followed.append(point)
    for factor in _OTHER_FACTORS:
        if not curves and (light := solve_from_afar(polar, starts_pu, factor, clock)) is not None:
            curves.append(follow(polar, light, clock))
            candidates = [point for point in curves[0].points if point[-1] == 1]
    # Two branches meet at one nose. The earlier curve is the upper one.
    furthest = max((curve.factor for curve in curves), default=0.0)
    return Solutions(
        next((curve for curve in curves if curve.factor >= furthest * (1 - 1e-7)), None),
        min(
            candidates, key=lambda each: equations.series_mva(polar.voltage_pu(each)), default=None
        ),
        starts_pu[1],
    )


def is_same(polar: Polar, point: Floats, other: Floats) -> bool:
    return largest(np.abs(polar.voltage_pu(point) - polar.voltage_pu(other))) < 1e-4


def find_proof(polar: Polar, solutions: Solutions, clock: Clock) -> Proof | None:
    """Return the tightest proof. The schedule must not depend on the voltage."""
    if not polar.equations.binding_mva.any():
        return None
    reached = solutions.curve.factor if solutions.curve else 0.0
    best: Proof | None = None
    with np.errstate(all="ignore"):
        for good_enough, proof in _attempts(polar, solutions, clock):
            if proof and (best is None or proof.factor < best.factor):
                best = proof
            is_decided = reached >= 1 or (best is not None and best.factor < 1)
            if best and is_decided and best.factor <= good_enough * reached:
                break
    return best


def _attempts(
    polar: Polar, solutions: Solutions, clock: Clock
) -> Iterator[tuple[float, Proof | None]]:
    """Yield the cheapest first, each with how close the best so far must be to stop there."""
    prover, curve = Prover(polar.equations, solutions.no_load_pu, clock), solutions.curve
    known_pu, unit_factor, highest_pu = solutions.no_load_pu, 1.0, 1.0
    if curve:
        highest_pu = max(point[1::2].max() for point in curve.points)
    if curve and curve.reaches_nose:
        known_pu, unit_factor = polar.voltage_pu(curve.points[-1]), curve.factor
        for reduced in (False, True):
            yield _EXACT, prover.at_nose(known_pu, curve.multiplier, reduced)
    yield _CLOSE, prover.by_cone(known_pu, unit_factor, np.inf)
    # Without a nose, nothing shows at which voltages the grid's solutions lie.
    if curve and curve.reaches_nose:
        cap_pu = max(_CAP_PU, np.ceil(10 * _CAP_HEADROOM * highest_pu) / 10)
        yield _CLOSE, prover.by_cone(known_pu, unit_factor, cap_pu)
