"""The power flow: of one grid, of a series, and into a host's own tables."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..adapters.hosts import host_of
from ..analysis.flow_result import FlowResult
from ..analysis.series import (
    solve_batches,
    solve_in_turn,
    solve_networks,
)
from ..errors import AcNotConverged, ModelError, each_warning_once, warn
from ..grid.coupling import SINE, Coupling
from ..grid.model import Grid
from ..grid.state import State
from ..linalg.arrays import Floats
from ..network.batch import Batch, Method
from ..network.host import Profiles
from ..network.options import ModelOptions
from ..network.profiles import in_slices
from ..parallel import Executor
from ..solvers.ac.model import TimeForProofs
from ..solvers.sine.single import check_method, solve_and_warn
from .inputs import (
    GridSource,
    HostNet,
    ac_state,
    only_batch,
    opened,
    profile_host,
    publishing,
    read_injections,
    to_grid,
    writing_host,
)


def run_ac_pf(
    net: HostNet,
    *,
    snapshots: Hashable | Iterable[Hashable] | slice | None = None,
    enforce_q_lims: bool | None = None,
    run_control: bool = False,
    distributed_slack: bool = False,
    **keywords: object,
) -> FlowResult:
    """Solve the exact AC power flow, and fill the tables that ``runpp`` or ``pf`` would.

    Parameters
    ----------
    net, snapshots
        As in `run_convex_pf`, which this is with ``model="ac"``.
    enforce_q_lims, run_control, distributed_slack
        See `ModelOptions`.
    **keywords
        Those of ``runpp`` or ``pf``. They go before a pandapower net's stored options.

    Returns
    -------
    FlowResult
        ``normal`` is an AC solution with every branch angle under 90°, and ``infeasible`` rests
        on a checked certificate that none exists. All else is ``undecided``.

    Raises
    ------
    NoNormalState
        On a pandapower net without a solution; it is also a ``LoadflowNotConverged``. PyPSA's
        failed snapshots get NaN, a verdict and one warning instead.
    ModelError
        If the network or an argument is invalid.

    Examples
    --------
    >>> import pandapower.networks
    >>> net = pandapower.networks.case9()
    >>> run_ac_pf(net).converged
    True
    >>> net.res_ext_grid["p_mw"].round(2).tolist()
    [71.95]
    """
    if keywords.setdefault("model", "ac") != "ac":
        raise ModelError('run_ac_pf has only model="ac"; use run_convex_pf for the others.')
    keywords |= {"enforce_q_lims": enforce_q_lims, "run_control": run_control}
    keywords |= {"distributed_slack": distributed_slack}
    return run_convex_pf(net, snapshots=snapshots, **cast(Any, keywords))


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
        A pandapower net or a ``pypsa.Network``. Its input tables change only by ``run_control``.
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
    result = FlowResult(solutions, host)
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
    check_method(method)
    is_plain = method == "exact" and all(each is None for each in (winding, coupling, step_size))
    if model.get("model") == "ac" and is_plain and not isinstance(grid, Grid):
        with opened(grid) as net:
            return ac_state(host_of(net, model), snapshot)
    grid = to_grid(grid, snapshot=snapshot, **model)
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
    keep: Literal["all", "summary"] = "all",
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
        SimBench gives them. What has no profile keeps the network's own value. With neither,
        the steps are those of a pandapower net's ``ConstControl``s, or PyPSA's snapshots.
    method
        As in `solve`.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the steps.
    keep
        ``"summary"`` keeps only ``steps``, ``branches`` and ``buses``, and needs little memory.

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
    if injections is not None and profiles is not None:
        raise ModelError("Give either profiles, or injections by node.")
    if keep not in ("all", "summary"):
        raise ModelError(f'keep={keep!r} is not valid; choose "all" or "summary".')
    if injections is not None and not isinstance(injections, Mapping):
        batch = _with_injections(grid, injections, snapshot, model)
        size = len(batch.snapshots), len(batch.grid.nodes)
        parts, time_left = map(batch.part, in_slices(*size)), TimeForProofs.of(*size)
        solved = (
            solve_batches([part], method, None, executor, time_left)[0]
            for part in (parts if keep == "summary" else [batch])
        )
        return FlowResult(solved, None, keep == "all", batch.snapshots)
    if snapshot is not None:
        raise ModelError("Profiles bring their own steps; leave snapshot out.")
    with opened(grid) as net, each_warning_once():
        host, profiles = profile_host(net, model), profiles if injections is None else injections
        host.reads_in_slices = keep == "summary"
        networks = host.own_steps() if profiles is None else host.read_profiles(profiles)
        solve_all = solve_in_turn if keep == "summary" else solve_networks
        return FlowResult(solve_all(host, networks, method, executor=executor), host, keep == "all")


def _with_injections(
    source: GridSource, injections: Any, snapshot: Hashable | None, model: ModelOptions
) -> Batch:
    if model.get("model") == "ac" and not isinstance(source, Grid):
        with opened(source) as net:
            host = host_of(net, model)
            batch = only_batch(host, host.read(snapshot))
        if batch.controls or (batch.ac and batch.ac.solve_by_host):
            raise ModelError(
                "Controllers and FACTS devices need profiles by element, not injections by node."
            )
        batch = replace(batch, grid=batch.grid_at(0))
    else:
        batch = Batch.of(to_grid(source, snapshot=snapshot, **model))
    grid = batch.grid
    steps, scheduled_mw = read_injections(grid, injections)
    if not np.isfinite(scheduled_mw.sum()) or grid.dispatch.must_balance:
        for first in range(0, len(steps), 256):
            grid.dispatch.check(scheduled_mw[first:][:256].T, steps[first:][:256])
    return Batch(grid, steps, scheduled_mw, ac=batch.ac)
