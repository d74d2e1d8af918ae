"""A MATPOWER case as a host. Newton from the file's voltages stands in for ``runpf``."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...files.matpower.case import ISOLATED
from ...linalg.arrays import Bools, Floats, sum_by
from ...network.host import Host
from ...network.model import Machines, Network
from ...network.nameplates import DataFinding, Nameplates, cells_to_cure, cured, table
from ...network.ybus import beyond_schedule_mva
from .reading import CaseReading, row_labels

_COLUMNS: dict[Hashable, str] = {
    "slack": "GEN_STATUS",
    "impedance": "BR_X",
    "resistance": "BR_R",
    "charging": "BR_B",
    "tap": "TAP",
    "shift": "SHIFT",
    "min_q": "QMIN",
    "max_q": "QMAX",
}


#: The column that takes each kind of element out, and the value that does.
_STATUS = {
    "bus": ("BUS_TYPE", ISOLATED),
    "gen": ("GEN_STATUS", 0),
    "branch": ("BR_STATUS", 0),
    "dcline": ("BR_STATUS", 0),
}


class MatpowerHost(Host):
    has_tables = False
    ac_solver = "Newton from the file's voltages"
    start_advice = "Put d.voltage into the columns VM and VA"
    ac_failure = (
        f"{Host.ac_failure} Check that the generation matches the load: a case made for "
        "optimisation may hold no dispatch."
    )

    def read(self, snapshot: Hashable | None) -> Network:
        if snapshot is not None:
            raise ModelError("A MATPOWER case has no snapshots; leave that argument out.")
        reading = self._reading = CaseReading(self._outaged())
        return Network(
            circuit=reading.circuit,
            scheduled_mw=reading.scheduled_mva.real[None],
            scheduled_mvar=reading.scheduled_mva.imag[None],
            shunt_mva=reading.shunt_mva,
            holds_voltage=~np.isnan(reading.set_point_pu),
            set_point_pu=reading.set_point_pu[None],
            slack_weight=self._dispatch_weight() if self.options["distributed_slack"] else None,
            limits=reading.limits() if self.wants_reactive else None,
            generator_mvar=reading.generator_mvar[None] if self.wants_reactive else None,
            start_pu=reading.stored_voltage_pu if self.wants_reactive else None,
        )

    def machines(self, network: Network) -> Machines:
        """The slack goes by the weights, and each bus's reactive power in equal parts."""
        reading, extra_mva = self._reading, beyond_schedule_mva(network)
        node, size = reading.gen_node, len(reading.nodes)
        weight = reading.gen_weights(self.options["distributed_slack"])
        total = sum_by(node, weight, size)[node]
        share = weight / np.where(total, total, 1)
        power_mw = reading.gen_mva.real + extra_mva.real[:, node] * share
        bus_mvar = sum_by(node, reading.gen_mva.imag, size) + extra_mva.imag
        shared_mvar = bus_mvar[:, node] / np.bincount(node)[node]
        power_mvar = np.where(network.holds_voltage[node], shared_mvar, reading.gen_mva.imag)
        table = pd.DataFrame({"bus": reading.nodes[node]}, row_labels("gen", reading.gen_rows + 1))
        return Machines(table, node, power_mw + 1j * power_mvar, np.ones(len(node), dtype=bool))

    def nameplates(self, snapshot: Hashable | None) -> Nameplates:
        """Branches are in per unit, so no nominal voltage can be wrong."""
        bus, gen = self.net.bus, self.net.gen
        is_on, is_live = gen["GEN_STATUS"] > 0, bus["BUS_TYPE"] != ISOLATED
        numbers = np.nan_to_num(bus["BUS_I"][is_live]).astype(np.int64)
        rows = np.flatnonzero(is_on) + 1
        at_gen = np.nan_to_num(gen["GEN_BUS"][is_on]).astype(np.int64)
        powers = [
            ("bus", numbers, numbers, bus["PD"][is_live] + 0j, -1.0, "PD"),
            ("bus", numbers, numbers, 1j * bus["QD"][is_live], -1.0, "QD"),
            ("gen", rows, at_gen, gen["PG"][is_on] + 0j, 1.0, "PG"),
        ]
        branch, lines = self.net.branch, np.flatnonzero(self.net.branch["BR_STATUS"] > 0)
        parameters = [
            ("branch", lines + 1, branch[column][lines], column, 0, usual)
            for column, usual in [("BR_R", 0.02), ("BR_X", 0.1), ("BR_B", 0.05)]
        ]
        told = "is 0, from which Newton cannot start. Set it to 1."
        unstartable = numbers[bus["VM"][is_live] == 0].tolist()
        shunts = [("bus", numbers, numbers, abs(bus[c][is_live]), c) for c in ("GS", "BS")]
        return Nameplates(
            parameters=table("parameters", parameters),
            quirks=[DataFinding.about("bus", number, "VM", told) for number in unstartable],
            powers=table("powers", powers),
            shunts=table("shunts", shunts),
            set_points=table("set_points", [("gen", rows, gen["VG"][is_on], "VG")]),
            sources=pd.Index(at_gen),
            slack_element="gen",
            slack_cure="Connect it, or put a generator in service there",
            unused_slacks=(np.flatnonzero(~is_on) + 1).tolist(),
            columns=_COLUMNS,
        )

    def cured(self, findings: Sequence[DataFinding]) -> "MatpowerHost":
        case = self.net
        for element, index, column, cure in cells_to_cure(findings):
            case = self._with(case, (element, index), column, cure)
        return MatpowerHost(case, self.keywords)

    def has_element(self, label: Hashable) -> bool:
        is_pair = isinstance(label, tuple) and len(label) == 2
        return is_pair and cast(Any, label)[0] in _STATUS and self._rows(label).any()

    def is_in_service(self, label: Any) -> bool:
        column, off = _STATUS[label[0]]
        is_on = getattr(self.net, label[0])[column][self._rows(label)] != off
        return label[0] != "branch" and is_on.any()

    def sources(self, network: Network) -> Bools:
        has_gen = np.isin(np.arange(len(self._reading.nodes)), self._reading.gen_node)
        return has_gen | network.circuit.is_fixed

    def load_and_generation_mw(self, network: Network) -> Floats:
        reading = self._reading
        generation_mw = sum_by(reading.gen_node, reading.gen_mva.real, len(reading.nodes))
        load_mw = reading.load_mw + reading.scheduled_mva.real - network.scheduled_mw
        return np.array(np.broadcast_arrays(load_mw, generation_mw))

    def _rows(self, label: Any) -> Any:
        """A bus goes by its number, and all else by its row, counted from 1."""
        matrix = getattr(self.net, label[0])
        return (matrix["BUS_I"] if label[0] == "bus" else np.arange(len(matrix)) + 1) == label[1]

    def _outaged(self) -> Any:
        case = self.net
        for label in self.out:
            case = self._with(case, label, *_STATUS[label[0]])
        return case

    def _with(self, case: Any, label: Any, column: str, value: Any) -> Any:
        matrix, rows = getattr(case, label[0]), self._rows(label)
        matrix = replace(matrix, values=matrix.values.copy())
        matrix[column][rows] = cured(matrix[column][rows], value)
        return replace(case, **{label[0]: matrix})

    def _dispatch_weight(self) -> Floats:
        reading = self._reading
        weight = sum_by(reading.gen_node, reading.gen_weights(True), len(reading.nodes))
        # An island may be fed by DC lines alone.
        has_weight = reading.circuit.graph.joined_to(weight > 0)
        return np.where(has_weight, weight, reading.circuit.is_fixed)[None]
