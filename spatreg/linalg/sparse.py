"""A sparse LDLᵀ factor of a symmetric matrix A, and what follows from it.

A[order][:, order] = (I + L) D (I + L)ᵀ, with L strictly lower triangular and D diagonal. A *block*
has a row for each row of A, and any number of columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices, compiled, compiled_in_place
from spatreg.linalg.fronts import Fronts
from spatreg.linalg.multifrontal import invert
from spatreg.linalg.vectors import (
    WIDTH,
    as_written,
    is_zero,
    load,
    padded_rows,
    padded_zeros,
    pointer,
    store,
)


@dataclass(frozen=True)
class SparseFactor:
    """L by columns, and D, as plain arrays."""

    pointers: Indices
    """Column j of L lies from ``pointers[j]`` up to ``pointers[j + 1]`` in the next two."""
    rows: Indices
    """The row of each entry, increasing within a column."""
    lower: Array
    """The value of each entry."""
    pivots: Array
    """The diagonal of D."""
    order: Indices
    """The row of A that is eliminated at each step."""
    positions: Indices
    """The step at which each row of A is eliminated."""
    fronts: Fronts

    @property
    def log_det(self) -> float:
        """log |det A|."""
        return float(np.log(np.abs(self.pivots)).sum())

    def whiten(self, block: Array) -> Array:
        """D^(−1/2)(I + L)⁻¹ times each reordered column b, whose squared length is then bᵀA⁻¹b."""
        return self._forward(block, self.positions, np.ones(len(block)), self.pivots**-0.5)

    def whiten_sums(self, block: Array, rows: Indices, weights: Array) -> Array:
        """`whiten`, once each row of the block is weighted and added to its one of A's `rows`."""
        return self._forward(block, self.positions[rows], weights, self.pivots**-0.5)

    def quadratic(self, block: Array) -> Array:
        """bᵀA⁻¹b for each column b. Unlike `whiten`, it allows negative pivots."""
        ones = np.ones(len(block))
        work = self._forward(block, self.positions, ones, ones)
        return np.einsum("ib,ib,i->b", work, work, 1 / self.pivots)

    def _forward(self, block: Array, steps: Indices, weights: Array, scales: Array) -> Array:
        width = block.shape[1]
        work = padded_zeros(len(self.order), width)
        factor = self.pointers, self.rows, self.lower
        _forward(*factor, padded_rows(block), steps, weights, scales, work)
        return work[:, :width]

    def solve(self, block: Array) -> Array:
        """A⁻¹ times the block."""
        ones = np.ones(len(block))
        work = self._forward(padded_rows(block), self.positions, ones, 1 / self.pivots)
        _backward(self.pointers, self.rows, self.lower, ones, work, work)
        return work[:, : block.shape[1]].take(self.positions, axis=0)

    def colorize(self, white: Array) -> Array:
        """Give standard normal columns the covariance A."""
        lower = sparse.csc_array((self.lower, self.rows, self.pointers), (len(white),) * 2)
        scaled = white * np.sqrt(self.pivots)[:, None]
        return (scaled + lower @ scaled)[self.positions]

    def colorize_inverse(self, white: Array, rows: Indices, scales: Array) -> Array:
        """Give standard normal columns the covariance A⁻¹; return some `rows`, times `scales`."""
        work = padded_zeros(*white.shape)
        _backward(self.pointers, self.rows, self.lower, self.pivots**-0.5, padded_rows(white), work)
        result = work[:, : white.shape[1]].take(self.positions[rows], axis=0)
        result *= scales[:, None]
        return result

    def selected_inverse(self) -> Array:
        """A⁻¹ on the pattern of L, and then its diagonal, at about the factorisation's cost."""
        return self._inverse(len(self.lower) + len(self.order))

    def _inverse(self, size: int) -> Array:
        fronts = self.fronts
        result = np.empty(size)
        invert(*fronts[:5], fronts.stack_size, self.lower, self.pivots, result, fronts.workspace())
        return result

    def local_quadratic(self, vectors: sparse.csr_array) -> Array:
        """bᵀA⁻¹b for each sparse row b; NaN if it needs more than the selected inverse."""
        steps = self.positions[vectors.indices]
        inverse = self.selected_inverse()
        return _from_selected(
            self.pointers, self.rows, inverse, vectors.indptr, steps, vectors.data
        )

    def inverse_diagonal(self) -> Array:
        """diag(A⁻¹), exactly."""
        return self._inverse(len(self.order))[self.positions]


@compiled_in_place
def _forward(
    pointers: Indices,
    rows: Indices,
    lower: Array,
    block: Array,
    steps: Indices,
    weights: Array,
    scales: Array,
    work: Array,
) -> None:
    """Add the weighted block to `work` at these `steps`, solve with I + L, and scale the rows.

    A sparse block leaves most of L unread.
    """
    size, width = work.shape
    starts = pointer(pointers, 0)
    row_of = pointer(rows, 0)
    entries = pointer(lower, 0)
    for i in range(len(block)):
        source = pointer(block, i * width)
        target = pointer(work, steps[i] * width)
        for c in range(0, width, WIDTH):
            as_written()
            store(target, c, load(target, c) + weights[i] * load(source, c))
    for j in range(size):
        for c in range(0, width, WIDTH):
            pending = pointer(work, c)
            solved = load(pending, j * width)
            if is_zero(solved):
                continue
            store(pending, j * width, scales[j] * solved)
            for k in range(starts[j], starts[j + 1]):
                as_written()
                place = row_of[k] * width
                store(pending, place, load(pending, place) - entries[k] * solved)


@compiled
def _from_selected(
    pointers: Indices, rows: Indices, inverse: Array, starts: Indices, steps: Indices, data: Array
) -> Array:
    """As `local_quadratic`. The vectors are held as by CSR, in the order of elimination."""
    result = np.zeros(len(starts) - 1)
    for i in range(len(result)):
        for a in range(starts[i], starts[i + 1]):
            j = steps[a]
            column = rows[pointers[j] : pointers[j + 1]]
            for b in range(starts[i], starts[i + 1]):
                if steps[b] == j:
                    result[i] += data[a] * data[b] * inverse[len(rows) + j]
                elif steps[b] > j:
                    place = np.searchsorted(column, steps[b])
                    if place < len(column) and column[place] == steps[b]:
                        result[i] += 2 * data[a] * data[b] * inverse[pointers[j] + place]
                    else:
                        result[i] = np.nan
    return result


@compiled_in_place
def _backward(
    pointers: Indices, rows: Indices, lower: Array, scales: Array, white: Array, work: Array
) -> None:
    """Solve (I + L)ᵀ work = `scales` × white. The last two may be the same array."""
    size, width = work.shape
    starts = pointer(pointers, 0)
    row_of = pointer(rows, 0)
    entries = pointer(lower, 0)
    for j in range(size - 1, -1, -1):
        for c in range(0, width, WIDTH):
            solved = pointer(work, c)
            total = scales[j] * load(pointer(white, c), j * width)
            for k in range(starts[j], starts[j + 1]):
                as_written()
                total -= entries[k] * load(solved, row_of[k] * width)
            store(solved, j * width, total)
