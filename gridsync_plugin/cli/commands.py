"""Runs a command, and turns its warnings and errors into lines on standard error."""

import logging
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import BrokenExecutor

from ..errors import GridSyncError, collecting_warnings
from . import clearing, libraries, planning, snapshot
from .exit_codes import BAD_INPUT
from .outcome import Outcome
from .output import check_targets, deliver

_COMMANDS: dict[str, Callable[[Namespace], Outcome]] = {
    "flow": snapshot.flow_outcome,
    "series": planning.series_outcome,
    "contingencies": planning.contingencies_outcome,
    "states": snapshot.states_outcome,
    "margin": snapshot.margin_outcome,
    "compare": snapshot.compare_outcome,
    "diagnose": snapshot.diagnosis_outcome,
    "outages": snapshot.outages_outcome,
    "clearing": clearing.clearing_outcome,
    "study": libraries.study_outcome,
}


def execute(options: Namespace) -> int:
    """Run a command. The hosts' own remarks are dropped, and ours go to standard error."""
    logging.disable(logging.WARNING)
    with collecting_warnings() as told, warnings.catch_warnings(action="ignore"):
        try:
            check_targets(options)
            outcome = _COMMANDS[options.command](options)
            for warning in dict.fromkeys(told):
                if warning not in outcome.text:
                    print(f"gridsync: warning: {warning}", file=sys.stderr)
            deliver(outcome, options)
        except BrokenPipeError:
            raise
        except (GridSyncError, OSError, BrokenExecutor) as error:
            print(f"gridsync: error: {error}", file=sys.stderr)
            return BAD_INPUT
        finally:
            logging.disable(logging.NOTSET)
    return outcome.exit_code
