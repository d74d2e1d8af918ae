"""Names, units and truth values, however they are spelled."""

import re
import unicodedata
from collections.abc import Callable, Iterable

#: A workbook's numbers stay numbers. All else is text, and an empty cell is "".
Cell = str | float

_GAPS = {"", "nan", "na", "n/a", "<na>", "null", "none"}
_TRUE = "true t yes y on 1 1.0 1,0 wahr ja vrai oui verdadero sí vero verdadeiro waar sant sand"
_FALSE = "false f no n off 0 0.0 0,0 falsch nein faux non falso onwaar nee falskt usann falsk"
_TRUTH = dict.fromkeys(f"{_TRUE} prawda pravda tosi истина".split(), True)
_TRUTH |= dict.fromkeys(f"{_FALSE} fałsz nepravda epätosi ложь".split(), False)
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff")) | dict.fromkeys(map(ord, "\xa0\u202f"), " ")

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
#: Each unit's quantity and size. Letter case is not trusted, so "m" is only ever mega.
_UNITS = {
    prefix + base: (base, size)
    for base in ("w", "var", "va", "wh")
    for prefix, size in _PREFIXES.items()
}
_UNITS |= {"v": ("v", 1.0), "kv": ("v", 1e3), "a": ("a", 1.0), "ka": ("a", 1e3)}
_UNITS |= {"m": ("m", 1.0), "km": ("m", 1e3)}
_UNITS |= dict.fromkeys(["ohm", "ohms", "ω"], ("ohm", 1.0))
_UNITS |= dict.fromkeys(["ohmperkm", "ohm/km", "ω/km"], ("ohm/km", 1.0))
_UNITS |= dict.fromkeys(["nfperkm", "nf/km"], ("nf/km", 1.0))
_UNITS |= dict.fromkeys(["usperkm", "us/km", "μs/km"], ("us/km", 1.0))
_UNITS |= dict.fromkeys(["siemens", "s"], ("s", 1.0))
_UNITS |= dict.fromkeys(["pu", "perunit"], ("1", 1.0))
_UNITS |= dict.fromkeys(["%", "percent"], ("1", 0.01))
_UNITS |= dict.fromkeys(["°", "deg", "degree", "degrees"], ("rad", 0.017453292519943295))
_UNITS |= dict.fromkeys(["rad", "radians"], ("rad", 1.0))
_UNITS["hz"] = ("hz", 1.0)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_APPENDED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[\s_]+)([^\s_]+)", re.DOTALL)


def text_of(cell: Cell) -> str:
    """Return what the cell shows, with one code for each accent and no invisible marks."""
    if not isinstance(cell, str):
        return str(int(cell)) if float(cell).is_integer() else str(cell)
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


def folded(cell: Cell) -> str:
    return unicodedata.normalize("NFKC", text_of(cell)).casefold()


def key_of(cell: Cell) -> str:
    """Return what is left of a name without its letter case, blanks and punctuation."""
    return re.sub(r"[\W_]+", "", folded(cell))


def by_key(names: Iterable[str], key: Callable[[str], str] = key_of) -> dict[str, str]:
    """Index names by their keys, leaving out those that share one."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(key(name), []).append(name)
    return {short: group[0] for short, group in groups.items() if short and len(group) == 1}


def is_gap(cell: Cell) -> bool:
    return folded(cell) in _GAPS


def truth_of(cell: Cell) -> bool | None:
    return _TRUTH.get(folded(cell))


def is_unit(cell: Cell) -> bool:
    return _unit_key(cell) in _UNITS


def names_no_unit(cell: Cell) -> bool:
    return _unit_key(cell) in ("", "-", "–", "—")


def split_unit(name: str) -> tuple[str, str]:
    """Split "p (MW)", "p [MW]", "p in MW" or "p_mw". Whatever is in brackets counts as a unit."""
    if found := _BRACKETED.fullmatch(name):
        return found[1], found[2]
    found = _APPENDED.fullmatch(name)
    return (found[1], found[2]) if found and is_unit(found[2]) else (name, "")


def unit_factor(given: str, wanted: str) -> float | None:
    """Return the factor from one unit to the other, or None if there is none."""
    given, wanted = _unit_key(given), _unit_key(wanted)
    if given == wanted or names_no_unit(given):
        return 1.0
    if given in _UNITS and wanted in _UNITS and _UNITS[given][0] == _UNITS[wanted][0]:
        return _UNITS[given][1] / _UNITS[wanted][1]
    return None


def unit_in_name(name: str) -> str:
    """Return the unit that ends a name such as ``p_mw`` or ``r_ohm_per_km``, or ""."""
    parts = name.split("_")
    endings = ("_".join(parts[start:]) for start in range(1, len(parts)))
    return next(filter(is_unit, endings), "")


def _unit_key(cell: Cell) -> str:
    return re.sub(r"^in\s|[\s._()\[\]]", "", folded(cell))
