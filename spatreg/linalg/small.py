"""Small symmetric matrices: many systems at once, and the cross-products of columns."""

import numpy as np
from scipy import linalg

from spatreg.linalg.arrays import Array, compiled_in_place
from spatreg.linalg.tiles import tiled_products
from spatreg.linalg.vectors import WIDTH

_LEAST_TILED_ROWS = 200  # On fewer, BLAS is as quick.
_MOST_TILED = 400  # The products of more columns no longer stay in the cache.


def ascent_steps(information: Array, score: Array) -> Array:
    """Solve ``information[b] @ step[:, b] = score[:, b]`` for every b.

    A negative pivot is replaced by its size, so a step still goes uphill where a likelihood is
    not concave. A singular system gives a non-finite step rather than an error.
    """
    steps = np.array(score.T, order="C")
    # One system of a few unknowns is solved as quickly without compiling.
    solve = _solve.py_func if information.size <= 16 else _solve  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        solve(np.array(information, order="C"), steps)
    return steps.T


@compiled_in_place
def _solve(matrices: Array, vectors: Array) -> None:
    """Gaussian elimination on each upper triangle, and back substitution, both in place."""
    size = vectors.shape[1]
    for b in range(vectors.shape[0]):
        matrix = matrices[b]
        vector = vectors[b]
        for j in range(size):
            matrix[j, j] = abs(matrix[j, j])
            for i in range(j + 1, size):
                ratio = matrix[j, i] / matrix[j, j]
                vector[i] -= ratio * vector[j]
                for k in range(i, size):
                    matrix[i, k] -= ratio * matrix[j, k]
        for j in range(size - 1, -1, -1):
            total = vector[j]
            for k in range(j + 1, size):
                total -= matrix[j, k] * vector[k]
            vector[j] = total / matrix[j, j]


def symmetric_root(matrices: Array, least: float) -> Array:
    """The symmetric square roots, once the eigenvalues are raised to `least`."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(values, least))[..., None, :]) @ vectors.swapaxes(-1, -2)


def weighted_products(columns: Array, weights: Array | None = None) -> Array:
    """XᵀWX. Without negative weights it is a matrix times its own transpose, at half the cost."""
    size, width = columns.shape
    if WIDTH <= width <= _MOST_TILED and size >= _LEAST_TILED_ROWS:
        columns = np.ascontiguousarray(columns, dtype=float)
        return tiled_products(columns, np.ones(size) if weights is None else weights)
    if weights is None:
        return columns.T @ columns
    if not weights.min() >= 0:
        return (columns.T * weights) @ columns
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def cholesky_qr(columns: Array) -> tuple[Array, Array]:
    """Q and R with QR the columns, from Cholesky's factor of their cross-products.

    That squares their condition number, so Q is put through it again unless that number is small.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the columns are too nearly collinear for it.
    """
    triangle = np.eye(columns.shape[1])
    for _ in range(3):
        products = weighted_products(columns)
        root = np.linalg.cholesky(products).T
        inverse = linalg.lapack.dtrtri(root)[0]
        columns = linalg.blas.dtrmm(1.0, inverse, columns.T, trans_a=True).T
        triangle = root @ triangle
        # The mean of the columns' variance inflation factors.
        if np.mean(products.diagonal() * (inverse**2).sum(axis=1)) < 10:
            return columns, triangle
    raise np.linalg.LinAlgError("The columns are collinear.")
