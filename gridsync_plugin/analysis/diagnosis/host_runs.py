"""Runs the host's own solver as its user would, and holds its equations against ours."""

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...grid.state import Verdict
from ...linalg.arrays import Bools, Complexes, Floats, gathering, largest, wrap
from ...network.ac_equations import AcEquations
from ...network.build import build_batches
from ...network.host import AcRun, Host, HostEquations, Recipe
from ...network.model import Network
from ...network.options import enforces_limits
from ...network.ybus import COLLAPSED_PU
from ...parallel import Clock
from ...solvers.ac.jacobian import Polar
from ...solvers.ac.limit import AcSolutions
from ...solvers.ac.model import TimeForProofs
from ...solvers.ac.newton import damped_newton, newton
from ...solvers.ac.reactive_limits import LimitedCurve
from ..series import solve_batches

#: MATPOWER's and pandapower's limit.
_PLAIN_NEWTON_STEPS = 10
#: Two solutions are the same within this share of each voltage.
SAME_VOLTAGE = 1e-3


def solver_of(host: Host, network: Network) -> str:
    """Name what the user would call."""
    return "our AC solver" if _needs_ours(host, network) else host.ac_solver


def limits_count(host: Host, network: Network) -> bool:
    """Tell whether reactive limits are enforced, and any generator has one."""
    return enforces_limits(host.options) and LimitedCurve.could_bind(network)


def _needs_ours(host: Host, network: Network) -> bool:
    return limits_count(host, network) and not host.enforces_limits


def host_run(host: Host, network: Network, clock: Clock) -> AcRun:
    """Run the host's solver. Plain Newton stands in for a missing one."""
    if _needs_ours(host, network):
        return our_run(host, network)
    if host.has_ac_solver:
        return host.run_ac(network, 0.4 * clock.seconds_left)
    return plain_newton(host, network, network.start_pu, clock)


def our_run(host: Host, network: Network) -> AcRun:
    """Solve as ``run_ac_pf`` does, but seek no proof."""
    try:
        batches = list(build_batches(network, host.options))
    except ModelError as error:
        return AcRun.stopped_by(error)
    (found,) = solve_batches(batches, "exact", None, None, TimeForProofs(0.0))
    if found.verdicts[0] is not Verdict.NORMAL:
        return AcRun(None, "finds no solution")
    return AcRun(found.phasor_pu()[0])


def plain_newton(
    host: Host, network: Network, start_pu: Complexes | None, clock: Clock | None = None
) -> AcRun:
    """Take ten full steps from these voltages, or else from flat ones."""
    clock = clock or Clock(np.inf)
    polar = Polar(AcEquations.of(network, host.options["distributed_slack"]))
    start_pu = np.ones(len(network.shunt_mva), complex) if start_pu is None else start_pu
    if not start_pu.all():
        return AcRun(None, "cannot start at 0 pu", "start")
    start = polar.point(polar.equations.at_buses(start_pu), 1.0)
    point = newton(polar, start, _PLAIN_NEWTON_STEPS, clock)
    if point is None:
        return AcRun(None, "ran out of time" if clock.has_run_out() else "does not converge")
    return AcRun(polar.equations.at_nodes(polar.voltage_pu(point)))


def is_near(voltage_pu: Complexes | None, other_pu: Complexes | None) -> bool:
    if voltage_pu is None or other_pu is None:
        return False
    return largest(np.abs(voltage_pu / other_pu - 1)) < SAME_VOLTAGE


def cheap_cure(
    host: Host, network: Network, ours_pu: Complexes | None, clock: Clock
) -> tuple[Recipe, AcRun] | None:
    """Find another start or setting with which the host reaches our solution, or any sound one."""
    if _needs_ours(host, network):
        return None
    flat = [Recipe("From a flat start it", {})] * (network.start_pu is not None)
    for recipe in host.retries() if host.has_ac_solver else flat:
        if clock.has_run_out():
            break
        if host.has_ac_solver:
            run = host.run_ac(network, 0.2 * clock.seconds_left, recipe)
        else:
            run = plain_newton(host, network, None, clock)
        is_sound = run.voltage_pu is not None and np.abs(run.voltage_pu).min() > COLLAPSED_PU
        if is_sound and (ours_pu is None or is_near(run.voltage_pu, ours_pu)):
            return recipe, run
    return None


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


