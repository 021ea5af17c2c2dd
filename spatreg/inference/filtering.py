"""Rules that choose the eigenvectors of a classical spatial filter.

Eigenvector spatial filtering adds map patterns to a GLM's covariates, to take up the residuals'
spatial dependence. The *candidates* are eigenvectors of the centred weights matrix, and each rule
returns a mask of those that it chooses, at the significance level `alpha`.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse, special
from scipy.linalg import blas

from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit, fit_marginal
from spatreg.inference.moran import moran_score
from spatreg.linalg.arrays import Array, Indices, Mask
from spatreg.linalg.small import weighted_products

MOST_FOR_SPECTRUM = 7905
"""The most areas for which `candidate_count` is used. Their whole spectrum takes 2 GB to find."""


def candidate_count(n_positive: int, score: float) -> int:
    """How many of the `n_positive` patterns with positive dependence to take as candidates.

    The formula and its fitted constants are those of Chun, Griffith, Lee and Sinha (2016). `score`
    is the residuals' Moran's I, standardized.
    """
    if score <= -0.6:
        return 0
    strength = (score + 0.6) ** 0.1742
    exponent = 2.148 - 6.1808 * strength / max(n_positive, 1) ** 0.1298 + 3.3534 / strength
    return round(n_positive * special.expit(-exponent))


@dataclass(frozen=True)
class Filter:
    """A GLM, and the candidates that may join its covariates: one column each, at its rows."""

    glm: MarginalFit
    matrix: Array
    """The GLM's own covariates, (rows × coefficients)."""
    candidates: Array
    _latest: dict[bytes, MarginalFit] = field(default_factory=dict, init=False, repr=False)
    """The last fit, by its choice. A rule often ends at the choice that it has just fitted."""

    def fit(self, chosen: Mask | Indices) -> MarginalFit:
        """The GLM with the chosen candidates after its own columns."""
        numbers = np.arange(self.candidates.shape[1])[chosen]
        key = numbers.tobytes()
        if key not in self._latest:
            last = self._latest.popitem()[1] if self._latest else None
            like = last if last is not None and last.status == Status.CONVERGED else None
            matrix = np.hstack([self.matrix, self.candidates.take(numbers, axis=1)])
            regressors = self.glm.regressors.with_matrix(matrix)
            self._latest[key] = fit_marginal(self.glm.family, regressors, self.glm.y[:, 0], like)
        return self._latest[key]

    @property
    def _most(self) -> int:
        """The most that may be chosen: half the residual degrees of freedom."""
        return (len(self.matrix) - self.matrix.shape[1]) // 2

    def screen(self, residuals: Array, alpha: float) -> Mask:
        """Test each candidate's correlation alone. For a binary response that is a t test."""
        correlations = _unit_columns(residuals) @ _unit_columns(self.candidates)
        # The two-sided p-value of the t test of a correlation, as an incomplete beta function.
        freedom = len(residuals) - 2
        pvalues = special.betainc(freedom / 2, 0.5, (1 - correlations**2).clip(0))
        ranks = np.argsort(np.argsort(pvalues))
        return (pvalues < alpha) & (ranks < self._most)

    def stepwise(self, alpha: float) -> Mask:
        """Add and drop candidates until those in are significant and those out are not.

        The tests are those of the weighted least squares at the current fit, so one fit serves a
        whole pass of steps. Passes repeat until the choice does.
        """
        chosen = np.zeros(self.candidates.shape[1], dtype=bool)
        fit = self.glm
        seen: set[bytes] = set()
        while chosen.tobytes() not in seen and len(seen) < 50:
            seen.add(chosen.tobytes())
            proposed = self._pass(fit, chosen, alpha)
            fit = self.fit(proposed)
            if fit.status != Status.CONVERGED:
                return proposed
            chosen = proposed
        return chosen

    def _pass(self, fit: MarginalFit, chosen: Mask, alpha: float) -> Mask:
        """Stepwise regression of the `fit`'s working response, from the candidates `chosen`."""
        family = fit.family
        margins = fit.margins
        dispersion = family.variance_factor(margins)
        root_weights = np.sqrt(np.maximum(family.weights(margins), 1e-300))
        working = root_weights * (margins.eta - fit.regressors.offset)
        working = working + family.score(fit.y, margins) * dispersion / root_weights
        basis = np.linalg.qr(root_weights * self.matrix)[0]
        working -= basis @ (basis.T @ working)
        among = weighted_products(self.candidates, root_weights[:, 0] ** 2)
        across = (root_weights * np.hstack([working, basis])).T @ self.candidates
        least_pivot = 1e-8 * among.diagonal()  # Below it, a candidate is collinear.

        # The cross-products of the candidates and, last, the working response, all with the
        # covariates projected out. Once the chosen are swept, the last entry is the residual sum of
        # squares, and moving j in or out changes it by table[j, -1]² / |table[j, j]|.
        among -= across[1:].T @ across[1:]
        table = np.block([[among, across[:1].T], [across[:1], working.T @ working]]).copy("C")
        chosen = chosen.copy()
        for j in np.flatnonzero(chosen):
            _sweep(table, j)

        scale_is_estimated = any(p.name == "scale" and p.fixed is None for p in family.parameters)
        for _ in range(10 * len(chosen)):
            pivots = table.diagonal()[:-1]
            usable = chosen | (pivots > least_pivot)
            gains = np.where(usable, table[:-1, -1] ** 2 / np.where(usable, np.abs(pivots), 1), 0)
            if scale_is_estimated:  # The gain that an F test needs; else, a χ² test.
                freedom = len(working) - self.matrix.shape[1] - chosen.sum()
                needed = special.fdtri(1, freedom, 1 - alpha) * table[-1, -1] / freedom
            else:
                needed = special.chdtri(1, alpha) * np.mean(dispersion)
            weakest_in = np.where(chosen, gains, np.inf).argmin()
            best_out = np.where(chosen, -1, gains).argmax()
            if chosen[weakest_in] and gains[weakest_in] < needed:
                moved = weakest_in
            elif chosen[best_out] or gains[best_out] <= needed or chosen.sum() >= self._most:
                break
            else:
                moved = best_out
            _sweep(table, moved)
            chosen[moved] = not chosen[moved]
        return chosen

    def until_independent(self, values: Array, weights: sparse.csr_array, alpha: float) -> Mask:
        """Add the candidate that most lowers the residuals' Moran's I, until its p-value is alpha.

        `values` are the candidates' eigenvalues, from which that fall is predicted.
        """
        chosen = np.zeros(len(values), dtype=bool)
        fit = self.glm
        while fit.status == Status.CONVERGED and chosen.sum() < min(self._most, len(values)):
            residuals = fit.standardized(fit.family.residual_kinds[0])
            if special.ndtr(-moran_score(residuals, weights)) >= alpha:
                break
            centred = residuals[:, 0] - residuals.mean()
            # Moran's I is proportional to rᵀAr / rᵀr, for residuals r and weights A. Taking out an
            # eigenvector e with the eigenvalue λ lowers these by λ(rᵀe)² and by (rᵀe)².
            squares = (centred @ self.candidates) ** 2
            numerators = centred @ (weights @ centred) - values * squares
            moran_after = numerators / (centred @ centred - squares)
            chosen[np.where(chosen, np.inf, moran_after).argmin()] = True
            fit = self.fit(chosen)
        return chosen


def _unit_columns(values: Array) -> Array:
    """Centred, and scaled to length one; a constant column becomes zero."""
    centred = values - values.mean(axis=0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)


def _sweep(table: Array, j: int | np.integer) -> None:
    """Goodnight's sweep, which moves column j into the regression or, if it is in, out again.

    The table is contiguous, and is changed in place.
    """
    pivot = table[j, j]
    line = table[j].copy()
    blas.dger(-1 / pivot, line, line, a=table.T, overwrite_a=True)
    table[j] = table[:, j] = line / abs(pivot)
    table[j, j] = -1 / pivot
