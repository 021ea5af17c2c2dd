"""Orders of elimination that keep a sparse factor sparse, and the order that sorts labels.

Most matrices take the approximate minimum degree order, from qdldl, which gives it only along with
a factor. A very large one takes METIS's nested dissection, which is then found sooner and needs
less arithmetic.
"""

import hashlib
import weakref

import numpy as np
import qdldl
from scipy import sparse

from spatreg.linalg.arrays import Indices

LEAST_SHARED = 10_000
"""With fewer rows than this, an order is found again sooner than it is looked up."""
LEAST_DISSECTED = 50_000

_in_use: weakref.WeakValueDictionary[bytes, Indices] = weakref.WeakValueDictionary()
"""The orders that something still holds, by a digest of their graph."""


def fill_reducing(rows: Indices, columns: Indices, size: int) -> tuple[Indices, object]:
    """The order for a symmetric pattern, and a token.

    A fit often analyses several matrices on one map. While the token is held, another matrix with
    the same graph, apart from rows with a single neighbour, is ordered at no cost.
    """
    if size < LEAST_SHARED:
        return _minimum_degree(rows, columns, size), None
    graph = _graph(rows, columns, size)
    # Eliminating a row with one neighbour adds no entry. Half of BYM2's rows are such, and once
    # they are gone, so are any that the map itself has.
    leaves = []
    core = np.arange(size)
    for _ in range(2):
        is_leaf = np.diff(graph.indptr) <= 1
        if is_leaf.any():
            neighbours = np.append(graph.indices, 0)[graph.indptr[:-1][is_leaf]]
            leaves.append((core[is_leaf], core[neighbours]))
            core = core[~is_leaf]
            graph = graph[~is_leaf][:, ~is_leaf]
        if is_leaf.mean() < 0.25 or not len(core):
            break
    of_core = _shared_order(graph)
    order = core[of_core]
    for own, neighbours in reversed(leaves):  # In their neighbours' order, which suits the cache.
        positions = np.zeros(size, dtype=np.int64)
        positions[order] = np.arange(len(order))
        order = np.append(own[np.argsort(positions[neighbours], kind="stable")], order)
    return order, of_core


def _graph(rows: Indices, columns: Indices, size: int) -> sparse.csr_array:
    apart = rows != columns
    ends = rows[apart], columns[apart]
    links = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), ends), (size, size))
    return sparse.csr_array(links + links.T)


def _shared_order(graph: sparse.csr_array) -> Indices:
    graph.sort_indices()
    size = graph.shape[0]
    starts = graph.indptr.astype(np.int64)
    neighbours = graph.indices.astype(np.int64)
    key = hashlib.sha256(starts.tobytes() + neighbours.tobytes()).digest()
    if (order := _in_use.get(key)) is not None:
        return order
    if size < LEAST_DISSECTED or not graph.nnz:
        upper = sparse.triu(graph, format="coo")
        order = _minimum_degree(upper.row, upper.col, size)
    else:
        import pymetis

        adjacency = pymetis.CSRAdjacency(starts, neighbours)
        options = pymetis.Options(niter=2, ufactor=400)  # Rough cuts are as good, and quicker.
        order = np.array(pymetis.nested_dissection(adjacency, options=options)[0])
    _in_use[key] = order
    return order


def _minimum_degree(rows: Indices, columns: Indices, size: int) -> Indices:
    diagonal = np.arange(size)
    if size < 3:
        return diagonal
    places = (
        np.concatenate([np.minimum(rows, columns), diagonal]),
        np.concatenate([np.maximum(rows, columns), diagonal]),
    )
    # A dominant diagonal makes sure that there is a factor.
    entries = np.repeat([1.0, 2.0 * len(rows) + 1], [len(rows), size])
    return qdldl.Solver(sparse.csc_matrix((entries, places), (size, size)), upper=True).factors()[2]


def grouped(labels: Indices, size: int) -> tuple[Indices, Indices]:
    """Where each of `size` labels starts once they are sorted, and the stable order that sorts."""
    count = len(labels)
    if size <= 2**16:  # NumPy sorts such small numbers by counting.
        order = np.argsort(labels.astype(np.uint16), kind="stable")
    else:  # And SciPy does so when it transposes a matrix.
        parts = np.ones(count, bool), labels, np.arange(count + 1)
        order = sparse.csc_array(parts, (size, count)).tocsr().indices.astype(np.int64)
    starts = np.zeros(size + 1, dtype=np.int64)
    np.cumsum(np.bincount(labels, minlength=size), out=starts[1:])
    return starts, order
