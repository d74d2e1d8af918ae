"""Closes in on the largest factor: solutions from below, and proofs from above."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...linalg.arrays import Complexes, Floats, largest
from ...network.ac_equations import AcEquations
from ...network.batch import Batch, Outage
from ...network.model import Network
from ...parallel import Clock
from .continuation import Curve, follow
from .jacobian import Polar
from .multipliers import Proof, Prover
from .newton import no_load_voltages, solve_from_afar

#: Where else to look for a first solution, if there is none at 1 and no plain one at 0.
_OTHER_FACTORS = (0.5, 0.8, 0.2, 0.05, 0.95, 1e-3)
#: A proof this close to a solution ends the search.
_EXACT = 1.001
#: The cap on voltages, for each 2 pu that the curve reaches. It only ever absorbs rounding.
_CAP_PU = 10.0
#: Voltages at no load outside these mean that charging rules the grid, which then has many curves.
_PLAIN_PU = (0.7, 1.3)


@dataclass(frozen=True, eq=False)
class AcSolutions:
    #: The curve that reaches furthest, if any solution was found.
    curve: Curve | None
    #: The usual solution at a factor of 1, as far as one was found.
    as_given: Floats | None
    no_load_pu: Complexes


def find_solutions(polar: Polar, known: Floats | None, clock: Clock) -> AcSolutions:
    """Follow the solution from no load. ``known`` is one at a factor of 1, perhaps unusual."""
    equations, curves = polar.equations, []
    starts_pu = no_load_voltages(equations)
    if not equations.binding_mva.any():
        only = known if known is not None else solve_from_afar(polar, starts_pu, 1.0, clock)
        return AcSolutions(None, only, starts_pu[1])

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
    is_plain = unloaded is not None and _is_within(unloaded[1::2], *_PLAIN_PU)
    for factor in () if is_plain else _OTHER_FACTORS:
        other = None if candidates else solve_from_afar(polar, starts_pu, factor, clock)
        if other is not None:
            curves.append(follow(polar, other, clock))
            candidates = [point for point in curves[-1].points if point[-1] == 1]
    # Two branches meet at one nose. The earlier curve is the upper one.
    furthest = max((curve.factor for curve in curves), default=0.0)
    curve = next((curve for curve in curves if curve.factor >= furthest * (1 - 1e-7)), None)
    candidates.sort(key=lambda point: equations.series_mva(polar.voltage_pu(point)))
    return AcSolutions(curve, candidates[0] if candidates else None, starts_pu[1])


def _is_within(values: Floats, low: float, high: float) -> bool:
    return bool(low < values.min() <= values.max() < high)


def is_same(polar: Polar, point: Floats, other: Floats) -> bool:
    return largest(np.abs(polar.voltage_pu(point) - polar.voltage_pu(other))) < 1e-4


def find_proof(
    polar: Polar, solutions: AcSolutions, clock: Clock, enough: float = 0.0
) -> Proof | None:
    """Return the tightest proof, or the first under ``enough``.

    The schedule must not depend on the voltage.
    """
    if not polar.equations.binding_mva.any():
        return None
    reached = solutions.curve.factor if solutions.curve else 0.0
    best: Proof | None = None
    with np.errstate(all="ignore"):
        for proof in _attempts(polar, solutions, clock):
            if proof and (best is None or proof.factor < best.factor):
                best = proof
            is_decided = reached >= 1 or (best is not None and best.factor < 1)
            if best and is_decided and (best.factor <= _EXACT * reached or best.factor < enough):
                break
    return best


def _attempts(polar: Polar, solutions: AcSolutions, clock: Clock) -> Iterator[Proof | None]:
    """Yield the cheapest first."""
    prover, curve = Prover(polar.equations, solutions.no_load_pu, clock), solutions.curve
    if curve and curve.reaches_nose:
        nose_pu = polar.voltage_pu(curve.points[-1])
        for reduced in (False, True):
            yield prover.at_nose(nose_pu, curve.multiplier, reduced)
        highest_pu = max(point[1::2].max() for point in curve.points)
        yield prover.by_cone(nose_pu, curve.factor, _CAP_PU * np.ceil(highest_pu / 2))
    else:  # Nothing shows at which voltages the solutions lie, so no cap is safe.
        yield prover.by_cone(solutions.no_load_pu, 1.0, np.inf)


def follow_to_the_limit(
    batch: Batch, outage: Outage | None, clock: Clock
) -> tuple[Complexes | None, float, str]:
    """Return one scenario's usual solution, the highest factor solved, and the proof of none."""
    assert batch.ac is not None
    assert batch.schedule is not None
    circuit, schedule = batch.ac.circuit, batch.schedule
    is_live = np.ones(len(batch.grid.nodes), dtype=bool)
    is_kept = np.ones(len(circuit.edges), dtype=bool)
    if outage:
        is_live[outage.dead_nodes], is_kept[list(outage.edges)] = False, False
    share = batch.slack_share(is_live[:, None])
    # A node without supply stands alone, and so is its own slack.
    circuit = circuit.keep(is_kept & is_live[circuit.graph.start])
    network = Network(
        replace(circuit, fixed_angle=batch.grid.topology.fixed_angle),
        batch.scheduled_mw + schedule.shunt_mva.real,
        schedule.shunt_mva,
        schedule.is_pv,
        schedule.set_point_pu,
        schedule.scheduled_mvar,
        schedule.constant_current_mva,
        schedule.constant_impedance_mva,
        slack_weight=None if share is None else share.T,
    )
    polar = Polar(equations := AcEquations.of(network, share is not None))
    solutions = find_solutions(polar, None, clock.share(0.6))
    factor = solutions.curve.factor if solutions.curve else np.nan
    if solutions.as_given is not None:
        return equations.at_nodes(polar.voltage_pu(solutions.as_given)), np.nan, ""
    is_constant = not equations.scheduled_mva[1:].any()
    proof = find_proof(polar, solutions, clock, enough=1.0) if is_constant else None
    if proof is None or not proof.factor < 1:
        return None, factor, ""
    most = min(math.ceil(1e4 * proof.factor) / 1e4, 1.0)
    reason = (
        f"The AC equations have no solution: none exists {'above' if most < 1 else 'at'} "
        f"{most:.4g} times the scheduled P and Q.\n"
        f"The proof assumes: {'; '.join(proof.assumptions(equations))}."
    )
    return None, factor, reason
