"""A PyPSA network over the steps of its profiles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...files.varying import PYPSA_VARYING
from ...labels import named
from ...linalg.arrays import Bools, Floats, Ints
from ...network.profiles import (
    Profile,
    alike_steps,
    check_profiles,
    warn_of_idle_profile,
    warn_of_switched_off,
)
from .tables import View, scenarios_of, select_rows, views_of, with_scenario

_SET_BY_TYPE: tuple[str, ...] = ("r", "x", "g", "b", "tap_ratio", "phase_shift")


@dataclass(frozen=True, eq=False, kw_only=True)
class ProfileView(View):
    """A view whose ``rows`` are positions in ``steps``. Profiles go before the network's data."""

    steps: pd.Index
    profiles: Sequence[Profile]
    #: Each step's position in ``network.snapshots``, if the steps are among those.
    snapshot_rows: Ints | None

    @property
    def labels(self) -> pd.Index:
        return with_scenario(self.steps[self.rows], self.scenario)

    def active(self, component: str) -> Bools:
        return self._own.active(component)

    def varies(self, component: str, attribute: str) -> bool:
        return bool(self._given(component, attribute)) or super().varies(component, attribute)

    def series(self, component: str, attribute: str, default: float = np.nan) -> Floats:
        given = self._given(component, attribute)
        values = self._own.series(component, attribute, default)
        if self.snapshot_rows is None:
            self._require_constant(component, attribute)
            first, values = values, np.empty((len(self.rows), values.shape[1]), order="F")
            if not given or len(given.position) < values.shape[1]:
                values[:] = first
        if given:
            is_whole = np.array_equal(self.rows, np.arange(len(self.steps)))
            values[:, given.position] = given.values if is_whole else given.values[self.rows]
        return values

    @property
    def _own(self) -> View:
        rows = np.zeros(1, np.intp) if self.snapshot_rows is None else self.snapshot_rows[self.rows]
        return View(self.network, self.scenario, rows, self.statics)

    def _given(self, component: str, attribute: str) -> Profile | None:
        matching = (p for p in self.profiles if (p.element, p.column) == (component, attribute))
        return next(matching, None)

    def _require_constant(self, component: str, attribute: str) -> None:
        """Steps that are not the network's snapshots cannot say which of its values they mean."""
        is_input = attribute.removesuffix("_opt") in PYPSA_VARYING[component][0].split()
        if not (is_input and super().varies(component, attribute)):
            return
        whole = View(self.network, self.scenario, select_rows(self.network, None), self.statics)
        values = np.nan_to_num(whole.series(component, attribute))
        is_open = (values != values[0]).any(axis=0)
        if given := self._given(component, attribute):
            is_open[given.position] = False
        if is_open.any():
            raise ModelError(
                f"The {attribute} of {named(component, self.static(component).index[is_open])} "
                "changes over n.snapshots, but the profiles have other steps. Give it a profile "
                "too, or index the profiles by the network's snapshots."
            )


def checked(network: Any, profiles: Any) -> tuple[pd.Index, list[Profile]]:
    view = views_of(network, select_rows(network, None))[0]
    known = [name for name in PYPSA_VARYING if name in network.all_components]
    columns = {name: " ".join(PYPSA_VARYING[name]).split() for name in known}
    aliases = {network.c[name].list_name + end: name for name in known for end in ("", "_t")}
    steps, found = check_profiles(profiles, columns, lambda name: view.static(name).index, aliases)
    warn_of_switched_off(found, view.static, "active")
    for each in found:
        table = view.static(each.element)
        warn_of_idle = partial(warn_of_idle_profile, each, table.index)
        if each.element in ("Line", "Transformer"):
            if each.column in _SET_BY_TYPE + ("s_nom",) * (each.element == "Transformer"):
                warn_of_idle(table["type"] != "", "its type overrides that")
            if each.column in ("num_parallel", "tap_position"):
                warn_of_idle(table["type"] == "", "that counts only with a type")
        generators = view.static("Generator")
        # Without a "Slack" generator, any may become the slack.
        if each.element == "Bus" and (generators["control"] == "Slack").any():
            is_held = table.index.isin(generators["bus"][generators["control"] != "PQ"])
            warn_of_idle(~is_held, "no PV generator holds its voltage")
    return steps, found


def views_over(network: Any, steps: pd.Index, profiles: Sequence[Profile]) -> Iterator[View]:
    """Yield the steps that share a scenario, a period and their static data."""
    snapshots, rows = network.snapshots, _snapshot_rows(network.snapshots, steps)
    fixed = [each for each in profiles if each.column in PYPSA_VARYING[each.element][1].split()]
    varying, periods = [each for each in profiles if each not in fixed], []
    if isinstance(snapshots, pd.MultiIndex):
        if rows is None:
            raise ModelError(
                "The network has investment periods, so index the profiles by its snapshots, "
                "as (period, timestep)."
            )
        period = snapshots.codes[0][rows, None].astype(float)
        periods.append(Profile("", "period", np.zeros(1, np.intp), period, period[0]))
    groups = alike_steps([*fixed, *periods], steps)
    for scenario in scenarios_of(network):
        for group in groups:
            view = ProfileView(
                network, scenario, group, steps=steps, profiles=varying, snapshot_rows=rows
            )
            for each in fixed:
                table = view.static(each.element)
                view.statics[each.element] = each.set_in(table, each.values[group[0]])
            for each in filter(lambda each: each.column == "s_nom", varying):
                table = each.set_in(view.static("Line"), each.mean)
                # The profile goes before what the optimiser has built.
                is_given = np.isin(np.arange(len(table)), each.position)
                view.statics["Line"] = table.assign(
                    s_nom_extendable=table["s_nom_extendable"] & ~is_given
                )
            yield view


def _snapshot_rows(snapshots: pd.Index, steps: pd.Index) -> Ints | None:
    if snapshots.nlevels != steps.nlevels:
        return None
    rows = snapshots.get_indexer(steps)
    return rows if (rows >= 0).all() else None
