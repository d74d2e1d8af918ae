"""Estimates the voltage magnitudes and the reactive flows, without an AC solve.

One matrix serves throughout: the Laplacian of 1/z, which does not depend on the injections.
Its first solve gives the linear flow of P and Q from the set points. Three more take in what that
left out: the losses, and the dependence of charging and loads on the voltage. The count is
fixed, so the estimate always gives numbers, and a batch gives those of a single solve.
"""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...grid.ac_data import BusSchedule, Losses, ReactiveFlows
from ...grid.model import Grid, redispatched
from ...grid.topology import Topology
from ...kernels import numpy_kernels
from ...kernels.branch_equations import AcEdges, end_powers
from ...kernels.choice import Kernels
from ...kernels.removal import Removal
from ...linalg.arrays import Bools, Floats, Workspace, first_of_each, gathering
from ...linalg.complex_laplacian import ComplexLaplacian
from ...network.losses import loss_ratios
from .lossy import MOST_LOSS_SHARE

_CORRECTIONS = 3
#: Far beyond the AC limit the steps run away. The magnitudes are kept within these.
_LOWEST_PU, _HIGHEST_PU = 0.3, 2.0
#: The matrix takes a reactance as at least this share of the resistance, for its pivots' sake.
_LEAST_X_OVER_R = 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    """Nodes or edges × scenarios. The arrays last until the workspace is used again."""

    voltage_pu: Floats
    #: Counted from the offsets of the `BusMerge`.
    angle: Floats
    #: What the nodes feed in at these magnitudes, less the constant losses.
    left_mw: Floats
    capacity_mw: Floats
    shift: Floats
    constant_losses_mw: Floats
    into_ends_mvar: Floats
    mismatch_pu: Floats


class _LinearModel:
    """The Laplacian of 1/z, and the Π branches in the form that the kernels take."""

    def __init__(self, topology: Topology, is_pv: Bools) -> None:
        branches, graph = topology.ac_branches, topology.graph
        assert branches is not None
        is_closed, impedance = topology.capacity_mw != 0, branches.impedance
        series, shunt = is_closed / impedance, is_closed * branches.shunt_admittance
        by_end = [
            [y.real, -y.imag, own.real, own.imag] for y, own in zip(series, shunt, strict=True)
        ]
        self.edges = AcEdges(
            graph,
            topology.bus_merge.edge_values(topology.solver_graph.shift),
            np.array([*(1 / branches.tap), *by_end[0], *by_end[1]]).T,
            impedance[0].imag.copy(),
            loss_ratios(impedance),
        )
        fixed = topology.slacks
        pv = np.union1d(fixed, np.flatnonzero(is_pv))
        self.is_pq = ~np.isin(np.arange(graph.node_count), pv)[:, None]
        self.ground, self.island = int(fixed[0]), topology.island
        self.island_members = gathering(self.island)
        self.first_of_groups = first_of_each(topology.bus_merge.group)

        r, x = impedance[0].real, impedance[0].imag
        x = np.where(np.abs(x) < _LEAST_X_OVER_R * np.abs(r), _LEAST_X_OVER_R * np.abs(r), x)
        admittance = is_closed / ((r + 1j * x) * branches.tap.prod(axis=0))
        self.matrix = ComplexLaplacian.of(graph, admittance, fixed, pv)
        self._admittance, self._log_ratio = admittance, np.log(branches.tap[0] / branches.tap[1])
        self._end_shunts = shunt / branches.tap**2
        self._flat_start: tuple[Floats, tuple[Floats, Floats]] | None = None

    def flat_start_power(self, set_point_pu: Floats) -> tuple[Floats, Floats]:
        """Return what the set points, taps and shifts drive with all unknowns at 0, linearly.

        That is P above −Q by node; and by edge, P at both ends and then −Q at both.
        """
        kept = self._flat_start
        if kept is None or not np.array_equal(kept[0], set_point_pu):
            graph = self.edges.graph
            log_ratio = self._log_ratio + 1j * self.edges.shift
            drop = graph.across(np.log(set_point_pu)) - log_ratio[:, None]
            driven = self._admittance[:, None] * drop
            at_ends = np.array([driven, -driven]) + self._end_shunts[..., None]
            by_end = np.array([*at_ends.real, *at_ends.imag])
            by_node = np.concatenate([graph.at_ends(*by_end[:2]), graph.at_ends(*by_end[2:])])
            kept = self._flat_start = set_point_pu.copy(), (by_node, by_end)
        return kept[1]


_linear_models: WeakKeyDictionary[Topology, _LinearModel] = WeakKeyDictionary()


