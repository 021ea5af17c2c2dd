"""The GLM as a linear regression of its working residuals, under a working covariance.

To first order the working residuals are z = Xδ + noise, where δ is the true coefficients less
their estimate. Generalized least squares under a covariance C then says what δ is likely to be.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from spatreg.dependence.working import RoughField, site_totals
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.small import weighted_products


@dataclass(frozen=True)
class LeastSquares:
    """Generalized least squares under each of a stack of covariances s²C, with s² unknown."""

    root: Array
    """The lower Cholesky factors of [X z]ᵀC⁻¹[X z], (stack × columns × columns)."""
    n_rows: int

    @property
    def freedom(self) -> int:
        """The rows less the columns of X."""
        return self.n_rows - self.root.shape[-1] + 1

    def log_likelihood(self, log_det: Array | float) -> Array:
        """The restricted one, from log |C|. It has s² integrated out, and no constant."""
        logs = np.log(self.root.diagonal(axis1=-2, axis2=-1))
        return -log_det / 2 - logs[..., :-1].sum(axis=-1) - self.freedom * logs[..., -1]

    @property
    def scale(self) -> Array:
        """The estimate of s²."""
        return self.root[..., -1, -1] ** 2 / self.freedom

    @cached_property
    def _inverse_root(self) -> Array:
        return np.linalg.inv(self.root[..., :-1, :-1])

    @property
    def estimate(self) -> Array:
        """Of δ."""
        return np.einsum("...ji,...j->...i", self._inverse_root, self.root[..., -1, :-1])

    @property
    def unscaled_covariance(self) -> Array:
        """(XᵀC⁻¹X)⁻¹."""
        return np.swapaxes(self._inverse_root, -1, -2) @ self._inverse_root


def overdispersed(columns: Array, variances: Array) -> Array:
    """The rows' `variances` plus the constant that best fits the residuals in `columns`, [X z].

    Unexplained variation in η adds a constant, so it matters most where populations are large.
    """
    least = variances.min()
    if np.ptp(variances) <= 1e-9 * least:
        return variances

    def objective(growth: float) -> float:
        total = variances + least * np.expm1(growth)
        fit = LeastSquares(np.linalg.cholesky(columns.T @ (columns / total[:, None])), len(total))
        return -float(fit.log_likelihood(np.log(total).sum()))

    limit = np.log(np.median(variances) / least) + 4
    found = optimize.minimize_scalar(objective, bounds=(0, limit), options={"xatol": 0.02})
    return variances + least * np.expm1(found.x)


class NoisyField:
    """C = N + LΣLᵀ: a field with the covariance Σ at the rows' sites, under independent noise.

    Parameters
    ----------
    columns
        [X z], one row an observation. Columns of zeros that fill its last vector spare a copy.
    noise
        The diagonal of N.
    loadings
        The diagonal of L: how strongly the field shows in each row.
    sites
        Each row's, among the `n_sites` of the field.
    n_sites
    """

    def __init__(
        self, columns: Array, noise: Array, loadings: Array, sites: Indices, n_sites: int
    ) -> None:
        self.columns = columns
        self.noise = noise
        self.loadings = loadings
        self._sites = sites
        self._weights = loadings / noise
        self._precisions: Any = np.bincount(sites, loadings * self._weights, n_sites)
        self._products = weighted_products(columns, 1 / noise)
        self._log_det = float(np.log(noise).sum())

    def products(self, field: RoughField | None) -> tuple[Array, float]:
        """[X z]ᵀC⁻¹[X z] and log |C|, by Woodbury's identity."""
        if field is None:
            return self._products, self._log_det
        factor = field.given(self._precisions)
        weights = self._weights * field.scales[self._sites]
        white = factor.whiten_sums(self.columns, self._sites, weights)
        log_det = self._log_det + factor.log_det - field.log_det
        return self._products - weighted_products(white), log_det

    def solved(self, field: RoughField | None) -> tuple[Array, Array]:
        """C⁻¹[X z], and the diagonal of C⁻¹."""
        if field is None:
            return self.columns / self.noise[:, None], 1 / self.noise
        factor = field.given(self._precisions)
        weights = self.loadings * field.scales[self._sites]
        totals = site_totals(
            self._sites, len(field.scales), (weights / self.noise)[:, None] * self.columns
        )
        smoothed = weights[:, None] * factor.solve(totals)[self._sites]
        variances = weights**2 * factor.inverse_diagonal()[self._sites]
        solved = (self.columns - smoothed) / self.noise[:, None]
        return solved, (1 - variances / self.noise) / self.noise
