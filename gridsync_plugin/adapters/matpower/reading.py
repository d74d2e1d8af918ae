"""From a case's matrices to a circuit and its dispatch, by MATPOWER's own conventions."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...errors import ModelError, NoSupply, warn
from ...files.matpower.case import ISOLATED, PQ, PV, REFERENCE, Case, Matrix
from ...grid.ac_data import ReactiveLimits
from ...grid.ratings import Ratings
from ...grid.voltage_band import VoltageBand
from ...labels import Names, listing
from ...linalg.arrays import Bools, Complexes, Floats, Ints, first_of_each, sum_by
from ...linalg.graph import Graph
from ...network.circuit import Circuit
from ...network.model import OperatingLimits

_NAMES = Names("bus", "branch")


class CaseReading:
    """The parts of a case that are in service. Rows count from 1, as in MATPOWER."""

    def __init__(self, case: Case) -> None:
        self._case, bus = case, case.bus
        if not len(bus):
            raise ModelError("The bus matrix is empty; give it at least one row.")
        bus.require_finite("BUS_I BUS_TYPE")
        bus.refuse(bus["BUS_I"] != np.round(bus["BUS_I"]), "BUS_I", "give a whole number")
        self._numbers = pd.Index(bus["BUS_I"])
        bus.refuse(self._numbers.duplicated(), "BUS_I", "give each bus its own number")
        is_known = np.isin(bus["BUS_TYPE"], [PQ, PV, REFERENCE, ISOLATED])
        bus.refuse(~is_known, "BUS_TYPE", "choose from 1 to 4")

        # Islands are found among all connected buses; those without a generator then drop out.
        # As in MATPOWER, the terminals of a DC line are generators.
        self._is_kept = bus["BUS_TYPE"] != ISOLATED
        _, ends = self._in_service(case.branch, "BR_STATUS", "F_BUS T_BUS")
        graph = Graph(int(self._is_kept.sum()), *ends)
        _, (at_gen,) = self._in_service(case.gen, "GEN_STATUS", "GEN_BUS")
        _, terminals = self._in_service(case.dcline, "BR_STATUS", "F_BUS T_BUS")
        self._is_kept[np.flatnonzero(self._is_kept)] = graph.joined_to(np.append(at_gen, terminals))
        if not len(at_gen):
            raise NoSupply("No generator is in service, so there is no slack. Check GEN_STATUS.")
        bus.require_finite("PD QD GS BS VM VA", self._is_kept)
        self.nodes = pd.Index(self._bus("BUS_I").astype(np.int64), name="bus")
        is_on, (self.gen_node,) = self._in_service(case.gen, "GEN_STATUS", "GEN_BUS")
        case.gen.require_finite("PG QG VG", is_on)
        self.gen_rows = np.flatnonzero(is_on)
        self.gen_mva = (case.gen["PG"] + 1j * case.gen["QG"])[is_on]
        self._warn_of_what_is_left_out()

    @cached_property
    def circuit(self) -> Circuit:
        branch, base_mva = self._case.branch, self._case.base_mva
        is_on, ends = self._in_service(branch, "BR_STATUS", "F_BUS T_BUS")
        branch.require_finite("BR_R BR_X BR_B TAP SHIFT", is_on)
        branch.refuse(is_on & (branch["TAP"] < 0), "TAP", "give a positive ratio, or 0 for a line")
        branch.refuse(branch["BR_STATUS"] < 0, "BR_STATUS", "give 1 or 0")
        branch = replace(branch, values=branch.values[is_on])
        graph, rows = Graph(len(self.nodes), *ends), np.flatnonzero(is_on) + 1
        tap = np.where(branch["TAP"] == 0, 1.0, branch["TAP"])
        impedance = (branch["BR_R"] + 1j * branch["BR_X"]) / base_mva
        return Circuit(
            nodes=self.nodes,
            edges=row_labels("branch", rows),
            graph=graph,
            names=_NAMES,
            impedance=np.array([impedance, impedance]),
            shunt_admittance=np.tile(0.5j * branch["BR_B"] * base_mva, (2, 1)),
            tap=np.array([tap, np.ones(len(tap))]),
            shift=np.radians(branch["SHIFT"]),
            dc_reactance=impedance.imag * tap,
            is_linear=np.zeros(len(tap), dtype=bool),
            fixed_angle=np.where(self._references(graph), np.radians(self._bus("VA")), np.nan),
            ratings=Ratings.of_power(np.where(branch["RATE_A"] > 0, branch["RATE_A"], np.nan)),
        )

    @cached_property
    def scheduled_mva(self) -> Complexes:
        """Generation less load, without the shunts."""
        ends, power_mva, _ = self._converters
        scheduled_mva = -self._bus("PD") - 1j * self._bus("QD")
        np.add.at(scheduled_mva, np.append(self.gen_node, ends), np.append(self.gen_mva, power_mva))
        return scheduled_mva

    @property
    def shunt_mva(self) -> Complexes:
        return self._bus("GS") + 1j * self._bus("BS")

    @property
    def stored_voltage_pu(self) -> Complexes:
        """The file's voltages, from which MATPOWER starts its AC power flow."""
        return np.asarray(self._bus("VM") * np.exp(1j * np.radians(self._bus("VA"))), complex)

    @property
    def load_mw(self) -> Floats:
        return self._bus("PD")

    @property
    def generator_mvar(self) -> Floats:
        return self.scheduled_mva.imag + self._bus("QD")

    def limits(self) -> OperatingLimits:
        is_pv = ~np.isnan(self.set_point_pu) & ~self.circuit.is_fixed
        at_pv, gen = is_pv[self.gen_node], self._case.gen
        rows = self.gen_rows[at_pv]
        range_mvar = np.array([gen["QMIN"][rows], gen["QMAX"][rows]])
        # MATPOWER makes generators of the DC lines' ends.
        line, ends = self._case.dcline, self._converters[0]
        is_on = self._in_service(line, "BR_STATUS", "F_BUS T_BUS")[0]
        at_ends = np.array(
            [[line[f"Q{limit}{end}"][is_on] for end in "FT"] for limit in ("MIN", "MAX")]
        )
        lines, holds = np.tile(np.flatnonzero(is_on) + 1, 2), is_pv[ends]
        reactive = ReactiveLimits(
            row_labels("gen", rows + 1).append(row_labels("dcline", lines)[holds]),
            np.append(self.gen_node[at_pv], ends[holds]),
            np.hstack([range_mvar, at_ends.reshape(2, -1)[:, holds]]),
        )
        # VMAX and VMIN are the twelfth and thirteenth columns, which a case may lack.
        bus = self._case.bus.values[self._is_kept]
        band_pu = bus[:, [12, 11]].T if bus.shape[1] > 12 else np.zeros((2, len(bus)))
        return OperatingLimits(reactive, VoltageBand.of(self.nodes, np.arange(len(bus)), band_pu))

    @cached_property
    def set_point_pu(self) -> Floats:
        """The voltage that each bus is held at, or NaN."""
        ends, _, converter_pu = self._converters
        set_point_pu = np.full(len(self.nodes), np.nan)
        set_point_pu[self.gen_node] = self._case.gen["VG"][self.gen_rows]
        set_point_pu[(self._bus("BUS_TYPE") == PQ) & ~self.circuit.is_fixed] = np.nan
        # MATPOWER appends the terminals to the generators, and the last one at a bus counts.
        set_point_pu[ends] = converter_pu
        return set_point_pu

    def gen_weights(self, distributed: bool) -> Floats:
        """Return each generator's share in the slack: by dispatch, or the first at a reference."""
        first = np.isin(np.arange(len(self.gen_node)), first_of_each(self.gen_node))
        is_slack = first & ~np.isnan(self.circuit.fixed_angle[self.gen_node])
        if not distributed:
            return 1.0 * is_slack
        dispatch_mw, island = self.gen_mva.real.clip(min=0), self.circuit.graph.component
        total_mw = sum_by(island[self.gen_node], dispatch_mw, len(island))
        return np.where(total_mw[island[self.gen_node]] > 0, dispatch_mw, is_slack)

    def _bus(self, column: str) -> Floats:
        return self._case.bus[column][self._is_kept]

    def _rows_at(self, table: Matrix, column: str) -> Ints:
        rows = self._numbers.get_indexer(table[column])
        table.refuse(rows < 0, column, "no bus has that number")
        return rows

    def _in_service(self, table: Matrix, status: str, columns: str) -> tuple[Bools, Ints]:
        """Tell which rows count, and return their nodes."""
        table.require_finite(status)
        rows = np.array([self._rows_at(table, column) for column in columns.split()])
        is_on = (table[status] > 0) & self._is_kept[rows].all(axis=0)
        return is_on, (np.cumsum(self._is_kept) - 1)[rows[:, is_on]]

    @cached_property
    def _converters(self) -> tuple[Ints, Complexes, Floats]:
        """The node, the power fed in and the voltage set point at both ends of each DC line."""
        line = self._case.dcline
        is_on, ends = self._in_service(line, "BR_STATUS", "F_BUS T_BUS")
        cut_off = (line["BR_STATUS"] > 0) & ~is_on & (line["PF"] != 0)
        line.refuse(cut_off, "PF", "but an end is isolated")
        line.require_finite("PF QF QT VF VT LOSS0 LOSS1", is_on)
        arriving_mw = line["PF"] - line["LOSS0"] - line["LOSS1"] * line["PF"]
        differs = is_on & (line["PT"] != 0) & (np.abs(line["PT"] - arriving_mw) > 0.01)
        if differs.any():
            warn(
                f"PT in row {listing(np.flatnonzero(differs) + 1)} of dcline is not PF less the "
                "losses. As in MATPOWER, LOSS0 and LOSS1 decide what arrives."
            )
        power_mva = np.array([-line["PF"] + 1j * line["QF"], arriving_mw + 1j * line["QT"]])
        voltage_pu = np.array([line["VF"], line["VT"]])
        return ends.ravel(), power_mva[:, is_on].ravel(), voltage_pu[:, is_on].ravel()

    def _references(self, graph: Graph) -> Bools:
        """A reference needs a generator. Failing one, an island takes its first PV bus."""
        kind, terminals = self._bus("BUS_TYPE"), self._converters[0]
        kind[terminals] = np.where(kind[terminals] == REFERENCE, REFERENCE, PV)
        has_gen = np.isin(np.arange(len(self.nodes)), np.append(self.gen_node, terminals))
        is_reference = has_gen & (kind == REFERENCE)
        ranked = np.flatnonzero(has_gen & ~graph.joined_to(is_reference))
        ranked = ranked[np.argsort(kind[ranked] != PV, kind="stable")]
        stand_ins = ranked[first_of_each(graph.component[ranked])]
        if len(stand_ins):
            warn(
                f"An island has no reference bus with a generator in service, so "
                f"{_NAMES.nodes(self.nodes[stand_ins])} takes the slack, as in MATPOWER."
            )
        is_reference[stand_ins] = True
        return is_reference

    def _warn_of_what_is_left_out(self) -> None:
        bus, gen = self._case.bus, self._case.gen
        at_gen, is_on = self._rows_at(gen, "GEN_BUS"), gen["GEN_STATUS"] > 0
        generation_mw = sum_by(at_gen[is_on], gen["PG"][is_on], len(bus))
        has_power = ~self._is_kept & ((bus["PD"] != 0) | (generation_mw != 0))
        if has_power.any():
            warn(
                f"{bus['PD'][has_power].sum():,.5g} MW of load and "
                f"{generation_mw[has_power].sum():,.5g} MW of generation are left out at "
                f"{_NAMES.nodes(bus['BUS_I'][has_power].astype(np.int64))}: isolated (type 4), "
                "or in an island without a generator in service."
            )


def row_labels(matrix: str, rows: Ints) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([[matrix], rows], names=["element", "index"])
