"""Vecchia's approximation: each point depends only on the nearest of those before it."""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, spatial

from spatreg.dependence.base import Correlation
from spatreg.dependence.local import Between, as_matrix, local_regressions
from spatreg.dependence.noisy import SparseField, WithNoise
from spatreg.dependence.solver import Solver, nearest_among
from spatreg.linalg.arrays import Array, Indices, compiled, require_memory
from spatreg.linalg.elimination import SparseCholesky
from spatreg.linalg.sparse import SparseFactor

_QUERY_NUMBERS = 2_000_000


class VecchiaSolver(Solver):
    """The points are taken in a fixed, shuffled order.

    Early points then span the map and carry the long-range dependence, which an order along the
    coordinates would lose (Guinness 2018).
    """

    def __init__(self, points: Array, sites: Indices, count: int) -> None:
        self.count = count = min(count, len(points) - 1)
        require_memory(
            8 * len(points) * count + 50 * count**2,
            f"Vecchia's approximation with {count:,} neighbours for {len(points):,} points",
            "Use fewer neighbors.",
        )
        order = np.random.RandomState(0).permutation(len(points))  # Its stream never changes.
        super().__init__(points[order], np.argsort(order)[sites])
        self.method = f"Vecchia, {count} neighbours"
        self._neighbours = nearest_earlier(self.points, count)

    def _conditionals(
        self, between: Between, noise: Array | None, chosen: Indices | slice = slice(None)
    ) -> tuple[Array, Array]:
        """The weights and variances of the `chosen` points, given their neighbours."""
        targets = self.points[chosen]
        found = self._neighbours[chosen]
        by_site = self._by_site(noise)
        weights, variances = local_regressions(between, self.points, targets, found, by_site)
        variances += by_site[chosen]
        if not variances.min() > 1e-12:
            raise np.linalg.LinAlgError("The correlation matrix is numerically singular.")
        return weights, variances

    def whitened(
        self, between: Between, noise: Array, block: Array, stride: int
    ) -> tuple[float, Array]:
        """As `DenseSolver.whitened`, but estimated from one conditional density in `stride`."""
        chosen, counts = _sample(len(self.points), stride)
        weights, variances = self._conditionals(between, noise, chosen)
        field = block[self.rows]
        errors = field[chosen] - _weighted_sums(self._neighbours[chosen], weights, field)
        log_det = float((counts * np.log(variances)).sum())
        return log_det, errors * np.sqrt(counts / variances)[:, None]

    def correlation(self, between: Between, noise: Array | None = None) -> "VecchiaCorrelation":
        weights, variances = self._conditionals(between, noise)
        return VecchiaCorrelation(
            float(np.log(variances).sum()),
            len(self.points),
            self._neighbours,
            weights,
            np.sqrt(variances),
            self.sites,
            self.rows,
        )

    def with_noise(self, between: Between, noise: Array) -> WithNoise:
        """The approximation is made first, so that it does not depend on the further noise."""
        correlation = self.correlation(between, noise)
        entries = self.precision(correlation)
        cholesky, diagonal = self._elimination

        def factor(added: Array) -> SparseFactor:
            total = entries.copy()
            total[diagonal] += added
            return cholesky.factor(total)

        def multiply(by_site: Array) -> Array:
            return correlation.solve(by_site[self.sites, None])[self.rows, 0]

        size = len(self.points)
        field = SparseField(
            factor=factor,
            multiply=multiply,
            log_det=-correlation.log_det,
            size=size,
            sites=self.sites,
            loadings=np.ones(size),
        )
        return field.with_noise

    @cached_property
    def _elimination(self) -> tuple[SparseCholesky, Indices]:
        """The analysis of the precision by site, and where its diagonal is among the entries."""
        size = len(self.points)
        first, second = np.divmod(self._pairs[0], size)
        pattern = sparse.coo_array((np.ones(len(first)), (first, second)), (size, size))
        return SparseCholesky(pattern), np.flatnonzero(first == second)

    def stretched(self, matrix: Array) -> "VecchiaSolver":
        """With the same choice of neighbours, at the points times `matrix`."""
        other = copy(self)
        other.points = self.points @ matrix
        return other

    def spacings(self) -> Array:
        """Each point's distance from the nearest earlier one. The first has the widest."""
        # The first few points have all the earlier ones, and the others have the nearest first.
        head = spatial.distance.squareform(spatial.distance.pdist(self.points[: self.count + 1]))
        result = np.linalg.norm(self.points - self.points[self._neighbours[:, 0]], axis=1)
        result[1 : len(head)] = [row[:i].min() for i, row in enumerate(head) if i]
        result[0] = result[1:].max()
        return result

    def from_others(self, between: Between, noise: Array) -> tuple[Any, Array]:
        """As `DenseSolver.from_others`, but from the nearest ones."""
        return self._on_nearest(between, noise, *self._nearest(None, self.count + 1))

    def regression(self, between: Between, noise: Array, targets: Array) -> tuple[Any, Array]:
        """As `DenseSolver.regression`, in the way that fits saved by release 0.1.0 keep.

        A new point has its nearest points, and the nearest among the first eighth of the points and
        among the first 64th. In a wide gap `InducingKriging` is far closer to exact kriging.
        """
        places, found = self._nearest(targets, self.count + 1)
        for share in (8, 64):
            first = self.points[: len(self.points) // share + 1]
            more = nearest_among(first, places, self.count // 2 + 1)
            more[(more[:, :, None] == found[:, None, :]).any(axis=2)] = -1
            found = np.hstack([found, more.astype(np.int32)])
        return self._on_nearest(between, noise, places, found)

    def _on_nearest(
        self, between: Between, noise: Array, places: Array, found: Indices
    ) -> tuple[Any, Array]:
        weights, variances = local_regressions(
            between, self.points, places, found, noise[self.rows]
        )
        rows = np.where(found < 0, -1, self.rows[found])
        return as_matrix(weights, rows, len(self.points)), variances

    @cached_property
    def _triangle(self) -> tuple[Indices, ...]:
        return np.triu_indices(self.count + 1)

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        """The distinct pairs within each point's set; and the number of each pair of each set."""
        size, own = len(self.points), np.arange(len(self.points))[:, None]
        what = f"Vecchia's precision at {size:,} points with {self.count} neighbours"
        remedy = "Use fewer neighbors, or a field from sr.surface."
        require_memory(3 * size * (self.count + 1) ** 2, what, remedy)
        members = np.hstack([own, np.where(self._neighbours < 0, own, self._neighbours)])
        first, second = (members[:, side] for side in self._triangle)
        keys = np.minimum(first, second) * size + np.maximum(first, second)
        return np.unique(keys.ravel(), return_inverse=True)

    @property
    def pattern(self) -> tuple[Indices, Indices]:
        """The places of the precision's entries, by observed row."""
        first, second = np.divmod(self._pairs[0], len(self.points))
        return self.rows[first], self.rows[second]

    def precision(self, correlation: "VecchiaCorrelation") -> Array:
        """The entries of Ω⁻¹ at the `pattern`."""
        weights = np.where(self._neighbours < 0, 0, -correlation.weights)
        root = np.column_stack([np.ones(len(weights)), weights]) / correlation.spread[:, None]
        first, second = self._triangle
        entries: Any = np.bincount(self._pairs[1], (root[:, first] * root[:, second]).ravel())
        return entries


def _sample(size: int, stride: int) -> tuple[Indices | slice, Array]:
    """One term in `stride`, and how many each stands for: those up to the next.

    The early terms span the longest distances, and say most about the range. So the first are all
    taken, and the steps then lengthen.
    """
    if stride == 1:
        return slice(None), np.ones(size)
    count = size // stride
    skipped = np.rint((size - count) * np.linspace(0, 1, count + 1) ** 4).astype(np.int64)
    edges = np.arange(count + 1) + skipped
    return edges[:-1], np.diff(edges).astype(float)


def nearest_earlier(points: Array, count: int, growth: float = 2) -> Indices:
    """For each point, the `count` nearest with smaller numbers; −1 where there are fewer.

    Each tree that is searched is `growth` times the last. That affects the speed, and how ties
    break, so the default is part of what a saved fit means.
    """
    # On a grid many distances tie; in these units the ties break alike whatever the user's are.
    points = np.round((points - points.min(axis=0)) / np.ptp(points, axis=0).max(), 9)
    ranks = np.arange(count, dtype=np.int32)
    result = np.where(ranks < np.arange(len(points))[:, None], ranks, -1).astype(np.int32)
    start = count + 1
    while start < len(points):
        end = min(math.ceil(growth * start), len(points))
        tree = spatial.KDTree(points[:end])
        pending = tree.indices[tree.indices >= start]  # In the tree's order, which suits the cache.
        asked = count
        while len(pending):
            asked, unfinished = min(math.ceil(growth * asked), end), []
            for rows in np.array_split(pending, len(pending) * asked // _QUERY_NUMBERS + 1):
                found = tree.query(points[rows], k=asked)[1]
                earlier = found < rows[:, None]
                tally = earlier.cumsum(axis=1)
                enough = tally[:, -1] >= count
                chosen = earlier & (tally <= count) & enough[:, None]
                result[rows[enough]] = found[chosen].reshape(-1, count)
                unfinished.append(rows[~enough])
            pending = np.concatenate(unfinished)
        start = end
    return result


@dataclass
class VecchiaCorrelation(Correlation):
    """Zᵢ = Σ weightsᵢⱼ Z[neighboursᵢⱼ] + spreadᵢ εᵢ, with independent standard normal ε."""

    log_det: float
    n_sites: int
    neighbours: Indices
    weights: Array
    spread: Array
    sites: Indices
    rows: Indices

    def quadratic(self, block: Array) -> Array:
        total = np.zeros(block.shape[1])
        field = np.ascontiguousarray(block[self.rows])
        _add_squared_innovations(self.neighbours, self.weights, self.spread, field, total)
        return total

    def solve(self, block: Array) -> Array:
        weights = as_matrix(self.weights, self.neighbours, self.n_sites)
        field = block[self.rows]
        scaled = (field - weights @ field) / self.spread[:, None] ** 2
        return (scaled - weights.T @ scaled)[self.sites]

    def colorize(self, white: Array) -> Array:
        field = np.multiply(white, self.spread[:, None], order="C")
        _add_neighbours(self.neighbours, self.weights, field)
        return field[self.sites]


@compiled
def _weighted_sums(neighbours: Indices, weights: Array, field: Array) -> Array:
    result = np.zeros((len(weights), field.shape[1]))
    for i in range(len(weights)):
        for j in range(neighbours.shape[1]):
            if neighbours[i, j] >= 0:
                for b in range(field.shape[1]):
                    result[i, b] += weights[i, j] * field[neighbours[i, j], b]
    return result


@compiled
def _add_neighbours(neighbours: Indices, weights: Array, field: Array) -> None:
    for i in range(len(field)):
        target = field[i]
        for j in range(min(i, neighbours.shape[1])):
            source, weight = field[neighbours[i, j]], weights[i, j]
            for b in range(len(target)):
                target[b] += weight * source[b]


@compiled
def _add_squared_innovations(
    neighbours: Indices, weights: Array, spread: Array, field: Array, total: Array
) -> None:
    rest = np.empty(len(total))
    for i in range(len(field)):
        for b in range(len(rest)):
            rest[b] = field[i, b]
        for j in range(min(i, neighbours.shape[1])):
            source, weight = field[neighbours[i, j]], weights[i, j]
            for b in range(len(rest)):
                rest[b] -= weight * source[b]
        precision = 1 / spread[i] ** 2
        for b in range(len(rest)):
            total[b] += precision * rest[b] ** 2
