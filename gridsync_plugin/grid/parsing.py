"""Reads the edge lists, matrices and graphs from which users build a grid by hand."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import ModelError, warn
from ..labels import listing
from ..linalg.arrays import Floats, Ints
from ..linalg.graph import Graph
from .topology import Topology

_CAPACITY_ATTRIBUTES = ("capacity", "weight", "K")
_INJECTION_ATTRIBUTES = ("injection", "frequency", "omega", "p")


def numbers(values: Any, count: int, quantity: str, part: str) -> Floats:
    """Read one number for each part, or one number for all of them."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"The {quantity} must be real numbers: {error}.") from error
    if array.shape not in [(), (count,)]:
        raise ModelError(
            f"The {quantity} has shape {array.shape}; give one value for each of the "
            f"{count} {part}s."
        )
    return np.full(count, array)


def by_label(
    values: Any, known: pd.Index, quantity: str, missing: float = 0.0, part: str = "node"
) -> Floats:
    """Read a mapping by label, or a sequence in the order of the labels."""
    if not isinstance(values, Mapping | pd.Series):
        return numbers(values, len(known), quantity, part)
    if isinstance(values, pd.Series) and values.index.equals(known):
        return numbers(values.to_numpy(), len(known), quantity, part)
    labels = list(values.keys())
    array = np.full(len(known), missing)
    given = values.to_numpy() if isinstance(values, pd.Series) else list(values.values())
    array[positions(labels, known, quantity)] = numbers(given, len(labels), quantity, part)
    return array


def positions(labels: Sequence[Hashable], known: pd.Index, quantity: str) -> Ints:
    """Find each label, which must be known and must not repeat."""
    position = {label: number for number, label in enumerate(known)}
    unknown = [label for label in labels if label not in position]
    if unknown:
        raise ModelError(
            f"The {quantity} names {listing(unknown, repr)}, which the grid lacks. "
            f"Its labels are {listing(known, repr)}."
        )
    found = np.array([position[label] for label in labels], dtype=np.intp)
    repeated = np.flatnonzero(np.bincount(found) > 1)
    if len(repeated):
        raise ModelError(f"The {quantity} names {listing(known[repeated], repr)} more than once.")
    return found


def label_index(labels: Iterable[Hashable]) -> pd.Index:
    return pd.Index(list(labels), name="node", tupleize_cols=False)


def read_edges(edges: Iterable[Any], injection: Any) -> tuple[pd.Index, Graph]:
    """Return the nodes and the graph of an edge list."""
    try:
        ends = [node for start, end in edges for node in (start, end)]
    except (TypeError, ValueError) as error:
        raise ModelError("Give the edges as pairs of nodes, such as [(0, 1), (1, 2)].") from error
    met = list(dict.fromkeys(ends))
    if isinstance(injection, Mapping | pd.Series):
        nodes = label_index(dict.fromkeys([*injection.keys(), *met]))
    elif all(isinstance(node, Integral) for node in met):
        nodes = label_index(range(len(injection)) if np.ndim(injection) else sorted(met))
    elif np.ndim(injection) == 0:
        nodes = label_index(met)
    else:
        raise ModelError(
            "A sequence of injections needs nodes numbered from 0. "
            "For named nodes, give a mapping such as {'a': 1.0, 'b': -1.0}."
        )
    position = dict(zip(met, positions(met, nodes, "edge list").tolist(), strict=True))
    numbered = np.array([position[node] for node in ends], dtype=np.intp)
    return nodes, Graph(len(nodes), numbered[0::2].copy(), numbered[1::2].copy())


