"""The graph that solvers work on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..linalg.arrays import Bools, Floats, Ints, first_of_each, largest
from ..linalg.graph import Graph
from ..linalg.laplacian import Laplacian
from .cycle_basis import CycleBasis

_MOST_EDGES_REMEMBERED = 200_000
_last_laplacian: list[Laplacian] = []


@dataclass(frozen=True, eq=False)
class SolverGraph:
    """A grid with only finite, non-zero capacities and one grounded node in each island."""

    graph: Graph
    capacity_mw: Floats
    shift: Floats
    grounds: Ints
    #: Edges of direct-current grids, whose flow is K δ without limit.
    linear_edges: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    #: The outcomes of the convexity test by its angle, which hold whatever the injections.
    is_convex_within: dict[float, bool] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def laplacian(self) -> Laplacian:
        return Laplacian(self.graph, self.grounds)

    def borrow(self, laplacian: Laplacian) -> None:
        """Use the ordering that another solver graph has worked out, if its graph is the same."""
        if laplacian.fits(self.graph, self.grounds):
            vars(self)["laplacian"] = laplacian

    def share_ordering(self) -> None:
        """Borrow from the last caller: time series and control loops repeat one topology."""
        if self.graph.edge_count <= _MOST_EDGES_REMEMBERED:
            for laplacian in list(_last_laplacian):
                self.borrow(laplacian)
            _last_laplacian[:] = [self.laplacian]

    def part(self, edges: Ints) -> "SolverGraph":
        """Return the solver graph of these edges alone."""
        nodes, ends = np.unique(
            [self.graph.start[edges], self.graph.end[edges]], return_inverse=True
        )
        graph = Graph(len(nodes), *ends.reshape(2, -1))
        linear = np.flatnonzero(np.isin(edges, self.linear_edges))
        grounds = first_of_each(graph.component)
        return SolverGraph(graph, self.capacity_mw[edges], self.shift[edges], grounds, linear)

    @cached_property
    def cycles(self) -> CycleBasis:
        return CycleBasis(self.graph)

    @property
    def cycle_count(self) -> int:
        return self.graph.edge_count - self.graph.node_count + len(self.grounds)

    @cached_property
    def negative_edges(self) -> Ints:
        """Edges of negative capacity, but for self-loops, whose flow is fixed."""
        return np.flatnonzero((self.capacity_mw < 0) & (self.graph.start != self.graph.end))

    @cached_property
    def stiffness_mw(self) -> Floats:
        """The sum of |K| at each node: the scale of its mismatch."""
        stiffness_mw = self.graph.sum_at_ends(np.abs(self.capacity_mw))
        return np.where(stiffness_mw > 0, stiffness_mw, 1.0)

    @cached_property
    def in_mixed_block(self) -> Bools:
        """Whether each edge shares a cycle with a negative one. Other blocks are monotone."""
        block = self.graph.block
        return np.isin(block, block[self.negative_edges]) & ~self.graph.is_bridge

    @cached_property
    def weakest_mw(self) -> float:
        return float(np.abs(self.capacity_mw).min(initial=np.inf, where=self.capacity_mw != 0))

    @cached_property
    def spread(self) -> float:
        """The strongest capacity over the weakest: how much rounding can be magnified."""
        return largest(self.capacity_mw) / self.weakest_mw

    @property
    def is_ill_scaled(self) -> bool:
        """Whether the last digit of an angle moves a flow that the weakest edge would notice."""
        return self.spread > 1e9

    @property
    def is_stiff(self) -> bool:
        """Whether plain sums of flows can be off by over 1e-10 of the weakest capacity."""
        return self.spread > 1e6

    def mismatch_mw(self, injection_mw: Floats, flow_mw: Floats) -> Floats:
        """Return injection less outflow, with 0 at the grounded nodes."""
        if self.is_stiff:
            mismatch_mw = self.graph.imbalance(injection_mw, flow_mw)
        else:
            mismatch_mw = injection_mw - self.graph.outflow(flow_mw)
        mismatch_mw[self.grounds] = 0.0
        return mismatch_mw

    def on_sine_edges(self, values: Floats, otherwise: float = 0.0) -> Floats:
        """Return the values with those of the linear edges replaced."""
        if len(self.linear_edges):
            values = values.copy()
            values[self.linear_edges] = otherwise
        return values

    def linear_angle(self, injection_mw: Floats, shift: Floats) -> Floats:
        """Return the angles of the DC power flow."""
        pushed_mw = self.graph.outflow(self.capacity_mw * shift)
        return self.laplacian.solve(self.capacity_mw, injection_mw + pushed_mw)

    def cycle_part(self, flow_mw: Floats, weights: Floats | None = None) -> Floats:
        """Return Π_cycle f, the cycle part in the paper's lemma on the Helmholtz decomposition."""
        weights = self.capacity_mw if weights is None else weights
        potential = self.laplacian.solve(weights, self.graph.incidence @ flow_mw)
        return flow_mw - weights * self.graph.across(potential)
