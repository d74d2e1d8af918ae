"""The swing equations of many faults and clearing times side by side, by the leapfrog rule.

With φ for each rotor's change of angle, z = exp(jφ) and Cᵢⱼ = conj(Eᵢ) Yᵢⱼ Eⱼ / Mᵢ at the
operating point,

    φ″ = P / M − Re(conj(z) C z) − (D / M) φ′

A step takes one product with C, which all faults share, and one with each fault's low-rank
update. Leapfrog adds no damping of its own. Arrays are faults × trials × machines.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...linalg.arrays import TURN, Complexes, Floats, Ints

#: Spreads are checked after so many steps.
_STEPS_PER_CHECK = 8


def furthest_out(moved: Floats, mass: Floats) -> Any:
    """Return the machine furthest from the centre of inertia. Machines run along the last axis."""
    return np.abs(moved - (moved @ mass / mass.sum())[..., None]).argmax(axis=-1)


@dataclass(frozen=True, eq=False)
class Swings:
    """One island's machines, under one update of C for each fault."""

    #: M, P / M and D / M.
    mass: Floats
    drive: Floats
    decay: Floats
    #: All transposed, since z is a row: C, and the updates ``right @ left``.
    coupling: Complexes
    right: Complexes
    left: Complexes

    def part(self, faults: Any) -> "Swings":
        return replace(self, right=self.right[faults], left=self.left[faults])

    def in_single_precision(self) -> "Swings":
        """That halves the time, and its rounding is far below the error of a step."""
        kinds = {"f": np.float32, "c": np.complex64}
        return Swings(*(each.astype(kinds[each.dtype.kind]) for each in vars(self).values()))

    def acceleration(self, angle: Floats) -> Floats:
        z = np.empty(angle.shape, self.coupling.dtype)
        z.real, z.imag = np.cos(angle), np.sin(angle)
        current = (z.reshape(-1, len(self.mass)) @ self.coupling).reshape(z.shape)
        current += z @ self.right @ self.left
        current *= z.conj()
        return self.drive - current.real

    def advance(self, angle: Floats, speed: Floats, step_s: float, count: int) -> None:
        """Take some steps in place. ``speed`` is that of half a step ago, before and after."""
        # The damping is taken implicitly, so that it sets no limit on the step.
        gain = step_s / (1 + self.decay * step_s / 2)
        kept, is_damped = 1 - self.decay * gain, self.decay.any()
        for _ in range(count):
            if is_damped:
                speed *= kept
            speed += gain * self.acceleration(angle)
            angle += step_s * speed

    def half_step_back(self, angle: Floats, speed: Floats, step_s: float) -> Floats:
        return speed - step_s / 2 * (self.acceleration(angle) - self.decay * speed)

    def from_rest(self, step_s: float, steps_per_sample: int, samples: int) -> Floats:
        """Return the angles and the speeds, each as faults × samples × machines."""
        angle = np.zeros((len(self.left), 1, len(self.drive)))
        speed = self.half_step_back(angle, 0 * angle, step_s)
        found = np.zeros((2, len(angle), samples + 1, len(self.drive)), np.float32)
        found[1, :, 0] = speed[:, 0]
        for sample in range(1, samples + 1):
            self.advance(angle, speed, step_s, steps_per_sample)
            found[:, :, sample] = angle[:, 0], speed[:, 0]
        # The speed at a sample lies between those of the half steps on either side.
        found[1, :, :-1] += np.diff(found[1], axis=1) / (2 * steps_per_sample)
        return found[:, :, :-1]

    def first_slips(self, angle: Floats, speed: Floats, step_s: float, count: int) -> Ints:
        """Run each trial for so many steps. Return the machine that slips, or −1."""
        swings, faults = self, np.arange(len(angle))
        speed, slipped = self.half_step_back(angle, speed, step_s), np.full(angle.shape[:2], -1)
        leader = slipped.copy()
        for done in range(0, count + _STEPS_PER_CHECK, _STEPS_PER_CHECK):
            angle -= angle[..., :1]  # An island drifts as a whole, which would cost digits.
            spread = np.ptp(angle, axis=-1)
            # Others may overtake the machine that was first to pass 180°.
            leader[spread <= np.pi] = -1
            if (is_leaving := (spread > np.pi) & (leader < 0)).any():
                leader[is_leaving] = furthest_out(angle[is_leaving], self.mass)
            is_new = (spread > TURN) & (slipped[faults] < 0)
            if is_new.any():
                rows, trials = np.nonzero(is_new)
                slipped[faults[rows], trials] = leader[is_new]
                is_open = (slipped[faults] < 0).any(axis=1)
                if not is_open.any():
                    break
                swings, faults = swings.part(is_open), faults[is_open]
                angle, speed, leader = angle[is_open], speed[is_open], leader[is_open]
            swings.advance(angle, speed, step_s, min(_STEPS_PER_CHECK, count - done))
        return slipped
