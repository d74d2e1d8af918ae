"""A series summed up by step, by branch and by bus."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..grid.ac_data import ReactiveLimits, beyond_limits
from ..grid.classical import ClassicalGrid
from ..grid.model import Grid
from ..grid.voltage_band import VoltageBand
from ..labels import at_snapshot, counted, listing
from ..linalg.arrays import Floats
from ..network.host import Host
from ..network.solution import Solution
from ..solvers.sine.estimate import TRUST_ADVICE
from .extremes import Extremes, Rows, Spread, labels_at, survey, verdicts_of

_STEP_COLUMNS = (
    "verdict max_loading_percent overloads min_vm_pu max_vm_pu voltage_violations losses_mw "
    "trusted factor"
)


class Summary:
    """Takes solutions one after the other, and keeps none of them."""

    def __init__(self, steps: pd.Index, buses: pd.Index, grid: Grid, has_labels: bool) -> None:
        #: Where branches come and go, the grid with the most.
        self.grid, self.index = grid, steps
        #: The steps' labels, or None for the one step of a host that has no names for it.
        self.labels: list[Hashable] | pd.Index = steps if has_labels else [grid.snapshot]
        self.by_step, self.by_bus = Rows(len(steps)), Extremes(buses)
        self.by_edge, self.flows = Extremes(grid.edges), Extremes(grid.edges)
        #: By step: the place of the edge with the highest loading.
        self.busiest = np.full(len(steps), -1)
        self._limits_pu = np.full((2, len(buses)), np.nan)
        self._reactive: list[tuple[ReactiveLimits, Floats]] = []

    def add(self, solution: Solution) -> None:
        grid = solution.batch.grid
        self.grid = max(self.grid, grid, key=lambda each: len(each.edges))
        band, edges = grid.topology.band, self.by_edge.places(grid.edges)
        self.flows.places(grid.edges)
        buses = self.by_bus.places(band.buses) if band else edges[:0]
        self._limits_pu[:, buses] = band.limits_pu if band else np.nan
        self._reactive += solution.reactive_ranges()
        for _, part in solution.in_parts():
            steps, percent = part.batch.step_numbers, part.loading_percent()
            blank = 0 * part.angle[:, 0]  # NaN in a step without a state.
            voltage_pu = part.used_voltage_pu() + blank[:, None] if band else None
            found = survey(steps, percent, grid.topology.limit_percent, voltage_pu, band)
            losses_mw = blank
            if part.end_losses_mw is not None:
                losses_mw = blank + np.nansum(part.end_losses_mw, axis=(1, 2))
            self.by_step.add(
                steps, found.by_scenario | verdicts_of(part) | {"losses_mw": losses_mw}
            )
            self.by_edge.add(edges, found.loading)
            self.flows.add(edges, Spread.of(part.flow_mw, steps, edges[:0]))
            if len(edges):
                is_highest = percent == found.by_scenario["max_loading_percent"][:, None]
                busiest = edges[is_highest.argmax(axis=1)]
                self.busiest[steps] = np.where(is_highest.any(axis=1), busiest, -1)
            if found.voltage:
                self.by_bus.add(buses, found.voltage)

    def steps(self) -> pd.DataFrame:
        return self.by_step.frame(self.index, _STEP_COLUMNS)

    def branches(self) -> pd.DataFrame:
        loading, flow = self.by_edge.spread, self.flows.spread
        columns = {
            "max_loading_percent": loading.highest,
            "snapshot": labels_at(self.labels, loading.at_highest),
            "overloaded_steps": loading.beyond,
            "min_flow_mw": flow.lowest,
            "max_flow_mw": flow.highest,
        }
        return pd.DataFrame(columns).set_axis(self.by_edge.labels)

    def buses(self) -> pd.DataFrame:
        voltage = self.by_bus.spread
        columns = {
            "min_vm_pu": voltage.lowest,
            "min_snapshot": labels_at(self.labels, voltage.at_lowest),
            "max_vm_pu": voltage.highest,
            "max_snapshot": labels_at(self.labels, voltage.at_highest),
            "violating_steps": voltage.beyond,
        }
        return pd.DataFrame(columns).set_axis(self.by_bus.labels)

    @property
    def band(self) -> VoltageBand:
        """The limits of all buses, in the order of `buses`."""
        return VoltageBand(self.by_bus.labels, np.arange(len(self.by_bus.labels)), self._limits_pu)

    def beyond_limits(self) -> list[str]:
        """Tell of the worst overload and the worst voltage."""
        lines, loading, voltage = [], self.by_edge.spread, self.by_bus.spread

        def extent(spread: Spread, noun: str, column: str) -> str:
            elements = counted(int(np.count_nonzero(spread.beyond)), noun)
            steps = counted(int(np.count_nonzero(self.by_step.values[column])), "snapshot")
            return f"In all: {elements}{f', in {steps}' * (len(self.index) > 1)}."

        if loading.beyond.any():
            edge = int(np.where(loading.beyond, loading.highest, -1).argmax())
            lines.append(
                f"Overload: {self.grid.topology.names.edge(self.by_edge.labels[edge])} is at "
                f"{loading.highest[edge]:,.1f} % of its rating"
                f"{at_snapshot(self.labels[loading.at_highest[edge]])}. "
                f"{extent(loading, 'branch', 'overloads')}"
            )
        if worst := self.band.worst(np.array([voltage.lowest, voltage.highest])):
            step = self.labels[(voltage.at_lowest, voltage.at_highest)[worst[0]][worst[1]]]
            lines.append(
                f"Voltage: {worst[2]}{at_snapshot(step)}. "
                f"{extent(voltage, 'bus', 'voltage_violations')}"
            )
        return lines

    def remarks(self) -> list[str]:
        """Tell of estimates that are not to be trusted, and of reactive limits."""
        doubt = doubt_at(self.index[self.by_step.values["is_doubtful"]], self.grid)
        return list(filter(None, [doubt, beyond_limits(self._reactive)]))

    def unchecked_voltages(self) -> list[str]:
        """Without any limit, only their range tells whether the voltages are sound."""
        voltage = self.by_bus.spread
        if np.isnan(voltage.lowest).all() or not np.isnan(self._limits_pu).all():
            return []
        lowest_pu, highest_pu = np.nanmin(voltage.lowest), np.nanmax(voltage.highest)
        told = f"The voltages are {lowest_pu:.3f} to {highest_pu:.3f} pu, and no bus has limits."
        return [told, *self.grid.dispatch.hints * (lowest_pu < 0.8 or highest_pu > 1.2).item()]


def layout_of(
    first: Solution, host: Host | None, steps: pd.Index | None = None
) -> tuple[pd.Index, pd.Index, Grid, bool]:
    """Return the arguments of the `Summary` of a call, given its first solution."""
    batch, steps, buses = first.batch, host.steps if host else steps, first.batch.grid.nodes
    if host and first.network and not isinstance(batch.grid, ClassicalGrid):
        buses = host.buses(first.network)
    return batch.snapshots if steps is None else steps, buses, batch.grid, batch.has_labels


def doubt_at(steps: pd.Index, grid: Grid) -> str:
    told = f"Do not trust the estimated voltages at snapshot {listing(steps)}."
    return " ".join([told, TRUST_ADVICE, *grid.dispatch.hints]) * bool(len(steps))
