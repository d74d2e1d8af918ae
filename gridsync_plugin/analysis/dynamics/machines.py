"""The machines' power from the whole reduced admittance: P = Re(E conj(Y E))."""

import numpy as np
from scipy.optimize import root

from ...grid.classical import BASE_MVA, ClassicalGrid
from ...linalg.arrays import Complexes, Floats, Ints, first_of_each
from ...network.machine_network import MachineNetwork

#: Angles count as an equilibrium if each machine balances to this share of its couplings.
_AT_REST = 1e-7


def electrical_mw(admittance_mva: Complexes, internal_pu: Complexes) -> Floats:
    return (internal_pu * (admittance_mva @ internal_pu).conj()).real


class WholeAdmittance:
    """A classical grid with its transfer conductances, and no coupling frozen."""

    def __init__(self, grid: ClassicalGrid) -> None:
        data = grid.machine_data
        self.network: MachineNetwork = data.network
        self.admittance_mva = BASE_MVA * data.admittance_pu
        self.e_pu = data.table["e_pu"].to_numpy()
        self.operating_angle: Floats = data.table["rotor_angle"].to_numpy()
        self.mechanical_mw = data.frozen_mw + grid.dispatch.balanced_mw
        island = self.network.islands()[self.network.node]
        self.island: Ints = np.unique(island, return_inverse=True)[1]

    def surplus_mw(self, angle: Floats, admittance_mva: Complexes | None = None) -> Floats:
        """Return the mechanical less the electrical power, in the intact network by default."""
        admittance_mva = self.admittance_mva if admittance_mva is None else admittance_mva
        return self.mechanical_mw - electrical_mw(admittance_mva, self.e_pu * np.exp(1j * angle))

    def coupling_mva(self, angle: Floats) -> Complexes:
        """Return conj(Eᵢ) Yᵢⱼ Eⱼ. The real part of a row's sum is that machine's power."""
        internal_pu = self.e_pu * np.exp(1j * angle)
        return internal_pu.conj()[:, None] * self.admittance_mva * internal_pu

    def stiffness(self, angle: Floats) -> Floats:
        """Return ∂P/∂θ in MW/rad. Conductances make it asymmetric."""
        synchronising_mw = self.coupling_mva(angle).imag
        np.fill_diagonal(synchronising_mw, 0.0)
        return np.diag(synchronising_mw.sum(axis=1)) - synchronising_mw

    def is_at_rest(self, angle: Floats, tolerance: float = _AT_REST) -> bool:
        scale_mw = np.abs(self.coupling_mva(angle)).sum(axis=1)
        return bool((np.abs(self.surplus_mw(angle)) <= tolerance * scale_mw).all())

    def equilibrium_near(self, angle: Floats, weight: Floats) -> Floats | None:
        """Return angles that keep their differences, or None if none are found.

        Where the losses differ from those at the operating point, the machines of an island
        share that by their ``weight``, and drift together.
        """
        if self.is_at_rest(angle):
            return angle
        first = first_of_each(self.island)
        shares = weight[:, None] * (self.island[:, None] == np.arange(len(first)))

        def angles(unknowns: Floats) -> Floats:
            moved = angle + unknowns
            moved[first] = angle[first]
            return moved

        def mismatch(unknowns: Floats) -> tuple[Floats, Floats]:
            jacobian = self.stiffness(angles(unknowns))
            jacobian[:, first] = shares
            return shares @ unknowns[first] - self.surplus_mw(angles(unknowns)), jacobian

        found = root(mismatch, 0 * angle, jac=True, tol=1e-10)
        return angles(found.x) if found.success else None
