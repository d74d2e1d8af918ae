"""The public interface. Everything else may change in any release."""

from .analysis.bounds import ErrorBounds
from .analysis.comparison import Comparison
from .analysis.contingency.contingencies import Contingencies
from .analysis.diagnosis.result import AcCertificate, AcDiagnosis, AcVerdict
from .analysis.dynamics.simulation import simulate
from .analysis.dynamics.stability import Stability
from .analysis.dynamics.trajectory import Trajectory
from .analysis.flow_result import FlowResult
from .analysis.margin import Margin
from .api.ac import compare_with_ac, diagnose_ac
from .api.analyses import critical_clearing_times, dc_error_bounds, stability, sync_margin
from .api.contingencies import run_contingencies, screen_outages
from .api.flow import run_ac_pf, run_convex_pf, solve, solve_series
from .api.flows import (
    cycle_basis,
    cycle_loading_ratios,
    heavy_loading_indicator,
    helmholtz,
    resistance_distance,
)
from .api.inputs import read_case, to_grid
from .api.states import normal_states, run_all_normal_states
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
from .plotting.swing import plot_swing
from .plotting.voltages import plot_voltage_profile
from .study.cases import study_cases
