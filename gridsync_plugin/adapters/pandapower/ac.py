"""pandapower's own AC power flow, run on a copy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower import idx_brch, idx_bus

from ...errors import AcNotConverged, warn
from ...labels import listing
from ...linalg.arrays import Complexes
from ...network.circuit import Circuit
from .checks import check_reactive_power
from .internals import (
    CONVERSION_DEFAULTS,
    RESULT_TABLES,
    Conversion,
    solved_branch_arrays,
    working_copy,
)

#: What may be handed on to ``runpp``, from the call or from ``net.user_pf_options``.
SOLVER_KEYWORDS = (
    "algorithm",
    "init",
    "init_vm_pu",
    "init_va_degree",
    "max_iteration",
    "tolerance_mva",
    "enforce_q_lims",
    "voltage_depend_loads",
    "numba",
    "lightsim2grid",
)
#: These would give the AC power flow other branches or another dispatch than our model has.
_NOT_FOLLOWED = [
    ("calculate_voltage_angles", False),
    ("consider_line_temperature", True),
    ("enforce_p_lims", True),
    ("neglect_open_switch_branches", True),
    ("tdpf", True),
]


def run_ac(net: Any, keywords: Mapping[str, Any], distributed_slack: bool) -> Any:
    """Return a solved copy. If the usual start fails, try the net's last results."""
    given = {**net.get("user_pf_options", {}), **keywords}
    options = {
        name: given[name] for name in (*SOLVER_KEYWORDS, *CONVERSION_DEFAULTS) if name in given
    }
    ignored = [f"{name}={given[name]}" for name, value in _NOT_FOLLOWED if given.get(name) == value]
    if given.get("distributed_slack") and "distributed_slack" not in keywords:
        ignored.append("distributed_slack=True, unless you pass it to this call,")
    if ignored:
        warn(f"Our AC run ignores {listing(ignored)} and so differs from the net's runpp.")
    # Results should not depend on whether lightsim2grid happens to be installed.
    # And for one run, compiling with numba takes far longer than it saves.
    attempts = [{"lightsim2grid": False, "numba": False, **options}]
    if net.res_bus.index.equals(net.bus.index) and net.res_bus["va_degree"].notna().any():
        attempts.append(
            attempts[0] | {"init": "results", "init_vm_pu": None, "init_va_degree": None}
        )
    for attempt in attempts:
        work = working_copy(net)
        check_reactive_power(work)
        work.update({name: net[name].copy() for name in RESULT_TABLES if name in net})
        work["user_pf_options"] = {}
        try:
            with np.errstate(all="ignore"):
                pp.runpp(work, distributed_slack=bool(distributed_slack), **attempt)
        except pp.LoadflowNotConverged:
            continue
        except (UserWarning, ValueError, ArithmeticError, NotImplementedError) as error:
            raise AcNotConverged(f"pandapower's AC power flow cannot run: {error}") from error
        return work
    raise AcNotConverged(
        "pandapower's AC power flow did not converge, and this needs its solution. Make "
        "runpp(net) converge first: lower the load, add voltage control, or raise max_iteration "
        "with set_user_pf_options. pandapower.diagnostic can find the cause."
    )


def node_voltage_pu(solved: Any, conversion: Conversion, circuit: Circuit) -> Complexes:
    """Return the complex voltage at each node. DC buses and idle helper nodes get 1."""
    bus, branch = solved_branch_arrays(solved)
    voltage_pu = np.ones(len(circuit.nodes), dtype=complex)
    # The two conversions number their buses differently, but their branches alike.
    kept = branch[conversion.is_kept("branch")].real
    for column, ends in [
        (idx_brch.F_BUS, circuit.graph.start),
        (idx_brch.T_BUS, circuit.graph.end),
    ]:
        rows = bus[kept[:, column].astype(np.intp)]
        angle = np.radians(rows[:, idx_bus.VA])
        voltage_pu[ends[: len(kept)]] = rows[:, idx_bus.VM] * np.exp(1j * angle)
    node = conversion.node_of(solved.bus.index)
    at_bus = solved.res_bus["vm_pu"] * np.exp(1j * np.radians(solved.res_bus["va_degree"]))
    voltage_pu[node[node >= 0]] = at_bus.to_numpy()[node >= 0]
    return voltage_pu


def voltage_dependent_buses(net: Any) -> Any:
    shares = net.load.filter(regex="^const_._p_percent$").to_numpy(dtype=float)
    return net.load["bus"].to_numpy()[shares.any(axis=1)]


def take_over_loads(work: Any, solved: Any) -> None:
    """Set voltage-dependent loads to what they draw in the AC solution."""
    if len(voltage_dependent_buses(work)):
        is_solved = solved.res_load["p_mw"].fillna(0).to_numpy() != 0
        work.load["p_mw"] = np.where(is_solved, solved.res_load["p_mw"], work.load["p_mw"])
        work.load["scaling"] = np.where(is_solved, 1.0, work.load["scaling"])
