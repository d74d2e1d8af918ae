"""Runs the host and our solvers, and checks each against the other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...linalg.arrays import Bools, Complexes, Floats, gathering, largest, wrap
from ...network.ac_equations import AcEquations
from ...network.host import AcRun, Host, HostEquations, Recipe
from ...network.model import Network
from ...network.ybus import COLLAPSED_PU
from ...parallel import Clock
from ...solvers.ac.continuation import Curve
from ...solvers.ac.jacobian import Polar
from ...solvers.ac.limit import AcSolutions, find_proof, find_solutions, is_same
from ...solvers.ac.multipliers import Proof
from ...solvers.ac.newton import damped_newton, newton
from .result import AcVerdict

#: MATPOWER's and pandapower's limit.
_PLAIN_NEWTON_STEPS = 10
#: Where our equations lack a device, a solution differs from the host's only under this share.
_FAR_LESS_CURRENT = 0.5


@dataclass(frozen=True, eq=False)
class Evidence:
    host: Host
    network: Network
    polar: Polar
    #: The host's solver as the user runs it, and as it does reach our solution.
    first_run: AcRun
    restart: tuple[Recipe, AcRun] | None
    is_host_unusual: bool
    solutions: AcSolutions
    #: What our equations lack of the host's. With any of it, they decide nothing.
    uncovered: tuple[str, ...]
    proof: Proof | None

    @classmethod
    def gather(cls, host: Host, network: Network, clock: Clock) -> "Evidence":
        polar = Polar(equations := AcEquations.of(network, host.options["distributed_slack"]))
        run = host_run(host, network, clock)
        known = _polished(polar, run, clock)
        solutions = find_solutions(polar, known, clock)
        ours = solutions.as_given
        uncovered = host.unmodelled(network)
        # With nothing found and no time left, no claim will rest on our equations.
        if not uncovered and (solutions.curve or ours is not None or not clock.has_run_out()):
            uncovered = _differences(host, network, polar, solutions, run, known)

        def has_less_current(voltage_pu: Complexes, share: float) -> bool:
            if run.voltage_pu is None:
                return False
            hosts_mva = equations.series_mva(equations.at_buses(run.voltage_pu))
            return equations.series_mva(voltage_pu) < share * hosts_mva

        share = _FAR_LESS_CURRENT if uncovered else 1.0
        is_unusual = (
            ours is not None
            and has_less_current(polar.voltage_pu(ours), share)
            and (known is None or not is_same(polar, known, ours))
        )
        restart = None
        if ours is not None and (run.failure or is_unusual) and not equations.has_ideal_couplers:
            restart = _restart(host, network, polar, ours, not uncovered, clock)
        if is_unusual and uncovered:  # Ours solves other equations, so only the host can tell.
            again_pu = restart[1].voltage_pu if restart else None
            if again_pu is None or not has_less_current(equations.at_buses(again_pu), share):
                assert run.voltage_pu is not None
                restart, is_unusual = None, bool(np.abs(run.voltage_pu).min() < COLLAPSED_PU)
        proof = None
        if not uncovered and not equations.scheduled_mva[1:].any():
            proof = find_proof(polar, solutions, clock)
        # The host's tolerance can take it a hair beyond the limit.
        if proof and proof.factor < 1 and not (run.failure and ours is None):
            proof = None
        return cls(host, network, polar, run, restart, is_unusual, solutions, uncovered, proof)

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
        if self.solutions.as_given is not None and (not self.uncovered or self.restart):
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
        if self.uncovered and self.restart:
            return self.restart[1].voltage_pu
        point = self.solutions.as_given
        if point is None and self.curve:
            point = self.curve.points[-1]
        return None if point is None else self.equations.at_nodes(self.polar.voltage_pu(point))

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


def by_bus(host: Host, network: Network, values: Floats) -> pd.DataFrame:
    """Turn nodes × columns into the user's buses × columns, with NaN where there is no node."""
    circuit, buses = network.circuit, host.buses(network)
    node = circuit.names.positions(circuit.nodes, buses)
    return pd.DataFrame(np.where(node[:, None] >= 0, values[node], np.nan), buses)


def voltage_table(host: Host, network: Network, voltage_pu: Complexes | None) -> pd.DataFrame:
    values = np.full((len(network.circuit.nodes), 2), np.nan)
    if voltage_pu is not None:
        values = np.column_stack([np.abs(voltage_pu), np.angle(voltage_pu, deg=True)])
    return by_bus(host, network, values).set_axis(["vm_pu", "va_degree"], axis=1)


