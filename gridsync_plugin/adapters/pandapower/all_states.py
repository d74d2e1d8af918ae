"""pandapower's per-state tables. They are flat and long, so that every file format keeps them."""

import numpy as np
import pandas as pd

from ...grid.classical import ClassicalGrid
from ...grid.normal_states import NormalStates, plain_frame
from ...linalg.arrays import Floats
from .internals import Conversion


def state_tables(states: NormalStates, conversion: Conversion) -> dict[str, pd.DataFrame]:
    grid = states.grid
    summary = plain_frame(states).rename_axis(None).assign(complete=states.complete)
    tables = {"res_sync_state": summary}
    angle = np.reshape([state.arrays.angle for state in states], (len(states), len(grid.nodes)))
    if isinstance(grid, ClassicalGrid):
        return tables | {"res_sync_state_machine": _long(grid.nodes, rotor_angle=angle)}

    buses = conversion.work.bus.index.rename("bus")
    node = conversion.node_of(buses)
    angle_degree = np.where(node >= 0, np.degrees(angle[:, node]), np.nan)
    shape = (len(states), len(grid.edges))
    return tables | {
        "res_sync_state_bus": _long(buses, va_degree=angle_degree),
        "res_sync_state_branch": _long(
            grid.edges,
            p_mw=np.reshape([state.arrays.into_start_mw for state in states], shape),
            angle=np.reshape([state.arrays.delta for state in states], shape),
            loading=np.reshape([state.loading for state in states], shape),
        ),
    }


def _long(labels: pd.Index, **columns: Floats) -> pd.DataFrame:
    """Turn arrays of states × labels into a row for each pair."""
    state, position = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
    keys = {name: labels.get_level_values(name).to_numpy()[position] for name in labels.names}
    return pd.DataFrame({"state": state, **keys, **{k: v.ravel() for k, v in columns.items()}})
