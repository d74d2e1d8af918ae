"""Runs the host and our solvers, and checks each against the other."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ...linalg.arrays import Bools, Complexes, Floats, largest
from ...network.ac_equations import AcEquations
from ...network.host import AcRun, Host, Recipe
from ...network.model import Network
from ...network.options import enforces_limits
from ...network.ybus import COLLAPSED_PU
from ...parallel import Clock
from ...proofs.ac_checker import admissible
from ...solvers.ac.continuation import Curve
from ...solvers.ac.jacobian import Polar
from ...solvers.ac.limit import AcSolutions, find_proof, find_solutions, is_same
from ...solvers.ac.multipliers import Proof
from ...solvers.ac.reactive_limits import LimitedCurve
from .host_runs import cheap_cure, differences, host_run, is_near, polished, restart
from .result import AcVerdict

#: Where our equations lack a device, a solution differs from the host's only under this share.
_FAR_LESS_CURRENT = 0.5


@dataclass(frozen=True, eq=False)
class Evidence:
    host: Host
    network: Network
    polar: Polar
    #: The host's solver as the user runs it, with a setting that helps, and from our solution.
    first_run: AcRun
    cure: tuple[Recipe, AcRun] | None
    restart: tuple[Recipe, AcRun] | None
    is_host_unusual: bool
    #: Under the reactive limits, where those count.
    solutions: AcSolutions
    limited: LimitedCurve | None
    is_limited: bool
    #: What our equations lack of the host's. With any of it, they decide nothing.
    uncovered: tuple[str, ...]
    #: By node: whether the host's equations turn out to be others than ours.
    is_read_otherwise: Bools
    proof: Proof | None
    is_late: bool

    @classmethod
    def gather(cls, host: Host, network: Network, clock: Clock) -> "Evidence":
        polar = Polar(equations := AcEquations.of(network, host.options["distributed_slack"]))
        can_limit = LimitedCurve.could_bind(network) and not (
            equations.has_ideal_couplers or network.solve_by_host
        )
        is_limited = enforces_limits(host.options) and LimitedCurve.could_bind(network)
        uncovered = host.unmodelled(network) + ("enforce_q_lims",) * (is_limited and not can_limit)
        uncovered += ("the controllers",) * (
            host.has_controllers and bool(host.options.get("run_control"))
        )

        def at_nodes(point: Floats | None) -> Complexes | None:
            return None if point is None else equations.at_nodes(polar.voltage_pu(point))

        run = host_run(host, network, clock)
        known = None if is_limited else polished(polar, run, clock)
        free = solutions = find_solutions(polar, known, clock)
        is_off = np.zeros(len(network.shunt_mva), dtype=bool)
        # With nothing found and no time left, no claim will rest on our equations.
        if not uncovered and (free.curve or free.as_given is not None or not clock.has_run_out()):
            if (found := differences(host, network, polar, free)) is None:
                uncovered = (f"whatever keeps {host.ac_solver} from setting up its own",)
            else:
                is_off = found
        limited = LimitedCurve(network, host.options, polar, free) if can_limit else None
        if limited and is_limited:
            solutions = limited.solutions(clock.share(0.7))
            known = solutions.as_given
        if run.voltage_pu is not None and not (
            uncovered or is_near(run.voltage_pu, at_nodes(known))
        ):
            run = _under_a_strict_tolerance(host, network, run, clock)
        if run.voltage_pu is not None and known is not None and not (uncovered or is_limited):
            is_off |= np.abs(equations.at_nodes(polar.voltage_pu(known)) - run.voltage_pu) > 0.02
        if is_off.any():
            nodes = network.circuit.names.nodes(network.circuit.nodes[is_off])
            uncovered = (f"what {host.ac_solver} models otherwise at {nodes}",)

        proof = None
        if not (uncovered or is_limited or equations.scheduled_mva[1:].any()):
            proof = find_proof(polar, solutions, clock)
        # The host's tolerance can take it a hair beyond the limit.
        if proof and proof.factor < 1 and not (run.failure and solutions.as_given is None):
            proof = None

        def has_less_current(voltage_pu: Complexes | None, share: float) -> bool:
            if run.voltage_pu is None or voltage_pu is None:
                return False
            hosts_mva = equations.series_mva(equations.at_buses(run.voltage_pu))
            return equations.series_mva(equations.at_buses(voltage_pu)) < share * hosts_mva

        share, ours = _FAR_LESS_CURRENT if uncovered or is_limited else 1.0, solutions.as_given
        is_unusual = ours is not None and has_less_current(at_nodes(ours), share)
        is_unusual = is_unusual and (
            is_limited or known is None or not is_same(polar, known, cast(Floats, ours))
        )
        cure = again = None
        if (run.failure or is_unusual) and not (
            equations.has_ideal_couplers or (proof and proof.factor < 1)
        ):
            cure = cheap_cure(
                host, network, None if uncovered else at_nodes(ours), clock.share(0.6)
            )
            if cure and ours is None and not (uncovered or is_limited):
                solutions = find_solutions(polar, polished(polar, cure[1], clock), clock)
            if ours is not None:
                again = restart(host, network, polar, ours, not uncovered, clock)
        if is_unusual and uncovered:  # Ours solves other equations, so only the host can tell.
            cure, again = (
                each if each and has_less_current(each[1].voltage_pu, share) else None
                for each in (cure, again)
            )
            assert run.voltage_pu is not None
            is_unusual = bool(cure or again or np.abs(run.voltage_pu).min() < COLLAPSED_PU)
        return cls(
            host,
            network,
            polar,
            run,
            cure,
            again,
            is_unusual,
            solutions,
            limited,
            is_limited,
            uncovered,
            is_off,
            proof,
            clock.has_run_out(),
        )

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
        if (
            self.cure
            or self.restart
            or (self.solutions.as_given is not None and not self.uncovered)
        ):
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
        if (other := self.restart or self.cure) and (
            self.uncovered or self.solutions.as_given is None
        ):
            return other[1].voltage_pu
        point = self.solutions.as_given
        if point is None and self.curve:
            point = self.curve.points[-1]
        return None if point is None else self.equations.at_nodes(self.polar.voltage_pu(point))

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
    if host.strict_recipe is None:
        return run
    strict = host.run_ac(network, 0.4 * clock.seconds_left, host.strict_recipe)
    if is_near(strict.voltage_pu, run.voltage_pu):
        return run
    return AcRun(None, "accepts voltages that are no solution, since its tolerance is too loose")
