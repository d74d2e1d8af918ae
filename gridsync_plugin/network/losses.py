"""What a branch's resistance adds to the model."""

from dataclasses import replace

import numpy as np

from ..grid.ac_data import Losses, PiBranches
from ..linalg.arrays import Bools, Complexes, Floats
from .circuit import Circuit
from .ybus import end_power_mva

#: A branch without reactance gets this share of its resistance, or of a typical impedance.
_STAND_IN_SHARES = (1e-5, 1e-6)
#: The r/x beyond which the exact branch loses too many digits.
_PLAIN_RESISTANCE = 100


def with_stand_in_reactances(circuit: Circuit) -> Circuit:
    """Give each plain resistance a trace of reactance, since our losses go with the angle."""
    is_resistor = circuit.is_coupler & ~circuit.is_linear & (circuit.impedance[0].real != 0)
    if not is_resistor.any():
        return circuit
    reactance = _stand_in_reactance(circuit)
    impedance = np.where(is_resistor, circuit.impedance.real + 1j * reactance, circuit.impedance)
    dc_reactance = np.where(is_resistor, reactance * circuit.tap.prod(axis=0), circuit.dc_reactance)
    return replace(circuit, impedance=impedance, dc_reactance=dc_reactance)


def losses_from_flow(circuit: Circuit, end_voltage_pu: Floats) -> Losses:
    """Each branch loses ``2 r K² (1 − cos δ) / (V₁V₂)``, about r f², half at each end.

    The exact branch would be wrong at guessed magnitudes: holding both ends of a cable at 1 pu
    forces a large reactive current through it.
    """
    ratios = loss_ratios(circuit.impedance, ~(circuit.is_coupler | circuit.is_linear))
    ratios[:, :2] /= circuit.tap.prod(axis=0)[:, None]
    return Losses(circuit.shunt_admittance.real * (end_voltage_pu / circuit.tap) ** 2, ratios)


def exact_branches(circuit: Circuit, voltage_pu: Complexes) -> tuple[Floats, Floats, Losses]:
    """Return K, the shifts and the losses with which the sine flow reproduces an AC solution."""
    graph, counts = circuit.graph, ~(circuit.is_coupler | circuit.is_linear)
    inner_pu = np.abs(voltage_pu)[graph.ends] / circuit.tap
    conductance, susceptance = circuit.series_admittance.real, -circuit.series_admittance.imag
    product, scale = inner_pu.prod(axis=0), np.where(counts, susceptance[0], np.inf)
    capacity_mw, shift = susceptance[0] * product, circuit.shift.copy()
    constant_mw = (
        conductance * (inner_pu**2 - product) + circuit.shunt_admittance.real * inner_pu**2
    )
    ratios = np.array([*conductance, susceptance[0] - susceptance[1]]).T / scale[:, None]

    # A plain resistance carries its power by the magnitudes alone, which leaves its K near 0.
    stiff = np.flatnonzero(counts & (np.abs(ratios[:, 0]) > _PLAIN_RESISTANCE))
    if len(stiff):
        start_mw, end_mw = end_power_mva(circuit, voltage_pu).real[:, stiff]
        capacity_mw[stiff] = product[stiff] / circuit.impedance[0, stiff].imag
        across = np.angle(voltage_pu[graph.start] / voltage_pu[graph.end])[stiff]
        shift[stiff] = across - (start_mw - end_mw) / 2 / capacity_mw[stiff]
        constant_mw[:, stiff], ratios[stiff] = (start_mw + end_mw) / 2, 0.0
    return capacity_mw, shift, Losses(constant_mw, ratios)


def ac_branches(circuit: Circuit) -> PiBranches:
    """Couplers and direct-current lines enter the estimate as lossless reactances."""
    reactance = np.where(circuit.is_coupler, _stand_in_reactance(circuit), circuit.dc_reactance)
    is_plain = circuit.is_coupler | circuit.is_linear
    return replace(circuit, impedance=np.where(is_plain, 1j * reactance, circuit.impedance))


def loss_ratios(impedance: Complexes, counts: Bools | bool = True) -> Floats:
    """Return the ratios of `Losses` at which a branch loses r I², given K = W / x."""
    impedance = np.where(counts, impedance, 1j)
    resistance, reactance = impedance.real, impedance.imag
    skew = reactance[0] / reactance[1]
    return np.array([*(resistance / reactance * [0 * skew + 1, skew]), 1 - skew]).T


def _stand_in_reactance(circuit: Circuit) -> Floats:
    size = np.abs(circuit.impedance[0])
    typical = np.median(size[size > 0]) if size.any() else 1.0
    return np.maximum(_STAND_IN_SHARES[0] * size, _STAND_IN_SHARES[1] * typical)
