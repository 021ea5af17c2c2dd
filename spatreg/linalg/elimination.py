"""Sparse LDLᵀ factorisation on a fixed pattern, by the left-looking supernodal method.

With its rows in the order of elimination, a matrix is (I + L)D(I + L)ᵀ, with L strictly lower
triangular and D diagonal: the `pivots`. L is held by columns: the `rows` of column j, in increasing
order, and their values, `lower`, lie from ``pointers[j]`` up to ``pointers[j + 1]``. A *supernode*
is a stretch of adjacent columns, each with the rows of the one before it less the first.

qdldl's factorisation is not used, since it cannot be told to eliminate some rows last, which
constraints need, and it holds the GIL and a mutable state.
"""

from typing import Any

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices, compiled_in_place
from spatreg.linalg.blocks import LEAST_WIDTH, LEAST_WORK, Block
from spatreg.linalg.ordering import fill_reducing
from spatreg.linalg.sparse import SparseFactor
from spatreg.linalg.threads import single_blas_thread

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
        signs = np.repeat([1.0, -1.0, 1.0], [len(first), len(negative), len(last)])
        position = self._positions = np.empty(size, dtype=np.int64)
        position[self.order] = np.arange(size)
        ends = position.astype(np.int32).take([triplets.row, triplets.col])
        self.pointers, self.rows, places = _fill(ends.max(axis=0), ends.min(axis=0), size)
        firsts, stops = _supernodes(self.pointers, self.rows, signs)
        works = np.add.reduceat(np.diff(self.pointers) ** 2, firsts)
        self.work = float(works.sum())
        """The floating-point operations of one factorisation."""
        is_wide = (stops - firsts >= LEAST_WIDTH) & (works >= LEAST_WORK) & (signs[firsts] > 0)
        wide = np.column_stack([firsts[is_wide], stops[is_wide]])
        self.blocks = tuple(Block(*row) for row in np.hstack([wide, self.pointers[wide]]).tolist())
        updates = _updates(self.pointers, self.rows, firsts[~is_wide], stops[~is_wide])
        self.plan = self.pointers, self.rows, *updates, signs
        """What `eliminate` needs to know of the pattern. It leaves the `blocks` to themselves."""
        self.places = places
        """Where each entry of the pattern lies among L's entries, followed by the diagonal."""

    def factor(self, entries: Array) -> SparseFactor:
        """Factorise the matrix with these entries, given in the pattern's order.

        Raises
        ------
        numpy.linalg.LinAlgError
            If a pivot has the wrong sign: the matrix is not positive definite.
        """
        size = len(self.rows)
        values: Any = np.bincount(self.places, entries, size + len(self.order))
        lower = values[:size]
        pivots = values[size:]
        if not self._eliminate(lower, pivots):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return SparseFactor(
            self.pointers, self.rows, lower, pivots, self.order, self._positions, self.blocks
        )

    def _eliminate(self, lower: Array, pivots: Array) -> bool:
        size = len(pivots)
        arguments = *self.plan, lower, pivots, np.empty((2, size))
        done = 0
        if self.blocks:
            with single_blas_thread():
                for block in self.blocks:
                    if not (
                        eliminate(*arguments, done, block.first, block.stop)
                        and block.eliminate(self.pointers, self.rows, lower, pivots)
                    ):
                        return False
                    done = block.stop
        return eliminate(*arguments, done, size, size)


def _among(pattern: sparse.coo_array, chosen: Indices) -> tuple[Indices, Indices]:
    """The rows and columns of the submatrix at the `chosen` ones."""
    number = np.full(pattern.shape[0], -1, dtype=np.int32)
    number[chosen] = np.arange(len(chosen))
    row = number[pattern.row]
    column = number[pattern.col]
    kept = (row >= 0) & (column >= 0)
    return row[kept], column[kept]


def _grouped(labels: Indices, size: int) -> tuple[Indices, Indices]:
    """Where each of `size` labels starts once they are sorted, and the stable order that sorts."""
    count = len(labels)
    if size <= 2**16:  # NumPy sorts such small numbers by counting.
        order = np.argsort(labels.astype(np.uint16), kind="stable")
    else:  # And SciPy does so when it transposes a matrix.
        parts = np.ones(count, bool), labels, np.arange(count + 1)
        order = sparse.csc_array(parts, (size, count)).tocsr().indices.astype(np.int64)
    return np.append(0, np.cumsum(np.bincount(labels, minlength=size))), order


def _fill(row: Indices, column: Indices, size: int) -> tuple[Indices, Indices, Indices]:
    """The `pointers` and `rows` of L, and the `places` of these entries of the lower triangle."""
    entries = *_grouped(row, size), column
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


