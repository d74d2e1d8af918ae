"""Text files, however they were saved."""

import codecs
import re
from pathlib import Path

from ..errors import warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
#: From the stand-in for each byte that is not UTF-8 to its letter in Windows-1252.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
#: Western words have few accents in a row. Other scripts have nothing else.
_OTHER_SCRIPT = re.compile(r"[^\x00-\x7f]{2}[\udc80-\udcff]|(?:[\udc80-\udcff][@-~]){4}")


def read_text(path: Path, *, has_names: bool = False) -> str:
    """Return the text with plain line ends. What is not Unicode is taken as Windows-1252.

    If the text ``has_names`` that reach the user, warn where that seems to garble them.
    """
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        is_utf8 = encoding in (None, "utf-8-sig")
        text = data.decode(encoding or "utf-8", "surrogateescape" if is_utf8 else "replace")
        if has_names and (found := _OTHER_SCRIPT.search(text)):
            line = text.count("\n", 0, found.start()) + 1
            warn(
                f"{path.name}, line {line}: the encoding seems to be neither Unicode nor "
                "Windows-1252, so names may be garbled. Save the file as UTF-8."
            )
        text = text.translate(_WESTERN)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
