"""Lists implausible data, the likeliest cause of a failure first.

Some values are wrong in any grid. Others are merely odd, and converted cases and equivalents are
full of those, so they count only where the grid is in trouble.
"""

import numpy as np
import pandas as pd

from ...network.nameplates import DataFinding, Nameplates
from . import nameplate_rules, supply_rules
from .branch_rules import BranchRules
from .evidence import Evidence

#: A solution outside these magnitudes is trouble too. Published cases go down to 0.55 pu.
_SOUND_PU = (0.5, 1.4)


def list_findings(plates: Nameplates, evidence: Evidence | None) -> pd.DataFrame:
    """``evidence`` is None for a network that could not be read."""
    found = [
        *supply_rules.no_slack_at_all(plates),
        *nameplate_rules.volts(plates),
        *nameplate_rules.windings(plates),
        *nameplate_rules.lines_between_levels(plates),
        *nameplate_rules.set_points(plates),
        *nameplate_rules.lengths(plates),
        *plates.faults,
    ]
    if evidence is not None:
        found += _of_the_circuit(plates, evidence, found)
    table = pd.DataFrame(found, columns=["element", "index", "column", "message"], dtype=object)
    return table.drop_duplicates(["element", "index", "column"], ignore_index=True)


def _of_the_circuit(
    plates: Nameplates, evidence: Evidence, earlier: list[DataFinding]
) -> list[DataFinding]:
    network, is_troubled = evidence.network, _is_troubled(evidence)
    found = list(nameplate_rules.default_levels(plates, evidence.own_factor)) * is_troubled
    # A wrong level or length also makes per-unit values look wrong.
    blamed = {finding[:2] for finding in earlier + found}
    if not any(element == plates.bus_element for element, _ in blamed):
        rules = BranchRules(plates, network.circuit, is_troubled)
        of_branches = rules.findings(evidence.voltage_pu, evidence.is_rounded_off)
        found += [finding for finding in of_branches if finding[:2] not in blamed]
        found += supply_rules.shunts(plates, network.circuit) if is_troubled else []
    if is_troubled:
        found += supply_rules.kilowatts(plates, evidence, has_other_cause=bool(earlier or found))
    return found + list(supply_rules.islands_without_slack(plates, network))


def _is_troubled(evidence: Evidence) -> bool:
    """A host that only needs a better start is no trouble."""
    if evidence.voltage_pu is None or not evidence.has_solution:
        return True
    magnitude_pu = np.abs(evidence.voltage_pu)
    return not _SOUND_PU[0] < magnitude_pu.min() <= magnitude_pu.max() < _SOUND_PU[1]
