"""Axes and colours. matplotlib loads only when something is drawn."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..errors import GridSyncError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = type("Axes", (), {"__module__": "matplotlib.axes"})

ALERT, QUIET = "#d62728", "#b5b5b5"


def new_axes(windowless: bool = False) -> Axes:
    if not find_spec("matplotlib"):
        raise GridSyncError("Plots need matplotlib; install it with pip install matplotlib.")
    if windowless:
        from matplotlib.figure import Figure as figure
    else:
        from matplotlib.pyplot import figure
    return figure(figsize=(7, 5), layout="constrained").subplots()
