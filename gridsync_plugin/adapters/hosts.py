"""Finds the adapter for a network, without importing a host that is not in use."""

import sys
from collections.abc import Hashable, Mapping
from typing import Any, Protocol, Unpack

from ..grid.errors import ModelError
from ..grid.model import Grid
from ..solvers.batch import FlowResult
from ..solvers.single import Method
from .options import ModelOptions


class Host(Protocol):
    """A network together with the model options for it."""

    def grid(self, snapshot: Hashable | None) -> Grid: ...

    def run(self, snapshots: Any, method: Method, winding: Any) -> FlowResult: ...


def host_of(net: object, keywords: Mapping[str, Any]) -> Host:
    # A network of a host that was never imported cannot exist.
    if "pandapower" in sys.modules and isinstance(net, sys.modules["pandapower"].pandapowerNet):
        from .pandapower.host import PandapowerHost

        return PandapowerHost(net, keywords)
    if "pypsa" in sys.modules and isinstance(net, sys.modules["pypsa"].Network):
        from .pypsa.host import PypsaHost

        return PypsaHost(net, keywords)
    cure = " A Grid has no host; pass it to solve()." if isinstance(net, Grid) else ""
    raise ModelError(
        f"Expected a pandapower net or a pypsa.Network, not a {type(net).__name__}.{cure}"
    )


def to_grid(net: Any, *, snapshot: Hashable | None = None, **model: Unpack[ModelOptions]) -> Grid:
    """Turn a host's network into incidence/capacity form, leaving the network as it is.

    Parameters
    ----------
    net
        A pandapower net or a ``pypsa.Network``. A `Grid` passes through.
    snapshot
        For PyPSA. The default is the snapshot with the highest demand; ``Grid.snapshot``
        names it. In a stochastic network, give ``(scenario, snapshot)``.
    **model
        See `ModelOptions`.

    Raises
    ------
    ModelError
        If the network cannot be modelled. The message names the element and the cure.
    """
    if not isinstance(net, Grid):
        return host_of(net, model).grid(snapshot)
    if model or snapshot not in (None, net.snapshot):
        raise ModelError(
            "A Grid's model and snapshot are already chosen. Give these options together with "
            "the network that it came from."
        )
    return net
