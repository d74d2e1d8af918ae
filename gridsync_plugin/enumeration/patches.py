"""Neighbourhoods in a block. What bounds an angle or a winding is nearly always close by."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..linalg.arrays import Floats, Ints
from ..parallel import Clock
from .chains import Chains
from .pruning import row_rounding

_STEPS_OF_DIFFUSION = 8


@dataclass(frozen=True, eq=False)
class Patch:
    """Some of a block's equations, on the unknowns that they hold."""

    #: The chains and the windings to narrow, by their place in a box.
    targets: Ints
    chains: Ints
    windings: Ints
    #: The block's numbers for the columns: flows, then windings, then angles.
    unknowns: Ints
    equations: sparse.csr_array
    right_side: Floats
    rounding: Floats


class Atlas:
    """Finds the equations around some unknowns by a random walk between equations and unknowns."""

    def __init__(self, chains: Chains) -> None:
        self._chains, self._rounding = chains, row_rounding(chains)
        entries = chains.equations.tocoo()
        holds = sparse.csr_array(
            (np.ones(entries.nnz), (entries.row, entries.col % chains.first_angle))
        )
        self._sizes = holds.sum(axis=1)
        self._to_rows = (holds @ sparse.diags_array(1 / holds.sum(axis=0).clip(min=1))).tocsr()
        self._to_unknowns = (holds.T @ sparse.diags_array(1 / self._sizes)).tocsr()

    def cover(self, targets: Ints, core_size: int, row_count: int, clock: Clock) -> list[Patch]:
        """Share the targets out among patches, in groups of near neighbours, while time lasts."""
        if row_count >= len(self._sizes) and len(targets):
            return [self._around(targets, row_count)]
        is_left, patches = np.isin(np.arange(self._chains.first_angle), targets), []
        for seed in targets[::-1].tolist():
            if is_left[seed] and not clock.has_run_out():
                nearness = self._to_unknowns @ self._nearness(np.array([seed]))
                nearness[seed] = np.inf
                near = np.argsort(-nearness, kind="stable")[: max(2 * core_size, row_count // 4)]
                core = np.sort(near[is_left[near]][:core_size])
                is_left[core] = False
                patches.append(self._around(core, row_count))
        return patches

    def _around(self, targets: Ints, row_count: int) -> Patch:
        chains = self._chains
        nearness = self._nearness(targets)
        nearness[self._to_rows @ np.isin(np.arange(chains.first_angle), targets) > 0] += 1
        rows = np.sort(np.argsort(-nearness, kind="stable")[:row_count])
        equations = chains.equations[rows]
        held = np.union1d(equations.indices % chains.first_angle, targets)
        own, windings = held[held < chains.count], held[held >= chains.count]
        unknowns = np.append(held, chains.first_angle + own)
        return Patch(
            targets,
            own,
            windings,
            unknowns,
            equations[:, unknowns],
            chains.right_side[rows],
            self._rounding[rows],
        )

    def _nearness(self, seeds: Ints) -> Floats:
        """By equation. A long one counts for less, since it costs more and says less."""
        mass, total = np.zeros(self._chains.first_angle), np.zeros(len(self._sizes))
        mass[seeds] = 1 / len(seeds)
        for _ in range(_STEPS_OF_DIFFUSION):
            at_rows = self._to_rows @ mass
            total, mass = total + at_rows, self._to_unknowns @ at_rows
        return total / self._sizes
