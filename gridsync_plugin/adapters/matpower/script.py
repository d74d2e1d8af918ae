"""Follows the statements of a ``.m`` case: applies, passes over or refuses each one."""

import ast
import re
from typing import Any

import numpy as np

from ...errors import ModelError
from ...linalg.arrays import Floats
from .arithmetic import NotUnderstood, indices, name_of, parse, value_of
from .case import COLUMNS, FIELDS, UNSUPPORTED, Case, is_used
from .lexer import CONTINUED, Statement, matrix_rows, statements

#: What each index function returns first. These outputs count up from 1.
_INDEX_NAMES = {
    "idx_bus": ["PQ PV REF NONE", COLUMNS["bus"] + " BASE_KV ZONE VMAX VMIN"],
    "idx_gen": [COLUMNS["gen"] + " PMAX PMIN"],
    "idx_brch": [COLUMNS["branch"]],
}
_ASSIGNMENT = re.compile(r"([^=]*[^=<>~!\s])\s*=(?!=)\s*", re.DOTALL)
_HEADER = re.compile(r"function\s*(?:\[?\s*(\w+)\s*\]?\s*=)?")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_HARMLESS = "else elseif case otherwise catch define_constants disp fprintf warning clc format"
_RUNS_TEXT = re.compile(r"\b(eval|evalc|evalin|assignin)\b")
_PLAIN_NUMBERS = re.compile(r"[\d\s.,;eE+-]*+", re.ASCII)
_NUMBER = re.compile(r"[+-]?[\d.]+([eE][+-]?\d+)?", re.ASCII)


def read_script(source: str) -> Case:
    script = _Script()
    for number, statement in enumerate(statements(source)):
        keyword = re.match(r"\w*", statement.text)[0]  # type: ignore[index]
        if keyword == "function" and number == 0:
            # Version 1 returns the matrices one by one, and not as the fields of a struct.
            struct = _HEADER.match(statement.text)[1]  # type: ignore[index]
            script.prefix = f"{struct}." if struct else "" if "=" in statement.text else "mpc."
        elif keyword == "function" or (keyword == "return" and not script.depth):
            break
        else:
            script.follow(keyword, statement)
    if script.depth:
        raise ModelError(f"line {statement.line}: a block is never closed; the file is cut short.")
    names = {field: script.prefix + field for field in FIELDS}
    fields = {field: script.known[name] for field, name in names.items() if name in script.known}
    return Case.of(fields, script.lines)


