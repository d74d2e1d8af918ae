"""Lists implausible data, with the finding first whose cure gives a solution.

Some values are wrong in any grid. Others are merely odd, and converted cases and equivalents are
full of those, so they count only where the grid is in trouble.
"""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...labels import element_name, listing
from ...linalg.arrays import Complexes
from ...network.host import Host
from ...network.model import Network
from ...network.nameplates import DataFinding, Nameplates
from ...parallel import Clock
from . import nameplate_rules, supply_rules
from .branch_rules import BranchRules
from .evidence import Evidence
from .host_runs import our_run
from .suspects import suspects

#: A solution outside these magnitudes is trouble too. Published cases go down to 0.55 pu.
_SOUND_PU = (0.5, 1.4)
#: A number that is only a little odd is blamed only if its cure brings all within these.
_HEALTHY_PU, _VERY_ODD = (0.85, 1.2), 5.0
_MOST_TRIALS, _MOST_ALIKE = 20, 3
_IT_WORKS = "We tried that, and there is then a solution."


def list_findings(
    host: Host,
    snapshot: Hashable | None,
    plates: Nameplates,
    evidence: Evidence | None,
    clock: Clock,
) -> pd.DataFrame:
    """``evidence`` is None for a network that could not be read."""
    is_troubled = evidence is None or not _is_within(evidence, _SOUND_PU)
    is_suspect = evidence and evidence.first_run.failure and not _is_within(evidence, _HEALTHY_PU)
    found = (
        _by_rules(plates, evidence, is_troubled) if evidence else _unread(host, snapshot, plates)
    )
    if is_troubled or is_suspect:
        for cure, needed_pu in islice(_trials(plates, evidence, found, is_troubled), _MOST_TRIALS):
            if clock.has_run_out() or (other := host.cured(cure)) is None:
                break
            if (left := _left_after(other, snapshot, needed_pu)) is not None:
                # All that the cure has removed were symptoms of one slip.
                first = _as_one(cure)
                found = [first._replace(message=f"{first.message} {_IT_WORKS}"), *left]
                break
    kinds = _by_kind(found)
    found = [
        each for kind in kinds for each in (kind if len(kind) <= _MOST_ALIKE else [_as_one(kind)])
    ]
    columns = ["element", "index", "column", "message"]
    return pd.DataFrame([each[:4] for each in found], columns=columns, dtype=object)


def _trials(
    plates: Nameplates, evidence: Evidence | None, found: list[DataFinding], is_troubled: bool
) -> Iterator[tuple[list[DataFinding], tuple[float, float]]]:
    """Yield what to cure at once, and the voltages that count as a success."""
    level = plates.column(plates.bus_element, "level")
    if any(each.column == level and not each.cure for each in found):
        return  # At a wrong level, any other cure would mislead.
    kinds = _by_kind([each for each in found if each.cure])
    odd = suspects(plates, evidence, {each[:2] for each in found})
    told = {each[:3]: each.message for each in found}
    # Too much power is also what an impedance that is too large looks like, so it comes last.
    powers = set(plates.powers["column"])
    yield from (
        (kind, _SOUND_PU) for kind in kinds if kind[0].column not in powers or len(kind) == 1
    )
    for finding, excess in odd:
        finding = finding._replace(message=told.get(finding[:3], finding.message))
        yield [finding], _SOUND_PU if excess >= _VERY_ODD and is_troubled else _HEALTHY_PU
    yield from ((kind, _SOUND_PU) for kind in kinds if kind[0].column in powers and len(kind) > 1)
    if len(kinds) > 1:
        yield [each for kind in kinds for each in kind], _SOUND_PU


def _left_after(
    host: Host, snapshot: Hashable | None, needed_pu: tuple[float, float]
) -> list[DataFinding] | None:
    """Return what the rules still find in a cured copy, or None if the cure does not work."""
    try:
        network = host.read(snapshot)
    except ModelError:
        return None
    if not _is_between(voltage_pu := our_run(host, network).voltage_pu, needed_pu):
        return None
    plates = host.nameplates(snapshot)
    found = _of_the_nameplates(plates, False)
    return _distinct(found + _of_the_circuit(plates, network, found, voltage_pu))


def _unread(host: Host, snapshot: Hashable | None, plates: Nameplates) -> list[DataFinding]:
    found = _of_the_nameplates(plates, True)
    with suppress(ModelError):  # It may be only the equations that cannot be set up.
        found += _of_the_circuit(plates, host.read(snapshot), found, None)
    return _distinct(found)


