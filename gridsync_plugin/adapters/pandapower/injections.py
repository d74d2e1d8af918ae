"""pandapower's rules for what each element feeds in, applied to many steps at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...linalg.arrays import Floats, Ints
from ...network.profiles import Feed, Profile
from .checks import numbers_in
from .internals import Conversion

#: Gives a column by element, or as steps × elements.
Columns = Callable[[str], Floats]
Rule = Callable[[Columns], Floats]
#: A motor's Q goes with the size of its P, and a dcline's losses with its direction.
_NOT_LINEAR = ("motor", "dcline")


@dataclass(frozen=True)
class _Terminal:
    bus: str
    active: Rule
    reactive: Rule | None = None


def _scaled(sign: float, *names: str) -> Rule:
    return lambda get: sign * sum(map(get, names)) * get("scaling") * get("in_service")


def _motor_mw(get: Columns) -> Floats:
    return _scaled(-1, "pn_mech_mw")(get) * get("loading_percent") / get("efficiency_percent")


def _motor_mvar(get: Columns) -> Floats:
    return -np.abs(_motor_mw(get)) * np.tan(np.arccos(get("cos_phi")))


def _dcline_mw(get: Columns, at_start: bool) -> Floats:
    sent_mw = np.abs(get("p_mw"))
    arriving_mw = sent_mw * (1 - get("loss_percent") / 100) - get("loss_mw")
    return np.where((get("p_mw") > 0) == at_start, -sent_mw, arriving_mw) * get("in_service")


def _phases(sign: float) -> _Terminal:
    active, reactive = (
        [name.format(phase) for phase in "abc"] for name in ("p_{}_mw", "q_{}_mvar")
    )
    return _Terminal("bus", _scaled(sign, *active), _scaled(sign, *reactive))


_DRAWING = _Terminal("bus", _scaled(-1, "p_mw"), _scaled(-1, "q_mvar"))
_WARD = _Terminal(
    "bus",
    lambda get: -get("ps_mw") * get("in_service"),
    lambda get: -get("qs_mvar") * get("in_service"),
)
_TERMINALS = {
    "load": [_DRAWING],
    "storage": [_DRAWING],
    "sgen": [_Terminal("bus", _scaled(1, "p_mw"), _scaled(1, "q_mvar"))],
    "motor": [_Terminal("bus", _motor_mw, _motor_mvar)],
    "asymmetric_load": [_phases(-1)],
    "asymmetric_sgen": [_phases(1)],
    "ward": [_WARD],
    "xward": [_WARD],
    "gen": [_Terminal("bus", _scaled(1, "p_mw"))],
    "dcline": [
        _Terminal("from_bus", partial(_dcline_mw, at_start=True)),
        _Terminal("to_bus", partial(_dcline_mw, at_start=False)),
    ],
    "load_dc": [_Terminal("bus_dc", _scaled(-1, "p_dc_mw"))],
}
#: The tables to which a bus's voltage-dependent shares apply.
WITHOUT_GENS = tuple(name for name in _TERMINALS if name not in ("gen", "dcline", "load_dc"))


def feeds_of(
    conversion: Conversion, profiles: Sequence[Profile], reactive: bool, tables: Sequence[str] = ()
) -> Iterator[Feed]:
    """Yield how the profiles change P, or Q, from what the conversion holds."""
    for name in tables or _TERMINALS:
        given = {each.column: each for each in profiles if each.element == name}
        for terminal in _TERMINALS[name] if given else []:
            rule = terminal.reactive if reactive else terminal.active
            if rule and (feed := _Table(conversion, name).feed(terminal.bus, rule, given)):
                yield feed


@dataclass(frozen=True, eq=False)
class _Table:
    conversion: Conversion
    name: str

    def feed(self, bus: str, rule: Rule, given: dict[str, Profile]) -> Feed | None:
        asked: set[str] = set()

        def noting(column: str) -> Floats:
            asked.add(column)
            return np.ones(1)

        rule(noting)
        used = [profile for column, profile in given.items() if column in asked]
        if not used:
            return None
        if len(used) == 1 and self._is_linear_in(column := used[0].column):
            rows = used[0].position
            at_one, at_zero = (rule(self.columns(rows, {column: np.full(1, x)})) for x in (1, 0))
            reference = self._static(column)[rows]
            return Feed(self.nodes(bus, rows), at_one - at_zero, used[0].values, reference)

        rows = np.unique(np.concatenate([profile.position for profile in used]))
        varying = self.widened(rows, used)
        fed, reference = rule(self.columns(rows, varying)), rule(self.columns(rows, {}))
        return Feed(self.nodes(bus, rows), np.ones(len(rows)), fed, reference)

    def widened(self, rows: Ints, profiles: Sequence[Profile]) -> dict[str, Floats]:
        """Return each profile's column as steps × these rows, which include the profile's."""
        varying = {}
        for profile in profiles:
            values = np.tile(self._static(profile.column)[rows], (len(profile.values), 1))
            values[:, np.searchsorted(rows, profile.position)] = profile.values
            varying[profile.column] = values
        return varying

    def columns(self, rows: Ints, replaced: dict[str, Floats]) -> Columns:
        def get(column: str) -> Floats:
            values = replaced[column] if column in replaced else self._static(column)[rows]
            if not self._is_limited(column):
                return values
            least, most = (self._static(f"{end}_{column}")[rows] for end in ("min", "max"))
            return np.fmin(np.fmax(values, least), most)

        return get

    def _static(self, column: str) -> Floats:
        table = self.conversion.work[self.name]
        if column not in table:
            return np.full(len(table), 1.0 if column == "scaling" else np.nan)
        return numbers_in(table[column])

    def _is_limited(self, column: str) -> bool:
        options = self.conversion.options
        if column == "p_mw":
            return self.name in ("gen", "sgen") and options["enforce_p_lims"]
        return (self.name, column) == ("sgen", "q_mvar") and options["enforce_q_lims"]

    def _is_linear_in(self, column: str) -> bool:
        return self.name not in _NOT_LINEAR and not self._is_limited(column)

    def nodes(self, bus: str, rows: Ints) -> Ints:
        buses = self.conversion.work[self.name][bus].to_numpy()[rows]
        if bus != "bus_dc":
            return self.conversion.node_of(buses)
        node = self.conversion.node_of(buses, "bus_dc")
        return np.where(node < 0, node, node + len(self.conversion.ppci["bus"]))


def load_and_generation_mw(
    net: Any, conversion: Conversion, profiles: Sequence[Profile], count: int
) -> Floats:
    """Return both as steps × nodes. A storage counts by its sign, and a dcline as neither."""
    total_mw = np.zeros((2, len(conversion.ppci["bus"]) + len(conversion.ppci["bus_dc"]), count))
    for name in filter(lambda name: name != "dcline" and len(net[name]), _TERMINALS):
        (terminal,), table = _TERMINALS[name], _Table(conversion, name)
        rows = np.arange(len(net[name]))
        varying = table.widened(rows, [each for each in profiles if each.element == name])
        node = table.nodes(terminal.bus, rows)
        fed_mw = np.atleast_2d(terminal.active(table.columns(rows, varying)))
        fed_mw = np.nan_to_num(fed_mw).T[node >= 0]
        generated_mw = fed_mw.clip(min=0) if name == "storage" else fed_mw * name.endswith("gen")
        for own_mw, values_mw in zip(total_mw, (generated_mw - fed_mw, generated_mw), strict=True):
            np.add.at(own_mw, node[node >= 0], values_mw)
    return total_mw.swapaxes(1, 2)
