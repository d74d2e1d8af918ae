"""Every outage in every snapshot, summed up for a planner."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError, collecting_warnings, warn
from ...grid.classical import ClassicalGrid
from ...grid.html import Printed, html_table
from ...grid.model import Grid
from ...labels import outage_name
from ...linalg.arrays import Bools, Ints
from ...network.batch import Method
from ...network.host import ContingencyTables, Host
from ...network.solution import Solution
from ...parallel import Executor
from ..extremes import as_objects, labels_at
from ..series import solve_networks
from ..summary import Summary, layout_of
from .jobs import doubt_after
from .listing import Outages, listed_outages
from .study import OutageStudy, Reader
from .wording import message_of

_OUTAGE_COLUMNS = (
    "verdict max_loading_percent overloads cut_off_mw min_vm_pu max_vm_pu voltage_violations "
    "lost_load_mw lost_generation_mw trusted factor"
)


@dataclass(frozen=True, eq=False, repr=False)
class Contingencies(Printed):
    """Loadings and voltages under outages. Scenarios without a state add nothing to them.

    Attributes
    ----------
    branches
        By edge: ``loading_percent``, the highest with nothing out; ``max_loading_percent``, the
        highest under any outage; and the ``cause`` and ``snapshot`` of that.
    outages
        By outage, the worst of all steps: ``verdict``; ``max_loading_percent``, ``min_vm_pu`` and
        ``max_vm_pu``; the numbers of ``overloads``, ``new_overloads`` and ``voltage_violations``;
        ``lost_load_mw`` and ``lost_generation_mw``; ``cut_off_mw``, the net power that it parts
        from its slack; and ``trusted`` and ``factor`` as in `FlowResult`.
    violations
        A row for each ``snapshot``, ``outage`` and ``edge`` whose ``loading_percent`` is over
        the limit. It ``is_new`` if the branch is within that limit with nothing out.
    buses
        By bus: ``min_vm_pu`` and ``max_vm_pu`` under any outage, each with its cause and
        snapshot. They are NaN in a model without voltages after an outage.
    voltage_violations
        Likewise for each ``bus`` whose ``vm_pu`` is outside its band.
    message
        The outcome in words.
    """

    branches: pd.DataFrame
    outages: pd.DataFrame
    violations: pd.DataFrame
    message: str
    #: Internal, for maps. Where branches come and go, it is the grid that has the most.
    grid: Grid
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    voltage_violations: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _html_tables(self) -> list[str]:
        name, by = self.grid.topology.names.edge, "max_loading_percent"
        branches = html_table("Most loaded", self.branches, name, by)
        return [branches, html_table("Outages by their highest loading", self.outages, by=by)]


def analyse(
    intact: Sequence[Solution],
    outages: Outages | None,
    method: Method,
    executor: Executor | None,
    host: Host | None = None,
    read: Reader | None = None,
    one_circuit: bool = False,
    max_loading_percent: float | None = None,
) -> tuple[Contingencies, ContingencyTables]:
    """Take out each outage from each of the solved snapshots."""
    limit = max_loading_percent
    if limit is not None and not (isinstance(limit, Real) and float(limit) > 0):
        raise ModelError(f"max_loading_percent={limit!r} is not valid; give more than 0.")
    before = Summary(*layout_of(intact[0], host))
    for solution in intact:
        before.add(solution)
    edges, names = before.by_edge.labels, before.grid.topology.names
    has_elements = not isinstance(before.grid, ClassicalGrid)
    is_element = host.has_element if host and has_elements else None
    entries = listed_outages(edges, names, outages, is_element)
    is_on = {
        each.label: bool(each.edges or (host and any(map(host.is_in_service, each.elements))))
        for each in entries
    }
    listed = list({each.label: each for each in entries if is_on[each.label]}.values())
    if host and read and (own := host.under_outages()) is not host:
        with collecting_warnings():
            host, intact = own, solve_networks(own, read(own), method, None, executor)
    study = OutageStudy(before, listed, host if has_elements else None, max_loading_percent)
    study.run(intact, read, one_circuit, method, executor)

    labels, edges = as_objects(each.label for each in listed), study.by_edge.labels
    overloads = _violations(
        study, study.overloads, edges, study.was_over, "edge", "loading_percent"
    )
    outside = _violations(
        study, study.outside, study.by_bus.labels, study.was_outside, "bus", "vm_pu"
    )
    index = _outage_index(labels, edges)
    table = study.by_outage.frame(index, _OUTAGE_COLUMNS)
    table.insert(7, "new_overloads", overloads[1])
    loading, voltage = study.by_edge.spread, study.by_bus.spread
    branches = pd.DataFrame(
        {
            "loading_percent": before.by_edge.spread.highest,
            "max_loading_percent": loading.highest[: len(before.by_edge.labels)],
            **_causes(study, loading.at_highest[: len(before.by_edge.labels)]),
        }
    ).set_axis(before.by_edge.labels)
    buses = pd.DataFrame(
        {
            "min_vm_pu": voltage.lowest,
            **_causes(study, voltage.at_lowest, "min_"),
            "max_vm_pu": voltage.highest,
            **_causes(study, voltage.at_highest, "max_"),
        }
    ).set_axis(study.by_bus.labels)
    result = Contingencies(branches, table, overloads[0], "", before.grid, buses, outside[0])
    idle = [label for label in is_on if not is_on[label]]
    result = replace(result, message=message_of(result, study, idle, one_circuit))
    if doubt := doubt_after(labels[study.by_outage.values["is_doubtful"]], outage_name):
        warn(doubt)
    by_step = None if study.by_step is None else pd.DataFrame(study.by_step, columns=branches.index)
    elements = branches.assign(min_loading_percent=loading.lowest[: len(branches)])
    return result, ContingencyTables(
        elements, set(labels[table["overloads"].to_numpy() > 0]), buses, by_step, names
    )


def _causes(study: OutageStudy, scenarios: Ints, prefix: str = "") -> dict[str, pd.Series]:
    step, outage = np.where(scenarios < 0, -1, np.divmod(scenarios, len(study.listed) or 1))
    return {
        f"{prefix}cause": labels_at((each.label for each in study.listed), outage),
        f"{prefix}snapshot": labels_at(study.before.labels, step),
    }


def _violations(
    study: OutageStudy, parts: list[Any], labels: pd.Index, was_beyond: Bools, noun: str, unit: str
) -> tuple[pd.DataFrame, Ints]:
    """Return the frame, and the number of new violations after each outage."""
    scenario, column, value = map(np.concatenate, zip(*parts, strict=True))
    # The violations of one scenario come together, so this merges runs.
    order = np.argsort(scenario * len(labels) + column, kind="stable")
    (step, outage), column = np.divmod(scenario[order], len(study.listed) or 1), column[order]
    is_new = ~np.pad(was_beyond, [(0, 0), (0, len(labels) - was_beyond.shape[1])])[step, column]
    steps = study.before.labels
    is_flat = isinstance(steps, pd.Index) and steps.nlevels == 1
    columns = {
        "snapshot": steps[step] if is_flat else labels_at(steps, step),
        "outage": labels_at((each.label for each in study.listed), outage),
        noun: labels_at(labels, column) if noun == "edge" else labels[column],
        unit: value[order],
        "is_new": is_new,
    }
    new_by_outage = np.bincount(outage[is_new], minlength=len(study.listed))
    return pd.DataFrame(columns, copy=False), new_by_outage


def _outage_index(labels: Any, edges: pd.Index) -> pd.Index:
    """Single outages are labelled as edges are, so that ``.loc["line"]`` works."""
    if isinstance(edges, pd.MultiIndex) and len(labels):
        singles = set(edges)
        if all(each in singles or (len(each) == 2 and isinstance(each[0], str)) for each in labels):
            return pd.MultiIndex.from_tuples(labels, names=edges.names)
    return pd.Index(labels, dtype=object, name="outage", tupleize_cols=False)
