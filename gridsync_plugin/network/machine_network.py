"""The network behind the machines' internal nodes, and what a fault or a trip does to it.

With the loads as admittances, Z = Ybus⁻¹, the stator admittances y, and T to put each y at its
machine's bus, the Kron reduction is

    Y = diag(y) − Tᵀ Z T

Grounding a bus or opening a branch is an update of low rank to Z, and so to Y.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..errors import ModelError
from ..linalg.arrays import Bools, Complexes, Ints
from .circuit import Circuit
from .ybus import node_power_mva, two_ports, ybus_terms

_COLUMNS_PER_SOLVE = 64
#: Machines × rank, and rank × machines. Their product is added to Y.
Update = tuple[Complexes, Complexes]


@dataclass(frozen=True, eq=False)
class MachineNetwork:
    """Admittances are in MVA at 1 pu."""

    circuit: Circuit
    #: By node: all that it draws at the operating point, of whatever kind, as an admittance.
    load_admittance: Complexes
    #: By machine.
    node: Ints
    stator: Complexes

    @classmethod
    def at(
        cls,
        circuit: Circuit,
        voltage_pu: Complexes,
        node: Ints,
        power_mva: Complexes,
        stator: Complexes,
    ) -> "MachineNetwork":
        load_mva = -node_power_mva(circuit, voltage_pu)
        np.add.at(load_mva, node, power_mva)
        return cls(circuit, load_mva.conj() / np.abs(voltage_pu) ** 2, node, stator)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_factors"}

    def reduced(self) -> Complexes:
        admittance, terminals = np.diag(self.stator), self._terminals
        for first in range(0, len(self.node), _COLUMNS_PER_SOLVE):
            columns = slice(first, first + _COLUMNS_PER_SOLVE)
            voltage_pu = self._factors.solve(terminals[:, columns].toarray())
            admittance[:, columns] -= terminals.T @ voltage_pu
        return admittance

    def grounding(self, node: int) -> Update:
        """Return the update for a bolted three-phase fault."""
        left, own, right = self._seen_from(np.array([node]))
        return left / own, right

    def opening(self, edges: Sequence[int]) -> Update:
        """Return the update for opening some branches, which must not part any machines."""
        edges, graph = list(edges), self.circuit.graph
        nodes, ends = np.unique(graph.ends[:, edges], return_inverse=True)
        ends, ports = ends.reshape(2, -1), self._two_ports[..., edges]
        lost = np.zeros((len(nodes),) * 2, dtype=complex)
        np.add.at(lost, (ends[:, None], ends[None]), ports)
        # What is cut off may have no load, and then needs a tie to ground.
        lost -= np.abs(ports).max(initial=1.0) * np.diag(self._is_dead(self.islands(edges))[nodes])
        left, own, right = self._seen_from(nodes)
        return -left, np.linalg.solve(np.eye(len(nodes)) - lost @ own, lost @ right)

    def parts_machines(self, edges: Sequence[int]) -> bool:
        before, after = self._islands[self.node], self.islands(edges)[self.node]
        return len(np.unique(after)) > len(np.unique(before))

    def islands(self, opened: Sequence[int] = ()) -> Ints:
        """Return the number of each node's AC island."""
        is_closed = ~self.circuit.is_linear
        is_closed[list(opened)] = False
        return self.circuit.graph.keep(is_closed).component

    def _is_dead(self, island: Ints) -> Bools:
        return ~np.isin(island, island[self.node])

    def _seen_from(self, nodes: Ints) -> tuple[Complexes, Complexes, Complexes]:
        """Return Tᵀ Z U, Uᵀ Z U and Uᵀ Z T, where U picks these nodes."""
        unit = np.zeros((len(self.circuit.nodes), len(nodes)), dtype=complex)
        unit[nodes, np.arange(len(nodes))] = 1.0
        columns, rows = self._factors.solve(unit), self._factors.solve(unit, "T")
        return self._terminals.T @ columns, columns[nodes], (self._terminals.T @ rows).T

    @cached_property
    def _islands(self) -> Ints:
        return self.islands()

    @cached_property
    def _two_ports(self) -> Complexes:
        return two_ports(self.circuit)

    @cached_property
    def _terminals(self) -> sparse.csc_array:
        shape = len(self.circuit.nodes), len(self.node)
        return sparse.csc_array((self.stator, (self.node, np.arange(len(self.node)))), shape)

    @cached_property
    def _factors(self) -> Any:
        # An island without machines drops out, and must not make the matrix singular.
        to_ground = np.where(self._is_dead(self._islands), 1.0, self.load_admittance)
        try:
            return splu(ybus_terms(self.circuit, to_ground + self._terminals.sum(axis=1)).tocsc())
        except RuntimeError as error:
            raise ModelError(
                "The network resonates with the machines' reactances, so it cannot be reduced. "
                "Check xd_prime."
            ) from error
