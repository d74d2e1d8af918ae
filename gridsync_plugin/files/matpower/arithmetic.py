"""Works out the arithmetic with which case files convert their units.

The text is parsed into a tree, and only the nodes listed here are followed. Nothing is run.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import warnings_ignored
from ...linalg.arrays import Floats, Ints

_LONGEST_EXPRESSION = 1000
#: An assignment may widen a matrix up to this.
MOST_COLUMNS = 100
_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan}
_FUNCTIONS |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_CONSTANTS = {
    "true": True,
    "false": False,
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
}
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    # MATLAB's .* and ./ travel as two operators of the same precedence.
    ast.MatMult: np.multiply,
    ast.FloorDiv: np.divide,
}
_RELATIONS = {ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.Lt: np.less, ast.Gt: np.greater}
_RELATIONS |= {ast.LtE: np.less_equal, ast.GtE: np.greater_equal}
_SPELLINGS = [(".*", "@"), ("./", "//"), (".^", "^"), ("^", "**"), ("~=", "!=")]
# Python's own & and | bind tighter than a comparison, and MATLAB's do not.
_SPELLINGS += [("&", " and "), ("|", " or ")]
_RANGE = re.compile(r"([\w.]+) ?: ?([\w.]+)")
_LIST = re.compile(r"\[[^\[\]]*\]")
#: In a list a blank parts entries, also before a sign that has none after it, as in [30 -5].
_BETWEEN_ENTRIES = re.compile(r"(?<=[\w.)]) (?=[\w(]|\.\d|[+-]\S)")
_FOREIGN = re.compile(r"[^\w .,:+*/^()\[\]<>=~!&|-]|//|\*\*|\d_")


class NotUnderstood(Exception):
    """The text is more than plain arithmetic on known values."""


def parse(text: str) -> ast.expr:
    text = " ".join(text.split())
    if len(text) > _LONGEST_EXPRESSION or _FOREIGN.search(text):
        raise NotUnderstood
    text = _LIST.sub(_with_commas, text)
    text = re.sub(r"(?<![\w.])([\d.]+)[dD](?=[+-]?\d)", r"\1e", text)
    for matlab, python in _SPELLINGS:
        text = text.replace(matlab, python)
    text = _RANGE.sub(r"(\1,\2)", text).replace(":", "...")
    try:
        with warnings_ignored():
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise NotUnderstood from error


def _with_commas(found: re.Match[str]) -> str:
    """Inside parentheses, blanks mean nothing again."""
    text = found[0]

    def separator(blank: re.Match[str]) -> str:
        before = text[: blank.start()]
        return " " if before.count("(") > before.count(")") else ","

    return _BETWEEN_ENTRIES.sub(separator, text)


def name_of(node: ast.expr) -> str:
    if isinstance(node, ast.Attribute):
        return f"{name_of(node.value)}.{node.attr}"
    if isinstance(node, ast.Name):
        return node.id
    raise NotUnderstood


def value_of(node: ast.expr, known: Mapping[str, Any]) -> Floats:
    """Return a matrix. In ``known``, None marks a name whose value could not be followed."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.array([[float(str(number))]])
        case ast.Name() | ast.Attribute():
            value = known.get(name_of(node), _CONSTANTS.get(name_of(node)))
            if value is not None:
                return np.atleast_2d(value)
        case ast.List(elts=[_, *_] as entries):
            return np.hstack([_scalar(value_of(entry, known)) for entry in entries])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return value_of(operand, known) * (-1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.Compare(ops=[relation], comparators=[right]) if type(relation) in _RELATIONS:
            return _RELATIONS[type(relation)](*_alike([node.left, right], known))
        case ast.BoolOp(op=joint, values=parts):
            return (np.all if isinstance(joint, ast.And) else np.any)(_alike(parts, known), axis=0)
        case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
            sides = (value_of(side, known).astype(float) for side in (node.left, node.right))
            return _combine(node, *sides)
        case ast.Call(func=function, args=[_, _]) if name_of(function) in known:
            matrix = value_of(function, known)
            rows, columns = (
                indices(node.args[axis], matrix.shape[axis], known) for axis in range(2)
            )
            if (rows < len(matrix)).all() and (columns < matrix.shape[1]).all():
                return matrix[np.ix_(rows, columns)]
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name not in known:
            if name == "find":
                (mask,) = _alike([argument], known)
                return (_positions(mask) + 1.0).reshape((1, -1) if len(mask) == 1 else (-1, 1))
            if name in _FUNCTIONS:
                with np.errstate(all="ignore"):
                    return _FUNCTIONS[name](value_of(argument, known).astype(float))
    raise NotUnderstood


def truth_of(text: str, known: Mapping[str, Any]) -> bool | None:
    """Decide a condition that comes to one number. Else return None."""
    try:
        value = _scalar(value_of(parse(text), known)).item()
    except NotUnderstood:
        return None
    return None if np.isnan(value) else bool(value)


def indices(node: ast.expr, size: int, known: Mapping[str, Any]) -> Ints:
    """Read one subscript, and count it from 0."""
    if isinstance(node, ast.Constant) and node.value is ...:
        return np.arange(size)
    known = {**known, "end": float(size)}
    if isinstance(node, ast.Tuple) and len(node.elts) == 2:
        first, last = (indices(end, size, known) for end in node.elts)
        if len(first) == len(last) == 1 and last[0] < max(size, MOST_COLUMNS):
            return np.arange(first[0], last[0] + 1)
    value = value_of(node, known)
    if value.dtype == bool:
        return _positions(value)
    numbers = value.ravel()
    if not ((numbers >= 1) & (numbers < 2**31) & (numbers == np.round(numbers))).all():
        raise NotUnderstood
    return numbers.astype(np.intp) - 1


def _alike(nodes: list[ast.expr], known: Mapping[str, Any]) -> list[Floats]:
    """Return matrices of one shape. NaN marks what was not followed, and decides nothing."""
    values = [value_of(node, known) for node in nodes]
    shapes = {value.shape for value in values if value.size != 1}
    if len(shapes) > 1 or any(np.isnan(value).any() for value in values):
        raise NotUnderstood
    return list(np.broadcast_arrays(*values))


def _positions(mask: Floats) -> Ints:
    if 1 not in mask.shape:
        raise NotUnderstood
    return np.flatnonzero(mask)


def _scalar(value: Floats) -> Floats:
    if value.size != 1:
        raise NotUnderstood
    return value


def _combine(node: ast.BinOp, left: Floats, right: Floats) -> Floats:
    """Refuse whatever MATLAB would take as matrix algebra, or group differently."""
    if isinstance(node.op, ast.Div | ast.Pow):
        _scalar(right)
    if isinstance(node.op, ast.Pow) and "**" in ast.unparse(node.right):
        raise NotUnderstood
    is_plain = 1 in (left.size, right.size)
    if not is_plain and (isinstance(node.op, ast.Mult) or left.shape != right.shape):
        raise NotUnderstood
    with np.errstate(all="ignore"):
        return _OPERATORS[type(node.op)](left, right)
