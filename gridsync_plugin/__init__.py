"""Convex real power flow for pandapower and PyPSA: the state, or a proof that there is none.

The names in ``__all__`` are the public interface. They load on first use, so that the command
line's help need not wait for numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        public = import_module("._public", __name__)
        globals().update({key: item for key, item in vars(public).items() if key[0] != "_"})
        globals()["__all__"] = sorted(key for key in vars(public) if key[0] != "_")
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted([*__getattr__("__all__"), "__version__"])
