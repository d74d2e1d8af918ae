"""What an adapter hands over: a network's electrical data, with no host in it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..linalg.arrays import Bools, Complexes, Floats, Ints
from .circuit import Circuit


@dataclass(frozen=True, eq=False)
class Machines:
    """The elements that could be machines, with their power in the host's AC solution."""

    #: Indexed by (element, index), with ``bus`` and any columns of machine data.
    table: pd.DataFrame
    node: Ints
    #: Snapshots × machines.
    power_mva: Complexes
    is_default: Bools
    frequency_hz: float | None = None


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
    #: By node: whether something holds its voltage, at ``set_point_pu``.
    holds_voltage: Bools
    set_point_pu: Floats | float = 1.0
    scheduled_mvar: Floats | None = None
    #: The parts of the schedule that go with the voltage, and with its square. None is 0.
    constant_current_mva: Complexes | None = None
    constant_impedance_mva: Complexes | None = None
    #: What the host's AC power flow would model beyond all this, such as "svc 0".
    unmodelled: tuple[str, ...] = ()
    #: Snapshots × edges: the part of each rating that is available. None is all.
    rating_share: Floats | None = None
    #: The shares in a distributed slack.
    slack_weight: Floats | None = None
    #: The host's AC solution, with NaN in a snapshot that has none, and then why.
    ac_voltage_pu: Complexes | None = None
    ac_failure: str = ""
    machines: Machines | None = None
    #: None for a host without snapshots.
    snapshots: pd.Index | None = None
    #: The total load by snapshot, which the net injections understate.
    demand_mw: Floats | None = None
    #: Likely mistakes in the data, to be told if there is no state.
    hints: tuple[str, ...] = ()

    @property
    def scheduled_mva(self) -> Complexes:
        assert self.scheduled_mvar is not None, "the reader was not asked for reactive power"
        return self.scheduled_mw + 1j * self.scheduled_mvar

    def held_voltage_pu(self, otherwise: Floats | float = 1.0) -> Floats:
        """Return the set points where the voltage is held, as snapshots × nodes."""
        voltage_pu = np.where(self.holds_voltage, self.set_point_pu, otherwise)
        return np.broadcast_to(voltage_pu, self.scheduled_mw.shape)
