"""A contingency analysis in words: first what is beyond a limit, then what was not checked."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from ...grid.state import Verdict
from ...labels import at_snapshot, counted, listing, named, outage_name
from ..extremes import SEVERITY, as_objects
from .jobs import doubt_after
from .study import OutageStudy


def message_of(found: Any, study: OutageStudy, idle: list[Hashable], one_circuit: bool) -> str:
    """``found`` has the frames of `Contingencies`."""
    outages, before = found.outages, study.before
    counts = ", ".join(f"{n:,} {name}" for name, n in outages["verdict"].value_counts().items())
    within = f" in {counted(len(before.index), 'snapshot')}" * (len(before.index) > 1)
    intact = [f"With nothing out. {line}" for line in before.beyond_limits()]
    lines = [*intact, *_overloads(found, study), *_voltages(found, study)]
    lines += _lost_power(found, study)
    lines.append(f"{counted(len(outages), 'outage')}{within}: {counts or 'none in service'}.")
    lines += _not_covered(found, study, idle, one_circuit)
    lines += _within_limits(found, study)
    return "\n".join([*lines, *before.remarks()])


def _worst_branch(found: Any, rows: Any) -> str:
    worst = rows.iloc[int(rows["loading_percent"].to_numpy().argmax())]
    intact_percent = found.branches["loading_percent"].get(worst["edge"], np.nan)
    edge, outage = found.grid.topology.names.edge(worst["edge"]), outage_name(worst["outage"])
    return (
        f"{edge} is at {worst['loading_percent']:,.1f} % without {outage}"
        f"{at_snapshot(worst['snapshot'])}, and at most at {intact_percent:,.1f} % with nothing "
        "out."
    )


def _overloads(found: Any, study: OutageStudy) -> Iterator[str]:
    rows, outages = found.violations, found.outages
    new = rows[rows["is_new"]]
    if len(new):
        after = counted(int(np.count_nonzero(outages["new_overloads"])), "outage")
        yield f"New overloads: {len(new):,}, after {after}. The worst: {_worst_branch(found, new)}"
    if len(new) < len(rows):
        old = counted(int(study.was_over.any(axis=0).sum()), "branch")
        is_worst = rows["loading_percent"] == rows["loading_percent"].where(~rows["is_new"]).max()
        yield (
            f"Old overloads, of {old} already over with nothing out. The worst: "
            f"{_worst_branch(found, rows[is_worst])}"
        )


def _voltages(found: Any, study: OutageStudy) -> Iterator[str]:
    rows, buses = found.voltage_violations, found.buses
    if study.band and (worst := study.band.worst(buses[["min_vm_pu", "max_vm_pu"]].to_numpy().T)):
        side, row = ("min", "max")[worst[0]], buses.iloc[worst[1]]
        cause, step = row[f"{side}_cause"], row[f"{side}_snapshot"]
        after = counted(int(np.count_nonzero(found.outages["voltage_violations"])), "outage")
        yield (
            f"Voltage violations: {len(rows):,}, {rows['is_new'].sum():,} of them new, after "
            f"{after}. The worst: {worst[2]}, without {outage_name(cause)}{at_snapshot(step)}."
        )


def _lost_power(found: Any, study: OutageStudy) -> Iterator[str]:
    outages, grid = found.outages, found.grid
    lost = [
        f"{outages[column].max():,.5g} MW of {noun} without "
        f"{outage_name(outages.index[outages[column].argmax()])}"
        for column, noun in [("lost_load_mw", "load"), ("lost_generation_mw", "generation")]
        if (outages[column] > 0).any()
    ]
    if lost:
        taker = f"The slack at {grid.topology.names.nodes(grid.nodes[grid.topology.slacks])}"
        if study.host and study.host.options["distributed_slack"]:
            taker = "The distributed slack"
        yield f"Lost at most: {', and '.join(lost)}. {taker} takes up the difference."
    if study.new_slacks:
        number, buses = next(iter(study.new_slacks.items()))
        outage, more = outage_name(study.listed[number].label), len(study.new_slacks) - 1
        others = f", and likewise after {counted(more, 'other outage')}" if more else ""
        yield f"Without {outage}, {named('bus', buses)} becomes a slack{others}."


def _not_covered(
    found: Any, study: OutageStudy, idle: list[Hashable], one_circuit: bool
) -> Iterator[str]:
    outages, host = found.outages, study.host
    if len(unsolved := outages.index[outages["verdict"].isin(SEVERITY[4:]).to_numpy()]):
        yield f"The loadings leave out what has no state: {listing(unsolved, outage_name)}."
    is_open = outages["factor"].notna() & (outages["verdict"] == Verdict.UNDECIDED)
    if is_open.any() and study.skips_proofs:
        yield f"To seek a proof for the {is_open.sum():,} undecided, pass them alone as outages."
    for number, error in list(study.errors.items())[:3]:
        yield f"Without {outage_name(study.listed[number].label)}: {error}"
    if doubt := doubt_after(outages.index[~outages["trusted"].to_numpy()], outage_name):
        yield doubt
    elements = dict.fromkeys(label for each in study.listed for label in each.elements)
    rows = [label for label in elements if host and label in host.parallel_rows]
    if rows and not one_circuit:
        yield (
            f"Parallel circuits failed as one in {listing(rows, outage_name)}. With "
            "one_circuit=True, one of them fails."
        )
    if idle:
        yield f"Passed over, since out of service: {listing(idle, outage_name)}."


def _within_limits(found: Any, study: OutageStudy) -> Iterator[str]:
    branches, outages = found.branches, found.outages
    if branches["max_loading_percent"].isna().all():
        if len(outages):
            yield "No loading is known: no branch has a rating, or no outage has a state."
    elif not (len(found.violations) or study.before.by_edge.spread.beyond.any()):
        names = {"max_loading_percent": "loading_percent", "cause": "outage"}
        rows = branches.drop(columns="loading_percent").rename(columns=names)
        rows = rows.assign(edge=as_objects(branches.index)).dropna(subset="loading_percent")
        yield f"No overload. The highest: {_worst_branch(found, rows)}"
    if study.band is None:
        yield 'Voltages are not checked, since this model has none after an outage; model="ac" has.'
    elif not len(found.voltage_violations) and outages["min_vm_pu"].notna().any():
        is_unlimited = np.isnan(study.band.limits_pu).all()
        checked = "no bus has limits" if is_unlimited else "no outage takes one beyond its limits"
        lowest_pu, highest_pu = outages["min_vm_pu"].min(), outages["max_vm_pu"].max()
        yield f"The voltages are {lowest_pu:.3f} to {highest_pu:.3f} pu, and {checked}."
