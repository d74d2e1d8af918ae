"""Shapes the parsed docstrings for the site's reference."""

import re
from itertools import groupby
from pathlib import Path

import griffe

REFERENCE = Path(__file__).parents[1] / "reference.md"


class Reference(griffe.Extension):
    def on_function(self, *, func, **_):
        _join_parameters(func)

    def on_class(self, *, cls, **_):
        """List the properties that the reference names among the attributes."""
        _join_parameters(cls)
        row = re.search(rf"(?m)^\| \[`{cls.name}`\].*", REFERENCE.read_text("utf-8"))
        listed = [cls.members.get(name) for name in re.findall(r"`(\w+)`", row[0] if row else "")]
        properties = [
            griffe.DocstringAttribute(
                each.name, description=each.docstring.value, annotation=each.annotation
            )
            for each in listed
            if each and each.docstring and "property" in each.labels
        ]
        if properties and not _sections(cls, "attributes"):
            cls.docstring.parsed.append(griffe.DocstringSectionAttributes([]))
        for section in _sections(cls, "attributes"):
            section.value += properties


def _join_parameters(item):
    """Keep parameters that share a text on one line. Their types are in the signature."""
    for section in _sections(item, "parameters"):
        section.value = [
            griffe.DocstringParameter(", ".join(each.name for each in group), description=text)
            for text, group in groupby(section.value, lambda each: each.description)
        ]


def _sections(item, kind):
    return [each for each in item.docstring.parsed if each.kind == kind] if item.docstring else []
