"""The data, the field and the coefficients' prior, as one sparse system."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spatreg.dependence.field import Field
from spatreg.inference.latent.observations import Observations
from spatreg.linalg.arrays import Array, Indices, compiled
from spatreg.linalg.constrained import ConstrainedCholesky, ConstrainedNormal


@dataclass(frozen=True)
class Covariance:
    """Of the sites' effects f = Zu and the coordinates γ of the coefficients."""

    effects: Array
    """Each effect's variance."""
    cross: Array
    """Sites × coordinates."""
    coordinates: Array

    def with_rows(self, basis: Array, sites: Indices) -> tuple[Array, Array, Array]:
        """For η = `basis` γ + f[`sites`]: its variance, and its covariances with f and with γ."""
        cross = self.cross[sites]
        with_effect = self.effects[sites] + (cross * basis).sum(axis=1)
        with_coordinates = cross + basis @ self.coordinates
        variance = with_effect + (with_coordinates * basis).sum(axis=1)
        return np.maximum(variance, 1e-300), with_effect, with_coordinates


class LatentModel(Observations):
    """η = offset + Ax, where x holds u and then γ."""

    field: Field
    looseness = 0.0
    """About how much of the log evidence the normal approximation's precision leaves out."""

    def _arrange(self) -> None:
        field, self.n_latent = self.field, self.field.loading.shape[1]
        self.size = self.n_latent + self.basis.shape[1]
        self.start = np.r_[np.zeros(self.n_latent), self.coordinates_start]
        first, second = np.triu_indices(self.basis.shape[1])
        self._coefficient_precision = self.coordinates_precision[first, second]
        self.prior_mean = np.r_[np.zeros(self.n_latent), self.coordinates_mean]
        rows = np.r_[field.rows, self.n_latent + first]
        columns = np.r_[field.columns, self.n_latent + second]
        self._prior_places = rows.astype(np.uint32), columns.astype(np.uint32)
        self.n_prior, self.cholesky = len(rows), self._analyse(rows, columns)

    def _analyse(self, rows: Indices, columns: Indices) -> ConstrainedCholesky:
        """The pattern: the prior's places; pairs that share a site; then the dense columns."""
        loading, columnwise = sparse.csr_array((self.n_sites, 0)), self.basis
        if sparse.issparse(self.field.loading):
            loading = sparse.csr_array(self.field.loading)
        else:
            columnwise = np.hstack([self.field.loading[self.sites], columnwise])
        self._loading, self._dense, by_row = loading, columnwise, loading[self.sites]
        self._design = by_row.indptr, by_row.indices.astype(np.uint32), by_row.data, columnwise
        self._pairs, self._triangle = _pairs(loading), np.triu_indices(columnwise.shape[1])
        n_sparse = loading.shape[1]
        dense = np.arange(n_sparse, self.size)
        parts = [
            (rows, columns),
            self._pairs[1:3],
            (np.repeat(np.arange(n_sparse), len(dense)), np.tile(dense, n_sparse)),
            (dense[self._triangle[0]], dense[self._triangle[1]]),
        ]
        self._cuts = np.cumsum([len(part[0]) for part in parts[:-1]])
        constraints = self.field.constraints.copy()
        constraints.resize(constraints.shape[0], self.size)
        places = (np.concatenate(side) for side in zip(*parts, strict=True))
        return ConstrainedCholesky(
            next(places), next(places), constraints, np.r_[self.field.pinned, dense]
        )

    def prior(self, values: dict[str, float]) -> Array:
        """The entries of x's prior precision."""
        return np.concatenate([self.field.precision(values), self._coefficient_precision])

    def penalty(self, prior: Array, x: Array) -> tuple[float, Array]:
        """Minus the log prior density of x, up to its normalising constant, and the gradient."""
        return _penalty(*self._prior_places, prior, x, self.prior_mean)

    def predictor(self, x: Array) -> Array:
        """Ax."""
        return _times(*self._design, x)

    def predictors(self, block: Array) -> Array:
        """Ax for each column x."""
        n_sparse = self._loading.shape[1]
        return (self._loading @ block[:n_sparse])[self.sites] + self._dense @ block[n_sparse:]

    def pull(self, slopes: Array) -> Array:
        """Aᵀ times a value for each row."""
        return _transposed_times(*self._design, slopes, self.size)

    def effects(self, x: Array) -> Array:
        """Zu."""
        return self.field.loading @ x[: self.n_latent]

    def information(self, weights: Array) -> Array:
        """The entries of AᵀWA."""
        site, _, _, product = self._pairs
        weighted = weights[:, None] * self._dense
        cross = _cross(*self._design[:3], weighted, self._loading.shape[1])
        by_site = np.bincount(self.sites, weights, self.n_sites)
        among_dense = (self._dense.T @ weighted)[self._triangle]
        return np.concatenate([by_site[site] * product, cross.ravel(), among_dense])

    def normal(self, prior: Array, information: Array) -> ConstrainedNormal:
        """The normal distribution whose precision is the sum of the two."""
        return self.cholesky.factor(prior, information)

    def covariance(self, normal: ConstrainedNormal) -> Covariance:
        _, pairs, cross, triangle = np.split(normal.covariances(), self._cuts)
        dense = np.empty((self._dense.shape[1],) * 2)
        dense[self._triangle] = dense[self._triangle[::-1]] = triangle
        if not sparse.issparse(self.field.loading):
            loading, q = self.field.loading, self.n_latent
            spread = loading @ dense[:q]
            return Covariance((spread[:, :q] * loading).sum(axis=1), spread[:, q:], dense[q:, q:])
        site, first, second, product = self._pairs
        effects: Any = np.bincount(site, pairs * product * (2 - (first == second)), self.n_sites)
        return Covariance(effects, self._loading @ cross.reshape(self.n_latent, -1), dense)


