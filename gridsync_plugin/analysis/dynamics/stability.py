"""Linear stability, from the Laplacian with the weights K cos δ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError, warn
from ...grid.classical import ClassicalGrid
from ...grid.coupling import SINE
from ...grid.html import Printed
from ...grid.model import Grid
from ...grid.parsing import by_label
from ...grid.state import State, Verdict, require_exact_state
from ...labels import ByLabel
from ...linalg.arrays import TURN, Floats, first_of_each, largest
from .rotors import Rotors
from .spectrum import smallest_eigenvalue, swing_modes

#: An eigenvalue below this share of the largest sum of |K| at a node is taken as zero.
_ROUNDING = 1e-13
#: Angles of the user's own should balance each node to this share of that sum.
_EQUILIBRIUM_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Printed):
    """The outcome of the Laplacian test.

    Attributes
    ----------
    stable
        Whether small disturbances die out in this model, given any positive damping.
    eigenvalue
        The smallest eigenvalue, in MW/rad, but for that of turning a whole island.
    """

    stable: bool
    eigenvalue: float
    _text: str
    _find_modes: Callable[[], pd.DataFrame]

    @cached_property
    def modes(self) -> pd.DataFrame:
        """The electromechanical modes, slowest first. They need inertia.

        The columns are ``eigenvalue``, ``frequency_rad_s``, ``frequency_hz``, ``damping_ratio``
        and ``main_node``.
        """
        return self._find_modes()

    def __repr__(self) -> str:
        return self._text


def laplacian_test(
    grid: Grid, state: Any, angle: ByLabel | None, machine_data: tuple[Any, ...]
) -> Stability:
    """``machine_data`` holds the inertia, the damping and the frequency, for the modes."""
    coupling = state.arrays.coupling if isinstance(state, State) else SINE
    if angle is None:
        state = require_exact_state(state)
        slope = coupling.slope(state.arrays.delta)
        if state.verdict is Verdict.BOUNDARY and coupling is SINE:
            slope[state.arrays.limiting] = (
                0.0  # Its last digits are lost on the flat top of the sine.
            )
    else:
        slope = coupling.slope(_own_edge_angles(grid, angle, coupling.function))
    bus_merge = grid.topology.bus_merge
    merged = bus_merge.solver_graph
    weights = merged.capacity_mw * merged.on_sine_edges(slope[bus_merge.edges], 1.0)
    eigenvalue = smallest_eigenvalue(merged.graph, weights)
    rounding = _ROUNDING * largest(merged.stiffness_mw)

    word = (
        "Stable" if eigenvalue > rounding else "Unstable" if eigenvalue < -rounding else "Marginal"
    )
    text = f"{word} at fixed voltages: the smallest non-trivial eigenvalue is {eigenvalue:.6g}."
    if word != "Stable" and len(merged.negative_edges) and not isinstance(grid, ClassicalGrid):
        text += (
            "\nThis model lets every bus swing, so a negative reactance alone can fail the test. "
            'For the machines\' stability, use model="classical".'
        )
    modes = partial(_modes, grid, weights, *machine_data)
    return Stability(word == "Stable", eigenvalue, text, modes)


def _own_edge_angles(grid: Grid, angle: Any, law: Callable[[Floats], Floats]) -> Floats:
    topology, bus_merge = grid.topology, grid.topology.bus_merge
    values = by_label(angle, grid.nodes, "angle", missing=np.nan)
    if not np.isfinite(values).all():
        nodes = topology.names.nodes(grid.nodes[~np.isfinite(values)])
        raise ModelError(f"The angle at {nodes} is missing or not finite; give one for each node.")
    delta = topology.graph.across(values) - topology.shift
    merged = bus_merge.solver_graph
    flow_mw = merged.capacity_mw * np.where(topology.is_linear, delta, law(delta))[bus_merge.edges]
    mismatch_mw = np.abs(
        bus_merge.merged_injection(grid.dispatch.balanced_mw) - merged.graph.incidence @ flow_mw
    )
    if (
        topology.losses is None
        and (mismatch_mw > _EQUILIBRIUM_TOLERANCE * merged.stiffness_mw).any()
    ):
        worst = grid.nodes[mismatch_mw[bus_merge.group].argmax()]
        warn(
            f"These angles are no equilibrium: {topology.names.node(worst)} is out of balance by "
            f"{mismatch_mw.max():.4g} MW. The test is then of the linearisation only."
        )
    return delta


def _modes(
    grid: Grid, weights: Floats, inertia: Any, damping: Any, frequency_hz: float | None
) -> pd.DataFrame:
    bus_merge = grid.topology.bus_merge
    rotors = Rotors.of(grid, inertia, damping, frequency_hz)
    roots, node = swing_modes(bus_merge.solver_graph.graph, weights, rotors)
    return pd.DataFrame(
        {
            "eigenvalue": roots,
            "frequency_rad_s": roots.imag,
            "frequency_hz": roots.imag / TURN,
            "damping_ratio": 0.0 - roots.real / np.abs(roots),
            "main_node": list(grid.nodes[first_of_each(bus_merge.group)[node]]),
        }
    ).rename_axis("mode")
