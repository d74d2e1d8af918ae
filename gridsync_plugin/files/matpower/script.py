"""Follows the statements of a ``.m`` case: applies, passes over or refuses each one."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import ModelError
from ...linalg.arrays import Floats, Ints
from .arithmetic import MOST_COLUMNS, NotUnderstood, indices, parse, truth_of, value_of
from .blocks import BRANCHES, CLOSERS, OPENERS, Blocks
from .calls import is_harmless, reaches_the_caller
from .case import COLUMNS, CONSTANTS, DCLINE_FIELDS, FIELDS, INDEX_FUNCTIONS, Case, is_used
from .extensions import is_refused, report
from .lexer import CONTINUED, Statement, matrix_rows, split_outside_brackets, statements

_EQUALS = r"(?<![=<>~!])=(?!=)\s*"
_HEADER = re.compile(r"function\s*(?:\[?\s*(\w+)\s*\]?\s*=)?")
_EMPTY = re.compile(r"[\[{][\s;]*[\]}]|zeros\(\s*0\s*,\s*\d+\s*\)")
_WORDS = re.compile(r"""(?:[\s,;{}\[\]']|"\w*")*+""")
#: Functions that return the case with only its optimal power flow changed, or one field removed.
_TOGGLE = re.compile(r'toggle_(dcline|reserves|iflims|softlims)\((\w+),"(on|off)"\)', re.IGNORECASE)
_REMOVAL = re.compile(r'rmfield\((\w+),\{?((?:"\w+",?)+)\}?\)')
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
        elif keyword == "function" or (keyword == "return" and script.blocks.runs):
            break
        else:
            script.follow(keyword, statement)
    if script.blocks.is_open and keyword != "return":
        raise ModelError(f"line {statement.line}: a block is never closed; the file is cut short.")
    names = {field: script.prefix + field for field in FIELDS}
    fields = {field: script.known[name] for field, name in names.items() if name in script.known}
    if script.are_dclines_off:
        fields.pop("dcline", None)
    report(script.other_tables.items())
    return Case.of(fields, script.lines)


class _Script:
    def __init__(self) -> None:
        self.prefix = "mpc."
        self.blocks = Blocks()
        self.lines: dict[str, tuple[int, ...]] = {}
        self.known: dict[str, Any] = dict(CONSTANTS)
        #: Where each field stands that holds numbers and is not read.
        self.other_tables: dict[str, str] = {}
        self.are_dclines_off = False

    def follow(self, keyword: str, statement: Statement) -> None:
        text = statement.text
        try:
            if keyword in (*OPENERS, *BRANCHES, *CLOSERS, "return"):
                self._follow_block(keyword, text.removeprefix(keyword).strip(), statement.line)
            elif self.blocks.runs is False:
                pass
            elif reaches_the_caller(text):
                raise NotUnderstood
            elif assignment := split_outside_brackets(text, _EQUALS):
                target, value = assignment
                line = statement.line + text[: len(text) - len(value)].count(CONTINUED)
                self._assign(target.strip(), value, line)
            elif keyword == "clear":
                self._clear(re.findall(r"[^\s(),\"]+", text)[1:])
            elif keyword == "error" and self.blocks.runs:
                raise ModelError(f"line {statement.line}: the case stops here with an error.")
            elif not is_harmless(keyword, text, self.known):
                raise NotUnderstood
        except (NotUnderstood, RecursionError) as error:
            shown = " ".join(text[:200].split())
            raise ModelError(
                f"line {statement.line}: {shown[:80]!r} is not a statement that can be followed "
                "without running code. If this is a MATPOWER case, load it there and save it "
                "again with savecase."
            ) from error

    def _follow_block(self, keyword: str, rest: str, line: int) -> None:
        self.blocks.follow(keyword, lambda: truth_of(rest, self.known))
        if keyword in ("else", "otherwise", "try") and rest:
            self.follow(re.match(r"\w*", rest)[0], Statement(line, rest))  # type: ignore[index]
        elif reaches_the_caller(rest):
            raise NotUnderstood
        elif keyword in ("for", "parfor") and (counter := re.match(r"\(?\s*(\w+)\s*=", rest)):
            self._forget(counter[1])
            self._follow_rest(rest[counter.end() :].removesuffix(")"), line)
        else:
            self._follow_rest(rest, line)

    def _follow_rest(self, text: str, line: int) -> None:
        """A statement may follow a condition with only a blank between them."""
        if re.search(r"\breturn$", text):
            self.blocks.follow("return", lambda: None)
        elif re.search(r"[\s)](load|clear|clearvars)\b", text):
            raise NotUnderstood
        elif assignment := split_outside_brackets(text, _EQUALS):
            target = assignment[0].strip()
            while parts := split_outside_brackets(target, r"\s+(?=[\w\[])"):
                target = parts[1]
            self._assign(target, assignment[1], line)

    def _clear(self, names: list[str]) -> None:
        is_plain = names and all(name.isidentifier() and name != "all" for name in names)
        if self.lines and not is_plain:
            raise NotUnderstood
        if self.lines:
            self._forget(" ".join(names))

    def _assign(self, target: str, value: str, line: int) -> None:
        name = re.match(r"[\w.]*", target)[0]  # type: ignore[index]
        field = name.removeprefix(self.prefix) if name.startswith(self.prefix) else ""
        function = value.removesuffix("()")
        if field in FIELDS and target != name:
            self._assign_part(field, target.removeprefix(name).strip(), value)
        elif field in FIELDS and self._only_widens(field, value):
            # How far is not known, so `end` must land on no column that is used.
            self._widen(field, MOST_COLUMNS)
        elif field in FIELDS and self.blocks.runs:
            self._assign_field(field, value, line)
        elif target.startswith("[") and function in INDEX_FUNCTIONS:
            outputs = re.findall(r"\w+|~", target)
            self.known.update(zip(outputs, INDEX_FUNCTIONS[function].values(), strict=False))
        elif f"{target}." == self.prefix:
            self._assign_case("".join(value.split()))
        else:
            self._assign_variable(target, name, value)
            if field and self.prefix:
                self._note_table(field, target == name, value, line)

    def _assign_variable(self, target: str, name: str, value: str) -> None:
        try:
            result = self._value(value) if self.blocks.runs and target == name else None
        except NotUnderstood:
            result = None
        self._forget(target)
        if result is not None:
            self.known[name] = result
        if value.removesuffix("()") == "idx_dcline":
            self.known |= {f"{name}.{field}": number for field, number in DCLINE_FIELDS.items()}

    def _note_table(self, path: str, is_whole: bool, value: str, line: int) -> None:
        field, number = path.partition(".")[0], self.known.get(self.prefix + path)
        if _EMPTY.fullmatch(value):
            if is_whole and path == field and self.blocks.runs:
                self.other_tables.pop(field, None)
        elif is_refused(field) or not (
            _WORDS.fullmatch(value) or (number is not None and number.size == 1)
        ):
            self.other_tables.setdefault(field, f"line {line}: {self.prefix}{field}")

    def _assign_case(self, value: str) -> None:
        toggle, removal = _TOGGLE.fullmatch(value), _REMOVAL.fullmatch(value)
        if toggle and f"{toggle[2]}." == self.prefix:
            is_off = toggle[3].lower() == "off"
            if toggle[1] == "dcline" and is_off != self.are_dclines_off:
                self._require_sure()
                self.are_dclines_off = is_off
        elif removal and f"{removal[1]}." == self.prefix:
            for field in re.findall(r"\w+", removal[2]):
                if field in FIELDS:
                    self._require_sure()
                if self.blocks.runs:
                    self.known.pop(self.prefix + field, None)
                    self.other_tables.pop(field, None)
        elif self.lines or value not in ("struct", "struct()", "[]"):
            raise NotUnderstood

    def _require_sure(self) -> None:
        if not self.blocks.runs:
            raise NotUnderstood

    def _forget(self, target: str) -> None:
        """Mark what a statement assigns as unknown, which the case itself may never be."""
        while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", " ", target)) != target:
            target = shorter
        for name in re.findall(r"(?<![\w.])\w[\w.]*", target):
            is_case = f"{name.rstrip('.')}." == self.prefix
            if is_case or name in [self.prefix + field for field in FIELDS]:
                raise NotUnderstood
            self.known |= {each: None for each in self.known if each.startswith(f"{name}.")}
            self.known[name] = None

    def _value(self, text: str) -> Floats:
        return value_of(parse(text), self.known).copy()

    def _assign_field(self, field: str, text: str, line: int) -> None:
        if not (text.startswith("[") and text.endswith("]")):
            is_empty = _EMPTY.fullmatch(text)
            value = np.empty((0, 0)) if is_empty else self._value(text)
            self.known[self.prefix + field] = value.astype(float)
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

    def _only_widens(self, field: str, text: str) -> bool:
        """Tell ``[mpc.gen, more]``, where the matrix has all its used columns already."""
        matrix = self.known.get(self.prefix + field)
        if field not in COLUMNS or matrix is None or not text.endswith("]"):
            return False
        starts = re.match(rf"\[\s*{re.escape(self.prefix + field)}(\s*,|\s+[\w\[])", text)
        is_one_row = len(text) < 2000 and not split_outside_brackets(text[1:], r"[;\n]|\].")
        return bool(starts) and is_one_row and matrix.shape[1] >= len(COLUMNS[field].split())

    def _widen(self, field: str, width: int) -> Floats:
        matrix = self.known[self.prefix + field]
        added = (0, max(0, width - matrix.shape[1]))
        self.known[self.prefix + field] = np.pad(matrix, ((0, 0), added), constant_values=np.nan)
        return self.known[self.prefix + field]

    def _assign_part(self, field: str, target: str, text: str) -> None:
        """NaN marks unused values that were not followed, so that nothing can be built on them."""
        matrix = self.known.get(self.prefix + field)
        found = re.fullmatch(r"\((.*)\)\s*([-+*/]?)", target, re.DOTALL)
        subscripts = found and split_outside_brackets(found[1], ",")
        if field not in COLUMNS or matrix is None or not found or not subscripts:
            raise NotUnderstood
        columns = indices(parse(subscripts[1]), matrix.shape[1], self.known)
        if text == "[]":
            if subscripts[0].strip() != ":" or (columns < len(COLUMNS[field].split())).any():
                raise NotUnderstood
            kept = ~np.isin(np.arange(matrix.shape[1]), columns)
            if self.blocks.runs:
                self.known[self.prefix + field] = matrix[:, kept]
            else:
                matrix[:, np.cumsum(~kept) > 0] = np.nan
            return
        if (columns >= MOST_COLUMNS).any():
            raise NotUnderstood
        if found[2]:  # Octave's += and the like.
            text = f"{self.prefix}{field}({found[1]}) {found[2]} ({text})"
        if any(is_used(field, column) for column in columns):
            self._fill(matrix, subscripts[0], columns, text)
            return
        matrix = self._widen(field, columns.max(initial=0) + 1)
        with suppress(NotUnderstood):
            self._fill(matrix, subscripts[0], columns, text)
            return
        matrix[:, columns] = np.nan

    def _fill(self, matrix: Floats, subscript: str, columns: Ints, text: str) -> None:
        self._require_sure()
        rows, value = indices(parse(subscript), len(matrix), self.known), self._value(text)
        shape = tuple(size for size in (len(rows), len(columns)) if size != 1)
        fits = value.size == 1 or value.squeeze().shape == shape
        is_inside = (rows < len(matrix)).all() and (columns < matrix.shape[1]).all()
        if not fits or not is_inside or np.isnan(value).any():
            raise NotUnderstood
        block = value if value.size == 1 else value.reshape(len(rows), len(columns))
        matrix[np.ix_(rows, columns)] = block
