"""What a grid carries beyond the lossless model: losses, Π branches and the bus schedule."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..labels import counted, element_name
from ..linalg.arrays import Bools, Complexes, Floats, Ints, sum_by
from ..linalg.graph import Graph

#: Stands in for a missing limit where generators share a bus, as in pandapower.
_NO_LIMIT_MVAR = 1e9
_ROUNDING_MVAR = 1e-5


@dataclass(frozen=True, eq=False)
class Losses:
    """Each end loses ``constant + ratio · K (1 − cos δ)`` MW on top of the flow.

    A branch whose reactance depends on the direction also loses a share of the flow at its end.
    """

    #: A row for the edges' starts, and a row for their ends.
    constant_mw: Floats
    #: By edge: the ratio at its start, the ratio at its end, and that share.
    ratios: Floats


@dataclass(frozen=True, eq=False)
class PiBranches:
    """Π branches between ideal transformers, per unit on 1 MVA, so that admittances are in MW.

    Arrays of two rows hold the value at the branches' starts, then the value at their ends.
    """

    graph: Graph
    #: The series impedance as each end sees it. Only asymmetric equivalents have two values.
    impedance: Complexes
    shunt_admittance: Complexes
    tap: Floats
    shift: Floats

    @property
    def end_ratio(self) -> Complexes:
        """The complex ratio of the ideal transformer at each end."""
        return np.array([self.tap[0] * np.exp(1j * self.shift), self.tap[1]])


@dataclass(frozen=True, eq=False)
class ReactiveLimits:
    """The generators that hold a voltage, but for the slacks. NaN is no limit."""

    generators: pd.Index
    node: Ints
    #: A row of the least Q that each may feed in, and a row of the most.
    range_mvar: Floats

    def by_node(self, node_count: int) -> Floats:
        """Return the range of each node's generators together, infinite where it has no limit."""
        range_mvar = np.array([sum_by(self.node, each, node_count) for each in self.range_mvar])
        range_mvar[:, np.bincount(self.node, minlength=node_count) == 0] = np.nan
        return np.where(np.isnan(range_mvar), [[-np.inf], [np.inf]], range_mvar)

    def shares(self, node_mvar: Floats) -> Floats:
        """Divide scenarios × nodes among the generators, each at the same part of its range."""
        lowest, highest = np.where(
            np.isfinite(self.range_mvar), self.range_mvar, [[-_NO_LIMIT_MVAR], [_NO_LIMIT_MVAR]]
        )
        least, span, count = (
            sum_by(self.node, each, 0)[self.node]
            for each in (lowest, highest - lowest, 1 + 0 * lowest)
        )
        part = np.where(span > 0, (highest - lowest) / np.where(span > 0, span, 1), 1 / count)
        return part * node_mvar[:, self.node] + (lowest - part * least) * (span > 0)


@dataclass(frozen=True, eq=False)
class BusSchedule:
    """What AC needs of the buses beside their scheduled MW: PV or PQ, Q, shunts and ZIP loads.

    The fields are those of `Network`. One row of snapshots × nodes holds for all snapshots.
    """

    #: By node. A slack counts as PV.
    is_pv: Bools
    shunt_mva: Complexes
    scheduled_mvar: Floats
    #: 1 at the PQ buses.
    set_point_pu: Floats
    constant_current_mva: Complexes | None = None
    constant_impedance_mva: Complexes | None = None
    generator_mvar: Floats | None = None
    limits: ReactiveLimits | None = None

    def part(self, rows: Any) -> BusSchedule:
        return self._mapped(lambda array: array[rows])

    def mean(self) -> BusSchedule:
        return self._mapped(lambda array: array.mean(axis=0, keepdims=True))

    @property
    def zip_mva(self) -> Complexes | None:
        """The parts that go with |V| and with |V|², stacked. None if all power is constant."""
        parts = self.constant_current_mva, self.constant_impedance_mva
        if all(part is None for part in parts):
            return None
        return np.array(np.broadcast_arrays(*(0j if part is None else part for part in parts)))

    def zip_injection(self, scheduled_mw: Floats, voltage_pu: Floats) -> tuple[Floats, Floats]:
        """Return P and Q of the ZIP schedule at these magnitudes. All are nodes × snapshots."""
        power_mw, power_mvar = scheduled_mw, self.scheduled_mvar.T
        for exponent, part in [(1, self.constant_current_mva), (2, self.constant_impedance_mva)]:
            if part is not None:
                rise = voltage_pu**exponent - 1
                power_mw = power_mw + part.real.T * rise
                power_mvar = power_mvar + part.imag.T * rise
        return power_mw, power_mvar

    def injection(self, scheduled_mw: Floats, voltage_pu: Floats) -> tuple[Floats, Floats]:
        """Do as `zip_injection`, with the shunts. ``scheduled_mw`` includes those at 1 pu."""
        power_mw, power_mvar = self.zip_injection(scheduled_mw, voltage_pu)
        square, shunt_mva = voltage_pu**2, self.shunt_mva[:, None]
        return power_mw - shunt_mva.real * (square - 1), power_mvar + shunt_mva.imag * square

    def generated_mvar(self, added_mvar: Floats) -> Floats:
        """Return the Q of each PV bus's generators, given what they add to the schedule."""
        return added_mvar if self.generator_mvar is None else added_mvar + self.generator_mvar

    def _mapped(self, change: Callable[[Any], Any]) -> BusSchedule:
        varying = {k: v for k, v in vars(self).items() if np.ndim(v) == 2 and len(v) > 1}
        return replace(self, **{name: change(array) for name, array in varying.items()})


@dataclass(frozen=True, eq=False)
class ReactiveFlows:
    """What an estimate or an AC solution has beside the magnitudes."""

    #: Into each edge at its start (row 0) and at its end (row 1).
    into_ends_mvar: Floats
    #: The mismatch that is left, as the largest change in a magnitude that it calls for.
    #: NaN in an AC solution.
    mismatch_pu: float


def beyond_limits(found: Iterable[tuple[ReactiveLimits, Floats]]) -> str:
    """Tell of the generators beyond their limits, given their Q as scenarios × nodes."""
    beyond = []
    for limits, node_mvar in found:
        mvar = limits.shares(node_mvar)
        nearest_mvar = np.fmin(np.fmax(mvar, limits.range_mvar[0]), limits.range_mvar[1])
        for at in zip(*np.nonzero(np.abs(mvar - nearest_mvar) > _ROUNDING_MVAR), strict=True):
            beyond.append((limits.generators[at[1]], mvar[at], nearest_mvar[at]))
    if not beyond:
        return ""
    count = len({each[0] for each in beyond})
    label, mvar, limit_mvar = max(beyond, key=lambda each: abs(each[1] - each[2]))
    return (
        f"Reactive limits are not enforced, and {counted(count, 'generator')} "
        f"{'is' if count == 1 else 'are'} beyond them. The worst: {element_name(label)} at "
        f"{mvar:,.4g} Mvar, with a limit of {limit_mvar:,.4g}."
    )
