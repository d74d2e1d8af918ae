"""Tells whether the current statement of a script runs: surely, never, or perhaps."""

from collections.abc import Callable
from dataclasses import dataclass

OPENERS = ("if", "for", "parfor", "while", "switch", "try")
BRANCHES = ("else", "elseif", "case", "otherwise", "catch")
CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")


@dataclass
class _Block:
    #: Whether its current branch runs, and whether an earlier one did. None is perhaps.
    runs: bool | None
    has_run: bool | None = False


class Blocks:
    def __init__(self) -> None:
        self._open: list[_Block] = []
        self._may_have_returned = False

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    @property
    def runs(self) -> bool | None:
        answers = [block.runs for block in self._open]
        if False in answers:
            return False
        return None if None in answers or self._may_have_returned else True

    def follow(self, keyword: str, condition: Callable[[], bool | None]) -> None:
        """Conditions count only where no loop may change what they test."""
        if keyword in CLOSERS:
            self._open = self._open[:-1]
        elif keyword in OPENERS:
            self._open.append(_Block(condition() if keyword == "if" and self.runs else None))
        elif keyword == "return":
            self._may_have_returned |= self.runs is None
        elif self._open:
            block = self._open.pop()
            answers = (block.runs, block.has_run)
            has_run = True if True in answers else None if None in answers else False
            runs = False if has_run else None
            if has_run is False and self.runs:
                runs = keyword == "else" or condition()
            self._open.append(_Block(runs, has_run))
