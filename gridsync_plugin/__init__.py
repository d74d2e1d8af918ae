"""Convex real power flow for pandapower and PyPSA: the state, or a proof that there is none.

The names below are the public interface. Submodules, and names that start with an
underscore, may change in any release.
"""

from .adapters.hosts import to_grid
from .adapters.options import ModelOptions
from .grid.coupling import Coupling
from .grid.errors import AcNotConverged, GridSyncError, GridSyncWarning, ModelError, NoNormalState
from .grid.model import Grid
from .grid.state import Cut, State, Verdict
from .run import run_convex_pf
from .solvers.batch import FlowResult
from .solvers.single import solve

__all__ = [
    "AcNotConverged",
    "Coupling",
    "Cut",
    "FlowResult",
    "Grid",
    "GridSyncError",
    "GridSyncWarning",
    "ModelError",
    "ModelOptions",
    "NoNormalState",
    "State",
    "Verdict",
    "run_convex_pf",
    "solve",
    "to_grid",
]
