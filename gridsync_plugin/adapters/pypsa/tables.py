"""Read-only access to one scenario and investment period of a PyPSA network."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...labels import listing, locate, named
from ...linalg.arrays import Bools, Floats, Ints, members_of_each
from ...network.nameplates import DataFinding, cells_to_cure, cured

_ELECTRIC_CARRIER = "^(?:AC|DC|)$|electric|voltage"


@dataclass(frozen=True, eq=False)
class View:
    """Some snapshots that share a scenario and a period, and hence their active components."""

    network: Any
    scenario: Hashable | None
    #: Positions in ``network.snapshots``.
    rows: Ints
    #: The static tables that were read, or that stand in for the network's.
    statics: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: What to read in place of the network's own values.
    cures: Sequence[DataFinding] = ()

    def part(self, rows: Any) -> View:
        return replace(self, rows=self.rows[rows])

    @property
    def labels(self) -> pd.Index:
        return with_scenario(self.network.snapshots[self.rows], self.scenario)

    def has(self, component: str) -> bool:
        return component in self.network.all_components and len(self.static(component)) > 0

    def static(self, component: str) -> pd.DataFrame:
        if component not in self.statics:
            table = self._in_scenario(self.network.c[component].static, axis=0)
            for name, column, cure in self._cures_of(component):
                table = table.copy()
                table.loc[name, column] = cured(table.at[name, column], cure)
            self.statics[component] = table
        return self.statics[component]

    def active(self, component: str) -> Bools:
        table = self.static(component)
        active = table["active"].to_numpy(dtype=bool)
        if isinstance(self.network.snapshots, pd.MultiIndex) and "build_year" in table:
            period, built = self.network.snapshots[self.rows[0]][0], table["build_year"]
            active = active & ((built <= period) & (period < built + table["lifetime"])).to_numpy()
        return active

    def varies(self, component: str, attribute: str) -> bool:
        frame = self.network.c[component].dynamic.get(attribute)
        is_taken = attribute == "p_set" and self._dispatch_of(component) is not None
        return is_taken or (frame is not None and len(frame.columns) > 0)

    @property
    def was_optimised(self) -> bool:
        has_objective = getattr(self.network, "_objective", None) is not None
        return has_objective or self.varies("Bus", "marginal_price")

    def _dispatch_of(self, component: str) -> str | None:
        """Name the table in which the optimiser has left a component's power, if it has."""
        if component == "Load" or not self.was_optimised:
            return None
        names = ["p", "p0"] if component == "Link" else ["p"]
        return next((name for name in names if self.varies(component, name)), None)

    def series(self, component: str, attribute: str, default: float = np.nan) -> Floats:
        """Do as `given_series`. Where no ``p_set`` is given, it is the optimiser's dispatch."""
        values = self.given_series(component, attribute, default)
        if attribute == "p_set" and (found := self._dispatch_of(component)):
            # A saved network leaves out the columns that are 0 throughout.
            np.copyto(values, self.given_series(component, found, 0.0), where=np.isnan(values))
        return values

    def given_series(self, component: str, attribute: str, default: float = np.nan) -> Floats:
        """Return snapshots × components, from the time series where there is one."""
        table = self.static(component)
        values = np.empty((len(self.rows), len(table)), order="F")
        static = table.get(attribute, default)
        is_plain = np.asarray(static).dtype.kind == "f"
        values[:] = static if is_plain else _numbers(static.to_frame().T, component, attribute)
        frame = self.network.c[component].dynamic.get(attribute)
        if frame is not None and len(frame.columns):
            frame = self._in_scenario(frame, axis=1)
            if not frame.index.equals(self.network.snapshots):
                frame = self._aligned(frame, f"{component} {attribute}")
            column = table.index.get_indexer(frame.columns)
            if (column < 0).any():
                raise ModelError(
                    f"The time series {attribute} names "
                    f"{named(component, frame.columns[column < 0])}, which does not exist. "
                    "Add it, or drop that column."
                )
            given = _numbers(frame, component, attribute)
            values[:, column] = given if self._has_all_rows else given[self.rows]
            for name, own, cure in self._cures_of(component):
                if own == attribute and name in frame:
                    at = table.index.get_loc(name)
                    values[:, at] = cured(values[:, at], cure)
        return values

    def curves(self, component: str, attribute: str) -> dict[Hashable, Floats]:
        """Return the piecewise data of PyPSA 1.4 by name: ``p_pu`` in row 0, and its values."""
        frame = getattr(self.network.c[component], "piecewise", {}).get(attribute)
        if frame is None or frame.empty:
            return {}
        if "scenario" in frame.columns.names:
            frame = frame.xs(self.scenario, level="scenario", axis=1)
        points = {
            name: frame[name][["p_pu", attribute]].dropna() for name in frame.columns.unique("name")
        }
        return {
            name: each.sort_values("p_pu").to_numpy().T
            for name, each in points.items()
            if len(each)
        }

    def buses_of(self, component: str, column: str, used: Bools) -> Ints:
        """Return the position of each component's bus. Those in use must have one."""
        table = self.static(component)
        position = self.static("Bus").index.get_indexer(table[column])
        is_missing = used & (position < 0)
        if is_missing.any():
            raise ModelError(
                f"The {column} of {named(component, table.index[is_missing])} is "
                f"{listing(table[column][is_missing].unique(), repr)}, which is not a bus of the "
                "network. Add the bus, or correct the name."
            )
        return position

    def require_finite(self, component: str, attribute: str, values: Floats, used: Bools) -> None:
        is_bad = used & ~np.isfinite(np.atleast_2d(values)).all(axis=0)
        if is_bad.any():
            raise ModelError(
                f"The {attribute} of {named(component, self.static(component).index[is_bad])} is "
                "NaN or infinite; set it to a finite number."
            )

    def require_positive(self, component: str, attribute: str, values: Floats, used: Bools) -> None:
        self.require_finite(component, attribute, values, used)
        if (is_bad := used & (np.atleast_2d(values) <= 0).any(axis=0)).any():
            raise ModelError(
                f"The {attribute} of {named(component, self.static(component).index[is_bad])} is "
                "not positive; set it above 0."
            )

    def _cures_of(self, component: str) -> list[tuple[Hashable, str, Any]]:
        return [cell[1:] for cell in cells_to_cure(self.cures) if cell[0] == component]

    @property
    def _has_all_rows(self) -> bool:
        return np.array_equal(self.rows, np.arange(len(self.network.snapshots)))

    def _aligned(self, frame: pd.DataFrame, name: str) -> pd.DataFrame:
        wanted = self.network.snapshots[self.rows]
        if not frame.index.is_unique or not wanted.isin(frame.index).all():
            raise ModelError(f"The time series {name} must have one row for each of n.snapshots.")
        return frame.reindex(self.network.snapshots)

    def _in_scenario(self, table: pd.DataFrame, axis: int) -> pd.DataFrame:
        labels = table.axes[axis]
        if not isinstance(labels, pd.MultiIndex):
            return table
        table = table.loc(axis=axis)[labels.get_level_values(0) == self.scenario]
        return table.droplevel(0, axis=axis)


