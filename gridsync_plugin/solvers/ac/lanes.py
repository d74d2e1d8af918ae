"""Newton on the AC equations, for many scenarios side by side.

All scenarios share one pattern: a PV bus, a slack or a bus without supply only masks its rows,
and an outage or a tap changes a few entries of Ybus in its own scenario. A block first steps on
the factors of one anchor, with Woodbury's update for its outages. What does not converge there
gets its own factors. Only the mismatch tells that a scenario is solved.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...kernels.choice import Kernels
from ...kernels.numpy_ac import Ybus, as_complex, block_of, diagonal_of
from ...kernels.removal import Removal
from ...linalg.arrays import (
    Bools,
    Complexes,
    Floats,
    Ints,
    Workspace,
    gathering,
    sum_by,
    whole_rows,
)
from ...linalg.block_lu import BlockPattern
from ...linalg.woodbury import Woodbury
from ...network.circuit import Circuit
from ...network.ybus import two_ports, ybus_terms

#: A mismatch counts as none under the largest of these: MVA, a share of the largest schedule, and
#: a share of its own terms.
_TOLERANCE_MVA, _TOLERANCE, _ROUNDING = 1e-9, 1e-10, 1e-14
_MOST_STEPS, _MOST_STALLS = 30, 3
#: Factors serve for as long as each step leaves at most this share of the mismatch: own, shared.
_OWN_CONTRACTION, _SHARED_CONTRACTION = 0.15, 0.6
_HIGHEST_RANK = 3
_STEP_LENGTHS = (0.5, 3.0)
#: So many scenarios take less time one by one than a row of them.
_FEW = 3


@dataclass(frozen=True, eq=False)
class Lanes:
    """Scenarios run along the last axis. As in the kernels, θ stands above |V|, and P above Q."""

    polar: Floats
    schedule_mva: Floats
    #: 1 in the rows that are an equation, and else 0.
    is_equation: Floats
    #: The parts of the schedule that go with |V|, and with |V|².
    zip_mva: Floats | None = None
    #: By node.
    slack_share: Floats | None = None
    #: The least and the most Q that the generators of a PV bus may add to its schedule.
    range_mvar: Floats | None = None
    removal: Removal | None = None
    #: The edges whose two-ports differ from those in Ybus, and by how much.
    changed_edges: Ints | None = None
    change: Complexes | None = None

    @property
    def count(self) -> int:
        return self.polar.shape[1]

    def part(self, columns: Ints) -> Self:
        """Return a copy of some scenarios."""
        own = {
            k: v.take(columns, axis=-1) for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, removal=self.removal and self.removal.part(columns), **own)

    def first(self) -> Self:
        """Return a copy of the first scenario."""
        return self.part(np.zeros(1, np.intp))

    def scale(self, factor: Floats | float) -> None:
        """Multiply every scheduled P and Q, in place."""
        for values in (self.schedule_mva, self.zip_mva):
            if values is not None:
                values *= factor


class _Aitken:
    """Stretches steps that shrink by a steady ratio, as they do on the anchor's factors."""

    def __init__(self) -> None:
        self._before: Floats | None = None
        self.length: Floats | float = 1.0

    def update(self, sample: Floats) -> None:
        """``sample`` has the step's rows at the outage, where the anchor errs most."""
        if self._before is not None:
            change = sample - self._before
            ratio = -(self._before * change).sum(axis=0) / (change**2).sum(axis=0)
            self.length = np.nan_to_num(self.length * ratio, nan=1.0).clip(*_STEP_LENGTHS)
        self._before = sample


