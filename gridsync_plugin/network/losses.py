"""What a branch's resistance adds to the model."""

from ..grid.losses import Losses
from ..linalg.arrays import Floats
from .circuit import Circuit


def lossy_branches(
    circuit: Circuit, inner_pu: Floats, voltages_are_solved: bool
) -> tuple[Floats, Losses]:
    """Return K and the draws, given the magnitudes behind the taps."""
    conductance, susceptance = circuit.series_admittance.real, -circuit.series_admittance.imag
    product = inner_pu.prod(axis=0)
    # A guessed difference in magnitude would drive a current that the grid does not carry.
    own = inner_pu**2 if voltages_are_solved else product
    return susceptance[0] * product, Losses(
        constant_mw=conductance * own + circuit.shunt_admittance.real * inner_pu**2,
        cosine_mw=-conductance * product,
        sine_mw=(susceptance[0] - susceptance) * product,
    )
