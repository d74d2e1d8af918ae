"""The largest factor under reactive limits, and the order in which the generators reach them.

Each factor is solved afresh by pandapower's rule, so the curve is that of stepping ``runpp``.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd

from ...grid.ac_data import ReactiveLimits
from ...linalg.arrays import Complexes, Floats
from ...network.build import build_batches
from ...network.model import Network
from ...network.options import ModelOptions
from ...network.ybus import node_power_mva
from ...parallel import Clock
from .continuation import follow
from .jacobian import Polar
from .limit import AcSolutions
from .model import AcModel, TimeForProofs

_SCAN_POINTS, _MOST_POINTS = 10, 60
#: The limit is found to this share of itself, and each generator's turn to five times that.
_RESOLUTION = 1e-3
#: Where the last generator to run out ends the curve, it comes only this share of its limit near.
_LAST_RESERVE = 0.02


class LimitedCurve:
    """Solutions of one snapshot under its reactive limits, by factor."""

    def __init__(
        self, network: Network, options: ModelOptions, polar: Polar, free: AcSolutions
    ) -> None:
        """``free`` has the solutions without limits, from which each run starts."""
        (batch,) = build_batches(
            replace(network, controls=None), options | {"enforce_q_lims": True}
        )
        self._model, self._network = AcModel(batch, TimeForProofs(0.0)), network
        self._polar, self._free = polar, free
        self._voltage_pu: dict[float, Complexes | None] = {}

    @staticmethod
    def could_bind(network: Network) -> bool:
        limits = network.limits and network.limits.reactive
        return bool(limits and np.isfinite(limits.range_mvar).any())

    def at(self, factor: float) -> Complexes | None:
        """Return the voltages by node, or None."""
        if factor not in self._voltage_pu:
            free, polar = self._free, self._polar
            points = free.curve.points if free.curve else []
            points = points if free.as_given is None else [*points, free.as_given]
            near = min(points, key=lambda point: abs(point[-1] - factor), default=None)
            start_pu = free.no_load_pu if near is None else polar.voltage_pu(near)
            start_pu = polar.equations.at_nodes(start_pu)
            self._voltage_pu[factor] = self._model.scaled(factor, start_pu)
        return self._voltage_pu[factor]

    def solutions(self, clock: Clock) -> AcSolutions:
        """Step the factor up to the limit. Some grids need load, and have no solution far below."""
        self.at(1.0)
        highest = 1.05 * self._free.curve.factor if self._free.curve else 2.0
        for factor in np.linspace(0, highest, _SCAN_POINTS + 1)[1:].tolist():
            if not clock.has_run_out() and self.at(factor) is None and self._solved and factor > 1:
                break
        while len(self._voltage_pu) < _MOST_POINTS and not clock.has_run_out():
            if (factor := next(self._unresolved(), None)) is None:
                break
            self.at(factor)
        points, curve = {factor: self._point(factor) for factor in self._solved}, None
        if points:
            last, equations = self._solved[-1], self._polar.equations
            is_pinned = np.abs(points[last][1::2] - equations.set_point_pu) > 1e-9
            # With those buses as PQ, and no time for a step, this gives the null vectors there.
            pinned = Polar(replace(equations, is_pv=equations.is_pv & ~is_pinned))
            end = follow(pinned, points[last], Clock(0.0))
            is_limit = self._beyond < (1 + 2 * _RESOLUTION) * last
            curve = replace(end, points=list(points.values()), reaches_nose=is_limit)
        return AcSolutions(curve, points.get(1.0), self._free.no_load_pu)

    def turns(self) -> list[tuple[Hashable, float]]:
        """Return the generators that have run out at the limit, each with its factor, in order."""
        if not self._solved:
            return []
        since = self._since()
        order = np.lexsort((-np.abs(self._off_set_point_pu(self._solved[-1])), since))
        return [(self._limits.generators[n], since[n]) for n in order if np.isfinite(since[n])]

    def pinned_at(self, factor: float) -> pd.Index:
        """Return the generators that have left their set point, the furthest first."""
        strain = np.abs(self._off_set_point_pu(factor))
        return self._limits.generators[np.argsort(-strain, kind="stable")[: np.sum(strain > 1e-9)]]

    @property
    def _limits(self) -> ReactiveLimits:
        assert self._network.limits is not None
        return self._network.limits.reactive

    @property
    def _beyond(self) -> float:
        """The first factor that fails above 1, if that is solved, and else above all solved."""
        solved = [factor for factor, found in self._voltage_pu.items() if found is not None]
        last = max((f for f in solved if f <= 1), default=min(solved, default=0.0))
        failed = (f for f, found in self._voltage_pu.items() if found is None and f > last)
        return min(failed, default=np.inf)

    @property
    def _solved(self) -> list[float]:
        beyond = self._beyond
        return sorted(
            f for f, found in self._voltage_pu.items() if found is not None and f < beyond
        )

    def _unresolved(self) -> Iterator[float]:
        """Yield factors worth solving: near the limit, then where several generators run out."""
        solved = self._solved
        last = solved[-1] if solved else 0.0
        if last * (1 + _RESOLUTION) + 1e-6 < self._beyond < np.inf:
            yield (last + self._beyond) / 2
        since = self._since()
        for low, high in pairwise(solved):
            has_several = len(np.unique(self._limits.node[since == high])) > 1
            is_wide, middle = high > low * (1 + 5 * _RESOLUTION), (low + high) / 2
            if has_several and is_wide and middle not in self._voltage_pu:
                yield middle

    def _since(self) -> Floats:
        """By generator: from which factor on it stays at one limit, or infinity."""
        solved, since = self._solved, np.full(len(self._limits.node), np.inf)
        if not solved:
            return since
        network, last, node = self._network, solved[-1], self._limits.node
        side = np.sign(self._off_set_point_pu(last).round(9))
        stays = side != 0
        for factor in reversed(solved):
            stays &= np.sign(self._off_set_point_pu(factor).round(9)) == side
            since[stays] = factor
        voltage_pu, schedule = cast(Complexes, self.at(last)), network.schedule
        _, scheduled_mvar = schedule.zip_injection(network.scheduled_mw.T, abs(voltage_pu)[:, None])
        own_mvar = schedule.generated_mvar(np.zeros((1, len(voltage_pu))))
        fed_mvar = node_power_mva(network.circuit, voltage_pu, network.shunt_mva).imag
        mvar = fed_mvar - last * (scheduled_mvar[:, 0] - own_mvar[0])
        most_mvar = self._limits.by_node(len(mvar))[1]
        is_next = mvar >= np.where(most_mvar > 0, 1 - _LAST_RESERVE, 1 + _LAST_RESERVE) * most_mvar
        return np.where(is_next[node], np.minimum(since, last), since)

    def _off_set_point_pu(self, factor: float) -> Floats:
        voltage_pu = cast(Complexes, self.at(factor))
        return (np.abs(voltage_pu) - self._network.held_voltage_pu()[0])[self._limits.node]

    def _point(self, factor: float) -> Floats:
        voltage_pu = self._polar.equations.at_buses(cast(Complexes, self.at(factor)))
        point = self._polar.point(voltage_pu, factor)
        point[1::2] = np.abs(voltage_pu)
        return point
