"""Normal distributions with a sparse precision H, under linear constraints Cx = 0.

The constraints border the matrix, K = [[H, Cᵀ], [C, 0]], and one LDLᵀ factor of K gives means,
draws, variances and the determinant, at a cost that does not grow with the number of disjoint
constraints. H may be singular, if it is positive definite wherever Cx = 0: a few *pinned* rows,
without which it is regular, are eliminated after the constraints, and so no jitter is needed.

In the order of elimination K = (I + L)D(I + L)ᵀ, with L strictly lower triangular and D diagonal.
The compiled loops take them as a `SparseFactor` holds them: `pointers`, `rows` and `lower` are L by
columns, `pivots` is D, and `order` gives the row of K at each step. Σ is the covariance of x under
the constraints, and T a root of it, Σ = TTᵀ, which turns standard normal *white* noise z into x.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spatreg.linalg.arrays import Array, Indices, compiled
from spatreg.linalg.elimination import SparseCholesky
from spatreg.linalg.multifrontal import eliminate
from spatreg.linalg.normal import standard_normal
from spatreg.linalg.sparse import SparseFactor
from spatreg.linalg.vectors import as_written, pointer

_CHUNK = 64
"""Sparse contrasts are made dense this many at a time."""
_MOST_SOLVED = 500
_FEW_ENTRIES = 25
"""Over that many contrasts, with fewer entries each than this, try the selected inverse first."""


class ConstrainedCholesky:
    """Factorises precisions that share a pattern and constraints.

    Parameters
    ----------
    rows, columns
        One of each pair of symmetric places in H. Places may repeat; their entries add.
    constraints
        C, with as many columns as H. Without the `pinned` columns its rows are independent.
    pinned
        Rows to eliminate last: those that make H singular, and dense ones.
    """

    def __init__(
        self, rows: Indices, columns: Indices, constraints: sparse.sparray, pinned: Indices
    ) -> None:
        n_constraints, size = constraints.shape
        border = constraints.tocoo()
        k_rows = np.r_[rows, size + border.row].astype(np.int32)
        k_columns = np.r_[columns, border.col].astype(np.int32)
        k_size = size + n_constraints
        pattern = sparse.coo_array(
            (np.ones(len(k_rows), bool), (k_rows, k_columns)), (k_size, k_size)
        )
        cholesky = SparseCholesky(pattern, negative=size + np.arange(n_constraints), last=pinned)
        self._cholesky = cholesky
        self.shared_order = cholesky.shared_order
        self._border = border.data.astype(float)
        self.places = cholesky.places[: len(rows)]
        """Where each entry of H lies among the factor's numbers."""
        self.n_entries = len(cholesky.rows) + size
        """Of a factor."""
        self.work = cholesky.work
        """The floating-point operations of one factorisation."""
        first = size - len(pinned)  # The step at which the first constraint is eliminated.
        entries = np.flatnonzero((cholesky.rows >= first) & (cholesky.rows < first + n_constraints))
        sources = np.searchsorted(cholesky.pointers, entries, side="right") - 1
        self.links = np.column_stack([entries, sources, cholesky.rows[entries]]).astype(np.uint32)
        """For each entry of L in a constraint's row: its number, its column and its row."""

    def factor(self, *entries: Array) -> "ConstrainedNormal":
        """N(0, H⁻¹) given Cx = 0, from H's entries in the pattern's order, in any number of parts.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the distribution is improper.
        """
        factor = self._cholesky.factor(np.concatenate([*entries, self._border]))
        scales = np.sqrt(np.maximum(1 / factor.pivots, 0))
        return ConstrainedNormal(factor=factor, scales=scales, links=self.links, places=self.places)

    def sample(
        self, entries: Array, vectors: Array, generator: np.random.Generator
    ) -> tuple[Array, Array, Array, Array]:
        """For each row of `entries` and of `vectors` b: log_det, Σb, a standard normal z, and Tz.

        It does what `factor` and its result do, without returning to Python between the rows.
        The determinant is NaN where the distribution is improper.
        """
        cholesky = self._cholesky
        count = len(entries)
        white = standard_normal(generator, count, len(cholesky.order))
        log_dets = np.full(count, np.nan)
        means = np.zeros(vectors.shape)
        draws = np.zeros(vectors.shape)
        matrices = np.hstack([entries, np.broadcast_to(self._border, (count, len(self._border)))])
        plan = cholesky.fronts[:-1], cholesky.rows, cholesky.order, cholesky.signs, self.links
        work = cholesky.fronts.workspace()
        _sample(*plan, work, matrices, vectors, white, log_dets, means, draws)
        return log_dets, means, white, draws


