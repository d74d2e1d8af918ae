"""Estimates the voltage magnitudes and the reactive flows, without an AC solve.

One matrix serves throughout: the Laplacian of 1/z, which does not depend on the injections.
Its first solve gives the linear flow of P and Q from the set points. Three more take in what that
left out: the losses, and the dependence of charging and loads on the voltage. The count is
fixed, so the estimate always gives numbers, and a batch gives those of a single solve.
"""

from dataclasses import dataclass, replace
from types import ModuleType
from weakref import WeakKeyDictionary

import numpy as np

from ..grid.losses import Losses
from ..grid.model import Grid, redispatched
from ..grid.reactive import ReactiveFlows, ReactiveSchedule
from ..grid.topology import Topology
from ..linalg.arrays import Floats, first_of_each, gathering
from ..linalg.complex_laplacian import ComplexLaplacian
from ..network.losses import loss_ratios
from .kernels import numpy_kernels
from .kernels.branch_equations import AcEdges, end_powers
from .kernels.removal import Removal
from .kernels.workspace import Workspace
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
    #: What the nodes feed in at these magnitudes, less the fixed draws.
    left_mw: Floats
    capacity_mw: Floats
    shift: Floats
    constant_draws_mw: Floats
    into_ends_mvar: Floats
    mismatch_pu: Floats


class AcEquations:
    """All that the estimate needs of a topology."""

    def __init__(self, topology: Topology) -> None:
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
        fixed = np.union1d(topology.references, np.flatnonzero(~np.isnan(topology.fixed_angle)))
        held = np.union1d(fixed, np.flatnonzero(branches.holds_voltage))
        self.is_free = ~np.isin(np.arange(graph.node_count), held)[:, None]
        self.ground, self.island = int(fixed[0]), topology.island
        self.island_members = gathering(self.island)
        self.first_of_groups = first_of_each(topology.bus_merge.group)

        r, x = impedance[0].real, impedance[0].imag
        x = np.where(np.abs(x) < _LEAST_X_OVER_R * np.abs(r), _LEAST_X_OVER_R * np.abs(r), x)
        admittance = is_closed / ((r + 1j * x) * branches.tap.prod(axis=0))
        self.matrix = ComplexLaplacian.of(graph, admittance, fixed, held)
        self._admittance, self._log_ratio = admittance, np.log(branches.tap[0] / branches.tap[1])
        self._end_shunts = shunt / branches.tap**2
        self._at_rest: tuple[Floats, tuple[Floats, Floats]] | None = None

    def at_rest(self, set_point_pu: Floats) -> tuple[Floats, Floats]:
        """Return what the set points, taps and shifts drive with all unknowns at 0, linearly.

        That is P above −Q by node; and by edge, P at both ends and then −Q at both.
        """
        kept = self._at_rest
        if kept is None or not np.array_equal(kept[0], set_point_pu):
            graph = self.edges.graph
            drop = (
                graph.across(np.log(set_point_pu))
                - (self._log_ratio + 1j * self.edges.shift)[:, None]
            )
            driven = self._admittance[:, None] * drop
            at_ends = np.array([driven, -driven]) + self._end_shunts[..., None]
            by_end = np.array([*at_ends.real, *at_ends.imag])
            by_node = np.concatenate([graph.at_ends(*by_end[:2]), graph.at_ends(*by_end[2:])])
            kept = self._at_rest = set_point_pu.copy(), (by_node, by_end)
        return kept[1]


_equations: WeakKeyDictionary[Topology, AcEquations] = WeakKeyDictionary()


