"""Which of pandapower's elements take up the imbalance."""

from dataclasses import dataclass

import numpy as np
from pandapower.pypower import idx_gen

from ...errors import ModelError
from ...linalg.arrays import Floats, Ints, sum_by
from ...network.circuit import Circuit
from .internals import Conversion


@dataclass(frozen=True, eq=False)
class Slack:
    """A node and a weight for each row of the ppci's ``gen`` array."""

    node: Ints
    weight: Floats

    @classmethod
    def of(cls, conversion: Conversion, circuit: Circuit, distributed: bool) -> "Slack":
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

    def by_node(self, node_count: int) -> Floats:
        return sum_by(self.node, self.weight, node_count)

    def split(self, node_slack_mw: Floats) -> Floats:
        """Share what each node supplies among the elements there."""
        total = self.by_node(len(node_slack_mw))[self.node]
        return node_slack_mw[self.node] * self.weight / np.where(total > 0, total, 1.0)
