"""What a simulation returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...grid.classical import ClassicalGrid
from ...grid.html import Printed
from ...grid.model import Grid
from ...grid.normal_states import winding_text
from ...linalg.arrays import TURN, Bools, Floats, Ints, largest


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Printed):
    """A simulation, in the rotating frame.

    Attributes
    ----------
    angle
        θ in radians, as time × nodes.
    deviation
        By time: how far, in radians, the furthest edge angle is from that of the state.
    """

    angle: pd.DataFrame
    deviation: pd.Series
    #: Internal: the grid, each node's M or else its D, and when the fault was cleared.
    grid: Grid
    weight: Floats
    clearing_time_s: float
    #: The angle across each edge of the solver graph at the end, and whether it is still closed.
    _delta: Floats
    _is_closed: Bools
    _text: str

    @cached_property
    def winding(self) -> Ints:
        """The whole turns around each cycle at the end. An opened branch adds none."""
        merged = self.grid.topology.solver_graph
        drop = self._delta + merged.shift
        angle = merged.graph.keep(self._is_closed).potential(drop[self._is_closed])
        turns = np.round((drop - merged.graph.across(angle)) / TURN) * self._is_closed
        return (merged.cycles.matrix @ turns).astype(np.int64)

    def __repr__(self) -> str:
        lines, merged = [self._text], self.grid.topology.solver_graph
        # Machines couple in triangles, which cannot wind while they are normal.
        if merged.cycle_count and not isinstance(self.grid, ClassicalGrid):
            moved = self.angle.iloc[-1] - self.angle.iloc[-2 - len(self.angle) // 20]
            is_settled = largest(self.grid.topology.graph.across(moved.to_numpy())) < 0.01
            told = f"It ends in winding {winding_text(self.winding)}"
            if is_settled and self.winding.any() and self._is_closed.all():
                flow_mw = merged.capacity_mw * np.sin(self._delta)
                told += f", where {largest(merged.cycle_part(flow_mw)):,.1f} MW circulate"
            lines.append(f"{told}{', but has not settled' * (not is_settled)}.")
        return "\n".join(lines)
