"""The options that choose the model, typed once."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal, TypedDict, cast

import numpy as np

from ..errors import ModelError, warn
from ..labels import listing


class ModelOptions(TypedDict, total=False):
    """The keywords behind ``**model``, which choose the equations.

    An unknown keyword gets a warning that names the nearest known one.

    Parameters
    ----------
    model
        ``"network"``, the default, is the sine model with a node for each bus. ``"classical"`` has
        one for each machine, by Kron reduction, and always rests on the AC voltages and losses.
        ``"ac"`` is the exact AC equations; what needs a sine grid gets the one at their solution.
    voltage
        The magnitudes. ``"flat"``, the default, gives the K of the host's DC flow.
        ``"setpoint"`` puts PV buses at their set point and the others at 1 pu.
        ``"estimated"`` finds magnitudes and reactive flows from the set points, without an AC
        solve, and includes losses. ``"ac"`` takes them from the AC solution.
    losses
        Whether branches and shunts draw their real losses. The default is False.
    distributed_slack
        Whether the host's own weights share the imbalance. The default is False: the slack
        takes it all.
    enforce_q_lims
        For AC: whether a generator at its reactive limit gives up its voltage. The default is a
        pandapower net's stored option, or else False.
    run_control
        For ``model="ac"``: whether a pandapower net's controllers act. The default is False.
    voltage_band
        ``(lowest, highest)`` in pu for all buses, in place of the host's own limits.
    machines
        For the classical model: the tables or labels that are machines, such as
        ``["gen", ("sgen", 3)]``. The default is the generators and the external grids.
    xd_prime
        For the classical model: x′d per unit on 100 MVA, as one number or a mapping by machine.
        Without it, an input column of this name counts, and else an estimate from the dispatch.
    inertia
        Likewise H, in seconds on 100 MVA.
    damping
        Likewise D, per unit on 100 MVA, but 0 if it is missing.
    frequency_hz
        For the classical model: the nominal frequency. The default is ``net.f_hz``, or else 50.
    freeze_below_mw
        For the classical model: couplings weaker than this keep the flow of the operating
        point, and leave the grid. The default, 0, keeps them all.

    Examples
    --------
    >>> options = ModelOptions(voltage="estimated", distributed_slack=True)
    >>> solve("case9.m", **options).solved
    True

    References
    ----------
    Dörfler and Bullo, "Kron reduction of graphs with applications to electrical networks" (2013).

    Nishikawa and Motter, "Comparative analysis of existing models for power-grid
    synchronization" (2015), for the estimates of machine data.
    """

    model: Literal["network", "classical", "ac"]
    voltage: Literal["flat", "setpoint", "estimated", "ac"]
    losses: bool
    distributed_slack: bool
    enforce_q_lims: bool | None
    run_control: bool
    voltage_band: tuple[float, float] | None
    machines: Iterable[Hashable]
    xd_prime: float | Mapping[Any, float]
    inertia: float | Mapping[Any, float]
    damping: float | Mapping[Any, float]
    frequency_hz: float
    freeze_below_mw: float


#: The first choice is the default.
CHOICES: dict[str, tuple[Any, ...]] = {
    "model": ("network", "classical", "ac"),
    "voltage": ("flat", "setpoint", "estimated", "ac"),
    "losses": (False, True),
    "distributed_slack": (False, True),
}
_OF_AC = ("enforce_q_lims", "run_control")
_RUN_ARGUMENTS = (
    "snapshot",
    "snapshots",
    "method",
    "winding",
    "max_angle_degree",
    "max_loading_percent",
    "max_states",
    "time_limit_s",
)


def read_options(given: Mapping[str, Any], host_keywords: Collection[str] = ()) -> ModelOptions:
    """Check the options and fill in the defaults. Keywords of the host pass in silence."""
    known = ModelOptions.__annotations__
    for name in given:
        if name not in known and name not in host_keywords:
            others = [option for option in (*known, *_RUN_ARGUMENTS) if option != name]
            nearest = get_close_matches(name, others, n=1, cutoff=0)[0]
            warn(f"The option {name!r} is not known here and is ignored. Did you mean {nearest!r}?")
    options = {
        name: value
        for name, value in given.items()
        if name in CHOICES or (name in known and value is not None)
    }
    for name, choices in CHOICES.items():
        value = options.setdefault(name, choices[0])
        if not np.isscalar(value) or value not in choices:
            raise ModelError(f"{name}={value!r} is not valid; choose from {choices}.")
    for name in _OF_AC:
        if not np.isscalar(value := options.get(name, False)) or value not in (False, True):
            raise ModelError(f"{name}={value!r} is not valid; choose True or False.")
    has_ac = options["model"] != "network" or options["voltage"] == "ac"
    if options.get("enforce_q_lims") and not has_ac and "enforce_q_lims" not in host_keywords:
        warn('This model ignores enforce_q_lims=True. Use model="ac".')
    if (band := options.get("voltage_band")) is not None:
        is_pair = np.shape(band) == (2,) and all(isinstance(each, Real) for each in band)
        if not (is_pair and 0 <= band[0] < min(band[1], 2)):
            raise ModelError(f"voltage_band={band!r} is not valid; give pu, such as (0.9, 1.1).")
        if not has_ac and options["voltage"] != "estimated":
            warn('This model has no voltages to hold against voltage_band. Use model="ac".')
    threshold_mw = options.get("freeze_below_mw", 0.0)
    if not (isinstance(threshold_mw, Real) and float(threshold_mw) >= 0):
        raise ModelError(f"freeze_below_mw={threshold_mw!r} is not valid; give 0 MW or more.")
    if options["model"] == "classical":
        if (voltage := options["voltage"]) in ("setpoint", "estimated"):
            warn(
                f'The classical model rests on the AC voltages, so voltage="{voltage}" is ignored.'
            )
        options |= {"voltage": "ac", "losses": False}
    elif unused := [name for name in options if name not in (*CHOICES, *_OF_AC, "voltage_band")]:
        warn(f'{listing(unused)} counts only with model="classical", and is ignored.')
    if options["model"] == "ac":
        if (voltage := options["voltage"]) in ("setpoint", "estimated"):
            warn(f'model="ac" finds the exact voltages, so voltage="{voltage}" is ignored.')
        options["voltage"] = "estimated"  # Its start.
    if options["voltage"] == "estimated":
        options["losses"] = True
    return cast(ModelOptions, options)


def enforces_limits(options: ModelOptions) -> bool:
    return bool(options.get("enforce_q_lims")) and (
        options["model"] == "ac" or options["voltage"] == "ac"
    )
