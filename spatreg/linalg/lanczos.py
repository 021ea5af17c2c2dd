"""Many leading eigenvectors of a large sparse matrix, by the block Lanczos method with a filter.

As in `eigen`, the operator is PMP, where P projects out some orthonormal columns. The *filter* is a
Chebyshev polynomial in it, which stays within ±1 up to a *threshold* a little below the wanted
eigenvalues, and grows steeply above. Lanczos's method then needs few more vectors than are wanted,
and by taking a block of them at a time, it keeps them orthogonal with products of matrices.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from spatreg.linalg.arrays import Array, Indices, compiled_in_place
from spatreg.linalg.normal import standard_normal
from spatreg.linalg.small import cholesky_qr
from spatreg.linalg.tiles import subtract_narrow
from spatreg.linalg.vectors import WIDTH, as_written, load, padded_zeros, pointer, store

_BLOCK = 2 * WIDTH
_SPARE = 4  # Eigenpairs beyond those wanted, which show whether the last of those is repeated.
_QUADRATURE_STEPS = 80
_MOST_DEGREE = 61
_MOST_GROWTH = 1e5  # Of the filter. More would drown the lowest eigenvectors in rounding error.
_TOLERANCE = 1e-11


def filtered_eigenpairs(
    matrix: sparse.sparray, excluded: Array, count: int, norm: float
) -> tuple[Array, Array] | None:
    """A few more than the `count` largest, in decreasing order; `norm` bounds the eigenvalues.

    It gives None for a spectrum that does not suit it: one with far outliers, or with a value that
    is repeated so often that a block may not hold every copy.
    """
    matrix = sparse.csr_array(matrix, dtype=float)
    order = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)  # For the cache's sake.
    operator = _Operator(sparse.csr_array(matrix[order][:, order]), excluded[order])
    start = operator.projected(standard_normal(np.random.default_rng(0), len(order), _BLOCK))
    wanted = count + _SPARE
    try:
        lowest, threshold, highest = _landmarks(operator, start, 1.4 * wanted + 2 * _BLOCK)
        if not lowest + 1e-3 * norm < threshold < highest - 1e-6 * norm:
            return None
        growth = math.acosh(1 + 2 * (highest - threshold) / (threshold - lowest))
        # An odd degree sends any eigenvalue below the `lowest` downwards.
        degree = min(int(math.log(_MOST_GROWTH) / growth) | 1, _MOST_DEGREE)
        vectors = _lanczos(operator.chebyshev(lowest, threshold, degree), start, wanted)
    except np.linalg.LinAlgError:  # The vectors span an invariant subspace.
        return None
    if vectors is None:
        return None
    values, errors = operator.rayleigh_quotients(vectors)
    close = 1e-6 * norm
    is_accurate = errors.max() < 100 * _TOLERANCE * norm
    may_lack_copies = (values[: 1 - _BLOCK] - values[_BLOCK - 1 :] < close).any()
    if not is_accurate or may_lack_copies or values[count - 1] - values[-1] < close:
        return None
    return values, vectors.take(np.argsort(order), axis=0)


class _Operator:
    """PMP, applied to blocks whose columns are in the range of P."""

    def __init__(self, matrix: sparse.csr_array, excluded: Array) -> None:
        self.matrix = matrix
        self._excluded = np.asfortranarray(excluded)
        self._by_rows = (
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data,
        )

    def projected(self, block: Array) -> Array:
        """P times the block, which is overwritten."""
        if not self._excluded.size:
            return block
        overlaps = block.T @ self._excluded
        return linalg.blas.dgemm(
            -1, overlaps, self._excluded, 1, block.T, trans_b=True, overwrite_c=True
        ).T

    def rayleigh_quotients(self, vectors: Array) -> tuple[Array, Array]:
        """The eigenvalue that each unit column is nearest to having, and its residual's length."""
        values, squares = np.empty((2, vectors.shape[1]))
        for first in range(0, len(values), _BLOCK):
            part = slice(first, first + _BLOCK)
            block = np.ascontiguousarray(vectors[:, part])
            images = self.projected(self.matrix @ block)
            values[part] = np.einsum("ib,ib->b", block, images)
            images -= block * values[part]
            squares[part] = np.einsum("ib,ib->b", images, images)
        return values, np.sqrt(squares)

    def chebyshev(self, low: float, high: float, degree: int) -> Callable[[Array], Array]:
        """The polynomial of this `degree` that is within ±1 from `low` to `high`."""
        centre = (low + high) / 2
        scale = 2 / (high - low)

        def apply(block: Array) -> Array:
            current = padded_zeros(*block.shape)
            current[:] = block
            previous = padded_zeros(*block.shape)
            for k in range(degree):
                _recur(*self._by_rows, centre, 2 * scale if k else scale, current, previous)
                current, previous = self.projected(previous), current
            return current

        return apply


