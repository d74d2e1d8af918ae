"""The functions that write results into a host's own tables."""

from collections.abc import Hashable
from typing import Any, Unpack

from .adapters.hosts import host_of
from .adapters.options import ModelOptions
from .grid.model import Grid
from .grid.state import State
from .solvers.batch import FlowResult
from .solvers.search.all_states import counts, normal_states
from .solvers.search.result import NormalStates
from .solvers.single import Method, check_method, solve


def run_convex_pf(
    net: Any,
    *,
    snapshots: Any = None,
    method: Method = "exact",
    winding: Any = None,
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
    return host_of(net, model).run(snapshots, method, winding)


def run_all_normal_states(
    net: Any,
    *,
    snapshot: Hashable | None = None,
    max_angle_degree: float = 90,
    max_states: int = 1000,
    time_limit_s: float | None = 60,
    executor: Any = None,
    **model: Unpack[ModelOptions],
) -> NormalStates:
    """Find every normal state, and write each listed one to the host's per-state tables.

    The standard tables get the z = 0 state, or else the one of lowest energy. A grid without
    a state gives an empty result that says why, and NaN in those tables.

    Parameters
    ----------
    net, snapshot, **model
        As in `to_grid`.
    max_angle_degree, max_states, time_limit_s, executor
        As in `normal_states`.
    """

    def search(grid: Grid) -> tuple[NormalStates, State | None]:
        states = normal_states(
            grid,
            max_angle_degree=max_angle_degree,
            max_states=max_states,
            time_limit_s=time_limit_s,
            executor=executor,
        )
        usual = solve(grid)
        return states, usual if counts(usual, max_angle_degree) else next(iter(states), None)

    return host_of(net, model).run_all(snapshot, search)