def _numbers(frame: pd.DataFrame, component: str, attribute: str) -> Floats:
    try:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        is_text = frame.apply(pd.to_numeric, errors="coerce").isna() & frame.notna()
        raise ModelError(
            f"The {attribute} of {named(component, frame.columns[is_text.any()])} is not a "
            "number; correct it."
        ) from None


def scenarios_of(network: Any) -> list[Any]:
    return list(network.scenarios) if network.has_scenarios else [None]


def with_scenario(snapshots: pd.Index, scenario: Hashable | None) -> pd.Index:
    """Label snapshots as the host does, after their scenario if there is one."""
    if scenario is None:
        return snapshots
    levels = [snapshots.get_level_values(level) for level in range(snapshots.nlevels)]
    return pd.MultiIndex.from_arrays(
        [pd.Index([scenario] * len(snapshots), name="scenario"), *levels]
    )


def select_rows(network: Any, snapshots: Any) -> Ints:
    """Read the ``snapshots`` argument: one label, several, a period, a slice or a mask."""
    known = network.snapshots
    if not known.is_unique:
        raise ModelError(f"The snapshot {known[known.duplicated()][0]} repeats; drop the copy.")
    rows = pd.Series(np.arange(len(known)), known)
    if isinstance(snapshots, slice) and all(
        isinstance(end, int | None) for end in (snapshots.start, snapshots.stop)
    ):
        rows = rows.iloc[snapshots]
    elif snapshots is not None:
        try:
            rows = rows.loc[_without_scenarios(network, snapshots)]
        except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
            raise ModelError(
                f"The network lacks some of the snapshots {str(snapshots)[:200]}. "
                f"Choose from {listing(known)}."
            ) from error
    if not np.size(rows):
        raise ModelError("No snapshot is selected; name at least one, or leave snapshots out.")
    return pd.unique(np.atleast_1d(rows))


