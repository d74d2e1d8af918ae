"""Thermal ratings, and loading in percent as the hosts define it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.arrays import Bools, Floats

#: An optimised dispatch holds branches at their limits, and its solver's tolerance leaves them a
#: hair to either side. Only a loading further over than this is an overload.
_ROUNDING_PERCENT = 1e-4


def is_overloaded(percent: Any, limit_percent: Floats | float = 100.0) -> Any:
    """Return a mask of the same kind as ``percent``, an array or a pandas object."""
    return percent > limit_percent + _ROUNDING_PERCENT


@dataclass(frozen=True, eq=False)
class Ratings:
    """Arrays of two rows hold the value at the edges' starts, then the value at their ends."""

    #: The apparent power that each end may carry at 1 pu, or NaN.
    mva: Floats
    #: By edge: whether the limit is on the current, so that the power may rise with the voltage.
    is_current: Bools
    #: The ends' magnitudes where none are given. ``rundcpp`` takes PV buses at their set points.
    voltage_pu: Floats | float = 1.0
    #: By edge: the loading over which it is overloaded with nothing out.
    limit_percent: Floats | float = 100.0

    @classmethod
    def of_power(cls, mva: Floats) -> Ratings:
        """Rate both ends alike, whatever their voltage."""
        return cls(np.array([mva, mva], dtype=float), np.zeros(len(mva), dtype=bool))

    def scaled(self, share: Floats | None) -> Ratings:
        return self if share is None else replace(self, mva=self.mva * share)

    @property
    def lossless_mw(self) -> Floats:
        """By edge: the flow that is 100 %, if it is real and the same at both ends."""
        return np.fmin(*(self.mva * np.where(self.is_current, self.voltage_pu, 1.0)))

    def percent_per_mva(self, at_own_voltages: bool) -> Floats:
        """By end. Without ``at_own_voltages``, a current is still to be divided by its voltage."""
        return self._percent_per_mva[at_own_voltages]

    @cached_property
    def _percent_per_mva(self) -> tuple[Floats, Floats]:
        own_mva = self.mva * np.where(self.is_current, self.voltage_pu, 1.0)
        with np.errstate(divide="ignore"):
            return 100 / self.mva, 100 / own_mva

    def loading_percent(
        self,
        start_mva: Floats,
        end_mva: Floats | None = None,
        voltage_pu: tuple[Floats, Floats] | None = None,
        share: Floats | None = None,
    ) -> Floats:
        """Return the loading of each edge's worse end. Edges run along the last axis.

        The powers may be signed or complex, and without ``end_mva`` both ends carry the same.
        ``voltage_pu`` holds the magnitudes at the starts and at the ends. ``share`` is the part
        of the rating that is available.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            if end_mva is None and voltage_pu is None:
                percent = np.abs(start_mva) * (100 / self.lossless_mw)
            else:
                powers_mva = (start_mva, start_mva if end_mva is None else end_mva)
                own_pu = np.broadcast_to(self.voltage_pu, self.mva.shape)
                ends = zip(powers_mva, self.mva, voltage_pu or own_pu, strict=True)
                percent = np.fmax(*(self._at_one_end(*end) for end in ends))
            return percent if share is None else percent / share

    def _at_one_end(self, power_mva: Floats, rating_mva: Floats, voltage_pu: Floats) -> Floats:
        if not self.is_current.all():
            voltage_pu = np.where(self.is_current, voltage_pu, 1.0)
        return np.abs(power_mva) * (100 / rating_mva) / voltage_pu