@compiled_in_place
def _recur(
    starts: Indices,
    columns: Indices,
    entries: Array,
    centre: float,
    scale: float,
    current: Array,
    previous: Array,
) -> None:
    """Overwrite `previous` with scale · (M − centre) · current − previous. M is held by rows."""
    source = pointer(current, 0)
    target = pointer(previous, 0)
    for i in range(len(current)):
        place = i * _BLOCK
        first = -centre * load(source, place)
        second = -centre * load(source, place + WIDTH)
        for entry in range(starts[i], starts[i + 1]):
            as_written()
            first += entries[entry] * load(source, columns[entry] * _BLOCK)
            second += entries[entry] * load(source, columns[entry] * _BLOCK + WIDTH)
        store(target, place, scale * first - load(target, place))
        store(target, place + WIDTH, scale * second - load(target, place + WIDTH))


@np.errstate(all="ignore")
def _landmarks(operator: _Operator, start: Array, rank: float) -> tuple[float, float, float]:
    """Roughly the lowest eigenvalue, that of this `rank` from the top, and the highest.

    A few steps of Lanczos's method from a random vector give a Gauss rule for the distribution of
    the eigenvalues. The rules of several vectors are averaged.
    """
    current = start[:, :4] / np.linalg.norm(start[:, :4], axis=0)
    previous = np.zeros(current.shape)
    diagonals, lengths = np.zeros((2, _QUADRATURE_STEPS, current.shape[1]))
    for step in range(_QUADRATURE_STEPS):
        image = operator.projected(operator.matrix @ current - lengths[step - 1] * previous)
        diagonals[step] = np.einsum("ib,ib->b", image, current)
        image -= diagonals[step] * current
        lengths[step] = np.sqrt(np.einsum("ib,ib->b", image, image))
        previous, current = current, image / lengths[step]
    if not np.isfinite(lengths).all():
        raise np.linalg.LinAlgError
    found = []
    for diagonal, length in zip(diagonals.T, lengths.T, strict=True):
        nodes, axes = linalg.eigh_tridiagonal(diagonal, length[:-1])
        weights = axes[0] ** 2
        below = len(start) * (weights.cumsum() - weights / 2)
        found.append([nodes[0], np.interp(len(start) - rank, below, nodes), nodes[-1]])
    lowest, middle, highest = np.transpose(found)
    return lowest.min(), middle.mean(), highest.max()


def _lanczos(apply: Callable[[Array], Array], start: Array, count: int) -> Array | None:
    """The filter's `count` leading eigenvectors; None unless they converge, with values above 1."""
    # On a larger map the leading eigenvalues are more crowded, and take more steps.
    most = _BLOCK * (3 * count // _BLOCK + 12 + min(len(start) // 5000, 20))
    basis = np.empty((most, len(start)))  # One vector a row.
    projection = np.zeros((most, most))
    block, _ = cholesky_qr(start)
    for size in range(_BLOCK, most + 1, _BLOCK):
        latest = slice(size - _BLOCK, size)
        basis[latest] = block.T
        image = apply(block)
        # The last two blocks hold all of the overlap but its rounding error. One step cannot make
        # that large enough to matter, so every second one removes it.
        recent = slice(max(size - 2 * _BLOCK, 0), size)
        for _ in range(2):
            projection[recent, latest] += _remove(basis[recent], image)
        if size % (2 * _BLOCK) == 0:
            _remove(basis[: recent.start], image)
        block, triangle = cholesky_qr(image)
        if size >= 1.5 * count + 4 * _BLOCK and size % (2 * _BLOCK) == 0:
            values, axes = np.linalg.eigh(projection[:size, :size], "U")
            values, axes = values[: -count - 1 : -1], axes[:, : -count - 1 : -1]
            errors = np.linalg.norm(triangle @ axes[latest], axis=0)
            if values[-1] > 1 and (errors < 10 * _TOLERANCE * values).all():
                return basis[:size].T @ np.ascontiguousarray(axes)
    return None


def _remove(vectors: Array, block: Array) -> Array:
    """Project some orthonormal `vectors`, one a row, out of the block, and return the overlaps."""
    overlaps = np.zeros((len(vectors), _BLOCK))
    subtract_narrow(overlaps, vectors, block)
    overlaps *= -1
    subtract_narrow(block, vectors.T, overlaps)
    return overlaps