def _supernodes(pointers: Indices, rows: Indices, signs: Array) -> tuple[Indices, Indices]:
    """The first column of each, and the column after its last. All its pivots have one sign."""
    size = len(signs)
    counts = np.diff(pointers)
    top_row = np.zeros(size, dtype=rows.dtype)
    top_row[counts > 0] = rows[pointers[:-1][counts > 0]]
    joins_next = (counts[:-1] == counts[1:] + 1) & (top_row[:-1] == np.arange(1, size))
    joins_next &= signs[:-1] == signs[1:]
    edges = np.flatnonzero(np.concatenate([[True], ~joins_next, [True]]))
    return edges[:-1], edges[1:]


def _updates(
    pointers: Indices, rows: Indices, firsts: Indices, stops: Indices
) -> tuple[Indices, Indices]:
    """For each column j, the runs of earlier columns in these supernodes that change it.

    A run lies in one supernode, so its columns end in the same rows. It is stored as its first
    column, the column after its last, and the number of those rows, which begin with j. Returns
    where each column's runs start, and the runs, one a row.
    """
    size = len(pointers) - 1
    counts = np.diff(pointers)
    # A supernode has a run for each row of its first column: that row is the `target` column j.
    supernode = np.repeat(np.arange(len(firsts)), counts[firsts])
    length = np.cumsum(counts[firsts])[supernode] - np.arange(len(supernode))
    target = rows[pointers[firsts + 1][supernode] - length]
    runs = np.column_stack([firsts[supernode], np.minimum(stops[supernode], target), length])
    runs = runs.astype(np.uint32)
    starts, order = _grouped(target, size)
    return starts, runs.take(order, axis=0)


@compiled_in_place
def eliminate(
    pointers: Indices,
    rows: Indices,
    starts: Indices,
    runs: Indices,
    signs: Array,
    lower: Array,
    pivots: Array,
    work: Array,
    first: int,
    unfinished: int,
    end: int,
) -> bool:
    """Turn the matrix's entries into L and D, column by column. False if a pivot is wrong.

    `lower` and `pivots` hold the matrix at first. Column j then loses L[j, k] D[k] L[:, k] for each
    earlier column k in its `runs`; those, and their `starts`, are from `_updates`. The indices are
    unsigned so that the compiled loops need not test for negative ones.

    It takes the columns from `first` up to `end`. From `unfinished` on, they are only updated.
    """
    column = work[0]  # Column j, by row.
    total = work[1]  # What one run takes from it, in the run's rows alone.
    for j in range(first, end):
        entries = range(np.uint64(pointers[j]), np.uint64(pointers[j + 1]))
        column[j] = pivots[j]
        for entry in entries:
            column[rows[entry]] = lower[entry]
        for run in range(starts[j], starts[j + 1]):
            k = np.int64(runs[run, 0])
            stop = runs[run, 1]
            length = np.uint64(runs[run, 2])
            # Each of a to e is the place of L[j, k] in one column k, `length` before its end.
            a = np.uint64(pointers[k + 1]) - length
            weight = lower[a] * pivots[k]
            if stop == k + 1:
                for i in range(length):
                    column[rows[a + i]] -= weight * lower[a + i]
                continue
            for i in range(length):
                total[i] = weight * lower[a + i]
            k += 1
            while k + 4 <= stop:  # Four columns at a time, to pass over `total` less often.
                b = np.uint64(pointers[k + 1]) - length
                c = np.uint64(pointers[k + 2]) - length
                d = np.uint64(pointers[k + 3]) - length
                e = np.uint64(pointers[k + 4]) - length
                weight_b = lower[b] * pivots[k]
                weight_c = lower[c] * pivots[k + 1]
                weight_d = lower[d] * pivots[k + 2]
                weight_e = lower[e] * pivots[k + 3]
                for i in range(length):
                    total[i] += (
                        weight_b * lower[b + i]
                        + weight_c * lower[c + i]
                        + weight_d * lower[d + i]
                        + weight_e * lower[e + i]
                    )
                k += 4
            for rest in range(k, stop):
                b = np.uint64(pointers[rest + 1]) - length
                weight = lower[b] * pivots[rest]
                for i in range(length):
                    total[i] += weight * lower[b + i]
            for i in range(length):
                column[rows[a + i]] -= total[i]
        pivots[j] = column[j]
        if j < unfinished and not 0 < signs[j] * pivots[j] < np.inf:
            return False
        inverse = 1 / pivots[j] if j < unfinished else 1.0
        for entry in entries:
            lower[entry] = column[rows[entry]] * inverse
    return True
