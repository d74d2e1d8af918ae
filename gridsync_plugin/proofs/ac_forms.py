"""The AC equations as Hermitian forms in V, with a bound on the error of every coefficient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.arrays import EPSILON, Bools, Complexes, Floats, Ints
from ..network.ac_equations import AcEquations

#: How far each admittance, power and set point may be from its exact value, as a share of it.
DATA_ERROR = 32 * EPSILON


@dataclass(frozen=True, eq=False)
class Forms:
    """Arrays are by bus, and ``buses`` tells which of the equations' buses those are."""

    buses: Ints
    ybus: sparse.csr_array
    ybus_error: sparse.csr_array
    scheduled_mva: Complexes
    is_pv: Bools
    set_point_pu: Floats
    slack_weight: Floats
    island: Ints

    @classmethod
    def of(cls, equations: AcEquations) -> "Forms":
        assert not equations.scheduled_mva[1:].any(), "the forms hold constant power only"
        graph = equations.graph
        terms = np.bincount(np.append(graph.start, graph.end), minlength=graph.node_count)
        share = sparse.diags_array(DATA_ERROR + EPSILON * terms)  # The second for adding them up.
        return cls(
            buses=np.arange(equations.bus_count),
            ybus=equations.ybus,
            ybus_error=share @ equations.ybus_size,
            scheduled_mva=equations.scheduled_mva[0],
            is_pv=equations.is_pv,
            set_point_pu=equations.set_point_pu,
            slack_weight=equations.slack_weight,
            island=graph.component,
        )

    @cached_property
    def is_idle(self) -> Bools:
        """Tell which buses have nothing scheduled, and so take no current."""
        return (self.scheduled_mva == 0) & ~self.is_pv & (self.slack_weight == 0)

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The two buses of each connection, once."""
        return sparse.triu(self.ybus_error + self.ybus_error.T, 1).coords

    def without_idle_buses(self, most_neighbours: Ints) -> "Forms":
        """Kron-reduce the idle buses that have at most this many neighbours, by bus.

        V conj(I) = 0 also holds for a short circuit. That lets a relaxation draw any current
        through a series capacitor, and so make reactive power from nothing. I = 0 does not.
        """
        forms, tie_break = self, np.random.default_rng(0).random(len(self.buses))
        while True:
            first, second = forms.pairs
            degree = np.bincount(np.append(first, second), minlength=len(forms.buses))
            pivot, error = np.abs(forms.ybus.diagonal()), forms.ybus_error.diagonal()
            goes = forms.is_idle & (degree <= most_neighbours[forms.buses]) & (error < 1e-9 * pivot)
            # Of two neighbours one waits, so that the eliminated block is diagonal.
            rank, both = degree + tie_break[forms.buses], goes[first] & goes[second]
            goes[np.where(rank[first] > rank[second], first, second)[both]] = False
            if not goes.any():
                return forms
            forms = forms._without(goes)

    def _without(self, goes: Bools) -> "Forms":
        kept, gone = np.flatnonzero(~goes), np.flatnonzero(goes)

        def through(
            left: sparse.csr_array, middle: Complexes, right: sparse.csr_array
        ) -> Complexes:
            return left[kept][:, gone] @ sparse.diags_array(middle) @ right[gone][:, kept]

        value, error = self.ybus, self.ybus_error
        inverse, size = 1 / value.diagonal()[gone], abs(value)
        # The pivot's error, and the rounding of the products and of their sums.
        term_count = 8 + np.diff(value.indptr).max()
        share = error.diagonal()[gone] * np.abs(inverse) + EPSILON * term_count
        at_pivots = sparse.csr_array((share, (gone, gone)), shape=size.shape)
        passed_on = through(error + size @ at_pivots, np.abs(inverse), size)
        passed_on += through(size, np.abs(inverse), error) + through(error, np.abs(inverse), error)
        return Forms(
            buses=self.buses[kept],
            ybus=value[kept][:, kept] - through(value, inverse, value),
            ybus_error=(error + EPSILON * size)[kept][:, kept] + 1.001 * passed_on,
            scheduled_mva=self.scheduled_mva[kept],
            is_pv=self.is_pv[kept],
            set_point_pu=self.set_point_pu[kept],
            slack_weight=self.slack_weight[kept],
            island=self.island[kept],
        )
