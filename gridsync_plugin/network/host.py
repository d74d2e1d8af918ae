"""The protocol of a host: it must read, it may write, and it may have an AC solver of its own."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import ModelError
from ..grid.normal_states import NormalStates
from ..grid.voltage_band import VoltageBand
from ..labels import Names
from ..linalg.arrays import Bools, Complexes, Floats
from .model import Machines, Network
from .nameplates import DataFinding, Nameplates
from .options import read_options
from .profiles import check_profiles, in_slices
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
    #: Why, where that is more than a lack of convergence.
    cause: Literal["", "error", "start", "tolerance"] = ""

    @classmethod
    def stopped_by(cls, error: Exception) -> "AcRun":
        """On odd data a host fails in any way at all."""
        told = " ".join(str(error).split())[:120]
        return cls(None, f"stops with {type(error).__name__} ({told})", "error")

    @classmethod
    def ending_at(cls, voltage_pu: Complexes) -> "AcRun":
        return cls(voltage_pu) if np.isfinite(voltage_pu).all() else cls(None, "gives NaN")


@dataclass(frozen=True, eq=False)
class Recipe:
    """Another way to run the host's solver on the same equations."""

    text: str
    options: dict[str, Any]
    #: The voltages of a diagnosis ``d``, if it starts from those.
    voltage: pd.DataFrame | None = None
    loosens_tolerance: bool = False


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
    #: ``Contingencies.branches``, with ``min_loading_percent``.
    branches: pd.DataFrame
    #: The outages that cause an overload.
    overloading: Collection[Hashable]
    buses: pd.DataFrame
    #: The highest loading under any outage, as steps × edges, if the host has a table for it.
    by_step: pd.DataFrame | None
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
    #: Whether it has a table for the highest loading under outages in each snapshot.
    has_loading_by_step = False
    #: Whether that solver can enforce reactive limits. If not, ours stands in for it there.
    enforces_limits = False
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
        #: Whether to hand over a long series in parts that take little memory.
        self.reads_in_slices = False
        #: Whether to warn where the host's own solver must stand in for ours.
        self.warns_of_own_solver = True
        #: The elements to read as out of service, and whether each loses only one circuit.
        self.out: Mapping[Any, bool] = {}

    def own_keywords(self) -> Collection[str]:
        """Return the host's own keywords, which pass without a warning."""
        return ()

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
        for rows in self.slices(len(self.steps), len(buses)):
            positions = np.arange(len(self.steps))[rows]
            repeated: dict[str, Any] = {
                name: np.repeat(values, len(positions), axis=0)
                for name in (*BUS_PROFILES.values(), "slack_weight", "rating_share", "demand_mw")
                if (values := getattr(network, name)) is not None
            }
            for profile in given:
                repeated[BUS_PROFILES[profile.column]][:, profile.position] = profile.values[rows]
            yield replace(network, snapshots=self.steps[rows], positions=positions, **repeated)

    def own_steps(self) -> Iterable[Network]:
        """Return the steps that the network itself holds."""
        raise ModelError("Give either profiles, or injections by node.")

    def at_solution(self, network: Network, solution: Solution) -> Network:
        """Return the network with its AC solution, as ``voltage="ac"`` needs it."""
        network = replace(network, ac_voltage_pu=solution.phasor_pu(), ac_failure=self.ac_failure)
        is_classical = self.options["model"] == "classical"
        return replace(network, machines=self.machines(network)) if is_classical else network

    def solved_by_host(self, network: Network, start: pd.DataFrame | None = None) -> Network | None:
        """Do as `at_solution` with the host's own solver, on the network as we read it.

        ``start`` has voltages by bus, for a solver that has no good start of its own.
        """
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

    def given_names(self) -> dict[str, str]:
        """Return the user's own names, by what we print for their elements."""
        return {}

    def has_element(self, label: Hashable) -> bool:
        """Tell whether something that can fail has this label, though it may be out of service."""
        return False

    def is_in_service(self, label: Any) -> bool:
        """Tell that of an element which is no edge."""
        return False

    @property
    def parallel_rows(self) -> Collection[Hashable]:
        """The branches that stand for several circuits."""
        return ()

    def needs_reading(self, outage: Any, one_circuit: bool) -> bool:
        """Tell whether a `ListedOutage` changes more than that its edges are open."""
        return any(
            self.is_in_service(each) or (one_circuit and each in self.parallel_rows)
            for each in outage.elements
        )

    def without(self, elements: Sequence[Any], one_circuit: bool) -> Self:
        """Return a host that reads the network with these out."""
        other = copy.copy(self)
        other.out = {label: one_circuit and label in self.parallel_rows for label in elements}
        return other

    def for_contingencies(self) -> Self:
        """Return the host with any options that it keeps for a contingency analysis."""
        return self

    def under_outages(self) -> Self:
        """Return another host if it keeps other options still for the outage cases."""
        return self

    def limits_under_outage(
        self, edges: pd.Index, percent: Floats | float, band: VoltageBand | None
    ) -> tuple[Floats | float, VoltageBand | None]:
        """Return the limits on loading and voltage, given those with nothing out."""
        return percent, band

    def sources(self, network: Network) -> Bools:
        """Tell which nodes can supply an island by themselves."""
        return network.circuit.is_fixed

    def load_and_generation_mw(self, network: Network) -> Floats:
        """Return the scheduled load and the scheduled generation, each as steps × nodes."""
        return np.array([-network.scheduled_mw, network.scheduled_mw]).clip(min=0)

    def slices(self, step_count: int, node_count: int) -> list[slice]:
        """Return the parts in which to read so many steps."""
        return in_slices(step_count, node_count) if self.reads_in_slices else [slice(None)]

    def nameplates(self, snapshot: Hashable | None) -> Nameplates:
        """Return the data as it was typed. This must work also where `read` raises."""
        return Nameplates()

    def cured(self, findings: Sequence[DataFinding]) -> Self | None:
        """Return a host that reads a copy with these cures, if it can."""
        return None

    def varied(self, **keywords: Any) -> Self:
        return type(self)(self.net, {**self.keywords, **keywords})

    @property
    def has_controllers(self) -> bool:
        return False

    def write(self, network: Network, solution: Solution) -> None:
        """Prepare the result tables for some snapshots of a network that was read."""
        raise ModelError("This host has no result tables to fill; use solve.")

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        """Prepare the tables of all states. ``shown`` is the one for the standard tables."""
        raise ModelError("This host has no tables for all states; use normal_states.")

    def publish(self) -> None:
        """Put all prepared tables into the network at once."""

    def needs_own_results(self) -> bool:
        """Tell whether `publish_contingencies` would leave blank rows where there were none."""
        return False

    def publish_contingencies(self, found: ContingencyTables) -> None:
        """Put the extremes under outages beside the results, if the host has a place for them."""

    def withdraw(self) -> None:
        """After a failure, leave no result of an earlier run."""

    def run_ac(self, network: Network, seconds: float, recipe: Recipe | None = None) -> AcRun:
        """Run the host's solver on a plain copy of the user's network: as it is, or by a recipe."""
        raise ModelError("This host has no AC power flow of its own.")

    def ac_equations(self, network: Network) -> HostEquations | None:
        """Return Ybus and Sbus as the host builds them, or None if it cannot."""
        return None

    def recipes(self, voltage: pd.DataFrame, rounding_mva: float) -> Iterator[Recipe]:
        """Yield ways to start from a solution, the simplest first.

        ``rounding_mva`` is the mismatch that rounding alone can leave.
        """
        yield from ()

    def strict_recipe(self) -> Recipe | None:
        """Return how to run with a strict tolerance, if the user can have stored a loose one."""
        return None

    def retries(self) -> Iterator[Recipe]:
        """Yield the cheap ways to run that need no solution, the simplest first."""
        yield from ()

    def unmodelled(self, network: Network) -> tuple[str, ...]:
        """Name what keeps a statement on the network from being one on the host's AC equations."""
        return network.unmodelled

    def control_hint(self, network: Network) -> str:
        """Return what to say if only the slack holds a voltage, though other generators could."""
        return ""
