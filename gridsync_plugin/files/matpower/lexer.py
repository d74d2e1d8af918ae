"""Splits MATLAB text into statements, and a matrix into its rows of words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...errors import ModelError

#: Stands for a line end after "...", which counts as a line but ends no row.
CONTINUED = "\v"

_NOISE = re.compile(
    r"""(?P<string>'(?<![\w)\]}.']')(?:[^'\n]|'')*+'|"[^"\n]*+")"""
    r"|[%#][^\n]*+"
    r"|(?P<continued>\.\.\.[^\n]*+\n)"
)
_BLOCK_COMMENT = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]|\Z")
_CLOSER = {"[": "]", "(": ")", "{": "}"}
_OPERATOR = re.compile(r"(?<![\s,])\s*+([*/^])\s*+|(?<![\s,])\s*+([+-])\s++")
_BARE_COMMA = re.compile(r"\d,\d")
_BARE_GAP = re.compile(r"\d[ \t]++-?\d")


@dataclass(frozen=True)
class Statement:
    line: int
    text: str


def statements(source: str) -> Iterator[Statement]:
    """Yield each statement without its comments, and with strings emptied unless one word."""
    text = _NOISE.sub(_replacement, _without_block_comments(source.replace("\xa0", " ")))
    start, position, line = 0, 0, 1
    closers: list[str] = []
    while position <= len(text):
        found = (_BRACKET if closers else _BRACKET_OR_END).search(text, position)
        if found is None:
            raise ModelError(f"line {line}: a bracket is never closed; the file is cut short.")
        mark, position = found.group(), found.start() + 1
        if mark in _CLOSER:
            closers.append(_CLOSER[mark])
        elif mark in _CLOSER.values():
            if not closers or closers.pop() != mark:
                line += _line_ends(text[start:position])
                raise ModelError(f"line {line}: the bracket {mark} has no partner.")
        else:
            if text[start : found.start()].strip():
                yield Statement(line, text[start : found.start()].lstrip(" \t").rstrip())
            line += _line_ends(text[start:position])
            start = position


def split_outside_brackets(text: str, mark: str) -> tuple[str, str] | None:
    """Split at the first match of a pattern that stands in no bracket."""
    depth = 0
    for found in re.finditer(rf"(?P<mark>{mark})|{_BRACKET.pattern}", text[:2000]):
        if not found["mark"]:
            depth += 1 if found[0] in _CLOSER else -1
        elif not depth:
            return text[: found.start()], text[found.end() :]
    return None


def matrix_rows(body: str, line: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the line and the entries of each row between a matrix's brackets."""
    has_commas = "," in body
    has_operators = re.search(r"[*/^]|[+-]\s", body) is not None
    for text in body.split("\n"):
        if has_commas and _BARE_COMMA.search(text) and _BARE_GAP.search(text):
            raise ModelError(
                f"line {line}: commas and blanks both separate digits, which looks like decimal "
                "commas. Write numbers with a decimal point."
            )
        for row in (_OPERATOR.sub(r"\1\2", text) if has_operators else text).split(";"):
            if words := row.replace(",", " ").split():
                yield line, words
        line += 1 + text.count(CONTINUED)


def _replacement(found: re.Match[str]) -> str:
    if found.lastgroup == "string":
        word = found[0][1:-1]
        return f'"{word}"' if word.isidentifier() else '""'
    return CONTINUED if found.lastgroup == "continued" else ""


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(CONTINUED)


def _without_block_comments(text: str) -> str:
    kept, depth, position = [], 0, 0
    for found in _BLOCK_COMMENT.finditer(text) if "%{" in text or "#{" in text else ():
        piece, position = text[position : found.end()], found.end()
        kept.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if found.group(1) == "{" else max(0, depth - 1)
    if depth:
        line = text.count("\n", 0, position) + 1
        raise ModelError(f"line {line}: a block comment is never closed; the file is cut short.")
    return "".join([*kept, text[position:]])
