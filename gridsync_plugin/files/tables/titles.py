"""Finds each table among the files or sheets, and tells of those that may be a missing one."""

import re
from collections.abc import Mapping
from difflib import get_close_matches

from ...errors import ModelError, collecting_warnings, warn
from .sheets import Source
from .words import key_of, split_unit, text_of

#: A header with one name of each kind is that of a host's elements.
_BUSES = {"bus", "bus0", "frombus", "hvbus"}
_POWER_OR_OTHER_END = {"pset", "pmw", "p", "bus1", "tobus", "lvbus"}


def match_sources(sources: list[Source], names: Mapping[str, str]) -> dict[str, Source]:
    """Find each table by ``names``, which leads from every accepted title to the table's own."""
    keys = {key_of(title): name for title, name in names.items()}
    readable = [source for source in sources if not source.cure]
    found = {each.title: each for each in readable if names.get(each.title) == each.title}
    exact, others = set(found), []
    for source in readable:
        name = keys.get(key_of(source.title))
        if name is None:
            others.append(source)
        elif found.setdefault(name, source) is not source:
            both = f"{found[name].name} and {source.name} could both be {name}"
            if name not in exact:
                raise ModelError(f"{both}. Remove or rename one.")
            warn(f"{both}; only the first is read.")
    for source in others:
        name = _likely_table(source.title, keys)
        if name and name not in found:
            warn(f"{source.name} is passed over. If it is the table {name}, call it so.")
        elif not name and _lists_elements(source):
            warn(
                f"{source.name} is passed over, though it lists elements. Name it after their kind."
            )
    for source in sources:
        name = keys.get(key_of(source.title))
        if source.cure and name and name not in found:
            warn(f"{source.name} is passed over. {source.cure}")
    return found


def _likely_table(title: str, keys: Mapping[str, str]) -> str | None:
    """Return the table that is spelled almost so, or else the longest that the title mentions."""
    words = [key_of(word) for word in re.split(r"[\W_]+", title)]
    runs = ("".join(words[at:end]) for end in range(len(words) + 1) for at in range(end))
    near = get_close_matches(key_of(title), keys, n=1, cutoff=0.85)
    near = near or sorted(filter(keys.__contains__, runs), key=len, reverse=True)
    return keys[near[0]] if near else None


def _lists_elements(source: Source) -> bool:
    try:
        with collecting_warnings():
            rows = source.read().rows[:10]
    except Exception:  # Whatever is wrong with an unrelated file does not matter.
        return False
    headers = ({key_of(split_unit(text_of(cell))[0]) for cell in row} for row in rows)
    return any(header & _BUSES and header & _POWER_OR_OTHER_END for header in headers)
