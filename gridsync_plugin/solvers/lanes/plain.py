"""The arithmetic of the lanes in numpy. `compiled` does the same, faster."""

import numpy as np

from ...grid.arrays import RIGHT_ANGLE, Floats, Ints, largest
from ...grid.core import Core
from ...grid.coupling import sine


class PlainKernels:
    """Nodes or edges run along the first axis of every array, and lanes along the second."""

    def __init__(self, core: Core, shift: Floats, weights: Floats) -> None:
        self.core, self.shift, self.weights = core, shift, weights

    def shares(self, angle: Floats, out: Floats) -> None:
        delta = self.core.graph.across(angle)
        delta -= self.shift[:, None]
        linear = delta[self.core.linear_edges]
        widest = largest(delta)
        if not widest <= RIGHT_ANGLE:
            delta, widest = delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE), RIGHT_ANGLE
        out[:] = sine(delta, widest)
        out[self.core.linear_edges] = linear

    def mismatch(self, angle: Floats, injection_mw: Floats, out: Floats) -> None:
        flow_mw = np.empty((len(self.shift), angle.shape[1]))
        self.shares(angle, flow_mw)
        flow_mw *= self.core.capacity_mw[:, None]
        np.subtract(injection_mw, self.core.graph.incidence @ flow_mw, out=out)

    def solve(self, values: Floats) -> None:
        """Replace injections by their potentials in the Laplacian of the weights."""
        values[:] = self.core.laplacian.solve_many(self.weights, values)

    def advance(self, angle: Floats, step: Floats, extra: Floats, amounts: Floats) -> Floats:
        """Add the step, and these amounts of the extra ones. Return each lane's largest move."""
        for direction, amount in zip(extra, amounts, strict=True):
            step += direction * amount
        angle += step
        return np.abs(step).max(axis=0)

    def peaks(self, values: Floats, scale: Floats) -> tuple[Floats, Ints]:
        """Return each lane's largest |value| × scale, and its row."""
        sizes = np.abs(values) * scale[:, None]
        return sizes.max(axis=0), sizes.argmax(axis=0)
