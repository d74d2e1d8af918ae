"""The functions that fill a host's own tables: read, build, solve, write."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Unpack

from numpy.typing import ArrayLike

from .adapters.base import Host
from .adapters.hosts import host_of
from .adapters.inputs import HostNet
from .errors import AcNotConverged, each_warning_once, warn
from .grid.batch import Method, Solution
from .grid.normal_states import NormalStates
from .network.build import build_batches
from .network.options import ModelOptions
from .parallel import Executor
from .solvers.batched.result import FlowResult, warn_of_doubt
from .solvers.batched.series import solve_batch
from .solvers.enumeration.all_states import normal_states
from .solvers.enumeration.limits import Limits
from .solvers.messages import undecided_state
from .solvers.single import check_method, solve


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

    Raises
    ------
    NoNormalState
        On a pandapower net without a state; it is also a ``LoadflowNotConverged``. PyPSA's
        failed snapshots get NaN, a verdict and one warning instead.
    ModelError
        If the network or an argument is invalid.
    """
    check_method(method)
    solutions = []
    with _publishing(host_of(net, model)) as host:
        for network in host.read_all(snapshots):
            for batch in build_batches(network, host.options):
                batch.grid.topology.solver_graph.share_ordering()
                solutions.append(solve_batch(batch, method, winding))
                host.write(network, solutions[-1])
        if all(solution.batch.obstacle for solution in solutions):
            raise AcNotConverged(solutions[0].batch.obstacle)
    warn_of_doubt(solutions)
    result = FlowResult(solutions, host.snapshot_order())
    if not result.converged:
        warn(f"Snapshots without a state have NaN results.\n{result}")
    return result


def run_all_normal_states(
    net: HostNet,
    *,
    snapshot: Hashable | None = None,
    max_angle_degree: float = 90,
    max_loading_percent: float | None = None,
    max_states: int = 1000,
    time_limit_s: float | None = 60,
    executor: Executor | None = None,
    **model: Unpack[ModelOptions],
) -> NormalStates:
    """Find every normal state, and write each listed one to the host's per-state tables.

    The standard tables get the z = 0 state, or else the one of lowest energy. A grid without
    a state gives an empty result that says why, and NaN in those tables.

    Parameters
    ----------
    net, snapshot, **model
        As in `to_grid`.
    max_angle_degree, max_loading_percent, max_states, time_limit_s, executor
        As in `normal_states`.
    """
    with _publishing(host_of(net, model)) as host:
        network = host.read(snapshot)
        (batch,) = build_batches(network, host.options)
        if batch.obstacle:
            raise AcNotConverged(batch.obstacle)
        grid = batch.grid_at(0)
        states = normal_states(
            grid,
            max_angle_degree=max_angle_degree,
            max_loading_percent=max_loading_percent,
            max_states=max_states,
            time_limit_s=time_limit_s,
            executor=executor,
        )
        usual, shown = solve(grid), Solution.empty(batch)
        lowest = states[0] if states else undecided_state(grid, states.message)
        is_counted = Limits(max_angle_degree, max_loading_percent).admits(usual)
        shown.store(0, usual if is_counted else lowest)
        host.write_states(network, states, shown)
    return states


@contextmanager
def _publishing(host: Host) -> Iterator[Host]:
    """The network gets all that was written, or after any failure no result at all."""
    try:
        with each_warning_once():
            yield host
    except BaseException:
        host.withdraw()
        raise
    host.publish()
