"""Sparse LDLᵀ factorisation on a fixed pattern, by the multifrontal method.

With its rows in the order of elimination, a matrix is (I + L)D(I + L)ᵀ, with L strictly lower
triangular and D diagonal: the `pivots`. L is held by columns: the `rows` of column j, in increasing
order, and their values, `lower`, lie from ``pointers[j]`` up to ``pointers[j + 1]``.

qdldl's factorisation is not used, since it cannot be told to eliminate some rows last, which
constraints need, and it holds the GIL and a mutable state.
"""

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices, compiled_in_place
from spatreg.linalg.fronts import plan_fronts
from spatreg.linalg.multifrontal import eliminate
from spatreg.linalg.ordering import fill_reducing, grouped
from spatreg.linalg.sparse import SparseFactor

_NONE = np.zeros(0, dtype=np.int64)


class SparseCholesky:
    """Factorises symmetric matrices that share one pattern, which is analysed once.

    Parameters
    ----------
    pattern
        One of each pair of symmetric entries. In a COO array a place may repeat; its entries add.
    negative, last
        Rows to eliminate after all others, in this order. The pivots of `negative` must be
        negative, and all others positive.
    """

    def __init__(
        self, pattern: sparse.sparray, negative: Indices = _NONE, last: Indices = _NONE
    ) -> None:
        triplets = pattern.tocoo()
        size = pattern.shape[0]
        first = np.delete(np.arange(size), np.r_[negative, last].astype(np.int64))
        order, self.shared_order = fill_reducing(*_among(triplets, first), len(first))
        """The token of `fill_reducing`."""
        self.order = np.r_[first[order], negative, last]
        self.signs = np.repeat([1.0, -1.0, 1.0], [len(first), len(negative), len(last)])
        """Those that the pivots must have."""
        position = self.positions = np.empty(size, dtype=np.int64)
        position[self.order] = np.arange(size)
        ends = position.astype(np.int32).take([triplets.row, triplets.col])
        columns = ends.min(axis=0)
        self.pointers, self.rows, self.places = _fill(ends.max(axis=0), columns, size)
        """`places` says where each entry of the pattern lies among L's, followed by D's."""
        self.fronts = plan_fronts(self.pointers, self.rows, self.places, columns)
        self.work = float(((self.pointers[1:] - self.pointers[:-1]) ** 2).sum())
        """The floating-point operations of one factorisation."""

    def factor(self, entries: Array) -> SparseFactor:
        """Factorise the matrix with these entries, given in the pattern's order.

        Raises
        ------
        numpy.linalg.LinAlgError
            If a pivot has the wrong sign: the matrix is not positive definite.
        """
        if len(entries) != len(self.places):
            raise ValueError(f"The pattern has {len(self.places)} entries, not {len(entries)}.")
        size = len(self.rows)
        values = np.empty(size + len(self.order))
        fronts = self.fronts
        eliminate(*fronts[:-1], np.ascontiguousarray(entries, float), values, fronts.workspace())
        pivots = values[size:]
        sizes = self.signs * pivots
        if not (sizes.min(initial=1) > 0 and sizes.max(initial=1) < np.inf):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return SparseFactor(
            self.pointers, self.rows, values[:size], pivots, self.order, self.positions, fronts
        )


def _among(pattern: sparse.coo_array, chosen: Indices) -> tuple[Indices, Indices]:
    """The rows and columns of the submatrix at the `chosen` ones."""
    number = np.full(pattern.shape[0], -1, dtype=np.int32)
    number[chosen] = np.arange(len(chosen))
    row = number[pattern.row]
    column = number[pattern.col]
    kept = (row >= 0) & (column >= 0)
    return row[kept], column[kept]


def _fill(row: Indices, column: Indices, size: int) -> tuple[Indices, Indices, Indices]:
    """The `pointers` and `rows` of L, and the `places` of these entries of the lower triangle."""
    entries = *grouped(row, size), column
    parent = np.full(size, -1)
    counts = np.zeros(size, dtype=np.int64)
    places = np.empty(len(row), dtype=np.int64)
    _climb(*entries, parent, np.full(size, -1), counts, np.empty(0, dtype=np.uint32), places)
    pointers = np.r_[0, np.cumsum(counts)]
    rows = np.empty(pointers[-1], dtype=np.uint32)
    _climb(*entries, parent, np.full(size, -1), pointers[:-1].copy(), rows, places)
    on_diagonal = row == column
    places[on_diagonal] = pointers[-1] + row[on_diagonal].astype(np.int64)
    return pointers, rows, places


@compiled_in_place
def _climb(
    starts: Indices,
    numbers: Indices,
    columns: Indices,
    parent: Indices,
    last_row: Indices,
    cursor: Indices,
    rows: Indices,
    places: Indices,
) -> None:
    """Visit every entry of L, row by row. `numbers` lists the matrix's entries in that order.

    Row i of L has an entry in each column on the way from one of the matrix's entries in that row,
    up the elimination tree, to i. With no `rows` to write, this builds the tree, `parent`, and
    counts each column's entries in `cursor`. Otherwise that is each column's next place.
    `last_row` is the latest row to have reached each column.
    """
    for i in range(len(parent)):
        last_row[i] = i
        for entry in range(starts[i], starts[i + 1]):
            j = first = np.int64(columns[numbers[entry]])
            while last_row[j] != i:
                if len(rows):
                    rows[cursor[j]] = i
                elif parent[j] < 0:
                    parent[j] = i
                cursor[j] += 1
                last_row[j] = i
                j = parent[j]
            places[numbers[entry]] = cursor[first] - 1
