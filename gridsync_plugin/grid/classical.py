"""A grid whose nodes are machines."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .arrays import Complexes, read_only
from .model import Grid

#: Machine data and the reduced admittance are per unit on this power.
BASE_MVA = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalGrid(Grid):
    """The Kron-reduced classical model, from ``model="classical"``.

    Nodes are machines, angles are rotor angles, and ``injection`` is the effective injection:
    the machine's power, less all that is frozen at the AC operating point.
    """

    _machines: pd.DataFrame = field(kw_only=True)
    _admittance_pu: Complexes = field(kw_only=True)
    #: The nominal frequency, if the host knows it.
    _frequency_hz: float | None = field(kw_only=True)

    @property
    def machines(self) -> pd.DataFrame:
        """Each machine's bus, AC power, internal voltage and data, with what was estimated."""
        return self._machines.copy()

    @property
    def internal_voltage(self) -> pd.Series:
        """The complex E behind x′d at the AC operating point, per unit."""
        rotation = np.exp(1j * self._machines["rotor_angle"])
        return (self._machines["e_pu"] * rotation).rename("internal_voltage")

    @property
    def reduced_admittance(self) -> pd.DataFrame:
        """The admittance between the internal nodes, per unit on 100 MVA."""
        return pd.DataFrame(read_only(self._admittance_pu), self.nodes, self.nodes, copy=False)

    @property
    def capacity_matrix(self) -> pd.DataFrame:
        """K in MW, as machines × machines."""
        upper = self._layout.graph.adjacency(self._layout.capacity_mw).toarray()
        return pd.DataFrame(upper + upper.T, self.nodes, self.nodes)
