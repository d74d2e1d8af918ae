"""pandapower's own keywords: which ones a model follows, and which ones it must mention."""

import inspect
from collections.abc import Mapping
from typing import Any

import pandapower as pp

from ...errors import ModelError, warn
from ...labels import listing

#: The options of ``rundcpp`` that shape the model, with its defaults.
CONVERSION_DEFAULTS = {
    "trafo_model": "t",
    "trafo_loading": "current",
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
}
#: Those that only ``runpp`` knows, with its defaults.
AC_DEFAULTS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "voltage_depend_loads": True,
}
#: These steer the solver of ``runpp``, and are handed on to it.
SOLVER_KEYWORDS = (
    "algorithm",
    "delta_q",
    "init",
    "init_vm_pu",
    "init_va_degree",
    "max_iteration",
    "tolerance_mva",
    "numba",
    "lightsim2grid",
)
#: What ``run_timeseries``, ``run_control`` and ``run_contingency`` hand to a run function.
HOST_KEYWORDS = {
    *inspect.signature(pp.runpp).parameters,
    *CONVERSION_DEFAULTS,
    *AC_DEFAULTS,
    *SOLVER_KEYWORDS,
    "check_each_level",
    "continue_on_divergence",
    "contingency_evaluation_function",
    "only_v_results",
    "output_writer",
    "permc_spec",
    "pf_options",
    "pf_options_nminus1",
    "progress_function",
    "raise_errors",
    "recycle",
    "run",
    "start_step",
    "tdpf_update_r_theta",
    "stop_step",
    "use_umfpack",
    "v_debug",
    "verbose",
}
_CHOICES = {
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}
_ALGORITHMS_OF_CONSTANT_POWER = ("gs", "fdbx", "fdxb")


def stored_options(net: Any) -> dict[str, Any]:
    return dict(net.get("user_pf_options") or {})


def stored_names(net: Any) -> set[str]:
    """Return the names that ``run_contingency`` may take from the net and pass to us."""
    stored = stored_options(net)
    return {*stored, *(name for each in stored.values() if isinstance(each, dict) for name in each)}


def shaping_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every option that shapes the equations, for the conversion and ``runpp`` alike."""
    options: dict[str, Any] = {n: given.get(n, value) for n, value in CONVERSION_DEFAULTS.items()}
    options["trafo3w_losses"] = str(options["trafo3w_losses"]).lower()
    for name, choices in _CHOICES.items():
        if options[name] not in choices:
            raise ModelError(f"{name}={given[name]!r} is not valid; choose from {choices}.")
    options |= {name: bool(given.get(name, value)) for name, value in AC_DEFAULTS.items()}
    options["voltage_depend_loads"] &= given.get("algorithm") not in _ALGORITHMS_OF_CONSTANT_POWER
    return options


def solver_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the options that ``runpp`` takes."""
    names = (*SOLVER_KEYWORDS, "distributed_slack", "tdpf", "tdpf_delay_s", "tdpf_update_r_theta")
    return shaping_options(given) | {name: given[name] for name in names if name in given}


def warn_of_idle_keywords(net: Any, keywords: Mapping[str, Any], like_runpp: bool) -> None:
    """Name the call's keywords that would change the result of ``runpp``, but not ours."""
    idle = {"enforce_q_lims": False, "tdpf": False} | ({} if like_runpp else AC_DEFAULTS)
    idle.pop("voltage_depend_loads", None)
    passed = [name for name in idle if name in keywords and name not in stored_names(net)]
    if told := [
        f"{name}={keywords[name]}" for name in passed if bool(keywords[name]) != idle[name]
    ]:
        cure = "" if told == ["tdpf=True"] else ' Use model="ac" for the options of runpp.'
        warn(f"This model ignores {listing(told)}, as rundcpp does.{cure}")
