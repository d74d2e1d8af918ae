"""Takes a problem apart into blocks, whose states do not affect each other, and joins them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...grid.equations import Point, Problem
from ...linalg.arrays import Bools, Floats, Ints, coarse_and_fine
from ...linalg.graph import Forest
from .newton import minimise


class Parts:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        merged, graph = problem.solver_graph, problem.solver_graph.graph
        self._tree = graph.spanning_edges(-np.abs(merged.capacity_mw))
        self._forest = Forest(graph.keep(self._tree), merged.grounds)
        # In two columns, so that a large flow that ends nearby leaves no rounding in a small one.
        self._flows_mw = np.zeros((graph.edge_count, 2))
        if len(self._tree):
            injections_mw = np.column_stack(coarse_and_fine(problem.injection_mw)[0])
            self._flows_mw[self._tree] = self._forest.flow(injections_mw)
        #: A flow that meets the injections. On bridges it is the only one.
        self.flow_mw: Floats = self._flows_mw.sum(axis=1)
        self.is_meshed: Bools = (graph.start != graph.end) & ~graph.is_bridge

    def problem_on(self, edges: Ints) -> Problem:
        """Return the problem of some whole blocks."""
        own = self._problem.solver_graph.part(edges)
        injection_mw = own.graph.outflow(self._flows_mw[edges]).sum(axis=1)
        return Problem(own, injection_mw, self._problem.shift[edges])

    def unmeshed_delta(self) -> Floats:
        """Return the angle of every bridge and self-loop, and 0 on the other edges."""
        merged, graph = self._problem.solver_graph, self._problem.solver_graph.graph
        share = self.flow_mw / merged.capacity_mw * graph.is_bridge
        delta = np.arcsin(share.clip(-1, 1))
        delta[merged.linear_edges] = share[merged.linear_edges]
        return np.where(graph.start == graph.end, -self._problem.shift, delta)

    def joined(self, solved: Iterable[tuple[Ints, Floats]]) -> Point:
        """Return the whole problem's point, given the edges and edge angles of all its blocks."""
        delta = self.unmeshed_delta()
        for edges, own in solved:
            delta[edges] = own
        drop = (delta + self._problem.shift)[self._tree]
        problem, angle = self._problem, self._forest.potential(drop)
        polished = minimise(problem, angle)
        if polished.converged:
            return polished
        # Capacities that cancel exactly leave Newton no step, though each block is solved.
        rough = problem.at(angle)
        return replace(problem.nudged(rough, 0 * angle, delta - rough.delta), converged=True)
