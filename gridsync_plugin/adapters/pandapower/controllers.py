"""A net's controllers: as profiles, as `Controls` for the batch, or run by pandapower itself."""

import copy
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from pandapower import control
from pandapower.control.controller.DERController import DERController
from pandapower.timeseries import DFData

from ...errors import ModelError, warn
from ...files.varying import PANDAPOWER_VARYING
from ...labels import listing, named
from ...linalg.arrays import Complexes, Floats, Ints
from ...network.controls import Controls, InverterControl, TapControl
from ...network.profiles import Profile
from .ac import run_controllers
from .checks import numbers_in
from .internals import Conversion, detached, transformer_branches
from .reactive import load_shares
from .reading import pi_data
from .taps import TAP_NEEDS

_TAP_CHANGERS = (control.DiscreteTapControl, control.ContinuousTapControl)
#: These curves have no memory, and treat each element alike.
_PLAIN_CURVES = re.compile("QModel(ConstQ|Cosphi(P|PQ|Sn|PCurve|VCurve)|QVCurve)")
#: A transformer's data are smooth in the tap, so this many positions give them to rounding.
_TAP_SAMPLES = 12


class NotInBatch(Exception):
    """A controller needs pandapower's own loop."""


def in_service(net: Any) -> pd.DataFrame:
    table = net.get("controller", pd.DataFrame(columns=["object", "in_service", "order", "level"]))
    if not len(table):
        return table
    return table[table["in_service"].to_numpy(dtype=bool)].sort_values("order", kind="stable")


def is_profile(controller: Any) -> bool:
    return type(controller) is control.ConstControl


def warn_of_idle(net: Any, has_steps: bool, runs_others: bool, cure: str) -> None:
    """A ``ConstControl`` has nothing to do in a single run."""
    idle = [
        f"{index} ({type(each).__name__})"
        for index, each in in_service(net)["object"].items()
        if (has_steps and each.data_source is not None if is_profile(each) else not runs_others)
    ]
    if idle:
        warn(f"The net's controller {listing(idle, str)} is not run. {cure}")


def warn_of_blind(net: Any) -> None:
    """For a model without voltages inside pandapower's control loop."""
    if not all(map(is_profile, in_service(net)["object"])):
        warn(
            "This model has no voltages, so a controller that reads them acts blindly, and may "
            'drive a tap to its stop. Use run=run_ac_pf, or voltage="estimated".'
        )


def own_profiles(net: Any, runs_others: bool) -> dict[tuple[str, str], pd.DataFrame]:
    """Return what the ``ConstControl``s would set. Raises `NotInBatch`."""
    parts: dict[tuple[str, str], list[pd.DataFrame]] = {}
    controllers = in_service(net)["object"]
    for each in filter(is_profile, controllers):
        if each.data_source is not None:
            if each.variable not in " ".join(PANDAPOWER_VARYING.get(each.element, ())).split():
                raise NotInBatch
            frame = _frame_of(each, each.profile_name, each.scale_factor)
            parts.setdefault((each.element, each.variable), []).append(frame)
    frames = {key: pd.concat(own, axis=1) if len(own) > 1 else own[0] for key, own in parts.items()}
    for each in controllers if runs_others else ():
        if type(each) is not DERController or (key := (each.element, "p_mw")) not in frames:
            continue
        if len(held := frames[key].columns.intersection(each.element_index)):
            warn(
                f"As in run_timeseries, the DERController of {named(each.element, held)} "
                "undoes what a ConstControl sets p_mw to. Give it that profile as p_profile."
            )
            frames[key] = frames[key].drop(columns=held)
    # Of two that set one value, the later counts.
    return {
        key: frame if frame.columns.is_unique else frame.loc[:, ~frame.columns.duplicated("last")]
        for key, frame in frames.items()
    }


def own_steps(net: Any) -> pd.Index:
    for each in in_service(net)["object"]:
        if (source := getattr(each, "data_source", None)) is not None:
            is_frame = isinstance(source, DFData)
            return source.df.index if is_frame else pd.RangeIndex(source.get_time_steps_len())
    raise ModelError(
        "Give either profiles, or injections by node: no controller has a data_source."
    )


def _frame_of(controller: Any, names: Any, scale: Any) -> pd.DataFrame:
    source, labels = controller.data_source, np.atleast_1d(controller.element_index)
    if type(source) is not DFData or names is None:
        raise NotInBatch
    names = pd.Index(list(names) if pd.api.types.is_list_like(names) else [names] * len(labels))
    if len(lacking := names.difference(source.df.columns)) or len(names) != len(labels):
        raise ModelError(
            f"Controller {controller.index} needs a column of its data_source for each element"
            f"{f', but {listing(lacking, repr)} is missing' * bool(len(lacking))}."
        )
    frame = source.df if names.equals(source.df.columns) else source.df[names]
    frame = pd.DataFrame(frame.to_numpy(), frame.index, labels, copy=False)
    return frame if np.all(scale == 1) else frame * scale


