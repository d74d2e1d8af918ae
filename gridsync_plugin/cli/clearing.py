"""The command for critical clearing times."""

from argparse import Namespace
from collections.abc import Hashable
from functools import partial
from typing import Any

from ..analysis.dynamics.rotors import DEFAULT_FREQUENCY_HZ
from ..analysis.dynamics.simulation import simulate
from ..api.analyses import critical_clearing_times
from ..errors import ModelError
from ..grid.classical import ClassicalGrid
from ..labels import element_name
from ..network.circuit import Circuit
from ..plotting.swing import plot_swing
from .arguments import executor_of, grid_of
from .exit_codes import SOLVED
from .outcome import Outcome, side_by_side, tally


def clearing_outcome(options: Namespace) -> Outcome:
    options.model = "classical"
    grid = grid_of(options)
    assert isinstance(grid, ClassicalGrid)
    circuit = grid.machine_data.network.circuit
    faults = options.faults and [_fault(circuit, entry) for entry in options.faults]
    with executor_of(options) as executor:
        found = critical_clearing_times(
            grid, faults=faults, horizon_s=options.horizon_s, executor=executor
        )
    table = found.reset_index(drop=True)
    for column in ("edge", "machine"):
        table[column] = [None if label is None else element_name(label) for label in table[column]]
    frequency_hz = grid.machine_data.frequency_hz or DEFAULT_FREQUENCY_HZ
    lines = [
        tally(table["status"].map(lambda status: f"“{status}”"), "fault"),
        f"This is about the classical model with its conductances, at {frequency_hz:g} Hz and for "
        f"{options.horizon_s:g} s after clearing.",
    ]

    def draw(ax: Any) -> None:
        if found["cct_s"].isna().all():
            raise ModelError("No fault has a clearing time, so there is no swing to plot.")
        edge, bus, cct_s = found.iloc[found["cct_s"].argmin(), :3]
        run = partial(simulate, grid, fault=(edge, bus), duration_s=cct_s + options.horizon_s)
        swings = (partial(plot_swing, run(clearing_time_s=each)) for each in (cct_s, cct_s + 0.002))
        side_by_side(*swings)(ax)

    # A trip that is unstable by itself is worse than any time.
    order_s = table["cct_s"].mask(table["status"].str.contains("unstable"), -1.0)
    shown = table.loc[order_s.sort_values(kind="stable").index]
    return Outcome(SOLVED, "\n".join(lines), {"horizon_s": options.horizon_s}, table, shown, draw)


def _fault(circuit: Circuit, entry: str) -> tuple[Hashable, Hashable]:
    """Read names as they are printed, or PyPSA's bare ones."""
    edges = [*circuit.edges, *circuit.names.edges_of]
    named = {edge[1]: edge for edge in reversed(edges)}
    named |= {element_name(edge): edge for edge in edges}
    buses = {str(bus): bus for bus in circuit.names.buses(circuit.nodes)}
    branch, _, bus = (part.strip() for part in entry.rpartition("@"))
    if branch not in named or bus not in buses:
        example = f"{element_name(edges[0])}@{circuit.nodes[circuit.graph.start[0]]}"
        raise ModelError(f'--faults {entry}: give a branch in service and its bus, as "{example}".')
    return named[branch], buses[bus]
