"""Moran's I = (n / ΣA) · zᵀAz / zᵀz, with z the centred values and A symmetric weights."""

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array


def moran_statistics(block: Array, weights: sparse.csr_array) -> Array:
    """Moran's I of each column."""
    centred = block - block.mean(axis=0)
    ratio = (centred * (weights @ centred)).sum(axis=0) / (centred**2).sum(axis=0)
    return len(block) / weights.sum() * ratio


def permutation_moments(values: Array, weights: sparse.csr_array) -> tuple[float, float]:
    """The exact mean and variance of I over all permutations of the values (Cliff and Ord)."""
    n, centred = float(len(values)), values - values.mean()
    kurtosis = n * (centred**4).sum() / (centred**2).sum() ** 2
    s0, s1, s2 = weights.sum(), 2 * (weights.data**2).sum(), 4 * np.sum(weights.sum(axis=1) ** 2)
    second = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    second -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    mean = -1 / (n - 1)
    return mean, float(second / ((n - 1) * (n - 2) * (n - 3) * s0**2) - mean**2)


def moran_score(column: Array, weights: sparse.csr_array) -> float:
    """Moran's I of one column, standardized by its `permutation_moments`; zero if it is fixed."""
    if len(column) < 4 or not weights.nnz:
        return 0.0
    mean, variance = permutation_moments(column[:, 0], weights)
    return float((moran_statistics(column, weights)[0] - mean) / np.sqrt(max(variance, 1e-300)))