class Estimator:
    def __init__(self, topology: Topology, kernels: ModuleType, workspace: Workspace) -> None:
        if topology not in _equations:
            _equations[topology] = AcEquations(topology)
        self.equations, self._kernels, self._workspace = _equations[topology], kernels, workspace
        matrix = self.equations.matrix
        self._solve = kernels.solver(matrix.laplacian, matrix.weights)

    @np.errstate(all="ignore")
    def run(
        self,
        scheduled_mw: Floats,
        schedule: ReactiveSchedule,
        slack_share: Floats | None,
        removal: Removal | None = None,
    ) -> Estimate:
        """Arrays are nodes × scenarios. Without ``slack_share``, the fixed angles balance."""
        equations, kernels, work = self.equations, self._kernels, self._workspace
        (size, count), edges = scheduled_mw.shape, equations.edges
        if len(schedule.scheduled_mvar) > 1:
            own_mvar = work.filled("scheduled", schedule.scheduled_mvar.T, size, count)
            schedule = replace(schedule, scheduled_mvar=own_mvar.T)
        angle = work.filled("estimated angle", 0.0, size, count)
        voltage_pu = work.filled("voltage", schedule.set_point_pu.T, size, count)
        mismatch = work.array("complex mismatch", 2 * size, count)
        real, reactive = mismatch[:size], mismatch[size:]
        woodbury = removal and removal.woodbury(
            self._solve,
            equations.matrix.blocks,
            equations.ground,
            lambda ranks: work.array("complex responses", ranks, 2 * size, count),
        )

        def feed(magnitude_pu: Floats) -> None:
            fed = schedule.without_shunts(scheduled_mw, magnitude_pu)
            kernels.feed(*fed, schedule.shunt_mva[0], magnitude_pu, mismatch)

        def solve(removed: list[Floats], scale: Floats | None) -> None:
            """Turn the mismatch into a step, in place."""
            if removal:
                removal.give_back(removed[0], removed[1], real)
                removal.give_back(removed[2], removed[3], reactive)
            if slack_share is not None:
                real[:] -= slack_share * (equations.island_members @ real)[equations.island]
            if scale is not None:
                mismatch.reshape(2, size, count)[:] /= scale
            self._solve(mismatch)
            if woodbury:
                kernels.correct(mismatch, woodbury.responses, woodbury.amounts(mismatch))

        def advance() -> None:
            angle[:] += real
            voltage_pu[:] *= np.exp(reactive, out=reactive)
            if not _LOWEST_PU <= voltage_pu.min() <= voltage_pu.max() <= _HIGHEST_PU:
                np.clip(
                    voltage_pu, _LOWEST_PU, _HIGHEST_PU, out=voltage_pu, where=equations.is_free
                )

        feed(work.filled("flat", 1.0, size, count))
        by_node, by_end = equations.at_rest(schedule.set_point_pu.T)
        mismatch -= by_node
        real -= _expected_losses_mw(scheduled_mw, removal)
        solve([removal.of_edges(each) for each in by_end] if removal else [], None)
        advance()
        for _ in range(_CORRECTIONS):
            feed(voltage_pu)
            kernels.ac_mismatch(edges, angle, voltage_pu, mismatch)
            # A branch's power goes with the square of the voltage.
            solve(self._removed_powers(removal, angle, voltage_pu), voltage_pu**2)
            advance()

        feed(voltage_pu)
        left_mw = work.filled("left", real, size, count)
        by_edge = work.array("linearised", 6, edges.graph.edge_count, count)
        kernels.linearise(edges, angle, voltage_pu, by_edge, left_mw, mismatch)
        if removal:
            removal.give_back(removal.of_edges(by_edge[2]), removal.of_edges(by_edge[3]), left_mw)
        # The step that the remaining mismatch calls for is measured, and not taken.
        solve(self._removed_powers(removal, angle, voltage_pu), voltage_pu**2)
        doubt_pu = kernels.peaks(reactive, np.ones(size))[0]
        return Estimate(
            voltage_pu,
            angle,
            left_mw,
            by_edge[0],
            by_edge[1],
            by_edge[2:4],
            by_edge[4:],
            doubt_pu,
        )

    def _removed_powers(
        self, removal: Removal | None, angle: Floats, voltage_pu: Floats
    ) -> list[Floats]:
        if removal is None:
            return []
        edges, at = self.equations.edges, (removal.ends, removal.columns)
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
    fed_mw, ones = np.maximum(scheduled_mw, 0.0), np.ones(len(scheduled_mw))
    share = np.einsum("n,ns->s", ones, scheduled_mw) / np.einsum("n,ns->s", ones, fed_mw)
    fed_mw *= np.nan_to_num(share).clip(0, MOST_LOSS_SHARE)
    return fed_mw


def at_estimated_voltages(
    grid: Grid, kernels: ModuleType = numpy_kernels
) -> tuple[Grid, Floats | None]:
    """Return the grid with its estimate fixed in K, the shifts and the draws, and start angles.

    A grid that has nothing to estimate passes through.
    """
    topology, dispatch = grid.topology, grid.dispatch
    if dispatch.reactive is None:
        return grid, None
    estimator = Estimator(topology, kernels, Workspace())
    share = None if dispatch.slack_weight is None else dispatch.slack_share[:, None]
    found = estimator.run(dispatch.scheduled_mw[:, None], dispatch.reactive, share)
    edges = estimator.equations.edges
    is_merged = np.isfinite(topology.capacity_mw) & (topology.capacity_mw != 0)
    voltage_pu, ratings = found.voltage_pu[:, 0], topology.ratings
    ends_pu = voltage_pu[np.array([topology.graph.start, topology.graph.end])]
    fixed = topology.reweighted(
        np.where(is_merged, found.capacity_mw[:, 0], topology.capacity_mw),
        (edges.shift - found.shift[:, 0]) * is_merged,
        losses=Losses(found.constant_draws_mw[..., 0], edges.loss_ratios),
        voltage_pu=voltage_pu,
        ac_branches=None,
        reactive_flows=ReactiveFlows(found.into_ends_mvar[..., 0], float(found.mismatch_pu[0])),
        ratings=ratings and replace(ratings, voltage_pu=ends_pu),
    )
    fed_mw = dispatch.reactive.fed(dispatch.scheduled_mw[:, None], found.voltage_pu)[0]
    grid = redispatched(grid, topology=fixed, scheduled_mw=fed_mw[:, 0], reactive=None)
    return grid, found.angle[estimator.equations.first_of_groups, 0]
