"""``runpp`` and its equations, on a copy of the net, for a diagnosis."""

from collections.abc import Hashable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeSbus import makeSbus
from scipy import sparse

from ...errors import warnings_ignored
from ...linalg.arrays import Complexes, Floats, Ints
from ..ac_base import AcHost, AcRun, HostEquations, Recipe
from ..base import Reader
from ..nameplates import Nameplates
from .internals import RESULT_TABLES, newton_arrays, solved_branch_arrays, working_copy
from .keywords import stored_options
from .nameplates import read_nameplates

_NO_START = {"init": "auto", "init_vm_pu": None, "init_va_degree": None}


class PandapowerAc(AcHost):
    has_solver, solver = True, "runpp"

    def __init__(self, reader: Reader, snapshot: Hashable | None) -> None:
        self._stored = stored_options(reader.net)
        if self._stored.get("distributed_slack"):  # runpp(net) follows it.
            reader = type(reader)(reader.net, {**reader.keywords, "distributed_slack": True})
        super().__init__(reader, snapshot)

    @property
    def buses(self) -> pd.Index:
        return self.reader.net.bus.index

    def recipes(self, voltage: pd.DataFrame, rounding_mva: float) -> Iterator[Recipe]:
        """Open ends and star points take no start from the user. DC angles reach those too."""
        opening = "Run"
        if self._stored.get("init", "auto") != "auto":
            opening = "Drop init from net.user_pf_options, and run"
        # In spite of its name, the tolerance is in per unit.
        patience = {"max_iteration": 50, "tolerance_mva": rounding_mva / self.reader.net.sn_mva}
        if patience["tolerance_mva"] <= self._stored.get("tolerance_mva", 1e-8):
            del patience["tolerance_mva"]
        # Given a Series, runpp fails on a net with a trafo3w or an xward.
        magnitudes = "list(d.voltage.vm_pu.fillna(1))"
        angles = {"list(d.voltage.va_degree.fillna(0))": list(voltage["va_degree"].fillna(0))}
        for extra, (shown, va_degree) in product([{}, patience], [*angles.items(), ('"dc"', "dc")]):
            told = "".join(f", {name}={value:g}" for name, value in extra.items())
            told += ", distributed_slack=True" * self.distributed_slack
            text = f"{opening} runpp(net, init_vm_pu={magnitudes}, init_va_degree={shown}{told})"
            start = {"init_vm_pu": list(voltage["vm_pu"].fillna(1)), "init_va_degree": va_degree}
            yield Recipe(text, _NO_START | start | extra, voltage, "tolerance_mva" in extra)

    def solve(self, seconds: float, recipe: Recipe | None = None) -> AcRun:
        options = recipe.options if recipe else {}
        work, failed = self._run({"distributed_slack": self.distributed_slack, **options})
        if failed:
            return failed
        circuit, result = self.network.circuit, work.res_bus
        voltage_pu = np.ones(len(circuit.nodes), dtype=complex)
        bus, branch = solved_branch_arrays(work)
        if (row := self._rows(branch[newton_arrays(work)["branch_is"]])) is not None:
            solved_pu = bus[:, idx_bus.VM] * np.exp(1j * np.radians(bus[:, idx_bus.VA]))
            voltage_pu[row >= 0] = solved_pu[row[row >= 0]]
        at_bus = result["vm_pu"] * np.exp(1j * np.radians(result["va_degree"]))
        position = result.index.get_indexer(circuit.nodes)
        voltage_pu[position >= 0] = at_bus.to_numpy()[position[position >= 0]]
        is_finite = np.isfinite(voltage_pu).all()
        return AcRun(voltage_pu) if is_finite else AcRun(None, "gives NaN")

    def equations(self) -> HostEquations | None:
        """A run of no steps leaves them behind."""
        no_steps = {"algorithm": "nr", "max_iteration": 0, "lightsim2grid": False}
        work, _ = self._run(_NO_START | no_steps | {"init": "flat", "distributed_slack": False})
        arrays = newton_arrays(work)
        if "Sbus" not in arrays or (row := self._rows(arrays["branch"])) is None:
            return None
        bus, base_mva, nodes = arrays["bus"], arrays["baseMVA"], np.flatnonzero(row >= 0)
        pick = sparse.csr_array((np.ones(len(nodes)), (nodes, row[nodes])), (len(row), len(bus)))
        kind = np.where(row >= 0, bus[row, idx_bus.BUS_TYPE], idx_bus.NONE)

        def schedule(magnitude_pu: Floats) -> Complexes:
            at_voltage = makeSbus(base_mva, bus, arrays["gen"], pick.T @ magnitude_pu)
            power_mva = pick @ (base_mva * at_voltage)
            power_mva.real[kind > idx_bus.PV] = np.nan
            power_mva.imag[kind != idx_bus.PQ] = np.nan
            return power_mva

        return HostEquations(
            admittance=pick @ sparse.csr_array(base_mva * arrays["Ybus"]) @ pick.T,
            schedule=schedule,
            set_point_pu=np.where(
                np.isin(kind, [idx_bus.PV, idx_bus.REF]), np.abs(arrays["V"][row]), np.nan
            ),
            fixed_angle=np.where(kind == idx_bus.REF, np.angle(arrays["V"][row]), np.nan),
        )

    def nameplates(self) -> Nameplates:
        return read_nameplates(self.reader.net)

    def _run(self, options: dict[str, Any]) -> tuple[Any, AcRun | None]:
        net = self.reader.net
        work = working_copy(net)
        work.update({name: net[name].copy() for name in RESULT_TABLES if name in net})
        # For one run, compiling with numba takes far longer than it saves.
        given = {"lightsim2grid": False, **self._stored, "numba": False, **options}
        work.update(user_pf_options={}, _ppc=None)
        try:
            with warnings_ignored(), np.errstate(all="ignore"):
                pp.runpp(work, **given | {"recycle": None, "only_v_results": False})
        except pp.LoadflowNotConverged:
            return work, AcRun(None, "does not converge")
        except Exception as error:  # On odd data it fails in any way at all.
            return work, AcRun.stopped_by(error)
        return work, None

    def _rows(self, branch: Any) -> Ints | None:
        """Return each node's row in the host's arrays, which order their branches as we do."""
        graph = self.network.circuit.graph
        if len(branch) != graph.edge_count:
            return None
        row = np.full(graph.node_count, -1)
        row[graph.start], row[graph.end] = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T
        return row
