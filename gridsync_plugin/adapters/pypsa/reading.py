"""From one view of a PyPSA network to `Network`s."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...grid.ac_data import ReactiveLimits
from ...grid.voltage_band import VoltageBand
from ...labels import named
from ...linalg.arrays import Complexes, Floats, Ints, alike_rows
from ...network.model import Network, OperatingLimits
from ...network.options import ModelOptions, enforces_limits
from ...network.profiles import Feed, added_up
from . import branches, dispatch, optimised
from .dispatch import Q_LIMIT_COLUMNS
from .tables import View, demand_mw


class ReadingRows(NamedTuple):
    """A reading, and the places in it of one network's snapshots."""

    reading: ViewReading
    rows: Ints


class ViewReading:
    """The branches and the dispatch of one view. Arrays have a row for each snapshot."""

    def __init__(self, view: View, options: ModelOptions, slack_weights: Any = "p_set") -> None:
        self.view, self.options = view, options
        self.branches = branches.carrying_branches(view)
        self.ports = dispatch.read_ports(view)
        self.shunts = dispatch.shunt_port(view)
        unreferenced = branches.read_circuit(view, self.branches)
        self.slack = dispatch.SlackGenerators(view, unreferenced, self.ports["Generator", "p"])
        self.weights = self.slack.weights(options["distributed_slack"], slack_weights)

        self.bus_count = len(unreferenced.nodes)
        fixed_angle = np.full(self.bus_count, np.nan)
        fixed_angle[self.slack.buses] = 0.0
        share, ratings = branches.rating_shares(view, self.branches), unreferenced.ratings
        self._rating_share = share if len(share) > 1 else None
        ratings = ratings if len(share) > 1 else ratings.scaled(share[0])
        self.circuit = replace(unreferenced, fixed_angle=fixed_angle, ratings=ratings)
        self._dispatch_mw = self._by_bus([(port, port.power_mw) for port in self.ports.values()])
        self._shunt_mw = self.shunts.at_buses(self.shunts.power_mw[:1], self.bus_count)[0]

    def warn(self) -> None:
        optimised.warn_of_missing_dispatch(self.view, self.ports, self.slack.is_slack_generator)
        optimised.warn_of_rated_set_points(self.view)
        self.slack.warn_of_power_from_nothing(self._dispatch_mw, self._shunt_mw)

    def networks(self, wants_reactive: bool) -> Iterator[Network]:
        """Yield a network for the snapshots of each set of phase shifts."""
        shifts = branches.transformer_shifts(self.view, self.branches["Transformer"])
        has_limits = enforces_limits(self.options) or (
            wants_reactive and not np.isnan(self.limits.reactive.range_mvar).all()
        )
        hints = branches.likely_mistakes(self.branches)
        if wants_reactive and self.control_hint:
            hints += (self.control_hint,)
        for rows in alike_rows(shifts):
            shift = np.append(np.zeros(len(self.branches["Line"])), shifts[rows[0]])
            at = slice(None) if len(rows) == len(shifts) else rows
            is_flat = self.options["voltage"] == "flat" and not wants_reactive
            yield Network(
                circuit=replace(self.circuit, shift=shift),
                scheduled_mw=self._dispatch_mw[at],
                scheduled_mvar=self.dispatch_mvar[at] if wants_reactive else None,
                shunt_mva=self.shunt_mva if wants_reactive else 0j - self._shunt_mw,
                holds_voltage=self.slack.is_pv,
                set_point_pu=1.0 if is_flat else self._set_point_pu[at],
                slack_weight=None if self._bus_weights is None else self._bus_weights[at],
                rating_share=None if self._rating_share is None else self._rating_share[at],
                unmodelled=self._unmodelled if wants_reactive else (),
                snapshots=self.view.part(rows).labels,
                demand_mw=self._demand_mw[at],
                hints=hints,
                limits=self.limits if wants_reactive else None,
                generator_mvar=self.generator_mvar[at] if has_limits else None,
                origin=ReadingRows(self, rows),
            )

    @cached_property
    def control_hint(self) -> str:
        """What to say if hardly any generator holds a voltage, though many could."""
        port = self.ports["Generator", "p"]
        could, does = (
            len(np.unique(port.bus[each])) for each in (port.sign != 0, self.slack.holds_voltage)
        )
        if could < 3 or does > max(1, could / 10):
            return ""
        who = "the slack holds" if does == 1 else f"{does} of {could} buses with a generator hold"
        return f'Only {who} a voltage: set control="PV" on the generators that do.'

    @cached_property
    def reactive_set_points_mvar(self) -> dict[str, Floats]:
        return {name: dispatch.set_points(self.view, name, "q_set") for name in dispatch.ONE_PORTS}

    @cached_property
    def limited(self) -> Ints:
        """The generators that hold a voltage, but for those at a slack bus."""
        is_beside_slack = np.isin(self.ports["Generator", "p"].bus, self.slack.buses)
        return np.flatnonzero(self.slack.holds_voltage & ~is_beside_slack)

    @cached_property
    def generator_mvar(self) -> Floats:
        port = self.ports["Generator", "p"]
        port = replace(port, sign=port.sign * np.isin(np.arange(len(port.sign)), self.limited))
        return self._by_bus([(port, self.reactive_set_points_mvar["Generator"])])

    @cached_property
    def limits(self) -> OperatingLimits:
        view, port, at = self.view.part([0]), self.ports["Generator", "p"], self.limited
        own_mvar = np.array([view.series("Generator", name)[0, at] for name in Q_LIMIT_COLUMNS])
        # A generator whose sign is negative feeds in most at its lower limit.
        range_mvar = np.where(port.sign[at] > 0, own_mvar, own_mvar[::-1]) * port.sign[at]
        labels = pd.MultiIndex.from_product([["Generator"], view.static("Generator").index[at]])
        band_pu = np.array([view.series("Bus", f"v_mag_pu_{end}")[0] for end in ("min", "max")])
        band = VoltageBand.of(self.circuit.nodes, np.arange(self.bus_count), band_pu)
        trafo = view.static("Transformer")
        types = view.static("TransformerType").reindex(trafo["type"])
        taps = types[["tap_min", "tap_max"]].set_axis(trafo.index).astype(float)
        taps.insert(1, "tap_position", trafo["tap_position"])
        return OperatingLimits(
            ReactiveLimits(labels, port.bus[at], range_mvar), band, {"Transformer": taps}
        )

    @cached_property
    def dispatch_mvar(self) -> Floats:
        set_mvar = self.reactive_set_points_mvar
        return self._by_bus([(self.ports[name, "p"], set_mvar[name]) for name in set_mvar])

    def _by_bus(self, parts: list[tuple[dispatch.Port, Floats]]) -> Floats:
        feeds = [
            Feed(port.bus, port.sign, values, 0 * port.sign)
            for port, values in parts
            if len(port.bus)
        ]
        return added_up(np.zeros(self.bus_count), feeds, len(self.view.rows))

    @cached_property
    def reactive_shunts(self) -> dispatch.Port:
        return dispatch.shunt_port(self.view, "b")

    @cached_property
    def shunt_mva(self) -> Complexes:
        """The admittance to ground at each bus."""
        port = self.reactive_shunts
        return -self._shunt_mw - 1j * port.at_buses(port.power_mw[:1], self.bus_count)[0]

    @cached_property
    def _unmodelled(self) -> tuple[str, ...]:
        """What ``pf`` counts otherwise than its user means it, and what it cannot solve."""
        view, circuit = self.view, self.circuit
        found = [circuit.names.edges(circuit.edges[circuit.is_linear])]
        found = [f"the direct current in {found[0]}"] if found[0] else []
        for name in filter(view.has, ("ShuntImpedance", *dispatch.MULTI_PORTS)):
            if len(inactive := view.static(name).index[~view.active(name)]):
                found.append(f"the inactive {named(name, inactive)}")
        shunts = view.static("ShuntImpedance")
        if len(turned := shunts.index[shunts["sign"] != -1]):
            found.append(f"{named('ShuntImpedance', turned)} without its sign")
        return tuple(found)

    @cached_property
    def _set_point_pu(self) -> Floats:
        return self.slack.set_point_voltage_pu()

    @cached_property
    def _demand_mw(self) -> Floats:
        return demand_mw(self.view, self.ports["Load", "p"].power_mw)

    @cached_property
    def _bus_weights(self) -> Floats | None:
        if not self.options["distributed_slack"]:
            return None
        weights = self.slack.bus_weights(self.weights)
        weights[:, self.slack.bare_buses] = 1.0
        return weights
