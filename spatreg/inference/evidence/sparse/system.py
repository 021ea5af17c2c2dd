"""The linear algebra of x = (u, γ) given θ, for η = offset + Ax.

u is the terms' latent vector and γ the coefficients' coordinates. With the weights W of the rows,
x has the posterior precision H = P + AᵀWA, where P is its prior precision. Both are passed as their
entries at fixed places, so that H's pattern is analysed once.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatreg.inference.latent.model import MixedModel
from spatreg.linalg.arrays import Array, Indices, compiled
from spatreg.linalg.constrained import ConstrainedCholesky, ConstrainedNormal
from spatreg.linalg.small import weighted_products
from spatreg.linalg.vectors import as_written
from spatreg.terms.predictor import Predictor


@dataclass(frozen=True)
class Covariance:
    """Of the effects at the sites, and of γ."""

    effects: Array
    """Each effect's variance."""
    cross: Array
    """(sites × coordinates)."""
    coordinates: Array
    """(coordinates × coordinates)."""

    def with_rows(self, basis: Array, sites: Indices) -> tuple[Array, Array, Array]:
        """For η = `basis` γ + the effect at `sites`: its variance, and covariances with both."""
        ones = np.ones(basis.shape[1])  # BLAS adds up short rows faster than NumPy does.
        cross = self.cross.take(sites, axis=0)
        with_effect = self.effects[sites] + (cross * basis) @ ones
        with_coordinates = cross + basis @ self.coordinates
        variance = with_effect + (with_coordinates * basis) @ ones
        return np.maximum(variance, 1e-300), with_effect, with_coordinates


class System(ABC):
    """The prior of x, and what any way of holding A provides."""

    cholesky: ConstrainedCholesky
    """Factorises H, from the prior's entries and then the information's."""
    exact = True
    """Whether that factor is of the whole of H."""
    n_dense = 0
    """How many of A's columns are held densely."""
    has_gradient = False
    """Whether `gradient` differentiates its evidence exactly."""

    def __init__(self, model: MixedModel, terms: Predictor) -> None:
        self.model = model
        self.terms = terms
        self.n_latent = terms.size
        self.size = terms.size + model.basis.shape[1]
        self.start = np.r_[np.zeros(terms.size), model.coordinates_start]
        """x in the fit without any term."""
        self._prior_mean = np.r_[np.zeros(terms.size), model.coordinates_mean]
        first, second = np.triu_indices(model.basis.shape[1])
        self._coordinates_entries = model.coordinates_precision[first, second]
        self._prior_rows = np.r_[terms.rows, terms.size + first].astype(np.uint32)
        self._prior_columns = np.r_[terms.columns, terms.size + second].astype(np.uint32)
        self.n_prior = len(self._prior_rows)

    def _analyse(
        self, information_places: list[tuple[Indices, Indices]], eliminated_last: Indices
    ) -> None:
        """Set `cholesky`, given the rows and columns of each part of the information."""
        parts = [(self._prior_rows, self._prior_columns), *information_places]
        self._part_ends = np.cumsum([len(rows) for rows, _ in parts[:-1]])
        constraints = self.terms.constraints.copy()
        constraints.resize(constraints.shape[0], self.size)
        self.cholesky = ConstrainedCholesky(
            rows=np.concatenate([rows for rows, _ in parts], dtype=np.int32),
            columns=np.concatenate([columns for _, columns in parts], dtype=np.int32),
            constraints=constraints,
            pinned=np.r_[self.terms.pinned, eliminated_last],
        )

    @property
    def reuses_factors(self) -> bool:
        """Whether a factorisation costs so much that Newton's steps should share one."""
        return self.exact and self.cholesky.work > 1e7

    def _covariances_by_part(self, normal: ConstrainedNormal) -> list[Array]:
        """H⁻¹ at the places of each part of the information."""
        return np.split(normal.covariances(), self._part_ends)[1:]

    def prior(self, values: dict[str, float]) -> Array:
        """The entries of P."""
        return np.concatenate([*self.terms.entries(values), self._coordinates_entries])

    def penalty(self, prior: Array, x: Array) -> tuple[float, Array]:
        """Minus the log prior density of x, up to its normalising constant, and the gradient."""
        return _penalty(self._prior_rows, self._prior_columns, prior, x, self._prior_mean)

    def normal(self, prior: Array, information: Array) -> ConstrainedNormal:
        """N(0, H⁻¹) under the terms' constraints."""
        return self.cholesky.factor(prior, information)

    @abstractmethod
    def times(self, x: Array) -> Array:
        """Ax, for one vector."""

    def times_block(self, block: Array) -> Array:
        """Ax for each column x."""
        return np.reshape([self.times(x) for x in block.T], (-1, len(self.model.sites))).T

    @abstractmethod
    def transposed_times(self, by_row: Array) -> Array:
        """Aᵀ times one vector."""

    @abstractmethod
    def effects(self, x: Array) -> Array:
        """The sum of the terms at each site."""

    @abstractmethod
    def information(self, weights: Array) -> Array:
        """The entries of AᵀWA."""

    @abstractmethod
    def covariance(self, normal: ConstrainedNormal) -> Covariance:
        """Under a `normal` distribution of x."""


