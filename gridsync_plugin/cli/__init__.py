"""The ``gridsync`` command. It imports the rest only after parsing, so help comes at once."""

import os
import sys
from collections.abc import Sequence

from .exit_codes import INTERRUPTED
from .parser import parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        from .commands import execute

        return execute(options)
    except KeyboardInterrupt:
        print("gridsync: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
