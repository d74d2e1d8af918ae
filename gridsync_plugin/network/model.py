"""What an adapter hands over: a network's electrical data, with no host in it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..grid.ac_data import BusSchedule, ReactiveLimits
from ..grid.voltage_band import VoltageBand
from ..linalg.arrays import Bools, Complexes, Floats, Ints
from .circuit import Circuit
from .controls import Controls

#: Runs the host's own solver with these elements out. It returns the voltages by node and the
#: power into both ends of each edge, or None.
HostSolver = Callable[[Sequence[Hashable]], tuple[Complexes, Complexes] | None]


@dataclass(frozen=True, eq=False)
class Machines:
    """The elements that could be machines, with their power in the AC solution."""

    #: Indexed by (element, index), with ``bus`` and any columns of machine data.
    table: pd.DataFrame
    node: Ints
    #: Snapshots × machines.
    power_mva: Complexes
    is_default: Bools
    frequency_hz: float | None = None


@dataclass(frozen=True, eq=False)
class OperatingLimits:
    """The ranges in which the network is meant to be run."""

    reactive: ReactiveLimits
    band: VoltageBand
    #: By table of transformers: the lowest, the present and the highest tap position of each.
    tap_ranges: Mapping[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Network:
    """One circuit in one or more snapshots. Arrays of two axes are snapshots × nodes.

    A reader may leave out what the model options do not call for.
    """

    #: The branches and the labels. Its fixed angles mark the slack nodes.
    circuit: Circuit
    #: Generation less load, without the shunts.
    scheduled_mw: Floats
    #: The admittance to ground by node: MW drawn and Mvar supplied at 1 pu.
    shunt_mva: Complexes
    #: By node: whether it is a PV bus or a slack, at ``set_point_pu``.
    holds_voltage: Bools
    set_point_pu: Floats | float = 1.0
    #: None is 0, as it is for the two ZIP parts: those that go with |V|, and with |V|².
    scheduled_mvar: Floats | None = None
    constant_current_mva: Complexes | None = None
    constant_impedance_mva: Complexes | None = None
    #: The part of the scheduled Q that is of the generators with reactive limits. None is 0.
    generator_mvar: Floats | None = None
    #: What the host's AC power flow would model beyond all this, such as "svc 0".
    unmodelled: tuple[str, ...] = ()
    #: Snapshots × edges: the part of each rating that is available. None is all.
    rating_share: Floats | None = None
    #: The shares in a distributed slack.
    slack_weight: Floats | None = None
    #: The AC solution, with NaN in a snapshot that has none, and then why.
    ac_voltage_pu: Complexes | None = None
    ac_failure: str = ""
    machines: Machines | None = None
    #: None for a host without snapshots.
    snapshots: pd.Index | None = None
    #: Where they stand among all that the host has read. None is in their own order.
    positions: Ints | None = None
    #: The total load by snapshot, which the net injections understate.
    demand_mw: Floats | None = None
    #: Likely mistakes in the data, to be told if there is no state.
    hints: tuple[str, ...] = ()
    #: They are read along with the reactive power.
    limits: OperatingLimits | None = None
    #: By node: the voltages that the host's own AC power flow would start from.
    start_pu: Complexes | None = None
    #: The controllers that are to run with the AC power flow.
    controls: Controls | None = None
    #: Where our equations lack a device or a controller.
    solve_by_host: HostSolver | None = None
    #: What its host needs to answer for this network later. No other code looks into it.
    origin: Any = None

    @cached_property
    def schedule(self) -> BusSchedule:
        """The bus schedule that the estimate and the AC equations share."""
        set_point_pu = np.atleast_2d(self.set_point_pu)
        # A reader hands over what does not change as a view that repeats one row.
        set_point_pu = set_point_pu if set_point_pu.strides[0] else set_point_pu[:1]
        set_point_pu = np.where(self.holds_voltage, set_point_pu, 1.0)
        no_mvar = np.zeros((1, len(self.holds_voltage)))
        return BusSchedule(
            self.holds_voltage,
            self.shunt_mva,
            no_mvar if self.scheduled_mvar is None else self.scheduled_mvar,
            set_point_pu[:1] if (set_point_pu == set_point_pu[0]).all() else set_point_pu,
            self.constant_current_mva,
            self.constant_impedance_mva,
            self.generator_mvar,
            self.limits.reactive if self.limits else None,
        )

    def held_voltage_pu(self) -> Floats:
        """Return the set points as snapshots × nodes, with 1 at the PQ buses."""
        return np.broadcast_to(self.schedule.set_point_pu, self.scheduled_mw.shape)
