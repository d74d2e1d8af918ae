"""Tries the options that change the equations, and tells where they change the answer."""

from collections.abc import Hashable, Iterator
from decimal import ROUND_FLOOR

import numpy as np

from ...errors import ModelError
from ...labels import element_name, listing
from ...linalg.arrays import largest
from ...network.ybus import COLLAPSED_PU
from ...parallel import Clock
from ...solvers.ac.reactive_limits import LimitedCurve
from .evidence import Evidence
from .host_runs import host_run, is_near, our_run, solver_of
from .result import AcVerdict
from .wording import rounded, span_text, turns_text

#: Reactive limits are worth a line once they move a voltage by this much.
_NOTICEABLE_PU = 0.001


def other_options(evidence: Evidence, snapshot: Hashable | None, clock: Clock) -> Iterator[str]:
    host, options = evidence.host, evidence.host.options
    changes: list[dict[str, bool]] = []
    if not evidence.has_solution:
        has_plants = np.count_nonzero(evidence.network.holds_voltage) > 1
        if has_plants and not options["distributed_slack"]:
            changes.append({"distributed_slack": True})
        if LimitedCurve.could_bind(evidence.network):
            changes.append({"enforce_q_lims": not evidence.is_limited})
    elif evidence.limited and not (evidence.is_limited or evidence.uncovered):
        yield from _under_limits(evidence, evidence.limited, clock)
    if host.has_controllers:
        changes.append({"run_control": not options.get("run_control")})
    for change in changes:
        if clock.has_run_out():
            break
        try:
            network = (other := host.varied(**change)).read(snapshot)
        except ModelError:
            continue
        solver, run = solver_of(other, network), host_run(other, network, clock)
        told = "With " + "".join(f"{name}={value}" for name, value in change.items())
        both_fail = evidence.first_run.voltage_pu is None and run.voltage_pu is None
        if both_fail and "run_control" not in change:
            solver, run = "our AC solver", our_run(other, network)
        if run.voltage_pu is not None and np.abs(run.voltage_pu).min() > COLLAPSED_PU:
            if not is_near(run.voltage_pu, evidence.first_run.voltage_pu):
                span = span_text(run.voltage_pu)
                yield f"{told}, {solver} converges, with {span}. We tried that."
        elif evidence.verdict is AcVerdict.SOLVED:
            failure = run.failure or "ends at a collapsed voltage"
            yield f"{told}, {solver} {failure}: check the controllers."


def _under_limits(evidence: Evidence, limited: LimitedCurve, clock: Clock) -> Iterator[str]:
    """Tell what the limits would do to a solution that ignores them."""
    if clock.has_run_out() or evidence.voltage_pu is None:
        return
    if (voltage_pu := limited.at(1.0)) is None:
        told = "Reactive limits are not enforced. With enforce_q_lims=True we find no solution"
        if curve := limited.solutions(clock).curve:
            told += f": solutions reach a factor of {rounded(curve.factor, ROUND_FLOOR)}"
        yield f"{told}. {turns_text(limited)}".strip()
    elif largest(np.abs(voltage_pu) - np.abs(evidence.voltage_pu)) > _NOTICEABLE_PU:
        yield (
            f"Reactive limits are not enforced. With enforce_q_lims=True they bind at "
            f"{listing(limited.pinned_at(1.0), element_name)}, with {span_text(voltage_pu)}."
        )
