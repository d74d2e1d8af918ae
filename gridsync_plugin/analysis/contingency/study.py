"""Runs every outage in every step, and keeps the extremes and the violations.

An outage of branches goes into the batch of the intact grid. For any other the host reads the
network anew without the elements, so that its own rules say what is supplied and by which slack.
"""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import ModelError, NoSupply, collecting_warnings
from ...grid.ratings import is_overloaded
from ...grid.state import Verdict
from ...grid.voltage_band import VoltageBand
from ...linalg.arrays import Bools, Floats, Ints
from ...network.batch import Batch, Method, Outage
from ...network.build import build_batches
from ...network.host import BUS_PROFILES, Host
from ...network.model import Network
from ...network.solution import Solution
from ...parallel import Executor
from ...solvers.ac.model import TimeForProofs
from ...solvers.driver import Job, drive
from ..extremes import SEVERITY, Extremes, Rows, survey, verdicts_of
from ..series import at_ac_solutions, model_for
from ..summary import Summary
from .islanding import with_dead_nodes
from .jobs import outage_job
from .listing import ListedOutage

#: Reads the steps of the call from a host.
Reader = Callable[[Host], Iterable[Network]]
_ISLANDED, _UNDECIDED = SEVERITY.index(Verdict.ISLANDED), SEVERITY.index(Verdict.UNDECIDED)
_NOTHING = np.empty(0, dtype=np.intp)
_POWERS = (*BUS_PROFILES.values(), "shunt_mva", "constant_current_mva", "constant_impedance_mva")


@dataclass(frozen=True, eq=False)
class _Limits:
    """Those of one grid under outages. They travel to the workers."""

    outage_count: int
    percent: Floats | float
    #: None if the model has no voltages after an outage.
    band: VoltageBand | None

    def pick(self, steps: Ints, numbers: Ints, outages: Sequence[Outage], found: Solution) -> Any:
        done = np.flatnonzero(found.verdicts)
        kept = slice(None) if len(done) == len(found.verdicts) else done
        if not len(done):
            return None
        # numpy reduces fastest along its longest contiguous axis.
        percent = np.array(found.loading_percent()[kept], order="C")
        start = found.batch.grid.topology.graph.start
        voltage_pu = np.array(found.used_voltage_pu()[kept], order="C") if self.band else None
        for row, (edges, dead_nodes) in enumerate(outages[at] for at in done.tolist()):
            percent[row, list(edges)] = np.nan
            if len(dead_nodes):
                is_dead = np.zeros(len(found.batch.grid.nodes), dtype=bool)
                is_dead[dead_nodes] = True
                percent[row, is_dead[start]] = np.nan
                if voltage_pu is not None:
                    voltage_pu[row, dead_nodes] = np.nan
        steps, numbers = steps[kept], numbers[kept]
        seen = survey(
            steps * self.outage_count + numbers, percent, self.percent, voltage_pu, self.band
        )
        seen.by_scenario.update({name: each[kept] for name, each in verdicts_of(found).items()})
        is_one = (steps == steps[0]).all()
        by_step = {
            step: seen.loading.highest if is_one else np.fmax.reduce(percent[steps == step])
            for step in np.unique(steps)
        }
        return numbers, seen, by_step

    def pick_intact(
        self, number: int, outage: Outage, steps: Ints, rows: Ints, found: Solution
    ) -> Any:
        """Do as `pick` for a network that was read without the outage's elements."""
        return self.pick(steps[rows], np.full(len(rows), number), [outage] * len(rows), found)


