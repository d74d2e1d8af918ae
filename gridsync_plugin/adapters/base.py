"""All that a host has to provide: a reader, and a writer if it has result tables."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from ..errors import ModelError
from ..grid.batch import Solution
from ..grid.normal_states import NormalStates
from ..linalg.arrays import Floats
from ..network.contingency import ContingencyTables
from ..network.model import Network
from ..network.options import read_options


class Reader(ABC):
    """Translates one network for one call, and never changes it."""

    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        self.net, self.keywords = net, keywords
        self.options = read_options(keywords, self.own_keywords())
        #: Whether to read reactive power too. Callers may set it before they read.
        self.wants_reactive = self.options["voltage"] in ("estimated", "ac")

    def has_branch(self, label: Hashable) -> bool:
        """Tell whether a branch exists, though it may be out of service."""
        return False

    def limits_percent(self, edges: pd.Index) -> Floats | float:
        """Return the loading over which each edge is overloaded after an outage."""
        return 100.0

    def own_keywords(self) -> Collection[str]:
        """Return the host's own keywords, which pass without a warning."""
        return ()

    @abstractmethod
    def read(self, snapshot: Hashable | None) -> Network:
        """Return one snapshot; with ``voltage="ac"``, together with the host's AC solution."""

    def read_all(self, snapshots: Any) -> Iterable[Network]:
        """Return the chosen snapshots, in groups that share a circuit."""
        return [self.read(snapshots)]

    def read_profiles(self, profiles: Mapping[tuple[str, str], pd.DataFrame]) -> Iterable[Network]:
        """Return the steps of ``{(element, column): frame}``, in groups that share a circuit."""
        raise ModelError(
            "Profiles name the elements of a pandapower net or a pypsa.Network. For this "
            "network, give a table of injections by node."
        )

    def snapshot_order(self) -> pd.Index | None:
        """Return the labels of what was read in groups, which may be in another order."""
        return None


class Host(Reader):
    """A reader that also writes. The network changes only in `publish` and `withdraw`."""

    @abstractmethod
    def write(self, network: Network, solution: Solution) -> None:
        """Prepare the result tables for some snapshots of a network that was read."""

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        """Prepare the tables of all states. ``shown`` is the one for the standard tables."""
        raise ModelError("This host has no tables for all states; use normal_states.")

    @abstractmethod
    def publish(self) -> None:
        """Put all prepared tables into the network at once."""

    def add_contingencies(self, found: ContingencyTables) -> None:
        """Put the extremes under outages beside the results, if the host has a place for them."""

    @abstractmethod
    def withdraw(self) -> None:
        """After a failure, leave no result of an earlier run."""
