"""The power flow: of one grid, of a series, and into a host's own tables."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..analysis.series import FlowResult, solve_batches, warn_of_doubt
from ..errors import AcNotConverged, ModelError, each_warning_once, warn
from ..grid.coupling import SINE, Coupling
from ..grid.state import State
from ..linalg.arrays import Floats
from ..network.batch import Batch, Method
from ..network.build import build_batches
from ..network.host import Host, Profiles
from ..network.model import Network
from ..network.options import ModelOptions
from ..network.solution import Solution
from ..parallel import Executor
from ..solvers.ac.operating_point import at_ac_solution
from ..solvers.sine.single import check_method, solve_and_warn
from .inputs import (
    GridSource,
    HostNet,
    opened,
    profile_host,
    publishing,
    read_injections,
    to_grid,
    writing_host,
)


def run_convex_pf(
    net: HostNet,
    *,
    snapshots: Hashable | Iterable[Hashable] | slice | None = None,
    method: Method = "exact",
    winding: ArrayLike | None = None,
    **model: Unpack[ModelOptions],
) -> FlowResult:
    """Solve the real power flow, and fill the tables that ``rundcpp`` or ``lpf`` would.

    Parameters
    ----------
    net
        A pandapower net or a ``pypsa.Network``. Its input tables are never changed.
    snapshots
        For PyPSA: one snapshot or several. The default is all, in every scenario.
    method, winding
        As in `solve`.
    **model
        See `ModelOptions`.

    Returns
    -------
    FlowResult
        The verdicts, angles and flows. Print it for a summary.

    Raises
    ------
    NoNormalState
        On a pandapower net without a state; it is also a ``LoadflowNotConverged``. PyPSA's
        failed snapshots get NaN, a verdict and one warning instead.
    ModelError
        If the network or an argument is invalid.

    Warns
    -----
    GridSyncWarning
        If a snapshot has no state, or its estimated voltages are not to be trusted.

    Examples
    --------
    >>> import pandapower.networks
    >>> net = pandapower.networks.case9()
    >>> run_convex_pf(net).converged
    True
    >>> net.res_ext_grid["p_mw"].round(1).tolist()
    [67.0]

    References
    ----------
    Hartmann et al., "Solutions by convex optimization".
    """
    check_method(method)
    with publishing(writing_host(net, model)) as host:
        solutions = solve_networks(host, host.read_all(snapshots), method, winding, writes=True)
        if all(solution.batch.obstacle for solution in solutions):
            raise AcNotConverged(solutions[0].batch.obstacle)
    warn_of_doubt(solutions)
    result = FlowResult(solutions, host.steps)
    if not result.converged:
        warn(f"Snapshots without a state have NaN results.\n{result}")
    return result


def solve(
    grid: GridSource,
    *,
    method: Method = "exact",
    winding: ArrayLike | None = None,
    coupling: Coupling | Callable[[Floats], Floats] | None = None,
    step_size: float | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> State:
    """Find the normal state of a winding vector, or prove that it has none.

    Parameters
    ----------
    grid, snapshot, **model
        As in `to_grid`.
    method
        ``"exact"``, or one of the approximations ``"linear"`` (DC), ``"corrected"`` and
        ``"gradient"``.
    winding
        A whole number for each basis cycle. The default, all zero, is the state in which
        grids are operated.
    coupling
        An odd, increasing function to use in place of the sine, or a `Coupling`.
    step_size
        The γ of ``method="gradient"``, if the default is not wanted.

    Returns
    -------
    State
        The lack of a state is a verdict, not an exception.

    Raises
    ------
    ModelError
        If an argument is invalid.

    Examples
    --------
    >>> solve(Grid.from_edges([("a", "b")], 100.0, {"a": 50.0, "b": -50.0}))
    normal: Every edge angle is under 90°.
    Largest angle: 30.00° across edge a–b, at 50 MW.

    References
    ----------
    Hartmann et al., "Solutions by convex optimization"; for the approximations, "Improving on the
    linear power flow approximation" and "Gradient descent".
    """
    grid = to_grid(grid, snapshot=snapshot, **model)
    check_method(method)
    if step_size is not None and (method != "gradient" or not np.isfinite(step_size)):
        raise ModelError('step_size must be a finite number, and needs method="gradient".')
    if coupling is not None and (method != "exact" or grid.topology.losses is not None):
        raise ModelError('A coupling of your own needs method="exact" and a grid without losses.')
    if not isinstance(coupling, Coupling):
        coupling = SINE if coupling is None or coupling is np.sin else Coupling(coupling)
    return solve_and_warn(grid, method, winding, coupling, step_size)


def solve_series(
    grid: GridSource,
    injections: Profiles | pd.DataFrame | ArrayLike | None = None,
    *,
    profiles: Profiles | None = None,
    method: Method = "exact",
    executor: Executor | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> FlowResult:
    """Solve many steps on one factorisation, with the verdicts of `solve`.

    Parameters
    ----------
    grid, snapshot, **model
        As in `to_grid`. The network is left as it is, and its slack balances each step.
    injections
        Profiles, or else MW as steps × nodes: a frame with a column for each node, or an array.
    profiles
        ``{("load", "p_mw"): frame, ...}``, each frame as steps × the indices of that table, as
        SimBench gives them. What has no profile keeps the network's own value.
    method
        As in `solve`.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the steps.

    Returns
    -------
    FlowResult
        A step without a state has its verdict and NaN, and the others stand.

    Raises
    ------
    ModelError
        If a profile names an unknown element, has a gap, or has other steps than the rest.

    Examples
    --------
    >>> line = Grid.from_edges([(0, 1)], 100.0, 0.0)
    >>> solve_series(line, [[50, -50], [120, -120]]).verdict.map(str).tolist()
    ['normal', 'infeasible']
    """
    check_method(method)
    if (injections is None) == (profiles is None):
        raise ModelError("Give either profiles, or injections by node.")
    profiles = injections if isinstance(injections, Mapping) else profiles
    if profiles is None:
        grid, order = to_grid(grid, snapshot=snapshot, **model), None
        steps, scheduled_mw = read_injections(grid, injections)
        if not np.isfinite(scheduled_mw.sum()) or grid.dispatch.must_balance:
            for first in range(0, len(steps), 256):
                grid.dispatch.check(scheduled_mw[first:][:256].T, steps[first:][:256])
        solutions = solve_batches([Batch(grid, steps, scheduled_mw)], method, None, executor)
    else:
        if snapshot is not None:
            raise ModelError("Profiles bring their own steps; leave snapshot out.")
        with opened(grid) as net, each_warning_once():
            host = profile_host(net, model)
            solutions = solve_networks(host, host.read_profiles(profiles), method, None, executor)
            order = host.steps
    warn_of_doubt(solutions)
    return FlowResult(solutions, order)


def solve_networks(
    host: Host,
    networks: Iterable[Network],
    method: Method,
    winding: Any = None,
    executor: Executor | None = None,
    writes: bool = False,
) -> list[Solution]:
    """Solve every snapshot with nothing out. ``writes`` prepares the host's tables too."""
    solved = [at_ac_solution(host, network) for network in networks]
    parts = [(each, batch) for each in solved for batch in build_batches(each, host.options)]
    for _, batch in parts if writes else ():
        batch.grid.topology.solver_graph.share_ordering()
    solutions = solve_batches([batch for _, batch in parts], method, winding, executor)
    for (network, _), solution in zip(parts, solutions, strict=True) if writes else ():
        host.write(network, solution)
    return solutions
