"""The functions that write results into a host's own tables."""

from typing import Any, Unpack

from .adapters.hosts import host_of
from .adapters.options import ModelOptions
from .solvers.batch import FlowResult
from .solvers.single import Method, check_method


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