def read_controls(
    net: Any, conversion: Conversion, varying: Sequence[Profile], steps: pd.Index | None
) -> Controls | None:
    """Raises `NotInBatch`. ``net`` has the values that the network's schedule starts from."""
    members: list[Any] = []
    labels: list[tuple[str, Hashable, str]] = []
    columns, count = [], 1 if steps is None else len(steps)
    given = {(each.element, each.column): each for each in varying}
    for each, level in in_service(net)[["object", "level"]].to_numpy():
        if is_profile(each):
            continue
        if np.ndim(level) or type(each) not in (*_TAP_CHANGERS, DERController):
            raise NotInBatch
        index = pd.Index(np.atleast_1d(each.element_index))
        if len(unknown := index.difference(net[each.element].index)):
            raise ModelError(
                f"Controller {each.index} acts on {named(each.element, unknown)}, which does not "
                "exist. Drop the controller."
            )
        is_tap = type(each) in _TAP_CHANGERS
        read = _tap_control if is_tap else _inverter_control
        if (member := read(each, level, net, conversion, index)) is None:
            continue
        if given.keys() & {(each.element, "scaling"), (each.element, "in_service")}:
            raise NotInBatch
        members.append(member)
        for column in ["tap_pos"] if is_tap else ["p_mw", "q_mvar"]:
            labels += [(each.element, label, column) for label in index]
            rows = net[each.element].index.get_indexer(index)
            values = np.tile(numbers_in(net[each.element][column])[rows], (count, 3, 1))
            values[1:, 0] = np.nan
            if profile := given.get((each.element, column)):
                at = pd.Index(profile.position).get_indexer(rows)
                values[..., at >= 0] = profile.values[:, None, at[at >= 0]]
            has_profile = column == "p_mw" and each.data_source and each.p_profile is not None
            if has_profile and steps is not None:
                values[:, 2] = _available_mw(each, steps)
            columns.append(values)
    if len(set(labels)) < len(labels):
        raise NotInBatch
    if not members:
        return None
    by_snapshot = np.concatenate(columns, axis=2)
    return Controls(members, labels, by_snapshot, by_snapshot[0, 0].copy())


def _available_mw(inverter: Any, steps: pd.Index) -> Floats:
    frame = _frame_of(
        inverter, inverter.p_profile, inverter.profile_scale * inverter.pq_simultaneity_factor
    )
    frame = frame if frame.index.equals(steps) else frame.reindex(steps)
    if frame.isna().any(axis=None):
        raise ModelError(
            f"The p_profile of controller {inverter.index} lacks some steps; fill them in."
        )
    if not inverter.ts_absolute:
        raise NotInBatch
    return frame.to_numpy(dtype=float)


def _inverter_control(
    inverter: Any, level: float, net: Any, conversion: Conversion, index: pd.Index
) -> InverterControl | None:
    name, model = inverter.element, inverter.q_model
    table, rows = net[name].loc[index], net[name].index.get_indexer(index)
    node, rated_mva = conversion.node_of(table["bus"]), np.asarray(inverter.sn_mva, dtype=float)
    if not (rated_mva > 0).all():
        raise ModelError(
            f"Controller {inverter.index} needs a positive sn_mva for {named(name, index)}."
        )
    is_plain: Any = type(model).__module__.startswith("pandapower.")
    is_plain &= _PLAIN_CURVES.fullmatch(type(model).__name__) is not None
    is_plain &= all(np.ndim(value) == 0 for value in getattr(model, "__dict__", {}).values())
    is_plain &= inverter.pqv_area is None and np.isnan(inverter.saturate_sn_mva).all()
    is_plain &= name in ("sgen", "load", "storage") and (node >= 0).all()
    is_limited = conversion.options["enforce_p_lims"] or conversion.options["enforce_q_lims"]
    is_plain &= not (
        is_limited and table.filter(regex="^(min|max)_[pq]_|^reactive_cap").fillna(0).any(axis=None)
    )
    shares = load_shares(conversion, len(conversion.ppci["bus"]))
    if not is_plain or (shares is not None and shares[..., node].any()):
        raise NotInBatch
    weight = numbers_in(table["scaling"]) * conversion.is_supplied(name)[rows]
    return InverterControl(
        level,
        node,
        weight[:, None] * (1 if name == "sgen" else -1),
        rated_mva[:, None],
        partial(_reactive_share, model),
        inverter.damping_coef,
        (inverter.max_p_error, inverter.max_q_error),
    )


