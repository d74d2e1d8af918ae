"""A PyPSA network as a host."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import each_warning_once
from ...grid.batch import Solution
from ...grid.normal_states import NormalStates
from ...network.contingency import ContingencyTables
from ...network.model import Network
from ..base import Host
from ..profiles import require_unique
from . import contingency, results, tables
from .machines import read_machines
from .profiles import checked, views_over
from .reading import Reading
from .writing import Tables


class PypsaHost(Host):
    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__(net, keywords)
        self._tables = Tables(net, np.empty(0, dtype=np.intp))
        self._summary: dict[str, Any] | None = None
        self._steps: pd.Index | None = None
        self._parts: dict[Network, results.Part] = {}

    def read(self, snapshot: Hashable | None) -> Network:
        view = tables.one_snapshot(self.net, snapshot)
        self._tables = Tables(self.net, view.rows)
        return next(self._networks(view))

    def read_all(self, snapshots: Any) -> Iterator[Network]:
        self._tables = Tables(self.net, tables.select_rows(self.net, snapshots))
        for view in tables.views_of(self.net, self._tables.rows):
            yield from self._networks(view)

    def read_profiles(self, profiles: Mapping[tuple[str, str], pd.DataFrame]) -> list[Network]:
        self._steps, given = checked(self.net, profiles)
        with each_warning_once():
            networks = [
                network
                for view in views_over(self.net, self._steps, given)
                for network in self._networks(view)
            ]
        # Profiles leave no results in the network, so their readings need not be kept.
        self._parts.clear()
        if len(networks) > len(tables.scenarios_of(self.net)):
            require_unique(self._steps)
        return networks

    def snapshot_order(self) -> pd.Index:
        steps = self.net.snapshots[self._tables.rows] if self._steps is None else self._steps
        first, *others = (
            tables.with_scenario(steps, each) for each in tables.scenarios_of(self.net)
        )
        return first.append(others) if others else first

    def write(self, network: Network, solution: Solution) -> None:
        results.put_solution(self._tables, self._parts[network], solution)

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        self.write(network, shown)
        self._summary = results.put_states(self._tables, self._parts[network], states)

    def publish(self) -> None:
        self._tables.publish(self._summary)

    def has_branch(self, label: Hashable) -> bool:
        return contingency.has_branch(self.net, label)

    def add_contingencies(self, found: ContingencyTables) -> None:
        if len(self._tables.rows):  # The steps of profiles are not the network's snapshots.
            contingency.add_highest_loading(self.net, found)

    def withdraw(self) -> None:
        if len(self._tables.rows):
            self._tables.withdraw()

    def _networks(self, view: tables.View) -> Iterator[Network]:
        reading = Reading(view, self.options)
        reading.warn()
        for rows, network in reading.networks(self.wants_reactive):
            if self.options["model"] == "classical":
                network = replace(network, machines=read_machines(reading, rows, network))
            self._parts[network] = results.Part(reading, rows, network)
            yield network
