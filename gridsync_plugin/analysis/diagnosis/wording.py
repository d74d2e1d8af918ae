"""Puts a diagnosis into a few lines that an engineer can act on."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
import pandas as pd

from ...labels import at_snapshot, element_name, listing
from ...linalg.arrays import Complexes
from ...network.nameplates import Nameplates
from ...solvers.ac.reactive_limits import LimitedCurve
from .evidence import Evidence
from .host_runs import solver_of
from .result import AcCertificate, AcVerdict
from .suspects import burden_shares

_MOST_FINDINGS_SHOWN, _MOST_BUSES_SHOWN, _MOST_GENERATORS_SHOWN = 3, 3, 10


def message_lines(
    evidence: Evidence,
    certificate: AcCertificate | None,
    weak_pu: pd.Series,
    plates: Nameplates,
    is_unexplained: bool,
) -> Iterator[str]:
    """``weak_pu`` has the magnitudes at the end of the curve, the weakest bus first."""
    host, snapshots = evidence.host, evidence.network.snapshots
    when = "" if snapshots is None else at_snapshot(snapshots[0])
    yield f"{evidence.verdict}{when}: {_headline(evidence)}"
    if evidence.verdict is AcVerdict.SOLVABLE:
        if evidence.cure:
            yield f"{evidence.cure[0].text} converges. We tried that."
        if evidence.restart or not evidence.cure:
            yield _recipe(evidence)
    if limit := _limit(evidence):
        yield limit
    if evidence.is_limited and evidence.limited:
        yield from filter(None, [turns_text(evidence.limited)])
    if not evidence.has_solution and len(shares := burden_shares(plates, evidence)) > 1:
        names = (
            f"{element_name(label)} ({100 * share:.0f} %)"
            for label, share in shares.head(_MOST_BUSES_SHOWN).items()
            if share >= 0.01 or label == shares.index[0]
        )
        where = "in the proof" if certificate else "at that factor"
        yield f"Weighing most {where}: {listing(names)}."
    if len(weak_pu):
        names = (f"bus {bus} ({pu:.2f} pu)" for bus, pu in weak_pu.head(_MOST_BUSES_SHOWN).items())
        yield f"Weakest at that factor: {listing(names)}."
    if certificate:
        yield f"The proof assumes: {'; '.join(certificate.assumptions)}."
    elif evidence.uncovered:
        yield f"Nothing is proved, since we do not cover {'; '.join(evidence.uncovered)}."
    elif evidence.is_limited:
        yield "Nothing is proved, since no proof covers the reactive limits of enforce_q_lims."
    elif evidence.equations.scheduled_mva[1:].any():
        yield "Nothing is proved, since the proofs do not cover voltage-dependent loads."
    if not evidence.has_solution and is_unexplained:
        yield from filter(None, [_imbalance(evidence)])
    if evidence.verdict is not AcVerdict.SOLVED:
        yield from filter(None, [host.control_hint(evidence.network)])
    if evidence.network.circuit.is_linear.any() and not evidence.uncovered:
        yield f"The direct-current grids are left out, and {host.ac_solver} cannot solve them."


def turns_text(limited: LimitedCurve) -> str:
    turns = [f"{element_name(label)} ({factor:.3g})" for label, factor in limited.turns()]
    shown = turns[:_MOST_GENERATORS_SHOWN]
    if more := len(turns) - len(shown):
        shown.append(f"and {more:,} more")
    told = f"Out of reactive power, in order and from which factor on: {', '.join(shown)}."
    return told if turns else ""


def span_text(voltage_pu: Complexes) -> str:
    magnitude_pu = np.abs(voltage_pu)
    return f"voltages from {magnitude_pu.min():.3g} to {magnitude_pu.max():.3g} pu"


def finding_lines(findings: pd.DataFrame) -> Iterator[str]:
    yield from (f"Check: {text}" for text in findings["message"].head(_MOST_FINDINGS_SHOWN))
    if (more := len(findings) - _MOST_FINDINGS_SHOWN) > 0:
        yield f"The findings hold {more:,} more."


def _headline(evidence: Evidence) -> str:
    solver, run = solver_of(evidence.host, evidence.network), evidence.first_run
    if evidence.verdict is AcVerdict.INFEASIBLE:
        told = "the AC equations have no solution, so no solver or start can help."
        return told + f" {solver} {run.failure}." * (run.cause == "tolerance")
    if evidence.verdict is AcVerdict.UNDECIDED and run.voltage_pu is not None:
        lowest_pu = np.abs(run.voltage_pu).min()
        return (
            f"{solver} converges, but at {lowest_pu:.3g} pu. We found no start that leads higher."
        )
    if evidence.verdict is AcVerdict.UNDECIDED and evidence.solutions.as_given is not None:
        return f"{solver} {run.failure}. Our equations have a solution, but are not quite its own."
    if evidence.verdict is AcVerdict.UNDECIDED:
        return f"{solver} {run.failure}. We found no AC solution, and no proof that there is none."
    assert evidence.voltage_pu is not None
    span = span_text(evidence.voltage_pu)
    if evidence.verdict is AcVerdict.SOLVED:
        return f"{solver} converges, with {span}."
    if run.voltage_pu is None:
        return f"{solver} {run.failure}, but there is an AC solution, with {span}."
    return (
        f"{solver} converges to an unusual solution, with voltages down to "
        f"{np.abs(run.voltage_pu).min():.3g} pu and more current. The usual one has {span}."
    )


def _recipe(evidence: Evidence) -> str:
    host = evidence.host
    if evidence.equations.has_ideal_couplers:
        return "It takes zero impedance as an ideal coupler, which the host cannot."
    if evidence.restart:
        return (
            f"{evidence.restart[0].text}, where d is this result. We tried that, and it converges."
        )
    if not host.has_ac_solver:
        return f"{host.start_advice}, where d is this result."
    return (
        f"It satisfies the host's equations, but we found no start from which {host.ac_solver} "
        "reaches it. Check the findings, the solver's options, and open switches at transformers."
    )


def _limit(evidence: Evidence) -> str:
    curve, proof, factor = evidence.curve, evidence.proof, evidence.own_factor
    most = proof and rounded(proof.factor, ROUND_CEILING)
    if curve is None:
        if factor == np.inf:
            return "No scheduled power loads any branch, so there is no limit."
        return f"None exists above {most} times the scheduled P and Q." if proof else ""
    text = "Under the reactive limits, solutions" if evidence.is_limited else "Solutions"
    text = "Without what is named below, solutions" if evidence.uncovered else text
    text += f" reach {rounded(factor, ROUND_FLOOR)} times the scheduled P and Q"
    text += "" if curve.reaches_nose else " at least"
    text += f", and none exists above {most}." if proof else "."
    if evidence.limited_by is None:
        return text
    if factor < 1 and not evidence.has_solution:
        return f"{text} It is {evidence.limited_by} that must come down."
    return f"{text} It is {evidence.limited_by} that sets the limit."


def _imbalance(evidence: Evidence) -> str:
    """Among several plants, one slack is seldom meant to take a large part."""
    real_mw = evidence.equations.scheduled_mva.real.sum(axis=0)
    is_large = abs(real_mw.sum()) > 0.2 * -real_mw[real_mw < 0].sum()
    is_shared = evidence.host.options["distributed_slack"]
    if is_shared or evidence.dispatched_share < 0.05 or not is_large:
        return ""
    return (
        f"Generation and load differ by {abs(real_mw.sum()):,.0f} MW, which the slack must take. "
        "If that is not meant, balance them."
    )


def rounded(factor: float, rounding: str) -> str:
    """Round away from what is claimed, and never across 1."""
    digits = 4 if factor == 1 else max(4, 1 - math.floor(math.log10(abs(1 - factor))))
    return f"{float(Context(digits, rounding).create_decimal_from_float(factor)):.{digits}g}"
