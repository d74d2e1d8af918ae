"""Tells the statements that assign nothing, and cannot reach the case in any other way."""

import re
from collections.abc import Collection

#: These run text or files, or change their caller's variables.
_REACHING = re.compile(
    r"(?<![\w.])(eval[ci]?n?|assignin|feval|builtin|run|source|keyboard|system|unix|dos)\b"
)
#: A function works on copies. But a bare word may be a script, so only these pass bare.
_COMMANDS = """define_constants disp display fprintf warning error clc clf close format more tic toc
    figure hold grid axis drawnow pause beep echo diary who whos save addpath rmpath pkg mpver
    rng break continue"""
_CHANGING = ("load", "clear", "clearvars", "global", "persistent", "uiopen", "uiimport")
_CALL = re.compile(r"[A-Za-z][\w.]*\s*\(\s*[^\s)].*\)", re.DOTALL)
_VARIABLE = re.compile(r"([A-Za-z]\w*)[\w.]*")


def reaches_the_caller(text: str) -> bool:
    return _REACHING.search(re.sub(r'"\w*"', "", text[:2000])) is not None


def is_harmless(keyword: str, text: str, variables: Collection[str]) -> bool:
    if keyword in _CHANGING:
        return False
    shown = _VARIABLE.fullmatch(text)
    is_shown = shown is not None and any(name.split(".")[0] == shown[1] for name in variables)
    return keyword in _COMMANDS.split() or is_shown or _CALL.fullmatch(text) is not None
