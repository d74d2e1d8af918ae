"""``pf`` on a scratch copy of one snapshot: its solution, and its own Ybus and Sbus."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from ...linalg.arrays import Complexes
from ...network.host import AcRun, HostEquations, Recipe
from ...network.model import Network
from . import branches, dispatch
from .tables import View


class _TimedIsland(pypsa.SubNetwork):
    """``pf`` takes up to 100 steps and has no time limit, but it reads Y in each of them."""

    deadline = np.inf

    @property
    def Y(self) -> Any:
        if time.monotonic() > self.deadline:
            raise TimeoutError
        return self._admittance

    @Y.setter
    def Y(self, admittance: Any) -> None:
        self._admittance = admittance


@dataclass(frozen=True, eq=False)
class ScratchFlow:
    view: View
    network: Network
    distributed_slack: bool
    #: Whether an island without a generator gets one. Else ``pf`` fails on it, as for the user.
    adds_slacks: bool

    def solve(self, seconds: float, recipe: Recipe | None = None) -> AcRun:
        deadline, options = time.monotonic() + seconds, recipe.options if recipe else {}
        try:
            with branches.host_silenced():
                scratch, islands = self._scratch
                if recipe:
                    results = scratch.c["Bus"].dynamic
                    seed = recipe.voltage.loc[self.islands.index]
                    results["v_mag_pu"] = seed[["vm_pu"]].T.set_axis(scratch.snapshots)
                    results["v_ang"] = np.radians(seed[["va_degree"]].T.set_axis(scratch.snapshots))
                for island in islands:
                    island.deadline = deadline
                    if not island.pf(distribute_slack=self.distributed_slack, **options)[2].all():
                        return AcRun(None, "does not converge")
        except TimeoutError:
            return AcRun(None, f"has not converged within {max(seconds, 0):.2g} s")
        except Exception as error:
            return AcRun.stopped_by(error)
        voltage_pu = self._result("v_mag_pu") * np.exp(1j * self._result("v_ang"))
        return AcRun(np.where(np.isnan(voltage_pu), self.network.held_voltage_pu()[0], voltage_pu))

    def equations(self) -> HostEquations | None:
        """Run zero iterations to get Ybus and Sbus."""
        nodes = self.network.circuit.nodes
        admittance = sparse.csr_array((len(nodes),) * 2, dtype=complex)
        with branches.host_silenced():
            scratch, islands = self._scratch
            for island in islands:
                island.deadline = np.inf
                island.pf(x_tol=np.inf)
                node, entries = nodes.get_indexer(island.buses_o), island.Y.tocoo()
                places = node[entries.row], node[entries.col]
                admittance += sparse.csr_array((entries.data, places), shape=admittance.shape)
        control = scratch.c["Bus"].static["control"].reindex(nodes).to_numpy()
        power_mva: Complexes = np.empty(len(nodes), dtype=complex)
        power_mva.real = np.where(control == "Slack", np.nan, self._result("p"))
        power_mva.imag = np.where(control == "PQ", self._result("q"), np.nan)
        return HostEquations(
            ybus=admittance,
            schedule=lambda magnitude_pu: power_mva,
            set_point_pu=np.where(control == "PQ", np.nan, self._result("v_mag_pu")),
            fixed_angle=np.where(control == "Slack", 0.0, np.nan),
        )

    def _result(self, attribute: str) -> Any:
        frame = self._scratch[0].c["Bus"].dynamic[attribute]
        return frame.reindex(columns=self.network.circuit.nodes).to_numpy(dtype=float)[0]

    @cached_property
    def islands(self) -> pd.Series:
        """The name of its island, for each bus of an AC island that has branches."""
        circuit, island = self.network.circuit, self.network.circuit.graph.component
        is_used = np.isin(island, island[circuit.graph.start[~circuit.is_linear]])
        return pd.Series(island, circuit.nodes).astype(str)[is_used]

    @cached_property
    def _scratch(self) -> tuple[Any, list[_TimedIsland]]:
        """The islands are set by hand: PyPSA's search spends its time on cycles, unused here."""
        view, circuit, island = self.view, self.network.circuit, self.islands
        scratch = pypsa.Network(ignore_standard_types=True)

        def add(name: str, rows: pd.DataFrame, bus: str = "bus") -> None:
            rows = rows[rows[bus].isin(island.index)]
            if len(rows):
                scratch.add(name, rows.index, **{column: rows[column] for column in rows})

        buses = (
            view.static("Bus")[["v_nom"]]
            .assign(v_mag_pu_set=view.series("Bus", "v_mag_pu_set")[0])
            .loc[island.index]
        )
        scratch.add("Bus", buses.index, **buses)
        tables = branches.carrying_branches(view)
        shift_degree = np.degrees(circuit.shift[len(tables["Line"]) :])
        shared = ["bus0", "bus1", "r", "x", "g", "b"]
        add("Line", tables["Line"][shared], "bus0")
        trafo = tables["Transformer"][[*shared, "model", "s_nom", "tap_ratio", "tap_side"]]
        add("Transformer", trafo.assign(phase_shift=shift_degree), "bus0")
        shunts = view.static("ShuntImpedance")[["bus", "g", "b"]]
        add("ShuntImpedance", shunts[view.active("ShuntImpedance")])
        for name in dispatch.ONE_PORTS:
            rows = view.static(name)[["bus", "sign", *["control"] * (name == "Generator")]]
            powers = {each: dispatch.set_points(view, name, each)[0] for each in ("p_set", "q_set")}
            add(name, rows.assign(**powers)[view.active(name)])
        for (name, attribute), port in dispatch.read_ports(view).items():
            if name in dispatch.MULTI_PORTS:
                labels = f"{name} {attribute} of " + view.static(name).index.astype(str)
                ends = pd.DataFrame(
                    {"bus": circuit.nodes[port.bus], "p_set": port.power_mw[0]}, labels
                )
                add("Load", ends[port.sign != 0])

        if self.adds_slacks:
            slacks = circuit.nodes[~np.isnan(circuit.fixed_angle)]
            bare = slacks.difference(scratch.c["Generator"].static["bus"])
            add("Generator", pd.DataFrame({"bus": bare}, "slack at " + bare.astype(str)))
        scratch.add("SubNetwork", island.unique(), carrier="AC")
        scratch.c["Bus"].static["sub_network"] = island
        for name in branches.BRANCHES:
            static = scratch.c[name].static
            static["sub_network"] = static["bus0"].map(island)
        return scratch, [_TimedIsland(scratch, name) for name in island.unique()]
