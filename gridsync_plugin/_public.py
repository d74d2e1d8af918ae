"""The public interface. Everything else may change in any release."""

from .adapters.files import read_case
from .adapters.hosts import to_grid
from .adapters.options import ModelOptions
from .analysis.bounds import ErrorBounds, dc_error_bounds
from .analysis.comparison import Comparison, compare_with_ac
from .analysis.flows import (
    cycle_loading_ratios,
    heavy_loading_indicator,
    helmholtz,
    resistance_distance,
)
from .analysis.margin import Margin, sync_margin
from .analysis.outages import screen_outages
from .analysis.simulation import Trajectory, simulate
from .analysis.stability import Stability, stability
from .analysis.study import study_cases
from .grid.classical import ClassicalGrid
from .grid.coupling import Coupling
from .grid.errors import AcNotConverged, GridSyncError, GridSyncWarning, ModelError, NoNormalState
from .grid.loops import Cycle, cycle_basis
from .grid.model import Grid
from .grid.state import Cut, State, Verdict
from .plotting import plot_ac_error, plot_margin, plot_network
from .run import run_all_normal_states, run_convex_pf
from .solvers.batch import FlowResult
from .solvers.search.all_states import normal_states
from .solvers.search.result import NormalStates
from .solvers.series import solve_series
from .solvers.single import solve

__all__ = [
    "AcNotConverged",
    "ClassicalGrid",
    "Comparison",
    "Coupling",
    "Cut",
    "Cycle",
    "ErrorBounds",
    "FlowResult",
    "Grid",
    "GridSyncError",
    "GridSyncWarning",
    "Margin",
    "ModelError",
    "ModelOptions",
    "NoNormalState",
    "NormalStates",
    "Stability",
    "State",
    "Trajectory",
    "Verdict",
    "compare_with_ac",
    "cycle_basis",
    "cycle_loading_ratios",
    "dc_error_bounds",
    "heavy_loading_indicator",
    "helmholtz",
    "normal_states",
    "plot_ac_error",
    "plot_margin",
    "plot_network",
    "read_case",
    "resistance_distance",
    "run_all_normal_states",
    "run_convex_pf",
    "screen_outages",
    "simulate",
    "solve",
    "solve_series",
    "stability",
    "study_cases",
    "sync_margin",
    "to_grid",
]
