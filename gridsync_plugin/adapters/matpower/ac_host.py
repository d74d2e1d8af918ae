"""A MATPOWER case for a diagnosis. Plain Newton from the file's voltages stands in for runpf."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...errors import collecting_warnings
from ...linalg.arrays import Complexes
from ..ac_base import AcHost
from ..nameplates import Nameplates, table
from .case import ISOLATED
from .reading import Reading

_COLUMNS: dict[Hashable, str] = {
    "slack": "GEN_STATUS",
    "impedance": "BR_X",
    "resistance": "BR_R",
    "charging": "BR_B",
    "tap": "TAP",
    "shift": "SHIFT",
}


class MatpowerAc(AcHost):
    solver = "Newton from the file's voltages"
    advice = "Put d.voltage into the columns VM and VA"

    @property
    def start_pu(self) -> Complexes:
        with collecting_warnings():
            magnitude_pu, angle = Reading(self.reader.net).stored_voltage_pu
        return magnitude_pu * np.exp(1j * angle)

    def nameplates(self) -> Nameplates:
        """Branches are in per unit, so no nominal voltage can be wrong."""
        bus, gen = self.reader.net.bus, self.reader.net.gen
        is_on, is_live = gen["GEN_STATUS"] > 0, bus["BUS_TYPE"] != ISOLATED
        numbers = np.nan_to_num(bus["BUS_I"][is_live]).astype(np.int64)
        rows, at_gen = (
            np.flatnonzero(is_on) + 1,
            np.nan_to_num(gen["GEN_BUS"][is_on]).astype(np.int64),
        )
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
