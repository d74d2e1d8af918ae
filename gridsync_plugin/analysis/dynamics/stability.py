"""Linear stability: by the Laplacian with the weights K cos δ, or by the machines' modes."""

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
from ...labels import ByLabel, element_name
from ...linalg.arrays import TURN, Complexes, Floats, first_of_each, largest
from ...linalg.laplacian import laplacian_matrix
from .machines import WholeAdmittance
from .rotors import Rotors
from .spectrum import fastest_growing, smallest_eigenvalue, swing_modes

#: An eigenvalue below this share of the largest sum of |K| at a node is taken as zero.
_ROUNDING = 1e-13
#: Angles of the user's own should balance each node to this share of that sum.
_EQUILIBRIUM_TOLERANCE = 1e-3
_WHOLE = "in the classical model with its conductances"


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Printed):
    """The outcome of the test for small disturbances.

    Attributes
    ----------
    stable
        Whether none grows in this model. With the Laplacian test, any damping then ends them.
    eigenvalue
        The least real part of an eigenvalue of ∂P/∂θ, in MW/rad, but for turning a whole island.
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
            # Its last digits are lost on the flat top of the sine.
            slope[state.arrays.limiting] = 0.0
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
    modes = partial(_laplacian_modes, grid, weights, machine_data)
    return Stability(word == "Stable", eigenvalue, f"{text}\n{grid.caveat}".strip(), modes)


def eigenvalue_test(
    grid: ClassicalGrid, state: Any, angle: ByLabel | None, machine_data: tuple[Any, ...]
) -> Stability:
    """With conductances ∂P/∂θ is not symmetric, so stability depends on inertia and damping."""
    model, rotors, lines = WholeAdmittance(grid), Rotors.of(grid, *machine_data), []
    if angle is not None:
        at = _own_angles(grid, angle)
        if not model.is_at_rest(at, _EQUILIBRIUM_TOLERANCE):
            _warn_of_imbalance(grid, np.abs(model.surplus_mw(at)))
    else:
        start = model.operating_angle if state is grid else require_exact_state(state).arrays.angle
        weight = rotors.friction if rotors.friction.any() else rotors.mass
        found = model.equilibrium_near(start, weight)
        if found is None:
            text = f"Undecided: we found no equilibrium near this state {_WHOLE}."
            return Stability(False, np.nan, text, partial(_mode_table, np.empty(0, complex), []))
        if (at := found) is not start:
            lines.append(
                "The state solves only the frozen model, so this is about an equilibrium "
                f"{np.degrees(largest(at - start)):.3g}° from it."
            )
    stiffness = model.stiffness(at)
    roots, machine = swing_modes(stiffness, model.island, rotors)
    values = np.linalg.eigvals(stiffness)
    values = values[np.argsort(np.abs(values))[model.island.max() + 1 :]]
    word, reason = "Stable", "no mode grows"
    if (worst := fastest_growing(roots)) is not None:
        word, name = "Unstable", element_name(grid.nodes[machine[worst]])
        reason = f"a mode of {name} doubles every {np.log(2) / roots[worst].real:.3g} s"
    elif (np.abs(values) <= _ROUNDING * largest(stiffness)).any():
        word, reason = "Marginal", "an eigenvalue is zero"
    lines += ["No damping is given, so no swing dies out."] * (not rotors.friction.any())
    return Stability(
        word == "Stable",
        float(values.real.min(initial=np.inf)),
        "\n".join([f"{word} {_WHOLE}: {reason}.", *lines]),
        partial(_mode_table, roots, grid.nodes[machine]),
    )


def _own_angles(grid: Grid, angle: Any) -> Floats:
    values = by_label(angle, grid.nodes, "angle", missing=np.nan)
    if not np.isfinite(values).all():
        nodes = grid.topology.names.nodes(grid.nodes[~np.isfinite(values)])
        raise ModelError(f"The angle at {nodes} is missing or not finite; give one for each node.")
    return values


def _warn_of_imbalance(grid: Grid, mismatch_mw: Floats) -> None:
    worst = grid.topology.names.node(grid.nodes[mismatch_mw.argmax()])
    warn(
        f"These angles are no equilibrium: {worst} is out of balance by "
        f"{mismatch_mw.max():.4g} MW. The test is then of the linearisation only."
    )


def _own_edge_angles(grid: Grid, angle: Any, law: Callable[[Floats], Floats]) -> Floats:
    topology, bus_merge = grid.topology, grid.topology.bus_merge
    delta = topology.graph.across(_own_angles(grid, angle)) - topology.shift
    merged = bus_merge.solver_graph
    flow_mw = merged.capacity_mw * np.where(topology.is_linear, delta, law(delta))[bus_merge.edges]
    injection_mw = bus_merge.merged_injection(grid.dispatch.balanced_mw)
    mismatch_mw = np.abs(injection_mw - merged.graph.incidence @ flow_mw)
    is_off = mismatch_mw > _EQUILIBRIUM_TOLERANCE * merged.stiffness_mw
    if topology.losses is None and is_off.any():
        _warn_of_imbalance(grid, mismatch_mw[bus_merge.group])
    return delta


def _laplacian_modes(grid: Grid, weights: Floats, machine_data: tuple[Any, ...]) -> pd.DataFrame:
    bus_merge = grid.topology.bus_merge
    graph, rotors = bus_merge.solver_graph.graph, Rotors.of(grid, *machine_data)
    roots, node = swing_modes(laplacian_matrix(graph, weights), graph.component, rotors)
    return _mode_table(roots, grid.nodes[first_of_each(bus_merge.group)[node]])


def _mode_table(roots: Complexes, main_nodes: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "eigenvalue": roots,
            "frequency_rad_s": roots.imag,
            "frequency_hz": roots.imag / TURN,
            "damping_ratio": 0.0 - roots.real / np.abs(roots),
            "main_node": list(main_nodes),
        }
    ).rename_axis("mode")
