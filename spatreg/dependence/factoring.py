"""Assemble and factorise a regular sparse precision Q, alone or as observations change it.

Each matrix here is SQS + D, where the diagonal matrices S and D are the `scales` and what is
`added`. Without them it is Q. `values` are the parameters of Q, by name.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from spatreg.dependence.precision import Precision
from spatreg.dependence.separable import Separable
from spatreg.linalg.arrays import Array, Indices, require_memory
from spatreg.linalg.elimination import SparseCholesky
from spatreg.linalg.kronecker import Factor, KroneckerFactor, RotatedFactor
from spatreg.linalg.pencil import Pencil
from spatreg.linalg.sparse import SparseFactor

MOST_ROTATED = 200
"""With more times than this, turning to their eigenvectors costs more than it saves."""

Values = dict[str, float]


class Factoring:
    """Of a precision on a fixed pattern.

    Parameters
    ----------
    size
    rows, columns
        The pattern, with one of each symmetric pair.
    entries
        Gives Q at those places. If it gives fewer numbers than there are places, the rest are zero.
    """

    def __init__(
        self, size: int, rows: Indices, columns: Indices, entries: Callable[[Values], Array]
    ) -> None:
        upper = np.minimum(rows, columns), np.maximum(rows, columns)
        self.size = size
        self.pencil = Pencil([sparse.coo_array((np.ones(len(rows)), upper), (size, size))])
        self._source = entries
        self._slots = self._slots_of(rows, columns)
        self.diagonal = np.flatnonzero(self.pencil.rows == self.pencil.columns)
        """Where the diagonal lies among the `entries`."""

    @staticmethod
    def of(precision: Precision) -> "Factoring":
        return Factoring(precision.size, precision.rows, precision.columns, precision.entries)

    def _slots_of(self, first: Indices, second: Indices) -> Indices:
        """Where these entries lie among the pencil's."""
        keys = np.maximum(first, second).astype(np.int64) * self.size + np.minimum(first, second)
        return np.searchsorted(self.pencil.columns * self.size + self.pencil.rows, keys)

    @cached_property
    def cholesky(self) -> SparseCholesky:
        """The analysis of the pattern."""
        return SparseCholesky(self.pencil.upper(np.ones(len(self.pencil.rows))))

    def entries(
        self, values: Values, added: Array | None = None, scales: Array | None = None
    ) -> Array:
        """The matrix at the places of the `pencil`."""
        pencil = self.pencil
        given = self._source(values)
        entries = np.zeros(len(pencil.rows))
        entries[self._slots[: len(given)]] = given
        if scales is not None:
            entries *= scales[pencil.rows] * scales[pencil.columns]
        if added is not None:
            entries[self.diagonal] += added
        return entries

    def matrix(self, values: Values) -> sparse.csr_array:
        """Q."""
        return self.pencil.matrix(self.entries(values))

    def factor(
        self, values: Values, added: Array | None = None, scales: Array | None = None
    ) -> SparseFactor:
        """By sparse elimination of the whole matrix, which gives its selected inverse too."""
        return self.cholesky.factor(self.entries(values, added, scales))

    def quick_factor(self, values: Values, added: Array, scales: Array | None = None) -> Factor:
        """The same matrix, in the quickest way that its structure allows."""
        return self.factor(values, added, scales)

    def prior_factor(self, values: Values) -> SparseFactor | KroneckerFactor:
        """Of Q, in the quickest way."""
        return self.factor(values)

    def places(self, first: Indices, second: Indices) -> Indices:
        """Where these entries, which are in the pattern, lie in `factor`'s selected inverse."""
        return self.cholesky.places[self._slots_of(first, second)]

    def with_places(self, first: Indices, second: Indices) -> "Factoring":
        """The same matrix, with zeros that put these entries in the pattern."""
        slots = self._slots_of(first, second).clip(max=len(self.pencil.rows) - 1)
        found = self.pencil.rows[slots], self.pencil.columns[slots]
        if np.array_equal(found, np.sort([first, second], axis=0)):
            return self
        rows = np.r_[self.pencil.rows, first]
        columns = np.r_[self.pencil.columns, second]
        return Factoring(self.size, rows, columns, self.entries)

    def among(self, elements: Indices) -> "Factoring":
        """Of the submatrix at these rows and columns."""
        numbers = np.full(self.size, -1)
        numbers[elements] = np.arange(len(elements))
        rows = numbers[self.pencil.rows]
        columns = numbers[self.pencil.columns]
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        return Factoring(len(elements), rows[kept], columns[kept], partial(self._chosen, kept))

    def _chosen(self, kept: Indices, values: Values) -> Array:
        return self.entries(values)[kept]


class SeparableFactoring(Factoring):
    """Of a Kronecker product in time and space.

    Eliminating the whole matrix at K times costs up to K³ spatial factorisations. Q itself takes
    only one, and K are enough whenever S and D are the same at every time.
    """

    def __init__(self, precision: Separable) -> None:
        super().__init__(precision.size, precision.rows, precision.columns, precision.entries)
        self._time_values = precision.time_values
        self.in_time = Factoring.of(precision.time)
        self.in_space = Factoring.of(precision.space)
        self._is_coupled = bool((precision.time.rows != precision.time.columns).any())

    @cached_property
    def cholesky(self) -> SparseCholesky:
        self._require_memory(1.0)
        return super().cholesky

    def _require_memory(self, share: float) -> None:
        """For eliminating this `share` of the elements.

        The factor has at most a full block of times for each entry of the spatial one, and at most
        a band as wide as the map.
        """
        n_times = self.in_time.size
        n_places = self.in_space.size
        in_blocks = len(self.in_space.cholesky.rows) * n_times ** (1 + self._is_coupled)
        require_memory(
            5 * share**2 * min(in_blocks, self.size * n_places),
            f"Factorising {n_places:,} areas at {n_times:,} times together",
            "Use fewer times, by rounding them or by keeping the latest.",
        )

    def among(self, elements: Indices) -> Factoring:
        self._require_memory(len(elements) / self.size)
        return super().among(elements)

    def prior_factor(self, values: Values) -> KroneckerFactor:
        return KroneckerFactor(
            outer=self.in_time.factor(self._time_values(values)),
            inner=self.in_space.factor(values),
        )

    def quick_factor(self, values: Values, added: Array, scales: Array | None = None) -> Factor:
        is_steady = self._is_steady(added) and (scales is None or self._is_steady(scales))
        if not (is_steady and self._is_coupled and self.in_time.size <= MOST_ROTATED):
            return self.factor(values, added, scales)
        space = self.in_space
        sizes, vectors = np.linalg.eigh(self.in_time.matrix(self._time_values(values)).toarray())
        of_space = space.entries(values, scales=None if scales is None else scales[: space.size])
        entries = np.outer(sizes, of_space)
        entries[:, space.diagonal] += added[: space.size]
        return RotatedFactor(vectors=vectors, blocks=self._blocks.factor(entries.ravel()))

    def _is_steady(self, diagonal: Array) -> bool:
        """Whether each place has the same value at every time, to rounding."""
        by_time = diagonal.reshape(self.in_time.size, -1)
        return bool((np.abs(by_time - by_time[0]) <= 1e-9 * by_time[0]).all())

    @cached_property
    def _blocks(self) -> SparseCholesky:
        """For the spatial pattern once for each time, with nothing between them."""
        pencil = self.in_space.pencil
        starts = np.arange(0, self.size, self.in_space.size)[:, None]
        places = (starts + pencil.rows).ravel(), (starts + pencil.columns).ravel()
        return SparseCholesky(sparse.coo_array((np.ones(len(places[0])), places)))
