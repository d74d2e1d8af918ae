"""What a host adds for a diagnosis: its own AC solver, its own equations and its nameplates."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..linalg.arrays import Complexes, Floats
from ..network.model import Network
from .base import Reader
from .nameplates import Nameplates


@dataclass(frozen=True, eq=False)
class AcRun:
    """The outcome of the host's solver."""

    #: By node of the `Network`; None without convergence.
    voltage_pu: Complexes | None
    #: What went wrong, such as "does not converge".
    failure: str = ""
    #: The option that it needed beyond the recipe, such as "x_tol=0.001".
    extra_option: str = ""

    @classmethod
    def stopped_by(cls, error: Exception) -> "AcRun":
        return cls(
            None, f"stops with {type(error).__name__} ({' '.join(str(error).split())[:120]})"
        )


@dataclass(frozen=True, eq=False)
class HostEquations:
    """The equations as the host builds them, by node of the `Network`, in MVA."""

    admittance: sparse.csr_array
    #: From the magnitudes to the schedule, with NaN in the parts that the host leaves free.
    schedule: Callable[[Floats], Complexes]
    #: NaN where the host does not fix it.
    set_point_pu: Floats
    fixed_angle: Floats


class AcHost:
    """As it stands, this serves a reader without a solver of its own, such as that of a file."""

    #: What to call the solver, and how to start it from the voltages of a diagnosis ``d``.
    solver = "Newton from a flat start"
    recipe = "Start from d.voltage"
    #: What to add if only the slack holds a voltage, though other generators could.
    control_hint = ""

    def __init__(self, reader: Reader, snapshot: Hashable | None) -> None:
        self.reader, self.snapshot = reader, snapshot
        reader.wants_reactive = True

    @cached_property
    def network(self) -> Network:
        return self.reader.read(self.snapshot)

    @property
    def distributed_slack(self) -> bool:
        return self.reader.options["distributed_slack"]

    @property
    def buses(self) -> pd.Index:
        """All of the user's buses, in the host's order."""
        circuit = self.network.circuit
        return circuit.names.buses(circuit.nodes)

    @property
    def unmodelled(self) -> tuple[str, ...]:
        """What keeps a statement on the `Network` from being one on the host's AC equations."""
        return self.network.unmodelled

    @property
    def start_pu(self) -> Complexes:
        """Where plain Newton starts, if it has to stand in for the solver."""
        return np.ones(len(self.network.circuit.nodes), dtype=complex)

    def solve(
        self, start: pd.DataFrame | None, seconds: float, tolerance_mva: float | None = None
    ) -> AcRun | None:
        """Run the solver on a copy: as the user would, or by the recipe. None if there is none."""
        return None

    def equations(self) -> HostEquations | None:
        """Return None if the host cannot build any."""
        return None

    def nameplates(self) -> Nameplates:
        """This must work also where `network` raises."""
        return Nameplates()
