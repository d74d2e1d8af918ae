"""The batched arithmetic in numpy. `numba_kernels` does the same, faster."""

import numpy as np

from ...grid.coupling import sine
from ...grid.solver_graph import SolverGraph
from ...linalg.arrays import RIGHT_ANGLE, Floats, Ints, largest


class NumpyKernels:
    """Nodes or edges run along the first axis of every array, and scenarios along the second."""

    def __init__(self, merged: SolverGraph, shift: Floats, weights: Floats) -> None:
        self.solver_graph, self.shift, self.weights = merged, shift, weights

    def shares(self, angle: Floats, out: Floats) -> None:
        delta = self.solver_graph.graph.across(angle)
        delta -= self.shift[:, None]
        linear = delta[self.solver_graph.linear_edges]
        widest = largest(delta)
        if not widest <= RIGHT_ANGLE:
            delta, widest = delta.clip(-RIGHT_ANGLE, RIGHT_ANGLE), RIGHT_ANGLE
        out[:] = sine(delta, widest)
        out[self.solver_graph.linear_edges] = linear

    def mismatch(self, angle: Floats, injection_mw: Floats, out: Floats) -> None:
        flow_mw = np.empty((len(self.shift), angle.shape[1]))
        self.shares(angle, flow_mw)
        flow_mw *= self.solver_graph.capacity_mw[:, None]
        np.subtract(injection_mw, self.solver_graph.graph.incidence @ flow_mw, out=out)

    def solve(self, values: Floats) -> None:
        """Replace injections by their potentials in the Laplacian of the weights."""
        values[:] = self.solver_graph.laplacian.solve_many(self.weights, values)

    def advance(self, angle: Floats, step: Floats, extra: Floats, amounts: Floats) -> Floats:
        """Add the step, and these amounts of the extra ones. Return each largest move."""
        for direction, amount in zip(extra, amounts, strict=True):
            step += direction * amount
        angle += step
        return np.abs(step).max(axis=0)

    def peaks(self, values: Floats, scale: Floats) -> tuple[Floats, Ints]:
        """Return each scenario's largest |value| × scale, and its row."""
        sizes = np.abs(values) * scale[:, None]
        return sizes.max(axis=0), sizes.argmax(axis=0)
