"""The parts that every map is made of: branches, marks, name tags and a legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..grid.topology import Topology
from ..linalg.arrays import Floats, Ints
from ..network.circuit import Circuit
from .axes import QUIET, Axes, shortened
from .positions import node_positions, stretch_of

_MOST_NODES_DOTTED = 300
_TAG_POINTS = 8
#: Where a tag may stand, in points from what it names.
_TAG_TURNS = np.exp(1j * np.pi * (np.arange(16) + 0.5) / 8)
_TAG_DISTANCES = (14, 30, 50, 75, 110)


class Canvas:
    """Axes with a grid on them in grey, to draw over."""

    def __init__(self, ax: Axes, wiring: Topology | Circuit) -> None:
        graph = wiring.graph
        self.ax, self.positions = ax, node_positions(wiring)
        self.segments = np.stack([self.positions[graph.start], self.positions[graph.end]], axis=1)
        self.middles = self.segments.mean(axis=1)
        self.width = float(np.clip(25 / np.sqrt(graph.edge_count + 1), 0.6, 2.5))
        self._stretch = stretch_of(wiring)
        self._tags: list[tuple[Floats, str]] = []
        self.lines(slice(None), colors=QUIET, linewidths=max(self.width / 2, 0.4))

    def lines(self, edges: Ints | slice, **style: Any) -> Any:
        from matplotlib.collections import LineCollection

        lines = LineCollection(self.segments[edges], capstyle="round", **style)
        return self.ax.add_collection(lines)

    def mark(self, edges: Ints, color: str, label: str, width: float, **style: Any) -> None:
        """Draw some edges boldly. Those too short to see, such as transformers, become dots."""
        self.lines(edges, colors=color, linewidths=width, label=label, **style)
        length = np.hypot(*np.diff(self.segments[edges], axis=1)[:, 0].T)
        is_short = length <= 0.015 * np.ptp(self.positions, axis=0).max()
        dots = self.middles[edges[is_short]]
        self.ax.scatter(*dots.T, s=(width + 2) ** 2, color=color, linewidths=0, **style)

    def scale(self, drawn: Any, label: str, **style: Any) -> None:
        bar = self.ax.figure.colorbar(drawn, ax=self.ax, shrink=0.75, **style)
        bar.set_label(label, parse_math=False)

    def tag(self, place: Floats, name: str, value: str = "") -> None:
        """Name a place, once the map is finished. Earlier tags get the better spots."""
        self._tags.append((place, ": ".join(filter(None, [shortened(name), value]))))

    def finish(self, title: str) -> Axes:
        ax = self.ax
        if len(self.positions) <= _MOST_NODES_DOTTED:
            size = min(25, 900 / len(self.positions))
            ax.scatter(*self.positions.T, s=size, color="0.25", linewidths=0, zorder=3)
        ax.margins(0.12 if self._tags else 0.07)
        ax.autoscale_view()
        ax.set_aspect(self._stretch, adjustable="datalim")
        ax.set_axis_off()
        ax.set_title(title, parse_math=False, fontsize="medium")
        if ax.get_legend_handles_labels()[0]:
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}
            ax.legend(ncols=3, frameon=False, fontsize="small", **below)
        self._place_tags()
        return ax

    def _place_tags(self) -> None:
        """Put each tag where it covers no other tag, no tagged place, and the fewest branches."""
        ax = self.ax
        if not self._tags:
            return
        if layout := ax.figure.figure.get_layout_engine():  # Colour bars take their room first.
            layout.execute(ax.figure.figure)
        ax.apply_aspect()
        points_per_pixel, centre = 72 / ax.figure.dpi, ax.bbox.get_points().mean(axis=0)
        room = ax.bbox.size * points_per_pixel

        def in_points(places: Sequence[Floats] | Floats) -> Floats:
            return (ax.transData.transform(np.reshape(places, (-1, 2))) - centre) * points_per_pixel

        anchors = in_points([place for place, _ in self._tags])
        some = self.segments[:: len(self.segments) // 1000 + 1]
        clutter = in_points(np.linspace(some[:, 0], some[:, 1], 12 if len(some) < 300 else 3))
        taken, taken_halves = anchors, np.full(anchors.shape, 5.0)
        drawn = np.empty((0, 2))
        reach = np.outer(_TAG_DISTANCES, _TAG_TURNS).ravel()
        steps = np.column_stack([reach.real, reach.imag])
        for (place, text), anchor in zip(self._tags, anchors, strict=True):
            half = np.array([0.31 * _TAG_POINTS * len(text) + 4, _TAG_POINTS + 1])
            offsets = steps + half * steps / np.abs(steps).max(axis=1, keepdims=True)
            spots = anchor + offsets
            clashes = (np.abs(spots[:, None] - taken) < half + taken_halves).all(axis=2).sum(axis=1)
            leaders = np.linspace(anchor, spots, 12)[2:]
            crossed = (np.abs(leaders[:, :, None] - taken) < taken_halves).all(axis=3)
            covered = _inside(clutter, spots, half)
            beyond = (np.abs(spots) + half - room / 2).clip(min=0).sum(axis=1)
            crossed = np.max(crossed, axis=0)[:, len(anchors) :].sum(axis=1)
            crossed += _inside(drawn, spots, half)
            costs = 1000 * clashes + 150 * crossed + 25 * beyond + 60 * np.log1p(covered)
            best = np.argmin(costs + np.abs(reach))
            drawn = np.vstack([drawn, leaders[:, best]])
            taken, taken_halves = np.vstack([taken, spots[best]]), np.vstack([taken_halves, half])
            ax.annotate(
                text,
                place,
                offsets[best],
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=_TAG_POINTS,
                parse_math=False,
                bbox={"boxstyle": "round,pad=0.25", "fc": "white", "ec": "0.6", "alpha": 0.9},
                arrowprops={"arrowstyle": "-", "color": "0.1", "lw": 0.7, "shrinkB": 0},
                zorder=10,
                in_layout=False,
            )


def _inside(points: Floats, centres: Floats, half: Floats) -> Ints:
    """Count the points in a box around each centre."""
    return (np.abs(centres[:, None] - points) < half).all(axis=2).sum(axis=1)
