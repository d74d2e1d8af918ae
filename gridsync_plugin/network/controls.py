"""Controllers as data. Each looks at a solution and says what its settings should be next.

Settings are rows × scenarios. The rules are those of pandapower's ``run_control``.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..grid.ac_data import PiBranches
from ..linalg.arrays import Bools, Complexes, Floats, Ints
from ..linalg.graph import Graph


@dataclass(frozen=True, eq=False)
class TapControl:
    """Tap changers, each of which keeps one node's voltage in a band. A setting is a position."""

    level: float
    node: Ints
    #: Columns: +1 where a higher position lowers the voltage, and else −1; the lowest and the
    #: highest position; the band.
    direction: Floats
    lowest: Floats
    highest: Floats
    low_pu: Floats
    high_pu: Floats
    #: A continuous changer's set point, and its positions per pu. A discrete one moves by one.
    set_point_pu: Floats | None
    gain: Floats
    #: The branches of the transformers, and the changer of each.
    edges: Ints
    owner: Ints
    #: Chebyshev coefficients over the range, as orders × the rows of `PiBranches` × edges.
    coefficients: Complexes

    def check(self, position: Floats, voltage_pu: Floats, _: Floats) -> tuple[Any, Floats]:
        """Tell in which scenarios it must act, and return the settings after that."""
        own_pu = voltage_pu[self.node]
        move = self.direction * (1.0 * (own_pu >= self.high_pu) - (own_pu <= self.low_pu))
        move *= np.where(move > 0, position < self.highest, position > self.lowest)
        if self.set_point_pu is None:
            return move.any(axis=0), position + move
        wanted = position + self.direction * self.gain * np.nan_to_num(own_pu - self.set_point_pu)
        return move.any(axis=0), wanted.clip(self.lowest, self.highest)

    def branches(self, position: Floats) -> Complexes:
        """Return impedance, shunt and tap at both ends, and the shift, as 7 × edges × scenarios."""
        place = (2 * position - self.lowest - self.highest) / (self.highest - self.lowest)
        return chebyshev.chebval(place[self.owner], self.coefficients[..., None], tensor=False)


@dataclass(frozen=True, eq=False)
class InverterControl:
    """Some generators whose Q follows a curve. The settings are their P, and then their Q."""

    level: float
    node: Ints
    #: Columns: what a unit of each feeds in, and its rating.
    weight: Floats
    rated_mva: Floats
    #: Q over the rating, from flat arrays of the voltage and of P over the rating.
    curve: Callable[[Floats, Floats], Floats]
    damping: float
    tolerance_mva: tuple[float, float]

    def check(self, power: Floats, voltage_pu: Floats, target: Floats) -> tuple[Bools, Floats]:
        """Do as `TapControl.check`. The upper half of ``target`` is the P that is available."""
        available_mw = target[: len(self.node)].clip(min=0)
        share = self.curve(voltage_pu[self.node].ravel(), (available_mw / self.rated_mva).ravel())
        wanted = np.vstack([available_mw, np.reshape(share, available_mw.shape) * self.rated_mva])
        change = np.nan_to_num(wanted - power) / self.damping
        allowed = np.repeat(self.tolerance_mva, len(self.node))[:, None] + 1e-5 * np.abs(power)
        return (np.abs(change) > allowed).any(axis=0), power + change


@dataclass(frozen=True, eq=False)
class Controls:
    members: Sequence[TapControl | InverterControl]
    #: The host's (element, index, column) of each setting, in the order of the members.
    labels: Sequence[tuple[str, Hashable, str]]
    #: Snapshots × 3 × settings: the value that a snapshot starts from, or NaN for the one that the
    #: snapshot before has left; the value that the schedule holds; and the target.
    by_snapshot: Floats
    #: The settings that the last snapshot solved has left. All parts of a series share this array.
    carried: Floats

    def __iter__(self) -> Iterator[tuple[TapControl | InverterControl, slice]]:
        """Yield each control with the rows of its settings."""
        first = 0
        for each in self.members:
            count = len(each.node) * (1 + isinstance(each, InverterControl))
            yield each, slice(first, first := first + count)

    def part(self, rows: Any) -> "Controls":
        return replace(self, by_snapshot=self.by_snapshot[rows])

    def starting_from(self, settings: Floats) -> "Controls":
        """Return these with a start for every snapshot, which makes the snapshots independent."""
        by_snapshot = self.by_snapshot.copy()
        by_snapshot[:, 0] = np.where(np.isnan(settings), by_snapshot[:, 1], settings)
        return replace(self, by_snapshot=by_snapshot)

    def tapped(self, settings: Floats) -> tuple[Ints, PiBranches | None]:
        """Return the edges with a tap changer, and their data with the scenarios on a last axis."""
        taps = [(each, rows) for each, rows in self if isinstance(each, TapControl)]
        if not taps:
            return np.empty(0, dtype=np.intp), None
        data = np.concatenate([each.branches(settings[rows]) for each, rows in taps], axis=1)
        edges = np.concatenate([each.edges for each, _ in taps])
        graph = Graph(0, edges, edges)
        return edges, PiBranches(graph, data[:2], data[2:4], data[4:6].real, data[6].real)

    def add_infeed(self, change: Floats, schedule_mva: Floats) -> None:
        """Add the inverters' part of a change in the settings to a schedule of P above Q."""
        for each, rows in self:
            if isinstance(each, InverterControl):
                nodes = np.append(each.node, len(schedule_mva) // 2 + each.node)
                np.add.at(schedule_mva, nodes, np.tile(each.weight, (2, 1)) * change[rows])
