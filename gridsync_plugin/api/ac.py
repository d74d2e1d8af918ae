"""The AC power flow against our models, and why it fails."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..adapters.hosts import host_of
from ..analysis.comparison import CAUSES, MODELS, Comparison
from ..analysis.diagnosis.diagnose import diagnose
from ..analysis.diagnosis.host_runs import plain_newton, voltage_table
from ..analysis.diagnosis.result import AcDiagnosis
from ..errors import AcNotConverged, ModelError, collecting_warnings, each_warning_once
from ..grid.model import Grid
from ..linalg.arrays import Complexes
from ..network.host import Host
from ..network.model import Network
from ..network.ybus import end_power_mva
from .flow import solve
from .inputs import Source, only_batch, opened, to_grid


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
        with collecting_warnings(), suppress(AcNotConverged):
            states["exact_ac"] = solve(net, snapshot=snapshot, model="ac", **shared)
        try:
            host = host_of(net, shared | {"losses": True, "voltage": "ac"})
            network = host.read(snapshot)
            try:
                network = _at_reference(host, network, None)
            except AcNotConverged:  # pf starts flat whatever the shifts, and a file may hold 0 pu.
                if not ((exact := states.get("exact_ac")) and exact.solved):
                    raise
                start_pu = exact.voltage_pu * np.exp(1j * exact.angle)
                network = _at_reference(host, network, start_pu[network.circuit.nodes].to_numpy())
            states["convex_losses_voltage"] = solve(only_batch(host, network).grid_at(0))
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


def _at_reference(host: Host, network: Network, start_pu: Complexes | None) -> Network:
    """Return the network at the solution of the host's own solver, or of plain Newton."""
    start = None if start_pu is None else voltage_table(host, network, start_pu)
    if (solved := host.solved_by_host(network, start)) is not None:
        return solved
    run = plain_newton(host, network, network.start_pu if start_pu is None else start_pu)
    if run.voltage_pu is None:
        raise AcNotConverged(host.ac_failure)
    return replace(network, ac_voltage_pu=run.voltage_pu[None])


def diagnose_ac(
    x: Source,
    *,
    snapshot: Hashable | None = None,
    distributed_slack: bool = False,
    time_limit_s: float | None = 60,
    enforce_q_lims: bool | None = None,
    run_control: bool = False,
) -> AcDiagnosis:
    """Tell why the AC power flow fails, or how far it is from failing.

    Every scheduled P and Q is scaled by one factor, with the voltage set points held.
    Continuation finds solutions up to the nose, and checked multipliers prove that there is none
    beyond. Under reactive limits, ``factor`` keeps to them, and nothing is proved. The host's
    solver runs on a plain copy, as it would for you.

    Parameters
    ----------
    x
        A pandapower net or a ``pypsa.Network``, which is left as it is, or a path or a case's name.
    snapshot, distributed_slack, enforce_q_lims, run_control
        As in `to_grid`.
    time_limit_s
        After this long, return what is known so far. None is no limit. Reading the network, one
        ``runpp``, one factorisation and the set-up of a cone program are not interrupted.

    Returns
    -------
    AcDiagnosis
        Print it for a few lines of advice.

    Raises
    ------
    ModelError
        If the network cannot be read, and no finding tells why.

    Examples
    --------
    >>> diagnosis = diagnose_ac("case9.m")
    >>> str(diagnosis.verdict), round(diagnosis.factor, 4), round(diagnosis.proved_factor, 4)
    ('solved', 2.6412, 2.6412)

    References
    ----------
    Ajjarapu and Christy, "The continuation power flow: a tool for steady state voltage stability
    analysis" (1992).

    Molzahn, Lesieutre and DeMarco, "A sufficient condition for power flow insolvability with
    applications to voltage stability margins" (2013), for the multipliers as a proof.
    """
    if isinstance(x, Grid):
        raise ModelError("A Grid has no AC equations; pass the network that it came from.")
    seconds = np.inf if time_limit_s is None else time_limit_s
    if not (isinstance(seconds, Real) and float(seconds) >= 0):
        raise ModelError(f"time_limit_s={time_limit_s!r} is not valid; give seconds, or None.")
    options = {"model": "ac", "distributed_slack": distributed_slack}
    options |= {"enforce_q_lims": enforce_q_lims, "run_control": run_control}
    with opened(x) as net:
        return diagnose(host_of(net, options), snapshot, seconds)
