"""Moran's I = (n / ΣA) · zᵀAz / zᵀz, with A symmetric weights and z residuals.

There are n areas, and ΣA is the sum of all the weights. The residuals are those from a regression
or, if there is none, from the mean.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatreg.inference.marginal import MarginalFit
from spatreg.linalg.arrays import Array


def moran_statistics(block: Array, weights: sparse.csr_array, basis: Array | None = None) -> Array:
    """Moran's I of each column, less its projection on an orthonormal `basis` or else its mean."""
    z = block - (block.mean(axis=0) if basis is None else basis @ (basis.T @ block))
    ratio = np.einsum("ib,ib->b", z, weights @ z) / np.einsum("ib,ib->b", z, z)
    return len(block) / weights.sum() * ratio


def regression_moments(basis: Array, weights: sparse.csr_array) -> tuple[float, float]:
    """The exact mean and variance of I for normal errors less their projection (Cliff and Ord).

    They need the traces of MA and MAMA, with M = 1 − QQᵀ for the orthonormal `basis` Q. Both follow
    from AQ and QᵀAQ, since A has no diagonal.
    """
    lagged = weights @ basis
    inner = basis.T @ lagged
    trace = -np.trace(inner)
    trace_of_square = (weights.data**2).sum() - 2 * (lagged**2).sum() + (inner**2).sum()
    freedom = len(basis) - basis.shape[1]
    factor = len(basis) / weights.sum()
    mean = factor * trace / freedom
    second_moment = factor**2 * (2 * trace_of_square + trace**2) / (freedom * (freedom + 2))
    return float(mean), float(second_moment - mean**2)


def permutation_moments(values: Array, weights: sparse.csr_array) -> tuple[float, float]:
    """The exact mean and variance of I over all permutations of the values (Cliff and Ord)."""
    n = float(len(values))
    centred = values - values.mean()
    kurtosis = n * (centred**4).sum() / (centred**2).sum() ** 2
    # Cliff and Ord's sums S₀, S₁ and S₂, as these are for symmetric weights.
    s0 = weights.sum()
    s1 = 2 * (weights.data**2).sum()
    s2 = 4 * np.sum(weights.sum(axis=1) ** 2)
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


@dataclass(frozen=True)
class MoranSample:
    """The values that Moran's test is applied to, with one row an area."""

    values: Array
    """One column."""
    basis: Array | None = None
    """The orthonormal directions that a regression has removed from them, (areas × rank)."""

    @classmethod
    def of(cls, source: MarginalFit | Array, pooled: Callable[[Array], Array]) -> "MoranSample":
        """From a GLM, or from a column of residuals whose covariates are not to be allowed for.

        A GLM's Pearson residuals are, to first order, independent errors less their projection on
        the covariates times the root of the working weights. Deviance residuals are not centred,
        and their bias looks like dependence where small means cluster.

        `pooled` takes rows to areas. It keeps independent errors independent, so projecting the
        pooled covariates out of the pooled residuals leaves the residuals of a regression on areas.
        """
        if not isinstance(source, MarginalFit):
            return cls(pooled(source))
        family = source.family
        covariates = pooled(np.sqrt(family.weights(source.margins)) * source.basis)
        # Pooling can make covariates collinear, or cancel those that vary only within areas.
        squares, axes = np.linalg.eigh(covariates.T @ covariates)
        kept = squares > 1e-10 * squares.max(initial=0)
        basis = covariates @ (axes[:, kept] / np.sqrt(squares[kept]))
        residuals = pooled(family.residuals("pearson", source.y, source.margins))
        return cls(residuals - basis @ (basis.T @ residuals), basis)

    @property
    def is_testable(self) -> bool:
        """Whether the values vary, and have at least three degrees of freedom."""
        rank = 1 if self.basis is None else self.basis.shape[1]
        return len(self.values) - rank >= 3 and bool(np.ptp(self.values) > 0)

    def statistic(self, weights: sparse.csr_array) -> float:
        """Moran's I."""
        return float(moran_statistics(self.values, weights, self.basis)[0])

    def moments(self, weights: sparse.csr_array) -> tuple[float, float]:
        """The mean and the variance of I, were the observations independent."""
        if self.basis is None:
            return permutation_moments(self.values[:, 0], weights)
        return regression_moments(self.basis, weights)