class Estimator:
    def __init__(self, grid: Grid, kernels: Kernels, workspace: Workspace) -> None:
        topology, schedule = grid.topology, grid.dispatch.reactive
        assert schedule is not None
        if topology not in _linear_models:
            _linear_models[topology] = _LinearModel(topology, schedule.is_pv)
        self.linear, self._kernels, self._workspace = _linear_models[topology], kernels, workspace
        matrix = self.linear.matrix
        self._solve = kernels.solver(matrix.laplacian, matrix.weights)

    @np.errstate(all="ignore")
    def run(
        self,
        scheduled_mw: Floats,
        schedule: BusSchedule,
        slack_share: Floats | None,
        removal: Removal | None = None,
    ) -> Estimate:
        """Arrays are nodes × scenarios. Without ``slack_share``, the fixed angles balance."""
        linear, kernels, work = self.linear, self._kernels, self._workspace
        (size, count), edges = scheduled_mw.shape, linear.edges
        if len(schedule.scheduled_mvar) > 1:
            own_mvar = work.filled("scheduled", schedule.scheduled_mvar.T, size, count)
            schedule = replace(schedule, scheduled_mvar=own_mvar.T)
        angle = work.filled("estimated angle", 0.0, size, count)
        voltage_pu = work.filled("voltage", schedule.set_point_pu.T, size, count)
        mismatch = work.array("complex mismatch", 2 * size, count)
        real, reactive = mismatch[:size], mismatch[size:]
        woodbury = removal and removal.woodbury(
            self._solve,
            linear.matrix.blocks,
            linear.ground,
            lambda ranks: work.array("complex responses", ranks, 2 * size, count),
        )

        def inject(magnitude_pu: Floats) -> None:
            injection = schedule.zip_injection(scheduled_mw, magnitude_pu)
            kernels.inject(*injection, schedule.shunt_mva, magnitude_pu, mismatch)

        def solve(removed: list[Floats], scale: Floats | None) -> None:
            """Turn the mismatch into a step, in place."""
            if removal:
                removal.add_back(removed[0], removed[1], real)
                removal.add_back(removed[2], removed[3], reactive)
            if slack_share is not None:
                real[:] -= slack_share * (linear.island_members @ real)[linear.island]
            if scale is not None:
                mismatch.reshape(2, size, count)[:] /= scale
            self._solve(mismatch)
            if woodbury:
                kernels.correct(mismatch, woodbury.responses, woodbury.amounts(mismatch))

        def advance() -> None:
            angle[:] += real
            voltage_pu[:] *= np.exp(reactive, out=reactive)
            if not _LOWEST_PU <= voltage_pu.min() <= voltage_pu.max() <= _HIGHEST_PU:
                np.clip(voltage_pu, _LOWEST_PU, _HIGHEST_PU, out=voltage_pu, where=linear.is_pq)

        inject(work.filled("flat", 1.0, size, count))
        by_node, by_end = linear.flat_start_power(schedule.set_point_pu.T)
        mismatch -= by_node
        real -= _expected_losses_mw(scheduled_mw, removal)
        solve([removal.of_edges(each) for each in by_end] if removal else [], None)
        advance()
        for _ in range(_CORRECTIONS):
            inject(voltage_pu)
            kernels.ac_mismatch(edges, angle, voltage_pu, mismatch)
            # A branch's power goes with the square of the voltage.
            solve(self._removed_powers(removal, angle, voltage_pu), voltage_pu**2)
            advance()

        inject(voltage_pu)
        left_mw = work.filled("left", real, size, count)
        by_edge = work.array("linearised", 6, edges.graph.edge_count, count)
        kernels.linearise(edges, angle, voltage_pu, by_edge, left_mw, mismatch)
        if removal:
            removal.add_back(removal.of_edges(by_edge[2]), removal.of_edges(by_edge[3]), left_mw)
        # The step that the remaining mismatch calls for is measured, and not taken.
        solve(self._removed_powers(removal, angle, voltage_pu), voltage_pu**2)
        doubt_pu = kernels.peaks(reactive, np.ones(size))[0]
        capacity_mw, shift, losses_mw, mvar = by_edge[0], by_edge[1], by_edge[2:4], by_edge[4:]
        return Estimate(voltage_pu, angle, left_mw, capacity_mw, shift, losses_mw, mvar, doubt_pu)

    def _removed_powers(
        self, removal: Removal | None, angle: Floats, voltage_pu: Floats
    ) -> list[Floats]:
        if removal is None:
            return []
        edges, at = self.linear.edges, (removal.ends, removal.columns)
        delta = np.subtract(*angle[at]) - edges.shift[removal.edges]
        admittances = numpy_kernels.columns_of(edges.admittances[removal.edges])
        sine, versine = numpy_kernels.sine_and_versine(delta)
        start_pu, end_pu = voltage_pu[at]
        start_mw, start_mvar, end_mw, end_mvar = end_powers(
            start_pu, end_pu, sine, versine, admittances
        )
        return [start_mw, end_mw, -start_mvar, -end_mvar]