def host_run(host: Host, network: Network, clock: Clock) -> AcRun:
    """Run the host's solver as the user would. Plain Newton stands in for a missing one."""
    if host.has_ac_solver:
        return host.run_ac(network, 0.4 * clock.seconds_left)
    polar = Polar(AcEquations.of(network, host.options["distributed_slack"]))
    start_pu = (
        np.ones(len(network.shunt_mva), complex) if network.start_pu is None else network.start_pu
    )
    start = polar.point(polar.equations.at_buses(start_pu), 1.0)
    point = newton(polar, start, _PLAIN_NEWTON_STEPS, clock)
    if point is None:
        return AcRun(None, "ran out of time" if clock.has_run_out() else "does not converge")
    return AcRun(polar.equations.at_nodes(polar.voltage_pu(point)))


def _restart(
    host: Host, network: Network, polar: Polar, point: Floats, is_covered: bool, clock: Clock
) -> tuple[Recipe, AcRun] | None:
    """Find a recipe with which the host stays at our solution, as far as its equations are ours."""
    ours_pu, magnitude_pu = polar.equations.at_nodes(polar.voltage_pu(point)), np.abs(point[1::2])
    # Beside a tiny impedance, rounding alone can exceed the host's tolerance.
    rounding_mva = 1e-15 * largest(magnitude_pu * (polar.equations.ybus_size @ magnitude_pu))
    for recipe in host.recipes(
        voltage_table(host, network, ours_pu), 10 ** np.ceil(np.log10(rounding_mva or 1))
    ):
        run = (
            None if clock.has_run_out() else host.run_ac(network, 0.3 * clock.seconds_left, recipe)
        )
        if run is None or run.voltage_pu is None:
            continue
        if not is_covered or largest(np.abs(run.voltage_pu / ours_pu - 1)) < 1e-3:
            return recipe, run
    return None


def _polished(polar: Polar, run: AcRun, clock: Clock) -> Floats | None:
    if run.voltage_pu is None:
        return None
    start = polar.point(polar.equations.at_buses(run.voltage_pu), 1.0)
    return damped_newton(polar, start, max_steps=8, longest_step=0.1, clock=clock)


def _differences(
    host: Host,
    network: Network,
    polar: Polar,
    solutions: AcSolutions,
    run: AcRun,
    known: Floats | None,
) -> tuple[str, ...]:
    """Put our solutions into the host's own equations, and name where those are not ours."""
    circuit, equations = network.circuit, polar.equations
    is_off = np.zeros(len(circuit.nodes), dtype=bool)
    # No host has equations for zero impedance, and a grid of slacks alone needs none.
    if host.has_ac_solver and not equations.has_ideal_couplers and not equations.is_reference.all():
        if (theirs := host.ac_equations(network)) is None:
            return (f"whatever keeps {host.ac_solver} from setting up its own",)
        points = [polar.point(solutions.no_load_pu, 1.0), solutions.as_given]
        for point in points + (solutions.curve.points[-1:] if solutions.curve else []):
            if point is not None:
                is_off |= _is_off(host, network, theirs, polar, point)
    if known is not None and run.voltage_pu is not None:
        is_off |= np.abs(equations.at_nodes(polar.voltage_pu(known)) - run.voltage_pu) > 0.02
    if not is_off.any():
        return ()
    return (
        f"what {host.ac_solver} models otherwise at {circuit.names.nodes(circuit.nodes[is_off])}",
    )


def _is_off(
    host: Host, network: Network, theirs: HostEquations, polar: Polar, point: Floats
) -> Bools:
    """Tell at which nodes the host leaves another mismatch than we do, or frees what we fix."""
    equations = polar.equations
    voltage_pu, factor = equations.at_nodes(polar.voltage_pu(point)), point[-1]
    magnitude_pu, gather = np.abs(voltage_pu), gathering(equations.bus_of)
    power_mva = voltage_pu * (theirs.ybus @ voltage_pu).conj()
    scheduled_mva = theirs.schedule(magnitude_pu)
    ours = polar.mismatch(point)
    real = (
        gather @ (power_mva.real - factor * scheduled_mva.real) - polar.slack_mw(point) - ours[::2]
    )
    reactive = gather @ (power_mva.imag - factor * scheduled_mva.imag) - ours[1::2]
    allowed = 1e-11 * (equations.ybus_size @ np.abs(point[1::2])) * np.abs(point[1::2])
    allowed += 1e-8 * abs(factor) * np.abs(equations.scheduled_mva).sum(axis=0)
    is_slack = gather @ ~np.isnan(network.circuit.fixed_angle) > 0
    agrees = (np.abs(real) <= allowed) | is_slack | equations.is_reference
    agrees &= (np.abs(reactive) <= allowed) | equations.is_pv
    is_off = ~agrees[equations.bus_of]
    is_off |= network.holds_voltage & ~(np.abs(theirs.set_point_pu - magnitude_pu) < 1e-9)
    if not host.options["distributed_slack"]:
        is_off |= np.abs(wrap(theirs.fixed_angle - np.angle(voltage_pu))) > 1e-9
    # The hosts have no equation at a lone bus.
    return is_off & (abs(theirs.ybus).sum(axis=1) > 0)
