"""Many small symmetric systems at once."""

import numpy as np

from spatreg.linalg.arrays import Array, compiled_in_place
from spatreg.linalg.tiles import narrow_products
from spatreg.linalg.vectors import WIDTH

_NARROW = range(WIDTH, 5 * WIDTH, WIDTH)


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
    if columns.shape[1] in _NARROW and columns.flags.c_contiguous and columns.dtype == float:
        return narrow_products(columns, np.ones(len(columns)) if weights is None else weights)
    if weights is None:
        return columns.T @ columns
    if not weights.min() >= 0:
        return (columns.T * weights) @ columns
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
