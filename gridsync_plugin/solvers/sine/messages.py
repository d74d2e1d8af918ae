"""Puts a finding on the solver graph into a `State`, in the user's names and in plain words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...grid.equations import Point, Problem
from ...grid.model import Grid, redispatched
from ...grid.state import SOLVED, State, StateArrays, Verdict
from ...labels import counted
from ...linalg.arrays import Floats, Ints, largest
from ...proofs.certificates import Finding, classify
from ...proofs.cuts import label_cut
from .newton import minimise

_NOT_AC = "This is a verdict on the real power model at fixed voltages, not on AC power flow."


def to_state(
    grid: Grid,
    problem: Problem,
    point: Point,
    finding: Finding,
    winding: Ints,
    end_losses_mw: Floats | None = None,
    remarks: Sequence[str] = (),
) -> State:
    topology, bus_merge = grid.topology, grid.topology.bus_merge
    solved = finding.verdict in SOLVED
    if solved:
        injection_mw = grid.dispatch.balanced_mw
        if end_losses_mw is not None:
            injection_mw = grid.dispatch.balance(
                grid.dispatch.scheduled_mw - topology.node_losses_mw(end_losses_mw)
            )
        angle = bus_merge.node_angle(point.angle)
        delta = bus_merge.edge_values(point.delta)
        flow_mw = bus_merge.edge_flow(point.flow_mw, injection_mw)
    else:
        angle = np.full(len(grid.nodes), np.nan)
        delta = flow_mw = np.full(len(grid.edges), np.nan)

    certified = not np.isnan(finding.certified_angle)
    limiting = bus_merge.edges[finding.limiting]
    cut = None if finding.bottleneck is None else label_cut(grid, finding.bottleneck)
    sentences = [f"No flow fits. {cut}" if cut else _headline(grid, problem, finding, limiting)]
    if finding.verdict in (Verdict.NORMAL, Verdict.BOUNDARY):
        sentences.append(_negative_reactance_note(problem, finding))
    sentences += remarks
    if not solved:
        sentences += [_slack_note(grid, problem), *grid.dispatch.hints]
        if topology.names.edge_noun != "edge" and finding.verdict is not Verdict.UNDECIDED:
            sentences.append(_NOT_AC)
        end_losses_mw = None
    return State(
        grid=grid,
        verdict=finding.verdict,
        certified=certified,
        message="\n".join(filter(None, sentences)),
        arrays=StateArrays(
            angle, delta, flow_mw, winding, end_losses_mw, limiting, problem.coupling
        ),
        cut=cut,
        certified_angle_degree=float(np.degrees(finding.certified_angle)) if certified else np.nan,
        iterations=point.iterations,
        residual_mw=largest(point.mismatch_mw) if solved else np.nan,
    )


def undecided_state(grid: Grid, message: str) -> State:
    """Return the state of a grid that could not even be put to the solver."""
    by_node, by_edge = np.full(len(grid.nodes), np.nan), np.full(len(grid.edges), np.nan)
    winding = np.zeros(grid.topology.solver_graph.cycle_count, dtype=np.int64)
    return State(
        grid, Verdict.UNDECIDED, False, message, StateArrays(by_node, by_edge, by_edge, winding)
    )


def _headline(grid: Grid, problem: Problem, finding: Finding, limiting: Ints) -> str:
    names = grid.topology.names
    limit = f"{np.degrees(problem.coupling.limit):.4g}°"
    edges = names.edges(grid.edges[limiting]) if len(limiting) else ""
    match finding.verdict:
        case Verdict.NORMAL:
            return f"Every {names.edge_noun} angle is under {limit}."
        case Verdict.BOUNDARY:
            return f"The equations hold with {edges} at {limit}: a bifurcation point."
        case Verdict.NO_STATE:
            cause = f"At the limit: {edges}." if edges else "Negative reactances rule it out."
            return f"A flow fits, but this winding vector has no normal state; another may. {cause}"
    return finding.reason + (f" Past the limit: {edges}." if edges else "")


def _negative_reactance_note(problem: Problem, finding: Finding) -> str:
    count = len(problem.solver_graph.negative_edges)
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
    topology = grid.topology
    taken_mw = grid.dispatch.balanced_mw - grid.dispatch.scheduled_mw
    takers = np.flatnonzero(grid.dispatch.slack_share)
    is_single_slack = len(takers) == len(topology.references) and topology.names.node_noun == "bus"
    if not is_single_slack or largest(taken_mw) <= 1e-6 * largest(grid.dispatch.scheduled_mw):
        return ""
    shared = redispatched(grid, slack_weight=grid.dispatch.scheduled_mw.clip(min=0))
    if largest(shared.dispatch.balanced_mw) <= 1e-6 * largest(grid.dispatch.balanced_mw):
        return ""  # Nothing would be left to carry: the generation has no load but the slack.
    relieved = replace(
        problem, injection_mw=topology.bus_merge.merged_injection(shared.dispatch.balanced_mw)
    )
    if classify(relieved, minimise(relieved)) is not Verdict.NORMAL:
        return ""
    slack = np.abs(taken_mw).argmax()
    cures = "losses=True, or " if topology.losses is None else ""
    return (
        f"The slack is behind this: {topology.names.node(grid.nodes[slack])} must "
        f"{'supply' if taken_mw[slack] > 0 else 'absorb'} {abs(taken_mw[slack]):,.5g} MW, and a "
        f"normal state exists if all generators share that. Try {cures}distributed_slack=True "
        "with slack weights on the generators."
    )
