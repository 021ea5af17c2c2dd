"""Turn any container of neighbours into symmetric weights in the order of the rows."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from spatreg.errors import GraphError, listing, rows, suggestion
from spatreg.formula.columns import column
from spatreg.io.graph_files import Neighbours, read_graph
from spatreg.linalg.arrays import Indices

_ROUNDED = 2e-3  # Row-standardised weights often come from a file, with few digits.
_SEVERAL_ROWS = (
    "If areas have several rows, name them with area= in a copula or latent-field model."
)


def neighbours_of(graph: Any) -> Neighbours:
    """The weights and labels of a Graph, a W, a matrix, a labelled table or a file."""
    if isinstance(graph, str | PathLike):
        if (
            isinstance(graph, str)
            and (hint := suggestion(graph, ["queen", "rook"]))
            and "." not in graph
        ):
            raise GraphError(f"graph={graph!r} is neither a kind of contiguity nor a file.{hint}")
        return read_graph(graph)
    if hasattr(graph, "unique_ids") and hasattr(graph, "adjacency"):  # libpysal's Graph
        labels = pd.Index(graph.unique_ids)
        pairs = graph.adjacency
        ends = tuple(labels.get_indexer(pairs.index.get_level_values(side)) for side in (0, 1))
        matrix = sparse.coo_array((pairs.to_numpy(dtype=float), ends), shape=(len(labels),) * 2)
        return Neighbours(
            weights=_cleaned(matrix),
            labels=labels,
            key=getattr(graph, "key_column", None),
            from_file=getattr(graph, "is_from_file", False),
        )
    if hasattr(graph, "id_order") and hasattr(graph, "sparse"):  # libpysal's W
        labels = graph.id_order
        return Neighbours(_cleaned(graph.sparse), None if labels is None else pd.Index(labels))
    if isinstance(graph, pd.DataFrame) and graph.shape[0] == graph.shape[1]:
        order = pd.Index(as_text(graph.columns)).get_indexer_for(as_text(graph.index))
        if len(order) != len(graph) or (order < 0).any():
            raise GraphError(
                "A graph given as a table needs the same labels on its rows and its columns. To go "
                "by position instead, pass graph.to_numpy()."
            )
        return Neighbours(_cleaned(graph.iloc[:, order].to_numpy()), graph.index)
    return Neighbours(_cleaned(graph), None)


def _cleaned(matrix: Any) -> sparse.csr_array:
    """A square matrix of any kind as a sparse copy, without stored zeros."""
    try:
        weights = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
        weights = weights.astype(float, copy=True)
        square = weights.shape[0] == weights.shape[1]
    except (TypeError, ValueError, IndexError):
        square = False
    if not square:
        raise GraphError(
            "graph= takes 'queen', 'rook', a libpysal Graph or W, a square matrix, or the path of "
            f"a GAL, GWT or INLA file; this {type(matrix).__name__} is none of those."
        )
    weights.sum_duplicates()
    weights.eliminate_zeros()
    return weights


def as_text(labels: Any) -> list[str]:
    """Labels as they are matched: 7, 7.0 and "7" are one label."""
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in labels.tolist())
    return [str(label).strip() for label in whole]


def find_labels(known: pd.Index, asked: Any) -> Indices:
    """Each asked label's place among those known, or −1. Leading zeros may have been lost."""
    known_text = as_text(known)
    asked_text = as_text(asked)
    if len(set(known_text)) < len(known_text):
        raise GraphError("The graph uses one label for several areas. Give each its own.")
    all_found = set(asked_text) <= set(known_text)
    if not all_found and len(set(_without_zeros(known_text))) == len(known_text):
        known_text = _without_zeros(known_text)
        asked_text = _without_zeros(asked_text)
    return pd.Index(known_text).get_indexer(asked_text)


def row_labels(frame: pd.DataFrame, ids: str | None) -> pd.Index:
    """What names the rows in a graph: the column `ids`, or the index."""
    if ids is None or (ids not in frame.columns and ids == frame.index.name):
        return frame.index
    labels = pd.Index(column(frame, ids, "ids="))
    if labels.hasnans:
        raise GraphError(f"The ids in {ids!r} are missing in {rows(frame.index[labels.isna()])}.")
    if labels.has_duplicates:
        raise GraphError(
            f"Several rows have the same {ids}: {listing(labels[labels.duplicated()].unique())}. "
            "Select one or add them up; or, in a copula or latent-field model, pass area=."
        )
    return labels


