"""The real power that a branch draws at its two ends."""

from dataclasses import dataclass

from ..linalg.arrays import Floats


@dataclass(frozen=True, eq=False)
class Losses:
    """Each end draws ``constant + ratio · K (1 − cos δ)`` MW on top of the flow.

    A branch whose reactance depends on the direction also draws a share of the flow at its end.
    """

    #: A row for the edges' starts, and a row for their ends.
    constant_mw: Floats
    #: By edge: the ratio at its start, the ratio at its end, and that share.
    ratios: Floats
