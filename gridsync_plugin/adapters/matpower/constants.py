"""MATPOWER's named constants, as its ``idx_*`` functions return them."""

from .case import COLUMNS


def _counted(names: str, first: int = 1) -> dict[str, float]:
    return {name: float(number) for number, name in enumerate(names.split(), first)}


#: In the order of each function's outputs, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _counted("PQ PV REF NONE")
    | _counted(COLUMNS["bus"] + " BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_gen": _counted(COLUMNS["gen"] + " PMAX PMIN")
    | _counted("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _counted("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _counted(COLUMNS["branch"])
    | _counted("PF QF PT QT MU_SF MU_ST", 14)
    | _counted("ANGMIN ANGMAX", 12)
    | _counted("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _counted("PW_LINEAR POLYNOMIAL") | _counted("MODEL STARTUP SHUTDOWN NCOST COST"),
}
#: What ``define_constants`` defines.
CONSTANTS = {name: number for each in INDEX_FUNCTIONS.values() for name, number in each.items()}
#: The fields of the struct that ``idx_dcline`` returns.
DCLINE_FIELDS = _counted(COLUMNS["dcline"] + " MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT")
