"""Exact correlations at points, by a dense Cholesky factor."""

from functools import cached_property, partial

import numpy as np
from scipy import linalg, spatial

from spatreg.dependence.base import Correlation, Kriging
from spatreg.dependence.local import Between, separations
from spatreg.dependence.noisy import Entries, NoisyCovariance, WithNoise
from spatreg.dependence.solver import Solver
from spatreg.linalg.arrays import Array, Indices, compiled, require_memory

_CHUNK_NUMBERS = 250_000
_MOST_INDEXED = 4_000_000  # In a larger matrix the kernel takes little of the time.


def require_dense(size: int) -> None:
    """Refuse an exact fit that is too large."""
    require_memory(
        2.5 * size**2,
        f"An exact point-level fit on {size:,} points",
        "Exact fits stop at 10,000 points: use approx='vecchia', or leave it 'auto'.",
    )


class DenseSolver(Solver):
    """Holds every pairwise distance."""

    method = "exact, dense"

    def __init__(self, points: Array, sites: Indices) -> None:
        require_dense(len(points))
        super().__init__(points, sites)
        self._distances = separations(spatial.distance.pdist, points)
        self.n_dense = len(points) ** 2

    @cached_property
    def _repeats(self) -> tuple[Array, Indices] | None:
        """If the points are on a grid, the few distinct distances and each place's among them."""
        distances = self._distances
        sample = distances[:: len(distances) // 2000 + 1]
        is_small = distances.ndim == 1 and self.n_dense <= _MOST_INDEXED
        if not is_small or len(np.unique(sample)) >= len(sample) / 2:
            return None
        distinct = np.unique(distances)
        places = np.full((len(self.points),) * 2, len(distinct), dtype=np.int32)
        _fill_upper(np.searchsorted(distinct, distances), 0, places)
        return distinct, places

    def _lower_triangle(self, between: Between, diagonal: Array) -> Array:
        """In Fortran order."""
        if self._repeats is not None:
            distinct, places = self._repeats
            matrix = np.append(between(distinct), 0).take(places, mode="clip")
            np.fill_diagonal(matrix, diagonal)
            return matrix.T
        size = len(self.points)
        matrix = np.zeros((size, size))
        starts = np.concatenate([[0], np.cumsum(np.arange(size - 1, -1, -1))])
        step = max(_CHUNK_NUMBERS // size, 1)
        for first in range(0, size - 1, step):
            entries = between(self._distances[starts[first] : starts[min(first + step, size)]])
            _fill_upper(entries, first, matrix[first : first + step])
        np.fill_diagonal(matrix, diagonal)
        return matrix.T

    def _factor(self, between: Between, diagonal: Array) -> Array:
        """The lower Cholesky factor, in Fortran order."""
        return _cholesky(self._lower_triangle(between, diagonal))

    def correlation(self, between: Between, noise: Array | None = None) -> "DenseCorrelation":
        lower = self._factor(between, 1 + self._by_site(noise))
        return DenseCorrelation(lower, self.sites, self.rows)

    def with_noise(self, between: Between, noise: Array) -> WithNoise:
        return partial(DenseCovariance, self, self._lower_triangle(between, 1 + noise[self.rows]))

    def whitened(
        self, between: Between, noise: Array, block: Array, stride: int
    ) -> tuple[float, Array]:
        """log |Ω|, and a block whose columns have the products that these have under Ω⁻¹.

        `noise` is added to Ω's diagonal.
        """
        lower = self._factor(between, 1 + noise[self.rows])
        white = linalg.solve_triangular(lower, block[self.rows], lower=True, check_finite=False)
        return 2 * float(np.log(lower.diagonal()).sum()), white

    def stretched(self, matrix: Array) -> "DenseSolver":
        return DenseSolver(self.points @ matrix, self.sites)

    @cached_property
    def pattern(self) -> tuple[Indices, Indices]:
        """The places of the precision's entries, by observed row."""
        what = f"An exact latent field at {len(self.rows):,} points"
        require_memory(12 * self.n_dense, what, "Give the structure approx='vecchia'.")
        first, second = np.triu_indices(len(self.rows))
        return self.rows[first], self.rows[second]

    def precision(self, correlation: "DenseCorrelation") -> Array:
        """The entries of Ω⁻¹ at the `pattern`."""
        inverse = linalg.lapack.dpotri(correlation.lower, lower=True)[0].T
        return inverse[~np.tri(len(inverse), k=-1, dtype=bool)]

    def from_others(self, between: Between, noise: Array) -> tuple[Array, Array]:
        """As `regression`, at each row's place and on the other rows."""
        lower = self._factor(between, 1 + noise[self.rows])
        inverse = linalg.cho_solve((lower, True), np.eye(len(lower)), check_finite=False)
        inverse = inverse[np.ix_(self.sites, self.sites)]
        variances = 1 / inverse.diagonal()
        return np.eye(len(lower)) - inverse * variances[:, None], variances - noise

    def regression(self, between: Between, noise: Array, targets: Array) -> tuple[Array, Array]:
        """New observations' weights on the rows, and their remaining variances.

        `noise` is added to the rows' variances.
        """
        lower = self._factor(between, 1 + noise[self.rows])
        cross = between(spatial.distance.cdist(targets, self.points))
        weights = linalg.cho_solve((lower, True), cross.T, check_finite=False).T
        return weights[:, self.sites], 1 - np.einsum("ij,ij->i", weights, cross)

    def kriging(self, between: Between, targets: Array | None) -> Kriging:
        def krige(means: Array, noise: Array) -> tuple[Array, Array]:
            lower = self._factor(between, 1 + noise[self.rows])
            pull = linalg.cho_solve((lower, True), means[self.rows], check_finite=False)
            if targets is None:
                inverse = linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
                precision = np.einsum("ij,ij->j", inverse, inverse)[self.sites]
                return means - pull[self.sites] / precision, 1 / precision - noise
            results = []
            for part in np.array_split(targets, len(targets) * len(lower) // 2_000_000 + 1):
                cross = between(separations(spatial.distance.cdist, part, self.points))
                white = linalg.solve_triangular(lower, cross.T, lower=True, check_finite=False)
                results.append([cross @ pull, 1 - np.einsum("ij,ij->j", white, white)])
            mean, variance = np.hstack(results)
            return mean, variance

        return krige


def _cholesky(triangle: Array) -> Array:
    """The lower factor, in the place of the lower `triangle`."""
    lower, failed = linalg.lapack.dpotrf(triangle, lower=True, clean=False, overwrite_a=True)
    if failed or not lower.diagonal().min() > 1e-6:  # Rounding would decide the likelihood.
        raise np.linalg.LinAlgError("The correlation matrix is numerically singular.")
    return lower


@compiled
def _fill_upper(entries: Array, first: int, rows: Array) -> None:
    """Spread condensed `entries` above the diagonal of the matrix's rows from `first` on."""
    position = 0
    for i in range(len(rows)):
        for j in range(first + i + 1, rows.shape[1]):
            rows[i, j] = entries[position]
            position += 1


class DenseCorrelation(Correlation):
    """Ω = LLᵀ, in the order of the sites. A block's transpose is what BLAS takes uncopied."""

    def __init__(self, lower: Array, sites: Indices, rows: Indices) -> None:
        self.lower, self._sites, self._rows = lower, sites, rows
        self.n_sites = len(sites)
        self.log_det = 2 * float(np.log(lower.diagonal()).sum())

    def quadratic(self, block: Array) -> Array:
        if block.shape[1] == 1:
            white = linalg.blas.dtrsv(self.lower, block[self._rows, 0], lower=1)[None]
        else:
            rows = block[self._rows].T
            white = linalg.blas.dtrsm(1, self.lower, rows, side=1, lower=1, trans_a=1)
        return np.einsum("bi,bi->b", white, white)

    def solve(self, block: Array) -> Array:
        return linalg.cho_solve((self.lower, True), block[self._rows], check_finite=False)[
            self._sites
        ]

    def colorize(self, white: Array) -> Array:
        return linalg.blas.dtrmm(1, self.lower, white.T, side=1, lower=1, trans_a=1).T[self._sites]


class DenseCovariance(NoisyCovariance):
    """From Ω's lower `triangle`, in the order of the solver's sites, and the rows' `noise`."""

    def __init__(self, solver: Solver, triangle: Array, noise: Array) -> None:
        noisy = triangle.copy(order="F")
        np.fill_diagonal(noisy, triangle.diagonal() + noise[solver.rows])
        self._solver = solver
        self._lower = _cholesky(noisy)
        self.log_det = 2 * float(np.log(self._lower.diagonal()).sum())

    def solve(self, vector: Array) -> Array:
        solved = linalg.lapack.dpotrs(self._lower, vector[self._solver.rows], lower=True)[0]
        return solved[self._solver.sites]

    def inverse_diagonal(self) -> Array:
        inverse = linalg.lapack.dtrtri(self._lower, lower=True)[0]
        return np.einsum("ij,ij->j", inverse, inverse)[self._solver.sites]

    def large_inverse_entries(self, scales: Array) -> Entries:
        inverse = linalg.lapack.dpotri(self._lower, lower=True)[0]
        scales = scales[self._solver.rows]
        first, second = np.nonzero(np.tril(np.abs(inverse) * scales > 1 / scales[:, None], -1))
        return Entries(first, second, inverse[first, second]).renumbered(self._solver.rows)
