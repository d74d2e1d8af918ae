"""An AC diagnosis as the command line shows it."""

from typing import Any

from ..analysis.diagnosis.result import AcDiagnosis, AcVerdict
from ..plotting.diagnosis import plot_nose, plot_weak_buses
from .exit_codes import NO_STATE, SOLVED, UNDECIDED
from .output import Outcome

_EXIT_CODES = {AcVerdict.INFEASIBLE: NO_STATE, AcVerdict.UNDECIDED: UNDECIDED}


def diagnosis_outcome(diagnosis: AcDiagnosis) -> Outcome:
    table = diagnosis.voltage.assign(weakness=diagnosis.weak_buses).rename_axis("bus").reset_index()
    certificate = diagnosis.certificate
    facts = {
        name: getattr(diagnosis, name)
        for name in ("verdict", "factor", "proved_factor", "limited_by")
    }
    facts["findings"] = diagnosis.findings.to_dict("records")
    facts["certificate"] = certificate and {
        "method": certificate.method,
        "assumptions": certificate.assumptions,
        "max_voltage_pu": certificate.max_voltage_pu,
        "multipliers": certificate.multipliers.rename_axis("node").reset_index().to_dict("records"),
    }

    def draw(ax: Any) -> None:
        figure = ax.figure
        ax.set_visible(False)
        figure.set_size_inches(12, 5)
        left, right = figure.subplots(1, 2)
        plot_nose(diagnosis, ax=left)
        plot_weak_buses(diagnosis, ax=right)

    shown = table.dropna().sort_values("weakness", ascending=False, kind="stable")
    return Outcome(
        _EXIT_CODES.get(diagnosis.verdict, SOLVED), diagnosis.message, facts, table, shown, draw
    )
