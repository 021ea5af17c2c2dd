"""Exact correlations at points, by a dense Cholesky factor."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, spatial

from spatreg.dependence.base import Correlation
from spatreg.linalg.arrays import Array, Indices, require_memory


class DenseSolver:
    """Holds every pairwise distance."""

    method = "exact, dense"

    def __init__(self, points: Array, sites: Indices) -> None:
        require_memory(
            2.5 * len(points) ** 2,
            f"An exact point-level fit on {len(points):,} points",
            "Fit a sample or a part of the map (at most 10,000 points), or use the sparse "
            "copula='car' with graph=sr.graphs.symmetrize(sr.graphs.knn(data, k=6)).",
        )
        self._distances, self._sites = spatial.distance.pdist(points), sites

    def correlation(self, between: Callable[[Array], Array]) -> "DenseCorrelation":
        """Factorise the matrix whose entries off the diagonal are `between` the distances."""
        matrix = spatial.distance.squareform(between(self._distances), checks=False)
        np.fill_diagonal(matrix, 1)
        lower = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        if not lower.diagonal().min() > 1e-6:  # Beyond this, rounding decides the likelihood.
            raise np.linalg.LinAlgError("The correlation matrix is numerically singular.")
        return DenseCorrelation(lower, self._sites)


class DenseCorrelation(Correlation):
    """Ω = LLᵀ, in the order of the sites."""

    def __init__(self, lower: Array, sites: Indices) -> None:
        self._lower, self._sites, self._rows = lower, sites, np.argsort(sites)
        self.n_sites = len(sites)
        self.log_det = 2 * float(np.log(lower.diagonal()).sum())

    def quadratic(self, block: Array) -> Array:
        white = linalg.solve_triangular(
            self._lower, block[self._rows], lower=True, check_finite=False
        )
        return np.einsum("ib,ib->b", white, white)

    def colorize(self, white: Array) -> Array:
        return (self._lower @ white)[self._sites]
