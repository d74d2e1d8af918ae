"""The functions that fill a host's own tables: read, build, solve, write."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, TypeVar, Unpack, cast

from numpy.typing import ArrayLike

from .adapters.base import Host, Reader
from .adapters.hosts import host_of, reader_of
from .adapters.inputs import GridSource, HostNet, opened, to_grid
from .analysis.contingency.contingencies import Contingencies, analyse
from .analysis.contingency.listing import Outages
from .analysis.contingency.outage_solver import check_outage_method
from .errors import AcNotConverged, ModelError, each_warning_once, warn
from .grid.batch import Batch, Method, Solution
from .grid.model import Grid
from .grid.normal_states import NormalStates
from .network.build import build_batches
from .network.options import ModelOptions
from .parallel import Executor
from .solvers.batched.result import FlowResult, warn_of_doubt
from .solvers.batched.series import Profiles, profile_reader, solve_batch, solve_networks
from .solvers.enumeration.all_states import normal_states
from .solvers.enumeration.limits import Limits
from .solvers.messages import undecided_state
from .solvers.single import check_method, solve

_AnyReader = TypeVar("_AnyReader", bound=Reader)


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
    net
        A pandapower net or a ``pypsa.Network``. Its input tables are never changed.
    snapshot, **model
        As in `to_grid`.
    max_angle_degree, max_loading_percent, max_states, time_limit_s, executor
        As in `normal_states`.

    Returns
    -------
    NormalStates
        The states, lowest energy first, and what was proved.

    Raises
    ------
    ModelError
        If the network or a limit is invalid.

    Examples
    --------
    >>> import pandapower.networks
    >>> net = pandapower.networks.case30()
    >>> run_all_normal_states(net).complete
    True
    >>> net.res_sync_state["max_angle_degree"].round(1).tolist()
    [3.0, 87.5]

    References
    ----------
    Hartmann et al., "Solutions by convex optimization".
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


def run_contingencies(
    net: GridSource,
    *,
    outages: Outages | None = None,
    snapshots: Hashable | Iterable[Hashable] | slice | None = None,
    profiles: Profiles | None = None,
    method: Literal["exact", "corrected", "linear"] = "exact",
    executor: Executor | None = None,
    **model: Unpack[ModelOptions],
) -> Contingencies:
    """Find the highest loading of every branch under outages, and every overload.

    An outage that splits the grid is solved for what keeps a slack. A host's network gets the
    results with nothing out, and ``max_loading_percent`` and its fellows beside them.

    Parameters
    ----------
    net, **model
        As in `to_grid`. A path, a case's name or a `Grid` has no tables, and only gets the result.
    outages
        pandapower's ``{"line": {"index": [...]}}``, or a list of edge labels or PyPSA's names.
        A list within the list is a multiple outage. The default is every branch alone. Branches
        that are out of service are passed over.
    snapshots
        For PyPSA. The default is all.
    profiles
        Steps in place of the snapshots, as in `solve_series`.
    method
        As in `solve`. ``"linear"`` gives the numbers of the host's DC contingency analysis.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the outages.

    Returns
    -------
    Contingencies
        Frames by branch, by outage and by violation.

    Raises
    ------
    NoNormalState
        On a pandapower net without profiles, if it has no state with nothing out.
    ModelError
        If the network, an outage or a profile is invalid.

    Examples
    --------
    >>> found = run_contingencies("case9.m", voltage="estimated")
    >>> found.outages["verdict"].map(str).value_counts().to_dict()
    {'normal': 6, 'islanded': 3}
    """
    check_outage_method(method)
    if profiles is not None and snapshots is not None:
        raise ModelError(
            "Give snapshots or profiles, not both; choose steps by slicing the profiles."
        )
    if profiles is not None:
        with opened(net) as case, each_warning_once():
            reader = profile_reader(case, model)
            intact = solve_networks(
                reader.read_profiles(profiles), reader.options, method, executor
            )
            found, tables = analyse(intact, outages, method, executor, reader)
    elif isinstance(net, Grid):
        grid = to_grid(net, snapshot=cast(Hashable, snapshots), **model)
        return analyse([solve_batch(Batch.of(grid), method)], outages, method, executor)[0]
    else:
        with opened(net) as case, _publishing(reader_of(case, model)) as reader:
            intact = []
            for network in reader.read_all(snapshots):
                for batch in build_batches(network, reader.options):
                    intact.append(solve_batch(batch, method, None, executor))
                    if isinstance(reader, Host) and case is net:
                        reader.write(network, intact[-1])
            found, tables = analyse(intact, outages, method, executor, reader)
    if isinstance(reader, Host) and case is net:
        reader.add_contingencies(tables)
    warn_of_doubt(intact)
    return found


@contextmanager
def _publishing(host: _AnyReader) -> Iterator[_AnyReader]:
    """The network gets all that was written, or after any failure no result at all."""
    try:
        with each_warning_once():
            yield host
    except BaseException:
        if isinstance(host, Host):
            host.withdraw()
        raise
    if isinstance(host, Host):
        host.publish()