@dataclass(frozen=True)
class Alignment:
    """Weights in the order of the rows, and how that order was found."""

    weights: sparse.csr_array
    note: str | None = None
    assumed: bool = False
    """Whether a labelled graph had to be taken by position."""


def align(graph: Neighbours, frame: pd.DataFrame, ids: str | None) -> Alignment:
    """Match a graph's labels to the rows; one without labels goes by position."""
    weights = graph.weights
    size = weights.shape[0]
    note = None
    key = next((name for name in frame.columns if name.lower() == (graph.key or "").lower()), None)
    if ids is None and graph.key and key:
        ids = key
        note = f"The graph was matched to the rows by {key}, which its file names."
    if graph.labels is None or (graph.numbered and ids is None):
        if size != len(frame):
            raise GraphError(
                f"The graph has {size:,} areas and the data have {len(frame):,} rows. A graph "
                "without labels goes by position, so it needs exactly one row an area."
                + (f" {_SEVERAL_ROWS}" if len(frame) > size else "")
            )
        if ids is not None:
            raise GraphError("ids= matches labels, but a bare matrix has none. Leave ids= out.")
        return Alignment(weights)

    graph_names = as_text(graph.labels)
    row_names = as_text(row_labels(frame, ids))
    spelling: dict[str, str] = {}  # From a label without zeros to how it was written.
    if set(graph_names) != set(
        row_names
    ):  # One side may have lost leading zeros by being read as numbers.
        bare = [_without_zeros(graph_names), _without_zeros(row_names)]
        if len(set(bare[0])) == len(set(graph_names)) and len(set(bare[1])) == len(set(row_names)):
            spelling = dict(zip(bare[0] + bare[1], graph_names + row_names, strict=True))
            graph_names, row_names = bare
    if len(set(graph_names)) < size:
        raise GraphError("The graph uses one label for several areas. Give each its own.")
    repeated = len(set(row_names)) < len(row_names)
    if set(graph_names) == set(row_names) and not repeated:
        order = pd.Index(graph_names).get_indexer(row_names)
        return Alignment(sparse.csr_array(weights[order][:, order]), note)

    if ids is None and size == len(frame):
        from_zero = [str(i) for i in range(size)]
        from_one = [str(i + 1) for i in range(size)]
        # A file counts its rows from 1, and pandas from 0.
        is_shifted = (
            row_names == from_zero and graph.from_file and set(graph_names) == set(from_one)
        )
        # Or the graph has only positions, and the data's index is something else altogether.
        is_unrelated = graph_names == from_zero and (
            repeated or set(row_names).isdisjoint(graph_names)
        )
        if is_shifted or is_unrelated:
            order = pd.Index(graph_names).get_indexer(from_one if is_shifted else from_zero)
            note = "The graph's labels are row numbers, so it was matched to the rows by position."
            return Alignment(sparse.csr_array(weights[order][:, order]), note, assumed=True)
    graph_names = [spelling.get(label, label) for label in graph_names]
    row_names = [spelling.get(label, label) for label in row_names]
    raise GraphError(_mismatch(graph_names, row_names, frame, ids))


def _without_zeros(labels: list[str]) -> list[str]:
    return [label.lstrip("0") or "0" if label.isdigit() else label for label in labels]


def _mismatch(
    graph_names: list[str], row_names: list[str], frame: pd.DataFrame, ids: str | None
) -> str:
    """The error's text for labels that differ between a graph and the rows."""
    source = "the data's index" if ids is None else f"the column {ids!r}"
    in_graph = set(graph_names)
    in_data = set(row_names)
    only_in_data = list(dict.fromkeys(label for label in row_names if label not in in_graph))
    only_in_graph = [label for label in graph_names if label not in in_data]
    parts = [f"The graph's labels do not match {source}."]
    if len(in_data) < len(row_names):
        twice = pd.Index(row_names)[pd.Index(row_names).duplicated()].unique()
        parts.append(
            f"Several rows have the label {listing(twice)}; this model takes one row an area. "
            + _SEVERAL_ROWS
        )
    elif len(row_names) > len(graph_names):
        parts.append(_SEVERAL_ROWS)
    if only_in_data:
        parts.append(f"Only in the data: {listing(only_in_data)}.")
    if only_in_graph:
        parts.append(f"Only in the graph: {listing(only_in_graph)}.")
    wanted = set(_without_zeros(graph_names))
    keys = [
        name
        for name, values in frame.items()
        if values.dtype.name != "geometry" and set(_without_zeros(as_text(values))) == wanted
    ]
    if keys and keys[0] != ids:
        parts.append(f"The column {keys[0]!r} does match: pass ids={keys[0]!r}.")
    elif only_in_graph and not only_in_data:
        parts.append(
            "Keep a row for every area, with missing values and missing='drop', or cut the graph "
            "with Graph.subgraph()."
        )
    else:
        parts.append(
            "Name the column that holds the graph's labels with ids=. If the rows are already in "
            "the graph's order, pass its matrix, graph.sparse."
        )
    return " ".join(parts)


