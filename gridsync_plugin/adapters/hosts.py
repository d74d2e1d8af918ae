"""Finds the `Host` for a network, without importing a host that is not in use."""

import re
import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ..errors import ModelError
from ..files.matpower.case import Case
from ..network.host import Host
from .matpower.host import MatpowerHost

#: The adapter for each type of network. A further host needs only an entry here.
ADAPTERS: dict[type, type[Host]] = {Case: MatpowerHost}
#: These join on first use: a network of a host that was never imported cannot exist.
_LAZY = {"pandapower": ("pandapowerNet", "PandapowerHost"), "pypsa": ("Network", "PypsaHost")}
_OLDEST = {"pandapower": (3, 5), "pypsa": (1, 0)}


def host_of(net: object, keywords: Mapping[str, Any]) -> Host:
    for host, (net_type, name) in _LAZY.items():
        if isinstance(net, getattr(sys.modules.get(host), net_type, ())):
            _require_version(host)
            return getattr(import_module(f".{host}.host", __package__), name)(net, keywords)
    for kind, adapter in ADAPTERS.items():
        if isinstance(net, kind):
            return adapter(net, keywords)
    raise ModelError(
        "Expected a pandapower net, a pypsa.Network, a path or a case's name, not a "
        f"{type(net).__name__}."
    )


def _require_version(host: str) -> None:
    """An older host lacks what its adapter imports and reads."""
    found, oldest = getattr(sys.modules[host], "__version__", ""), _OLDEST[host]
    if (0, 0) < tuple(map(int, re.findall(r"\d+", found)[:2])) < oldest:
        needed = ".".join(map(str, oldest))
        raise ModelError(
            f"This needs {host} {needed} or newer, but {found} is installed. Upgrade it with "
            f'pip install "{host}>={needed}".'
        )