class _Script:
    def __init__(self) -> None:
        self.prefix = "mpc."
        #: How many conditions and loops enclose the current statement.
        self.depth = 0
        self.lines: dict[str, tuple[int, ...]] = {}
        self.known: dict[str, Any] = {
            name: float(number)
            for groups in _INDEX_NAMES.values()
            for names in groups
            for number, name in enumerate(names.split(), 1)
        }
        self.known |= {"ANGMIN": 12.0, "ANGMAX": 13.0}

    def follow(self, keyword: str, statement: Statement) -> None:
        text = statement.text
        assignment = _ASSIGNMENT.match(text[:2000])
        try:
            if _RUNS_TEXT.search(text[:2000]):
                raise NotUnderstood
            if keyword in _OPENERS or keyword in _HARMLESS.split():
                self.depth += keyword in _OPENERS
                if assignment:  # A loop's counter, or a statement on the same line.
                    self._forget(assignment[1])
            elif keyword in _CLOSERS:
                self.depth = max(0, self.depth - 1)
            elif assignment:
                line = statement.line + assignment[0].count(CONTINUED)
                self._assign(assignment[1].strip(), text[assignment.end() :], line)
            elif keyword not in ("clear", "close") or self.lines:
                raise NotUnderstood
        except (NotUnderstood, RecursionError) as error:
            shown = " ".join(text[:200].split())
            raise ModelError(
                f"line {statement.line}: {shown[:80]!r} is not a statement that can be followed "
                "without running code. If this is a MATPOWER case, load it there and save it "
                "again with savecase."
            ) from error

    def _assign(self, target: str, value: str, line: int) -> None:
        name = re.match(r"[\w.]*", target)[0]  # type: ignore[index]
        field = name.removeprefix(self.prefix) if name.startswith(self.prefix) else None
        if field in UNSUPPORTED and re.search(r"\d", value):
            raise ModelError(f"line {line}: {Case.unsupported(name)}")
        if field in FIELDS and target != name:
            self._assign_part(field, target, value)
        elif field in FIELDS and not self.depth:
            self._assign_field(field, value, line)
        elif target.startswith("[") and value.removesuffix("()") in _INDEX_NAMES:
            self._name_columns(target, _INDEX_NAMES[value.removesuffix("()")])
        elif f"{name}." == self.prefix and re.fullmatch(
            r'struct(\(\))?|toggle_dcline\(.*""\)', value
        ):
            pass
        else:
            try:
                result = None if self.depth or target != name else self._value(value)
            except NotUnderstood:
                result = None
            self._forget(target)
            if result is not None:
                self.known[name] = result

    def _forget(self, target: str) -> None:
        """Mark what a statement assigns as unknown, which the case itself may never be."""
        for name in re.findall(r"\w[\w.]*", re.sub(r"\(.*\)", "", target)):
            is_case = f"{name.rstrip('.')}." == self.prefix
            if is_case or name in [self.prefix + field for field in FIELDS]:
                raise NotUnderstood
            self.known[name] = None

    def _name_columns(self, target: str, groups: list[str]) -> None:
        numbers = [float(number + 1) for names in groups for number in range(len(names.split()))]
        given = re.findall(r"\w+|~", target)
        self.known.update(zip(given, numbers, strict=False))

    def _value(self, text: str) -> Floats:
        return value_of(parse(text), self.known).copy()

    def _assign_field(self, field: str, text: str, line: int) -> None:
        if not (text.startswith("[") and text.endswith("]")):
            is_empty = re.fullmatch(r"zeros\(\s*0\s*,\s*\d+\s*\)", text)
            self.known[self.prefix + field] = np.empty((0, 0)) if is_empty else self._value(text)
            self.lines[field] = ()
            return
        rows = list(matrix_rows(text[1:-1], line))
        if self.prefix and self.prefix in text:  # A matrix built from other matrices.
            raise NotUnderstood
        widths = np.array([len(words) for _, words in rows], dtype=np.intp)
        usual = int(np.bincount(widths, minlength=1).argmax())
        for row in np.flatnonzero(widths != usual)[:1]:
            raise ModelError(
                f"line {rows[row][0]}: this row of {field} has {widths[row]} entries, and the "
                f"others have {usual}."
            )
        try:
            if not _PLAIN_NUMBERS.fullmatch(text[1:-1].replace("Inf", "")):
                raise ValueError
            values = np.array([words for _, words in rows], dtype=float)
        except ValueError:
            values = np.array([[self._entry(word, at) for word in words] for at, words in rows])
        self.known[self.prefix + field] = values.reshape(len(rows), usual)
        self.lines[field] = tuple(at for at, _ in rows)

    def _entry(self, word: str, line: int) -> float:
        try:
            return float(word) if _NUMBER.fullmatch(word) else self._value(word).item()
        except (NotUnderstood, ValueError) as error:
            raise ModelError(f"line {line}: {word[:40]!r} is not a number.") from error

    def _assign_part(self, field: str, target: str, text: str) -> None:
        matrix, part = self.known.get(self.prefix + field), parse(target)
        if field not in COLUMNS or matrix is None or not isinstance(part, ast.Call):
            raise NotUnderstood
        if len(part.args) != 2 or name_of(part.func) != self.prefix + field or "[]" in text:
            raise NotUnderstood
        columns = indices(part.args[1], matrix.shape[1], self.known)
        if not any(is_used(field, column) for column in columns):
            # NaN keeps a later statement from reading what this one would have changed.
            matrix[:, columns[columns < matrix.shape[1]]] = np.nan
            return
        rows, value = indices(part.args[0], len(matrix), self.known), self._value(text)
        fits = (
            value.size == 1
            or value.squeeze().shape == np.empty((len(rows), len(columns))).squeeze().shape
        )
        is_inside = (rows < len(matrix)).all() and (columns < matrix.shape[1]).all()
        if self.depth or not fits or not is_inside or np.isnan(value).any():
            raise NotUnderstood
        matrix[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(len(rows), -1)
