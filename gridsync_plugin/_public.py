"""The public interface. Everything else may change in any release."""

from .adapters.inputs import read_case, to_grid
from .analysis.bounds import ErrorBounds, dc_error_bounds
from .analysis.comparison import Comparison, compare_with_ac
from .analysis.contingency.contingencies import Contingencies
from .analysis.contingency.outages import screen_outages
from .analysis.diagnosis.diagnose import diagnose_ac
from .analysis.diagnosis.result import AcCertificate, AcDiagnosis, AcVerdict
from .analysis.dynamics.simulation import Trajectory, simulate
from .analysis.dynamics.stability import Stability, stability
from .analysis.flows import (
    cycle_basis,
    cycle_loading_ratios,
    heavy_loading_indicator,
    helmholtz,
    resistance_distance,
)
from .analysis.margin import Margin, sync_margin
from .errors import AcNotConverged, GridSyncError, GridSyncWarning, ModelError
from .grid.classical import ClassicalGrid
from .grid.coupling import Coupling
from .grid.cycles import Cycle
from .grid.model import Grid
from .grid.normal_states import NormalStates
from .grid.state import Cut, NoNormalState, State, Verdict
from .network.options import ModelOptions
from .plotting.curves import plot_ac_error, plot_margin
from .plotting.diagnosis import plot_nose, plot_weak_buses
from .plotting.duration import plot_duration_curve
from .plotting.maps import plot_network
from .run import run_all_normal_states, run_contingencies, run_convex_pf
from .solvers.batched.result import FlowResult
from .solvers.batched.series import solve_series
from .solvers.enumeration.all_states import normal_states
from .solvers.single import solve
from .study.cases import study_cases

__all__ = [
    "AcCertificate",
    "AcDiagnosis",
    "AcNotConverged",
    "AcVerdict",
    "ClassicalGrid",
    "Comparison",
    "Contingencies",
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
    "diagnose_ac",
    "heavy_loading_indicator",
    "helmholtz",
    "normal_states",
    "plot_ac_error",
    "plot_duration_curve",
    "plot_margin",
    "plot_network",
    "plot_nose",
    "plot_weak_buses",
    "read_case",
    "resistance_distance",
    "run_all_normal_states",
    "run_contingencies",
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
