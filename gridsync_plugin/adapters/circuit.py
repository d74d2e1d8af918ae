"""The branch description that every host hands over, and the one place that makes K of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..grid.arrays import Bools, Complexes, Floats, first_of_each
from ..grid.errors import ModelError, warn
from ..grid.graph import Graph
from ..grid.layout import Layout
from ..grid.losses import Losses
from ..grid.naming import Names
from .options import ModelOptions


@dataclass(frozen=True, eq=False)
class Circuit:
    """Π branches between ideal transformers, per unit on 1 MVA, so that admittances are in MW.

    Arrays of two rows hold the value at the branches' starts, then the value at their ends.
    """

    nodes: pd.Index
    edges: pd.Index
    graph: Graph
    names: Names
    #: The series impedance as each end sees it. Only asymmetric equivalents have two values.
    impedance: Complexes
    shunt_admittance: Complexes
    tap: Floats
    shift: Floats
    #: 1/K in the host's own DC power flow. In a direct-current grid this is the resistance.
    dc_reactance: Floats
    is_linear: Bools
    fixed_angle: Floats
    rating_mw: Floats
    coordinates: Callable[[], Floats] | None = None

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

    @cached_property
    def is_direct_node(self) -> Bools:
        """Tell which nodes lie in an island that holds a direct-current line."""
        island = self.graph.component
        return np.isin(island, island[self.graph.start[self.is_linear]])

    def warn_of_couplers(self) -> None:
        if self.is_coupler.any():
            warn(
                f"Zero reactance makes an ideal coupler of "
                f"{self.names.edges(self.edges[self.is_coupler])}: no angle, no limit and no "
                "losses. Give it a reactance if that is not meant."
            )

    def layout(self, options: ModelOptions, voltage_pu: Floats | None = None) -> Layout:
        """Make K, and the losses if wanted, at these voltage magnitudes or at flat ones."""
        end_voltage_pu = np.ones(self.tap.shape)
        if voltage_pu is not None:
            is_bad = ~(np.isfinite(voltage_pu) & (voltage_pu > 0))
            if is_bad.any():
                raise ModelError(
                    f"The voltage at {self.names.nodes(self.nodes[is_bad])} is not a positive "
                    'number. Correct its set point, or use voltage="flat".'
                )
            ends = np.array([self.graph.start, self.graph.end])
            end_voltage_pu = np.where(self.is_linear, 1.0, voltage_pu[ends])
        with np.errstate(divide="ignore"):
            capacity_mw = end_voltage_pu.prod(axis=0) / self.dc_reactance
        losses = None
        if options["losses"]:
            lossy_mw, losses = self._lossy(end_voltage_pu / self.tap, options["voltage"] == "ac")
            capacity_mw = np.where(self.is_coupler | self.is_linear, capacity_mw, lossy_mw)
        return Layout(
            nodes=self.nodes,
            edges=self.edges,
            graph=self.graph,
            capacity_mw=np.where(self.is_coupler, np.inf, capacity_mw),
            shift=self.shift,
            fixed_angle=self.one_angle_per_island()
            if options["distributed_slack"]
            else self.fixed_angle,
            is_linear=self.is_linear,
            names=self.names,
            losses=losses,
            rating_mw=self.rating_mw,
            coordinates=self.coordinates,
        )

    @cached_property
    def series_admittance(self) -> Complexes:
        """1/z, and 0 for couplers and in direct-current grids."""
        counts = ~(self.is_coupler | self.is_linear)
        return np.where(counts, 1 / np.where(counts, self.impedance, 1.0), 0.0)

    def _lossy(self, inner_pu: Floats, voltages_are_solved: bool) -> tuple[Floats, Losses]:
        conductance, susceptance = self.series_admittance.real, -self.series_admittance.imag
        product = inner_pu.prod(axis=0)
        capacity_mw = susceptance[0] * product
        # A guessed difference in magnitude would drive a current that the grid does not carry.
        own = inner_pu**2 if voltages_are_solved else product
        return capacity_mw, Losses(
            constant_mw=conductance * own + self.shunt_admittance.real * inner_pu**2,
            cosine_mw=-conductance * product,
            sine_mw=(susceptance[0] - susceptance) * product,
        )

    def one_angle_per_island(self) -> Floats:
        """A second fixed angle would take power that the weights have not given it."""
        fixed = np.flatnonzero(~np.isnan(self.fixed_angle))
        kept = fixed[first_of_each(self.graph.component[fixed])]
        fixed_angle = np.full(len(self.nodes), np.nan)
        fixed_angle[kept] = self.fixed_angle[kept]
        return fixed_angle
