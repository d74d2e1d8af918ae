"""What a contingency analysis hands back to a host's writer."""

from dataclasses import dataclass

import pandas as pd

from ..labels import Names


@dataclass(frozen=True, eq=False)
class ContingencyTables:
    #: By edge, and by each element of several edges: ``max_loading_percent``,
    #: ``min_loading_percent``, ``cause`` and ``causes_overloading``.
    elements: pd.DataFrame
    #: By node: ``max_vm_pu`` and ``min_vm_pu``, if the voltages were estimated.
    nodes: pd.DataFrame
    #: The highest loading under any outage, as snapshots × edges, for each group of snapshots.
    by_snapshot: list[pd.DataFrame]
    names: Names
