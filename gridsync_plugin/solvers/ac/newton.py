"""Newton–Raphson on the AC equations. Its failure proves nothing."""

import numpy as np

from ...linalg.arrays import Complexes, Floats, largest
from ...network.model import Network
from ..enumeration.clock import Clock
from .equations import AcEquations
from .jacobian import Polar


def solve_ac(
    network: Network, start_pu: Complexes, *, distributed_slack: bool = False, max_steps: int = 10
) -> tuple[Complexes | None, int]:
    """Take full Newton steps from these voltages by node, in the network's first snapshot.

    Returns the voltages, or None without convergence, and the number of steps.
    """
    equations = AcEquations.of(network, distributed_slack)
    polar = Polar(equations)
    point, steps = newton(polar, polar.point(equations.at_buses(start_pu), 1.0), max_steps)
    return None if point is None else equations.at_nodes(polar.voltage_pu(point)), steps


def newton(
    polar: Polar,
    point: Floats,
    max_steps: int,
    longest_step: float = np.inf,
    clock: Clock | None = None,
) -> tuple[Floats | None, int]:
    """Solve at the point's factor. ``longest_step`` limits the `Polar.motion` of each step."""
    with np.errstate(all="ignore"):
        for steps in range(max_steps + 1):
            mismatch = polar.mismatch(point)
            if polar.is_solution(point, mismatch):
                return polar.point(polar.voltage_pu(point), point[-1]), steps
            if steps == max_steps or (clock and clock.has_run_out()):
                break
            if (solve := polar.factorise(point)) is None:
                break
            change = solve(-mismatch, "N")
            length = largest(polar.motion(point, change))
            point = point + (longest_step / length if length > longest_step else 1.0) * change
    return None, steps