class SparseSystem(System):
    """A has sparse columns and then dense ones, which are the dense terms' and the covariates'.

    The information has three parts: among the sparse columns, between them and the dense, and
    among the dense.
    """

    has_gradient = True

    def __init__(self, model: MixedModel, terms: Predictor) -> None:
        super().__init__(model, terms)
        self._sparse_loading, self._dense_loading = terms.loadings()
        self._n_sparse = self._sparse_loading.shape[1]
        by_row = self._sparse_loading[model.sites]
        self._sparse_rows = by_row.indptr, by_row.indices.astype(np.uint32), by_row.data
        self._dense_rows = np.hstack([self._dense_loading[model.sites], model.basis])
        self.n_dense = self._dense_rows.shape[1]
        self._pairs = _pairs(self._sparse_loading)

        dense = np.arange(self._n_sparse, self.size)
        self._triangle = np.triu_indices(len(dense))
        among_sparse = self._pairs.rows, self._pairs.columns
        between = np.repeat(np.arange(self._n_sparse), len(dense)), np.tile(dense, self._n_sparse)
        among_dense = dense[self._triangle[0]], dense[self._triangle[1]]
        self._analyse([among_sparse, between, among_dense], eliminated_last=dense)

    def times(self, x: Array) -> Array:
        return _times(*self._sparse_rows, self._dense_rows, x)

    def times_block(self, block: Array) -> Array:
        by_site = self._sparse_loading @ block[: self._n_sparse]
        return by_site[self.model.sites] + self._dense_rows @ block[self._n_sparse :]

    def transposed_times(self, by_row: Array) -> Array:
        return _transposed_times(*self._sparse_rows, self._dense_rows, by_row, self.size)

    def effects(self, x: Array) -> Array:
        of_sparse = self._sparse_loading @ x[: self._n_sparse]
        return of_sparse + self._dense_loading @ x[self._n_sparse : self.n_latent]

    def information(self, weights: Array) -> Array:
        by_site = np.bincount(self.model.sites, weights, self.model.n_sites)
        among_sparse = by_site[self._pairs.sites] * self._pairs.products
        between = _weighted_block(*self._sparse_rows, self._dense_rows, weights, self._n_sparse)
        among_dense = weighted_products(self._dense_rows, weights)[self._triangle]
        return np.concatenate([among_sparse, between.ravel(), among_dense])

    def covariance(self, normal: ConstrainedNormal) -> Covariance:
        among_sparse, between, triangle = self._covariances_by_part(normal)
        n_dense = self.n_dense
        among_dense = symmetric(triangle, self._triangle, n_dense)

        # A site's effect is s + d, from its sparse and its dense columns.
        pairs = self._pairs
        both_orders = 2 - (pairs.rows == pairs.columns)
        products = among_sparse * pairs.products * both_orders
        variances = np.bincount(pairs.sites, products, self.model.n_sites).astype(float)
        with_dense = self._sparse_loading @ between.reshape(self._n_sparse, n_dense)
        width = self._dense_loading.shape[1]
        if width:
            of_d = self._dense_loading @ among_dense[:width]
            variances += np.einsum("ij,ij->i", of_d[:, :width], self._dense_loading)
            if self._n_sparse:
                variances += 2 * np.einsum("ij,ij->i", with_dense[:, :width], self._dense_loading)
            with_dense += of_d
        return Covariance(
            effects=variances, cross=with_dense[:, width:], coordinates=among_dense[width:, width:]
        )


