"""A grid whose nodes are machines."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..linalg.arrays import Complexes, Floats, read_only
from .model import Grid

#: Machine data and the reduced admittance are per unit on this power.
BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class MachineData:
    table: pd.DataFrame
    admittance_pu: Complexes
    #: The nominal frequency, if the host knows it.
    frequency_hz: float | None
    #: By machine: its power less its effective injection.
    frozen_mw: Floats
    #: The `MachineNetwork` that was reduced, on which faults act.
    network: Any


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalGrid(Grid):
    """The Kron-reduced classical model, from ``model="classical"``.

    Nodes are machines, angles are rotor angles, and ``injection`` is the effective injection:
    the machine's power, less all that is frozen at the AC operating point.
    """

    #: Internal.
    machine_data: MachineData = field(kw_only=True)

    @property
    def caveat(self) -> str:
        return "This is about the classical model with its conductances frozen."

    @property
    def machines(self) -> pd.DataFrame:
        """Each machine's bus, AC power, internal voltage and data, with what was estimated."""
        return self.machine_data.table.copy()

    @property
    def internal_voltage(self) -> pd.Series:
        """The complex E behind x′d at the AC operating point, per unit."""
        rotation = np.exp(1j * self.machine_data.table["rotor_angle"])
        return (self.machine_data.table["e_pu"] * rotation).rename("internal_voltage")

    @property
    def reduced_admittance(self) -> pd.DataFrame:
        """The admittance between the internal nodes, per unit on 100 MVA."""
        return pd.DataFrame(
            read_only(self.machine_data.admittance_pu), self.nodes, self.nodes, copy=False
        )

    @property
    def capacity_matrix(self) -> pd.DataFrame:
        """K in MW, as machines × machines."""
        upper = self.topology.graph.adjacency(self.topology.capacity_mw).toarray()
        return pd.DataFrame(upper + upper.T, self.nodes, self.nodes)
