"""The one function behind a diagnosis."""

from collections.abc import Hashable
from numbers import Real

import numpy as np
import pandas as pd

from ...adapters.ac_base import AcHost
from ...adapters.ac_hosts import ac_host_of
from ...adapters.inputs import Source, opened
from ...errors import ModelError, UnknownSnapshot, collecting_warnings
from ...grid.model import Grid
from ...labels import counted
from ...linalg.arrays import first_of_each
from ...solvers.ac.checker import admissible
from ...solvers.ac.proofs import Proof
from ...solvers.enumeration.clock import Clock
from .evidence import Evidence, by_bus, voltage_table
from .findings import list_findings
from .result import AcCertificate, AcDiagnosis, AcVerdict
from .wording import finding_lines, message_lines


def diagnose_ac(
    x: Source,
    *,
    snapshot: Hashable | None = None,
    distributed_slack: bool = False,
    time_limit_s: float | None = 60,
) -> AcDiagnosis:
    """Tell why the AC power flow fails, or how far it is from failing.

    Every scheduled P and Q is scaled by one factor, with the voltage set points held.
    Continuation finds solutions up to the nose, and checked multipliers prove that there is none
    beyond. Unlike the package's other verdicts, this one is about the full AC equations.

    Parameters
    ----------
    x
        A pandapower net or a ``pypsa.Network``, which is left as it is, or a path or a case's name.
    snapshot, distributed_slack
        As in `to_grid`.
    time_limit_s
        After this long, return what is known so far. None is no limit. Reading the network, one
        ``runpp`` and one factorisation are not interrupted.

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
    # What is left over is for the findings and the tables.
    clock = Clock(0.9 * seconds)
    with opened(x) as net, collecting_warnings() as remarks:
        host = ac_host_of(net, snapshot, distributed_slack)
        try:
            evidence = Evidence.gather(host, clock)
        except UnknownSnapshot:
            raise
        except ModelError as error:
            return _unreadable(host, error)
        return _diagnosis(evidence, remarks, clock.has_run_out())


def _diagnosis(evidence: Evidence, remarks: list[str], is_late: bool) -> AcDiagnosis:
    host, equations = evidence.host, evidence.equations
    findings = list_findings(plates := host.nameplates(), evidence)
    certificate = _certificate(evidence, evidence.proof) if evidence.proof else None
    curve, weak_buses = pd.DataFrame(columns=host.buses, dtype=float), pd.Series(dtype=float)
    if evidence.curve:
        points = np.array(evidence.curve.points)
        magnitude_pu = np.abs(points[:, 1::2][:, equations.bus_of] * equations.node_ratio)
        curve = by_bus(host, magnitude_pu.T).T.set_axis(pd.Index(points[:, -1], name="factor"))
    if evidence.weakness is not None:
        weak_buses = by_bus(host, evidence.weakness[:, None])[0].dropna()
        weak_buses = weak_buses.sort_values(ascending=False, kind="stable")
    weak = weak_buses.index[weak_buses > 0.2]
    weak_pu = curve.iloc[-1].loc[weak] if len(weak) else pd.Series(dtype=float)
    headline, *lines = message_lines(evidence, certificate, weak_pu, is_late)
    if findings["message"].str.contains(plates.slack_cure, regex=False).any():
        # The reader has remarked on the same islands.
        remarks = [remark for remark in remarks if "island" not in remark]
    remarks = [f"Note: {remark}" for remark in dict.fromkeys(remarks)]
    return AcDiagnosis(
        verdict=evidence.verdict,
        factor=evidence.factor,
        proved_factor=certificate.factor if certificate else np.inf,
        certificate=certificate,
        voltage=voltage_table(host, evidence.voltage_pu),
        weak_buses=weak_buses.rename("weakness"),
        findings=findings,
        limited_by=evidence.limited_by,
        curve=curve,
        message="\n".join([headline, *finding_lines(findings), *lines, *remarks]),
        circuit=host.network.circuit,
    )


def _unreadable(host: AcHost, error: ModelError) -> AcDiagnosis:
    try:
        plates = host.nameplates()
        findings = list_findings(plates, None)
    except (LookupError, ValueError, TypeError):  # The tables are too damaged to look for slips.
        raise error from None
    if findings.empty:
        raise error
    headline = f"{AcVerdict.UNDECIDED}: the AC equations cannot be set up. {error}"
    return AcDiagnosis(
        verdict=AcVerdict.UNDECIDED,
        factor=np.nan,
        proved_factor=np.inf,
        certificate=None,
        voltage=pd.DataFrame(np.nan, plates.level_kv.index, ["vm_pu", "va_degree"]),
        weak_buses=pd.Series(dtype=float, name="weakness"),
        findings=findings,
        limited_by=None,
        curve=pd.DataFrame(),
        message="\n".join([headline, *finding_lines(findings)]),
        circuit=None,
    )


def _certificate(evidence: Evidence, proof: Proof) -> AcCertificate:
    """Spread the multipliers over the nodes. Of those that count as one bus, the first has μ."""
    equations, forms, network = evidence.equations, proof.forms, evidence.host.network
    power, voltage = np.zeros(equations.bus_count, dtype=complex), np.zeros(equations.bus_count)
    power[forms.buses] = admissible(forms, proof.multipliers.power)[0]
    voltage[forms.buses] = proof.multipliers.voltage
    bus_of, held_first = equations.bus_of, np.argsort(~network.holds_voltage, kind="stable")
    bearer, node_voltage = held_first[first_of_each(bus_of[held_first])], np.zeros(len(bus_of))
    node_voltage[bearer] = voltage / np.abs(equations.node_ratio[bearer]) ** 2
    is_idle = ~np.isin(bus_of, forms.buses)
    assumptions = ["voltage set points held", "no reactive limits"]
    if np.isfinite(proof.cap_pu):
        assumptions.append(f"every voltage under {proof.cap_pu:g} pu")
    if is_idle.any():
        assumptions.append(f"no short circuit at {counted(int(is_idle.sum()), 'unloaded bus')}")
    columns = {"p": power.real[bus_of], "q": power.imag[bus_of], "v": node_voltage}
    return AcCertificate(
        multipliers=pd.DataFrame(columns | {"is_idle": is_idle}, network.circuit.nodes),
        factor=proof.factor,
        max_voltage_pu=proof.cap_pu,
        method=proof.method,
        assumptions=tuple(assumptions),
    )
