"""A MATPOWER case as a host. Newton from the file's voltages stands in for ``runpf``."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...files.matpower.case import ISOLATED
from ...linalg.arrays import Floats, sum_by
from ...network.host import Host
from ...network.model import Machines, Network
from ...network.nameplates import Nameplates, table
from ...network.ybus import beyond_schedule_mva
from .reading import CaseReading, row_labels

_COLUMNS: dict[Hashable, str] = {
    "slack": "GEN_STATUS",
    "impedance": "BR_X",
    "resistance": "BR_R",
    "charging": "BR_B",
    "tap": "TAP",
    "shift": "SHIFT",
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
        reading = self._reading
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
        return Nameplates(
            powers=table("powers", powers),
            shunts=table(
                "shunts", [("bus", numbers, numbers, abs(bus[c][is_live]), c) for c in ("GS", "BS")]
            ),
            set_points=table("set_points", [("gen", rows, gen["VG"][is_on], "VG")]),
            sources=pd.Index(at_gen),
            slack_element="gen",
            slack_cure="Connect it, or put a generator in service there",
            unused_slacks=(np.flatnonzero(~is_on) + 1).tolist(),
            columns=_COLUMNS,
        )

    @cached_property
    def _reading(self) -> CaseReading:
        return CaseReading(self.net)

    def _dispatch_weight(self) -> Floats:
        reading = self._reading
        weight = sum_by(reading.gen_node, reading.gen_weights(True), len(reading.nodes))
        # An island may be fed by DC lines alone.
        island = reading.circuit.graph.component
        has_weight = np.isin(island, island[weight > 0])
        return np.where(has_weight, weight, ~np.isnan(reading.circuit.fixed_angle))[None]
