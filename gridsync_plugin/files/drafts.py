"""Writes a file so that an interruption leaves the old one or the new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Yield a name beside the file, and rename that to it once the block has ended well."""
    path = path.resolve()
    if path.exists():
        path.open("ab").close()  # A file that another program has locked is found before the work.
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
