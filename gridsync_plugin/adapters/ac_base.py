"""What a host adds for a diagnosis: its own AC solver, its own equations and its nameplates."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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

    @classmethod
    def stopped_by(cls, error: Exception) -> "AcRun":
        return cls(
            None, f"stops with {type(error).__name__} ({' '.join(str(error).split())[:120]})"
        )


@dataclass(frozen=True, eq=False)
class Recipe:
    """A way to start the host's solver from the voltages of a diagnosis ``d``."""

    text: str
    options: dict[str, Any]
    voltage: pd.DataFrame
    loosens_tolerance: bool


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

    has_solver = False
    solver = "Newton from a flat start"
    #: What to tell where there is no solver to try a recipe on.
    advice = "Start from d.voltage"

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
    def control_hint(self) -> str:
        """What to say if only the slack holds a voltage, though other generators could."""
        return ""

    @property
    def start_pu(self) -> Complexes:
        """Where plain Newton starts, if it has to stand in for the solver."""
        return np.ones(len(self.network.circuit.nodes), dtype=complex)

    def solve(self, seconds: float, recipe: Recipe | None = None) -> AcRun | None:
        """Run the solver on a copy: as the user would, or by a recipe. None if there is none."""
        return None

    def recipes(self, voltage: pd.DataFrame, rounding_mva: float) -> Iterator[Recipe]:
        """Yield ways to start from a solution, the simplest first.

        ``rounding_mva`` is the mismatch that rounding alone can leave.
        """
        yield from ()

    def equations(self) -> HostEquations | None:
        """Return None if the host cannot build any."""
        return None

    def nameplates(self) -> Nameplates:
        """This must work also where `network` raises."""
        return Nameplates()
