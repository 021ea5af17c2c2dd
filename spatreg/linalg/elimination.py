"""Sparse LDLᵀ factorisation on a fixed pattern.

qdldl supplies the fill-reducing order. Its own factorisation is not used, since it cannot be told
to eliminate some rows last, which constraints need, and it holds the GIL and a mutable state.
"""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices, compiled
from spatreg.linalg.sparse import SparseFactor

_NONE = np.zeros(0, dtype=np.int64)


class SparseCholesky:
    """Factorises symmetric matrices that share one pattern, which is analysed once.

    Parameters
    ----------
    pattern
        One of each pair of symmetric entries. In a COO array a place may repeat; its entries add.
    negative, last
        Rows to eliminate after all others, in this order. The pivots of the first are negative.
    """

    def __init__(
        self, pattern: sparse.sparray, negative: Indices = _NONE, last: Indices = _NONE
    ) -> None:
        triplets, size = pattern.tocoo(), pattern.shape[0]
        first = np.setdiff1d(np.arange(size), np.r_[negative, last])
        self.order = np.r_[first[_fill_reducing(triplets, first)], negative, last]
        signs = np.repeat([1.0, -1.0, 1.0], [len(first), len(negative), len(last)])
        position = np.argsort(self.order)
        ends = position[triplets.row], position[triplets.col]
        row, column = np.maximum(*ends), np.minimum(*ends)
        by_row = sparse.csr_array((np.ones(len(row)), (row, column)), (size, size))
        self.pointers, self.rows = _fill(by_row.indptr, by_row.indices)
        self.plan = self.pointers, self.rows, *_updates(self.pointers, self.rows), signs
        """What `eliminate` needs to know of the pattern."""
        self.places = _places(self.pointers, self.rows, row, column)
        """Where each entry of the pattern lies in `SparseFactor.selected_inverse`."""

    def factor(self, entries: Array) -> SparseFactor:
        """Factorise the matrix with these entries, given in the pattern's order.

        Raises
        ------
        numpy.linalg.LinAlgError
            If a pivot has the wrong sign: the matrix is not positive definite.
        """
        size = len(self.rows)
        values: Any = np.bincount(self.places, entries, size + len(self.order))
        lower, pivots = values[:size], values[size:]
        if not eliminate(*self.plan, lower, pivots):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return SparseFactor(self.pointers, self.rows, lower, pivots, self.order)


def _fill_reducing(pattern: sparse.coo_array, among: Indices) -> Indices:
    """The approximate minimum degree order of some of the rows."""
    if len(among) < 3:
        return np.arange(len(among))
    number = np.full(pattern.shape[0], -1)
    number[among] = np.arange(len(among))
    row, column = number[pattern.row], number[pattern.col]
    kept = (row >= 0) & (column >= 0)
    ends = np.minimum(row, column)[kept], np.maximum(row, column)[kept]
    upper = sparse.csc_matrix((np.ones(kept.sum()), ends), (len(among),) * 2)
    dominant = upper + 2 * len(row) * sparse.identity(len(among), format="csc")
    return qdldl.Solver(dominant, upper=True).factors()[2]


@compiled
def _fill(starts: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """The pattern of L: row i reaches from its entries up the elimination tree to i."""
    size = len(starts) - 1
    parent, pointers = np.full(size, -1), np.zeros(size + 1, dtype=np.int64)
    rows, free = np.empty(0, dtype=np.uint32), pointers[1:]
    for counting in (True, False):
        seen = np.full(size, -1)
        for i in range(size):
            seen[i] = i
            for entry in range(starts[i], starts[i + 1]):
                j: Any = np.int64(columns[entry])
                while seen[j] != i:
                    if not counting:
                        rows[free[j]] = i
                    elif parent[j] < 0:
                        parent[j] = i
                    free[j] += 1
                    seen[j], j = i, parent[j]
        if counting:
            for j in range(size):
                pointers[j + 1] += pointers[j]
            rows, free = np.empty(pointers[size], dtype=np.uint32), pointers[:size].copy()
    return pointers, rows


def _updates(pointers: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """For each column j, the runs of earlier columns that change it.

    A run lies in one supernode, so its columns end in the same rows. It is stored as its first
    column, the column after its last, and the number of those rows, which begin with j.
    """
    counts, size = np.diff(pointers), len(pointers) - 1
    below = np.append(rows, 0)[pointers[:-1]]
    continues = (counts[:-1] == counts[1:] + 1) & (below[:-1] == np.arange(1, size))
    firsts = np.flatnonzero(np.r_[True, ~continues])
    run = np.repeat(np.arange(len(firsts)), counts[firsts])
    length = np.cumsum(counts[firsts])[run] - np.arange(len(run))
    target = rows[pointers[firsts + 1][run] - length]
    runs = np.column_stack([firsts[run], np.minimum(np.r_[firsts[1:], size][run], target), length])
    order = np.argsort(target, kind="stable")
    return np.searchsorted(target[order], np.arange(size + 1)), runs[order].astype(np.uint32)


def _places(pointers: Indices, rows: Indices, row: Indices, column: Indices) -> Indices:
    size = len(pointers) - 1
    keys = np.repeat(np.arange(size) * size, np.diff(pointers)) + rows
    return np.where(row == column, len(rows) + row, np.searchsorted(keys, column * size + row))


@compiled
def eliminate(
    pointers: Indices,
    rows: Indices,
    starts: Indices,
    runs: Indices,
    signs: Array,
    lower: Array,
    pivots: Array,
) -> bool:
    """Turn the matrix's entries into L and D, column by column. False if a pivot is wrong.

    The indices are unsigned so that the compiled loops need not test for negative ones.
    """
    column, total = np.empty(len(pivots)), np.empty(len(pivots))
    for j in range(len(pivots)):
        own = range(np.uint64(pointers[j]), np.uint64(pointers[j + 1]))
        column[j] = pivots[j]
        for entry in own:
            column[rows[entry]] = lower[entry]
        for run in range(starts[j], starts[j + 1]):
            k, stop, length = np.int64(runs[run, 0]), runs[run, 1], np.uint64(runs[run, 2])
            a = np.uint64(pointers[k + 1]) - length
            weight = lower[a] * pivots[k]
            if stop == k + 1:
                for i in range(length):
                    column[rows[a + i]] -= weight * lower[a + i]
                continue
            for i in range(length):
                total[i] = weight * lower[a + i]
            k += 1
            while k + 4 <= stop:
                b, c = np.uint64(pointers[k + 1]) - length, np.uint64(pointers[k + 2]) - length
                d, e = np.uint64(pointers[k + 3]) - length, np.uint64(pointers[k + 4]) - length
                wb, wc = lower[b] * pivots[k], lower[c] * pivots[k + 1]
                wd, we = lower[d] * pivots[k + 2], lower[e] * pivots[k + 3]
                for i in range(length):
                    total[i] += (
                        wb * lower[b + i]
                        + wc * lower[c + i]
                        + wd * lower[d + i]
                        + we * lower[e + i]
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
        if not 0 < signs[j] * pivots[j] < np.inf:
            return False
        inverse = 1 / pivots[j]
        for entry in own:
            lower[entry] = column[rows[entry]] * inverse
    return True
