"""Puts a finding on the core into a `State`, in the user's names and in plain words."""

from dataclasses import replace

import numpy as np

from ..grid.arrays import Floats, Ints, largest
from ..grid.model import Grid
from ..grid.naming import counted
from ..grid.state import SOLVED, State, Verdict
from .cuts import label_cut
from .judge import Finding, classify
from .newton import Point, Problem, minimise

_NOT_AC = "This is a verdict on the real power model at fixed voltages, not on AC power flow."


def to_state(
    grid: Grid,
    problem: Problem,
    point: Point,
    finding: Finding,
    winding: Ints,
    draws_mw: Floats | None = None,
) -> State:
    layout, reduction = grid._layout, grid._layout.reduction
    solved = finding.verdict in SOLVED
    if solved:
        injection_mw = grid._injection_mw
        if draws_mw is not None:
            injection_mw = grid._balanced(grid._scheduled_mw - layout.node_draws_mw(draws_mw))
        angle = reduction.node_angle(point.angle)
        delta = reduction.edge_values(point.delta)
        flow_mw = reduction.edge_flow(point.flow_mw, injection_mw)
    else:
        angle = np.full(len(grid.nodes), np.nan)
        delta = flow_mw = np.full(len(grid.edges), np.nan)

    # A failure with losses is proved for the losses of the last round only.
    certified = not np.isnan(finding.certified_angle) and (solved or draws_mw is None)
    limiting = reduction.edges[finding.limiting]
    cut = None if finding.bottleneck is None else label_cut(grid, finding.bottleneck)
    sentences = [f"No flow fits. {cut}" if cut else _headline(grid, problem, finding, limiting)]
    if finding.verdict in (Verdict.NORMAL, Verdict.BOUNDARY):
        sentences.append(_negative_reactance_note(problem, finding))
    if draws_mw is not None and finding.verdict is not Verdict.UNDECIDED:
        sentences.append(f"This holds for losses of {draws_mw.sum():,.5g} MW, as last estimated.")
    if not solved:
        sentences += [_slack_note(grid, problem), *grid._hints]
        if layout.names.edge_noun != "edge" and finding.verdict is not Verdict.UNDECIDED:
            sentences.append(_NOT_AC)
    return State(
        grid=grid,
        verdict=finding.verdict,
        certified=certified,
        message="\n".join(filter(None, sentences)),
        _angle=angle,
        _delta=delta,
        _flow_mw=flow_mw,
        _winding=winding,
        _draws_mw=draws_mw if solved else None,
        _limiting=limiting,
        _coupling=problem.coupling,
        cut=cut,
        certified_angle_degree=float(np.degrees(finding.certified_angle)) if certified else np.nan,
    )


def undecided_state(grid: Grid, message: str) -> State:
    """Return the state of a grid that could not even be put to the solver."""
    by_node, by_edge = np.full(len(grid.nodes), np.nan), np.full(len(grid.edges), np.nan)
    winding = np.zeros(grid._layout.reduction.core.cycle_count, dtype=np.int64)
    return State(grid, Verdict.UNDECIDED, False, message, by_node, by_edge, by_edge, winding)


def _headline(grid: Grid, problem: Problem, finding: Finding, limiting: Ints) -> str:
    names = grid._layout.names
    limit = f"{np.degrees(problem.coupling.limit):.4g}°"
    edges = names.edges(grid.edges[limiting]) if len(limiting) else ""
    match finding.verdict:
        case Verdict.NORMAL:
            return f"Every {names.edge_noun} angle is under {limit}."
        case Verdict.BOUNDARY:
            return f"The equations hold with {edges} at {limit}: a bifurcation point."
        case Verdict.NO_STATE:
            return (
                "A flow fits, but this winding vector has no normal state; another may. "
                f"At the limit: {edges}."
            )
    return finding.reason + (f" Past the limit: {edges}." if edges else "")


def _negative_reactance_note(problem: Problem, finding: Finding) -> str:
    count = len(problem.core.negative_edges)
    if not count:
        return ""
    negatives = counted(count, "negative reactance")
    if np.isnan(finding.certified_angle):
        return (
            f"Not certified: with {negatives} the convexity test fails, so this state may be "
            "neither unique nor stable."
        )
    return (
        f"It is the only such state that keeps {negatives} within "
        f"{np.degrees(finding.certified_angle):.4g}°. That does not show stability."
    )


def _slack_note(grid: Grid, problem: Problem) -> str:
    """Blame the slack if a normal state appears once all generators share its task."""
    layout = grid._layout
    taken_mw = grid._injection_mw - grid._scheduled_mw
    takers = np.flatnonzero(grid._slack_share)
    is_single_slack = len(takers) == len(layout.references) and layout.names.node_noun == "bus"
    if not is_single_slack or largest(taken_mw) <= 1e-6 * largest(grid._scheduled_mw):
        return ""
    shared = replace(grid, _slack_weight=grid._scheduled_mw.clip(min=0))
    if largest(shared._injection_mw) <= 1e-6 * largest(grid._injection_mw):
        return ""  # Nothing would be left to carry: the generation has no load but the slack.
    relieved = replace(problem, injection_mw=layout.reduction.core_injection(shared._injection_mw))
    if classify(relieved, minimise(relieved)) is not Verdict.NORMAL:
        return ""
    slack = np.abs(taken_mw).argmax()
    cures = "losses=True, or " if layout.losses is None else ""
    return (
        f"The slack is behind this: {layout.names.node(grid.nodes[slack])} must "
        f"{'supply' if taken_mw[slack] > 0 else 'absorb'} {abs(taken_mw[slack]):,.5g} MW, and a "
        f"normal state exists if all generators share that. Try {cures}distributed_slack=True "
        "with slack weights on the generators."
    )