def symmetric_weights(
    weights: sparse.csr_array, labels: pd.Index, notes: list[str]
) -> sparse.csr_array:
    """Check the weights, and undo a row standardisation, which is added to the `notes`."""
    triplets = weights.tocoo()
    for bad, problem in (
        (~np.isfinite(triplets.data), "has missing or infinite weights"),
        (triplets.data < 0, "has negative weights (pass the adjacency A, and not D − A)"),
        (triplets.row == triplets.col, "makes areas their own neighbours (zero its diagonal)"),
    ):
        if bad.any():
            raise GraphError(f"The graph {problem}: {rows(labels[np.unique(triplets.row[bad])])}.")
    if not weights.nnz:
        return weights
    sums = np.bincount(triplets.row, triplets.data)
    sum_to_one = np.all((sums == 0) | (np.abs(sums - 1) < 10 * _ROUNDED))
    standardised = sum_to_one and np.any(weights.data != 1)
    weights = weights if weights.has_sorted_indices else weights.sorted_indices()
    by_column = weights.tocsc()
    mutual = np.array_equal(weights.indptr, by_column.indptr) and np.array_equal(
        weights.indices, by_column.indices
    )
    if mutual and not standardised and np.array_equal(weights.data, by_column.data):
        return weights
    if standardised and mutual:
        recovered = _unstandardised(weights)
        if _is_symmetric(recovered, _ROUNDED):
            notes.append("The weights were row-standardised; the symmetric ones were recovered.")
            return sparse.csr_array((recovered + recovered.T) / 2)
    if not _is_symmetric(weights, 1e-8):
        difference = abs(weights - weights.T).tocoo()
        worst = np.argmax(difference.data)
        first = labels[difference.row[worst]]
        second = labels[difference.col[worst]]
        raise GraphError(
            f"The graph is not symmetric: rows {first} and {second} give each other different "
            "weights, as nearest neighbours often do. Pass graph=sr.graphs.symmetrize(graph)."
        )
    return sparse.csr_array((weights + weights.T) / 2)


def _is_symmetric(weights: sparse.csr_array, tolerance: float) -> bool:
    return (abs(weights - weights.T) > tolerance * (weights + weights.T)).nnz == 0


def _unstandardised(weights: sparse.csr_array) -> sparse.csr_array:
    """diag(d) W, with d chosen along a spanning forest to make it symmetric.

    The overall size of a component's weights is lost in standardising; their mean is set to one.
    """
    degrees = np.diff(weights.indptr)
    result = weights.copy()
    result.data = weights.data * np.repeat(degrees, degrees)
    if np.all(np.abs(result.data - 1) < 10 * _ROUNDED):  # The usual case: they were all ones.
        result.data[:] = 1
        return result
    component = csgraph.connected_components(weights, directed=False)[1]
    sizes = np.ones(len(degrees))
    for root in np.unique(component, return_index=True)[1]:
        if degrees[root]:
            order, parents = csgraph.breadth_first_order(weights, root, directed=False)
            nodes = order[1:]
            ratios = np.ravel(weights[parents[nodes], nodes] / weights[nodes, parents[nodes]])
            for node, ratio in zip(nodes, ratios, strict=True):
                sizes[node] = sizes[parents[node]] * ratio
    result.data = weights.data * np.repeat(sizes, degrees)
    owner = np.repeat(component, degrees)
    result.data *= np.bincount(owner)[owner] / np.bincount(owner, result.data)[owner]
    return result
