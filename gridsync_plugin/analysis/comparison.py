"""DC against the host's AC power flow, with the error split by its cause."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..adapters.hosts import reader_of
from ..adapters.inputs import Source, opened, to_grid
from ..errors import AcNotConverged, ModelError, collecting_warnings, each_warning_once
from ..grid.html import html_table, html_view
from ..grid.model import Grid
from ..grid.state import State, Verdict
from ..labels import at_snapshot
from ..network.ac import end_power_mva
from ..network.build import build_grid
from ..solvers.single import solve
from .margin import Margin, sync_margin

#: Each of the first four adds one thing to the one before it.
MODELS = ["linear", "convex", "convex_losses", "convex_losses_voltage", "convex_estimated"]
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
        return sync_margin(self.state.grid)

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


def compare_with_ac(
    net: Source, *, snapshot: Hashable | None = None, distributed_slack: bool = False
) -> Comparison:
    """Run the host's AC power flow on a copy, and set DC and our models beside it.

    If AC fails, the result says so, with our verdict and margin. `diagnose_ac` tells why it fails.

    Parameters
    ----------
    net
        A host's network, which is left as it is, or a path or a case's name.
    snapshot, distributed_slack
        As in `to_grid`.

    Returns
    -------
    Comparison
        Each model's flows and errors, and the causes of DC's error.

    Raises
    ------
    ModelError
        If the network is invalid, or is a `Grid`, which has no AC power flow.

    Examples
    --------
    >>> import pandapower.networks
    >>> rms_mw = compare_with_ac(pandapower.networks.case14()).summary["rms_mw"]
    >>> bool(rms_mw["convex_estimated"] < rms_mw["linear"] / 10)
    True
    """
    shared: dict[str, Any] = {"distributed_slack": True} if distributed_slack else {}
    with each_warning_once(), opened(net) as net:
        if isinstance(net, Grid):
            raise ModelError("A Grid has no AC power flow; pass the network that it came from.")
        flat = to_grid(net, snapshot=snapshot, **shared)
        states = {"linear": solve(flat, method="linear"), "convex": solve(flat)}
        states["convex_losses"] = solve(net, snapshot=snapshot, losses=True, **shared)
        with collecting_warnings():  # Those about the network have been given.
            estimated = solve(net, snapshot=snapshot, voltage="estimated", **shared)
        states["convex_estimated"] = estimated
        ac_mw = np.full(len(flat.edges), np.nan)
        try:
            reader = reader_of(net, shared | {"losses": True, "voltage": "ac"})
            network = reader.read(snapshot)
            states["convex_losses_voltage"] = solve(build_grid(network, reader.options))
            assert network.ac_voltage_pu is not None
            into_start_mw = end_power_mva(network.circuit, network.ac_voltage_pu[0])[0].real
            ac_mw = np.where(network.circuit.is_linear, np.nan, into_start_mw)
            ac_mw = pd.Series(ac_mw, network.circuit.edges).reindex(flat.edges).to_numpy()
            remarks = [
                f"{name} is {state.verdict}." for name, state in states.items() if not state.solved
            ]
        except AcNotConverged as error:
            remarks = [str(error)]

    branches = pd.DataFrame({"ac_mw": ac_mw}, flat.edges)
    branches[[f"{name}_mw" for name in MODELS]] = np.nan
    # The options of the host's AC flow may leave out branches that are open at one end.
    for name, state in states.items():
        branches[f"{name}_mw"] = pd.Series(state.arrays.into_start_mw, state.grid.edges)
    branches["dc_error_mw"] = branches["ac_mw"] - branches["linear_mw"]
    for cause, before, after in zip(CAUSES, MODELS, [*MODELS[1:3], "ac"], strict=False):
        branches[f"{cause}_mw"] = branches[f"{after}_mw"] - branches[f"{before}_mw"]
    return Comparison(branches, len(states) == len(MODELS), states["convex"], tuple(remarks))


def _sizes(columns: dict[str, pd.Series]) -> pd.DataFrame:
    values_mw = pd.DataFrame(columns)
    return pd.DataFrame({"rms_mw": (values_mw**2).mean() ** 0.5, "max_mw": values_mw.abs().max()})
