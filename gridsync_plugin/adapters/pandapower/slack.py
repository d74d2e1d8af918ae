"""Which of pandapower's elements take up the imbalance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandapower.pypower import idx_gen

from ...errors import ModelError
from ...linalg.arrays import Bools, Floats, Ints, gathering, sum_by
from ...network.batch import Batch
from ...network.circuit import Circuit
from .internals import Conversion


@dataclass(frozen=True, eq=False)
class SlackShares:
    """A node and a weight for each row of the ppci's ``gen`` array."""

    node: Ints
    weight: Floats
    #: The slack power that each gets first. The weights share the rest.
    first_mw: Floats | float = 0.0
    #: Whether its own schedule goes into what is shared.
    starts_empty: Bools | bool = False
    #: The part that each gets first of what a DC flow asks of its node.
    dc_share: Floats | float = 0.0

    @classmethod
    def of(cls, conversion: Conversion, circuit: Circuit, distributed: bool) -> "SlackShares":
        gen = conversion.ppci["gen"]
        node = gen[:, idx_gen.GEN_BUS].astype(np.intp)
        weight = np.zeros(len(gen))
        weight[conversion.slack_rows] = 1.0
        if not distributed:
            return cls(node, weight)

        # An xward takes its share at its own bus, not at its inner source.
        xward_buses = conversion.work.xward["bus"][conversion.is_supplied("xward")]
        node[conversion.generator_rows("xward")] = conversion.node_of(xward_buses)
        given = np.nan_to_num(gen[:, idx_gen.SL_FAC], posinf=-1.0)
        if (given < 0).any():
            raise ModelError(
                f"A slack_weight at {circuit.names.nodes(circuit.nodes[node[given < 0]])} is "
                "negative or infinite; set it to 0 or more."
            )
        island = circuit.graph.component[node]
        has_weights = sum_by(island, given, len(circuit.nodes))[island] > 0
        first_slack = np.zeros(len(gen))
        by_node = conversion.slack_rows[np.argsort(node[conversion.slack_rows], kind="stable")]
        first_slack[by_node[np.unique(island[by_node], return_index=True)[1]]] = 1.0
        return cls(node, np.where(has_weights, given, first_slack))

    def as_in(self, solved: Any, conversion: Conversion) -> "SlackShares":
        """Start from the shares of ``runpp``, whose rule at one bus depends on how it started."""
        first_mw = np.zeros(len(self.node))
        for name in ("ext_grid", "gen"):
            rows, is_own = conversion.generator_rows(name), ~conversion.is_helper(name)
            is_on = conversion.is_supplied(name)[is_own]
            solved_mw = solved[f"res_{name}"]["p_mw"].to_numpy()[is_on]
            own = slice(rows.start, rows.start + len(solved_mw))
            first_mw[own] = solved_mw - conversion.ppci["gen"][own, idx_gen.PG]
        is_shared = np.bincount(self.node)[self.node] > 1
        return replace(self, first_mw=first_mw * is_shared)

    def as_in_runpp(self, conversion: Conversion, given: Mapping[str, Any]) -> "SlackShares":
        """Slacks at one bus share by weight what their start leaves, or else end equal."""
        is_slack = np.isin(np.arange(len(self.node)), conversion.slack_rows)
        weight = np.nan_to_num(conversion.ppci["gen"][:, idx_gen.SL_FAC]) * is_slack
        has_weights = sum_by(self.node, weight, 0)[self.node] > 0
        start = given.get("init_va_degree", given.get("init"))
        is_auto = start is None or str(start) == "auto"
        is_dc = conversion.options["calculate_voltage_angles"] if is_auto else str(start) == "dc"
        count = sum_by(self.node, 1.0 * is_slack, 0)[self.node]
        return replace(
            self,
            weight=np.where(has_weights, weight, is_slack),
            starts_empty=is_slack & ~has_weights,
            dc_share=is_dc * (is_slack & has_weights & (count > 1)) / count.clip(min=1),
        )

    def by_node(self, node_count: int) -> Floats:
        return sum_by(self.node, self.weight, node_count)

    def split(self, node_slack_mw: Floats, scheduled_mw: Floats, batch: Batch) -> Floats:
        """Share what each node supplies among the elements there. Rows are steps."""
        together = gathering(self.node)
        first_mw = self.first_mw - scheduled_mw * self.starts_empty
        if np.any(self.dc_share):
            first_mw = first_mw + self.dc_share * _dc_slack_mw(batch)[:, self.node]
        rest_mw = node_slack_mw[:, self.node] - (together @ first_mw.T)[self.node].T
        total = self.by_node(node_slack_mw.shape[1])[self.node]
        return first_mw + rest_mw * self.weight / np.where(total > 0, total, 1.0)


def _dc_slack_mw(batch: Batch) -> Floats:
    """Return what each node adds to its schedule in a DC flow, as steps × nodes."""
    topology, scheduled_mw = batch.grid.topology, batch.scheduled_mw.T
    merge, merged = topology.bus_merge, topology.solver_graph
    angle = [
        merged.linear_angle(each, merged.shift) for each in merge.merged_injection(scheduled_mw).T
    ]
    flow_mw = merged.capacity_mw * (merged.graph.across(np.transpose(angle)).T - merged.shift)
    return (topology.graph.incidence @ merge.edge_flow(flow_mw.T, scheduled_mw) - scheduled_mw).T
