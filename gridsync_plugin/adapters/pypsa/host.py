"""A PyPSA network as a host."""

import copy
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...errors import AcNotConverged
from ...grid.normal_states import NormalStates
from ...linalg.arrays import Bools, Floats, Ints, sum_by
from ...network.host import AcRun, ContingencyTables, Host, HostEquations, Profiles, Recipe
from ...network.model import Machines, Network
from ...network.nameplates import DataFinding, Nameplates
from ...network.solution import Solution
from . import outages, results, tables
from .ac import UsersFlow, reference_voltage_pu
from .branches import BRANCHES
from .dispatch import ONE_PORTS
from .nameplates import read_nameplates
from .profiles import checked, views_over
from .reading import ViewReading
from .writing import Tables, add_highest_loading

#: The default of ``pf``.
_TOLERANCE_MVA = 1e-6


class PypsaHost(Host):
    has_ac_solver, ac_solver = True, "n.pf()"
    has_loading_by_step = True
    ac_failure = (
        f"{Host.ac_failure} Generators are PQ by default, which leaves the voltages uncontrolled: "
        'set control="PV" on them.'
    )

    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__(net, keywords)
        self.options["distributed_slack"] |= bool(keywords.get("distribute_slack"))
        self._tables = Tables(net, np.empty(0, dtype=np.intp))
        self._summary: dict[str, Any] | None = None
        self._switched: set[str] = set()
        self._flow: UsersFlow | None = None
        self.cures: Sequence[DataFinding] = ()

    def own_keywords(self) -> Collection[str]:
        return ("skip_pre", "x_tol", "use_seed", "distribute_slack", "slack_weights")

    def read(self, snapshot: Hashable | None) -> Network:
        view = self._view(snapshot)
        self._tables = Tables(self.net, view.rows)
        if view.scenario is not None:
            self.ac_solver = f"n.get_scenario({view.scenario!r}).pf()"
        return next(self._networks(view, view.rows))

    def read_all(self, snapshots: Any) -> Iterator[Network]:
        self._tables = Tables(self.net, tables.select_rows(self.net, snapshots))
        self._label(self.net.snapshots[self._tables.rows])
        for view in tables.views_of(self.net, self._tables.rows):
            yield from self._networks(view, self._tables.rows)

    def read_profiles(self, profiles: Profiles) -> Iterator[Network]:
        steps, given = checked(self.net, profiles)
        self._label(steps)
        self._switched = {each.element for each in given if each.column == "active"}
        for view in views_over(self.net, steps, given):
            yield from self._networks(view, np.arange(len(steps)))

    def own_steps(self) -> Iterator[Network]:
        return self.read_all(None)

    def table(
        self, network: Network, solution: Solution, element: str, column: str
    ) -> pd.DataFrame:
        return results.result_frame(network, solution, element, column)

    def machines(self, network: Network) -> Machines:
        return results.read_machines(network)

    def has_element(self, label: Hashable) -> bool:
        return outages.has_component(self.net, label)

    def is_in_service(self, label: Any) -> bool:
        if label[0] in BRANCHES:
            return False
        table = self.net.c[label[0]].static
        is_on = table.get("active", True) & (table.index.get_level_values(-1) == label[1])
        return bool(is_on.any()) or label[0] in self._switched

    @cached_property
    def parallel_rows(self) -> Collection[Hashable]:
        tables = {name: self.net.c[name].static for name in BRANCHES}
        return {
            (name, label)
            for name, table in tables.items()
            for label in table.index.get_level_values(-1)[table["num_parallel"] > 1]
        }

    def sources(self, network: Network) -> Bools:
        port = network.origin.reading.ports["Generator", "p"]
        return np.isin(np.arange(len(network.circuit.nodes)), port.bus[port.sign != 0])

    def load_and_generation_mw(self, network: Network) -> Floats:
        """Storage counts by its sign, and a link as neither."""
        reading, rows = network.origin
        total_mw = np.zeros((2, *network.scheduled_mw.shape))
        for name in ONE_PORTS:
            port = reading.ports[name, "p"]
            fed_mw = port.power_mw[rows] * port.sign
            unsigned = replace(port, sign=np.abs(np.sign(port.sign)))
            stores = name in ("StorageUnit", "Store")
            generated_mw = fed_mw.clip(min=0) if stores else fed_mw * (name == "Generator")
            total_mw += [
                unsigned.at_buses(each, reading.bus_count)
                for each in (generated_mw - fed_mw, generated_mw)
            ]
        return total_mw

    def nameplates(self, snapshot: Hashable | None) -> Nameplates:
        return read_nameplates(self._view(snapshot))

    def cured(self, findings: Sequence[DataFinding]) -> Self:
        other = copy.copy(self)
        other.cures = [*self.cures, *findings]
        return other

    def solved_by_host(self, network: Network, start: pd.DataFrame | None = None) -> Network:
        view, is_shared = network.origin.reading.view, self.options["distributed_slack"]
        if (voltage_pu := reference_voltage_pu(view, network, is_shared, start)) is None:
            raise AcNotConverged(self.ac_failure)
        return replace(network, ac_voltage_pu=voltage_pu[None])

    def write(self, network: Network, solution: Solution) -> None:
        results.put_solution(self._tables, network, solution)

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        self.write(network, shown)
        self._summary = results.put_states(self._tables, network, states)

    def publish(self) -> None:
        self._tables.publish(self._summary)

    def publish_contingencies(self, found: ContingencyTables) -> None:
        if len(self._tables.rows):  # The steps of profiles are not the network's snapshots.
            add_highest_loading(self.net, self._tables.rows, found.by_step)

    def withdraw(self) -> None:
        if len(self._tables.rows):
            self._tables.withdraw()

    def run_ac(self, network: Network, seconds: float, recipe: Recipe | None = None) -> AcRun:
        return self._users_flow(network).solve(seconds, recipe)

    def ac_equations(self, network: Network) -> HostEquations | None:
        return self._users_flow(network).equations()

    def recipes(self, voltage: pd.DataFrame, rounding_mva: float) -> Iterator[Recipe]:
        for extra in [{}, *[{"x_tol": rounding_mva}] * bool(rounding_mva > _TOLERANCE_MVA)]:
            told = "".join(f", {name}={value:g}" for name, value in extra.items())
            told += ", distribute_slack=True" * self.options["distributed_slack"]
            text = (
                "Put d.voltage into the snapshot's row of buses_t.v_mag_pu and, in radians, of "
                f"buses_t.v_ang, and run n.pf(snapshot, use_seed=True{told})"
            )
            yield Recipe(text, {"use_seed": True, **extra}, voltage, bool(extra))

    def retries(self) -> Iterator[Recipe]:
        told = ", distribute_slack=True" * self.options["distributed_slack"]
        yield Recipe(
            f"After n.lpf(), n.pf(use_seed=True{told})", {"from_lpf": True, "use_seed": True}
        )

    def unmodelled(self, network: Network) -> tuple[str, ...]:
        """What else pf reads otherwise than we do shows in its own equations."""
        circuit, island = network.circuit, network.circuit.graph.component
        is_bare = ~circuit.graph.joined_to(self.sources(network)) & ~circuit.is_direct_node
        lacking_mw = sum_by(island, network.scheduled_mw[0], len(island))[island]
        is_bare &= (np.bincount(island)[island] > 1) | (np.abs(lacking_mw) > _TOLERANCE_MVA)
        return ("an island without a generator, on which n.pf() fails",) * bool(is_bare.any())

    def control_hint(self, network: Network) -> str:
        return network.origin.reading.control_hint

    def _view(self, snapshot: Hashable | None) -> tables.View:
        return replace(tables.one_snapshot(self.net, snapshot), statics={}, cures=self.cures)

    def _users_flow(self, network: Network) -> UsersFlow:
        if self._flow is None or self._flow.network is not network:
            view = network.origin.reading.view
            self._flow = UsersFlow(view, network, self.options["distributed_slack"])
        return self._flow

    def _label(self, steps: pd.Index) -> None:
        first, *others = (
            tables.with_scenario(steps, each) for each in tables.scenarios_of(self.net)
        )
        self.steps = first.append(others) if others else first

    def _networks(self, view: tables.View, rows: Ints) -> Iterator[Network]:
        """``rows`` are those of all steps that are read, in their order."""
        outages.take_out(view, self.out)
        weights = self.keywords.get("slack_weights", "p_set")
        scenario = 0 if self.steps is None else tables.scenarios_of(self.net).index(view.scenario)
        for part in self.slices(len(view.rows), len(view.static("Bus"))):
            reading = ViewReading(view.part(part), self.options, weights)
            reading.warn()
            places = scenario * len(rows) + pd.Index(rows).get_indexer(reading.view.rows)
            for network in reading.networks(self.wants_reactive):
                yield replace(network, positions=places[network.origin.rows])
