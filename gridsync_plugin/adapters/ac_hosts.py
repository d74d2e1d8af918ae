"""Finds the `AcHost` for a network, without importing a host that is not in use."""

from collections.abc import Hashable
from importlib import import_module

from .ac_base import AcHost
from .hosts import reader_of

_BY_READER = {
    "PandapowerHost": ("pandapower", "PandapowerAc"),
    "PypsaHost": ("pypsa", "PypsaAc"),
    "MatpowerReader": ("matpower", "MatpowerAc"),
}


def ac_host_of(net: object, snapshot: Hashable | None, distributed_slack: bool) -> AcHost:
    reader = reader_of(net, {"losses": True, "distributed_slack": distributed_slack})
    if type(reader).__name__ not in _BY_READER:
        return AcHost(reader, snapshot)
    folder, name = _BY_READER[type(reader).__name__]
    return getattr(import_module(f".{folder}.ac_host", __package__), name)(reader, snapshot)
