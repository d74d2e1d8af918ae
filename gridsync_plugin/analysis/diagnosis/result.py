"""What a diagnosis returns."""

from dataclasses import dataclass
from enum import StrEnum

import pandas as pd

from ...grid.html import Printed, html_table
from ...labels import counted
from ...network.circuit import Circuit


class AcVerdict(StrEnum):
    """What is known about the full AC equations. Each member equals its name in lower case."""

    #: The host's AC power flow converges to the usual solution.
    SOLVED = "solved"
    #: It does not, but a solution was found.
    SOLVABLE = "solvable"
    #: Proved to have no solution, under the certificate's assumptions.
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False, repr=False)
class AcCertificate(Printed):
    """Multipliers that bound the factor. The manual's page on diagnosis shows how to check them.

    Attributes
    ----------
    multipliers
        By node: ``p`` (λ, on MW), ``q`` (γ, on Mvar), ``v`` (μ, on |V|² in per unit), and
        ``is_idle``, where nothing is scheduled and the proof uses that no current flows in.
    factor
        No solution exists above it.
    max_voltage_pu
        The cap on voltages that the proof assumes; infinity if it needs none.
    method
        ``"nose"`` or ``"cone program"``: where the multipliers came from.
    assumptions
        What the proof rests on, in words.
    """

    multipliers: pd.DataFrame
    factor: float
    max_voltage_pu: float
    method: str
    assumptions: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"No AC solution above a factor of {self.factor:.7g}, by multipliers from the "
            f"{self.method} on {counted(len(self.multipliers), 'node')}. "
            f"It assumes: {'; '.join(self.assumptions)}."
        )


@dataclass(frozen=True, eq=False, repr=False)
class AcDiagnosis(Printed):
    """The answer of `diagnose_ac`. A factor scales every scheduled P and Q.

    Attributes
    ----------
    verdict
        See `AcVerdict`.
    factor
        The largest factor at which a solution was found; NaN if at none.
    proved_factor
        No solution exists above it; infinity if nothing was proved.
    certificate
        The multipliers behind ``proved_factor`` and what they assume, or None.
    voltage
        ``vm_pu`` and ``va_degree`` by bus: the solution, or else the last one found. NaN at
        buses without supply.
    weak_buses
        How far each bus gives way at the limit, from 1 for the weakest downwards.
    findings
        Implausible data, the likeliest cause first: ``element``, ``index``, ``column`` and
        ``message``.
    limited_by
        ``"load"`` or ``"generation"``: which must come down to raise the limit. Or None.
    curve
        ``vm_pu`` of the solutions that were followed, as factors × buses.
    message
        The outcome in words, with advice.
    """

    verdict: AcVerdict
    factor: float
    proved_factor: float
    certificate: AcCertificate | None
    voltage: pd.DataFrame
    weak_buses: pd.Series
    findings: pd.DataFrame
    limited_by: str | None
    curve: pd.DataFrame
    message: str
    circuit: Circuit | None

    def _html_tables(self) -> list[str]:
        buses = self.voltage.assign(weakness=self.weak_buses)
        return [html_table("Weakest buses", buses, "bus {}".format, "weakness")]
