"""The fields of a case that are not modelled: which to refuse, to name, and to pass over."""

from collections.abc import Iterable

from ...errors import ModelError, warn

_REFUSED = dict.fromkeys(
    ["busdc", "dcbus", "convdc", "dcconv", "branchdc", "dcbranch", "bus_dc", "branch_dc", "vsc"],
    "describes a DC grid, which is not supported. Replace it by dcline rows",
)
_REFUSED |= dict.fromkeys(
    ["bus3p", "buslink", "line3p", "load3p", "gen3p", "xfmr3p", "shunt3p"],
    "describes a three-phase grid, which is not supported. Replace it by loads and generators",
)
_REFUSED["switch"] = "describes switches, which are not supported. Give the closed ones as branches"
#: Costs, limits, names, results and settings, in MATPOWER, MOST and PowerModels.
_WITHOUT_EFFECT = """version name description areas gentype genfuel bus_name gen_name branch_name
    gencost dclinecost fixed_gencost reserves if softlims user_constraints A l u N fparm H Cw z0
    zl zu order success et iterations f x g dg mu om var lin nle nli qdc nlc cost raw cpf internal
    iess iwind isolar isyncgen icoal ihydro ing inuke ioil freq basekVA lc dcpol time_elapsed"""


def has_effect(field: str) -> bool:
    """Tell whether a table of this name could change a flow."""
    return field not in _WITHOUT_EFFECT.split()


def is_refused(field: str) -> bool:
    return field in _REFUSED


def report(tables: Iterable[tuple[str, str]]) -> None:
    """Refuse or name each table that holds something, given by its field and where it stands."""
    others = []
    for field, place in tables:
        if is_refused(field):
            raise ModelError(f"{place} {_REFUSED[field]}.")
        if has_effect(field):
            others.append(place)
    for place in others:
        warn(
            f"{place} is not modelled. If it carries power, give it as loads, generators or "
            "branches."
        )
