"""Axes and colours. matplotlib loads only when something is drawn."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..errors import GridSyncError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = type("Axes", (), {"__module__": "matplotlib.axes"})

ALERT, QUIET = "#d62728", "#b5b5b5"
_LONGEST_NAME = 32


def new_axes(windowless: bool = False) -> Axes:
    if not find_spec("matplotlib"):
        raise GridSyncError("Plots need matplotlib; install it with pip install matplotlib.")
    if windowless:
        from matplotlib.figure import Figure as figure
    else:
        from matplotlib.pyplot import figure
    return figure(figsize=(7, 5), layout="constrained").subplots()


def shortened(name: str) -> str:
    """Return a name on one line. A long one loses its middle, since names differ at their ends."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def plain_legend(ax: Axes, place: str) -> None:
    """Draw a legend that takes no dollar sign in a user's name for a formula."""
    for text in ax.legend(loc=place).get_texts():
        text.set_parse_math(False)
