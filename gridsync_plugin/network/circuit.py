"""The branch description that every host hands over."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import ModelError, warn
from ..grid.ac_data import PiBranches
from ..grid.ratings import Ratings
from ..labels import Names
from ..linalg.arrays import Bools, Complexes, Floats, first_of_each, read_only


@dataclass(frozen=True, eq=False)
class Circuit(PiBranches):
    """A network's branches with their labels and ratings, and the angles of its slacks."""

    nodes: pd.Index
    edges: pd.Index
    names: Names
    #: 1/K in the host's own DC power flow. In a direct-current grid this is the resistance.
    dc_reactance: Floats
    is_linear: Bools
    fixed_angle: Floats
    ratings: Ratings
    coordinates: Callable[[], Floats] | None = None
    length_km: Floats | None = None

    def __post_init__(self) -> None:
        is_sound = np.isfinite(self.dc_reactance) & np.isfinite(self.shift)
        for values in (self.impedance, self.shunt_admittance, self.tap):
            is_sound &= np.isfinite(values).all(axis=0)
        if not is_sound.all():
            raise ModelError(
                f"The parameters of {self.names.edges(self.edges[~is_sound])} give no finite "
                "impedance, ratio and phase shift. Check its ratings, its tap data, and that "
                "its resistance does not exceed its impedance."
            )

    @cached_property
    def is_coupler(self) -> Bools:
        return self.dc_reactance == 0

    @property
    def is_short(self) -> Bools:
        """By edge: whether it is an AC branch without any impedance, seen from either end."""
        return (self.impedance == 0).any(axis=0) & ~self.is_linear

    @cached_property
    def is_fixed(self) -> Bools:
        """By node: whether it is a slack, and so has a fixed angle."""
        return read_only(~np.isnan(self.fixed_angle))

    def keep(self, is_kept: Bools) -> "Circuit":
        """Return the circuit of all nodes and these edges."""
        names = ("impedance", "shunt_admittance", "tap", "shift", "dc_reactance", "is_linear")
        own = {name: getattr(self, name)[..., is_kept] for name in names}
        ratings = Ratings(self.ratings.mva[:, is_kept], self.ratings.is_current[is_kept])
        graph, edges = self.graph.keep(is_kept), self.edges[is_kept]
        return replace(self, graph=graph, edges=edges, ratings=ratings, length_km=None, **own)

    @cached_property
    def is_direct_node(self) -> Bools:
        """Tell which nodes lie in an island that holds a direct-current line."""
        return self.graph.joined_to(self.graph.start[self.is_linear])

    def warn_of_couplers(self, with_losses: bool) -> None:
        if self.is_coupler.any():
            lacks = "no angle and no limit" if with_losses else "no angle, no limit and no losses"
            warn(
                "Zero reactance makes an ideal coupler of "
                f"{self.names.edges(self.edges[self.is_coupler])}: {lacks}. Give it a reactance "
                "if that is not meant."
            )

    @cached_property
    def series_admittance(self) -> Complexes:
        """1/z, and 0 for couplers and in direct-current grids."""
        counts = ~(self.is_coupler | self.is_linear)
        return np.where(counts, 1 / np.where(counts, self.impedance, 1.0), 0.0)

    def one_angle_per_island(self) -> Floats:
        """A second fixed angle would take power that the weights have not given it."""
        fixed = np.flatnonzero(self.is_fixed)
        kept = fixed[first_of_each(self.graph.component[fixed])]
        fixed_angle = np.full(len(self.nodes), np.nan)
        fixed_angle[kept] = self.fixed_angle[kept]
        return fixed_angle
