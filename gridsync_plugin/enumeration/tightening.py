"""Tightens a region: by single equations first, then by the linear programs of patches."""

import numpy as np
from scipy import sparse

from ..linalg.arrays import Floats, Ints
from ..parallel import Clock
from .chains import Chains
from .patches import Atlas, Patch
from .pruning import Region, single_equations
from .relaxation import best_sums

#: A curve that stays this close to straight, in radians, gains nothing from a narrower range.
_LEAST_BULGE = 0.1
#: Windings are pushed in patches of this many targets and equations: on most grids, the block.
_WIDE_PATCH = (8, 700)


class Tightener:
    """Its methods shrink a region in place, and return False if no state is left in it."""

    def __init__(self, chains: Chains) -> None:
        self._chains, self._equations, self._atlas = chains, single_equations(chains), Atlas(chains)
        self._patches: list[Patch] = []
        self._wide_patches: list[Patch] = []
        #: Patches × unknowns: 1 where the patch holds the unknown.
        self._holds = sparse.csr_array((0, chains.first_angle))

    def propagate(self, region: Region, rounds: int = 4) -> bool:
        """Apply each equation that holds a changed unknown, until little changes."""
        for _ in range(rounds):
            if not region.is_changed.any():
                break
            sums = self._equations.touching(region.is_changed)
            region.is_changed[:] = False
            if not region.apply(sums):
                return False
        return True

    def lay_patches(self, region: Region, core_size: int, row_count: int, clock: Clock) -> Floats:
        """Cover what is worth pushing with new patches. Return their priorities, all infinite."""
        targets = self._worth_pushing(region, np.arange(self._chains.first_angle))
        self._patches = self._atlas.cover(targets, core_size, row_count, clock)
        held = [np.append(patch.chains, patch.windings) for patch in self._patches]
        columns = np.concatenate([np.empty(0, dtype=np.intp), *held])
        self._holds = sparse.csr_array(
            (np.ones(len(columns)), columns, np.cumsum([0, *map(len, held)])),
            shape=(len(held), self._chains.first_angle),
        )
        return np.full(len(held), np.inf)

    def priorities_since(self, before: Floats, region: Region) -> Floats:
        """Return what each patch has lost since the region had these widths."""
        return self._holds @ (before - region.widths())

    def locally(
        self, region: Region, priorities: Floats, least_priority: float, clock: Clock
    ) -> bool:
        """Visit the patch that has changed the most, for as long as one is due."""
        while priorities.max(initial=0) >= least_priority and not clock.has_run_out():
            patch, before = self._patches[priorities.argmax()], region.widths()
            priorities[priorities.argmax()] = 0.0
            if not self._push(region, patch, self._worth_pushing(region, patch.targets), clock):
                return False
            priorities += self.priorities_since(before, region)
        return True

    def windings(self, region: Region, root: Floats, clock: Clock) -> bool:
        """Push every open winding, in patches that serve all boxes within the root."""
        if not self._wide_patches:
            targets = self._chains.open_windings(root)
            self._wide_patches = self._atlas.cover(targets, *_WIDE_PATCH, clock)
        return all(
            self._push(region, patch, self._worth_pushing(region, patch.targets), clock)
            for patch in self._wide_patches
        )

    def angles(self, region: Region, chains: Ints, clock: Clock) -> bool:
        """Push these chains, however straight they are."""
        return all(
            self._push(region, patch, patch.targets, clock)
            for patch in self._atlas.cover(chains, *_WIDE_PATCH, clock)
        )

    def _worth_pushing(self, region: Region, unknowns: Ints) -> Ints:
        is_chain = unknowns < self._chains.count
        is_kept = region.box[0, unknowns] < region.box[1, unknowns]
        lowest, highest = region.bands(unknowns[is_chain])[1:]
        is_kept[is_chain] = highest - lowest > _LEAST_BULGE
        return unknowns[is_kept]

    def _push(self, region: Region, patch: Patch, targets: Ints, clock: Clock) -> bool:
        if not len(targets) or clock.has_run_out():
            return True
        sums = best_sums(patch, region, targets, clock)
        return not len(sums.bound) or (region.apply(sums) and self.propagate(region))
