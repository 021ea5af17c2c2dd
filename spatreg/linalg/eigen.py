"""The leading eigenvectors of large symmetric matrices.

For a sparse matrix M they are sought among the vectors orthogonal to some `excluded` orthonormal
columns E. They are then those of PMP, with the projection P = I − EEᵀ. M's `norm` is its largest
absolute row sum, which bounds its eigenvalues.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from spatreg.linalg.arrays import Array, require_memory
from spatreg.linalg.constrained import ConstrainedCholesky
from spatreg.linalg.lanczos import filtered_eigenpairs
from spatreg.linalg.pencil import Pencil

TIE = 1e-8
"""Eigenvalues this close, relative to the matrix's norm, count as one repeated value."""
_ALWAYS_DENSE = 250
"""Up to this many rows, a full decomposition is the quickest."""
_FILTERED_ROWS = 3000
_FILTERED_COUNT = 30
"""From so many rows and eigenvectors on, the filtered block method is tried first."""
_TIED = "The map has many identical parts; link them, or choose a lower rank."


@dataclass(frozen=True)
class Eigenpairs:
    """In decreasing order, with orthonormal columns."""

    values: Array
    vectors: Array
    cut: bool
    """Whether the next eigenvalue equals the last, so that the span is one choice among many."""


def orthonormal(columns: Array) -> Array:
    """A basis of the columns' span, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    scaled = columns[:, lengths > 0] / lengths[lengths > 0]
    return linalg.orth(scaled, 1e-10) if scaled.size else scaled


def spans_constant(columns: Array) -> bool:
    """Whether a column of ones is a combination of the columns."""
    basis = orthonormal(columns)
    return bool(np.allclose(basis @ basis.sum(axis=0), 1))


def largest_eigenpairs(matrix: sparse.sparray, excluded: Array, count: int) -> Eigenpairs:
    """The `count` largest of PMP, on the range of P.

    The operator is formed only on small maps, or when much of the spectrum is asked for. Within a
    repeated eigenvalue the vectors are fixed by a rule, and so do not depend on rounding.
    """
    size = matrix.shape[0]
    norm = float(abs(matrix).sum(axis=1).max())
    remedy = "Choose a lower rank."
    if size <= _ALWAYS_DENSE or count > size / 8:
        require_memory(4 * size**2, f"{count:,} eigenvectors of {size:,} areas", remedy)
        values, vectors = _dense(matrix, excluded, norm)
    else:
        require_memory(8 * size * count, f"{count:,} eigenvectors of {size:,} areas", remedy)
        is_large = size >= _FILTERED_ROWS and count >= _FILTERED_COUNT
        found = None
        # A Laplacian's leading eigenvalues are too crowded for a polynomial, but suit the inverse.
        if is_large and not matrix.diagonal().any():
            found = filtered_eigenpairs(matrix, excluded, count, norm)
        values, vectors = found or _sparse(matrix, excluded, count, norm)
    # Equal eigenvalues form a group. Its vectors are replaced by the projections of fixed random
    # vectors on its span, made orthonormal, which are the same whichever basis the solver found.
    group = np.cumsum(np.r_[0, -np.diff(values) > TIE * norm])
    generator = np.random.default_rng(0)
    vectors = np.asfortranarray(vectors)
    for number in range(group[count - 1] + 1):
        first, stop = np.searchsorted(group, [number, number + 1])
        span = vectors[:, first:stop]
        kept = span[:, : count - first]
        overlaps = span.T @ generator.standard_normal(kept.shape)
        if stop == first + 1:
            kept *= np.copysign(1, overlaps)
        else:
            rotation, triangle = np.linalg.qr(overlaps)
            kept[:] = span @ (rotation * np.sign(triangle.diagonal()))
    cut = count < len(values) and group[count] == group[count - 1]
    return Eigenpairs(values[:count], np.ascontiguousarray(vectors[:, :count]), bool(cut))


def dominant_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Those of the largest magnitude, of a dense matrix whose spectrum decays.

    They are found within a random projection, sharpened by powers of the matrix (Halko, Martinsson
    and Tropp 2011). The projection is the same in every call. A small matrix needs none.
    """
    size = len(matrix)
    width = 2 * count + 10
    if size <= max(width, _ALWAYS_DENSE):
        return _largest(matrix, count)
    span = np.random.default_rng(0).standard_normal((size, width))
    for _ in range(4):
        span = linalg.qr(matrix @ span, mode="economic", check_finite=False)[0]
    values, rotation = _largest(span.T @ (matrix @ span), count)
    return values, span @ rotation


