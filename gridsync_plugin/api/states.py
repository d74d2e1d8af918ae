"""Every normal state of a grid."""

from collections.abc import Hashable
from typing import Unpack

from ..analysis.series import at_ac_solution
from ..enumeration.all_states import search_states
from ..enumeration.limits import Limits
from ..grid.normal_states import NormalStates
from ..network.options import ModelOptions
from ..network.solution import Solution
from ..parallel import Executor
from ..solvers.sine.messages import undecided_state
from .flow import solve
from .inputs import GridSource, HostNet, only_batch, publishing, to_grid, writing_host


def normal_states(
    grid: GridSource,
    *,
    max_angle_degree: float = 90,
    max_loading_percent: float | None = None,
    max_states: int = 1000,
    time_limit_s: float | None = 60,
    executor: Executor | None = None,
    snapshot: Hashable | None = None,
    **model: Unpack[ModelOptions],
) -> NormalStates:
    """Find every normal state, and prove that there is no other.

    Parameters
    ----------
    grid, snapshot, **model
        As in `to_grid`.
    max_angle_degree
        Only states with every edge angle under this count. A lower value is much faster.
    max_loading_percent
        Only states that keep every rated branch within this share of its rating count. That
        shrinks the search far more than one angle for all, and ``complete`` then means
        complete within these limits.
    max_states
        How many to list. ``count`` includes the others.
    time_limit_s
        When to return what has been found, as Ctrl-C also does. None sets no limit.
    executor
        A ``concurrent.futures`` executor or a Dask client, to share the search among workers.

    Returns
    -------
    NormalStates
        The states, lowest energy first, and what was proved.

    Raises
    ------
    ModelError
        If a limit is invalid, or a loop runs through both AC branches and converters.

    Warns
    -----
    GridSyncWarning
        If the search is incomplete, or ``max_states`` cut the list.

    Notes
    -----
    Stable states that are not normal may exist too, and are not searched for.

    Examples
    --------
    >>> ring = Grid.from_edges([(node, (node + 1) % 5) for node in range(5)], 1.0, 0.0)
    >>> states = normal_states(ring)
    >>> states.count, states.complete
    (3, True)

    References
    ----------
    Hartmann et al., "Solutions by convex optimization", for the problem of each winding vector.
    """
    grid = to_grid(grid, snapshot=snapshot, **model)
    limits = Limits(max_angle_degree, max_loading_percent)
    return search_states(grid, limits, max_states, time_limit_s, executor)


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
    with publishing(writing_host(net, model)) as host:
        network = at_ac_solution(host, host.read(snapshot))
        grid = (batch := only_batch(host, network)).grid_at(0)
        limits = Limits(max_angle_degree, max_loading_percent)
        states = search_states(grid, limits, max_states, time_limit_s, executor)
        usual = solve(grid)
        lowest = states[0] if states else undecided_state(grid, states.message)
        is_counted = limits.admits(usual)
        shown = Solution.of(batch, usual if is_counted else lowest)
        host.write_states(network, states, shown)
    return states