def symmetric(entries: Array, triangle: tuple[Indices, ...], size: int) -> Array:
    """The symmetric matrix that has these entries in its upper `triangle`."""
    matrix = np.empty((size, size))
    matrix[triangle] = matrix[triangle[::-1]] = entries
    return matrix


class _Pairs(NamedTuple):
    """Every two elements of u that meet in a site, an element with itself included."""

    sites: Indices
    rows: Indices
    columns: Indices
    products: Array
    """Of the two loadings."""


def _pairs(loading: sparse.csr_array) -> _Pairs:
    # Each stored entry is paired with itself and with those after it in its site's row.
    site = np.repeat(np.arange(loading.shape[0]), np.diff(loading.indptr))
    n_partners = loading.indptr[site + 1] - np.arange(len(site))
    first = np.repeat(np.arange(len(site)), n_partners)
    second = first + np.arange(len(first)) - (np.cumsum(n_partners) - n_partners)[first]
    return _Pairs(
        sites=site[first],
        rows=loading.indices[first],
        columns=loading.indices[second],
        products=loading.data[first] * loading.data[second],
    )


# A sampler calls these many thousands of times on small maps, where SciPy's own overhead would
# dominate. `starts`, `columns` and `data` hold the sparse columns by rows, as in a CSR array.
# Unsigned indices spare Numba its check for negative ones.


@compiled
def _times(starts: Indices, columns: Indices, data: Array, dense: Array, x: Array) -> Array:
    result = np.empty(len(dense))
    tail = x[len(x) - dense.shape[1] :]
    for i in range(len(dense)):
        total = 0.0
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            as_written()
            total += data[entry] * x[columns[entry]]
        for j in range(len(tail)):
            total += dense[i, j] * tail[j]
        result[i] = total
    return result


@compiled
def _transposed_times(
    starts: Indices, columns: Indices, data: Array, dense: Array, by_row: Array, size: int
) -> Array:
    result = np.zeros(size)
    tail = result[size - dense.shape[1] :]
    for i in range(len(dense)):
        value = by_row[i]
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            as_written()
            result[columns[entry]] += data[entry] * value
        for j in range(len(tail)):
            tail[j] += dense[i, j] * value
    return result


@compiled
def _weighted_block(
    starts: Indices, columns: Indices, data: Array, block: Array, weights: Array, size: int
) -> Array:
    result = np.zeros((size, block.shape[1]))
    for i in range(len(block)):
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            target = result[columns[entry]]
            weight = data[entry] * weights[i]
            for j in range(block.shape[1]):
                target[j] += weight * block[i, j]
    return result


@compiled
def _penalty(
    rows: Indices, columns: Indices, entries: Array, x: Array, mean: Array
) -> tuple[float, Array]:
    gradient = np.zeros(len(x))
    centred = np.empty(len(x))
    for k in range(len(x)):
        centred[k] = x[k] - mean[k]
    for k in range(len(entries)):
        i = rows[k]
        j = columns[k]
        entry = entries[k] * (1 - 0.5 * (i == j))  # A branch here would often be mispredicted.
        gradient[i] += entry * centred[j]
        gradient[j] += entry * centred[i]
    total = 0.0
    for k in range(len(x)):
        total += gradient[k] * centred[k]
    return total / 2, gradient
