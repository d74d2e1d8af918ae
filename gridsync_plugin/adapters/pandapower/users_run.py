"""``runpp`` as its user would call it, the other ways to call it, and its own Ybus and Sbus."""

import copy
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeSbus import makeSbus
from scipy import sparse

from ...labels import listing
from ...linalg.arrays import Complexes, Floats
from ...linalg.graph import Graph
from ...network.host import AcRun, HostEquations, Recipe
from ...network.model import Network
from .ac import STARTS, node_voltage_pu, runpp_as_the_user, runpp_on_copy
from .internals import newton_arrays
from .keywords import stored_options

_NO_START = {"init": "auto", "init_vm_pu": None, "init_va_degree": None}


def users_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return what the user would give ``runpp``, of the keywords that we were given."""
    call = {name: True for name in ("distributed_slack", "run_control") if keywords.get(name)}
    limits = keywords.get("enforce_q_lims")
    return call if limits is None else call | {"enforce_q_lims": limits}


def users_run(net: Any, network: Network, keywords: Mapping[str, Any]) -> AcRun:
    try:
        solved = runpp_as_the_user(net, keywords)
    except ControllerNotConverged:
        return AcRun(None, "does not bring the controllers to rest")
    except (pp.LoadflowNotConverged, NetCalculationNotConverged):
        return AcRun(None, "does not converge")
    except Exception as error:
        return AcRun.stopped_by(error)
    voltage_pu = node_voltage_pu(solved, network.origin.conversion, network.circuit)
    return AcRun.ending_at(voltage_pu)


def cheap_recipes(net: Any, call: Mapping[str, Any]) -> Iterator[Recipe]:
    tries: list[dict[str, Any]] = [{"lightsim2grid": False}] * bool(find_spec("lightsim2grid"))
    tries += [{"max_iteration": 50}, {"init": "flat"}, {"init": "dc"}]
    tries += [{"init": "flat", "max_iteration": 50}, {"algorithm": "nr", "init": "auto"}]
    for options in tries:
        # A default does not overrule a stored option, and a start excludes the others.
        stored = [name for name in stored_options(net) if name in STARTS and "init" in options]
        stored += ["algorithm"] * ("algorithm" in options and "algorithm" in stored_options(net))
        if stored or "algorithm" not in options:
            without = f", without {listing(stored)} in net.user_pf_options," * bool(stored)
            starts = _NO_START if "init" in options else {}
            yield Recipe(f"runpp(net{_as_typed({**options, **call})}){without}", starts | options)


def start_recipes(
    net: Any, call: Mapping[str, Any], voltage: pd.DataFrame, rounding_mva: float
) -> Iterator[Recipe]:
    """Open ends and star points take no start from the user. DC angles reach those too."""
    stored, opening = stored_options(net), "Run"
    if stored.get("init", "auto") != "auto":
        opening = "Drop init from net.user_pf_options, and run"
    # In spite of its name, the tolerance is in per unit.
    patience = {"max_iteration": 50, "tolerance_mva": float(f"{rounding_mva / net.sn_mva:.2g}")}
    if patience["tolerance_mva"] <= stored.get("tolerance_mva", 1e-8):
        del patience["tolerance_mva"]
    # Given a Series, runpp fails on a net with a trafo3w or an xward.
    magnitudes = "list(d.voltage.vm_pu.fillna(1))"
    angles = {"list(d.voltage.va_degree.fillna(0))": list(voltage["va_degree"].fillna(0))}
    extras: list[dict[str, Any]] = [{}, patience]
    extras += [patience | {"lightsim2grid": False}] * bool(find_spec("lightsim2grid"))
    for extra, (shown, va_degree) in product(extras, [*angles.items(), ('"dc"', "dc")]):
        told = _as_typed({**extra, **call})
        text = f"{opening} runpp(net, init_vm_pu={magnitudes}, init_va_degree={shown}{told})"
        start = {"init_vm_pu": list(voltage["vm_pu"].fillna(1)), "init_va_degree": va_degree}
        yield Recipe(text, _NO_START | start | extra, voltage, "tolerance_mva" in extra)


def own_equations(net: Any, options: Mapping[str, Any], graph: Graph) -> HostEquations | None:
    """Run zero iterations to get Ybus and Sbus."""
    no_steps = {"algorithm": "nr", "max_iteration": 0, "init": "flat", "lightsim2grid": False}
    # A limit would pin its generator, and an infinite one makes its Q NaN. Those of sgens count.
    net = copy.copy(net)
    for name in ("gen", "dcline"):
        blanks = dict.fromkeys(net[name].filter(regex="^m(in|ax)_q_"), np.nan)
        net[name] = net[name].assign(**blanks, reactive_capability_curve=False)
    arrays = newton_arrays(runpp_on_copy(net, {**options, **_NO_START, **no_steps}, may_fail=True))
    if "Sbus" not in arrays or len(arrays["branch"]) != graph.edge_count:
        return None
    # Each node's row in the host's arrays, which order their branches as we do.
    row = np.full(graph.node_count, -1)
    row[graph.start], row[graph.end] = arrays["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T
    bus, base_mva, nodes = arrays["bus"], arrays["baseMVA"], np.flatnonzero(row >= 0)
    pick = sparse.csr_array((np.ones(len(nodes)), (nodes, row[nodes])), (len(row), len(bus)))
    kind = np.where(row >= 0, bus[row, idx_bus.BUS_TYPE], idx_bus.NONE)

    def schedule(magnitude_pu: Floats) -> Complexes:
        at_voltage = makeSbus(base_mva, bus, arrays["gen"], pick.T @ magnitude_pu)
        power_mva = pick @ (base_mva * at_voltage)
        power_mva.real[kind > idx_bus.PV] = np.nan
        power_mva.imag[kind != idx_bus.PQ] = np.nan
        return power_mva

    return HostEquations(
        ybus=pick @ sparse.csr_array(base_mva * arrays["Ybus"]) @ pick.T,
        schedule=schedule,
        set_point_pu=np.where(
            np.isin(kind, [idx_bus.PV, idx_bus.REF]), np.abs(arrays["V"][row]), np.nan
        ),
        fixed_angle=np.where(kind == idx_bus.REF, np.angle(arrays["V"][row]), np.nan),
    )


def _as_typed(keywords: Mapping[str, Any]) -> str:
    return "".join(f", {name}={value!r}" for name, value in keywords.items()).replace("'", '"')