class LaneNewton:
    """The equations of one circuit. Threads may share it."""

    def __init__(
        self,
        circuit: Circuit,
        shunt_mva: Complexes,
        fixed: Ints,
        largest_mva: float,
        kernels: Kernels,
    ) -> None:
        self.graph, self.kernels, self.workspace = circuit.graph, kernels, Workspace()
        self.two_ports, self._ground = two_ports(circuit), int(fixed[0])
        terms, pattern = ybus_terms(circuit, shunt_mva), BlockPattern.of(circuit.graph, fixed)
        matrix = terms.tocsr()
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        entries = matrix.data.view(float).reshape(-1, 2)
        self.ybus = Ybus(matrix, pattern, entries, pattern.blocks_at(rows, matrix.indices))
        rounding_mva = _ROUNDING * sum_by(terms.row, np.abs(terms.data), len(shunt_mva))
        allowed_mva = np.maximum(rounding_mva, max(_TOLERANCE_MVA, _TOLERANCE * largest_mva))
        self._scale = np.tile(1 / allowed_mva, 2)
        self._islands = gathering(self.graph.component)
        self._anchor: tuple[Any, Complexes, Floats] | None = None

    def anchor_at(self, lanes: Lanes) -> None:
        """Let all scenarios step on the Jacobian of this one, which has nothing out."""
        rectangular = self._moved(lanes)
        blocks = np.empty((4 * self.ybus.pattern.block_count, 1))
        factors = self._factorise(lanes, rectangular, blocks)[0]
        self._anchor = factors, as_complex(rectangular)[:, 0], lanes.is_equation[:, 0]

    def rows_of(self, columns: Ints) -> list[Ints]:
        """Pad the scenarios to whole rows, or take a few large ones singly."""
        if len(columns) == 1 or (len(columns) <= _FEW and self.graph.node_count > 500):
            return list(columns[:, None])
        width = whole_rows(len(columns), self.kernels.WIDTH)
        return [np.resize(columns, width)] if width else []

    def solve(self, lanes: Lanes, at_anchor: bool = True) -> Bools:
        """Iterate in place, and tell which scenarios are solved."""
        removal = lanes.removal
        if not (at_anchor and self._anchor) or (removal and len(removal.edges) > _HIGHEST_RANK):
            return self._iterate(lanes, None)
        start = self.workspace.filled("start", lanes.polar, *lanes.polar.shape)
        woodbury = self._woodbury(removal) if removal else None
        is_solved = self._iterate(lanes, self._anchor[0], woodbury)
        for columns in self.rows_of(np.flatnonzero(~is_solved)):
            own = replace(lanes.part(columns), polar=start.take(columns, axis=1))
            is_solved[columns], lanes.polar[:, columns] = self._iterate(own, None), own.polar
        return is_solved

    def mismatch_mva(self, lanes: Lanes, rectangular: Floats | None = None) -> Floats:
        """Return the schedule less what flows out, in every row, until the next call."""
        rectangular = self._moved(lanes) if rectangular is None else rectangular
        mismatch, size = self.workspace.array("mismatch", *lanes.polar.shape), self.graph.node_count
        self.kernels.power_mismatch(self.ybus, rectangular, lanes.schedule_mva, mismatch)
        if lanes.zip_mva is not None:
            magnitude_pu = np.tile(lanes.polar[size:], (2, 1))
            current_mva, impedance_mva = lanes.zip_mva
            mismatch += (current_mva + impedance_mva * (magnitude_pu + 1)) * (magnitude_pu - 1)
        if lanes.change is not None:
            at, terms_mva = self._changed_terms(lanes, rectangular)
            power_mva = (terms_mva[:, 0] + terms_mva[:, 1]).ravel()
            np.subtract.at(mismatch[:size].ravel(), at.ravel(), power_mva.real)
            np.subtract.at(mismatch[size:].ravel(), at.ravel(), power_mva.imag)
        if lanes.slack_share is not None:
            if lanes.removal and lanes.removal.is_live is not None:
                mismatch[:size] *= lanes.removal.is_live
            surplus_mw = (self._islands @ mismatch[:size])[self.graph.component]
            mismatch[:size] -= lanes.slack_share * surplus_mw
        return mismatch

    def _iterate(
        self,
        lanes: Lanes,
        shared: Any,
        woodbury: Woodbury | None = None,
        most_steps: int = _MOST_STEPS,
    ) -> Bools:
        """Step on the shared factors, or without them on each scenario's own.

        Steps on fixed factors converge only where the Jacobian's determinant has their sign. So a
        scenario whose sign never changes has not passed a nose to a low-voltage solution.
        """
        kernels, rectangular, factors, first_sign = self.kernels, self._moved(lanes), shared, None
        is_active, is_usual = np.ones((2, lanes.count), dtype=bool)
        previous, best, stalls = np.full(lanes.count, np.inf), np.inf, 0
        aitken = _Aitken()
        for number in range(most_steps + 1):
            step = self.mismatch_mva(lanes, rectangular)
            worst = kernels.worst_mismatch(step, lanes.is_equation, self._scale)
            is_solved, gain = (worst <= 1) & is_usual, worst / previous
            stalls = (stalls + 1) * ~(worst < _SHARED_CONTRACTION * best)
            best = np.fmin(best, worst)
            is_active &= (worst > 1) & (worst < np.inf) & (stalls < _MOST_STALLS) & is_usual
            if number == most_steps or not is_active.any():
                break
            if shared is None and (factors is None or (gain[is_active] > _OWN_CONTRACTION).any()):
                height = 4 * self.ybus.pattern.block_count
                blocks = self.workspace.array("blocks", height, lanes.count)
                factors, sign = self._factorise(lanes, rectangular, blocks)
                first_sign = sign if first_sign is None else first_sign
                is_usual &= (sign == first_sign) | ~is_active
            elif shared is not None and 3 * max(is_active.sum(), kernels.WIDTH) <= lanes.count:
                for columns in self.rows_of(np.flatnonzero(is_active)):
                    rest, update = lanes.part(columns), woodbury and woodbury.part(columns)
                    is_solved[columns] = self._iterate(rest, shared, update, most_steps - number)
                    lanes.polar[:, columns] = rest.polar
                break
            kernels.substitute(self.ybus.pattern, factors, step)
            if woodbury:
                kernels.correct(step, woodbury.responses, woodbury.amounts(step))
                aitken.update(step[woodbury.ends[0], np.arange(lanes.count)])
            if lanes.removal and lanes.removal.is_live is not None:
                step *= lanes.is_equation
            kernels.move(lanes.polar, step, rectangular, aitken.length)
            previous = worst
        return is_solved

    def _moved(self, lanes: Lanes) -> Floats:
        rectangular = self.workspace.array("rectangular", *lanes.polar.shape)
        self.kernels.move(lanes.polar, None, rectangular)
        return rectangular

    def _changed_terms(self, lanes: Lanes, rectangular: Floats) -> tuple[Ints, Complexes]:
        """Return the changed edges' ends as places in a flat array, and the change in each Sᵢⱼ."""
        assert lanes.changed_edges is not None
        at = self._ends[:, lanes.changed_edges] * lanes.count + np.arange(lanes.count)
        voltage_pu = rectangular.take(at) + 1j * rectangular.take(at + rectangular.size // 2)
        return at, voltage_pu[:, None] * (lanes.change * voltage_pu).conj()

    def _factorise(self, lanes: Lanes, rectangular: Floats, blocks: Floats) -> tuple[Any, Floats]:
        size, pattern = self.graph.node_count, self.ybus.pattern
        self.kernels.jacobian(self.ybus, rectangular, blocks)
        by_block = blocks.reshape(-1, 4, lanes.count)
        if lanes.zip_mva is not None:
            magnitude_pu = np.tile(lanes.polar[size:], (2, 1))
            slope_mva = (lanes.zip_mva[0] + 2 * lanes.zip_mva[1] * magnitude_pu) * magnitude_pu
            by_block[:size, 1::2] -= slope_mva.reshape(2, size, -1).swapaxes(0, 1)
        if lanes.change is not None:
            at, terms_mva = self._changed_terms(lanes, rectangular)
            rows, columns = np.broadcast_arrays(at[:, None] // lanes.count, at // lanes.count)
            block = pattern.blocks_at(rows, columns)[..., None, :]
            places = block, np.arange(4)[:, None], np.arange(lanes.count)
            np.add.at(by_block, places, _branch_blocks(terms_mva))
        return self.kernels.factorise(pattern, blocks, lanes.is_equation)

    def _woodbury(self, removal: Removal) -> Woodbury:
        """Take the edges' blocks out of the anchor's Jacobian, and tie down what they cut off."""
        assert self._anchor is not None
        (factors, voltage_pu, is_equation), ends = self._anchor, removal.ends
        (ranks, count), size = removal.edges.shape, self.graph.node_count
        ports = self.two_ports[:, :, removal.edges] * removal.is_real
        terms_mva = voltage_pu[ends][:, None] * (ports * voltage_pu[ends]).conj()
        blocks = _branch_blocks(terms_mva).reshape(2, 2, ranks, 2, 2, count)
        rows = (ends[:, :, None] + size * np.arange(2)[:, None]).reshape(4 * ranks, count)
        weights = np.einsum("ijrabc,rs->cirajsb", blocks, np.eye(ranks))
        weights = weights.reshape(count, 4 * ranks, 4 * ranks)
        if removal.is_live is not None:
            is_dead = ~removal.is_live[rows % size, removal.columns]
            tie_mva = np.abs(weights).max(axis=(1, 2), keepdims=True)
            weights -= tie_mva * np.eye(4 * ranks) * is_dead.T[..., None]
        weights *= is_equation[rows].T[..., None]

        def solve(values: Floats) -> None:
            values[self._ground] = 0.0
            self.kernels.substitute(self.ybus.pattern, factors, values)

        responses = self.workspace.array("responses", 4 * ranks, 2 * size, count)
        return Woodbury.of(solve, np.array([rows, 0 * rows + self._ground]), weights, responses)

    @cached_property
    def _ends(self) -> Ints:
        return self.graph.ends


def _branch_blocks(terms_mva: Complexes) -> Floats:
    """Return the Jacobian's 2×2 blocks of branches, given their 2×2 terms Sᵢⱼ."""
    blocks = block_of(terms_mva)
    blocks[[0, 1], [0, 1]] += diagonal_of(terms_mva.sum(axis=1))
    return blocks
