"""The voltage limits of the user's buses."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..linalg.arrays import Bools, Floats, Ints

#: A bus that is held at its limit is not beyond it.
_ROUNDING_PU = 1e-7


@dataclass(frozen=True, eq=False)
class VoltageBand:
    """Of the buses that are supplied. Fused buses share a node, and each keeps its own limits."""

    buses: pd.Index
    node: Ints
    #: A row of the lowest voltages, and a row of the highest. NaN is no limit.
    limits_pu: Floats

    @classmethod
    def of(cls, buses: pd.Index, node: Ints, limits_pu: Floats) -> Self:
        """A node of −1 is no supply, and a limit of 0 or infinity is none."""
        limits_pu = np.where((limits_pu > 0) & (limits_pu < np.inf), limits_pu, np.nan)
        return cls(buses[node >= 0], node[node >= 0], limits_pu[:, node >= 0])

    @classmethod
    def without_limits(cls, buses: pd.Index) -> Self:
        return cls(buses, np.arange(len(buses)), np.full((2, len(buses)), np.nan))

    def replaced(self, band_pu: Any) -> Self:
        """Return this with ``(lowest, highest)`` for all buses, unless that is None."""
        if band_pu is None:
            return self
        return replace(self, limits_pu=np.outer(band_pu, np.ones(len(self.node))))

    def is_outside(self, voltage_pu: Floats) -> Bools:
        """The buses run along the last axis."""
        lowest_pu, highest_pu = self.limits_pu
        return (voltage_pu < lowest_pu - _ROUNDING_PU) | (voltage_pu > highest_pu + _ROUNDING_PU)

    def worst(self, voltage_pu: Floats) -> tuple[int, int, str] | None:
        """Return the row and the bus that lie furthest outside, and that in words."""
        by_row = np.atleast_2d(voltage_pu)
        if not (is_outside := self.is_outside(by_row)).any():
            return None
        excess_pu = np.fmax(self.limits_pu[0] - by_row, by_row - self.limits_pu[1])
        row, bus = divmod(int(np.where(is_outside, excess_pu, -1).argmax()), len(self.buses))
        is_low = by_row[row, bus] < self.limits_pu[0, bus]
        limit = f"{'under' if is_low else 'over'} its limit of {self.limits_pu[1 - is_low, bus]:g}"
        return row, bus, f"bus {self.buses[bus]} is at {by_row[row, bus]:.3f} pu, {limit}"
