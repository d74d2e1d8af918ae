"""``pf`` on a copy, in one snapshot: its solution, and its own Ybus and Sbus."""

import copy
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from ...linalg.arrays import Complexes, Floats
from ...network.host import AcRun, HostEquations, Recipe
from ...network.model import Network
from . import branches
from .scratch import scratch_network
from .tables import View


class _TimedIsland(pypsa.SubNetwork):
    """``pf`` takes up to 100 steps and has no time limit, but it reads Y in each of them."""

    deadline = np.inf

    @property
    def Y(self) -> Any:
        if time.monotonic() > self.deadline:
            raise TimeoutError
        if "Y" not in vars(self):
            raise AttributeError("'SubNetwork' object has no attribute 'Y'")
        return vars(self)["Y"]

    @Y.setter
    def Y(self, admittance: Any) -> None:
        self.__dict__["Y"] = admittance


@dataclass(frozen=True, eq=False)
class UsersFlow:
    """``n.pf(snapshot)`` on a plain copy of the user's network."""

    view: View
    network: Network
    distributed_slack: bool

    def solve(self, seconds: float, recipe: Recipe | None = None) -> AcRun:
        options, deadline = dict(recipe.options if recipe else {}), time.monotonic() + seconds
        try:
            with branches.host_silenced():
                own, snapshot = self._copy, self._snapshot
                for island in self._islands:
                    island.deadline = deadline
                if options.pop("from_lpf", False):
                    own.lpf(snapshot)
                if recipe and recipe.voltage is not None:
                    _seed(own, snapshot, recipe.voltage)
                found = own.pf(snapshot, distribute_slack=self.distributed_slack, **options)
        except TimeoutError:
            return AcRun(None, f"has not converged within {max(seconds, 0):.2g} s")
        except Exception as error:
            return AcRun.stopped_by(error)
        if not found["converged"].all(axis=None):
            return AcRun(None, "does not converge")
        voltage_pu = _voltage_pu(own, snapshot, self.network)
        return AcRun.ending_at(voltage_pu)

    def equations(self) -> HostEquations | None:
        """Run zero iterations to get Ybus and Sbus. Islands on which pf fails have none."""
        nodes, snapshot = self.network.circuit.nodes, self._snapshot
        admittance = sparse.csr_array((len(nodes),) * 2, dtype=complex)
        with branches.host_silenced():
            try:
                own, islands = self._copy, self._islands
            except Exception:
                return None
            for island in islands:
                island.deadline = np.inf
            with suppress(Exception):  # This sets the links' power, before any island can fail.
                own.pf(snapshot, x_tol=np.inf)
            for island in islands:
                with suppress(Exception):
                    island.calculate_Y(skip_pre=True)
                    island.pf(snapshot, skip_pre=True, x_tol=np.inf)
                    node, entries = nodes.get_indexer(island.buses_o), island.Y.tocoo()
                    places = node[entries.row], node[entries.col]
                    admittance += sparse.csr_array((entries.data, places), shape=admittance.shape)
        control = own.c["Bus"].static["control"].reindex(nodes).to_numpy()
        p, q, held_pu = (_result(own, snapshot, nodes, name) for name in ("p", "q", "v_mag_pu"))
        power_mva: Complexes = np.empty(len(nodes), dtype=complex)
        power_mva.real = np.where(control == "Slack", np.nan, p)
        power_mva.imag = np.where(control == "PQ", q, np.nan)
        return HostEquations(
            ybus=admittance,
            schedule=lambda magnitude_pu: power_mva,
            set_point_pu=np.where(control == "PQ", np.nan, held_pu),
            fixed_angle=np.where(control == "Slack", 0.0, np.nan),
        )

    @property
    def _snapshot(self) -> pd.Index:
        return self.view.network.snapshots[self.view.rows]

    @cached_property
    def _copy(self) -> Any:
        """An optimiser's model cannot be copied, and pf knows no scenarios."""
        model = getattr(self.view.network, "_model", None)
        own = copy.deepcopy(self.view.network, {id(model): None})
        return own if self.view.scenario is None else own.get_scenario(self.view.scenario)

    @cached_property
    def _islands(self) -> list[Any]:
        """Those of several buses. They are found once, since that can take longer than a run."""
        own = self._copy
        own.determine_network_topology()
        vars(own)["determine_network_topology"] = lambda: own
        islands = own.c["SubNetwork"].static["obj"]
        for island in islands:
            island.__class__ = _TimedIsland
        return list(islands[own.c["Bus"].static["sub_network"].value_counts()[islands.index] > 1])


def reference_voltage_pu(
    view: View, network: Network, distributed_slack: bool, start: pd.DataFrame | None
) -> Complexes | None:
    """Return the solution of pf on the network as we read it, or None."""
    with branches.host_silenced(), suppress(Exception):
        scratch = scratch_network(view, network.circuit)
        if start is not None:
            _seed(scratch, scratch.snapshots, start)
        options = {"distribute_slack": distributed_slack, "use_seed": start is not None}
        islands = [pypsa.SubNetwork(scratch, name) for name in scratch.c["SubNetwork"].static.index]
        if all(island.pf(**options)[2].all() for island in islands):
            return _voltage_pu(scratch, scratch.snapshots, network)
    return None


def _seed(own: Any, snapshot: pd.Index, voltage: pd.DataFrame) -> None:
    results, seed = own.c["Bus"].dynamic, voltage.reindex(own.c["Bus"].static.index)
    for name, values in [("v_mag_pu", seed["vm_pu"]), ("v_ang", np.radians(seed["va_degree"]))]:
        results[name] = results[name].reindex(columns=seed.index)
        results[name].loc[snapshot] = values.to_numpy()


def _voltage_pu(own: Any, snapshot: pd.Index, network: Network) -> Complexes:
    """Buses that pf has left out keep their set point."""
    nodes = network.circuit.nodes
    size, angle = (_result(own, snapshot, nodes, name) for name in ("v_mag_pu", "v_ang"))
    is_solved = nodes.isin(own.c["Bus"].static.index)
    return np.where(is_solved, size * np.exp(1j * angle), network.held_voltage_pu()[0])


def _result(own: Any, snapshot: pd.Index, nodes: pd.Index, attribute: str) -> Floats:
    frame = own.c["Bus"].dynamic[attribute].loc[snapshot]
    return frame.reindex(columns=nodes).to_numpy(dtype=float)[0]
