"""The command for a library of cases."""

from argparse import Namespace
from typing import Any

from ..study.cases import study_cases
from .arguments import executor_of, model_of
from .exit_codes import BAD_INPUT
from .outcome import Outcome, exit_code, tally


def study_outcome(options: Namespace) -> Outcome:
    output = options.output if (options.output or "").lower().endswith(".csv") else None
    asked = {
        name: getattr(options, name)
        for name in ("states", "ac", "diagnose", "time_limit_s", "max_loading_percent")
    }
    with executor_of(options) as executor:
        table = study_cases(
            options.case, executor=executor, output=output, **asked, **model_of(options)
        )
    table = table.reset_index()
    reasons = [
        f"{row.case}: {row.reason.removeprefix(f'{row.case}: ')}"
        for row in table.itertuples()
        if row.reason
    ]

    def draw(ax: Any) -> None:
        for verdict, rows in table.dropna(subset="margin").groupby("verdict"):
            ax.loglog(rows["nodes"].astype(float), rows["margin"], "o", label=verdict)
        ax.axhline(1, color="0.5", linestyle=":", label="present load")
        ax.set(xlabel="nodes", ylabel="factor at which the normal state is lost")
        ax.legend()

    return Outcome(
        BAD_INPUT if (table["verdict"] == "error").any() else exit_code(table["verdict"]),
        "\n".join([*reasons, tally(table["verdict"], "case")]),
        {},
        table,
        table.drop(columns=["reason", "warnings", "ac_finding"], errors="ignore"),
        draw,
    )
