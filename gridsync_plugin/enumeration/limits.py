"""Which normal states a search counts."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..errors import ModelError
from ..grid.model import Grid
from ..grid.state import State, Verdict
from ..labels import counted
from ..linalg.arrays import Bools, Floats, largest
from ..proofs.certificates import BOUNDARY_TOLERANCE

#: An optimised dispatch loads branches to their very limit, which rounding must not pass.
_LOADING_ALLOWANCE = 1 + 1e-9


@dataclass(frozen=True)
class Limits:
    max_angle_degree: float = 90
    max_loading_percent: float | None = None

    def __post_init__(self) -> None:
        degrees, percent = self.max_angle_degree, self.max_loading_percent
        if not (isinstance(degrees, Real) and 0 < degrees <= 90):
            raise ModelError(f"max_angle_degree is {degrees!r}; give degrees in (0, 90].")
        is_number = isinstance(percent, Real) and not isinstance(percent, bool)
        if percent is not None and not (is_number and percent > 0):
            raise ModelError(
                f"max_loading_percent is {percent!r}; give a percentage above 0, such as 150, or "
                "None for no limit."
            )

    def __str__(self) -> str:
        parts = [f"{self.max_angle_degree:g}°"] * (self.max_angle_degree != 90)
        if self.max_loading_percent is not None:
            parts.append(f"{self.max_loading_percent:g} % of the ratings")
        return f" within {' and '.join(parts)}" if parts else ""

    def widest(self, grid: Grid) -> Floats:
        """Return the largest |δ| that counts, by edge of the solver graph."""
        merged = grid.topology.solver_graph
        share = self._most_mw(grid)[grid.topology.bus_merge.edges] / np.abs(merged.capacity_mw)
        widest = np.minimum(np.arcsin(share.clip(max=1)), self._angle)
        widest[merged.linear_edges] = share[merged.linear_edges]
        return widest

    def admits(self, state: State) -> bool:
        """Tell whether a search within these limits counts the state."""
        widest = largest(state.arrays.delta[~state.grid.topology.is_linear])
        if state.verdict is not Verdict.NORMAL or widest > self._angle:
            return False
        percent = self.max_loading_percent
        return percent is None or not (state.loading_percent > percent * _LOADING_ALLOWANCE).any()

    def is_rated(self, grid: Grid) -> Bools:
        """Tell which edges have a limit on their flow."""
        return np.isfinite(self._most_mw(grid))

    def note_on_ratings(self, grid: Grid) -> str:
        if self.max_loading_percent is None or math.isinf(self.max_loading_percent):
            return ""
        in_service, noun = grid.topology.capacity_mw != 0, grid.topology.names.edge_noun
        unrated = int((in_service & ~self.is_rated(grid)).sum())
        if not unrated:
            return f"Every {noun} has a rating."
        return (
            f"{unrated:,} of {counted(int(in_service.sum()), noun)} had no rating, and no limit "
            "but the angle."
        )

    @property
    def _angle(self) -> float:
        return math.radians(self.max_angle_degree) - BOUNDARY_TOLERANCE

    def _most_mw(self, grid: Grid) -> Floats:
        rating_mw, available = grid.topology.rating_mw, grid.dispatch.rating_share
        if self.max_loading_percent is None or rating_mw is None:
            return np.full(len(grid.edges), np.inf)
        share = self.max_loading_percent / 100 * _LOADING_ALLOWANCE
        with np.errstate(invalid="ignore"):
            most_mw = share * rating_mw * (1.0 if available is None else available)
        return np.where(np.isnan(most_mw), np.inf, most_mw)
