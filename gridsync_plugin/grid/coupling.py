"""The law that turns the angle across an edge into its flow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import RIGHT_ANGLE, Floats, largest

_DIFFERENCE_STEP = 1e-6
#: Taylor's series of sin(δ)/δ in δ². Within ±90° it is exact to the last digit.
SINE_TERMS = tuple((-1) ** order / factorial(2 * order + 1) for order in range(11))


def sine(delta: Floats, widest: float) -> Floats:
    """Return sin δ, given the largest |δ| ≤ 90°. On long arrays this beats numpy's threefold."""
    if delta.size < 2000:
        return np.sin(delta)
    terms = [
        term for n, term in enumerate(SINE_TERMS) if n < 2 or abs(term) * widest ** (2 * n) > 2e-17
    ]
    square = delta * delta
    total = square * terms.pop()
    for term in terms[:0:-1]:
        total += term
        total *= square
    total += 1.0
    total *= delta
    return total


@dataclass(frozen=True)
class Coupling:
    """An odd function h that increases up to ``limit``, so that ``f = K h(δ)``.

    Use it where the peak of h is not at 90°; otherwise `solve` takes the bare function.

    Parameters
    ----------
    function
        h. It takes and returns arrays.
    derivative
        h′. Central differences stand in if it is left out.
    limit
        The angle, at most π, below which an edge counts as normal.

    Raises
    ------
    ModelError
        If the function is not odd, or does not increase up to ``limit``.

    Examples
    --------
    >>> half = Coupling(lambda angle: np.sin(angle / 2), limit=np.pi)
    >>> state = solve(Grid.from_edges([(0, 1)], 1.0, [0.5, -0.5]), coupling=half)
    >>> np.degrees(state.edge_angle).round(3).tolist()
    [60.0]
    """

    function: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats] | None = None
    limit: float = RIGHT_ANGLE

    def __post_init__(self) -> None:
        if not 0 < self.limit <= np.pi:
            raise ModelError(f"The coupling's limit is {self.limit}; give radians in (0, π].")
        angle = np.linspace(0.0, self.limit, 1025)
        try:
            value = np.asarray(self.function(angle), dtype=float).reshape(angle.shape)
        except (TypeError, ValueError) as error:
            raise ModelError(
                "The coupling must map an array of angles to an array; write it with numpy."
            ) from error
        if not largest(value + self.function(-angle)) <= 1e-12 * largest(value):
            raise ModelError("The coupling must be finite and odd: h(−δ) = −h(δ).")
        falling = np.diff(value) <= 0
        if falling.any():
            raise ModelError(
                f"The coupling stops increasing near {angle[falling.argmax()]:.4f} rad; "
                "pass Coupling(function, limit=...) with the angle of its peak."
            )

    @cached_property
    def peak(self) -> float:
        """The most that an edge of unit capacity carries in a normal state."""
        return float(self.function(np.array([self.limit]))[0])

    def slope(self, delta: Floats) -> Floats:
        if self.derivative is not None:
            return self.derivative(delta)
        rise = self.function(delta + _DIFFERENCE_STEP) - self.function(delta - _DIFFERENCE_STEP)
        return rise / (2 * _DIFFERENCE_STEP)

    def energy(self, delta: Floats) -> Floats:
        """Return H(h(δ)), where H is the primitive of h⁻¹: the paper's objective per unit K."""
        if self is SINE:
            return delta * np.sin(delta) - 2 * np.sin(delta / 2) ** 2
        points, weights = np.polynomial.legendre.leggauss(24)
        mean = sum(
            weight / 2 * self.function(delta * (point + 1) / 2)
            for point, weight in zip(points, weights, strict=True)
        )
        return delta * (self.function(delta) - mean)

    def __reduce__(self) -> str | tuple[object, ...]:
        return "SINE" if self is SINE else (Coupling, (self.function, self.derivative, self.limit))


SINE = Coupling(np.sin, np.cos)
