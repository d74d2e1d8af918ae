"""An AC diagnosis as the command line shows it."""

from argparse import Namespace
from functools import partial

from ..adapters.inputs import opened
from ..analysis.diagnosis.diagnose import diagnose_ac
from ..analysis.diagnosis.result import AcVerdict
from ..plotting.diagnosis import plot_nose, plot_weak_buses
from .arguments import at_chosen_snapshot, model_of
from .exit_codes import NO_STATE, SOLVED, UNDECIDED
from .outcome import Outcome, side_by_side

_EXIT_CODES = {AcVerdict.INFEASIBLE: NO_STATE, AcVerdict.UNDECIDED: UNDECIDED}


def diagnosis_outcome(options: Namespace) -> Outcome:
    given = {"time_limit_s": options.time_limit_s, **model_of(options)}
    with opened(options.case) as net:
        diagnosis = at_chosen_snapshot(options, lambda at: diagnose_ac(net, snapshot=at, **given))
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
    draw = side_by_side(partial(plot_nose, diagnosis), partial(plot_weak_buses, diagnosis))
    shown = table.dropna().sort_values("weakness", ascending=False, kind="stable")
    return Outcome(
        _EXIT_CODES.get(diagnosis.verdict, SOLVED), diagnosis.message, facts, table, shown, draw
    )