def _by_rules(plates: Nameplates, evidence: Evidence, is_troubled: bool) -> list[DataFinding]:
    found = _of_the_nameplates(plates, is_troubled)
    if is_troubled:
        found += nameplate_rules.default_levels(plates, evidence.own_factor)
    found += _of_the_circuit(
        plates, evidence.network, found, evidence.voltage_pu, evidence, is_troubled
    )
    if is_troubled:
        found += supply_rules.kilowatts(plates, evidence, has_other_cause=bool(found))
    has_shown = evidence.is_read_otherwise.any() or evidence.first_run.cause in ("error", "start")
    if has_shown or (evidence.first_run.failure and not evidence.cure):
        found += plates.quirks
    if evidence.is_read_otherwise.any() and not plates.quirks:
        circuit = evidence.network.circuit
        for bus in circuit.names.buses(circuit.nodes[evidence.is_read_otherwise])[:1]:
            told = f"{evidence.host.ac_solver} reads what is at bus {bus} otherwise than we do."
            told += " Check the elements there."
            found.append(DataFinding(plates.bus_element, bus, "", told))
    return _distinct(found)


def _of_the_nameplates(plates: Nameplates, is_troubled: bool) -> list[DataFinding]:
    levels = list(nameplate_rules.odd_levels(plates))
    levels[:0] = nameplate_rules.volts(plates, [each.label for each in levels])
    return [
        *(each for each in plates.faults if each.element == plates.bus_element),
        *supply_rules.no_slack_at_all(plates),
        *levels,
        *nameplate_rules.windings(plates),
        *nameplate_rules.lines_between_levels(plates),
        *nameplate_rules.set_points(plates),
        *nameplate_rules.lengths(plates),
        *plates.faults,
        *supply_rules.wrong_signs(plates),
        *(() if levels else nameplate_rules.line_types(plates, is_troubled)),
    ]


def _of_the_circuit(
    plates: Nameplates,
    network: Network,
    earlier: list[DataFinding],
    voltage_pu: Complexes | None,
    evidence: Evidence | None = None,
    is_troubled: bool = False,
) -> list[DataFinding]:
    found = list(supply_rules.swapped_limits(plates, network))
    # A wrong level or length also makes per-unit values look wrong.
    blamed = {finding[:2] for finding in earlier}
    if not any(element == plates.bus_element for element, _ in blamed):
        rules = BranchRules(plates, network, is_troubled)
        stops = evidence is not None and evidence.first_run.cause == "error"
        of_branches = rules.findings(voltage_pu, bool(evidence and evidence.is_rounded_off), stops)
        found += [finding for finding in of_branches if finding[:2] not in blamed]
        found += supply_rules.shunts(plates, network.circuit) if is_troubled else []
    return found + list(supply_rules.islands_without_slack(plates, network))


def _distinct(found: list[DataFinding]) -> list[DataFinding]:
    first: dict[Any, DataFinding] = {}
    for each in found:
        first.setdefault(each[:3], each)
    return list(first.values())


def _by_kind(found: list[DataFinding]) -> list[list[DataFinding]]:
    kinds: dict[Any, list[DataFinding]] = {}
    for each in found:
        kinds.setdefault((each.element, each.column, _IT_WORKS in each.message), []).append(each)
    return list(kinds.values())


def _as_one(alike: list[DataFinding]) -> DataFinding:
    first = alike[0]
    others = dict.fromkeys(each[:2] for each in alike if each[:2] != first[:2])
    columns = dict.fromkeys(each.column for each in alike if each.column != first.column)
    likewise = [listing(others, element_name), f"{listing(columns)} too" if columns else ""]
    told = ", and ".join(filter(None, likewise))
    return first._replace(message=f"{first.message} Likewise {told}.") if told else first


def _is_within(evidence: Evidence, band_pu: tuple[float, float]) -> bool:
    """A host that only needs a better start is no trouble."""
    is_solved = evidence.has_solution or evidence.solutions.as_given is not None
    return is_solved and _is_between(evidence.voltage_pu, band_pu)


def _is_between(voltage_pu: Complexes | None, band_pu: tuple[float, float]) -> bool:
    if voltage_pu is None:
        return False
    return bool(band_pu[0] < np.abs(voltage_pu).min() <= np.abs(voltage_pu).max() < band_pu[1])
