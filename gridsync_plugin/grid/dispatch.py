"""The injections of a grid, and who balances them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..linalg.arrays import Floats
from .ac_data import BusSchedule
from .topology import Topology

#: Injections count as balanced if their sum is below this share of their size.
BALANCE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Dispatch:
    topology: Topology
    #: The injections before the slack has balanced them.
    scheduled_mw: Floats
    #: Who takes up an island's imbalance. None leaves it to the fixed angles.
    slack_weight: Floats | None = None
    #: Likely causes, which are told to the user only if there is no state.
    hints: tuple[str, ...] = ()
    #: Whether the injections are natural frequencies, whose mean turns the frame.
    rotates: bool = False
    #: By edge: the part of its rating that is available in this snapshot. None is all.
    rating_share: Floats | None = None
    #: If the voltages are still to be estimated.
    reactive: BusSchedule | None = None

    def __post_init__(self) -> None:
        self.check(self.scheduled_mw)
        self.topology.bus_merge  # noqa: B018 - a loop of couplers is reported here, not in solve

    @cached_property
    def balanced_mw(self) -> Floats:
        return self.balance(self.scheduled_mw)

    @cached_property
    def slack_share(self) -> Floats:
        weight, topology = self.slack_weight, self.topology
        return topology.reference_share if weight is None else topology.slack_share(weight)

    @property
    def must_balance(self) -> bool:
        """Whether some island has no slack."""
        topology = self.topology
        return self.slack_weight is None and not topology.is_fixed[topology.references].all()

    def balance(self, scheduled_mw: Floats) -> Floats:
        """Let the slack take up each island's surplus. Nodes run along the first axis."""
        topology = self.topology
        surplus_mw = topology.island_sum(scheduled_mw)
        is_shared = self.slack_weight is not None
        takers = np.flatnonzero(self.slack_share) if is_shared else topology.references
        balanced_mw = scheduled_mw.copy()
        balanced_mw[takers] -= (surplus_mw[topology.island[takers]].T * self.slack_share[takers]).T
        return balanced_mw

    def check(self, scheduled_mw: Floats, snapshots: pd.Index | None = None) -> None:
        """Nodes run along the first axis, and snapshots along the second if there are any."""
        topology = self.topology

        def when(is_bad: Any) -> str:
            return "" if snapshots is None else f" in snapshot {snapshots[is_bad.any(axis=0)][0]}"

        if not np.isfinite(scheduled_mw).all():
            is_bad = ~np.isfinite(scheduled_mw).reshape(len(self.topology.nodes), -1)
            raise ModelError(
                f"The injection at {topology.names.nodes(topology.nodes[is_bad.any(axis=1)])} is "
                f"not a finite number{when(is_bad)}. Correct the data behind it."
            )
        if not self.must_balance:
            return
        surplus_mw = topology.island_sum(scheduled_mw)
        is_off = np.abs(surplus_mw) > BALANCE_TOLERANCE * topology.island_sum(np.abs(scheduled_mw))
        is_off[topology.is_fixed[topology.references]] = False
        if is_off.any():
            island = np.argwhere(is_off)[0, 0]
            nodes = topology.names.nodes(topology.nodes[topology.island == island])
            raise ModelError(
                f"The injections at {nodes} sum "
                f"to {surplus_mw[is_off][0]:.6g} MW{when(is_off[[island]])}, and their island has "
                "no slack. Balance them, or name a slack with fixed_angle={node: 0.0}."
            )
