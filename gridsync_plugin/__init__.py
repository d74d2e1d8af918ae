"""Convex real power flow for pandapower and PyPSA: the state, or a proof that there is none.

The names below are the public interface. Submodules, and names that start with an
underscore, may change in any release.
"""

from .adapters.files import read_case
from .adapters.hosts import to_grid
from .adapters.options import ModelOptions
from .analysis.simulation import Trajectory, simulate
from .analysis.stability import Stability, stability
from .grid.classical import ClassicalGrid
from .grid.coupling import Coupling
from .grid.errors import AcNotConverged, GridSyncError, GridSyncWarning, ModelError, NoNormalState
from .grid.loops import Cycle, cycle_basis
from .grid.model import Grid
from .grid.state import Cut, State, Verdict
from .run import run_all_normal_states, run_convex_pf
from .solvers.batch import FlowResult
from .solvers.search.all_states import normal_states
from .solvers.search.result import NormalStates
from .solvers.single import solve

__all__ = [
    "AcNotConverged",
    "ClassicalGrid",
    "Coupling",
    "Cut",
    "Cycle",
    "FlowResult",
    "Grid",
    "GridSyncError",
    "GridSyncWarning",
    "ModelError",
    "ModelOptions",
    "NoNormalState",
    "NormalStates",
    "Stability",
    "State",
    "Trajectory",
    "Verdict",
    "cycle_basis",
    "normal_states",
    "read_case",
    "run_all_normal_states",
    "run_convex_pf",
    "simulate",
    "solve",
    "stability",
    "to_grid",
]