def _reactive_share(model: Any, voltage_pu: Floats, power_pu: Floats) -> Floats:
    return np.broadcast_to(model.step(vm_pu=voltage_pu, p_pu=power_pu), voltage_pu.shape)


def _tap_control(
    changer: Any, level: float, net: Any, conversion: Conversion, index: pd.Index
) -> TapControl | None:
    name, changer = changer.element, copy.copy(changer)
    table = net[name].loc[index]
    node = conversion.node_of(table[f"{changer.side}_bus"])
    changer.initialize_control(net)
    if changer.nothing_to_do(net) or (node < 0).all():
        return None
    taps = table[["tap_min", "tap_max", "tap_pos", "tap_step_percent"]].to_numpy(dtype=float)
    if np.isnan(taps).any():
        raise ModelError(
            f"Controller {changer.index} needs tap_min, tap_max, tap_pos and tap_step_percent of "
            f"{named(name, index)}. Fill them in, or take it out of service."
        )
    lowest, highest, position, step_percent = taps.T[..., None]
    is_plain = np.all(changer.controlled) and getattr(changer, "check_tap_bounds", True)
    is_plain &= (node >= 0).all()
    is_plain &= ((lowest <= position) & (position <= highest) & (lowest < highest)).all()
    if not is_plain or table.filter(["tap_dependency_table"]).isin([True]).any(axis=None):
        raise NotInBatch

    def column(values: Any) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=float), len(index))[:, None]

    if type(changer) is control.DiscreteTapControl:
        set_pu, gain = None, 0 * lowest
        low_pu, high_pu = column(changer.vm_lower_pu), column(changer.vm_upper_pu)
    else:
        set_pu, gain = column(changer.vm_set_pu), 100 / step_percent / column(changer.t_nom)
        low_pu, high_pu = set_pu / (1 + changer.tol), set_pu / (1 - changer.tol)
    direction = column(changer.tap_side_coeff * changer.tap_sign)
    branches = _tapped_branches(conversion, name, index, lowest, highest)
    return TapControl(
        level, node, direction, lowest, highest, low_pu, high_pu, set_pu, gain, *branches
    )


def _tapped_branches(
    conversion: Conversion, name: str, index: pd.Index, lowest: Floats, highest: Floats
) -> tuple[Ints, Ints, Complexes]:
    """Let pandapower convert a copy of each transformer at each sampled position."""
    places = chebyshev.chebpts1(_TAP_SAMPLES)
    copies = conversion.work[name].loc[np.tile(index, _TAP_SAMPLES)].reset_index(drop=True)
    copies["tap_pos"] = ((lowest + highest + places * (highest - lowest)) / 2).T.ravel()
    branch = transformer_branches(conversion, name, copies)
    data = np.vstack(pi_data(branch, conversion.ppci["baseMVA"]))
    data = data.reshape(7, -1, _TAP_SAMPLES, len(index))
    samples = data.transpose(2, 0, 1, 3).reshape(_TAP_SAMPLES, -1)
    coefficients = chebyshev.chebfit(places, samples, _TAP_SAMPLES - 1)
    if not (np.abs(coefficients[-2:]) <= 1e-10 * np.abs(samples).max(axis=0) + 1e-15).all():
        raise NotInBatch
    if (samples == samples[0]).all():
        warn(f"The controller of {named(name, index)} has no effect: {TAP_NEEDS}.")
    table = conversion.work[name].index
    rows = conversion.branch_rows(name).reshape(-1, len(table))[:, table.get_indexer(index)].ravel()
    edges, is_kept = conversion.edges_of(rows)
    owner = np.resize(np.arange(len(index)), len(rows))[is_kept]
    return edges, owner, coefficients.reshape(_TAP_SAMPLES, 7, -1)[..., is_kept]


def stepped_by_host(
    net: Any,
    options: Mapping[str, Any],
    profiles: Sequence[Profile],
    steps: pd.Index | None,
    runs: tuple[bool, bool],
) -> Iterator[tuple[Any, bool]]:
    """Yield the net after pandapower's own loop in each step, and whether that came to rest.

    ``runs`` tells whether the ``ConstControl``s run, and whether the others do.
    """
    work = copy.deepcopy(net)
    is_run = [runs[not is_profile(each)] for each in work.controller["object"]]
    work.controller["in_service"] &= np.array(is_run, dtype=bool)
    for row, step in enumerate([None] if steps is None else steps):
        for profile in profiles:
            work[profile.element] = profile.set_in(work[profile.element], profile.values[row])
        ordered = control.get_controller_order(work, work.controller)[1]
        for each, _ in chain(*ordered) if steps is not None else ():
            each.time_step(work, step)
        is_settled = not runs[1] or run_controllers(work, options)
        yield detached(work), is_settled