class OutageStudy:
    """Scenario ``k`` is outage ``k % len(listed)`` in step ``k // len(listed)``."""

    def __init__(
        self,
        before: Summary,
        listed: list[ListedOutage],
        host: Host | None,
        max_loading_percent: float | None,
    ) -> None:
        self.before, self.listed = before, listed
        #: None for a `Grid` and in the classical model, whose outages only open edges.
        self.host = host
        self._max_loading_percent, self._lock = max_loading_percent, threading.Lock()
        self.by_outage, self.by_bus = Rows(len(listed)), Extremes(before.by_bus.labels)
        self.by_edge = Extremes(before.by_edge.labels)
        shape = len(before.index), len(self.by_edge.labels)
        #: Steps × the intact grids' edges: the highest loading, where the host has a table for it.
        self.by_step = np.full(shape, np.nan) if host and host.has_loading_by_step else None
        #: Steps × edges, and steps × buses: what is beyond these limits with nothing out.
        self.was_over = np.zeros(shape, dtype=bool)
        self.was_outside = np.zeros((shape[0], len(self.by_bus.labels)), dtype=bool)
        #: Arrays of the scenario, the edge or bus, and its value.
        self.overloads = [(_NOTHING, _NOTHING, np.empty(0))]
        self.outside = self.overloads.copy()
        #: The limits of all buses under outages, if voltages are known there.
        self.band: VoltageBand | None = None
        #: By outage: the buses that have become a slack, or why its network cannot be modelled.
        self.new_slacks: dict[int, list[Hashable]] = {}
        self.errors: dict[int, str] = {}

    def run(
        self,
        intact: Sequence[Solution],
        read: Reader | None,
        one_circuit: bool,
        method: Method,
        executor: Executor | None,
    ) -> None:
        host, count = self.host, len(self.listed) * len(self.before.index)
        self._time_left = TimeForProofs.of(count, len(self.before.grid.nodes))
        self.skips_proofs = not self._time_left.seconds
        self._method, self._intact = method, intact
        needs_reading = (host and host.needs_reading(each, one_circuit) for each in self.listed)
        is_anew = np.fromiter(map(bool, needs_reading), dtype=bool)
        outages = [self._outages_of(solution, is_anew) for solution in intact]

        def jobs() -> Iterator[Job]:
            for solution, own in zip(intact, outages, strict=True):
                limits, edges, buses = self._limits_of(solution.batch)
                self._note_old(solution, limits, edges, buses)
                if own := {number: each for number, each in own.items() if not is_anew[number]}:
                    batch = _as_left(solution.batch, intact)
                    keep = partial(self._keep, edges, buses)
                    yield outage_job(batch, own, method, self._time_left, limits.pick, keep)
            for number in np.flatnonzero(is_anew).tolist():
                assert host is not None
                assert read is not None
                outaged = host.without(self.listed[number].elements, one_circuit)
                yield from self._jobs_anew(number, outaged, read)

        for solution, own in zip(intact, outages, strict=True):
            self._note_cut_off(solution, own, is_anew)
        drive(jobs(), count, executor, "Outages")

    def _outages_of(self, intact: Solution, is_anew: Bools) -> dict[int, Outage]:
        """Marks in ``is_anew`` the outages that cut off a part with a source of its own."""
        grid = intact.batch.grid
        position = {label: number for number, label in enumerate(grid.edges)}
        edges = [
            tuple(position[edge] for edge in each.edges if edge in position) for each in self.listed
        ]
        # A branch that is not yet or no longer built cannot fail.
        outages = {
            n: each for n, each in enumerate(with_dead_nodes(grid.topology, edges)) if each.edges
        }
        is_source = self._sources(intact)
        for number, (_, dead_nodes) in outages.items() if is_source.any() else ():
            is_anew[number] |= len(dead_nodes) > 1 and is_source[dead_nodes].any()
        return outages

    def _sources(self, intact: Solution) -> Bools:
        if self.host and intact.network:
            return self.host.sources(intact.network)
        return np.zeros(len(intact.batch.grid.nodes), dtype=bool)

    def _powers_mw(self, intact: Solution) -> Floats:
        """Return the load and the generation, each as steps × nodes."""
        batch = intact.batch
        if self.host and intact.network:
            return self.host.load_and_generation_mw(intact.network)[:, batch.rows]
        return np.array([-batch.scheduled_mw, batch.scheduled_mw]).clip(min=0)

    def _note_cut_off(self, intact: Solution, outages: dict[int, Outage], is_anew: Bools) -> None:
        grid, is_source = intact.batch.grid, self._sources(intact)
        is_bus = grid.topology.is_bus
        parted = {n: dead for n, (_, dead) in outages.items() if len(dead) and is_bus[dead].any()}
        if not parted:
            return
        numbers, bounds = np.array(list(parted)), np.cumsum([0, *map(len, parted.values())])
        entries = np.ones(bounds[-1]), np.concatenate(list(parted.values())), bounds
        members = sparse.csr_array(entries, (len(parted), len(grid.nodes)))
        is_lost = (members @ is_source == 0) & ~is_anew[numbers]
        lost_mw = [(members @ each.T).max(axis=1) * is_lost for each in self._powers_mw(intact)]
        # Its slack is in what the outage leaves of the grid, or that would not be cut off.
        is_parted = np.ones(len(numbers), dtype=bool)
        if is_source.any() and intact.network:
            is_parted = ~is_anew[numbers] | (members @ intact.network.circuit.is_fixed == 0)
        net_mw = np.abs(members @ intact.batch.injection_mw().T).max(axis=1)
        self._note_loss(numbers, is_parted, net_mw, *lost_mw)

    def _note_loss(
        self, numbers: Ints, is_parted: Any, net_mw: Any, load_mw: Any, generation_mw: Any
    ) -> None:
        lost = {"lost_load_mw": load_mw, "lost_generation_mw": generation_mw}
        lost |= {"severity": _ISLANDED * is_parted, "cut_off_mw": net_mw * is_parted}
        with self._lock:
            self.by_outage.add(numbers, lost)

    def _jobs_anew(self, number: int, host: Host, read: Reader) -> Iterator[Job]:
        """Solve a network without some elements. An island without a source is dark."""
        listed, left, slacks = self.listed[number], np.zeros(self._totals.shape), set()
        try:
            with collecting_warnings():  # They are about the intact network, or about the outage.
                solved = at_ac_solutions(host, read(host))
                networks = [self._darkened(host, each) for each in solved]
                batches = [list(build_batches(network, host.options)) for network, _ in networks]
        except NoSupply:
            networks, batches = [], []
        except ModelError as error:
            self.errors[number] = str(error)
            self.by_outage.add(np.array([number]), {"severity": _UNDECIDED})
            return
        for (network, is_dead), own in zip(networks, batches, strict=True):
            circuit, outage = network.circuit, Outage((), np.flatnonzero(is_dead))
            slacks.update(circuit.names.buses(circuit.nodes[circuit.is_fixed & ~is_dead]))
            bus_count = 0 if is_dead.all() else len(circuit.names.buses(circuit.nodes[~is_dead]))
            powers_mw = host.load_and_generation_mw(network) @ ~is_dead
            for batch in own:
                left[:2, batch.step_numbers] = powers_mw[:, batch.rows]
                left[2, batch.step_numbers] = bus_count
                limits, edges, buses = self._limits_of(batch)
                batch = _as_left(batch, self._intact)
                pick = partial(limits.pick_intact, number, outage, batch.step_numbers)
                model = model_for(batch, self._method, None, 0, self._time_left)
                yield Job(model, batch, pick, partial(self._keep, edges, buses))
        lost = self._totals - left
        for bus, slack_mw in self._slacks.items():
            lost[1] += slack_mw * (bus not in slacks)
        if new := sorted(slacks - self._slacks.keys(), key=str):
            self.new_slacks[number] = new
        is_parted = lost[2].max() > sum(
            isinstance(each, tuple) and str(each[0]).lower() == "bus" for each in listed.elements
        )
        lost_mw = lost[:2].max(axis=1).round(9) + 0.0
        self._note_loss(np.array([number]), is_parted, np.abs(lost[0] - lost[1]).max(), *lost_mw)

    def _darkened(self, host: Host, network: Network) -> tuple[Network, Bools]:
        """Return the network with nothing left in its dark islands, and the nodes of those."""
        is_fed = host.sources(network) | network.circuit.nodes.isin(self._bare_slacks)
        is_dead = ~network.circuit.graph.joined_to(is_fed)
        powers = {name: getattr(network, name) for name in _POWERS}
        left = {name: mva * ~is_dead for name, mva in powers.items() if mva is not None}
        return replace(network, **left) if is_dead.any() else network, is_dead

    @cached_property
    def _totals(self) -> Floats:
        """With nothing out: the load, the generation and the number of buses, by step."""
        totals = np.zeros((3, len(self.before.index)))
        for each in self._intact:
            grid, steps = each.batch.grid, each.batch.step_numbers
            totals[:2, steps] = self._powers_mw(each).sum(axis=2)
            totals[2, steps] = len(grid.topology.names.buses(grid.nodes))
        return totals

    @cached_property
    def _slacks(self) -> dict[Hashable, Floats]:
        """With nothing out: what each slack bus supplies beyond its schedule, by step."""
        found: dict[Hashable, Floats] = {}
        for each in self._intact:
            assert each.network is not None
            circuit = each.network.circuit
            nodes = np.flatnonzero(circuit.is_fixed)
            for node, slack_mw in zip(
                circuit.nodes[nodes], each.slack_mw(nodes).T[nodes], strict=True
            ):
                for place, bus in enumerate(circuit.names.buses_at.get(node, [node])):
                    by_step = found.setdefault(bus, np.zeros(len(self.before.index)))
                    by_step[each.batch.step_numbers] = np.nan_to_num(slack_mw) * (place == 0)
        return found

    @cached_property
    def _bare_slacks(self) -> list[Hashable]:
        """Buses that balance an island without any source, as in a direct-current grid."""
        return [
            node
            for each in self._intact
            if (network := each.network)
            for node in network.circuit.nodes[network.circuit.is_fixed & ~self._sources(each)]
        ]

    def _limits_of(self, batch: Batch) -> tuple[_Limits, Ints, Ints]:
        """Return the limits, and the places of the grid's edges and buses among all."""
        grid, host = batch.grid, self.host
        band, percent = grid.topology.band if batch.schedule else None, grid.topology.limit_percent
        if host:
            percent, band = host.limits_under_outage(grid.edges, percent, band)
        with self._lock:
            edges = self.by_edge.places(grid.edges)
            buses = self.by_bus.places(band.buses) if band else _NOTHING
        if band:
            intact = self.before.band
            self.band = self.band or replace(intact, limits_pu=intact.limits_pu.copy())
            self.band.limits_pu[:, buses] = band.limits_pu
        return _Limits(len(self.listed), self._max_loading_percent or percent, band), edges, buses

    def _note_old(self, intact: Solution, limits: _Limits, edges: Ints, buses: Ints) -> None:
        steps = intact.batch.step_numbers[:, None]
        self.was_over[steps, edges] = is_overloaded(intact.loading_percent(), limits.percent)
        if band := limits.band:
            self.was_outside[steps, buses] = band.is_outside(intact.used_voltage_pu()[:, band.node])

    def _keep(self, edges: Ints, buses: Ints, picked: Any) -> None:
        if picked is None:
            return
        numbers, seen, by_step = picked
        with self._lock:
            self.by_outage.add(numbers, seen.by_scenario)
            self.by_edge.add(edges, seen.loading)
            self.overloads.append((seen.overloads[0], edges[seen.overloads[1]], seen.overloads[2]))
            if seen.voltage:
                self.by_bus.add(buses, seen.voltage)
                self.outside.append((seen.outside[0], buses[seen.outside[1]], seen.outside[2]))
            if self.by_step is not None:
                for step, percent in by_step.items():
                    self.by_step[step, edges] = np.fmax(self.by_step[step, edges], percent)


def _as_left(batch: Batch, intact: Sequence[Solution]) -> Batch:
    """An outage finds the controllers as the intact grid has left them."""
    if not batch.controls or not intact[0].batch.controls:
        return batch
    settings = np.vstack([each.settings for each in intact])[batch.step_numbers]
    known = {label: number for number, label in enumerate(intact[0].batch.controls.labels)}
    places = [known[label] for label in batch.controls.labels]
    return replace(batch, controls=batch.controls.starting_from(settings[:, places]))
