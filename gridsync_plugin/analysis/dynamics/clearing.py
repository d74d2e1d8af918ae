"""Critical clearing times: the last millisecond before the first one at which a machine slips.

Stability is not monotone in the clearing time. So a coarse scan and a bisection find one limit,
and the milliseconds below it are tried until 32 in a row are stable. That is no proof.
"""

import math
from collections import deque
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError, collecting_warnings, warn
from ...grid.classical import ClassicalGrid
from ...labels import element_name, listing
from ...linalg.arrays import TURN, Bools, Ints
from ...network.machine_network import Update
from ...parallel import Executor, progress_bar, run_tasks, worker_count
from ..extremes import as_objects, labels_at
from .faults import Fault, read_faults
from .machines import WholeAdmittance
from .rotors import Rotors
from .spectrum import fastest_growing, swing_modes
from .swings import Swings

_LONGEST_MS, _SCAN_MS, _SWEEP_MS = 1000, 125, 32
#: A step takes at most this long, and at most this angle of the fastest mode.
_LONGEST_STEP_S, _STEP_RAD = 0.004, 0.35
#: No machine swings at a kilohertz.
_FASTEST_RAD_S = 6000
#: Machines × trials that fit the cache, and machines × faults whose courses are held at once.
_VALUES_IN_CACHE, _VALUES_PER_TASK = 40_000, 12_000


