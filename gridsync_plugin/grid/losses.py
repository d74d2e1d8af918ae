"""The real power that a branch draws at its two ends."""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Floats


@dataclass(frozen=True, eq=False)
class Losses:
    """Each end draws ``constant + cosine · cos δ + sine · sin δ`` MW on top of the flow.

    Each array has a row for the edges' starts and a row for their ends.
    """

    constant_mw: Floats
    cosine_mw: Floats
    sine_mw: Floats

    def draws_mw(self, delta: Floats) -> Floats:
        return self.constant_mw + self.cosine_mw * np.cos(delta) + self.sine_mw * np.sin(delta)