def _pairs(loading: sparse.csr_array) -> tuple[Indices, Indices, Indices, Array]:
    """Every two elements of u that meet in a site: the site, both, and their loadings' product."""
    site = np.repeat(np.arange(loading.shape[0]), np.diff(loading.indptr))
    partners = loading.indptr[site + 1] - np.arange(len(site))
    first = np.repeat(np.arange(len(site)), partners)
    second = first + np.arange(len(first)) - (np.cumsum(partners) - partners)[first]
    product = loading.data[first] * loading.data[second]
    return site[first], loading.indices[first], loading.indices[second], product


@compiled
def _times(starts: Indices, columns: Indices, data: Array, dense: Array, x: Array) -> Array:
    result, tail = np.empty(len(dense)), x[len(x) - dense.shape[1] :]
    for i in range(len(dense)):
        total = 0.0
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += data[entry] * x[columns[entry]]
        for j in range(len(tail)):
            total += dense[i, j] * tail[j]
        result[i] = total
    return result


@compiled
def _transposed_times(
    starts: Indices, columns: Indices, data: Array, dense: Array, slopes: Array, size: int
) -> Array:
    result = np.zeros(size)
    tail = result[size - dense.shape[1] :]
    for i in range(len(dense)):
        slope = slopes[i]
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            result[columns[entry]] += data[entry] * slope
        for j in range(len(tail)):
            tail[j] += dense[i, j] * slope
    return result


@compiled
def _cross(starts: Indices, columns: Indices, data: Array, block: Array, size: int) -> Array:
    result = np.zeros((size, block.shape[1]))
    for i in range(len(block)):
        for entry in range(starts[i], starts[i + 1]):
            for j in range(block.shape[1]):
                result[columns[entry], j] += data[entry] * block[i, j]
    return result


@compiled
def _penalty(
    rows: Indices, columns: Indices, entries: Array, x: Array, mean: Array
) -> tuple[float, Array]:
    gradient, total = np.zeros(len(x)), 0.0
    for k in range(len(entries)):
        i, j = rows[k], columns[k]
        gradient[i] += entries[k] * (x[j] - mean[j])
        if i != j:
            gradient[j] += entries[k] * (x[i] - mean[i])
    for k in range(len(x)):
        total += gradient[k] * (x[k] - mean[k])
    return total / 2, gradient
