"""What PyPSA's components feed in, and who balances it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import ModelError, warn
from ...labels import listing, named
from ...linalg.arrays import Bools, Floats, Ints, first_of_each, largest
from ...network.circuit import Circuit
from ...network.profiles import require_known
from .tables import View

ONE_PORTS = ("Generator", "Load", "StorageUnit", "Store")
MULTI_PORTS = ("Link", "Process")
MACHINE_KINDS = ("Generator", "StorageUnit")
#: PyPSA has no reactive limits, so generators take them from these columns of ours.
Q_LIMIT_COLUMNS = ("min_q_mvar", "max_q_mvar")


@dataclass(frozen=True, eq=False)
class Port:
    """One terminal of all components of a kind. It feeds ``sign · power`` into ``bus``."""

    component: str
    #: The result table that reports ``power_mw``.
    attribute: str
    bus: Ints
    #: 0 for components that are inactive or lack this port.
    sign: Floats
    power_mw: Floats

    def at_buses(self, values: Floats, bus_count: int) -> Floats:
        """Add up snapshots × components, with their signs, into snapshots × buses."""
        used = np.flatnonzero(self.sign)
        into_bus = sparse.csr_array(
            (self.sign[used], (self.bus[used], used)), shape=(bus_count, len(self.sign))
        )
        return (into_bus @ values.T).T


def set_points(view: View, component: str, attribute: str) -> Floats:
    """Return ``p_set`` or ``q_set``, with 0 where it is empty or the component is inactive."""
    values, active = view.series(component, attribute), view.active(component)
    values[:, ~active] = 0.0
    if not np.isfinite(values.sum()):
        np.copyto(values, 0.0, where=np.isnan(values))
        view.require_finite(component, attribute, values, active)
    return values


def read_ports(view: View) -> dict[tuple[str, str], Port]:
    ports = [_one_port(view, name, set_points(view, name, "p_set")) for name in ONE_PORTS]
    for name in filter(view.has, MULTI_PORTS):
        table, set_mw = view.static(name), set_points(view, name, "p_set")
        for column in table.filter(regex=r"^bus\d+$"):
            number = int(column[3:])
            used = view.active(name) & ((table[column].fillna("") != "").to_numpy() | (number < 2))
            taken_mw = np.where(used, -port_output_mw(view, name, number, set_mw, used), 0)
            bus = view.buses_of(name, column, used)
            ports.append(Port(name, f"p{number}", bus, -1.0 * used, taken_mw))
        is_delayed = table.filter(regex=r"^delay\d*$").fillna(0).to_numpy().any(axis=1)
        is_delayed &= set_mw.any(axis=0)
        if is_delayed.any():
            warn(
                f"The delay of {named(name, table.index[is_delayed])} is ignored, as in lpf: "
                "its power arrives in the same snapshot, and the slack makes up the difference."
            )
    return {(port.component, port.attribute): port for port in ports}


def port_output_mw(view: View, name: str, number: int, set_mw: Floats, used: Bools) -> Floats:
    """Return what links or processes feed into the bus of one port, by their rate or its curve."""
    if name == "Link" and number == 0:
        return -set_mw
    attribute = f"rate{number}" if name == "Process" else f"efficiency{number}"
    attribute = "efficiency" if attribute == "efficiency1" else attribute
    table, curves = view.static(name), view.curves(name, attribute)
    rate, has_curve = view.series(name, attribute, default=1.0), table.index.isin(list(curves))
    view.require_finite(name, attribute, rate, used & ~has_curve)
    view.require_positive(name, "p_nom", table["p_nom"].to_numpy(dtype=float), used & has_curve)
    output_mw = rate * set_mw
    for place in np.flatnonzero(used & has_curve):
        share, rates = curves[table.index[place]]
        input_mw, at_mw = set_mw[:, place], share * table["p_nom"].iloc[place]
        # As in the optimiser, it is the output that is linear between the breakpoints.
        beyond_mw = input_mw - input_mw.clip(at_mw[0], at_mw[-1])
        output_mw[:, place] = np.interp(input_mw, at_mw, rates * at_mw)
        output_mw[:, place] += beyond_mw * np.where(beyond_mw < 0, rates[0], rates[-1])
    return output_mw


def shunt_port(view: View, attribute: str = "g") -> Port:
    """Return the shunts' power at 1 pu: real for ``g``, reactive for ``b``."""
    name, active = "ShuntImpedance", view.active("ShuntImpedance")
    siemens = view.static(name)[attribute].to_numpy(dtype=float)
    view.require_finite(name, attribute, siemens, active)
    voltage_kv = view.static("Bus")["v_nom"].to_numpy()[view.buses_of(name, "bus", active)]
    power_mw = np.where(active, siemens * voltage_kv**2, 0.0)
    return _one_port(view, name, np.tile(power_mw, (len(view.rows), 1)))


def _one_port(view: View, name: str, power_mw: Floats) -> Port:
    active, sign = view.active(name), view.static(name)["sign"].to_numpy(dtype=float)
    view.require_finite(name, "sign", sign, active)
    return Port(name, "p", view.buses_of(name, "bus", active), np.where(active, sign, 0), power_mw)


