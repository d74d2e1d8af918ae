"""Runs the host and our solvers, and checks each against the other."""

from functools import cached_property
from typing import cast

import numpy as np

from ...linalg.arrays import Complexes, Floats, largest
from ...network.ac_equations import AcEquations
from ...network.host import AcRun, Host, Recipe
from ...network.model import Network
from ...network.ybus import COLLAPSED_PU
from ...parallel import Clock
from ...proofs.ac_checker import admissible
from ...solvers.ac.continuation import Curve
from ...solvers.ac.jacobian import Polar
from ...solvers.ac.limit import AcSolutions, find_proof, find_solutions, is_same
from ...solvers.ac.multipliers import Proof
from ...solvers.ac.reactive_limits import LimitedCurve
from .host_runs import cheap_cure, differences, host_run, is_near, limits_count, polished, restart
from .result import AcVerdict

#: Where our equations lack a device, a solution differs from the host's only under this share.
_FAR_LESS_CURRENT = 0.5


class Evidence:
    """All that is found out about one snapshot. Each step of `__init__` adds to it."""

    def __init__(self, host: Host, network: Network, clock: Clock) -> None:
        self.host, self.network = host, network
        self.polar = Polar(AcEquations.of(network, host.options["distributed_slack"]))
        #: Whether reactive limits count, and the solutions under them, whether they count or not.
        self.is_limited = limits_count(host, network)
        self.limited: LimitedCurve | None = None
        #: What our equations lack of the host's. With any of it, they decide nothing.
        self.uncovered = host.unmodelled(network)
        #: By node: whether the host's equations turn out to be others than ours.
        self.is_read_otherwise = np.zeros(len(network.shunt_mva), dtype=bool)
        #: The host's solver as the user runs it, with a setting that helps, and from our solution.
        self.first_run = host_run(host, network, clock)
        self.cure: tuple[Recipe, AcRun] | None = None
        self.restart: tuple[Recipe, AcRun] | None = None

        #: The host's solution, taken to our own tolerance.
        self._known = None if self.is_limited else polished(self.polar, self.first_run, clock)
        self.solutions = free = find_solutions(self.polar, self._known, clock)
        self._follow_options(clock)
        self._compare_with_host(free, clock)
        self.proof = self._proof(clock)
        self.is_host_unusual = self._is_host_unusual()
        if self.first_run.failure or self.is_host_unusual:
            self._seek_cures(clock)
        self.is_late = clock.has_run_out()

    def _follow_options(self, clock: Clock) -> None:
        host, network = self.host, self.network
        if host.has_controllers and host.options.get("run_control"):
            self.uncovered += ("the controllers",)
        if self.equations.has_ideal_couplers or network.solve_by_host:
            self.uncovered += ("enforce_q_lims",) * self.is_limited
        elif LimitedCurve.could_bind(network):
            self.limited = LimitedCurve(network, host.options, self.polar, self.solutions)
            if self.is_limited:
                self.solutions = self.limited.solutions(clock.share(0.7))
                self._known = self.solutions.as_given

    def _compare_with_host(self, free: AcSolutions, clock: Clock) -> None:
        """``free`` has our solutions without reactive limits."""
        host, network, known_pu = self.host, self.network, self._at_nodes(self._known)
        # With nothing found and no time left, no claim will rest on our equations.
        if self.uncovered or (clock.has_run_out() and not free.curve and free.as_given is None):
            return
        if (is_off := differences(host, network, self.polar, free)) is None:
            self.uncovered = (f"whatever keeps {host.ac_solver} from setting up its own",)
            return
        if not (self.first_run.failure or is_near(self.first_run.voltage_pu, known_pu)):
            self.first_run = _under_a_strict_tolerance(host, network, self.first_run, clock)
        if self.first_run.voltage_pu is not None and known_pu is not None and not self.is_limited:
            is_off |= np.abs(known_pu - self.first_run.voltage_pu) > 0.02
        if is_off.any():
            nodes = network.circuit.names.nodes(network.circuit.nodes[is_off])
            self.uncovered = (f"what {host.ac_solver} models otherwise at {nodes}",)
            self.is_read_otherwise = is_off

    def _proof(self, clock: Clock) -> Proof | None:
        if self.uncovered or self.is_limited or self.equations.scheduled_mva[1:].any():
            return None
        proof = find_proof(self.polar, self.solutions, clock)
        # Even a strict tolerance can take the host a hair beyond the limit.
        is_solved = not self.first_run.failure or self.solutions.as_given is not None
        return None if proof and proof.factor < 1 and is_solved else proof

    def _is_host_unusual(self) -> bool:
        ours, known = self.solutions.as_given, self._known
        if ours is None or not self._has_less_current(self._at_nodes(ours)):
            return False
        return self.is_limited or known is None or not is_same(self.polar, known, ours)

    def _seek_cures(self, clock: Clock) -> None:
        host, network, ours = self.host, self.network, self.solutions.as_given
        if not (self.equations.has_ideal_couplers or (self.proof and self.proof.factor < 1)):
            ours_pu = None if self.uncovered else self._at_nodes(ours)
            self.cure = cheap_cure(host, network, ours_pu, clock.share(0.6))
            if ours is not None:
                self.restart = restart(host, network, self.polar, ours, not self.uncovered, clock)
            elif self.cure and not (self.uncovered or self.is_limited):
                known = polished(self.polar, self.cure[1], clock)
                self.solutions = find_solutions(self.polar, known, clock)
        if self.is_host_unusual and self.uncovered:
            # Ours solves other equations, so only the host's own runs can tell.
            self.cure, self.restart = (
                each if each and self._has_less_current(each[1].voltage_pu) else None
                for each in (self.cure, self.restart)
            )
            lowest_pu = np.abs(cast(Complexes, self.first_run.voltage_pu)).min()
            self.is_host_unusual = bool(self.cure or self.restart or lowest_pu < COLLAPSED_PU)

    def _has_less_current(self, voltage_pu: Complexes | None) -> bool:
        """Compare some voltages with those of the host's first run."""
        if self.first_run.voltage_pu is None or voltage_pu is None:
            return False
        own_mva, hosts_mva = (
            self.equations.series_mva(self.equations.at_buses(each))
            for each in (voltage_pu, self.first_run.voltage_pu)
        )
        return own_mva < hosts_mva * (_FAR_LESS_CURRENT if self.uncovered or self.is_limited else 1)

    def _at_nodes(self, point: Floats | None) -> Complexes | None:
        return None if point is None else self.equations.at_nodes(self.polar.voltage_pu(point))

    @property
    def equations(self) -> AcEquations:
        return self.polar.equations

    @property
    def curve(self) -> Curve | None:
        return self.solutions.curve

    @cached_property
    def verdict(self) -> AcVerdict:
        if not (self.first_run.failure or self.is_host_unusual):
            return AcVerdict.SOLVED
        is_solved_by_us = self.solutions.as_given is not None and not self.uncovered
        if self.cure or self.restart or is_solved_by_us:
            return AcVerdict.SOLVABLE
        return AcVerdict.INFEASIBLE if self.proof and self.proof.factor < 1 else AcVerdict.UNDECIDED

    @property
    def has_solution(self) -> bool:
        return self.verdict in (AcVerdict.SOLVED, AcVerdict.SOLVABLE)

    @property
    def is_rounded_off(self) -> bool:
        """Tell whether the host needs a looser tolerance."""
        return self.restart is not None and self.restart[0].loosens_tolerance

    @property
    def own_factor(self) -> float:
        """The largest factor at which our equations were solved."""
        if self.curve:
            return self.curve.factor
        return np.nan if self.solutions.as_given is None else np.inf

    @property
    def factor(self) -> float:
        as_given = 1.0 if self.has_solution else np.nan
        return as_given if self.uncovered else float(np.fmax(self.own_factor, as_given))

    @cached_property
    def voltage_pu(self) -> Complexes | None:
        """By node: the solution, or else the last one of our equations."""
        if self.verdict is AcVerdict.SOLVED:
            return self.first_run.voltage_pu
        other, point = self.restart or self.cure, self.solutions.as_given
        if other and (self.uncovered or point is None):
            return other[1].voltage_pu
        if point is None and self.curve:
            point = self.curve.points[-1]
        return self._at_nodes(point)

    @cached_property
    def multiplier(self) -> Complexes | None:
        """By node: λ + jγ of the proof, or else of the nose. −Re(conj(m) S) is a power's burden."""
        if self.proof is None:
            return None if self.curve is None else self.curve.multiplier[self.equations.bus_of]
        by_bus, forms = np.zeros(self.equations.bus_count, dtype=complex), self.proof.forms
        by_bus[forms.buses] = admissible(forms, self.proof.multipliers.power)[0]
        return by_bus[self.equations.bus_of]

    @cached_property
    def weakness(self) -> Floats | None:
        """By node: its part in the right null vector at the nose, as a share of the largest."""
        if self.curve is None:
            return None
        graph, point, tangent = self.equations.graph, self.curve.points[-1], self.curve.tangent
        turn = np.abs(self.polar.motion(point, tangent)[: graph.edge_count])
        size = np.abs(tangent[1::2])
        if largest(size) < 0.1 * largest(turn):
            # The voltages hold and the angles part: the weak buses lie just beyond that branch.
            size = np.zeros(graph.node_count)
            np.maximum.at(size, np.append(graph.start, graph.end), np.tile(turn, 2))
            size *= np.abs(tangent[:-1:2]) * ~self.equations.is_reference
        return size[self.equations.bus_of] / largest(size) if size.any() else None

    @cached_property
    def dispatched_share(self) -> float:
        """What is scheduled at the buses that hold a voltage, over all that is drawn."""
        real_mw = self.equations.scheduled_mva.real.sum(axis=0)
        is_plant = self.equations.is_pv & ~self.equations.is_reference & (real_mw > 0)
        return float(real_mw[is_plant].sum() / (-real_mw[real_mw < 0].sum() or np.inf))

    @cached_property
    def limited_by(self) -> str | None:
        """Tell whether the buses that draw power weigh more at the nose, or those that feed."""
        if not (self.curve and self.curve.reaches_nose):
            return None
        power_mva = self.equations.schedule_at(self.curve.points[-1][1::2])
        burden = -(self.curve.multiplier.conj() * power_mva).real
        feeds = np.where(power_mva.real == 0, power_mva.imag, power_mva.real) > 0
        return "generation" if burden[feeds].sum() > burden[~feeds].sum() else "load"


def _under_a_strict_tolerance(host: Host, network: Network, run: AcRun, clock: Clock) -> AcRun:
    """A run that has stopped far from where a strict one ends has not converged."""
    if (recipe := host.strict_recipe()) is None:
        return run
    strict = host.run_ac(network, 0.4 * clock.seconds_left, recipe)
    if is_near(strict.voltage_pu, run.voltage_pu):
        return run
    told = "accepts voltages that are no solution, since its tolerance is too loose"
    return AcRun(None, told, "tolerance")
