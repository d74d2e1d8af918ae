"""When not to trust the estimated voltages: they are numbers even where AC has no solution."""

import numpy as np

from ..grid.topology import Topology
from ..linalg.arrays import Bools, Floats

#: Set by loading real cases up to their AC limit; docs/modes.md has the figures.
LOWEST_TRUSTED_PU = 0.8
MOST_MISMATCH_PU = 0.01

ADVICE = "AC power flow may have no solution, or a very different one; diagnose_ac tells which."


def is_doubtful(lowest_pu: Floats, mismatch_pu: Floats) -> Bools:
    """NaN stands for no result, which needs no warning."""
    return (lowest_pu < LOWEST_TRUSTED_PU) | (mismatch_pu > MOST_MISMATCH_PU)


def doubt_about(topology: Topology) -> str:
    """Return the warning that one estimate deserves, or nothing."""
    flows, voltage_pu = topology.reactive_flows, topology.voltage_pu
    if flows is None or voltage_pu is None:
        return ""
    if not is_doubtful(voltage_pu.min(keepdims=True), np.array(flows.mismatch_pu)):
        return ""
    return (
        f"Do not trust the estimated voltages: the lowest is {voltage_pu.min():.3f} pu, at "
        f"{topology.names.node(topology.nodes[voltage_pu.argmin()])}, and the mismatch that is "
        f"left would move them by up to {flows.mismatch_pu:.3f} pu. {ADVICE}"
    )