def read_matrix(coupling: Any) -> tuple[pd.Index, Graph, Floats]:
    """Return the nodes, the graph and the capacities of a symmetric matrix."""
    labelled = isinstance(coupling, pd.DataFrame)
    if labelled:
        coupling = coupling.iloc[:, positions(coupling.index, coupling.columns, "matrix's index")]
    try:
        if np.iscomplexobj(coupling):
            raise TypeError("it is complex")
        values = coupling if sparse.issparse(coupling) else np.asarray(coupling, dtype=float)
        matrix = sparse.csr_array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"K must be a square matrix of real numbers: {error}.") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ModelError(f"K has shape {matrix.shape}; give a square matrix.")
    nodes = label_index(coupling.index if labelled else range(matrix.shape[0]))
    skew = (matrix - matrix.T).tocoo()
    size = np.abs(matrix.data[np.isfinite(matrix.data)]).max(initial=0.0)
    is_bad = ~(np.abs(skew.data) <= 1e-12 * size)
    if is_bad.any():
        row, column = nodes[skew.row[is_bad][0]], nodes[skew.col[is_bad][0]]
        raise ModelError(
            f"K[{row}, {column}] and K[{column}, {row}] must be finite and equal; "
            "the coupling has to be symmetric."
        )
    upper = sparse.triu(matrix, 1, format="csr")
    upper.eliminate_zeros()
    entries = upper.tocoo()
    graph = Graph(len(nodes), entries.row.astype(np.intp), entries.col.astype(np.intp))
    return nodes, graph, entries.data


def read_networkx(graph: Any, capacity: str | None, injection: str | None) -> tuple[Topology, Any]:
    """Return the topology and the natural frequencies of a NetworkX graph."""
    if not hasattr(graph, "is_directed") or graph.is_directed():
        raise ModelError(
            f"Expected an undirected NetworkX graph, not a {type(graph).__name__}. The coupling "
            "has to be symmetric; to_undirected() makes it so."
        )
    frequency = _read_attribute(dict(graph.nodes(data=True)), injection, "node")
    labels = list(graph.edges)
    nodes, ends = read_edges([label[:2] for label in labels], dict.fromkeys(graph.nodes))
    data = {label: graph.edges[label] for label in labels}
    return plain_topology(nodes, ends, _read_attribute(data, capacity, "edge")), frequency


def _read_attribute(
    data: Mapping[Hashable, Mapping[str, Any]], name: str | None, part: str
) -> list[Any]:
    """Read one attribute of every node or edge of a NetworkX graph."""
    usual, default = (_INJECTION_ATTRIBUTES, 0.0) if part == "node" else (_CAPACITY_ATTRIBUTES, 1.0)
    numeric = {key for row in data.values() for key in row if isinstance(row[key], Real)}
    name = name or next((key for key in usual if any(key in row for row in data.values())), None)
    if name is None:
        if numeric:
            warn(
                f"No {part} has an attribute named {listing(usual, repr)}, so each gets {default}. "
                f"To use {listing(sorted(numeric), repr)}, pass its name as {usual[0]}=."
            )
        return [default] * len(data)
    lacking = [label for label, row in data.items() if name not in row]
    if lacking:
        raise ModelError(f"Set the attribute {name!r} on {part} {listing(lacking, repr)}.")
    return [row[name] for row in data.values()]


def edge_labels(nodes: pd.Index, graph: Graph) -> pd.MultiIndex:
    """Label the edges by their ends, with a third level to tell parallel ones apart."""
    levels, codes = [nodes.to_flat_index()] * 2, [graph.start, graph.end]
    pair = pd.Series(graph.start * len(nodes) + graph.end)
    if not pair.is_unique:
        key = pair.groupby(pair).cumcount()
        levels.append(pd.RangeIndex(key.max() + 1))
        codes.append(key.to_numpy())
    return pd.MultiIndex(levels, codes, names=["start", "end", "key"][: len(levels)])


def plain_topology(
    nodes: pd.Index,
    graph: Graph,
    capacity: Any,
    shift: Any = None,
    fixed_angle: Mapping[Hashable, float] | None = None,
) -> Topology:
    fixed = by_label(fixed_angle or {}, nodes, "fixed_angle", missing=np.nan)
    if np.isfinite(fixed).sum() != len(fixed_angle or {}):
        raise ModelError("Each fixed_angle must be a finite number of radians.")
    return Topology(
        nodes=nodes,
        edges=edge_labels(nodes, graph),
        graph=graph,
        capacity_mw=numbers(capacity, graph.edge_count, "capacity", "edge"),
        shift=numbers(0.0 if shift is None else shift, graph.edge_count, "shift", "edge"),
        fixed_angle=fixed,
        is_linear=np.zeros(graph.edge_count, dtype=bool),
    )
