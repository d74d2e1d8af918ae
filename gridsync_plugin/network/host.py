"""The protocol of a host: it must read, it may write, and it may have an AC solver of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import ModelError
from ..grid.normal_states import NormalStates
from ..labels import Names
from ..linalg.arrays import Complexes, Floats
from .model import Machines, Network
from .nameplates import Nameplates
from .options import read_options
from .profiles import check_profiles
from .solution import Solution

#: ``{("load", "p_mw"): frame, ...}``, each frame with a row for each step.
Profiles = Mapping[tuple[str, str], pd.DataFrame]
#: The columns of ``"bus"`` that can vary in a host without profiles of its own, and their fields.
BUS_PROFILES = {"injection_mw": "scheduled_mw", "injection_mvar": "scheduled_mvar"}


@dataclass(frozen=True, eq=False)
class AcRun:
    """The outcome of the host's solver."""

    #: By node of the `Network`; None without convergence.
    voltage_pu: Complexes | None
    #: What went wrong, such as "does not converge".
    failure: str = ""

    @classmethod
    def stopped_by(cls, error: Exception) -> "AcRun":
        """On odd data a host fails in any way at all."""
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

    ybus: sparse.csr_array
    #: From the magnitudes to the schedule, with NaN in the parts that the host leaves free.
    schedule: Callable[[Floats], Complexes]
    #: NaN where the host does not fix it.
    set_point_pu: Floats
    fixed_angle: Floats


@dataclass(frozen=True, eq=False)
class ContingencyTables:
    #: By edge, and by each element of several edges: ``max_loading_percent``,
    #: ``min_loading_percent``, ``cause`` and ``causes_overloading``.
    elements: pd.DataFrame
    #: By node: ``max_vm_pu`` and ``min_vm_pu``, if the voltages were estimated.
    nodes: pd.DataFrame
    #: The highest loading under any outage, as snapshots × edges, for each group of snapshots.
    by_snapshot: list[pd.DataFrame]
    names: Names


class Host(ABC):
    """Translates one network for one call. That changes only in the methods that publish.

    `read` is all that a host must have. Every other method has a default that serves, or that
    says what the host lacks.
    """

    #: Whether it has `write`, `publish` and `withdraw`.
    has_tables = True
    #: Whether it has `run_ac`, `ac_equations` and `recipes`. If not, plain Newton stands in.
    has_ac_solver = False
    ac_solver = "Newton from a flat start"
    #: What to tell where there is no solver to try a recipe on.
    start_advice = "Start from d.voltage"
    #: What to tell if the model needs an AC solution, and there is none.
    ac_failure = "The AC power flow did not converge, and this needs its solution."

    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        self.net, self.keywords = net, keywords
        self.options = read_options(keywords, self.own_keywords())
        self.wants_reactive = self.options["voltage"] in ("estimated", "ac")
        #: The labels of what was read in groups, which may come in another order.
        self.steps: pd.Index | None = None
        if self.options["model"] == "ac":
            self.follow_ac()

    def own_keywords(self) -> Collection[str]:
        """Return the host's own keywords, which pass without a warning."""
        return ()

    def follow_ac(self) -> None:
        """From now on, read all that the host's own AC power flow would."""
        self.wants_reactive = True

    @abstractmethod
    def read(self, snapshot: Hashable | None) -> Network:
        """Return one snapshot."""

    def read_all(self, snapshots: Any) -> Iterable[Network]:
        """Return the chosen snapshots, in groups that share a circuit."""
        return [self.read(snapshots)]

    def read_profiles(self, profiles: Profiles) -> Iterable[Network]:
        """Return the steps, in groups that share a circuit. By default, `BUS_PROFILES` can vary."""
        network = self.read(None)
        buses = network.circuit.nodes
        self.steps, given = check_profiles(profiles, {"bus": BUS_PROFILES}, lambda _: buses)
        network = replace(network, scheduled_mvar=network.schedule.scheduled_mvar)
        repeated: dict[str, Any] = {
            name: np.repeat(values, len(self.steps), axis=0)
            for name in (*BUS_PROFILES.values(), "slack_weight", "rating_share", "demand_mw")
            if (values := getattr(network, name)) is not None
        }
        for profile in given:
            repeated[BUS_PROFILES[profile.column]][:, profile.position] = profile.values
        return [replace(network, snapshots=self.steps, **repeated)]

    def own_steps(self) -> Iterable[Network]:
        """Return the steps that the network itself holds."""
        raise ModelError("Give either profiles, or injections by node.")

    def at_solution(self, network: Network, solution: Solution) -> Network:
        """Return the network with its AC solution, as ``voltage="ac"`` needs it."""
        voltage_pu = solution.used_voltage_pu() * np.exp(1j * solution.angle)
        network = replace(network, ac_voltage_pu=voltage_pu, ac_failure=self.ac_failure)
        is_classical = self.options["model"] == "classical"
        return replace(network, machines=self.machines(network)) if is_classical else network

    def solved_by_host(self, network: Network) -> Network | None:
        """Do as `at_solution` with the host's own solver, where `run_ac` is not enough for that."""
        return None

    def table(
        self, network: Network, solution: Solution, element: str, column: str
    ) -> pd.DataFrame:
        """Return a result column, with a row for each snapshot of the solution."""
        return solution.table(element, column)

    def machines(self, network: Network) -> Machines:
        """Return what could be a machine, with its power in the network's AC solution."""
        raise ModelError('This host names no machines, so model="classical" is not available.')

    def buses(self, network: Network) -> pd.Index:
        """Return all of the user's buses, in the host's order."""
        return network.circuit.names.buses(network.circuit.nodes)

    def has_branch(self, label: Hashable) -> bool:
        """Tell whether a branch exists, though it may be out of service."""
        return False

    def limits_percent(self, edges: pd.Index) -> Floats | float:
        """Return the loading over which each edge is overloaded after an outage."""
        return 100.0

    def nameplates(self, snapshot: Hashable | None) -> Nameplates:
        """Return the data as it was typed. This must work also where `read` raises."""
        return Nameplates()

    def write(self, network: Network, solution: Solution) -> None:
        """Prepare the result tables for some snapshots of a network that was read."""
        raise ModelError("This host has no result tables to fill; use solve.")

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        """Prepare the tables of all states. ``shown`` is the one for the standard tables."""
        raise ModelError("This host has no tables for all states; use normal_states.")

    def publish(self) -> None:
        """Put all prepared tables into the network at once."""

    def publish_contingencies(self, found: ContingencyTables) -> None:
        """Put the extremes under outages beside the results, if the host has a place for them."""

    def withdraw(self) -> None:
        """After a failure, leave no result of an earlier run."""

    def run_ac(self, network: Network, seconds: float, recipe: Recipe | None = None) -> AcRun:
        """Run the host's solver on a copy of one snapshot: as the user would, or by a recipe."""
        raise ModelError("This host has no AC power flow of its own.")

    def ac_equations(self, network: Network) -> HostEquations | None:
        """Return Ybus and Sbus as the host builds them, or None if it cannot."""
        return None

    def recipes(self, voltage: pd.DataFrame, rounding_mva: float) -> Iterator[Recipe]:
        """Yield ways to start from a solution, the simplest first.

        ``rounding_mva`` is the mismatch that rounding alone can leave.
        """
        yield from ()

    def unmodelled(self, network: Network) -> tuple[str, ...]:
        """Name what keeps a statement on the network from being one on the host's AC equations."""
        return network.unmodelled

    def control_hint(self, network: Network) -> str:
        """Return what to say if only the slack holds a voltage, though other generators could."""
        return ""