def clearing_times(
    grid: ClassicalGrid, faults: Any, horizon_s: float, executor: Executor | None
) -> pd.DataFrame:
    if not (isinstance(horizon_s, Real) and 0 < float(horizon_s) < np.inf):
        raise ModelError(f"horizon_s={horizon_s!r} is not valid; give seconds, such as 3.")
    worker_count(executor)
    model, table = WholeAdmittance(grid), grid.machine_data.table
    with collecting_warnings():  # The one below names all that is estimated.
        rotors = Rotors.of(grid, None, None, None)
    if lacking := [name for name in ("xd_prime", "inertia") if table[f"{name}_estimated"].any()]:
        is_rough = table["xd_prime_estimated"] | table["inertia_estimated"]
        machines = listing(table.index[is_rough], element_name)
        warn(
            f"These clearing times are rough, since the data of {machines} is estimated from the "
            f"dispatch. Fill {listing(lacking)}, as columns or options."
        )
    listed = read_faults(model.network.circuit, faults)
    search = _Search(grid, model, rotors, horizon_s)
    status = np.full(len(listed), f"rough: fill {listing(lacking)}" if lacking else "found", object)
    slips_ms, machine = np.full((2, len(listed)), -1)
    by_node = model.network.islands()
    island_at = dict(zip(by_node[model.network.node], model.island, strict=True))
    island = np.array([island_at.get(by_node[fault.node], -1) for fault in listed])
    parts = np.array([model.network.parts_machines(each.opened) for each in listed], dtype=bool)
    is_unstable = np.isin(island, _unstable_islands(model, rotors, horizon_s))

    tasks: deque[tuple[Ints, int, list[Fault]]] = deque()
    for own in np.unique(island[island >= 0]):
        rows = np.flatnonzero((island == own) & ~parts & ~is_unstable)
        size = _VALUES_PER_TASK // np.count_nonzero(model.island == own)
        size = max(1, min(size, -(-len(rows) // worker_count(executor))))
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            tasks.append((some, own, [listed[row] for row in some]))
    with progress_bar(sum(len(task[0]) for task in tasks), "Faults") as bar:
        for (rows, _, _), found in run_tasks(executor, _Search.run, search, tasks):
            slips_ms[rows], machine[rows] = found
            bar.update(len(rows))

    status[slips_ms < 0] = f"stable beyond {_LONGEST_MS / 1000:g} s"
    status[slips_ms == 0] = "the trip alone is unstable"
    status[parts] = "the trip parts machines"
    status[is_unstable] = "unstable before the fault"
    columns = {
        "edge": as_objects(each.edge for each in listed),
        "bus": [each.bus for each in listed],
        "cct_s": np.where(slips_ms > 0, (slips_ms - 1) / 1000, np.nan),
        "status": status,
        "machine": labels_at(grid.nodes, machine),
    }
    return pd.DataFrame(columns).rename_axis("fault")


def _unstable_islands(model: WholeAdmittance, rotors: Rotors, horizon_s: float) -> Ints:
    """Without any damping, the conductances alone let some swings grow slowly. Those pass."""
    roots, machine = swing_modes(model.stiffness(model.operating_angle), model.island, rotors)
    if (worst := fastest_growing(roots)) is None:
        return machine[:0]
    is_slow = (roots.imag > 0) & (roots.real * horizon_s < np.log(2)) & (not rotors.friction.any())
    if is_slow[worst]:
        warn(
            f"No damping is given, and a swing doubles every {np.log(2) / roots[worst].real:.3g} s "
            "even without a fault. The clearing times hold for the horizon only."
        )
    return model.island[machine[~is_slow & (roots.real > 1e-6 * roots.real[worst])]]


class _Search:
    """What the workers share."""

    def __init__(
        self, grid: ClassicalGrid, model: WholeAdmittance, rotors: Rotors, horizon_s: float
    ) -> None:
        self.model, self.rotors, self.horizon_s = model, rotors, float(horizon_s)
        # Gershgorin's discs bound the frequencies at any angles.
        size_mw = np.abs(model.coupling_mva(model.operating_angle))
        np.fill_diagonal(size_mw, 0.0)
        root = np.sqrt(rotors.mass)
        bound_rad_s = np.sqrt(size_mw.sum(axis=1) / rotors.mass + size_mw @ (1 / root) / root)
        if bound_rad_s.max() > _FASTEST_RAD_S:
            name = element_name(grid.nodes[(size_mw.sum(axis=1) / rotors.mass).argmax()])
            raise ModelError(
                f"{name} would swing at up to {bound_rad_s.max() / TURN:,.0f} Hz. Check that its "
                "inertia and xd_prime are on 100 MVA."
            )
        self.step_s = min(_LONGEST_STEP_S, _STEP_RAD / (bound_rad_s.max() or 1.0))

    def run(self, task: tuple[Ints, int, list[Fault]]) -> tuple[Ints, Ints]:
        """Return by fault the first millisecond at which a machine slips, and that one; or −1."""
        (_, island, faults), network = task, self.model.network
        members = np.flatnonzero(self.model.island == island)
        substeps = math.ceil(1e-3 / self.step_s)
        during = self._swings(members, [network.grounding(each.node) for each in faults])
        after = self._swings(members, [network.opening(each.opened) for each in faults])
        after, count = after.in_single_precision(), math.ceil(self.horizon_s / self.step_s)
        course = during.from_rest(1e-3 / substeps, substeps, _LONGEST_MS + 1)
        slips_ms, machine = np.full(len(faults), _LONGEST_MS + 1), np.full(len(faults), -1)

        def try_clearing(rows: Ints, times_ms: Ints) -> Bools:
            """Try faults × rising times. Note the first that slips, and tell where one did."""
            size = max(1, _VALUES_IN_CACHE // (times_ms.shape[1] * len(members)))
            before_ms = slips_ms[rows]
            for first in range(0, len(rows), size):
                some, at_ms = rows[first : first + size], times_ms[first : first + size]
                angle, speed = course[:, some[:, None], at_ms]
                who = after.part(some).first_slips(angle, speed, self.horizon_s / count, count)
                found, trial = np.flatnonzero((who >= 0).any(axis=1)), (who >= 0).argmax(axis=1)
                slips_ms[some[found]] = at_ms[found, trial[found]]
                machine[some[found]] = members[who[found, trial[found]]]
            return slips_ms[rows] < before_ms

        stable_ms = np.full(len(faults), -1)
        while len(rows := np.flatnonzero(slips_ms - stable_ms > 1)):
            scan_ms = np.minimum(stable_ms + _SCAN_MS, _LONGEST_MS) * (stable_ms >= 0)
            times_ms = np.where(machine < 0, scan_ms, (stable_ms + slips_ms) // 2)[rows]
            holds = ~try_clearing(rows, times_ms[:, None])
            stable_ms[rows[holds]] = times_ms[holds]
        rows = np.flatnonzero((machine >= 0) & (slips_ms > 1))
        while len(rows):
            earlier_ms = (slips_ms[rows, None] + np.arange(-_SWEEP_MS, 0)).clip(min=0)
            rows = rows[try_clearing(rows, earlier_ms)]
            rows = rows[slips_ms[rows] > 1]
        return np.where(machine < 0, -1, slips_ms), machine

    def _swings(self, members: Ints, updates: list[Update]) -> Swings:
        model, mass = self.model, self.rotors.mass[members]
        internal_pu = (model.e_pu * np.exp(1j * model.operating_angle))[members]
        rank = max(len(right) for _, right in updates)
        lefts, rights = np.zeros((2, len(updates), rank, len(members)), dtype=complex)
        for number, (left, right) in enumerate(updates):
            lefts[number, : len(right)] = left[members].T
            rights[number, : len(right)] = right[:, members]
        coupling = model.coupling_mva(model.operating_angle)[np.ix_(members, members)]
        return Swings(
            mass,
            model.mechanical_mw[members] / mass,
            self.rotors.friction[members] / mass,
            np.ascontiguousarray(coupling.T / mass),
            np.ascontiguousarray((rights * internal_pu).swapaxes(1, 2)),
            lefts * internal_pu.conj() / mass,
        )
