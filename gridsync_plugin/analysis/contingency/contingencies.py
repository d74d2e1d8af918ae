"""Every outage in every snapshot, summed up for a planner."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...grid.html import Printed, html_table
from ...grid.model import Grid
from ...grid.state import Verdict
from ...labels import Names, at_snapshot, counted, listing, outage_name
from ...linalg.arrays import Floats, Ints
from ...network.batch import Batch, Method, Outage
from ...network.host import ContingencyTables, Host
from ...network.solution import Solution, reactive_remark
from ...parallel import Executor
from .extremes import SEVERITY, Extremes, Watched, find_extremes, warn_of_outages
from .islanding import with_dead_nodes
from .listing import Outages, listed_outages


@dataclass(frozen=True, eq=False, repr=False)
class Contingencies(Printed):
    """The loading under outages. Scenarios without a state add nothing to the loadings.

    Attributes
    ----------
    branches
        By edge: ``loading_percent``, the highest with nothing out; ``max_loading_percent``, the
        highest under any outage; and the ``cause`` and ``snapshot`` of that.
    outages
        By outage: its worst ``verdict``, ``max_loading_percent``, its number of ``overloads``,
        and ``cut_off_mw``, the most net power that it leaves without a slack.
    violations
        A row for each ``snapshot``, ``outage`` and ``edge`` whose ``loading_percent`` is over
        the limit.
    message
        The outcome in words.
    """

    branches: pd.DataFrame
    outages: pd.DataFrame
    violations: pd.DataFrame
    message: str
    #: Internal, for maps. Where branches come and go, it is the grid that has the most.
    grid: Grid

    def _html_tables(self) -> list[str]:
        name, by = self.grid.topology.names.edge, "max_loading_percent"
        branches = html_table("Most loaded", self.branches, name, by)
        return [branches, html_table("Outages by their highest loading", self.outages, by=by)]


@dataclass(frozen=True, eq=False)
class _Found:
    """The frames of one batch."""

    elements: pd.DataFrame
    outages: pd.DataFrame
    violations: pd.DataFrame
    nodes: pd.DataFrame
    by_snapshot: pd.DataFrame


def analyse(
    intact: Sequence[Solution],
    outages: Outages | None,
    method: Method,
    executor: Executor | None,
    host: Host | None = None,
) -> tuple[Contingencies, ContingencyTables]:
    """Take out each outage from each of the solved snapshots."""
    grids = [solution.batch.grid for solution in intact]
    edges = grids[0].edges.append([grid.edges for grid in grids[1:]]).unique()
    names = grids[0].topology.names
    is_idle = host.has_branch if host else lambda _: False
    listed = {label: legs for label, legs in listed_outages(edges, names, outages, is_idle) if legs}
    parts = [_blank_extremes(solution, listed, host) for solution in intact]
    find_extremes(parts, method, executor)
    found = list(map(_frames_of, intact, parts))

    labels, whole = _flat(listed), [label for label in names.edges_of if label not in edges]
    by_outage = _combined(
        [each.outages for each in found], dict.fromkeys(found[0].outages, "max") | {"factor": "min"}
    ).reindex(range(len(labels)))
    violations = pd.concat([each.violations for each in found], ignore_index=True)
    overloads = np.bincount(violations["outage"], minlength=len(labels))
    violations["outage"] = labels[violations["outage"].to_numpy()]
    elements = _worst_elements([each.elements for each in found])
    elements["cause"] = _flat([*labels, None])[elements["cause"].to_numpy()]
    overloading = set(labels[overloads > 0])
    elements["causes_overloading"] = [label in overloading for label in elements.index]
    table = pd.DataFrame(
        {
            "verdict": np.array(SEVERITY, dtype=object)[by_outage["severity"].to_numpy(int)],
            "max_loading_percent": by_outage["max_loading_percent"].to_numpy(),
            "overloads": overloads,
            "cut_off_mw": by_outage["cut_off_mw"].to_numpy(),
            "factor": by_outage["factor"].to_numpy(),
        },
        _outage_index(labels, edges, set(whole)),
    ).astype({"verdict": object})
    warn_of_outages(labels[by_outage["is_doubtful"].to_numpy(bool)], outage_name)

    columns = ["loading_percent", "max_loading_percent", "cause", "snapshot"]
    branches = elements.iloc[elements.index.get_indexer(_flat_index(edges))][columns].set_axis(
        edges
    )
    count = sum(len(solution.verdicts) for solution in intact)
    message = "\n".join(
        filter(None, [_message(branches, table, names, count), reactive_remark(intact)])
    )
    fullest = max(grids, key=lambda grid: len(grid.edges))
    result = Contingencies(branches, table, violations, message, fullest)
    nodes = pd.concat([each.nodes for each in found]).groupby(level=0, sort=False)
    by_node = nodes.agg({"max_vm_pu": "max", "min_vm_pu": "min"})
    return result, ContingencyTables(elements, by_node, [each.by_snapshot for each in found], names)


def _blank_extremes(
    intact: Solution, listed: dict[Hashable, list[Hashable]], host: Host | None
) -> Extremes:
    batch, grid = intact.batch, intact.batch.grid
    if batch.controls:  # Each outage finds them as they stand.
        batch = replace(batch, controls=batch.controls.starting_from(intact.settings))
    position = {label: number for number, label in enumerate(grid.edges)}

    def numbers_of(labels: Iterable[Hashable]) -> tuple[int, ...]:
        return tuple(position[label] for label in labels if label in position)

    outages = with_dead_nodes(grid.topology, list(map(numbers_of, listed.values())))
    legs_of = grid.topology.names.edges_of.items()
    groups = {label: np.array(at) for label, legs in legs_of if (at := numbers_of(legs))}
    limit_percent = np.full(len(grid.edges), host.limits_percent(grid.edges) if host else 100.0)
    # A branch that is not yet or no longer built cannot fail.
    order = np.flatnonzero([len(outage.edges) for outage in outages])
    return Extremes(batch, outages, order, Watched(limit_percent, groups))


def _frames_of(intact: Solution, extremes: Extremes) -> _Found:
    batch = intact.batch
    grid = intact.batch.grid
    outages = extremes.outages
    found = extremes.by_outage
    groups = extremes.watched.groups if extremes.watched else {}
    is_bus = np.array([not grid.topology.names.is_helper(node) for node in grid.nodes])
    has_dead_buses = np.array([is_bus[outage.dead_nodes].any() for outage in outages], dtype=bool)
    snapshots = _flat([*(batch.snapshots if batch.has_labels else [grid.snapshot]), None])
    is_seen = extremes.scenario >= 0
    row, cause = np.full((2, len(is_seen)), -1)
    row[is_seen], cause[is_seen] = extremes.split(extremes.scenario[is_seen])
    intact_percent = np.fmax.reduce(intact.loading_percent(), axis=0)
    elements = {
        "loading_percent": np.append(intact_percent, np.full(len(groups), np.nan)),
        "max_loading_percent": extremes.highest,
        "min_loading_percent": extremes.lowest,
        "cause": cause,
        "snapshot": pd.array(snapshots[row], dtype=object),
    }
    by_outage = {
        "severity": np.maximum(
            found["severity"], SEVERITY.index(Verdict.ISLANDED) * has_dead_buses
        ),
        "max_loading_percent": found["percent"],
        "cut_off_mw": _cut_off_mw(batch, outages) * has_dead_buses,
        "is_doubtful": found["is_doubtful"],
        "factor": found["factor"],
    }
    nodes = {"max_vm_pu": extremes.highest_pu, "min_vm_pu": extremes.lowest_pu}
    return _Found(
        pd.DataFrame(elements, _flat_index([*grid.edges, *groups])),
        pd.DataFrame(by_outage),
        _violations(extremes, snapshots),
        pd.DataFrame(nodes, _flat_index(grid.nodes)),
        pd.DataFrame(extremes.by_snapshot[:, : len(grid.edges)], batch.snapshots, grid.edges),
    )


def _violations(extremes: Extremes, snapshots: Any) -> pd.DataFrame:
    nothing = (np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))
    scenario, edge, percent = map(np.concatenate, zip(nothing, *extremes.violations, strict=True))
    row, outage = extremes.split(scenario)
    order, batch = np.lexsort((edge, outage, row)), extremes.batch
    has_plain_labels = batch.has_labels and batch.snapshots.nlevels == 1
    return pd.DataFrame(
        {
            "snapshot": (batch.snapshots if has_plain_labels else snapshots)[row[order]],
            "outage": outage[order],
            "edge": _flat(batch.grid.edges)[edge[order]],
            "loading_percent": percent[order],
        }
    )


def _cut_off_mw(batch: Batch, outages: list[Outage]) -> Floats:
    nodes = [outage.dead_nodes for outage in outages]
    splits: Ints = np.flatnonzero([len(each) for each in nodes])
    cut_off_mw = np.zeros(len(outages))
    if len(splits):
        bounds = np.cumsum([0, *(len(nodes[number]) for number in splits)])
        shape = (len(splits), len(batch.grid.nodes))
        members = sparse.csr_array((np.ones(bounds[-1]), np.concatenate(nodes), bounds), shape)
        for first in range(0, len(batch.snapshots), 256):
            net_mw = members @ batch.part(slice(first, first + 256)).injection_mw().T
            cut_off_mw[splits] = np.maximum(cut_off_mw[splits], np.abs(net_mw).max(axis=1))
    return cut_off_mw


def _combined(frames: list[pd.DataFrame], how: Any) -> pd.DataFrame:
    return (
        frames[0] if len(frames) == 1 else pd.concat(frames).groupby(level=0, sort=False).agg(how)
    )


def _worst_elements(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    worst = pd.concat(frames).sort_values("max_loading_percent", ascending=False, kind="stable")
    others = _combined(frames, {"loading_percent": "max", "min_loading_percent": "min"})
    worst = worst[~worst.index.duplicated()]
    return worst.assign(
        **{name: others[name].to_numpy()[others.index.get_indexer(worst.index)] for name in others}
    )


def _flat(labels: Iterable[Any]) -> Any:
    return np.fromiter(labels, dtype=object)


def _flat_index(labels: Iterable[Any]) -> pd.Index:
    return pd.Index(_flat(labels), dtype=object, tupleize_cols=False)


def _outage_index(labels: Any, edges: pd.Index, elements: set[Hashable]) -> pd.Index:
    """Single outages are labelled as edges are, so that ``.loc["line"]`` works."""
    singles = elements.union(edges)
    if isinstance(edges, pd.MultiIndex) and len(labels) and singles.issuperset(labels):
        return pd.MultiIndex.from_tuples(labels, names=edges.names)
    return _flat_index(labels).rename("outage")


def _message(branches: pd.DataFrame, outages: pd.DataFrame, names: Names, snapshots: int) -> str:
    counts = ", ".join(
        f"{n:,} {verdict}" for verdict, n in outages["verdict"].value_counts().items()
    )
    within = f" in {counted(snapshots, 'snapshot')}" * (snapshots > 1)
    lines = [f"{counted(len(outages), 'outage')}{within}: {counts or 'none in service'}."]
    if overloading := int((outages["overloads"] > 0).sum()):
        lines.append(
            f"Overloads: {outages['overloads'].sum():,}, after {counted(overloading, 'outage')}."
        )
    highest = branches["max_loading_percent"].to_numpy()
    if not np.isnan(highest).all():
        edge = int(np.nanargmax(highest))
        worst = branches.iloc[edge]
        lines.append(
            f"{'The worst' if overloading else 'No overload. The highest'}: "
            f"{names.edge(branches.index[edge])} is at {highest[edge]:,.1f} % without "
            f"{outage_name(worst['cause'])}{at_snapshot(worst['snapshot'])}, and at most at "
            f"{worst['loading_percent']:,.1f} % with nothing out."
        )
    elif len(outages):
        lines.append("No loading is known: no branch has a rating, or no outage has a state.")
    if outages["cut_off_mw"].any():
        most = int(outages["cut_off_mw"].to_numpy().argmax())
        lines.append(
            f"Up to {outages['cut_off_mw'].iloc[most]:,.5g} MW are cut off, without "
            f"{outage_name(outages.index[most])}."
        )
    unsolved = outages.index[outages["verdict"].isin(SEVERITY[4:]).to_numpy()]
    if len(unsolved):
        lines.append(f"The loadings leave out what has no state: {listing(unsolved, outage_name)}.")
    return "\n".join(lines)
