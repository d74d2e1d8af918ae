"""Lists implausible data, the likeliest cause of a failure first.

Some values are wrong in any grid. Others are merely odd, and converted cases and equivalents are
full of those, so they count only where the grid is in trouble.
"""

import numpy as np
import pandas as pd

from ...adapters.nameplates import Nameplates
from . import branch_rules, nameplate_rules, supply_rules
from .evidence import Evidence

#: A solution outside these magnitudes is trouble too.
_SOUND_PU = (0.7, 1.3)


def list_findings(plates: Nameplates, evidence: Evidence | None) -> pd.DataFrame:
    """``evidence`` is None for a network that could not be read."""
    found = [
        *nameplate_rules.volts(plates),
        *nameplate_rules.windings(plates),
        *nameplate_rules.lines_between_levels(plates),
        *nameplate_rules.set_points(plates),
        *nameplate_rules.lengths(plates),
        *plates.faults,
    ]
    if evidence is None:
        found = [*supply_rules.no_slack_at_all(plates), *found]
    else:
        is_troubled = _is_troubled(evidence)
        if is_troubled:
            found += nameplate_rules.default_levels(plates, evidence.own_factor)
        # A wrong level or length also makes the branch's per-unit values look wrong.
        blamed = {finding[:2] for finding in found}
        has_wrong_level = any(element == plates.bus_element for element, _ in blamed)
        of_branches = branch_rules.findings(
            plates, evidence.host.network, is_troubled and not has_wrong_level
        )
        found += [finding for finding in of_branches if finding[:2] not in blamed]
        if is_troubled:
            found += supply_rules.kilowatts(plates, evidence, has_other_cause=bool(found))
        found += supply_rules.islands_without_slack(plates, evidence.host.network)
    table = pd.DataFrame(found, columns=["element", "index", "column", "message"], dtype=object)
    return table.drop_duplicates(["element", "index", "column"], ignore_index=True)


def _is_troubled(evidence: Evidence) -> bool:
    """A host that only needs a better start is no trouble."""
    if evidence.voltage_pu is None or not evidence.has_solution:
        return True
    magnitude_pu = np.abs(evidence.voltage_pu)
    is_sound = _SOUND_PU[0] < magnitude_pu.min() <= magnitude_pu.max() < _SOUND_PU[1]
    run = evidence.second_run
    return not is_sound or (run is not None and bool(run.failure or run.extra_option))
