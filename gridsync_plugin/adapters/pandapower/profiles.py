"""A pandapower net over the steps of its profiles."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...files.varying import PANDAPOWER_VARYING
from ...linalg.arrays import Floats
from ...network.model import Network
from ...network.profiles import (
    Profile,
    added_up,
    check_profiles,
    refuse_values,
    warn_of_idle_profile,
    warn_of_switched_off,
)
from . import reactive
from .checks import numbers_in
from .injections import WITHOUT_GENS, feeds_of
from .internals import Conversion
from .keywords import shaping_options
from .reading import infeed_without_gens
from .taps import TAP_NEEDS

_SET_POINTS = ("vm_pu", "vm_from_pu", "vm_to_pu", "set_vm_pu")


def checked(net: Any, profiles: Any) -> tuple[pd.Index, list[Profile]]:
    columns = {name: " ".join(both).split() for name, both in PANDAPOWER_VARYING.items()}
    steps, found = check_profiles(profiles, columns, lambda name: net[name].index)
    for each in found:
        labels = net[each.element].index
        if each.column in (*_SET_POINTS, "efficiency_percent", "cos_phi"):
            refuse_values(each, each.values <= 0, steps, labels, "It must be positive")
        if each.column in ("max_i_ka", "df"):
            refuse_values(each, each.values <= 0, steps, labels, "A rating must be positive")
        if each.column == "cos_phi":
            refuse_values(each, each.values > 1, steps, labels, "It must not exceed 1")
    return steps, found


def warn_of_idle_profiles(net: Any, profiles: Sequence[Profile]) -> None:
    warn_of_switched_off(profiles, net.get, "in_service")
    for each in profiles:
        table = net[each.element]
        if each.column == "tap_pos":
            changer = table.reindex(columns=["tap_changer_type", "tap_side", "tap_neutral"])
            steps = table.reindex(columns=["tap_step_percent", "tap_step_degree"]).astype(float)
            acts = changer.notna().all(axis=1) & steps.fillna(0).any(axis=1)
            acts |= table.get("tap_dependency_table", acts).isin([True])
            warn_of_idle_profile(each, table.index, ~acts, TAP_NEEDS)
        if (each.element, each.column) == ("gen", "p_mw"):
            warn_of_idle_profile(each, table.index, table["slack"].isin([True]), "it is a slack")


def changing_circuit(
    profiles: Sequence[Profile], net: Any, given: Mapping[str, Any]
) -> list[Profile]:
    """Return the profiles that cannot be added to one conversion."""
    keys = {
        (name, column) for name, both in PANDAPOWER_VARYING.items() for column in both[1].split()
    }
    shares = PANDAPOWER_VARYING["load"][1].split()
    has_shares = net.load.filter(shares).to_numpy().any()
    if has_shares or any(each.column in shares for each in profiles):
        keys.add(("load", "in_service"))  # A bus's shares are the mean over its loads in service.
    if "q_capability_characteristic" in net and shaping_options(given)["enforce_q_lims"]:
        keys |= {("sgen", column) for column in PANDAPOWER_VARYING["sgen"][0].split()}
    return [each for each in profiles if (each.element, each.column) in keys]


def typical_net(net: Any, fixed: Sequence[Profile], varying: Sequence[Profile]) -> Any:
    """Return a shallow copy with the values of ``fixed``, and the means of ``varying``.

    With the means, an element that is ever in use gets checked, and named if it is cut off.
    """
    net = copy.copy(net)
    for profile in fixed:
        net[profile.element] = profile.set_in(net[profile.element], profile.values[0])
    for profile in varying:
        net[profile.element] = profile.set_in(net[profile.element], profile.mean)
    return net


def over_steps(
    typical: Network,
    conversion: Conversion,
    varying: Sequence[Profile],
    steps: pd.Index,
    flat: bool,
) -> Network:
    """Widen the network of `typical_net` to all its steps."""
    count, node_count = len(steps), len(typical.circuit.nodes)

    def summed(base: Floats, of_q: bool, tables: Sequence[str] = ()) -> Floats:
        return added_up(base, list(feeds_of(conversion, varying, of_q, tables)), count)

    def repeated(values: Any) -> Floats:
        return np.broadcast_to(values, (count, node_count))

    changes: dict[str, Any] = {"set_point_pu": repeated(typical.set_point_pu)}
    if typical.scheduled_mvar is not None:
        changes["scheduled_mvar"] = infeed_mvar = summed(typical.scheduled_mvar[0], True)
        if (shares := reactive.load_shares(conversion, node_count)) is not None:
            infeed_mw = summed(infeed_without_gens(conversion)[0], False, WITHOUT_GENS)
            changes |= reactive.dependent_parts_mva(shares, infeed_mw, infeed_mvar)
    set_points = [each for each in varying if each.column in _SET_POINTS]
    if any((each.values != each.values[0]).any() for each in set_points):
        holders = reactive.voltage_holders(conversion)
        vm_pu = _holders_pu(holders, conversion, set_points)
        if flat:
            changes["rating_share"] = _rating_share(typical, holders, vm_pu)
        else:
            changes["set_point_pu"] = reactive.held_voltage_pu(holders, vm_pu, node_count)
    if rerated := [each for each in varying if each.element in ("line", "trafo")]:
        whole = np.ones((count, len(typical.circuit.edges)), order="F")
        share = changes.setdefault("rating_share", whole)
        for each in rerated:
            edges, is_kept = conversion.edges_of(
                conversion.branch_rows(each.element)[each.position]
            )
            used = numbers_in(conversion.work[each.element][each.column])[each.position]
            share[:, edges] *= (each.values / used)[:, is_kept]
    return replace(
        typical,
        scheduled_mw=summed(typical.scheduled_mw[0], False),
        slack_weight=repeated(typical.slack_weight),
        snapshots=steps,
        **changes,
    )


def _holders_pu(
    holders: pd.DataFrame, conversion: Conversion, profiles: Sequence[Profile]
) -> Floats:
    """Return the set points as steps × holders."""
    vm_pu = np.tile(holders["vm_pu"].to_numpy(), (len(profiles[0].values), 1))
    place = {label: number for number, label in enumerate(holders.index)}
    for each in profiles:
        labels = conversion.work[each.element].index[each.position]
        holder = np.array([place.get((each.element, label, each.column), -1) for label in labels])
        vm_pu[:, holder[holder >= 0]] = each.values[:, holder >= 0]
    return vm_pu


def _rating_share(typical: Network, holders: pd.DataFrame, vm_pu: Floats) -> Floats:
    """Even in its flat flow, ``rundcpp`` finds the currents at held buses from their set points."""
    ratings, graph = typical.circuit.ratings, typical.circuit.graph
    counts = np.array([label[0] in ("ext_grid", "gen", "dcline") for label in holders.index])
    held_pu = np.ones((len(vm_pu), graph.node_count), order="F")
    held_pu[:, holders["node"].to_numpy()[counts]] = vm_pu[:, counts]
    ends_pu = held_pu[:, graph.start], held_pu[:, graph.end]
    one_mw = np.ones(graph.edge_count)
    with np.errstate(invalid="ignore"):
        share = ratings.loading_percent(one_mw) / ratings.loading_percent(one_mw, None, ends_pu)
    return np.nan_to_num(share, nan=1.0, copy=False)
