"""DC against the host's AC power flow, with the error split by its cause."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ..grid.html import html_table, html_view
from ..grid.state import State, Verdict
from ..labels import at_snapshot
from .margin import Margin, find_margin

#: Each of the first four adds one thing to the one before it.
MODELS = [
    "linear",
    "convex",
    "convex_losses",
    "convex_losses_voltage",
    "convex_estimated",
    "exact_ac",
]
CAUSES = ["sine", "losses", "voltage"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Real power into each branch at its start, in MW. What could not be solved is NaN.

    Attributes
    ----------
    summary
        Each model's ``rms_mw`` and ``max_mw`` error against AC.
    branches
        By edge: ``ac_mw``, a flow for each row of ``summary``, then ``dc_error_mw`` (AC less DC)
        and its parts ``sine_mw``, ``losses_mw`` and ``voltage_mw``.
    causes
        The ``rms_mw`` and ``max_mw`` of those three parts.
    ac_converged
        Whether the host's AC power flow gave a solution.
    state
        Our lossless state at flat voltage, whether or not AC converged.
    """

    branches: pd.DataFrame
    ac_converged: bool
    state: State
    remarks: tuple[str, ...]

    @property
    def verdict(self) -> Verdict:
        """The `Verdict` of ``state``."""
        return self.state.verdict

    @cached_property
    def margin(self) -> Margin:
        """The `Margin` of ``state``, found on first use."""
        return find_margin(self.state.grid)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return _sizes(
            {name: self.branches[f"{name}_mw"] - self.branches["ac_mw"] for name in MODELS}
        )

    @cached_property
    def causes(self) -> pd.DataFrame:
        return _sizes({name: self.branches[f"{name}_mw"] for name in CAUSES})

    def _repr_html_(self) -> str:
        if not self.ac_converged:
            return html_view("Comparison", repr(self))
        errors = html_table(
            f"Error against AC{at_snapshot(self.state.grid.snapshot)}", self.summary
        )
        causes = html_table("The parts of DC's error", self.causes)
        return html_view("Comparison", "\n".join(self.remarks), errors, causes)

    def __repr__(self) -> str:
        if not self.ac_converged:
            meaning = _MEANING_OF_A_STATE if self.state.solved else _MEANING_OF_NO_STATE
            if self.verdict is Verdict.UNDECIDED:
                meaning = "This says nothing about why AC failed."
            return "\n".join(
                [*self.remarks, f"Our model: {self.state!r}", repr(self.margin), meaning]
            )
        lines = [
            f"Error against AC{at_snapshot(self.state.grid.snapshot)}:",
            self.summary.to_string(float_format="{:.3f}".format),
        ]
        rms_mw = self.causes["rms_mw"]
        if rms_mw.notna().all():
            parts = ", ".join(f"{cause} {size:.3g} MW" for cause, size in rms_mw.items())
            lines.append(f"The parts of DC's error, as RMS: {parts}.")
        return "\n".join([*lines, *self.remarks])


_MEANING_OF_A_STATE = (
    "So the real power can be carried at 1 pu without losses. That does not show that AC has a "
    "solution: look at voltage control, reactive power, losses and the starting point."
)
_MEANING_OF_NO_STATE = (
    "So too much real power is a likely cause of the failure. That does not prove that AC has "
    "no solution, since voltages and losses change the capacities and the injections."
)


def _sizes(columns: dict[str, pd.Series]) -> pd.DataFrame:
    values_mw = pd.DataFrame(columns)
    return pd.DataFrame({"rms_mw": (values_mw**2).mean() ** 0.5, "max_mw": values_mw.abs().max()})
