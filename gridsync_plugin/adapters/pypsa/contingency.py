"""The table that a contingency analysis adds to a PyPSA network."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...network.contingency import ContingencyTables
from .branches import BRANCHES
from .tables import scenarios_of


def has_branch(network: Any, label: Hashable) -> bool:
    if not (isinstance(label, tuple) and len(label) == 2 and label[0] in BRANCHES):
        return False
    return label[1] in network.c[label[0]].static.index.get_level_values(-1)


def add_highest_loading(network: Any, found: ContingencyTables) -> None:
    """Fill ``max_loading_percent``: the highest under any outage, in each snapshot."""
    highest = pd.concat(found.by_snapshot)
    for name in BRANCHES:
        labels = network.c[name].static.index
        if not len(labels):
            continue
        columns = pd.MultiIndex.from_product([[name], labels.get_level_values(-1)])
        values = np.full((len(network.snapshots), len(labels)), np.nan)
        for scenario in scenarios_of(network):
            own = highest if scenario is None else highest.loc[scenario]
            at = slice(None) if scenario is None else labels.get_level_values(0) == scenario
            values[:, at] = own.reindex(index=network.snapshots, columns=columns[at]).to_numpy()
        frame = pd.DataFrame(values, network.snapshots, labels)
        network.c[name].dynamic["max_loading_percent"] = frame
