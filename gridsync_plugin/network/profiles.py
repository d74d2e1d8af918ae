"""Profiles as ``{(element, column): frame}``: checked, grouped and added up, for any host."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import ModelError, warn
from ..labels import element_name, listing, named
from ..linalg.arrays import Bools, Floats, Ints, alike_rows

FLAGS = ("in_service", "closed", "active")
#: A block of this many numbers is turned around within the processor's cache.
_CELLS_PER_BLOCK = 1 << 16
#: The most steps × nodes to hold at a time, where memory is to be spared.
VALUES_AT_ONCE = 2_000_000
_EXAMPLE = '{("load", "p_mw"): frame}, each frame with a row for each step'


@dataclass(frozen=True, eq=False)
class Profile:
    element: str
    column: str
    #: The rows of the element's table that the columns of ``values`` stand for.
    position: Ints
    #: Steps × elements. This is the user's own memory, so it is only ever read.
    values: Floats
    mean: Floats

    def part(self, rows: Ints | slice) -> Profile:
        """Return these steps, given in rising order. If they are all of them, nothing is copied."""
        if len(np.arange(len(self.values))[rows]) == len(self.values):
            return self
        values = self.values[rows]
        return replace(self, values=values, mean=values.mean(axis=0))

    def require_unchanged(self) -> None:
        if not np.allclose(_mean(self.values), self.mean, rtol=1e-9, atol=1e-12):
            raise ModelError(
                f"The profile {self.element, self.column} has changed since the run; solve again."
            )

    def set_in(self, table: pd.DataFrame, values: Floats) -> pd.DataFrame:
        """Return a copy of the element's table that holds one value for each of ours."""
        column = table.get(self.column, pd.Series(np.nan, table.index)).to_numpy(dtype=object)
        column = column.copy()
        column[self.position] = (values != 0 if self.column in FLAGS else values).tolist()
        return table.assign(**{self.column: pd.Series(column, table.index).infer_objects()})


def check_profiles(
    profiles: Any,
    columns: Mapping[str, Collection[str]],
    labels_of: Callable[[str], pd.Index],
    aliases: Mapping[str, str] | None = None,
) -> tuple[pd.Index, list[Profile]]:
    """Return the steps, and the profiles that are not empty. ``columns`` says what may vary."""
    if not isinstance(profiles, Mapping):
        raise ModelError(f"Give the profiles as {_EXAMPLE}, not as a {type(profiles).__name__}.")
    frames: dict[tuple[str, str], pd.DataFrame] = {}
    for key, frame in profiles.items():
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(frame, pd.DataFrame)):
            raise ModelError(
                f"The profiles hold {key!r}: {type(frame).__name__}. Give them as {_EXAMPLE}."
            )
        element, column = (aliases or {}).get(key[0], key[0]), key[1]
        require_known(element, columns, f"The profile {key!r} names no element that can vary")
        require_known(column, columns[element], f"The profile {key!r} cannot be followed")
        if (element, column) in frames:
            raise ModelError(f"The profiles hold the {column} of {element} twice; drop one.")
        frames[element, column] = frame
    filled = {key: frame for key, frame in frames.items() if len(frame.columns)}
    first = max(filled or frames, key=lambda key: len(frames[key]), default=None)
    if first is None or not len(steps := frames[first].index):
        raise ModelError(f"The profiles have no steps. Give them as {_EXAMPLE}.")
    for key, frame in filled.items():
        if not frame.index.equals(steps):
            raise ModelError(
                f"The profiles {key!r} and {first!r} differ in their index: "
                f"{_difference(frame.index, steps)}. Give all frames the same index."
            )
    return steps, [_profile(*key, frame, labels_of(key[0])) for key, frame in filled.items()]


def refuse_values(
    profile: Profile, is_bad: Bools, steps: pd.Index, labels: pd.Index, cure: str
) -> None:
    """Name the first cell of steps × elements that is marked."""
    if is_bad.any():
        row, place = np.unravel_index(is_bad.argmax(), is_bad.shape)
        others = f", the first of {is_bad.sum():,} such values" * bool(is_bad.sum() > 1)
        raise ModelError(
            f"The profile of {profile.column} for {profile.element} "
            f"{labels[profile.position[place]]} is {profile.values[row, place]:g} at step "
            f"{element_name(steps[row])}{others}. {cure}."
        )


def alike_steps(profiles: Sequence[Profile], steps: pd.Index) -> list[Ints]:
    """Group the steps in which these profiles agree."""
    return alike_rows(np.hstack([np.empty((len(steps), 0)), *(each.values for each in profiles)]))


