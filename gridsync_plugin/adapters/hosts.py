"""Finds the adapter for a network, without importing a host that is not in use."""

import os
import sys
from collections.abc import Hashable, Mapping
from typing import Any, Protocol, Unpack

from ..grid.arrays import Complexes
from ..grid.errors import ModelError
from ..grid.model import Grid
from ..solvers.batch import FlowResult
from ..solvers.search.result import NormalStates, Search
from ..solvers.single import Method
from .circuit import Circuit
from .matpower.case import Case
from .matpower.source import MatpowerSource
from .options import ModelOptions


class Source(Protocol):
    """A network together with the model options for it."""

    def grid(self, snapshot: Hashable | None) -> Grid: ...

    def ac_solution(self, snapshot: Hashable | None) -> tuple[Circuit, Complexes]:
        """Return the circuit, and the voltages at its nodes from the host's AC power flow."""


class Host(Source, Protocol):
    """A source that also has result tables."""

    def run(self, snapshots: Any, method: Method, winding: Any) -> FlowResult: ...

    def run_all(self, snapshot: Hashable | None, search: Search) -> NormalStates: ...


def source_of(net: object, keywords: Mapping[str, Any]) -> Source:
    return MatpowerSource(net, keywords) if isinstance(net, Case) else host_of(net, keywords)


def host_of(net: object, keywords: Mapping[str, Any]) -> Host:
    # A network of a host that was never imported cannot exist.
    if "pandapower" in sys.modules and isinstance(net, sys.modules["pandapower"].pandapowerNet):
        from .pandapower.host import PandapowerHost

        return PandapowerHost(net, keywords)
    if "pypsa" in sys.modules and isinstance(net, sys.modules["pypsa"].Network):
        from .pypsa.host import PypsaHost

        return PypsaHost(net, keywords)
    cure = " A Grid has no host; pass it to solve()." if isinstance(net, Grid) else ""
    if isinstance(net, str | os.PathLike):
        cure = " To open a file or a bundled case, use read_case()."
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
        return source_of(net, model).grid(snapshot)
    if model or snapshot not in (None, net.snapshot):
        raise ModelError(
            "A Grid's model and snapshot are already chosen. Give these options together with "
            "the network that it came from."
        )
    return net