@dataclass(frozen=True)
class ConstrainedNormal:
    """A normal distribution with mean zero and the covariance Σ = TTᵀ."""

    factor: SparseFactor
    scales: Array
    """D^(−1/2), and zero at the constraints."""
    links: Indices
    places: Indices
    """These two are the `ConstrainedCholesky`'s."""

    @property
    def log_det(self) -> float:
        """log |H| within the constrained space, plus log |CCᵀ|."""
        return self.factor.log_det

    def solve(self, vector: Array) -> Array:
        """Σ times the vector."""
        f = self.factor
        work = _forward(f.pointers, f.rows, f.lower, f.pivots, f.order, vector)
        return _backward(f.pointers, f.rows, f.lower, f.order, work, len(vector))

    def colorize(self, white: Array, size: int) -> Array:
        """Tz, of length `size`: a draw, if z is standard normal and as long as `scales`."""
        f = self.factor
        work = _project(self.links, f.lower, f.pivots, self.scales, white)
        return _backward(f.pointers, f.rows, f.lower, f.order, work, size)

    def pull_back(self, gradient: Array) -> Array:
        """Tᵀg, which turns a gradient about x into one about z."""
        f = self.factor
        work = _forward(f.pointers, f.rows, f.lower, f.pivots, f.order, gradient)
        return _project_transposed(self.links, f.lower, f.pivots, self.scales, work)

    def covariances(self) -> Array:
        """Σ at the places of the pattern."""
        return self._covariances

    @cached_property
    def _covariances(self) -> Array:
        return self.factor.selected_inverse()[self.places]

    def variances(self, contrasts: sparse.csr_array | Array) -> Array:
        """cᵀΣc for each row c of the contrasts. Dense rows are for a dense H."""
        f = self.factor
        if isinstance(contrasts, np.ndarray):
            lower = sparse.csc_array((f.lower, f.rows, f.pointers), (len(f.order),) * 2).toarray()
            block = np.zeros((len(f.order), len(contrasts)))  # Zero at the constraints.
            block[: contrasts.shape[1]] = contrasts.T
            solved = linalg.solve_triangular(lower, block[f.order], lower=True, unit_diagonal=True)
            return np.einsum("ib,ib,i->b", solved, solved, 1 / f.pivots)
        result = np.full(contrasts.shape[0], np.nan)
        if len(result) > _MOST_SOLVED and contrasts.nnz < _FEW_ENTRIES * len(result):
            result = f.local_quadratic(contrasts)
        pending = np.flatnonzero(np.isnan(result))
        for first in range(0, len(pending), _CHUNK):
            chunk = pending[first : first + _CHUNK]
            columns = contrasts[chunk].T.tocsr()
            columns.resize(len(f.order), columns.shape[1])
            result[chunk] = f.quadratic(columns.toarray("C"))
        return result


@compiled
def _sample(
    fronts: Any,
    rows: Indices,
    order: Indices,
    signs: Array,
    links: Indices,
    stack: Array,
    matrices: Array,
    vectors: Array,
    white: Array,
    log_dets: Array,
    means: Array,
    draws: Array,
) -> None:
    """Fill `log_dets`, `means` and `draws`, as `ConstrainedCholesky.sample` returns them."""
    pointers = fronts[1]
    size = vectors.shape[1]
    scales = np.empty(len(order))
    values = np.empty(len(rows) + len(order))
    lower = values[: len(rows)]
    pivots = values[len(rows) :]
    for b in range(len(matrices)):
        eliminate(*fronts, matrices[b], values, stack)
        if not (np.all(signs * pivots > 0) and np.isfinite(pivots).all()):
            continue
        log_dets[b] = 0
        for j in range(len(order)):
            log_dets[b] += np.log(abs(pivots[j]))
            scales[j] = np.sqrt(max(1 / pivots[j], 0.0))
        work = _forward(pointers, rows, lower, pivots, order, vectors[b])
        mean = _backward(pointers, rows, lower, order, work, size)
        work = _project(links, lower, pivots, scales, white[b])
        draw = _backward(pointers, rows, lower, order, work, size)
        for j in range(size):
            means[b, j] = mean[j]
            draws[b, j] = draw[j]


@compiled
def _forward(
    pointers: Indices, rows: Indices, lower: Array, pivots: Array, order: Indices, vector: Array
) -> Array:
    """D⁻¹(I + L)⁻¹ times the vector, which is taken as zero at the constraints."""
    work = np.empty(len(order))
    for j in range(len(order)):
        work[j] = vector[order[j]] if order[j] < len(vector) else 0.0
    for j in range(len(order)):
        value = work[j]
        for entry in range(np.uint64(pointers[j]), np.uint64(pointers[j + 1])):
            work[rows[entry]] -= lower[entry] * value
        work[j] = value / pivots[j]
    return work


@compiled
def _backward(
    pointers: Indices, rows: Indices, lower: Array, order: Indices, work: Array, size: int
) -> Array:
    """(I + L)⁻ᵀ times `work`, in K's own order, without the constraints' Lagrange multipliers."""
    result = np.empty(len(order))
    starts = pointer(pointers, 0)
    row_of = pointer(rows, 0)
    entries = pointer(lower, 0)
    solved = pointer(work, 0)
    for j in range(len(order) - 1, -1, -1):
        # Two sums, from the end, leave for last the rows that have only just been solved.
        value = work[j]
        other = 0.0
        for entry in range(starts[j + 1] - 1, starts[j], -2):
            as_written()
            other += entries[entry] * solved[row_of[entry]]
            value -= entries[entry - 1] * solved[row_of[entry - 1]]
        if (starts[j + 1] - starts[j]) & 1:
            other += entries[starts[j]] * solved[row_of[starts[j]]]
        work[j] = result[order[j]] = value - other
    return result[:size]


@compiled
def _project(links: Indices, lower: Array, pivots: Array, scales: Array, white: Array) -> Array:
    """Scale the noise, and find the multipliers that make the draw obey the constraints."""
    work = np.empty(len(white))
    for j in range(len(white)):
        work[j] = white[j] * scales[j]
    for i in range(len(links)):
        entry = links[i, 0]
        source = links[i, 1]
        target = links[i, 2]
        work[target] -= lower[entry] * pivots[source] / pivots[target] * work[source]
    return work


@compiled
def _project_transposed(
    links: Indices, lower: Array, pivots: Array, scales: Array, work: Array
) -> Array:
    """The transpose of `_project`, applied to D times `work`, in place."""
    for i in range(len(links) - 1, -1, -1):
        entry = links[i, 0]
        source = links[i, 1]
        target = links[i, 2]
        work[source] -= lower[entry] * work[target]
    for j in range(len(work)):
        work[j] *= pivots[j] * scales[j]
    return work
