"""AC solutions: the voltages, from which the flows are worked out on demand."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...grid.ac_data import ReactiveFlows, beyond_limits
from ...grid.model import redispatched
from ...grid.state import State, StateArrays, Verdict
from ...kernels.removal import Removal
from ...linalg.arrays import Complexes, Floats, wrap
from ...network.batch import Batch
from ...network.circuit import Circuit
from ...network.losses import exact_branches, with_stand_in_reactances
from ...network.solution import Solution
from ...network.ybus import two_ports
from ..sine.messages import undecided_state

_NOT_PROVED = "We found no AC solution, and have no proof that there is none."


class AcSolution(Solution):
    """``flow_mw`` is the mean of what enters a branch and what leaves it."""

    voltage_pu: Floats
    factor: Floats
    #: Why there is no state, where that is more than `_NOT_PROVED`.
    reasons: Any
    #: Where the host has solved: scenarios × (P, Q) × (start, end) × edges.
    host_power: Floats | None = None
    #: What is out in each scenario of a block of outages.
    removal: Removal | None = None
    #: Fills in the loading faster than numpy, for as long as the block's arrays last.
    quick_loading: Callable[[], Floats] | None = None

    @staticmethod
    def shapes(batch: Batch) -> dict[str, tuple[int, ...]]:
        nodes, settings = len(batch.grid.nodes), len(batch.controls.labels) if batch.controls else 0
        by_host = batch.ac and batch.ac.solve_by_host
        shapes: dict[str, tuple[int, ...]] = {"angle": (nodes,), "voltage_pu": (nodes,)}
        shapes |= {"factor": (), "settings": (settings,), "reasons": ()}
        return shapes | {"host_power": (2, 2, len(batch.grid.edges))} if by_host else shapes

    @property
    def circuit(self) -> Circuit:
        assert self.batch.ac is not None
        return self.batch.ac.circuit

    @cached_property
    def end_power_mva(self) -> Complexes:
        """Scenarios × (start, end) × edges."""
        if self.host_power is not None:
            return self.host_power[:, 0] + 1j * self.host_power[:, 1]
        ends, ports = self.circuit.graph.ends, two_ports(self.circuit)
        voltage_pu = self.phasor_pu().T[ends]
        current = ports[:, 0, :, None] * voltage_pu[0] + ports[:, 1, :, None] * voltage_pu[1]
        if self.batch.controls and (tapped := self.batch.controls.tapped(self.settings.T))[1]:
            current[:, tapped[0]] = (two_ports(tapped[1]) * voltage_pu[:, tapped[0]]).sum(axis=1)
        current[:, self.circuit.is_linear] = np.nan
        if self.removal:
            for by_edge in current:
                self.removal.blank(by_edge)
        return np.moveaxis(voltage_pu * current.conj(), -1, 0)

    @cached_property
    def flow_mw(self) -> Floats:  # type: ignore[override]
        return (self.end_power_mva.real[:, 0] - self.end_power_mva.real[:, 1]) / 2

    @cached_property
    def end_losses_mw(self) -> Floats:  # type: ignore[override]
        real_mw = self.end_power_mva.real
        return np.broadcast_to(real_mw.mean(axis=1, keepdims=True), real_mw.shape)

    @cached_property
    def into_ends_mvar(self) -> Floats:  # type: ignore[override]
        return self.end_power_mva.imag

    def loading_percent(self) -> Floats:
        return self.quick_loading() if self.quick_loading else super().loading_percent()

    def sync_loading(self) -> Floats:
        return np.abs(np.sin(self.circuit.graph.across(self.angle.T).T - self.circuit.shift))

    def injection(self) -> tuple[Floats, Floats | None]:
        power_mw, power_mvar = super().injection()
        if (controls := self.batch.controls) and power_mvar is not None:
            stacked = np.vstack([power_mw.T, power_mvar.T])
            controls.add_infeed((self.settings - controls.by_snapshot[:, 1]).T, stacked)
            power_mw, power_mvar = np.hsplit(stacked.T, 2)
        return power_mw, power_mvar

    def state_at(self, row: int) -> State:
        state = self.only_state or _state_of(self.part(slice(row, row + 1)))
        self.only_state = state if len(self.verdicts) == 1 else None
        return state


def _state_of(found: AcSolution) -> State:
    """Its grid is the sine model at the AC solution, as with ``voltage="ac"`` and losses."""
    batch, circuit, verdict = found.batch, found.circuit, found.verdicts[0]
    grid = batch.grid_at(0)
    if verdict is not Verdict.NORMAL:
        lines = [found.reasons[0] or _NOT_PROVED]
        if found.factor[0] < 1:
            reached = math.floor(1e4 * found.factor[0]) / 1e4 or found.factor[0]
            lines.append(f"Solutions reach {reached:.4g} times the scheduled P and Q.")
        lines += [*grid.dispatch.hints, "diagnose_ac on this case alone tells more."]
        state = undecided_state(grid, "\n".join(lines))
        return replace(state, verdict=verdict, certified=verdict is Verdict.INFEASIBLE)

    topology, angle, magnitude_pu = grid.topology, found.angle[0].copy(), found.voltage_pu[0].copy()
    if batch.controls and (tapped := batch.controls.tapped(found.settings.T))[1]:
        moved = {
            name: getattr(circuit, name).copy()
            for name in ("impedance", "shunt_admittance", "tap", "shift")
        }
        for name, values in moved.items():
            values[..., tapped[0]] = getattr(tapped[1], name)[..., 0]
        circuit = replace(circuit, **moved)
    exact_mw, shift, losses = exact_branches(
        with_stand_in_reactances(circuit), found.phasor_pu()[0]
    )
    lead = wrap(topology.shift - shift)
    sine = topology.reweighted(
        np.where(circuit.is_linear, topology.capacity_mw, exact_mw),
        lead,
        losses=losses,
        voltage_pu=magnitude_pu,
        ac_branches=None,
        reactive_flows=ReactiveFlows(found.into_ends_mvar[0], np.nan),
        ratings=replace(circuit.ratings, voltage_pu=magnitude_pu[circuit.graph.ends]),
    )
    grid = redispatched(grid, topology=sine, scheduled_mw=found.injection()[0][0], reactive=None)
    delta = wrap(circuit.graph.across(angle) - circuit.shift)
    winding = np.zeros(topology.solver_graph.cycle_count, dtype=np.int64)
    arrays = StateArrays(angle, delta, found.flow_mw[0], winding, found.end_losses_mw[0])
    lines = [
        "The AC equations are solved, with every branch angle under 90°.",
        f"The losses are {np.nansum(found.end_losses_mw):,.5g} MW, at voltages of "
        f"{magnitude_pu.min():.3f} to {magnitude_pu.max():.3f} pu.",
        found.reasons[0],
        beyond_limits(found.reactive_ranges()),
    ]
    return State(grid, verdict, False, "\n".join(filter(None, lines)), arrays)
