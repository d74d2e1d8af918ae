"""Replaces PyPSA's result tables all at once, and leaves none that is stale."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...linalg.arrays import Floats, Ints
from .branches import BRANCHES
from .dispatch import ONE_PORTS
from .tables import View, scenarios_of

#: Results of other runs that would not fit ours, unless we fill them too.
_OUTDATED = {
    "Bus": ["q"],
    "ShuntImpedance": ["q"],
    **{name: ["q0", "q1", "sync_loading", "max_loading_percent"] for name in BRANCHES},
    **{name: ["q", "rotor_angle"] for name in ONE_PORTS},
}
_PER_STATE = re.compile(r"(v_ang|p0|rotor_angle)_state_\d+")
_OWN = re.compile(r"sync_loading|max_loading_percent|rotor_angle|.*_state_\d+")


class Tables:
    """Collects new result frames, so that the network changes only when all are ready.

    Frames are never written in place: after ``fix_optimal_dispatch``, ``p`` is ``p_set``.
    """

    def __init__(self, network: Any, rows: Any) -> None:
        self._network, self.rows = network, rows
        self._is_whole = len(rows) == len(network.snapshots)
        self._values: dict[tuple[str, str], Floats] = {}

    def put(self, view: View, component: str, attribute: str, values: Floats) -> None:
        """Set the view's snapshots, for all components of the view's scenario."""
        labels = self._network.c[component].static.index
        if not len(labels):
            return
        shape = (len(self._network.snapshots), len(labels))
        if values.shape == shape and (np.diff(view.rows) > 0).all():
            self._values[component, attribute] = values
            return
        if (component, attribute) not in self._values:
            self._values[component, attribute] = self._previous(component, attribute)
        if view.scenario is None:
            self._values[component, attribute][view.rows] = values
        else:
            columns = np.flatnonzero(labels.get_level_values(0) == view.scenario)
            self._values[component, attribute][np.ix_(view.rows, columns)] = values

    def publish(self, summary: dict[str, Any] | None = None) -> None:
        network = self._network
        frames = {
            (name, attribute): pd.DataFrame(
                values, network.snapshots, network.c[name].static.index, copy=False
            )
            for (name, attribute), values in self._values.items()
        }
        for name, attributes in _OUTDATED.items():
            dynamic = network.c[name].dynamic
            for attribute in list(dynamic):
                if _PER_STATE.fullmatch(attribute):
                    del dynamic[attribute]
                elif attribute not in attributes:
                    continue
                elif self._is_whole and _OWN.fullmatch(attribute):
                    del dynamic[attribute]
                elif self._is_whole:
                    dynamic[attribute] = dynamic[attribute].iloc[:, :0]
                else:
                    dynamic[attribute] = _blanked(dynamic[attribute], network.snapshots[self.rows])
        for (name, attribute), frame in frames.items():
            network.c[name].dynamic[attribute] = frame
        network.meta.pop("gridsync", None)
        if summary is not None:
            network.meta["gridsync"] = summary

    def withdraw(self) -> None:
        """Blank the flows and angles of an earlier run of ours. The dispatch is the user's."""
        network = self._network
        if not any(_OWN.fullmatch(key) for name in _OUTDATED for key in network.c[name].dynamic):
            return
        self._values.clear()
        flows = dict.fromkeys(BRANCHES, ("p0", "p1", "sync_loading"))
        for name, attributes in {"Bus": ("v_ang",), **flows}.items():
            for attribute in filter(network.c[name].dynamic.__contains__, attributes):
                frame = network.c[name].dynamic[attribute]
                network.c[name].dynamic[attribute] = _blanked(frame, network.snapshots[self.rows])
        self.publish()

    def _previous(self, component: str, attribute: str) -> Floats:
        """Return what the other snapshots hold, or the value that ``lpf`` would give them."""
        labels = self._network.c[component].static.index
        blank = np.nan if _OWN.fullmatch(attribute) else float(attribute == "v_mag_pu")
        frame = self._network.c[component].dynamic.get(attribute)
        if self._is_whole or frame is None or frame.empty or _PER_STATE.fullmatch(attribute):
            return np.full((len(self._network.snapshots), len(labels)), blank)
        frame = frame.reindex(index=self._network.snapshots, columns=labels, fill_value=blank)
        return frame.to_numpy(dtype=float, copy=True)


def _blanked(frame: pd.DataFrame, snapshots: pd.Index) -> pd.DataFrame:
    frame = frame.astype(float).copy()
    frame.loc[frame.index.isin(snapshots)] = np.nan
    return frame


def add_highest_loading(network: Any, rows: Ints, by_step: pd.DataFrame) -> None:
    """Fill ``max_loading_percent``: the highest under any outage, in each of these snapshots."""
    for name in filter(lambda name: len(network.c[name].static), BRANCHES):
        labels, dynamic = network.c[name].static.index, network.c[name].dynamic
        before = dynamic.get("max_loading_percent", pd.DataFrame())
        before = before.reindex(index=network.snapshots, columns=labels)
        values = before.to_numpy(dtype=float, copy=True)
        edges = pd.MultiIndex.from_product([[name], labels.get_level_values(-1)])
        by_scenario = by_step.reindex(columns=edges).to_numpy().reshape(-1, len(rows), len(labels))
        for scenario, percent in zip(scenarios_of(network), by_scenario, strict=True):
            is_own = True if scenario is None else labels.get_level_values(0) == scenario
            values[rows] = np.where(is_own, percent, values[rows])
        dynamic["max_loading_percent"] = pd.DataFrame(values, network.snapshots, labels)
