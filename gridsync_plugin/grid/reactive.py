"""What a grid carries beyond the real power model, so that its voltages can be estimated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from ..linalg.arrays import Bools, Complexes, Floats


@dataclass(frozen=True, eq=False)
class AcBranches:
    """As in `Circuit`, with a row for the starts and one for the ends. No reactance is 0."""

    impedance: Complexes
    shunt_admittance: Complexes
    tap: Floats
    #: By node.
    holds_voltage: Bools


@dataclass(frozen=True, eq=False)
class ReactiveSchedule:
    """As in `Network`. Arrays are snapshots × nodes, with one row if all snapshots are alike."""

    scheduled_mvar: Floats
    #: 1 where the voltage is not held.
    set_point_pu: Floats
    shunt_mva: Complexes
    constant_current_mva: Complexes | None = None
    constant_impedance_mva: Complexes | None = None

    def part(self, rows: Any) -> ReactiveSchedule:
        return self._mapped(lambda array: array[rows])

    def mean(self) -> ReactiveSchedule:
        return self._mapped(lambda array: array.mean(axis=0, keepdims=True))

    def fed(self, scheduled_mw: Floats, voltage_pu: Floats) -> tuple[Floats, Floats]:
        """Return the MW and Mvar that each node feeds into its branches at these magnitudes.

        Both arguments and results are nodes × snapshots. The MW include the shunts at 1 pu.
        """
        fed_mw, fed_mvar = self.without_shunts(scheduled_mw, voltage_pu)
        square = voltage_pu**2
        return fed_mw - self.shunt_mva.real.T * (
            square - 1
        ), fed_mvar + self.shunt_mva.imag.T * square

    def without_shunts(self, scheduled_mw: Floats, voltage_pu: Floats) -> tuple[Floats, Floats]:
        """Do as `fed` for the loads alone."""
        fed_mw, fed_mvar = scheduled_mw, self.scheduled_mvar.T
        for power, part_mva in enumerate(
            [self.constant_current_mva, self.constant_impedance_mva], 1
        ):
            if part_mva is not None:
                rise = voltage_pu**power - 1
                fed_mw, fed_mvar = (
                    fed_mw + part_mva.real.T * rise,
                    fed_mvar + part_mva.imag.T * rise,
                )
        return fed_mw, fed_mvar

    def _mapped(self, change: Callable[[Any], Any]) -> ReactiveSchedule:
        arrays: list[Any] = [getattr(self, field.name) for field in fields(self)]
        return ReactiveSchedule(*(a if a is None or len(a) == 1 else change(a) for a in arrays))


@dataclass(frozen=True, eq=False)
class ReactiveFlows:
    """What an estimate found beside the magnitudes."""

    #: Into each edge at its start (row 0) and at its end (row 1).
    into_ends_mvar: Floats
    #: The mismatch that is left, as the largest change in a magnitude that it calls for.
    mismatch_pu: float
