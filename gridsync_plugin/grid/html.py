"""How results show in a notebook. Everything that goes in is escaped, and so stays text."""

from collections.abc import Callable, Hashable
from html import escape
from typing import Any

import pandas as pd

from ..labels import outage_name

_MOST_ROWS = 5
#: These classes keep a notebook from typesetting what stands between two dollar signs.
_OPENING = '<div class="gridsync tex2jax_ignore mathjax_ignore">'


class Printed:
    """A result that prints as its message. A notebook shows that with some tables."""

    message: str

    def _html_tables(self) -> list[str]:
        return []

    def _repr_html_(self) -> str:
        return html_view(type(self).__name__, repr(self), *self._html_tables())

    def __repr__(self) -> str:
        return self.message


def html_view(title: str, text: str, *tables: str) -> str:
    """Return a result's name, its printed lines, and what `html_table` has made."""
    lines = f'<div style="white-space: pre-wrap">{escape(text)}</div>'
    return f"{_OPENING}<strong>{escape(title)}</strong>{lines}{''.join(tables)}</div>"


def html_table(
    caption: str,
    frame: pd.DataFrame,
    name: Callable[[Hashable], str] = outage_name,
    by: str | None = None,
) -> str:
    """Return the first rows, or those that are highest ``by`` a column. Empty columns go."""
    count = len(frame)
    if by is not None:
        frame = frame.dropna(subset=by).sort_values(by, ascending=False, kind="stable")
    frame = frame.head(_MOST_ROWS).dropna(axis="columns", how="all")
    if frame.empty:
        return ""
    caption += f" ({len(frame)} of {count:,})" * (len(frame) < count)
    head = "".join(f"<th>{escape(str(column))}</th>" for column in ["", *frame.columns])
    rows = "".join(
        f"<tr><th>{escape(name(label))}</th>"
        + "".join(f"<td>{escape(_text(cell))}</td>" for cell in cells)
        + "</tr>"
        for label, *cells in frame.itertuples(name=None)
    )
    return (
        f'<table><caption style="caption-side: top; text-align: left">{escape(caption)}</caption>'
        f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
    )


def _text(cell: Any) -> str:
    if pd.isna(cell) is True:
        return ""
    return f"{cell:,.5g}" if isinstance(cell, float) else outage_name(cell)