@dataclass(frozen=True, eq=False)
class SlackGenerators:
    """Each island's slack: its first "Slack" generator, its first generator or its first bus."""

    view: View
    circuit: Circuit
    generators: Port

    @cached_property
    def is_slack_generator(self) -> Bools:
        active = np.flatnonzero(self.generators.sign)
        control = self.view.static("Generator")["control"].to_numpy()[active]
        ranked = active[np.argsort(control != "Slack", kind="stable")]
        chosen = ranked[first_of_each(self.circuit.graph.component[self.generators.bus[ranked]])]
        return np.isin(np.arange(len(self.generators.sign)), chosen)

    @cached_property
    def buses(self) -> Ints:
        island = self.circuit.graph.component
        buses = first_of_each(island)
        at_generator = self.generators.bus[self.is_slack_generator]
        buses[island[at_generator]] = at_generator
        return buses

    @property
    def bare_buses(self) -> Ints:
        """The slack buses of the islands that have no generator."""
        return np.setdiff1d(self.buses, self.generators.bus[self.is_slack_generator])

    @cached_property
    def holds_voltage(self) -> Bools:
        """Tell which generators control their bus's voltage in the host's AC power flow."""
        control = self.view.static("Generator")["control"]
        is_set_to = control.isin(["PV", "Slack"]).to_numpy() & (self.generators.sign != 0)
        return is_set_to | self.is_slack_generator

    @cached_property
    def is_pv(self) -> Bools:
        """Tell which buses have a set point for their voltage."""
        held = np.append(self.buses, self.generators.bus[self.holds_voltage])
        return np.isin(np.arange(len(self.circuit.nodes)), held)

    @cached_property
    def reactive_takers(self) -> Ints:
        """One generator holds each bus's voltage: the slack, or else the first."""
        holders = np.flatnonzero(self.holds_voltage)
        holders = holders[np.argsort(~self.is_slack_generator[holders], kind="stable")]
        return holders[first_of_each(self.generators.bus[holders])]

    def set_point_voltage_pu(self) -> Floats:
        view = self.view if self.view.varies("Bus", "v_mag_pu_set") else self.view.part([0])
        set_pu = view.series("Bus", "v_mag_pu_set")
        self.view.require_positive("Bus", "v_mag_pu_set", set_pu, self.is_pv)
        np.copyto(set_pu, 1.0, where=~self.is_pv)
        return np.broadcast_to(set_pu, (len(self.view.rows), len(self.is_pv)))

    def weights(self, distributed: bool, by: Any) -> Floats:
        """Return each generator's weight. ``by`` is the ``slack_weights`` of ``pf``."""
        if not distributed:
            return 1.0 * self.is_slack_generator
        port, island = self.generators, self.circuit.graph.component
        weight = port.power_mw
        if not (isinstance(by, str) and by == "p_set"):
            weight = np.broadcast_to(self._given_weights(by), weight.shape)
        in_island = replace(self._unsigned, bus=island[port.bus])
        total = in_island.at_buses(weight, len(self.buses))[:, in_island.bus]
        has_weights = np.abs(total) > 1e-12 * largest(weight)
        return np.where(has_weights, weight * in_island.sign, self.is_slack_generator)

    def _given_weights(self, by: Any) -> Floats:
        table, port = self.view.static("Generator"), self.generators
        if isinstance(by, str):
            require_known(by, ("p_set", "p_nom", "p_nom_opt"), f"slack_weights={by!r} is not valid")
            return table[by].to_numpy(dtype=float)
        is_nested = isinstance(by, dict) and all(
            isinstance(each, dict | pd.Series) for each in by.values()
        )
        given = pd.concat(map(pd.Series, by.values())) if is_nested else pd.Series(by)
        if given.index.isin(table.index).all():
            return given.reindex(table.index, fill_value=0).to_numpy(dtype=float)
        buses = table["bus"][port.sign != 0]
        if len(bare := given.index[(given != 0) & ~given.index.isin(buses)]):
            raise ModelError(
                f"slack_weights names {listing(bare)}, which is no generator and has none."
            )
        sharers = buses.value_counts().reindex(table["bus"], fill_value=1)
        return (given.reindex(table["bus"], fill_value=0) / sharers).to_numpy(dtype=float)

    def bus_weights(self, weights: Floats) -> Floats:
        return self._unsigned.at_buses(np.atleast_2d(weights), len(self.circuit.nodes))

    @cached_property
    def _unsigned(self) -> Port:
        return replace(self.generators, sign=1.0 * (self.generators.sign != 0))

    def split(self, bus_slack_mw: Floats, weights: Floats) -> Floats:
        """Return the change in each generator's ``p`` that supplies this much at its bus."""
        port = self.generators
        takers = np.flatnonzero(np.atleast_2d(weights).any(axis=0))
        total = self.bus_weights(weights)[:, port.bus[takers]]
        change_mw = np.zeros((len(bus_slack_mw), len(port.sign)))
        share = weights[..., takers] / np.where(total == 0, np.inf, total)
        change_mw[:, takers] = bus_slack_mw[:, port.bus[takers]] * share / port.sign[takers]
        return change_mw

    def warn_of_power_from_nothing(self, dispatch_mw: Floats, shunt_mw: Floats) -> None:
        island, bare = self.circuit.graph.component, self.bare_buses
        if not len(bare):
            return
        scheduled_mw = dispatch_mw + shunt_mw
        members = np.flatnonzero(self.circuit.graph.joined_to(bare))
        totals = Port("", "", island[members], np.ones(len(members)), scheduled_mw[:, members])
        lack_mw = -totals.at_buses(totals.power_mw, len(self.buses))[:, island[bare]]
        worst_mw = lack_mw[np.abs(lack_mw).argmax(axis=0), np.arange(len(bare))]
        matters = np.abs(worst_mw) > 1e-6 * largest(scheduled_mw)
        if matters.any():
            first, *others = self.circuit.nodes[bare[matters]]
            power_mw = worst_mw[matters][0]
            warn(
                f"An island has no generator, so bus {first} "
                f"{'supplies' if power_mw > 0 else 'absorbs'} {abs(power_mw):,.5g} MW "
                f"{'from' if power_mw > 0 else 'into'} nothing, as in lpf. "
                + (f"The same goes for {named('bus', others)}. " if others else "")
                + "Connect the island, or add a generator."
            )