def in_slices(step_count: int, node_count: int) -> list[slice]:
    size = max(VALUES_AT_ONCE // node_count, 64)
    return [slice(first, first + size) for first in range(0, step_count, size)]


def warn_of_idle_profile(profile: Profile, labels: pd.Index, is_idle: Any, cause: str) -> None:
    """``labels`` and ``is_idle`` are by row of the element's table."""
    if len(idle := labels[profile.position[np.asarray(is_idle)[profile.position]]]):
        elements = named(profile.element, idle)
        warn(f"The profile of {profile.column} has no effect on {elements}: {cause}.")


def warn_of_switched_off(
    profiles: Sequence[Profile], table_of: Callable[[str], pd.DataFrame], flag: str
) -> None:
    """Name the elements whose ``flag`` is off, and that no profile switches on."""
    switched = {each.element: each.position for each in profiles if each.column == flag}
    for each in profiles:
        if each.column != flag and flag in (table := table_of(each.element)):
            is_off = ~table[flag].to_numpy(dtype=bool)
            is_off[switched.get(each.element, [])] = False
            # A profile of a whole table is bound to include what is out of service.
            if len(each.position) < len(table) or is_off.all():
                warn_of_idle_profile(each, table.index, is_off, "it is out of service")


@dataclass(frozen=True, eq=False)
class Feed:
    """Each column of ``values`` adds ``weight`` times its rise over ``reference`` to its node."""

    node: Ints
    weight: Floats
    values: Floats
    reference: Floats


def added_up(base: Floats, feeds: Sequence[Feed], step_count: int) -> Floats:
    """Return steps × nodes, with the steps side by side in memory. No frame is copied whole."""
    by_node = np.empty((len(base), step_count))
    if not feeds:
        by_node[:] = base[:, None]
        return by_node.T
    node, weight, reference = (
        np.concatenate([getattr(feed, name) for feed in feeds])
        for name in ("node", "weight", "reference")
    )
    used = np.flatnonzero((weight != 0) & (node >= 0))
    matrix = sparse.csr_array((weight[used], (node[used], used)), shape=(len(base), len(node)))
    # A last row of ones carries what does not vary.
    constant = sparse.csr_array((base - matrix @ reference)[:, None])
    matrix = sparse.hstack([matrix, constant], format="csr")
    width = min(max(_CELLS_PER_BLOCK // len(node), 40), step_count)
    block, ends = np.ones((len(node) + 1, width)), np.cumsum([len(feed.node) for feed in feeds])
    for first in [*range(0, step_count - width, width), step_count - width]:
        steps = slice(first, first + width)
        for feed, end in zip(feeds, ends, strict=True):
            block[end - len(feed.node) : end] = feed.values[steps].T
        by_node[:, steps] = matrix @ block
    return by_node.T


def require_known(name: Any, known: Collection[str], complaint: str) -> None:
    if name not in known:
        nearest = get_close_matches(str(name), list(known), n=1)
        hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
        raise ModelError(f"{complaint}. {hint}Choose from {', '.join(known)}.")


def _difference(index: pd.Index, steps: pd.Index) -> str:
    if len(index) != len(steps):
        return f"{len(index):,} steps against {len(steps):,}"
    pairs = (pair for pair in zip(index, steps, strict=True) if pair[0] != pair[1])
    return "{!r} against {!r}".format(*next(pairs, (index.dtype, steps.dtype)))


def _profile(element: str, column: str, frame: pd.DataFrame, labels: pd.Index) -> Profile:
    def named(which: Any) -> str:
        return listing(frame.columns[which], lambda label: f"{element} {label}")

    if not labels.is_unique:
        raise ModelError(f"{element} {labels[labels.duplicated()][0]} appears more than once.")
    position = labels.get_indexer(frame.columns.to_flat_index())
    if (position < 0).any() and (as_text := labels.astype(str)).is_unique:
        # A CSV file turns the index 3 into "3", or the name "3" into 3.
        position = as_text.get_indexer(frame.columns.to_flat_index().astype(str))
    if (position < 0).any() and (in_any_case := labels.astype(str).str.casefold()).is_unique:
        position = in_any_case.get_indexer(frame.columns.to_flat_index().astype(str).str.casefold())
    if (position < 0).any():
        raise ModelError(
            f"The profile of {column} names {named(position < 0)}, which does not exist. "
            "Label its columns as the network's table does, or drop that column."
        )
    if (is_repeat := pd.Index(position).duplicated()).any():
        raise ModelError(f"The profile of {column} names {named(is_repeat)} twice; drop one.")
    kinds = np.array([dtype.kind for dtype in frame.dtypes])
    if (is_unreal := np.isin(kinds, list("cmM"))).any():
        raise ModelError(f"The profile of {column} for {named(is_unreal)} must hold real numbers.")
    if not np.isin(kinds, list("biuf")).all():
        frame = frame.apply(pd.to_numeric, errors="coerce")
    values = frame.to_numpy(dtype=float)
    profile, steps = Profile(element, column, position, values, _mean(values)), frame.index
    if not np.isfinite(profile.mean).all():
        refuse_values(profile, ~np.isfinite(values), steps, labels, "Fill the gap with a number")
    if column in FLAGS:
        refuse_values(profile, (values != 0) & (values != 1), steps, labels, "Use True or False")
    return profile


@np.errstate(invalid="ignore")
def _mean(values: Floats) -> Floats:
    return np.einsum("ij->j", values) / len(values)
