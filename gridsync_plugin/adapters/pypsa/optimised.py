"""Tells when the set points are not the dispatch that the optimiser found."""

import numpy as np

from ...errors import warn
from ...labels import named
from ...linalg.arrays import Bools
from .dispatch import MULTI_PORTS, Port, port_output_mw, set_points
from .tables import View

_CURE = (
    "To study an optimised dispatch, run gridsync straight after n.optimize(); n.lpf() and "
    "n.pf() overwrite it, unless n.optimize.fix_optimal_dispatch() comes first."
)


def warn_of_missing_dispatch(
    view: View, ports: dict[tuple[str, str], Port], is_slack: Bools
) -> None:
    generators, was_optimised = ports["Generator", "p"], view.was_optimised
    if not generators.power_mw.any() and ports["Load", "p"].power_mw.any():
        table = view.static("Generator")
        is_idle = (generators.sign != 0) & ~is_slack & table["p_set"].isna()
        is_idle &= np.isnan(view.series("Generator", "p_set")).all(axis=0) | (not was_optimised)
        if (is_idle & ((table["p_nom"] > 0) | table["p_nom_extendable"] | was_optimised)).any():
            warn(f"No generator has a set point, so the slack supplies everything. {_CURE}")
            return
    if not was_optimised:
        return
    unset = []
    for name in filter(view.has, ("Generator", "StorageUnit", "Store", *MULTI_PORTS)):
        is_lost = np.isnan(view.series(name, "p_set")).any(axis=0) & view.varies("Bus", "v_mag_pu")
        is_lost &= view.active(name) & (~is_slack if name == "Generator" else True)
        unset += [named(name, view.static(name).index[is_lost])] * bool(is_lost.any())
    if unset:
        warn(
            "The network was optimised, but without a p_set these count as 0 MW: "
            f"{'; '.join(unset)}. {_CURE}"
        )


def warn_of_rated_set_points(view: View) -> None:
    """``fix_optimal_dispatch`` takes ``p0`` as the set point, though that holds ``rate0``."""
    name = "Process"
    if not (view.has(name) and view.varies(name, "p") and view.varies(name, "p_set")):
        return
    set_mw, found_mw = set_points(view, name, "p_set"), np.nan_to_num(view.series(name, "p"))
    drawn_mw = -port_output_mw(view, name, 0, found_mw, view.active(name))
    is_doubled = (np.isclose(set_mw, drawn_mw) & ~np.isclose(set_mw, found_mw)).any(axis=0)
    if (is_doubled := is_doubled & view.active(name)).any():
        warn(
            f"The p_set of {named(name, view.static(name).index[is_doubled])} is its optimised "
            "p0, so rate0 counts twice, as in lpf. After fix_optimal_dispatch(), set "
            'n.c["Process"].dynamic["p_set"] = n.c["Process"].dynamic["p"].'
        )
