"""Newton–Raphson on the AC equations, and where to start it. Its failure proves nothing."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...linalg.arrays import Bools, Complexes, Floats, largest, sum_by
from ...network.ac_equations import AcEquations
from ...parallel import Clock
from .jacobian import Polar, Solver

_MOST_STEPS, _LONGEST_STEP = 25, 0.5


@np.errstate(all="ignore")
def newton(
    polar: Polar,
    point: Floats,
    max_steps: int,
    clock: Clock,
    adjust: Callable[[Floats, Floats, Solver], Floats] | None = None,
) -> Floats | None:
    """Solve from this point. ``adjust`` gets each point, its step and its factors.

    It returns the step to take in place of the full one, or NaN to give up.
    """
    for steps in range(max_steps + 1):
        mismatch = polar.mismatch(point)
        if polar.is_solution(point, mismatch):
            return point
        if steps == max_steps or clock.has_run_out() or not (solve := polar.factorise(point)):
            break
        change = solve(-mismatch, "N")
        point = point + (adjust(point, change, solve) if adjust else change)
    return None


def damped_newton(
    polar: Polar, point: Floats, max_steps: int, longest_step: float, clock: Clock
) -> Floats | None:
    """Limit the `Polar.motion` of each step."""

    def shortened(point: Floats, change: Floats, _: Solver) -> Floats:
        return change * longest_step / max(largest(polar.motion(point, change)), longest_step)

    found = newton(polar, point, max_steps, clock, shortened)
    # Packed anew, the magnitudes are positive and the angles wrapped.
    return None if found is None else polar.point(polar.voltage_pu(found), found[-1])


def no_load_voltages(equations: AcEquations) -> tuple[Complexes, Complexes]:
    """Return two linear estimates: with the shunts, and with only the taps and the shifts."""
    graph, size = equations.graph, equations.bus_count
    edges = np.tile(np.arange(graph.edge_count), 2)
    drop = sparse.csr_array(
        (([[1], [-1]] / equations.end_ratio).ravel(), (edges, np.append(graph.start, graph.end))),
        shape=(graph.edge_count, size),
    )
    laplacian = drop.conj().T @ sparse.diags_array(np.abs(equations.series_admittance)) @ drop
    angle = equations.reference_angle[graph.component]
    turned = _spread(laplacian, equations.is_reference, np.exp(1j * angle))
    pv_pu = equations.set_point_pu * np.exp(1j * np.angle(turned))
    plain_pu = _spread(laplacian, equations.is_pv, pv_pu)
    return _spread(equations.ybus, equations.is_pv, plain_pu), plain_pu


def solve_from_afar(
    polar: Polar, starts_pu: tuple[Complexes, ...], factor: float, clock: Clock
) -> Floats | None:
    """Return the first solution that damped Newton reaches."""
    if clock.has_run_out():
        return None
    for start_pu in _starts(polar, starts_pu, factor, clock):
        point = damped_newton(
            polar, polar.point(start_pu, factor), _MOST_STEPS, _LONGEST_STEP, clock
        )
        if point is not None or clock.has_run_out():
            return point
    return None


def _starts(
    polar: Polar, starts_pu: tuple[Complexes, ...], factor: float, clock: Clock
) -> Iterator[Complexes]:
    """A dispatch includes its losses, which the first step would push through the one slack."""
    equations = polar.equations
    generation_mw = equations.scheduled_mva.real.sum(axis=0).clip(min=0) * equations.is_pv
    if factor and np.count_nonzero(generation_mw) > 1:
        island, weight = equations.graph.component, generation_mw + 1e-9 * equations.is_reference
        weight /= sum_by(island, weight, len(island))[island]
        shared = Polar(replace(equations, slack_weight=weight))
        start = shared.point(starts_pu[-1], factor)
        point = damped_newton(shared, start, _MOST_STEPS, _LONGEST_STEP, clock)
        if point is not None:
            yield shared.voltage_pu(point)
    yield from starts_pu


def _spread(matrix: sparse.csr_array, is_given: Bools, voltage_pu: Complexes) -> Complexes:
    """Solve for no current at the other buses. Where that fails, keep the voltages as they are."""
    free, spread_pu = np.flatnonzero(~is_given), voltage_pu.copy()
    if len(free):
        rows = sparse.csr_array(matrix)[free]
        try:
            spread_pu[free] = splu(rows[:, free].tocsc()).solve(-rows @ (voltage_pu * is_given))
        except RuntimeError:
            return voltage_pu
    return np.where(np.abs(spread_pu) > 1e-6, spread_pu, voltage_pu)