def _largest(matrix: Array, count: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    kept = np.argsort(-np.abs(values))[:count]
    return values[kept], vectors[:, kept]


def _dense(matrix: sparse.sparray, excluded: Array, norm: float) -> tuple[Array, Array]:
    """Every eigenpair on the range of P, in decreasing order.

    The operator is PMP − 2·norm·EEᵀ, which sends the excluded directions below the whole spectrum.
    It is formed as M − BEᵀ − EBᵀ, with B = ME − E(EᵀME) / 2 + norm·E, called `across`.
    """
    across = matrix @ excluded
    across -= excluded @ (excluded.T @ across) / 2 - norm * excluded
    operator = matrix.toarray() - np.hstack([across, excluded]) @ np.hstack([excluded, across]).T
    values, vectors = linalg.eigh(operator, overwrite_a=True, driver="evd")
    n_excluded = excluded.shape[1]
    return values[n_excluded:][::-1], vectors[:, n_excluded:][:, ::-1]


def _sparse(
    matrix: sparse.sparray, excluded: Array, count: int, norm: float
) -> tuple[Array, Array]:
    """Lanczos on a shifted inverse, which spreads out the crowded end of the spectrum.

    Lanczos can miss copies of a repeated eigenvalue. It is therefore run again, away from what it
    has found, until the best that is left falls short of the last one wanted.
    """
    size = matrix.shape[0]
    generator = np.random.default_rng(0)
    shift, solve = _shifted_inverse(matrix, excluded, norm)
    values = np.zeros(0)
    vectors = np.zeros((size, 0))
    wanted = count

    def deflated(vector: Array) -> Array:
        """The shifted inverse, with the `vectors` found so far projected out."""
        image = solve(vector - vectors @ (vectors.T @ vector))
        return image - vectors @ (vectors.T @ image)

    while True:
        operator = LinearOperator((size, size), deflated, dtype=float)
        start = deflated(generator.standard_normal(size))
        try:
            inverses, new_vectors = eigsh(operator, wanted, which="LA", v0=start, tol=1e-12)
        except ArpackError:  # A much repeated value can stall it. Later rounds find the rest.
            if wanted == 1:
                raise
            wanted //= 2
            continue
        # An eigenvalue λ appears as 1 / (shift − λ), which is about 0.5 / norm at the least. A
        # direction that was projected out appears as zero.
        genuine = inverses > 0.1 / norm
        new_values = shift - 1 / inverses[genuine]
        if len(values) >= count and not (new_values > values[count - 1] - TIE * norm).any():
            return values, vectors
        # The first check asks for one more; while checks find missed copies, they ask for more.
        wanted = min(2 * wanted, count) if len(values) else 1
        require_memory(4 * size * (len(values) + count), "A much repeated eigenvalue", _TIED)
        values = np.r_[values, new_values]
        order = np.argsort(-values, kind="stable")
        values = values[order]
        vectors = np.hstack([vectors, new_vectors[:, genuine]])[:, order]


def _shifted_inverse(
    matrix: sparse.sparray, excluded: Array, norm: float
) -> tuple[float, Callable[[Array], Array]]:
    """A shift just above M's spectrum, found by bisection; and (shift − M)⁻¹ on P's range."""
    pencil = Pencil([sparse.eye_array(matrix.shape[0]), matrix])
    constraints = sparse.csr_array(excluded.T)
    cholesky = ConstrainedCholesky(pencil.rows, pencil.columns, constraints, np.zeros(0, dtype=int))
    # The search starts between the mean row sum and the norm, which enclose M's largest eigenvalue.
    # A shift is high enough if shift − M can be factorised, being positive definite.
    low = float(matrix.sum()) / matrix.shape[0]
    high = norm
    diagonal = matrix.diagonal()
    # Gershgorin's bound is exact for a Laplacian, and leaves nothing to search for.
    if (abs(matrix).sum(axis=1) - np.abs(diagonal) + diagonal).max() <= low + 1e-9 * norm:
        high = low
    for _ in range(14 if high > low else 0):  # These leave a gap of about 1e-4 of the norm.
        middle = (low + high) / 2
        try:
            cholesky.factor(pencil.entries([middle, -1]))
            high = middle
        except np.linalg.LinAlgError:
            low = middle
    shift = high + 1e-4 * norm
    return shift, cholesky.factor(pencil.entries([shift, -1])).solve
