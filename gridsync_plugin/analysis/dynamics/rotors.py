"""The coefficients of ``M θ″ + D θ′ = p − E f``, from inertia and damping as users give them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError, warn
from ...grid.classical import BASE_MVA, ClassicalGrid
from ...grid.model import Grid
from ...grid.parsing import by_label
from ...linalg.arrays import TURN, Floats

DEFAULT_FREQUENCY_HZ = 50.0


@dataclass(frozen=True, eq=False)
class Rotors:
    """By node of the solver graph: M in MW s²/rad, and D in MW s/rad."""

    mass: Floats
    friction: Floats

    @classmethod
    def of(cls, grid: Grid, inertia: Any, damping: Any, frequency_hz: float | None) -> "Rotors":
        """Inertia is H in seconds, and damping is per unit, both on 100 MVA."""
        if frequency_hz is None and isinstance(grid, ClassicalGrid):
            frequency_hz = grid.machine_data.frequency_hz
        frequency_hz = DEFAULT_FREQUENCY_HZ if frequency_hz is None else frequency_hz
        if not 0 < frequency_hz < np.inf:
            raise ModelError(f"frequency_hz is {frequency_hz}; give the nominal frequency.")
        scale, gather = BASE_MVA / (TURN * frequency_hz), grid.topology.bus_merge.merged_injection
        return cls(
            gather(2 * scale * _by_node(grid, inertia, "inertia")),
            gather(scale * _by_node(grid, damping, "damping")),
        )


def _by_node(grid: Grid, given: Any, name: str) -> Floats:
    """Read what was given. A classical grid's own data stands in for the rest."""
    values = by_label({} if given is None else given, grid.nodes, name, missing=-np.inf)
    is_left_out = values == -np.inf
    values[is_left_out] = 0.0
    if isinstance(grid, ClassicalGrid):
        values[is_left_out] = grid.machine_data.table[name].to_numpy()[is_left_out]
        is_estimated = is_left_out & grid.machine_data.table[f"{name}_estimated"].to_numpy()
        if name == "inertia" and is_estimated.any():
            warn(
                f"No inertia is given for {grid.topology.names.nodes(grid.nodes[is_estimated])}, "
                "so it is estimated from the dispatch. Pass inertia, or fill a column of that name."
            )
    is_bad = ~(np.isfinite(values) & (values >= 0))
    if is_bad.any():
        nodes = grid.topology.names.nodes(grid.nodes[is_bad])
        raise ModelError(f"The {name} at {nodes} must be a finite number, 0 or more.")
    return values