def restart(
    host: Host, network: Network, polar: Polar, point: Floats, is_covered: bool, clock: Clock
) -> tuple[Recipe, AcRun] | None:
    """Find a recipe with which the host stays at our solution, as far as its equations are ours."""
    ours_pu, magnitude_pu = polar.equations.at_nodes(polar.voltage_pu(point)), np.abs(point[1::2])
    # Beside a tiny impedance, rounding alone can exceed the host's tolerance.
    rounding_mva = 1e-15 * largest(magnitude_pu * (polar.equations.ybus_size @ magnitude_pu))
    rounding_mva = 10 ** np.ceil(np.log10(rounding_mva or 1))
    for recipe in host.recipes(voltage_table(host, network, ours_pu), rounding_mva):
        if clock.has_run_out():
            break
        run = host.run_ac(network, 0.3 * clock.seconds_left, recipe)
        if run.voltage_pu is not None and (not is_covered or is_near(run.voltage_pu, ours_pu)):
            return recipe, run
    return None


def polished(polar: Polar, run: AcRun, clock: Clock) -> Floats | None:
    if run.voltage_pu is None:
        return None
    start = polar.point(polar.equations.at_buses(run.voltage_pu), 1.0)
    return damped_newton(polar, start, max_steps=8, longest_step=0.1, clock=clock)


def differences(host: Host, network: Network, polar: Polar, solutions: AcSolutions) -> Bools | None:
    """Put our solutions into the host's own equations, and tell at which nodes those differ.

    Return None if the host cannot set them up.
    """
    circuit, equations = network.circuit, polar.equations
    is_off = np.zeros(len(circuit.nodes), dtype=bool)
    # No host has equations for zero impedance, and a grid of slacks alone needs none.
    if host.has_ac_solver and not equations.has_ideal_couplers and not equations.is_reference.all():
        if (theirs := host.ac_equations(network)) is None:
            return None
        points = [polar.point(solutions.no_load_pu, 1.0), solutions.as_given]
        for point in points + (solutions.curve.points[-1:] if solutions.curve else []):
            if point is not None:
                is_off |= _is_off(host, network, theirs, polar, point)
    return is_off


def _is_off(
    host: Host, network: Network, theirs: HostEquations, polar: Polar, point: Floats
) -> Bools:
    """Tell at which nodes the host leaves another mismatch than we do, or frees what we fix."""
    equations = polar.equations
    voltage_pu, factor = equations.at_nodes(polar.voltage_pu(point)), point[-1]
    magnitude_pu, gather = np.abs(voltage_pu), gathering(equations.bus_of)
    power_mva = voltage_pu * (theirs.ybus @ voltage_pu).conj()
    scheduled_mva, ours = theirs.schedule(magnitude_pu), polar.mismatch(point)
    real = gather @ (power_mva.real - factor * scheduled_mva.real) - ours[::2]
    real -= polar.slack_mw(point)
    reactive = gather @ (power_mva.imag - factor * scheduled_mva.imag) - ours[1::2]
    allowed = 1e-11 * (equations.ybus_size @ np.abs(point[1::2])) * np.abs(point[1::2])
    allowed += 1e-8 * abs(factor) * np.abs(equations.scheduled_mva).sum(axis=0)
    is_slack = gather @ network.circuit.is_fixed > 0
    agrees = (np.abs(real) <= allowed) | is_slack | equations.is_reference
    agrees &= (np.abs(reactive) <= allowed) | equations.is_pv
    is_off = ~agrees[equations.bus_of]
    is_off |= network.holds_voltage & ~(np.abs(theirs.set_point_pu - magnitude_pu) < 1e-9)
    if not host.options["distributed_slack"]:
        is_off |= np.abs(wrap(theirs.fixed_angle - np.angle(voltage_pu))) > 1e-9
    # The hosts have no equation at a lone bus.
    return is_off & (abs(theirs.ybus).sum(axis=1) > 0)
