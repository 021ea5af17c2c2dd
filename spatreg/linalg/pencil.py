"""Weighted sums of fixed sparse symmetric matrices."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.ordering import grouped


def _upper_triangle(matrix: sparse.sparray) -> tuple[Indices, Array]:
    """The keys of its places, column · size + row, and the entries there."""
    matrix = matrix.tocsc()
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    kept = np.flatnonzero(matrix.indices <= columns)
    return columns[kept] * matrix.shape[0] + matrix.indices[kept], matrix.data[kept]


class Pencil:
    """Σ wₖMₖ, for the matrices Mₖ in `terms` and any weights wₖ.

    It is held as the upper triangle of the terms' joint pattern, diagonal included.
    """

    def __init__(self, terms: Sequence[sparse.sparray]) -> None:
        size = terms[0].shape[0]
        self.size = size
        keys, values = zip(*map(_upper_triangle, terms), strict=True)
        diagonal = np.arange(size) * (size + 1)
        # With the index NumPy sorts by merging, which is quick since each term's keys are in order.
        union, _, slots = np.unique(
            np.concatenate([*keys, diagonal]), return_index=True, return_inverse=True
        )
        by_term = np.split(slots, np.cumsum([len(key) for key in keys]))[:-1]
        self.columns, self.rows = np.divmod(union, size)
        # One row a term, with its entry at each place of the joint pattern.
        pairs = zip(by_term, values, strict=True)
        self._terms = np.array([np.bincount(*pair, len(union)) for pair in pairs])

    def entries(self, weights: Sequence[float] | Array) -> Array:
        """The sum's entries at `rows` and `columns`."""
        return np.dot(weights, self._terms)

    def upper(self, entries: np.ndarray) -> sparse.coo_array:
        """The upper triangle with these entries."""
        return sparse.coo_array((entries, (self.rows, self.columns)), (self.size,) * 2)

    def matrix(self, entries: Array) -> sparse.csr_array:
        """The whole symmetric matrix with these entries."""
        whole = copy(self._whole)
        whole.data = entries.take(whole.data)
        return whole

    @cached_property
    def _whole(self) -> sparse.csr_array:
        """At each place, the number of its entry."""
        above = np.flatnonzero(self.rows < self.columns)
        # In this order the entries of any one row come by their columns.
        starts, order = grouped(np.append(self.columns, self.rows[above]), self.size)
        columns = np.append(self.rows, self.columns[above])[order]
        numbers = np.append(np.arange(len(self.rows)), above)[order]
        return sparse.csr_array((numbers, columns, starts), (self.size,) * 2)