def _expected_losses_mw(scheduled_mw: Floats, removal: Removal | None) -> Floats:
    """A library case's surplus is meant for its losses, and must not start out on the slack.

    The sums run over all islands, since an outage can change what the islands are.
    """
    if removal and removal.is_live is not None:
        scheduled_mw = scheduled_mw * removal.is_live
    infeed_mw, ones = np.maximum(scheduled_mw, 0.0), np.ones(len(scheduled_mw))
    share = np.einsum("n,ns->s", ones, scheduled_mw) / np.einsum("n,ns->s", ones, infeed_mw)
    infeed_mw *= np.nan_to_num(share).clip(0, MOST_LOSS_SHARE)
    return infeed_mw


def at_estimated_voltages(
    grid: Grid, kernels: Kernels = numpy_kernels
) -> tuple[Grid, Floats | None]:
    """Return the grid with its estimate fixed in K, the shifts and the losses, and start angles.

    A grid that has nothing to estimate passes through.
    """
    topology, dispatch = grid.topology, grid.dispatch
    if dispatch.reactive is None:
        return grid, None
    estimator = Estimator(grid, kernels, Workspace())
    share = None if dispatch.slack_weight is None else dispatch.slack_share[:, None]
    found = estimator.run(dispatch.scheduled_mw[:, None], dispatch.reactive, share)
    edges = estimator.linear.edges
    is_merged = np.isfinite(topology.capacity_mw) & (topology.capacity_mw != 0)
    voltage_pu, ratings = found.voltage_pu[:, 0], topology.ratings
    ends_pu = voltage_pu[topology.graph.ends]
    fixed = topology.reweighted(
        np.where(is_merged, found.capacity_mw[:, 0], topology.capacity_mw),
        (edges.shift - found.shift[:, 0]) * is_merged,
        losses=Losses(found.constant_losses_mw[..., 0], edges.loss_ratios),
        voltage_pu=voltage_pu,
        ac_branches=None,
        reactive_flows=ReactiveFlows(found.into_ends_mvar[..., 0], float(found.mismatch_pu[0])),
        ratings=ratings and replace(ratings, voltage_pu=ends_pu),
    )
    infeed_mw = dispatch.reactive.injection(dispatch.scheduled_mw[:, None], found.voltage_pu)[0]
    grid = redispatched(grid, topology=fixed, scheduled_mw=infeed_mw[:, 0], reactive=None)
    return grid, found.angle[estimator.linear.first_of_groups, 0]


#: Set by loading real cases up to their AC limit; docs/modes.md has the figures.
LOWEST_TRUSTED_PU = 0.8
MOST_MISMATCH_PU = 0.01

TRUST_ADVICE = (
    "AC power flow may have no solution, or a very different one; diagnose_ac tells which."
)


def is_doubtful(lowest_pu: Floats, mismatch_pu: Floats) -> Bools:
    """NaN stands for no result, which needs no warning."""
    return (lowest_pu < LOWEST_TRUSTED_PU) | (mismatch_pu > MOST_MISMATCH_PU)


def is_capped(voltage_pu: Floats) -> Any:
    """Tell which estimates have run away, given nodes × scenarios. They are no result."""
    return (voltage_pu.min(axis=0) == _LOWEST_PU) | (voltage_pu.max(axis=0) == _HIGHEST_PU)


def doubt_about(topology: Topology) -> str:
    """Return the warning that one estimate deserves, or nothing."""
    flows, voltage_pu = topology.reactive_flows, topology.voltage_pu
    if flows is None or voltage_pu is None or np.isnan(flows.mismatch_pu):
        return ""
    if not is_doubtful(voltage_pu.min(keepdims=True), np.array(flows.mismatch_pu)):
        return ""
    return (
        f"Do not trust the estimated voltages: the lowest is {voltage_pu.min():.3f} pu, at "
        f"{topology.names.node(topology.nodes[voltage_pu.argmin()])}, and the mismatch that is "
        f"left would move them by up to {flows.mismatch_pu:.3f} pu. {TRUST_ADVICE}"
    )
