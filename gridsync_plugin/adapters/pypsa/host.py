"""A PyPSA network as a host."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...grid.normal_states import NormalStates
from ...network.host import AcRun, ContingencyTables, Host, HostEquations, Profiles, Recipe
from ...network.model import Machines, Network
from ...network.nameplates import Nameplates
from ...network.profiles import require_unique
from ...network.solution import Solution
from . import results, tables
from .ac import ScratchFlow
from .branches import BRANCHES
from .nameplates import read_nameplates
from .profiles import checked, views_over
from .reading import ViewReading
from .writing import Tables, add_highest_loading

#: The default of ``pf``.
_TOLERANCE_MVA = 1e-6


class PypsaHost(Host):
    has_ac_solver, ac_solver = True, "n.pf()"
    ac_failure = (
        f"{Host.ac_failure} Generators are PQ by default, which leaves the voltages uncontrolled: "
        'set control="PV" on them.'
    )

    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__(net, keywords)
        self.options["distributed_slack"] |= bool(keywords.get("distribute_slack"))
        self._tables = Tables(net, np.empty(0, dtype=np.intp))
        self._summary: dict[str, Any] | None = None
        self._flow: ScratchFlow | None = None

    def own_keywords(self) -> Collection[str]:
        return ("skip_pre", "x_tol", "use_seed", "distribute_slack", "slack_weights")

    def read(self, snapshot: Hashable | None) -> Network:
        view = tables.one_snapshot(self.net, snapshot)
        self._tables = Tables(self.net, view.rows)
        return next(self._networks(view))

    def read_all(self, snapshots: Any) -> Iterator[Network]:
        self._tables = Tables(self.net, tables.select_rows(self.net, snapshots))
        self._label(self.net.snapshots[self._tables.rows])
        for view in tables.views_of(self.net, self._tables.rows):
            yield from self._networks(view)

    def read_profiles(self, profiles: Profiles) -> list[Network]:
        steps, given = checked(self.net, profiles)
        self._label(steps)
        views = views_over(self.net, steps, given)
        networks = [network for view in views for network in self._networks(view)]
        if len(networks) > len(tables.scenarios_of(self.net)):
            require_unique(steps)
        return networks

    def own_steps(self) -> Iterator[Network]:
        return self.read_all(None)

    def table(
        self, network: Network, solution: Solution, element: str, column: str
    ) -> pd.DataFrame:
        return results.result_frame(network, solution, element, column)

    def machines(self, network: Network) -> Machines:
        return results.read_machines(network)

    def has_branch(self, label: Hashable) -> bool:
        if not (isinstance(label, tuple) and len(label) == 2 and label[0] in BRANCHES):
            return False
        return label[1] in self.net.c[label[0]].static.index.get_level_values(-1)

    def nameplates(self, snapshot: Hashable | None) -> Nameplates:
        return read_nameplates(tables.one_snapshot(self.net, snapshot))

    def write(self, network: Network, solution: Solution) -> None:
        results.put_solution(self._tables, network, solution)

    def write_states(self, network: Network, states: NormalStates, shown: Solution) -> None:
        self.write(network, shown)
        self._summary = results.put_states(self._tables, network, states)

    def publish(self) -> None:
        self._tables.publish(self._summary)

    def publish_contingencies(self, found: ContingencyTables) -> None:
        if len(self._tables.rows):  # The steps of profiles are not the network's snapshots.
            add_highest_loading(self.net, found)

    def withdraw(self) -> None:
        if len(self._tables.rows):
            self._tables.withdraw()

    def run_ac(self, network: Network, seconds: float, recipe: Recipe | None = None) -> AcRun:
        return self._scratch(network).solve(seconds, recipe)

    def ac_equations(self, network: Network) -> HostEquations | None:
        return self._scratch(network).equations()

    def recipes(self, voltage: pd.DataFrame, rounding_mva: float) -> Iterator[Recipe]:
        for extra in [{}, *[{"x_tol": rounding_mva}] * bool(rounding_mva > _TOLERANCE_MVA)]:
            told = "".join(f", {name}={value:g}" for name, value in extra.items())
            told += ", distribute_slack=True" * self.options["distributed_slack"]
            text = (
                "Put d.voltage into the snapshot's row of buses_t.v_mag_pu and, in radians, of "
                f"buses_t.v_ang, and run n.pf(snapshot, use_seed=True{told})"
            )
            yield Recipe(text, {"use_seed": True, **extra}, voltage, bool(extra))

    def unmodelled(self, network: Network) -> tuple[str, ...]:
        """Only links of fixed power reach a direct-current grid, so it bears on no AC island."""
        found = [each for each in network.unmodelled if "direct current" not in each]
        view, islands = network.origin.reading.view, self._scratch(network).islands
        buses = view.static("Generator")["bus"][view.active("Generator")]
        if not islands.isin(islands[islands.index.isin(buses)]).all():
            found.append("an island without a generator, on which n.pf() fails")
        return tuple(found)

    def control_hint(self, network: Network) -> str:
        view = network.origin.reading.view
        generators = view.static("Generator")[view.active("Generator")]
        if (generators["control"] == "PV").any() or generators["bus"].nunique() < 3:
            return ""
        return 'Only the slack holds a voltage: set control="PV" on the generators that do.'

    def _scratch(self, network: Network) -> ScratchFlow:
        if self._flow is None or self._flow.network is not network:
            is_shared = self.options["distributed_slack"]
            is_reference = self.options["voltage"] == "ac"
            self._flow = ScratchFlow(network.origin.reading.view, network, is_shared, is_reference)
        return self._flow

    def _label(self, steps: pd.Index) -> None:
        first, *others = (
            tables.with_scenario(steps, each) for each in tables.scenarios_of(self.net)
        )
        self.steps = first.append(others) if others else first

    def _networks(self, view: tables.View) -> Iterator[Network]:
        reading = ViewReading(view, self.options, self.keywords.get("slack_weights", "p_set"))
        reading.warn()
        return reading.networks(self.wants_reactive)
