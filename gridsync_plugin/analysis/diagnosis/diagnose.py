"""Gathers the evidence on one snapshot, and puts it into an `AcDiagnosis`."""

from collections.abc import Hashable
from typing import cast

import numpy as np
import pandas as pd

from ...errors import ModelError, UnknownSnapshot, collecting_warnings
from ...linalg.arrays import Complexes, first_of_each
from ...network.host import Host
from ...network.nameplates import Nameplates
from ...parallel import Clock
from ...solvers.ac.multipliers import Proof
from .evidence import Evidence
from .findings import list_findings
from .host_runs import by_bus, voltage_table
from .options import other_options
from .result import AcCertificate, AcDiagnosis, AcVerdict
from .wording import finding_lines, message_lines


def diagnose(host: Host, snapshot: Hashable | None, seconds: float) -> AcDiagnosis:
    # What is left over is for the tables.
    clock = Clock(0.9 * seconds)
    host.warns_of_own_solver = False  # It is run here in any case.
    with collecting_warnings() as remarks:
        try:
            evidence = Evidence(host, host.read(snapshot), clock.share(0.8))
        except UnknownSnapshot:
            raise
        except ModelError as error:
            return _unreadable(host, snapshot, error, clock)
    with collecting_warnings():  # They would be about the copies.
        plates = host.nameplates(snapshot)
        findings = list_findings(host, snapshot, plates, evidence, clock.share(0.7))
        others = list(other_options(evidence, snapshot, clock))
    return _diagnosis(evidence, plates, findings, others, remarks, clock)


def _diagnosis(
    evidence: Evidence,
    plates: Nameplates,
    findings: pd.DataFrame,
    others: list[str],
    remarks: list[str],
    clock: Clock,
) -> AcDiagnosis:
    host, network, equations = evidence.host, evidence.network, evidence.equations
    certificate = _certificate(evidence, evidence.proof) if evidence.proof else None
    curve = pd.DataFrame(columns=host.buses(network), dtype=float)
    weak_buses = pd.Series(dtype=float)
    if evidence.curve:
        points = np.array(evidence.curve.points)
        magnitude_pu = np.abs(points[:, 1::2][:, equations.bus_of] * equations.node_ratio)
        factors = pd.Index(points[:, -1], name="factor")
        curve = by_bus(host, network, magnitude_pu.T).T.set_axis(factors)
    if evidence.weakness is not None:
        weak_buses = by_bus(host, network, evidence.weakness[:, None])[0].dropna()
        weak_buses = weak_buses.sort_values(ascending=False, kind="stable")
    weak = weak_buses.index[weak_buses > 0.2]
    weak_pu = curve.iloc[-1].loc[weak] if len(weak) else pd.Series(dtype=float)
    headline, *lines = message_lines(evidence, certificate, weak_pu, plates, findings.empty)
    lines += others
    if evidence.is_late or clock.has_run_out():
        lines.append("The time ran out; a higher time_limit_s may decide more.")
    if findings["message"].str.contains(plates.slack_cure, regex=False).any():
        # The reader has remarked on the same islands.
        remarks = [remark for remark in remarks if "island" not in remark]
    remarks = [f"Note: {remark}" for remark in dict.fromkeys(remarks)]
    return AcDiagnosis(
        verdict=evidence.verdict,
        factor=evidence.factor,
        proved_factor=certificate.factor if certificate else np.inf,
        certificate=certificate,
        voltage=voltage_table(host, network, evidence.voltage_pu),
        weak_buses=weak_buses.rename("weakness"),
        findings=findings,
        limited_by=evidence.limited_by,
        curve=curve,
        message="\n".join([headline, *finding_lines(findings), *lines, *remarks]),
        circuit=network.circuit,
    )


def _unreadable(
    host: Host, snapshot: Hashable | None, error: ModelError, clock: Clock
) -> AcDiagnosis:
    try:
        plates = host.nameplates(snapshot)
        findings = list_findings(host, snapshot, plates, None, clock)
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
    equations, forms, network = evidence.equations, proof.forms, evidence.network
    power, voltage = cast(Complexes, evidence.multiplier), np.zeros(equations.bus_count)
    voltage[forms.buses] = proof.multipliers.voltage
    bus_of, held_first = equations.bus_of, np.argsort(~network.holds_voltage, kind="stable")
    bearer, node_voltage = held_first[first_of_each(bus_of[held_first])], np.zeros(len(bus_of))
    node_voltage[bearer] = voltage / np.abs(equations.node_ratio[bearer]) ** 2
    is_idle = ~np.isin(bus_of, forms.buses)
    columns = {"p": power.real, "q": power.imag, "v": node_voltage}
    return AcCertificate(
        multipliers=pd.DataFrame(columns | {"is_idle": is_idle}, network.circuit.nodes),
        factor=proof.factor,
        max_voltage_pu=proof.cap_pu,
        method=proof.method,
        assumptions=proof.assumptions(equations),
    )
