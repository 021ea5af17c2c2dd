"""Orders of elimination that keep a sparse factor sparse.

A small matrix takes the approximate minimum degree order, from qdldl, which gives it only along
with a factor. A large one takes METIS's nested dissection. On a map of a million areas that is
found sooner, and needs under half the arithmetic.
"""

import hashlib
import weakref

import numpy as np
import qdldl
from scipy import sparse

from spatreg.linalg.arrays import Indices

LEAST_DISSECTED = 50_000
"""With fewer rows than this, dissection seldom repays its own time."""

_in_use: weakref.WeakValueDictionary[bytes, Indices] = weakref.WeakValueDictionary()
"""The dissections that something still holds, by a digest of their graph."""


def fill_reducing(rows: Indices, columns: Indices, size: int) -> tuple[Indices, object]:
    """The order for a symmetric pattern, and a token.

    A fit often analyses several matrices on one map. While the token is held, another with the same
    graph, give or take rows with a single neighbour, is not dissected again.
    """
    if size < 3:
        return np.arange(size), None
    if size < LEAST_DISSECTED:
        return _minimum_degree(rows, columns, size), None
    apart = rows != columns
    links = sparse.csr_array(
        (np.ones(apart.sum(), bool), (rows[apart], columns[apart])), (size,) * 2
    )
    graph = sparse.csr_array(links + links.T)
    # Eliminating a row with one neighbour adds no entry. Half of BYM2's rows are such.
    is_leaf = np.diff(graph.indptr) <= 1
    core = np.flatnonzero(~is_leaf)
    dissection = _dissection(graph[core][:, core])
    return np.r_[np.flatnonzero(is_leaf), core[dissection]], dissection


def _minimum_degree(rows: Indices, columns: Indices, size: int) -> Indices:
    diagonal = np.arange(size)
    places = np.r_[np.minimum(rows, columns), diagonal], np.r_[np.maximum(rows, columns), diagonal]
    # A dominant diagonal makes sure that there is a factor.
    entries = np.repeat([1.0, 2.0 * len(rows) + 1], [len(rows), size])
    return qdldl.Solver(sparse.csc_matrix((entries, places), (size, size)), upper=True).factors()[2]


def _dissection(graph: sparse.csr_array) -> Indices:
    import pymetis

    if not graph.nnz:
        return np.arange(graph.shape[0])
    graph.sort_indices()
    starts = graph.indptr.astype(np.int64)
    neighbours = graph.indices.astype(np.int64)
    key = hashlib.sha256(starts.tobytes() + neighbours.tobytes()).digest()
    order = _in_use.get(key)
    if order is None:
        adjacency = pymetis.CSRAdjacency(starts, neighbours)
        options = pymetis.Options(niter=2, ufactor=400)
        order = _in_use[key] = np.array(pymetis.nested_dissection(adjacency, options=options)[0])
    return order