def _split_scenario(network: Any, label: Any) -> tuple[list[Any], Any]:
    """Return the scenarios that a label stands for, and its snapshot."""
    scenarios = scenarios_of(network)
    if network.has_scenarios and isinstance(label, tuple) and label[0] in scenarios:
        return [label[0]], label[1] if len(label) == 2 else label[1:]
    return scenarios, label


def _without_scenarios(network: Any, snapshots: Any) -> Any:
    snapshots = _split_scenario(network, snapshots)[1]
    is_label = isinstance(snapshots, tuple) and isinstance(network.snapshots, pd.MultiIndex)
    if isinstance(snapshots, list | tuple | set | pd.MultiIndex) and not is_label:
        return [_split_scenario(network, label)[1] for label in snapshots]
    return snapshots


def views_of(network: Any, rows: Ints) -> list[View]:
    if not len(network.c["Bus"].static):
        raise ModelError("The network is empty; add at least one bus.")
    snapshots = network.snapshots
    period = snapshots.codes[0][rows] if isinstance(snapshots, pd.MultiIndex) else 0 * rows
    return [
        View(network, scenario, rows[members])
        for scenario in scenarios_of(network)
        for members in members_of_each(period)
    ]


def demand_mw(view: View, set_mw: Floats | None = None) -> Floats:
    """Return the electric load by snapshot. Without any, heat and fuels count too."""
    buses, loads = view.static("Bus"), view.static("Load")
    ends = [view.static(name)[end] for name in ("Line", "Transformer") for end in ("bus0", "bus1")]
    is_electric = buses["carrier"].astype(str).str.contains(_ELECTRIC_CARRIER, case=False)
    is_electric |= buses.index.isin(np.concatenate(ends))
    counts = view.active("Load") & loads["bus"].isin(buses.index[is_electric]).to_numpy()
    drawn = -loads["sign"].to_numpy(dtype=float) * (counts if counts.any() else view.active("Load"))
    set_mw = np.nan_to_num(view.series("Load", "p_set")) if set_mw is None else set_mw
    return set_mw @ np.nan_to_num(drawn)


def one_snapshot(network: Any, snapshot: Hashable | None) -> View:
    """Return the named snapshot. What is left open is chosen by the highest demand."""
    (scenarios, snapshot), rows = _split_scenario(network, snapshot), select_rows(network, None)
    if snapshot is not None:
        rows = rows[[locate(network.snapshots, snapshot)]]
    views = [view for view in views_of(network, rows) if view.scenario in scenarios]
    view = max(views, key=lambda each: demand_mw(each).max())
    return view.part([demand_mw(view).argmax()])
