"""A sparse LDLᵀ factor of a symmetric matrix A, and what follows from it.

A[order][:, order] = (I + L) D (I + L)ᵀ, with L strictly lower triangular and D diagonal. A *block*
has a row for each row of A, and any number of columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices, compiled, compiled_in_place
from spatreg.linalg.blocks import Block
from spatreg.linalg.threads import single_blas_thread

_WIDE = 4
"""From so many columns, a block is solved by rows, in loops that vectorise."""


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
    blocks: tuple[Block, ...]
    """The wide supernodes."""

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
        work = np.zeros((len(self.order), block.shape[1]))
        block = np.ascontiguousarray(block, dtype=float)
        _forward(self.pointers, self.rows, self.lower, block, steps, weights, scales, work)
        return work

    def solve(self, block: Array) -> Array:
        """A⁻¹ times the block."""
        return self.colorize_inverse(self.whiten(block), np.arange(len(block)), np.ones(len(block)))

    def colorize(self, white: Array) -> Array:
        """Give standard normal columns the covariance A."""
        lower = sparse.csc_array((self.lower, self.rows, self.pointers), (len(white),) * 2)
        scaled = white * np.sqrt(self.pivots)[:, None]
        return (scaled + lower @ scaled)[self.positions]

    def colorize_inverse(self, white: Array, rows: Indices, scales: Array) -> Array:
        """Give standard normal columns the covariance A⁻¹; return some `rows`, times `scales`."""
        work = np.empty(white.shape)
        result = np.empty((len(rows), white.shape[1]))
        factor = self.pointers, self.rows, self.lower, self.pivots
        _backward(*factor, np.ascontiguousarray(white), work)
        _gather(work, self.positions[rows], scales, result)
        return result

    def selected_inverse(self) -> Array:
        """A⁻¹ on the pattern of L, and then its diagonal, at about the factorisation's cost."""
        widest = int(np.diff(self.pointers).max()) + 1
        size = len(self.lower)
        result = np.empty(size + len(self.order))
        arrays = self.pointers, self.rows, self.lower, self.pivots, result[:size], result[size:]
        work = np.empty((widest, widest)), np.empty((2, widest)), np.empty(widest, dtype=np.uint64)
        left = len(self.order)
        if self.blocks:
            with single_blas_thread():
                for block in reversed(self.blocks):
                    _takahashi(*arrays, *work, block.stop, left)
                    block.invert(*arrays)
                    left = block.first
        _takahashi(*arrays, *work, 0, left)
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
        return self.selected_inverse()[len(self.lower) :][self.positions]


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
    width = block.shape[1]
    for i in range(len(block)):
        target = work[steps[i]]
        value = weights[i]
        for b in range(width):
            target[b] += value * block[i, b]
    for j in range(len(work)):
        source = work[j]
        first = 0
        while first < width and source[first] == 0:
            first += 1
        if first == width:
            continue
        entries = range(np.uint64(pointers[j]), np.uint64(pointers[j + 1]))
        if width < _WIDE:
            for b in range(width):
                value = source[b]
                for entry in entries:
                    work[rows[entry], b] -= lower[entry] * value
        else:
            for entry in entries:
                target = work[rows[entry]]
                value = lower[entry]
                for b in range(width):
                    target[b] -= value * source[b]
        value = scales[j]
        for b in range(width):
            source[b] *= value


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
def _gather(block: Array, rows: Indices, scales: Array, result: Array) -> None:
    """Write ``scales[:, None] * block[rows]`` into `result`."""
    for i in range(len(rows)):
        source = block[rows[i]]
        target = result[i]
        scale = scales[i]
        for b in range(block.shape[1]):
            target[b] = scale * source[b]


@compiled_in_place
def _backward(
    pointers: Indices, rows: Indices, lower: Array, pivots: Array, white: Array, block: Array
) -> None:
    """Solve (I + L)ᵀ block = D^(−1/2) white."""
    for j in range(block.shape[0] - 1, -1, -1):
        target = block[j]
        source = white[j]
        value = 1 / np.sqrt(pivots[j])
        entries = range(np.uint64(pointers[j]), np.uint64(pointers[j + 1]))
        if block.shape[1] < _WIDE:
            for b in range(block.shape[1]):
                total = value * source[b]
                for entry in entries:
                    total -= lower[entry] * block[rows[entry], b]
                target[b] = total
            continue
        for b in range(block.shape[1]):
            target[b] = value * source[b]
        for entry in entries:
            source = block[rows[entry]]
            value = lower[entry]
            for b in range(block.shape[1]):
                target[b] -= value * source[b]


@compiled_in_place
def _takahashi(
    pointers: Indices,
    rows: Indices,
    lower: Array,
    pivots: Array,
    inverse: Array,
    diagonal: Array,
    front: Array,
    work: Array,
    offsets: Indices,
    first: int,
    stop: int,
) -> None:
    """Fill `inverse` and `diagonal` with S = A⁻¹ on L's pattern, from before `stop` to `first`.

    These are Takahashi's equations: with J the rows of column j, S[J, j] = −S[J, J] L[J, j] and
    S[j, j] = 1/D[j] − L[J, j]·S[J, j]. `front` holds the lower triangle of S[J, J] densely, with J
    in reverse. Often J is the rows of column j + 1, and j + 1 itself. Then the front has only grown
    by the row that the last step wrote, and need not be gathered again.

    To gather it, `offsets` says how far from the end of each column k in J the later rows of J lie.
    They need no new search if k ends in the rows that it has `shared` with the column before it.
    """
    one = np.uint64(1)  # Unsigned indices spare the loops a test for negative ones.
    column = work[0]  # L[J, j].
    product = work[1]  # S[J, J] L[J, j].
    for j in range(stop - 1, first - 1, -1):
        last = np.uint64(pointers[j + 1] - 1)
        size = np.uint64(pointers[j + 1] - pointers[j])
        grows = j + 1 < stop and size > 0 and rows[pointers[j]] == j + 1
        if not (grows and pointers[j + 2] - pointers[j + 1] == pointers[j + 1] - pointers[j] - 1):
            shared = one
            for a in range(size):
                k = rows[last - a]
                end = np.uint64(pointers[k + 1])
                length = end - np.uint64(pointers[k])
                if a and length >= shared and rows[end - shared] == rows[last - a + one]:
                    offsets[a - one] = shared
                else:
                    offset = one
                    for b in range(a):
                        while rows[end - offset] != rows[last - b]:
                            offset += one
                        offsets[b] = offset
                for b in range(a):
                    front[a, b] = inverse[end - offsets[b]]
                front[a, a] = diagonal[k]
                shared = length + one
        for a in range(size):
            line = front[a]
            weight = lower[last - a]
            total = line[a] * weight
            for b in range(a):
                total += line[b] * column[b]
                product[b] += line[b] * weight
            column[a] = weight
            product[a] = total
        variance = 1.0 / pivots[j]
        for a in range(size):
            inverse[last - a] = front[size, a] = -product[a]
        # A loop of its own: in the one above, the compiler would order the sum by where the arrays
        # lie in memory, and its rounding would vary from run to run.
        for a in range(size):
            variance += column[a] * product[a]
        diagonal[j] = front[size, size] = variance
